"""A stand-in for RPi.GPIO. Like the real module, it refuses a pin that was not set up."""

from types import SimpleNamespace
from typing import Any

from hil.firmware.stand_ins.power import powered

_OUT = 0
_IN = 1


def _as_list(given: Any) -> list[Any]:
    if isinstance(given, list | tuple):
        return list(given)
    return [given]


def _require_numbering() -> None:
    if powered().gpio_numbering is None:
        raise RuntimeError(
            "Please set pin numbering mode using GPIO.setmode(GPIO.BOARD) or GPIO.setmode(GPIO.BCM)"
        )


def _require_output(channel: object) -> None:
    _require_numbering()
    if powered().gpio_directions.get(channel) != _OUT:
        raise RuntimeError("The GPIO channel has not been set up as an OUTPUT")


def _setmode(numbering: int) -> None:
    powered().gpio_numbering = numbering


def _setup(channels: Any, direction: int, pull_up_down: object = None, initial: object = 0) -> None:
    board = powered()
    for channel in _as_list(channels):
        _require_numbering()
        board.gpio_directions[channel] = direction
        board.drive(channel, initial if direction == _OUT else None)


def _output(channels: Any, levels: Any) -> None:
    channels = _as_list(channels)
    levels = _as_list(levels)
    if len(levels) == 1:
        levels *= len(channels)
    for channel, level in zip(channels, levels, strict=True):
        _require_output(channel)
        powered().drive(channel, level)


def _input(channel: object) -> int:
    _require_numbering()
    if channel not in powered().gpio_directions:
        raise RuntimeError("You must setup() the GPIO channel first")
    return powered().read(channel)


def _cleanup(channels: Any = None) -> None:
    board = powered()
    if channels is None:
        channels = list(board.gpio_directions)
    for channel in _as_list(channels):
        if board.gpio_directions.pop(channel, _IN) == _OUT:
            board.drive(channel, None)


class _Pwm:
    """`GPIO.PWM`."""

    def __init__(self, channel: object, frequency: float) -> None:
        _require_output(channel)
        self._channel = channel
        self._percent = 0.0
        self._is_running = False
        self.ChangeFrequency(frequency)

    def start(self, percent: float) -> None:
        self._is_running = True
        self.ChangeDutyCycle(percent)

    def stop(self) -> None:
        self._is_running = False
        powered().drive(self._channel, 0)

    def ChangeDutyCycle(self, percent: float) -> None:  # noqa: N802
        if not 0 <= percent <= 100:
            raise ValueError("dutycycle must have a value from 0.0 to 100.0")
        self._percent = percent
        if self._is_running:
            powered().pwm(self._channel, self._hertz, percent / 100)

    def ChangeFrequency(self, hertz: float) -> None:  # noqa: N802
        if hertz <= 0:
            raise ValueError("frequency must be greater than 0.0")
        self._hertz = hertz
        self.ChangeDutyCycle(self._percent)


_GPIO = SimpleNamespace(
    OUT=_OUT,
    IN=_IN,
    LOW=0,
    HIGH=1,
    BOARD=10,
    BCM=11,
    PUD_OFF=20,
    PUD_DOWN=21,
    PUD_UP=22,
    setmode=_setmode,
    setwarnings=lambda _: None,
    setup=_setup,
    output=_output,
    input=_input,
    cleanup=_cleanup,
    PWM=_Pwm,
)
MODULES = {"RPi": SimpleNamespace(GPIO=_GPIO, __path__=[]), "RPi.GPIO": _GPIO}
