"""Stand-ins for the hardware libraries that a Python driver uses: smbus2, spidev and GPIO pins.

`firmware.python(make)` passes a `PythonBoard` to `make`. Its objects drive the emulated chip.
"""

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
_I2C_SMBUS_BLOCK_MAX = 32  # Linux's limit on the bytes in an SMBus block.
_I2C_MAX_ADDRESS = 0x7F


class PythonBoard:
    """Hands out stand-ins for the usual libraries' objects, all wired to the emulated chip."""

    def __init__(self, mcu: Mcu, stack: ExitStack, pins: PinMap) -> None:
        self._mcu = mcu
        self._pins = pins
        self._factory: Any = None
        self._stack = stack

    def smbus(self, *_: object) -> "SMBus":
        """Return a stand-in for `smbus2.SMBus(...)`. A bus number is ignored."""
        return SMBus(self._mcu)

    def spidev(self, *_: object) -> "SpiDev":
        """Return a stand-in for `spidev.SpiDev(...)`, which is already open."""
        return SpiDev(self._mcu)

    def pin(self, line: str) -> "GpioPin":
        """Return a GPIO pin on the chip's `line`, such as "en"."""
        return GpioPin(self._mcu, self._mcu.require_line(line))

    def pin_factory(self) -> Any:
        """Return a gpiozero pin factory, which is gpiozero's default while the driver runs."""
        from hil.firmware.gpiozero_pins import default_factory

        if not self._factory:
            self._factory = self._stack.enter_context(default_factory(self._mcu, self._pins))
        return self._factory

    def ftdi(self, **pins: int) -> str:
        """Plug in a simulated FT232H on the chip's bus, and return its URL for pyftdi.

        Args:
            pins: The adapter's GPIO number for each other line, such as `en=4`.
        """
        from hil.benches.rig.file_schema import PortTable
        from hil.benches.virtual import usb
        from hil.benches.virtual.simulation import Simulation
        from hil.benches.virtual.wiring import PortWiring

        mcu = self._mcu
        url = "ftdi://ftdi:232h/1"
        bus = mcu.circuit.chip.sheet.interface.bus
        wired = {mcu.require_line(line): pin for line, pin in pins.items()}
        adapter_bus = bus if bus in ("i2c", "spi") else None
        table = PortTable(url=url, bus=adapter_bus, pins=wired)

        def wire_port(port: object) -> PortWiring:
            return PortWiring(mcu.circuit, table, Simulation())

        def advance_to(time: int) -> None:
            mcu.circuit.advance(max(time - mcu.now, 0))

        adapter = usb.Adapter.make("232h", "SIMULATED", wire_port)
        backend = usb.Backend([adapter], lambda: mcu.now, advance_to, lambda: True)
        self._stack.enter_context(usb.plugged_in(backend))
        return url


