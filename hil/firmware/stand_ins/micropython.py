"""Stand-ins for MicroPython's `machine`, `micropython` and `utime`, with the same method names."""

import errno
from collections.abc import Iterable
from functools import partial
from types import SimpleNamespace
from typing import Any

from hil.buses.waveforms import I2cMessage
from hil.firmware.mcu_clock import MICROSECOND, MILLISECOND
from hil.firmware.stand_ins.power import powered
from hil.trace.trace import nanoseconds

_TICKS = 1 << 30  # ticks_ms and ticks_us wrap at this value.
_FULL_DUTY_U16 = 65535
_FULL_DUTY_10_BITS = 1023
# The modes of a pin.
_IN = 0
_OUT = 1
_OPEN_DRAIN = 2
_SAME_MODE = -1


class _Pin:
    """`machine.Pin`. All objects for one pin share its mode.

    An object from before the last power-on uses the mode that it was last given.
    """

    IN = _IN
    OUT = _OUT
    OPEN_DRAIN = _OPEN_DRAIN
    PULL_UP = 1
    PULL_DOWN = 2

    def __init__(
        self,
        id: object,
        mode: int = _SAME_MODE,
        pull: object = None,
        *,
        value: object = None,
        **_: object,
    ) -> None:
        self.id = id
        self._own_mode = _IN
        self._level = False
        self.init(mode, pull, value=value)

    def init(
        self, mode: int = _SAME_MODE, pull: object = None, *, value: object = None, **_: object
    ) -> None:
        if mode != _SAME_MODE:
            self._own_mode = mode
            powered().pin_modes[self.id] = mode
        if value is not None:
            self.value(value)
        elif mode != _SAME_MODE:
            self.value(self._level)

    def value(self, level: object = None) -> int | None:
        board = powered()
        if level is None:
            return board.read(self.id)
        self._level = bool(level)
        mode = board.pin_modes.get(self.id, self._own_mode)
        is_released = mode == _IN or (mode == _OPEN_DRAIN and self._level)
        board.drive(self.id, None if is_released else level)
        return None

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def toggle(self) -> None:
        self.value(not self._level)

    __call__ = value
    high = on
    low = off


class _Pwm:
    """`machine.PWM`."""

    def __init__(self, pin: _Pin, *, freq: float = 0, duty_u16: int = 0) -> None:
        self._pin = pin.id
        self._hertz = freq
        self._duty = duty_u16 / _FULL_DUTY_U16
        self._start()

    def freq(self, hertz: float) -> None:
        self._hertz = hertz
        self._start()

    def duty_u16(self, value: int) -> None:
        self._duty = value / _FULL_DUTY_U16
        self._start()

    def duty(self, value: int) -> None:
        self.duty_u16(value * _FULL_DUTY_U16 // _FULL_DUTY_10_BITS)

    def deinit(self) -> None:
        powered().drive(self._pin, 0)

    def _start(self) -> None:
        powered().pwm(self._pin, self._hertz, self._duty)


class _I2c:
    """`machine.I2C` and `machine.SoftI2C`. A NACK raises OSError."""

    def __init__(self, *_: object, freq: float = 400_000, **__: object) -> None:
        powered().mcu.buses.set_i2c_clock(freq)

    def scan(self) -> list[int]:
        chip = powered().mcu.circuit.chip
        if chip.address is None or not chip.sheet.interface.addresses:
            return []
        return [chip.address]

    def writeto(self, address: int, data: Iterable[int], stop: bool = True) -> int:
        sent = bytes(data)
        self._transfer(I2cMessage(address, sent, stop=stop))
        return len(sent)

    def readfrom(self, address: int, count: int, stop: bool = True) -> bytes:
        return self._transfer(I2cMessage(address, read=count, stop=stop))

    def writeto_mem(self, address: int, register: int, data: Iterable[int]) -> None:
        self.writeto(address, [register, *data])

    def readfrom_mem(self, address: int, register: int, count: int) -> bytes:
        pointer = I2cMessage(address, bytes([register]), stop=False)
        return self._transfer(pointer, I2cMessage(address, read=count))

    def readfrom_mem_into(self, address: int, register: int, buffer: bytearray) -> None:
        buffer[:] = self.readfrom_mem(address, register, len(buffer))

    def _transfer(self, *messages: I2cMessage) -> bytes:
        reply = powered().mcu.buses.i2c(messages)[-1]
        if not reply.acknowledged:
            raise OSError(errno.ENODEV, "ENODEV")
        return reply.data


class _Spi:
    """`machine.SPI` and `machine.SoftSPI`. The driver moves the chip select itself."""

    MSB = 0
    LSB = 1

    def __init__(self, id: object = 0, baudrate: float = 1e6, **settings: Any) -> None:
        self.init(baudrate, **settings)

    def init(
        self,
        baudrate: float = 1e6,
        *,
        polarity: int = 0,
        phase: int = 0,
        firstbit: int = 0,
        **_: object,
    ) -> None:
        mode = (polarity << 1) | phase
        powered().mcu.buses.set_spi_format(baudrate, mode, msb_first=not firstbit)

    def write(self, data: Iterable[int]) -> None:
        powered().mcu.buses.spi(bytes(data), selects=False)

    def read(self, count: int, write: int = 0) -> bytes:
        return powered().mcu.buses.spi(bytes([write]) * count, selects=False)

    def write_readinto(self, data: Iterable[int], buffer: bytearray) -> None:
        buffer[:] = powered().mcu.buses.spi(bytes(data), selects=False)


def _mask(masked: bool) -> bool:
    """Mask or unmask interrupts, and return the previous state, which `enable_irq` takes."""
    board = powered()
    before = board.is_masked
    board.is_masked = bool(masked)
    board.mcu.interrupts.mask(masked)
    return before


def _sleep(unit: float, count: float) -> None:
    """Sleep for `count` times `unit` seconds. Only `sleep` itself accepts a float."""
    if unit < 1 and isinstance(count, float):
        raise TypeError("can't convert float to int")
    powered().mcu.clock.delay(nanoseconds(max(count, 0) * unit))


def _ticks_diff(later: int, earlier: int) -> int:
    """Return the signed difference of two tick values, which is right across a wrap."""
    half_range = _TICKS // 2
    return (later - earlier + half_range) % _TICKS - half_range


def _unchanged(thing: object) -> object:
    return thing


MODULES = {
    "machine": SimpleNamespace(
        Pin=_Pin,
        PWM=_Pwm,
        I2C=_I2c,
        SoftI2C=_I2c,
        SPI=_Spi,
        SoftSPI=_Spi,
        disable_irq=partial(_mask, True),
        enable_irq=_mask,
    ),
    "micropython": SimpleNamespace(const=_unchanged, native=_unchanged, viper=_unchanged),
    "utime": SimpleNamespace(
        sleep=partial(_sleep, 1),
        sleep_ms=partial(_sleep, 1e-3),
        sleep_us=partial(_sleep, 1e-6),
        ticks_ms=lambda: powered().mcu.clock.read(MILLISECOND) % _TICKS,
        ticks_us=lambda: powered().mcu.clock.read(MICROSECOND) % _TICKS,
        ticks_add=lambda ticks, delta: (ticks + delta) % _TICKS,
        ticks_diff=_ticks_diff,
    ),
}
