"""The board that the stand-ins act on.

A module that a driver imported at an earlier power-on keeps the functions and pins that it was given. So these hold no
board of their own, and ask for the latest at each call.
"""

from dataclasses import dataclass, field

from hil.firmware.mcu import Mcu
from hil.firmware.wiring import PinMap


@dataclass
class PoweredBoard:
    """All that the stand-ins remember from one power-on. Pins go by the driver's own numbers."""

    mcu: Mcu
    wiring: PinMap
    is_masked: bool = False
    pin_modes: dict[object, int] = field(default_factory=dict)
    gpio_numbering: int | None = None
    gpio_directions: dict[object, int] = field(default_factory=dict)

    def drive(self, pin: object, level: object | None) -> None:
        """High for anything true. None releases the pin."""
        self.mcu.write(self.wiring.line(pin), None if level is None else int(bool(level)))

    def read(self, pin: object) -> int:
        """The level on the wire."""
        return int(self.mcu.read(self.wiring.line(pin)))

    def pwm(self, pin: object, hertz: float, duty: float) -> None:
        """Run a timer on the pin until it is next driven."""
        self.mcu.pwm(self.wiring.line(pin), hertz, duty)


_latest: PoweredBoard


def power_on(mcu: Mcu, wiring: PinMap) -> None:
    """Put the stand-ins on a new board."""
    global _latest
    _latest = PoweredBoard(mcu, wiring)


def powered() -> PoweredBoard:
    """The board of the latest power-on."""
    return _latest
