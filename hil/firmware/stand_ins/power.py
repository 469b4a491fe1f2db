"""The board that the stand-in modules act on.

A module that a driver imported at an earlier power-on keeps its functions and pins. The stand-ins
therefore hold no board themselves, and call `powered` for the current one each time.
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
        """Drive a pin high if `level` is true, low if it is false, and release it if it is None."""
        line = self.wiring.line(pin)
        if level is None:
            self.mcu.write(line, None)
        else:
            self.mcu.write(line, int(bool(level)))

    def read(self, pin: object) -> int:
        """Return the level on the pin's wire."""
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
    """Return the board of the latest power-on."""
    return _latest
