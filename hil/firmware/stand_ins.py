"""The modules that a Python driver imports on its board: MicroPython's, and RPi.GPIO."""

import errno
from collections.abc import Iterable
from functools import partial
from types import SimpleNamespace
from typing import Any

from hil.buses.waveforms import I2cMessage
from hil.firmware.mcu import Mcu
from hil.firmware.wiring import Wiring
from hil.trace.trace import nanoseconds

_TICKS = 1 << 30
_IN, _OUT, _OPEN_DRAIN = range(3)
# A module that a driver imported at an earlier power-on keeps what it was given, so all of this serves the latest.
_board = SimpleNamespace(mcu=None, wiring=None, is_masked=False, outputs=set(), numbering=None)


def stand_ins(mcu: Mcu, wiring: Wiring) -> dict[str, Any]:
    """Each by the name that it is imported under."""
    _board.mcu, _board.wiring, _board.is_masked, _board.outputs = mcu, wiring, False, set()
    _board.numbering = None
    return _MODULES


def _drive(pin: object, level: object | None) -> None:
    _board.mcu.write(_board.wiring.line(pin), None if level is None else int(bool(level)))


def _read(pin: object) -> int:
    return int(_board.mcu.read(_board.wiring.line(pin)))


class _Pin:
    IN, OUT, OPEN_DRAIN, PULL_UP, PULL_DOWN = _IN, _OUT, _OPEN_DRAIN, 1, 2

    def __init__(self, id: object, mode: int = -1, pull: object = None, *, value: object = None, **_: object) -> None:
        self.id, self._mode, self._level = id, _IN, False
        self.init(mode, pull, value=value)

    def init(self, mode: int = -1, pull: object = None, *, value: object = None, **_: object) -> None:
        if mode != -1 or value is not None:
            self._mode = self._mode if mode == -1 else mode
            self.value(self._level if value is None else value)

    def value(self, level: object = None) -> int | None:
        if level is None:
            return _read(self.id)
        self._level = bool(level)
        _drive(self.id, None if self._mode == _IN or (self._mode == _OPEN_DRAIN and level) else level)
        return None

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def toggle(self) -> None:
        self.value(not self._level)

    __call__, high, low = value, on, off


