"""The emulated AAT3195.

`ChargePump` replaces the base model's boost converter. It is combined with the S²Cwire model for
the -1 and -2, and with the PWM model for the -3.
"""

from enum import StrEnum

from hil.chips.models.base import Comparator, Led, Model
from hil.chips.models.pwm import PwmModel
from hil.chips.models.s2cwire import S2cModel
from hil.trace.trace import nanoseconds

# Assumptions of the emulator, not figures from the datasheet.
_PUMPED_HEADROOM = 0.8  # Volts by which the output in 2x mode exceeds the supply and the LEDs.
_DEFAULT_HYSTERESIS = 0.2  # Volts, for the -3, which has no `mode-hysteresis` requirement.
# The datasheet gives no time for the return to 1x mode. It takes up to this much of `mode_time`.
_MAX_MODE_DELAY_FRACTION = 0.95
# The datasheet's I_IN rows give only a maximum. The minimum is that divided by this.
_SUPPLY_CURRENT_SPREAD = 3


class Aat3195Quirk(StrEnum):
    """Behaviour that the datasheet leaves open. The values seed random draws: do not edit them."""

    STARTS_IN_2X_MODE = "starts in 2x mode"


class ChargePump(Model):
    """A converter with two modes, which it selects by the voltage that is left across the sinks.

    In 1x mode the output is the supply. In 2x mode the output is pumped higher, and the chip draws
    twice the sinks' current.
    """

    modes = ("1x", "2x")

    def prepare(self) -> None:
        super().prepare()
        self._headroom = Comparator()
        self._needs_2x = False
        self._doubles_until = 0
        fraction = self.specimen.between("time in 2x", 0, _MAX_MODE_DELAY_FRACTION, 0)
        self._mode_delay = nanoseconds(fraction * self.sheet.number("mode_time"))
        self._starts_in_2x = self.specimen.does(Aat3195Quirk.STARTS_IN_2X_MODE)

    def tune(self) -> None:
        super().tune()
        hysteresis = self.figure("mode-hysteresis", otherwise=_DEFAULT_HYSTERESIS)
        self._headroom.adjust(self.figure("mode-threshold") + hysteresis, hysteresis)

    def on_surroundings(self) -> None:
        self._headroom.update(self.supply - self.sheet.number("string"))
        needed_2x = self._needs_2x
        leds = set(self.leds.values())
        lacks_headroom = Led.OK in leds and not self._headroom.tripped
        # Datasheet, LED Selection: an open sink forces 2x mode, and one tied to OUT does not.
        self._needs_2x = Led.OPEN in leds or lacks_headroom
        if needed_2x and not self._needs_2x and self.enabled:
            self._doubles_until = self.clock.now + self._mode_delay

    @property
    def doubling(self) -> bool:
        """Whether the pump is in 2x mode, because it needs to be or did a moment ago."""
        now = self.clock.now
        is_starting = self.awake_since is not None and now < self.awake_since + self._mode_delay
        if self._starts_in_2x and is_starting:
            return True
        return self._needs_2x or now < self._doubles_until

    @property
    def mode(self) -> str:
        return "2x" if self.doubling else "1x"

    def boost_output(self, progress: float) -> float:
        if not self.doubling:
            return self.supply * progress
        regulated = max(self.supply, self.sheet.number("string")) + _PUMPED_HEADROOM
        return min(2 * self.supply, regulated) * progress

    def voltage(self, node: str) -> float:
        if node in self.leds:
            return max(self.voltage(self.sheet.output) - self.sheet.number("string"), 0)
        return super().voltage(node)

    def supply_current(self) -> float:
        if self.awake_since is None:
            return super().supply_current()
        load_amps = sum(self.current(sink) for sink in self.leds)
        if self.doubling:
            key = "open-current"
            load_amps *= 2
        elif Led.OK in self.leds.values():
            key = "operating-current"
        else:
            key = "idle-current"
        lowest = self.sheet.limit(key).high / _SUPPLY_CURRENT_SPREAD
        return self.figure(key, low=lowest) + load_amps


class SteppedChargePump(ChargePump, S2cModel):
    """The parts that count S²Cwire edges."""


class DimmedChargePump(ChargePump, PwmModel):
    """The part that takes PWM on its enable."""


MODEL = {"s2cwire": SteppedChargePump, "pwm": DimmedChargePump}
