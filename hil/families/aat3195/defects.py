"""Faulty AAT3195 models, in addition to the defects that all families share.

`DEFECTS.add` names the requirement whose test must catch the defect. The sizes of the errors are
our own choice.
"""

from hil.chips.defects.defect import Defects
from hil.chips.models.base import Led
from hil.chips.models.pwm import PwmModel
from hil.families.aat3195.model import ChargePump

DEFECTS = Defects()
DEFECTS.past_limits(
    "idle-current", "operating-current", "open-current", "mode-threshold", "mode-hysteresis"
)


@DEFECTS.add("unused-channels", "takes a sink tied to OUT for an open one")
class UnusedSinkDoubles(ChargePump):
    """Stays in 2x mode for as long as any sink is tied off."""

    @property
    def doubling(self) -> bool:
        return super().doubling or Led.UNUSED in self.leds.values()


@DEFECTS.add("low-duty", "loses 3 us of every pulse")
class ClippedPulses(PwmModel):
    """Its sinks turn on late and off on time, which shows most at a low duty."""

    def gate_delay(self, level: int) -> int:
        delay_ns = super().gate_delay(level)
        if level:
            delay_ns += 3000
        return delay_ns


@DEFECTS.add("unused-channels", "goes dark when one sink is tied off", ungated="sink")
class DarkWithUnusedSink(ChargePump):
    """The charge pump stays in the right mode, but no sink conducts."""

    def sink_share(self, sink: str) -> float:
        if Led.UNUSED in self.leds.values():
            return 0.0
        return super().sink_share(sink)


@DEFECTS.add("duty-law", "does not dim in 2x mode", ungated="mode supply")
class NoDimmingIn2x(ChargePump):
    """In 2x mode, the sinks ignore the PWM and conduct for as long as the chip is awake."""

    def sink_share(self, sink: str) -> float:
        if self.doubling:
            return 1.0
        return super().sink_share(sink)


@DEFECTS.add(
    "operating-current", "draws 4 mA more once it has been in 2x mode", ungated="mode supply"
)
class OscillatorRunsOn(ChargePump):
    """The extra current flows until the chip is shut down."""

    # The value of `awake_since` when the chip was last in 2x mode. A shutdown makes the two differ.
    _doubled_in: int | None = None

    def on_surroundings(self) -> None:
        super().on_surroundings()
        if self.doubling:
            self._doubled_in = self.awake_since

    def supply_current(self) -> float:
        amps = super().supply_current()
        if self.enabled and self._doubled_in == self.awake_since:
            amps += 4e-3
        return amps


@DEFECTS.add("shutdown", "leaks 20 uA through each sink in shutdown")
class SinksLeak(ChargePump):
    """The leakage is far too small to light an LED."""

    def current(self, node: str) -> float:
        amps = super().current(node)
        if node in self.leds and self.powered and not self.enabled:
            amps += 20e-6
        return amps
