"""The AAT282x's rails and dimming in a capture."""

import pytest

from hil import Refused, datasheet, parts
from hil.families.aat2822.rails import nominal_voltage
from tests.support.traces import analyse, lines


def test_the_datasheets_examples():
    avdd = [
        nominal_voltage(datasheet("aat2825", avdd_top=top), "AVDD")
        for top in ("84.5k", "93.1k", "105k", "115k", "124k")
    ]
    assert avdd == pytest.approx([9, 10, 11, 12, 13], rel=0.02)
    assert nominal_voltage(datasheet("aat2825", vgl_top="60.4k"), "VGL") == pytest.approx(-12)
    assert datasheet("aat2822", ballast="1.15").full_scale == pytest.approx(0.26, rel=0.005)


def test_each_part_has_only_its_own_blocks():
    blocks = {
        part: (datasheet(part).has("full-scale"), datasheet(part).has("vcom-offset"))
        for part in ("aat2822-1", "aat2823", "aat2824-1", "aat2825")
    }
    assert list(blocks.values()) == [(True, True), (True, False), (False, True), (False, False)]


@pytest.mark.parametrize(
    ("part", "edges", "verdict"),
    [
        ("aat2825", {"avdd": [2], "vgh": [3], "vgl": [4]}, "pass"),
        ("aat2825-1", {"avdd": [2], "vgh": [3], "vgl": [4]}, "fail"),
        ("aat2825", {"avdd": [3], "vgh": [2], "vgl": [4]}, "fail"),
        ("aat2825", {"avdd": [2], "vgh": [], "vgl": [4]}, "fail"),
        ("aat2825", {"avdd": [2], "vgh": [3], "vgl": []}, "not-observed"),
        ("aat2825", {"avdd": [2], "vgh": [3], "vgl": [3]}, "inconclusive"),
        ("aat2825", {"avdd": [1, 4, 5], "vgh": [2, 4, 7], "vgl": [3, 4, 6]}, "fail"),
        ("aat2825", {"en": [1, 5], "avdd": [2, 6], "vgh": [3, 6], "vgl": [4, 6]}, "pass"),
    ],
)
@pytest.mark.parametrize("chunk", [None, 700])
def test_the_order_of_the_rails(part, edges, verdict, chunk):
    assert analyse(part, lines(10, **edges).sampled(1e6), chunk).verdict == verdict


@pytest.mark.parametrize(("wen", "verdict"), [(1, "warn"), (1.2, "warn"), (6, "pass")])
def test_enables_raised_together_draw_only_a_warning(wen, verdict):
    found = analyse("aat2822", lines(10, en=[1], wen=[wen]).sampled(1e6))
    assert found.rules["seq.enables"] == verdict
    assert found.verdict == "pass"


def test_a_low_wen_means_no_backlight_whatever_the_dimming():
    assert analyse("aat2823", lines(9, wen=[1, 8], pwm=[2, 3, 4, 5, 6, 7, 8])).devices[0][
        "current_ma"
    ] == {"WLED": 0}


@parts("aat2825")
def test_the_driver_refuses_what_the_datasheet_forbids(bench):
    with pytest.raises(Refused, match=r"14\.5 V"), bench.fresh(avdd_top="196k"):
        pass
    with bench.fresh() as chip:
        with pytest.raises(Refused, match="no backlight"):
            chip.set_duty(0.5)
        with pytest.raises(Refused, match="rated"):
            bench.force("FB", 12)
