"""Python drivers written for MicroPython, RPi.GPIO and gpiozero."""

import asyncio
import time
from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import strategies as st

from hil import parts
from tests.support.firmware import CODES, STEPS, finding

FEW_CODES = CODES | {"n": st.sampled_from([1, 2, 32])}


@parts("aat1402")
def test_asyncio_sleeps_in_virtual_time(firmware):
    call = "pin.on(); asyncio.run(asyncio.sleep(60))"
    driver = firmware.python(lambda board: SimpleNamespace(pin=board.pin("en"), asyncio=asyncio))
    assert driver.check(call, intent=lambda chip: chip.code == 1, interrupts=None, examples=1).runs


@parts("aat1402")
def test_a_driver_cannot_swallow_its_own_failure(firmware):
    def careless(board):
        def wait():
            with suppress(Exception):
                time.sleep(2 * 3600)

        return SimpleNamespace(wait=wait)

    with finding("still waiting after an hour"):
        firmware.python(careless).check(
            "wait()", intent=lambda chip: True, interrupts=None, examples=1
        )


@parts("aat1402")
@pytest.mark.parametrize(
    ("head", "output", "no_output", "write"),
    [
        (
            "from machine import Pin",
            "pin = Pin(4, Pin.OUT)",
            "pin = Pin(4, Pin.IN)",
            "pin.value(level); time.sleep_us(2)",
        ),
        (
            "import RPi.GPIO as GPIO; GPIO.setmode(GPIO.BCM)",
            "GPIO.setup(4, GPIO.OUT)",
            "GPIO.setup(4, GPIO.IN)",
            "GPIO.output(4, level)",
        ),
        (
            "from gpiozero import LED",
            "led = LED(4)",
            "led = LED(4); led.pin.function = 'input'",
            "led.value = level",
        ),
    ],
)
def test_python_boards(firmware, tmp_path, head, output, no_output, write):
    body = f"def set(n):\n    for level in [0, 1] * n:\n        {write}\n    time.sleep(1e-3)\n"
    for setup, interrupts, scenario in (
        (output, None, None),
        (output, ("1 us", "1 ms"), "interrupt"),
        (no_output, None, "code is 0|raised"),
    ):
        (tmp_path / "light.py").write_text(f"import time\n{head}\n{setup}\n{body}")
        with finding(scenario):
            firmware.python(tmp_path / "light.py", pins={"en": 4}).check(
                "set(n)", **FEW_CODES, interrupts=interrupts
            )


@parts("aat1402")
@pytest.mark.parametrize(
    ("call", "scenario"),
    [
        ("GPIO.setup(4, GPIO.OUT)", "Please set pin numbering mode"),
        ("GPIO.PWM(4, 1000).start(100)", "Please set pin numbering mode"),
        ("GPIO.setmode(GPIO.BCM); GPIO.PWM(4, 1000).start(100)", "not been set up as an OUTPUT"),
        ("GPIO.setmode(GPIO.BCM); GPIO.input(4)", r"must setup\(\) the GPIO channel"),
        (
            "GPIO.setmode(GPIO.BCM); GPIO.setup(4, GPIO.OUT); GPIO.cleanup(); GPIO.input(4)",
            r"must setup\(\)",
        ),
        (
            "GPIO.setmode(GPIO.BCM); GPIO.setup(4, GPIO.OUT, initial=1); GPIO.PWM(4, 0)",
            "greater than 0",
        ),
        (
            "GPIO.setmode(GPIO.BCM); GPIO.setup(4, GPIO.OUT, initial=1); "
            "GPIO.PWM(4, 1000).start(100)",
            None,
        ),
        ("pin = Pin(4, Pin.OUT, value=1); Pin(4, Pin.IN); pin.on()", "the code is 0"),
        ("Pin(4, Pin.OUT, value=1); Pin(4).on()", None),
    ],
)
def test_a_python_pin_works_only_as_it_was_set_up(firmware, tmp_path, call, scenario):
    (tmp_path / "light.py").write_text(
        "import RPi.GPIO as GPIO\nfrom machine import Pin\nfrom time import sleep\n"
    )
    driver = firmware.python(tmp_path / "light.py", pins={"en": 4})
    with finding(scenario):
        driver.check(
            f"{call}; sleep(1e-3)", intent=lambda chip: chip.code == 1, interrupts=None, examples=1
        )


@parts("aat1402")
def test_a_module_that_outlives_a_power_on_drives_the_new_board(firmware):
    kept = SimpleNamespace(pin=None)

    def make(board):
        from machine import Pin

        kept.pin = kept.pin or Pin(4, Pin.OUT)
        return kept

    driver = firmware.python(make, pins={"en": 4})
    assert (
        driver.check(
            "pin.on()", intent=lambda chip: chip.code == 1, interrupts=None, examples=1
        ).runs
        > 1
    )


@parts("aat1236")
def test_a_python_driver_may_raise_at_a_nack(firmware, tmp_path):
    text = (
        "import machine, utime\nmachine.Pin(4, machine.Pin.OUT, value=1)\nutime.sleep_ms(1)\n"
        "bus = machine.I2C(0)\n"
    )
    (tmp_path / "light.py").write_text(text)
    driver = firmware.python(tmp_path / "light.py", pins={"en": 4})
    assert "nack in" in str(
        driver.check("bus.writeto_mem(0x36, 0, bytes([n]))", **STEPS, faults=["nack"])
    )


@parts("aat1402")
def test_a_python_pin_that_is_an_input_drives_nothing(firmware):
    with finding("the code is 0"):
        firmware.python(lambda board: board.pin("en")).check(
            "direction = 'in'; on()", intent=lambda chip: chip.code == 1
        )