class _Device:
    """What all stand-ins share: they can be closed, and they refuse unknown settings."""

    def __init__(self, mcu: Mcu) -> None:
        self._wired_mcu = mcu
        self._is_open = True

    @property
    def _mcu(self) -> Mcu:
        if not self._is_open:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        return self._wired_mcu

    def __setattr__(self, name: str, value: object) -> None:
        """Refuse an unknown setting, because a misspelt one would silently have no effect."""
        if not name.startswith("_") and not hasattr(type(self), name):
            raise AttributeError(f"{type(self).__name__} has no setting {name}")
        super().__setattr__(name, value)

    def open(self, *_: object) -> None:
        """Make the device usable again after `close`. Any arguments are ignored."""
        self._is_open = True

    def close(self) -> None:
        """Close the device. Using it raises OSError until it is opened again."""
        self._is_open = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class GpioPin(_Device):
    """A pin with the methods of gpiozero, CircuitPython's digitalio and python-periphery."""

    def __init__(self, mcu: Mcu, line: str) -> None:
        super().__init__(mcu)
        self._line = line
        self._direction: object = None

    @property
    def direction(self) -> object:
        """The pin is an output unless this is "in", or anything whose name ends in INPUT."""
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
        """Drive the line high if `level` is true, and otherwise low. An input drives nothing."""
        if self._is_input:
            self._mcu.write(self._line, None)
        else:
            self._mcu.write(self._line, int(bool(level)))

    def switch_to_input(self, pull: object = None) -> None:
        """Let go of the line, as in digitalio."""
        self.direction = "in"

    def read(self) -> bool:
        """Return the level on the wire, which may differ from the level last written."""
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
    """A stand-in for `smbus2.SMBus`. A NACK raises OSError, as it does on Linux."""

    def write_quick(self, i2c_addr: int, force: object = None) -> None:
        """Send only the address, with the write bit."""
        self._transfer(I2cMessage(i2c_addr))

    def write_byte(self, i2c_addr: int, value: int, force: object = None) -> None:
        """Write one byte after the address, with no register."""
        self.write_i2c_block_data(i2c_addr, value, [])

    def write_byte_data(
        self, i2c_addr: int, register: int, value: int, force: object = None
    ) -> None:
        """Write the register, then the value's low eight bits."""
        self.write_i2c_block_data(i2c_addr, register, [value])

    def write_word_data(
        self, i2c_addr: int, register: int, value: int, force: object = None
    ) -> None:
        """Write the register, then the word with its low byte first."""
        self.write_i2c_block_data(i2c_addr, register, [value, value >> 8])

    def write_block_data(
        self, i2c_addr: int, register: int, data: Sequence[int], force: object = None
    ) -> None:
        """Write the register, the length of the data, and then the data."""
        length = _checked_length(len(data))
        self._transfer(I2cMessage(i2c_addr, _low_bytes([register, length, *data])))

    def write_i2c_block_data(
        self, i2c_addr: int, register: int, data: Sequence[int], force: object = None
    ) -> None:
        """Write the register, then up to 32 bytes with no length in front."""
        _checked_length(len(data))
        self._transfer(I2cMessage(i2c_addr, _low_bytes([register, *data])))

    def read_byte(self, i2c_addr: int, force: object = None) -> int:
        """Read one byte, with no register selected first."""
        [data] = self._transfer(I2cMessage(i2c_addr, read=1))
        return data[0]

    def read_byte_data(self, i2c_addr: int, register: int, force: object = None) -> int:
        """Select the register, and read one byte after a repeated START."""
        return self.read_i2c_block_data(i2c_addr, register, 1)[0]

    def read_word_data(self, i2c_addr: int, register: int, force: object = None) -> int:
        """Read two bytes from the register on, the low one first."""
        return int.from_bytes(self.read_i2c_block_data(i2c_addr, register, 2), "little")

    def read_i2c_block_data(
        self, i2c_addr: int, register: int, length: int, force: object = None
    ) -> list[int]:
        """Select the register, and read up to 32 bytes after a repeated START."""
        pointer = I2cMessage(i2c_addr, _low_bytes([register]), stop=False)
        read = I2cMessage(i2c_addr, read=_checked_length(length))
        _, data = self._transfer(pointer, read)
        return list(data)

    def i2c_rdwr(self, *i2c_msgs: Any) -> None:
        """Send smbus2 `i2c_msg` objects as one transfer, and fill the buffers of the reads."""
        messages = []
        for number, message in enumerate(i2c_msgs, 1):
            is_last = number == len(i2c_msgs)
            if message.flags & _I2C_M_RD:
                messages.append(I2cMessage(message.addr, read=message.len, stop=is_last))
            else:
                messages.append(I2cMessage(message.addr, bytes(message), stop=is_last))
        for message, data in zip(i2c_msgs, self._transfer(*messages), strict=True):
            ctypes.memmove(message.buf, data, len(data))

    def _transfer(self, *messages: I2cMessage) -> list[bytes]:
        if not 0 <= messages[0].address <= _I2C_MAX_ADDRESS:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        replies = self._mcu.buses.i2c(messages)
        if not replies[-1].acknowledged:
            number = getattr(errno, "EREMOTEIO", errno.EIO)  # Only Linux has EREMOTEIO.
            raise OSError(number, "Remote I/O error")
        return [reply.data for reply in replies]


class SpiDev(_Device):
    """A stand-in for `spidev.SpiDev`.

    `max_speed_hz` starts at a Raspberry Pi's 125 MHz, which is too fast for these chips.
    """

    max_speed_hz = 125_000_000
    mode = 0
    lsbfirst = False
    no_cs = False
    cshigh = False
    threewire = False
    loop = False
    bits_per_word = 8

    def xfer2(
        self, values: Iterable[int], speed_hz: int = 0, delay_usecs: int = 0, bits_per_word: int = 0
    ) -> list[int]:
        """Send one frame, and return the bytes from MISO. `delay_usecs` is ignored."""
        word_size = bits_per_word or self.bits_per_word
        has_unusual_wiring = self.cshigh or self.threewire or self.loop
        if has_unusual_wiring or word_size != 8:
            raise FirmwareFailure(
                "the chip takes words of 8 bits on four wires, with a select that is active low"
            )
        frequency = speed_hz or self.max_speed_hz
        self._mcu.buses.set_spi_format(frequency, self.mode, msb_first=not self.lsbfirst)
        return list(self._mcu.buses.spi(_low_bytes(values), selects=not self.no_cs))

    xfer = xfer3 = xfer2

    def writebytes(self, values: Iterable[int]) -> None:
        """Send one frame, and discard the reply."""
        self.xfer2(values)

    writebytes2 = writebytes

    def readbytes(self, count: int) -> list[int]:
        """Send one frame of `count` zeros, and return the bytes from MISO."""
        return self.xfer2(bytes(count))


def _low_bytes(values: Iterable[int]) -> bytes:
    return bytes(value & 0xFF for value in values)


def _checked_length(length: int) -> int:
    if length > _I2C_SMBUS_BLOCK_MAX:
        raise ValueError("an SMBus block has 32 bytes at most")
    return length


Board = PythonBoard  # The name in earlier releases.
Pin = GpioPin  # The name in earlier releases.
