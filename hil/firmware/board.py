"""What a Python driver gets in place of its hardware."""

import ctypes
import errno
import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any, Self

from hil.buses.waveforms import I2cMessage
from hil.errors import FirmwareFailure
from hil.firmware.mcu import Mcu
from hil.firmware.wiring import PinMap

_I2C_M_RD = 1  # Linux's flag for a message that reads.


class PythonBoard:
    """Hands out stand-ins for the usual libraries' objects, all wired to the emulated chip."""

    def __init__(self, mcu: Mcu, stack: ExitStack, pins: PinMap) -> None:
        self._mcu = mcu
        self._pins = pins
        self._factory: Any = None
        self._stack = stack

    def smbus(self, *_: object) -> "SMBus":
        """In place of `smbus2.SMBus(...)`. A bus number is ignored."""
        return SMBus(self._mcu)

    def spidev(self, *_: object) -> "SpiDev":
        """In place of `spidev.SpiDev(...)`, and already open."""
        return SpiDev(self._mcu)

    def pin(self, line: str) -> "GpioPin":
        """A GPIO on one of the chip's lines, such as "en"."""
        return GpioPin(self._mcu, self._mcu.require_line(line))

    def pin_factory(self) -> Any:
        """For gpiozero's own classes, on the numbers in `pins`. It is their default while the driver runs."""
        from hil.firmware.gpiozero_pins import default_factory

        self._factory = self._factory or self._stack.enter_context(
            default_factory(self._mcu, self._pins)
        )
        return self._factory

    def ftdi(self, **pins: int) -> str:
        """Plug in a simulated FT232H, wired to the chip's bus and to these lines, and give its URL for pyftdi."""
        from hil.benches.rig.file_schema import PortTable
        from hil.benches.virtual import usb
        from hil.benches.virtual.simulation import Simulation
        from hil.benches.virtual.wiring import PortWiring

        mcu, url = self._mcu, "ftdi://ftdi:232h/1"
        bus = mcu.circuit.chip.sheet.interface.bus
        wired = {mcu.require_line(line): pin for line, pin in pins.items()}
        table = PortTable(url=url, bus=bus if bus in ("i2c", "spi") else None, pins=wired)
        adapter = usb.Adapter.make(
            "232h", "SIMULATED", lambda port: PortWiring(mcu.circuit, table, Simulation())
        )
        backend = usb.Backend(
            [adapter],
            lambda: mcu.now,
            lambda t: mcu.circuit.advance(max(t - mcu.now, 0)),
            lambda: True,
        )
        self._stack.enter_context(usb.plugged_in(backend))
        return url


class _Device:
    def __init__(self, mcu: Mcu) -> None:
        self._open_mcu: Mcu | None = mcu
        self._own_mcu = mcu

    @property
    def _mcu(self) -> Mcu:
        if not self._open_mcu:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        return self._open_mcu

    def __setattr__(self, name: str, value: object) -> None:
        """A misspelt setting must not pass for one that was made."""
        if not name.startswith("_") and not hasattr(type(self), name):
            raise AttributeError(f"{type(self).__name__} has no setting {name}")
        super().__setattr__(name, value)

    def open(self, *_: object) -> None:
        """Make it usable again after `close`. Any arguments are ignored."""
        self._open_mcu = self._own_mcu

    def close(self) -> None:
        """Until it is opened again, using it raises OSError."""
        self._open_mcu = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class GpioPin(_Device):
    """With the calls of gpiozero, CircuitPython's digitalio and python-periphery."""

    def __init__(self, mcu: Mcu, line: str) -> None:
        super().__init__(mcu)
        self._line = line
        self._direction: object = None

    @property
    def direction(self) -> object:
        """It is an output until this is "in", or anything whose name ends in INPUT."""
        return self._direction

    @direction.setter
    def direction(self, direction: object) -> None:
        self._direction = direction
        if self._is_input:
            self._mcu.write(self._line, None)

    @property
    def _is_input(self) -> bool:
        return str(self._direction).lower().endswith(("in", "input"))

    def write(self, level: object) -> None:
        """Drive the line high for anything true. An input drives nothing."""
        self._mcu.write(self._line, None if self._is_input else int(bool(level)))

    def switch_to_input(self, pull: object = None) -> None:
        """Let go of the line, as in digitalio."""
        self.direction = "in"

    def read(self) -> bool:
        """The level on the wire, which need not be the one last written."""
        return bool(self._mcu.read(self._line))

    def on(self) -> None:
        """Drive the line high, as in gpiozero."""
        self.write(1)

    def off(self) -> None:
        """Drive the line low, as in gpiozero."""
        self.write(0)

    def switch_to_output(self, value: bool = False) -> None:
        """Drive the line at `value`, as in digitalio."""
        self._direction = "out"
        self.write(value)

    value = property(read, write)