class _Pwm:
    def __init__(self, pin: _Pin, *, freq: float = 0, duty_u16: int = 0) -> None:
        self._pin, self._hertz, self._duty = pin.id, freq, duty_u16 / 65535
        self._start()

    def freq(self, hertz: float) -> None:
        self._hertz = hertz
        self._start()

    def duty_u16(self, value: int) -> None:
        self._duty = value / 65535
        self._start()

    def duty(self, value: int) -> None:
        self.duty_u16(value * 65535 // 1023)

    def deinit(self) -> None:
        _drive(self._pin, 0)

    def _start(self) -> None:
        _board.mcu.pwm(_board.wiring.line(self._pin), self._hertz, self._duty)


class _I2c:
    def __init__(self, *_: object, freq: float = 400_000, **__: object) -> None:
        _board.mcu.set_i2c_clock(freq)

    def scan(self) -> list[int]:
        return list(_board.mcu.circuit.chip.sheet.interface.addresses and [_board.mcu.circuit.chip.address])

    def writeto(self, address: int, data: Iterable[int], stop: bool = True) -> int:
        self._transfer(I2cMessage(address, bytes(data), stop=stop))
        return len(bytes(data))

    def readfrom(self, address: int, count: int, stop: bool = True) -> bytes:
        return self._transfer(I2cMessage(address, read=count, stop=stop))

    def writeto_mem(self, address: int, register: int, data: Iterable[int]) -> None:
        self.writeto(address, [register, *data])

    def readfrom_mem(self, address: int, register: int, count: int) -> bytes:
        return self._transfer(I2cMessage(address, bytes([register]), stop=False), I2cMessage(address, read=count))

    def readfrom_mem_into(self, address: int, register: int, buffer: bytearray) -> None:
        buffer[:] = self.readfrom_mem(address, register, len(buffer))

    def _transfer(self, *messages: I2cMessage) -> bytes:
        reply = _board.mcu.i2c(messages)[-1]
        if not reply.acknowledged:
            raise OSError(errno.ENODEV, "ENODEV")
        return bytes(reply.data)


class _Spi:
    MSB, LSB = 0, 1

    def __init__(self, id: object = 0, baudrate: float = 1e6, **settings: Any) -> None:
        self.init(baudrate, **settings)

    def init(self, baudrate: float = 1e6, *, polarity: int = 0, phase: int = 0, firstbit: int = 0, **_: object) -> None:
        _board.mcu.set_spi_format(baudrate, polarity << 1 | phase, not firstbit)

    def write(self, data: Iterable[int]) -> None:
        _board.mcu.spi(bytes(data), selects=False)

    def read(self, count: int, write: int = 0) -> bytes:
        return bytes(_board.mcu.spi(bytes([write]) * count, selects=False))

    def write_readinto(self, data: Iterable[int], buffer: bytearray) -> None:
        buffer[:] = _board.mcu.spi(bytes(data), selects=False)


def _mask(masked: bool) -> bool:
    before, _board.is_masked = bool(_board.is_masked), masked
    _board.mcu.mask(masked)
    return before


def _sleep(unit: float, count: float) -> None:
    if unit < 1 and isinstance(count, float):
        raise TypeError("can't convert float to int")
    _board.mcu.delay(nanoseconds(max(count, 0) * unit))


def _each(channels: Any) -> list[Any]:
    return list(channels) if isinstance(channels, list | tuple) else [channels]


def _gpio_setup(channels: Any, direction: int, pull_up_down: object = None, initial: object = 0) -> None:
    if channels != [] and _board.numbering is None:
        raise RuntimeError("Please set pin numbering mode using GPIO.setmode(GPIO.BOARD) or GPIO.setmode(GPIO.BCM)")
    for channel in _each(channels):
        (_board.outputs.discard if direction else _board.outputs.add)(channel)
        _drive(channel, None if direction else initial)


def _gpio_output(channels: Any, levels: Any) -> None:
    channels, levels = _each(channels), _each(levels)
    for channel, level in zip(channels, levels * len(channels) if len(levels) == 1 else levels, strict=True):
        if channel not in _board.outputs:
            raise RuntimeError("The GPIO channel has not been set up as an OUTPUT")
        _drive(channel, level)


class _GpioPwm:
    def __init__(self, channel: object, frequency: float) -> None:
        self._channel, self._hertz, self._percent, self._runs = channel, frequency, 0.0, False

    def start(self, percent: float) -> None:
        self._runs = True
        self.ChangeDutyCycle(percent)

    def stop(self) -> None:
        self._runs = False
        _drive(self._channel, 0)

    def ChangeDutyCycle(self, percent: float) -> None:  # noqa: N802
        if not 0 <= percent <= 100:
            raise ValueError("dutycycle must have a value from 0.0 to 100.0")
        self._percent = percent
        if self._runs:
            _board.mcu.pwm(_board.wiring.line(self._channel), self._hertz, percent / 100)

    def ChangeFrequency(self, hertz: float) -> None:  # noqa: N802
        self._hertz = hertz
        self.ChangeDutyCycle(self._percent)


_GPIO = SimpleNamespace(
    OUT=0,
    IN=1,
    LOW=0,
    HIGH=1,
    BOARD=10,
    BCM=11,
    PUD_OFF=20,
    PUD_DOWN=21,
    PUD_UP=22,
    setmode=partial(setattr, _board, "numbering"),
    setwarnings=lambda _: None,
    setup=_gpio_setup,
    output=_gpio_output,
    input=_read,
    cleanup=lambda channels=None: _gpio_setup(list(_board.outputs) if channels is None else channels, 1),
    PWM=_GpioPwm,
)
_MODULES = {
    "machine": SimpleNamespace(
        Pin=_Pin,
        PWM=_Pwm,
        **dict.fromkeys(("I2C", "SoftI2C"), _I2c),
        **dict.fromkeys(("SPI", "SoftSPI"), _Spi),
        disable_irq=partial(_mask, True),
        enable_irq=_mask,
    ),
    "micropython": SimpleNamespace(**dict.fromkeys(("const", "native", "viper"), lambda thing: thing)),
    "utime": SimpleNamespace(
        sleep=partial(_sleep, 1),
        sleep_ms=partial(_sleep, 1e-3),
        sleep_us=partial(_sleep, 1e-6),
        ticks_ms=lambda: _board.mcu.clock(10**6) % _TICKS,
        ticks_us=lambda: _board.mcu.clock(1000) % _TICKS,
        ticks_add=lambda ticks, delta: (ticks + delta) % _TICKS,
        ticks_diff=lambda later, earlier: (later - earlier + _TICKS // 2) % _TICKS - _TICKS // 2,
    ),
    "RPi": SimpleNamespace(GPIO=_GPIO, __path__=[]),
    "RPi.GPIO": _GPIO,
}
