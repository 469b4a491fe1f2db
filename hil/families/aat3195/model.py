"""The emulated AAT3195: a charge pump in place of a boost converter, behind either interface."""

from enum import StrEnum

from hil.chips.models.base import Comparator, Led, Model
from hil.chips.models.pwm import PwmModel
from hil.chips.models.s2cwire import S2cModel
from hil.trace.trace import nanoseconds

_PUMPED_HEADROOM = 0.8


class Aat3195Quirk(StrEnum):
    """What the datasheet leaves open. The values seed the draw, so they must stay as they are."""

    STARTS_IN_2X_MODE = "starts in 2x mode"


class ChargePump(Model):
    """Passes its supply on in 1x mode, and in 2x mode draws twice the sinks' current."""

    modes = ("1x", "2x")

    def prepare(self) -> None:
        super().prepare()
        self._headroom = Comparator()
        self._needs_2x, self._doubles_until = False, 0
        self._lingers = nanoseconds(
            self.specimen.between("time in 2x", 0, 0.95, 0) * self.sheet.number("mode_time")
        )
        self._starts_in_2x = self.specimen.does(Aat3195Quirk.STARTS_IN_2X_MODE)

    def tune(self) -> None:
        super().tune()
        hysteresis = self.figure("mode-hysteresis", otherwise=0.2)
        self._headroom.adjust(self.figure("mode-threshold") + hysteresis, hysteresis)

    def on_surroundings(self) -> None:
        self._headroom.update(self.supply - self.sheet.number("string"))
        leds, needed_2x = set(self.leds.values()), self._needs_2x
        self._needs_2x = Led.OPEN in leds or (Led.OK in leds and not self._headroom.tripped)
        if needed_2x and not self._needs_2x and self.enabled:
            self._doubles_until = self.clock.now + self._lingers

    @property
    def doubling(self) -> bool:
        """Whether it is in 2x mode: a string is open, or a working one lacks headroom, or did so a moment ago."""
        if (
            self._starts_in_2x
            and self.awake_since is not None
            and self.clock.now < self.awake_since + self._lingers
        ):
            return True
        return self._needs_2x or self.clock.now < self._doubles_until

    @property
    def mode(self) -> str:
        return "2x" if self.doubling else "1x"

    def boost_output(self, progress: float) -> float:
        pumped = min(
            2 * self.supply, max(self.supply, self.sheet.number("string")) + _PUMPED_HEADROOM
        )
        return (pumped if self.doubling else self.supply) * progress

    def voltage(self, node: str) -> float:
        if node in self.leds:
            return max(self.voltage(self.sheet.output) - self.sheet.number("string"), 0)
        return super().voltage(node)

    def supply_current(self) -> float:
        if self.awake_since is None:
            return super().supply_current()
        load = sum(self.current(sink) for sink in self.leds)
        if self.doubling:
            key = "open-current"
        elif Led.OK in self.leds.values():
            key = "operating-current"
        else:
            key = "idle-current"
        return self.figure(key, low=self.sheet.limit(key).high / 3) + load * (
            2 if self.doubling else 1
        )


class SteppedChargePump(ChargePump, S2cModel):
    """The parts that count S²Cwire edges."""


class DimmedChargePump(ChargePump, PwmModel):
    """The part that takes PWM on its enable."""


MODEL = {"s2cwire": SteppedChargePump, "pwm": DimmedChargePump}
