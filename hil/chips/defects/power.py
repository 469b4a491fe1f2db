"""Defects of currents, supplies and protections, for any part that has the requirement."""

from itertools import pairwise

from hil.chips.defects.defect import Defects
from hil.chips.models.base import Model

DEFECTS = Defects()
DEFECTS.past_limits("shutdown-current", "soft-start", "uvlo-rising", "uvlo-hysteresis")
DEFECTS.past_limits("ovp-threshold", "ovp-hysteresis", "thermal-shutdown", "thermal-hysteresis")


@DEFECTS.add("full-scale", "has its last sink 1 % over the limit")
class HotSink(Model):
    """Only a test that measures every sink finds it."""

    def sink_gain(self, index: int) -> float:
        if index < len(self.sheet.sinks) - 1:
            return super().sink_gain(index)
        return 1.01 * self.sheet.full_scale_limit().high / self.sheet.full_scale


@DEFECTS.add("matching", "has two sinks that are accurate, but too far apart")
class Mismatched(Model):
    """Its first two sinks lie either side of the band's middle, 10 % past the matching limit."""

    def sink_gain(self, index: int) -> float:
        limit, band = self.sheet.limit("matching"), self.sheet.full_scale_limit()
        apart = 1.1 * limit.high / (2 if limit.min is None else 1)
        return (band.low + band.high) / 2 / self.sheet.full_scale * (1 + {0: apart, 1: -apart}.get(index, 0))


@DEFECTS.add(
    "supply-range",
    "sags at the bottom of its input range",
    lambda sheet: sheet.sinks and sheet.shared_facts.full_scale_on_any_supply,
)
class SagsAtLowSupply(Model):
    """Loses a quarter of its current within 2 % of the least supply."""

    def sink_share(self, sink: str) -> float:
        return super().sink_share(sink) * (0.75 if self.supply < 1.02 * self.sheet.limit("supply-range").low else 1)


@DEFECTS.add("current-setting", "strays from the resistor's law at small currents")
class CrookedSetting(Model):
    """Is 2 % over the limit once the resistor sets less than 70 % of the default current."""

    def sink_gain(self, index: int) -> float:
        small = self.sheet.full_scale < 0.7 * self.sheet.full_scale_at_default
        return 1.02 * self.sheet.full_scale_limit().high / self.sheet.full_scale if small else super().sink_gain(index)


@DEFECTS.add("step-table", "has one step a little over its tolerance")
class StepOff(Model):
    """The fifth code from the end is 1 % over its limit."""

    def step_share(self, code: int) -> float:
        if code != self.sheet.codes[-5]:
            return super().step_share(code)
        return 1.01 * self.sheet.step_current(code).high / self.sheet.full_scale / self.sink_gain(0)


@DEFECTS.add("step-table", "has two neighbouring steps swapped, each within its tolerance")
class StepsSwapped(Model):
    """Swaps the two closest steps, so that only their order gives it away."""

    def step_share(self, code: int) -> float:
        codes = sorted(self.sheet.codes, key=self.sheet.fraction)
        first, second = min(pairwise(codes[1:]), key=lambda pair: self._ratio(*pair))
        return super().step_share({first: second, second: first}.get(code, code))

    def _ratio(self, lower: int, upper: int) -> float:
        return self.sheet.fraction(upper) / self.sheet.fraction(lower)


@DEFECTS.add("low-step", "is 13 % high at the step with limits of its own")
class LowStepOff(Model):
    """Wrong only at the code that the `low-step` requirement names."""

    def step_share(self, code: int) -> float:
        off = code == self.sheet.requirement("low-step").code
        return super().step_share(code) * (1.13 / self.sink_gain(0) if off else 1)


@DEFECTS.add("shutdown", "leaks 2 % of full scale when shut down", lambda sheet: sheet.sinks)
class GlowsWhenOff(Model):
    """No sink ever falls below 2 % of full scale."""

    def current(self, node: str) -> float:
        return max(super().current(node), 0.02 * self.sheet.full_scale if node in self.leds else 0)


@DEFECTS.add("uvlo-falling", "keeps running 4 % below the lockout")
class LateLockout(Model):
    """Its rising threshold moves down too, so that the hysteresis stays right."""

    def lockout_thresholds(self) -> tuple[float, float]:
        hysteresis = super().lockout_thresholds()[1]
        return 0.96 * self.sheet.limit("uvlo-falling").low + hysteresis, hysteresis


@DEFECTS.add("soft-start", "overshoots by 8 % at start-up")
class Overshoot(Model):
    """The peak lasts from 1.1 to 1.3 times the soft-start time."""

    def ramp(self, since: int | None, duration: int) -> float:
        peaking = since is not None and 1.1 * duration < self.clock.now - since < 1.3 * duration
        return 1.08 if peaking else super().ramp(since, duration)


@DEFECTS.add("thermal-recovery", "stays off after overheating")
class ThermalLatchUp(Model):
    """Not even a loss of power starts it again."""

    _was_hot = False

    @property
    def converting(self) -> bool:
        return super().converting and not self._was_hot

    def on_surroundings(self) -> None:
        super().on_surroundings()
        self._was_hot |= self.overheated.tripped


@DEFECTS.add("ovp-recovery", "stays at the over-voltage level after the string is mended")
class StuckInOverVoltage(Model):
    """Once it is seen in over-voltage, it never leaves."""

    _stuck = False

    @property
    def in_over_voltage(self) -> bool:
        self._stuck |= super().in_over_voltage
        return self._stuck
