"""Tests like those that you would write for your own driver."""

from good.aat1236 import Backlight
from good.pca9633 import Lamp
from hypothesis import strategies as st

import hil

steps = st.integers(0, 15)


@hil.parts("aat1402")
def test_masking_driver(firmware):
    driver = firmware.compile("good/masked.c", pins={"en": 4})
    driver.check(
        "backlight_set(n)",
        n=st.integers(0, 32),
        intent=lambda chip, n: chip.code == n,
        max_masked="150 us",
    )


@hil.parts("aat1402")
def test_driver_that_starts_again(firmware):
    driver = firmware.compile("good/retrying.c", pins={"en": 4})
    # Each further pulse adds places for an interrupt and runs the same loop, so a few codes keep
    # the search short.
    driver.check(
        "backlight_set(n)",
        n=st.integers(0, 6),
        intent=lambda chip, n: chip.code == n,
        recovers=True,
    )


def both_groups_are_set(chip, a, b):
    return chip.register("BR_CTRL") == b << 4 | a and chip.current("A1") > 0


@hil.parts("aat1236")
def test_arduino_sketch(firmware):
    driver = firmware.compile("good/aat1236.ino", pins={"en": 7}, setup="setup()")
    driver.check("setBrightness(a, b)", a=steps, b=steps, intent=both_groups_are_set, examples=40)


@hil.parts("aat1236")
def test_python_driver(firmware):
    driver = firmware.python(lambda board: Backlight(board.smbus(), board.pin("en")))
    driver.check("set_brightness(a, b)", a=steps, b=steps, intent=both_groups_are_set, examples=40)


@hil.parts("aat2400")
def test_spi_driver(firmware):
    def gray_scale_is_set(chip, sink, counts):
        return chip.register(f"GS{sink}_MSB") << 8 | chip.register(f"GS{sink}_LSB") == counts

    driver = firmware.compile(
        "good/aat2400.c", pins={"en": 2}, setup="backlight_init()", address=0xB6
    )
    driver.check(
        "backlight_gray_scale(sink, counts)",
        sink=st.integers(1, 16),
        counts=st.integers(4, 4091),
        intent=gray_scale_is_set,
        examples=40,
    )


def colour_is_set(chip, red, green, blue):
    return [chip.register(f"PWM{n}") for n in range(3)] == [red, green, blue] and chip.register(
        "LDR2"
    ) == "pwm"


@hil.parts("pca9633")
def test_driver_of_your_own_chip(firmware):
    levels = dict.fromkeys(("red", "green", "blue"), st.integers(0, 255))
    driver = firmware.python(lambda board: Lamp(board.smbus()))
    driver.check("set_colour(red, green, blue)", **levels, intent=colour_is_set, examples=40)
