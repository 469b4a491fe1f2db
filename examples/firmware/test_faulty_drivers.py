"""Each fault is found. Run with -s to read the scenarios."""

import pytest
from good.pca9633 import PWM0, Lamp
from hypothesis import strategies as st

import hil

FAULTS = {
    "unmasked": r"^backlight_set\(\d\) with one 7[34] us interrupt .*edge 1.* it must be .*75 us",
    "long_first_low": r"s2c.t_low: EN/SET low time is 84",
    "no_latch_wait": r"^backlight_set\(1\), then backlight_set\(1\): .*the code is 2",
    "wake_flash": r"^backlight_set\(2\): flash: the LEDs flash at code 1, 100 %",
    "no_delay": r"s2c.t_low: EN/SET low time is 50 ns",
    "relative_count": r"then backlight_set\(\d\): the intent is not met",
    "pwm_on_en": r"^backlight_set\(2\): .*the intent is not met",
}


def check(firmware, name, **settings):
    driver = firmware.compile(f"faulty/{name}.c", pins={"en": 4}, setup="setup()", **settings)
    return driver.check(
        "backlight_set(n)", n=st.integers(1, 32), intent=lambda chip, n: chip.code == n
    )


@hil.parts("aat1402")
@pytest.mark.parametrize("name", FAULTS)
def test_the_fault_is_found(firmware, name):
    with pytest.raises(hil.FirmwareFailure, match=FAULTS[name]) as found:
        check(firmware, name)
    print(f"\n{name}: {found.value}")


@hil.parts("aat1402")
def test_no_delay_is_needed_on_a_slow_board(firmware):
    assert check(firmware, "no_delay", pin_write="3.4 us").longest_masked < 250e-6


@hil.parts("pca9633")
def test_a_forgotten_auto_increment_flag_is_found(firmware):
    class ForgetfulLamp(Lamp):
        first_register = PWM0

    driver = firmware.python(lambda board: ForgetfulLamp(board.smbus()))
    with pytest.raises(hil.FirmwareFailure, match="the intent is not met"):
        driver.check(
            "set_colour(0, green, 0)",
            green=st.integers(0, 255),
            intent=lambda chip, green: chip.register("PWM1") == green,
        )