class SMBus(_Device):
    """As smbus2's. A byte that is not acknowledged raises OSError, as on Linux."""

    def write_quick(self, i2c_addr: int, force: object = None) -> None:
        """Only the address, with the write bit."""
        self._transfer(I2cMessage(i2c_addr))

    def write_byte(self, i2c_addr: int, value: int, force: object = None) -> None:
        """One byte after the address, with no register."""
        self.write_i2c_block_data(i2c_addr, value, [])

    def write_byte_data(
        self, i2c_addr: int, register: int, value: int, force: object = None
    ) -> None:
        """The register, then the value's low eight bits."""
        self.write_i2c_block_data(i2c_addr, register, [value])

    def write_word_data(
        self, i2c_addr: int, register: int, value: int, force: object = None
    ) -> None:
        """The register, then the word with its low byte first."""
        self.write_i2c_block_data(i2c_addr, register, [value, value >> 8])

    def write_block_data(
        self, i2c_addr: int, register: int, data: Sequence[int], force: object = None
    ) -> None:
        """An SMBus block has its length in front."""
        self._transfer(I2cMessage(i2c_addr, _bytes([register, _block(len(data)), *data])))

    def write_i2c_block_data(
        self, i2c_addr: int, register: int, data: Sequence[int], force: object = None
    ) -> None:
        """The register, then up to 32 bytes with no length in front."""
        _block(len(data))
        self._transfer(I2cMessage(i2c_addr, _bytes([register, *data])))

    def read_byte(self, i2c_addr: int, force: object = None) -> int:
        """One byte, with no register selected first."""
        return self._transfer(I2cMessage(i2c_addr, read=1))[0][0]

    def read_byte_data(self, i2c_addr: int, register: int, force: object = None) -> int:
        """Select the register, and read one byte after a repeated START."""
        return self.read_i2c_block_data(i2c_addr, register, 1)[0]

    def read_word_data(self, i2c_addr: int, register: int, force: object = None) -> int:
        """Two bytes from the register on, the low one first."""
        return int.from_bytes(self.read_i2c_block_data(i2c_addr, register, 2), "little")

    def read_i2c_block_data(
        self, i2c_addr: int, register: int, length: int, force: object = None
    ) -> list[int]:
        """Select the register, and read up to 32 bytes after a repeated START."""
        pointer = I2cMessage(i2c_addr, _bytes([register]), stop=False)
        return list(self._transfer(pointer, I2cMessage(i2c_addr, read=_block(length)))[1])

    def i2c_rdwr(self, *i2c_msgs: Any) -> None:
        """Of smbus2's own `i2c_msg`."""
        messages = []
        for number, each in enumerate(i2c_msgs, 1):
            is_last = number == len(i2c_msgs)
            if each.flags & _I2C_M_RD:
                messages.append(I2cMessage(each.addr, read=each.len, stop=is_last))
            else:
                messages.append(I2cMessage(each.addr, bytes(each), stop=is_last))
        for each, data in zip(i2c_msgs, self._transfer(*messages), strict=True):
            ctypes.memmove(each.buf, data, len(data))

    def _transfer(self, *messages: I2cMessage) -> list[bytes]:
        if not 0 <= messages[0].address < 0x80:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        replies = self._mcu.i2c(messages)
        if not replies[-1].acknowledged:
            raise OSError(
                errno.EREMOTEIO if hasattr(errno, "EREMOTEIO") else errno.EIO, "Remote I/O error"
            )
        return [reply.data for reply in replies]


class SpiDev(_Device):
    """As spidev's. Until `max_speed_hz` is set it is a Raspberry Pi's 125 MHz, which is too fast for these chips."""

    max_speed_hz = 125_000_000
    mode = 0
    lsbfirst = no_cs = cshigh = threewire = loop = False
    bits_per_word = 8

    def xfer2(
        self, values: Iterable[int], speed_hz: int = 0, delay_usecs: int = 0, bits_per_word: int = 0
    ) -> list[int]:
        """One frame under one select; gives what MISO carried. `delay_usecs` is ignored."""
        if self.cshigh or self.threewire or self.loop or (bits_per_word or self.bits_per_word) != 8:
            raise FirmwareFailure(
                "the chip takes words of 8 bits on four wires, with a select that is active low"
            )
        self._mcu.set_spi_format(speed_hz or self.max_speed_hz, self.mode, not self.lsbfirst)
        return list(self._mcu.spi(_bytes(values), selects=not self.no_cs))

    xfer = xfer3 = xfer2

    def writebytes(self, values: Iterable[int]) -> None:
        """One frame, whose reply is dropped."""
        self.xfer2(values)

    writebytes2 = writebytes

    def readbytes(self, count: int) -> list[int]:
        """One frame of zeros on MOSI; gives what MISO carried."""
        return self.xfer2(bytes(count))


def _bytes(values: Iterable[int]) -> bytes:
    return bytes(value & 0xFF for value in values)


def _block(length: int) -> int:
    if length > 32:
        raise ValueError("an SMBus block has 32 bytes at most")
    return length


Board = PythonBoard  # The name in earlier releases.
Pin = GpioPin  # The name in earlier releases.
