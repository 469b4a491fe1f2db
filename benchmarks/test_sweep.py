"""A firmware check of 4,096 values, for run.py to time. It leaves out the drawn scenarios."""

from hypothesis import strategies as st

import hil


@hil.parts("aat2400")
def test_every_gray_scale(firmware):
    driver = firmware.compile(
        "../examples/firmware/good/aat2400.c",
        pins={"en": 2},
        setup="backlight_init()",
        address=0xB6,
    )
    explored = driver.check(
        "backlight_gray_scale(1, counts)",
        counts=st.integers(0, 4095),
        intent=lambda chip, counts: chip.register("GS1") == counts,
        allow=["reg.range"],
        examples=1,
    )
    assert "all 4,096 values of the arguments" in explored.whole
