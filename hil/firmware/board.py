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


class Board:
    def __init__(self, mcu: Mcu, stack: ExitStack) -> None:
        self._mcu = mcu
        self._stack = stack

    def smbus(self, *_: object) -> "SMBus":
        return SMBus(self._mcu)

    def spidev(self, *_: object) -> "SpiDev":
        return SpiDev(self._mcu)

    def pin(self, line: str) -> "Pin":
        return Pin(self._mcu, self._mcu.require_line(line))

    def ftdi(self, **pins: int) -> str:
        """Plug in a simulated FT232H, wired to the chip's bus and to these lines, and give its URL for pyftdi."""
        from hil.benches.rig.config import PortTable
        from hil.benches.virtual import usb
        from hil.benches.virtual.simulation import Simulation
        from hil.benches.virtual.world import PortWiring, World

        mcu, url = self._mcu, "ftdi://ftdi:232h/1"
        bus = mcu.circuit.chip.sheet.interface.bus
        wired = {mcu.require_line(line): pin for line, pin in pins.items()}
        table = PortTable(url=url, bus=bus if bus in ("i2c", "spi") else None, pins=wired)
        world = World(mcu.circuit, Simulation())
        adapter = usb.Adapter.make("232h", "SIMULATED", lambda port: PortWiring(world, table))
        self._stack.enter_context(usb.plugged_in(usb.Backend([adapter], lambda: mcu.now, world.advance, lambda: True)))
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
        self._open_mcu = self._own_mcu

    def close(self) -> None:
        self._open_mcu = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Pin(_Device):
    """With the calls of gpiozero, CircuitPython's digitalio and python-periphery."""

    direction: object = None

    def __init__(self, mcu: Mcu, line: str) -> None:
        super().__init__(mcu)
        self._line = line

    def write(self, level: object) -> None:
        self._mcu.write(self._line, int(bool(level)))

    def read(self) -> bool:
        return bool(self._mcu.read(self._line))

    def on(self) -> None:
        self.write(1)

    def off(self) -> None:
        self.write(0)

    def switch_to_output(self, value: bool = False) -> None:
        self.write(value)

    value = property(read, write)


class SMBus(_Device):
    """As smbus2's. A byte that is not acknowledged raises OSError, as on Linux."""

    def write_quick(self, i2c_addr: int, force: object = None) -> None:
        self._transfer(I2cMessage(i2c_addr))

    def write_byte(self, i2c_addr: int, value: int, force: object = None) -> None:
        self.write_i2c_block_data(i2c_addr, value, [])

    def write_byte_data(self, i2c_addr: int, register: int, value: int, force: object = None) -> None:
        self.write_i2c_block_data(i2c_addr, register, [value])

    def write_word_data(self, i2c_addr: int, register: int, value: int, force: object = None) -> None:
        self.write_i2c_block_data(i2c_addr, register, [value, value >> 8])

    def write_block_data(self, i2c_addr: int, register: int, data: Sequence[int], force: object = None) -> None:
        """An SMBus block has its length in front."""
        self._transfer(I2cMessage(i2c_addr, _bytes([register, _block(len(data)), *data])))

    def write_i2c_block_data(self, i2c_addr: int, register: int, data: Sequence[int], force: object = None) -> None:
        _block(len(data))
        self._transfer(I2cMessage(i2c_addr, _bytes([register, *data])))

    def read_byte(self, i2c_addr: int, force: object = None) -> int:
        return self._transfer(I2cMessage(i2c_addr, read=1))[0][0]

    def read_byte_data(self, i2c_addr: int, register: int, force: object = None) -> int:
        return self.read_i2c_block_data(i2c_addr, register, 1)[0]

    def read_word_data(self, i2c_addr: int, register: int, force: object = None) -> int:
        return int.from_bytes(self.read_i2c_block_data(i2c_addr, register, 2), "little")

    def read_i2c_block_data(self, i2c_addr: int, register: int, length: int, force: object = None) -> list[int]:
        pointer = I2cMessage(i2c_addr, _bytes([register]), stop=False)
        return list(self._transfer(pointer, I2cMessage(i2c_addr, read=_block(length)))[1])

    def i2c_rdwr(self, *i2c_msgs: Any) -> None:
        """Of smbus2's own `i2c_msg`."""
        messages = [
            I2cMessage(each.addr, b"" if each.flags & 1 else bytes(each), each.len * (each.flags & 1), left == 0)
            for left, each in zip(range(len(i2c_msgs) - 1, -1, -1), i2c_msgs, strict=True)
        ]
        for each, data in zip(i2c_msgs, self._transfer(*messages), strict=True):
            ctypes.memmove(each.buf, data, len(data))

    def _transfer(self, *messages: I2cMessage) -> list[bytes]:
        if not 0 <= messages[0].address < 0x80:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        replies = self._mcu.i2c(messages)
        if not replies[-1].acknowledged:
            raise OSError(errno.EREMOTEIO if hasattr(errno, "EREMOTEIO") else errno.EIO, "Remote I/O error")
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
        if self.cshigh or self.threewire or self.loop or (bits_per_word or self.bits_per_word) != 8:
            raise FirmwareFailure("the chip takes words of 8 bits on four wires, with a select that is active low")
        self._mcu.set_spi_format(speed_hz or self.max_speed_hz, self.mode, not self.lsbfirst)
        return list(self._mcu.spi(_bytes(values), selects=not self.no_cs))

    xfer = xfer3 = xfer2

    def writebytes(self, values: Iterable[int]) -> None:
        self.xfer2(values)

    writebytes2 = writebytes

    def readbytes(self, count: int) -> list[int]:
        return self.xfer2(bytes(count))


def _bytes(values: Iterable[int]) -> bytes:
    return bytes(value & 0xFF for value in values)


def _block(length: int) -> int:
    if length > 32:
        raise ValueError("an SMBus block has 32 bytes at most")
    return length
