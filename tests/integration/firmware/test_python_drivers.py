"""Python drivers under the `firmware` fixture."""

import errno
import time
from pathlib import Path
from time import sleep
from types import SimpleNamespace

import pytest
from hypothesis import strategies as st
from pyftdi.i2c import I2cController
from pyftdi.spi import SpiController
from smbus2 import i2c_msg

from hil import FirmwareFailure, parts

CODES = {"n": st.integers(1, 32), "intent": lambda chip, n: chip.code == n}
BYTES = {"n": st.integers(0, 255), "examples": 5}


class Pulser:
    def __init__(self, pin):
        self.pin = pin

    def set(self, code):
        for _ in range(code):
            self.pin.value = False
            self.pin.value = True
        began = time.monotonic()
        sleep(30)
        assert time.monotonic() - began >= 30

    def spin(self):
        while True:
            pass


@parts("aat1402")
def test_python_runs_in_virtual_time_and_is_interrupted_too(firmware):
    driver = firmware.python(lambda board: Pulser(board.pin("en")), timeout=0.5)
    driver.check("set(n)", **CODES, interrupts=None, examples=10)
    with pytest.raises(FirmwareFailure, match="interrupt after edge 1"):
        driver.check("set(n)", **CODES)
    with pytest.raises(FirmwareFailure, match="did not return"):
        driver.check("spin()", intent=lambda chip: True)
    with pytest.raises(FirmwareFailure, match=rf"raised TypeError.*{Path(__file__).name}"):
        driver.check("set('x')", intent=lambda chip: True)
    assert time.sleep is sleep


def enabled(board, **devices):
    board.pin("en").on()
    sleep(1e-3)
    return SimpleNamespace(**devices)


@pytest.mark.slow
@parts("aat1236")
def test_smbus(firmware):
    driver = firmware.python(lambda board: enabled(board, bus=board.smbus(1), write=i2c_msg.write))
    for call in (
        "bus.write_i2c_block_data(0x36, 0, [n, 1, 0])",
        "bus.i2c_rdwr(write(0x36, [0, n]))",
    ):
        driver.check(call, **BYTES, intent=lambda chip, n: chip.register("BR_CTRL") == n)
    with pytest.raises(FirmwareFailure, match=f"Errno {errno.EREMOTEIO}"):
        driver.check("bus.write_byte_data(0x6C, 0, 0)", intent=lambda chip: True)


@pytest.mark.slow
@parts("aat2400")
def test_spidev(firmware):
    driver = firmware.python(lambda board: enabled(board, spi=board.spidev()), address=0xB6)
    call = "spi.writebytes([0xB6, 0x40, n]); assert spi.xfer2([0xB7, 0x40, 0])[2] == n"
    driver.check(
        f"spi.max_speed_hz = 1000000; {call}",
        **BYTES,
        intent=lambda chip, n: chip.register("GS1_LSB") == n,
    )
    for mistake, message in (
        ("cshigh = True", "active low"),
        ("max_speed = 5", "no setting"),
        ("close()", "Bad file"),
    ):
        with pytest.raises(FirmwareFailure, match=message):
            driver.check(
                f"spi.max_speed_hz = 1000000; spi.{mistake}; {call}",
                **BYTES,
                intent=lambda chip, n: True,
            )
    with pytest.raises(FirmwareFailure, match=r"spi\.f_sclk"):
        driver.check(call.partition(";")[0], **BYTES, intent=lambda chip, n: True)


@pytest.mark.slow
@parts("aat1236", "aat2400")
def test_pyftdi_drivers_run_on_the_virtual_adapter(firmware, datasheet):
    def make(board):
        if datasheet.part == "aat1236":
            controller = I2cController()
            controller.configure(board.ftdi(en=4), frequency=100e3)
            port = controller.get_port(0x36)
        else:
            controller = SpiController()
            controller.configure(board.ftdi(en=4))
            port = controller.get_port(0, 1e6, 0)
        gpio = controller.get_gpio()
        gpio.set_direction(0x10, 0x10)
        gpio.write(0x10)
        sleep(1e-3)
        return port

    head, name = ("0", "BR_CTRL") if datasheet.part == "aat1236" else ("0xB6, 0x40", "GS1_LSB")
    driver = firmware.python(
        make, address=datasheet.interface.addresses[-1] if head == "0" else 0xB6
    )
    assert (
        driver.check(
            f"write([{head}, n])", **BYTES, intent=lambda chip, n: chip.register(name) == n
        ).runs
        >= 5
    )
