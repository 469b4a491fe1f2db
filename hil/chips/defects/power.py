"""Defects of currents, supplies and protections, for any part that has the requirement."""

from itertools import pairwise

from hil.chips.defects.defect import Defects
from hil.chips.models.base import ROOM_TEMPERATURE, Led, Model

DEFECTS = Defects()
DEFECTS.past_limits("shutdown-current", "soft-start", "uvlo-rising", "uvlo-hysteresis")
DEFECTS.past_limits("ovp-threshold", "ovp-hysteresis", "thermal-shutdown", "thermal-hysteresis")


@DEFECTS.add("full-scale", "has its last sink 1 % over the limit", ungated="sink")
class HotSink(Model):
    """Only a test that measures every sink finds it."""

    def sink_gain(self, index: int) -> float:
        if index < len(self.sheet.sinks) - 1:
            return super().sink_gain(index)
        return 1.01 * self.sheet.full_scale_limit().high / self.sheet.full_scale


@DEFECTS.add("matching", "has two sinks that are accurate, but too far apart", ungated="sink")
class Mismatched(Model):
    """Its first two sinks lie either side of the band's middle, 10 % past the matching limit."""

    def sink_gain(self, index: int) -> float:
        matching = self.sheet.limit("matching")
        band = self.sheet.full_scale_limit()
        offset = 1.1 * matching.high
        if matching.min is None:
            offset /= 2  # Such a limit is on the whole spread, not on the distance from the mean.
        middle_gain = (band.low + band.high) / 2 / self.sheet.full_scale
        return middle_gain * (1 + {0: offset, 1: -offset}.get(index, 0))


@DEFECTS.add(
    "supply-range",
    "sags at the bottom of its input range",
    lambda sheet: sheet.sinks and sheet.shared_facts.full_scale_on_any_supply,
    ungated="supply mode",
)
class SagsAtLowSupply(Model):
    """Loses a quarter of its current within 2 % of the least supply."""

    def sink_share(self, sink: str) -> float:
        share = super().sink_share(sink)
        if self.supply < 1.02 * self.sheet.limit("supply-range").low:
            return share * 0.75
        return share


@DEFECTS.add("current-setting", "strays from the resistor's law at small currents")
class CrookedSetting(Model):
    """Is 2 % over the limit once the resistor sets less than 70 % of the default current."""

    def sink_gain(self, index: int) -> float:
        if self.sheet.full_scale < 0.7 * self.sheet.full_scale_at_default:
            return 1.02 * self.sheet.full_scale_limit().high / self.sheet.full_scale
        return super().sink_gain(index)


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
        share = super().step_share(code)
        if code == self.sheet.requirement("low-step").code:
            return share * (1.13 / self.sink_gain(0))
        return share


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


@DEFECTS.add("thermal-recovery", "stays off after overheating", ungated="temperature")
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


@DEFECTS.add("full-scale", "gains 0.3 % a degree", ungated="temperature")
class DriftsWithHeat(Model):
    """Right at room temperature, and 18 % high at 85 °C."""

    def sink_share(self, sink: str) -> float:
        return super().sink_share(sink) * (1 + 0.003 * (self.temperature - ROOM_TEMPERATURE))


@DEFECTS.add("full-scale", "is 5 % over its limit from 60 °C", ungated="temperature")
class HighWhenWarm(Model):
    """The current jumps at 60 °C, and does not drift below that."""

    def sink_gain(self, index: int) -> float:
        high = 1.05 * self.sheet.full_scale_limit().high / self.sheet.full_scale
        return high if self.temperature >= 60 else super().sink_gain(index)


@DEFECTS.add(
    "shutdown-current",
    "draws 20 times its limit in shutdown near the top of its input range",
    lambda sheet: sheet.has("supply-range"),
    ungated="supply",
)
class LeaksOnHighSupply(Model):
    """Leaks only when the supply is within 8 % of its maximum."""

    def supply_current(self) -> float:
        amperes = super().supply_current()
        if self.supply > 0.92 * self.sheet.limit("supply-range").high:
            amperes += 20 * (self.sheet.limit("shutdown-current").max or 1e-6)
        return amperes


@DEFECTS.add("step-table", "gives two neighbouring steps the same current")
class FlatStep(Model):
    """The second brightest step gives as much as the brightest."""

    def step_share(self, code: int) -> float:
        codes = sorted(self.sheet.codes, key=self.sheet.fraction)
        return super().step_share(codes[-1] if code == codes[-2] else code)


@DEFECTS.add(
    "tied-enable", "never starts if its enable is high as the supply rises", ungated="start"
)
class NeedsAnEdge(Model):
    """It starts once the enable has been low."""

    @property
    def starts_tied(self) -> bool:
        return False


@DEFECTS.add("no-overshoot", "overshoots by 20 % as a sink first lights", lambda sheet: sheet.sinks)
class SinkOvershoots(Model):
    """Overshoots for 400 us, from when a sink first reaches 90 % of full scale after a shutdown."""

    _lit_at: int | None = None

    def current(self, node: str) -> float:
        amperes = super().current(node)
        if self.awake_since is None:
            self._lit_at = None
        elif node in self.leds and amperes > 0.9 * self.sheet.full_scale:
            self._lit_at = self._lit_at or self.clock.now
            return amperes * (1.2 if self.clock.now - self._lit_at < 400_000 else 1)
        return amperes


@DEFECTS.add("output-off", "keeps its output up in shutdown")
class OutputStaysUp(Model):
    """Its sinks go dark, but its converter runs on."""

    def voltage(self, node: str) -> float:
        is_shut_down = self.powered and self.awake_since is None
        if node == self.sheet.output and is_shut_down:
            return self.sheet.number("string")
        return super().voltage(node)


@DEFECTS.add(
    "ovp-threshold",
    "has no over-voltage protection when its last string is the open one",
    ungated="sink",
)
class LastStringUnprotected(Model):
    """The output then rises a third past the threshold."""

    def boost_output(self, progress: float) -> float:
        unprotected = self.in_over_voltage and list(self.leds.values())[-1] is Led.OPEN
        return super().boost_output(progress) * (1.35 if unprotected else 1)


@DEFECTS.add(
    "thermal-recovery", "comes back from overheating at 60 % of its current", ungated="temperature"
)
class RecoversDim(Model):
    """Stays at 60 % for good once it has overheated."""

    _was_hot = False

    def on_surroundings(self) -> None:
        super().on_surroundings()
        self._was_hot |= self.overheated.tripped

    def sink_share(self, sink: str) -> float:
        return super().sink_share(sink) * (0.6 if self._was_hot else 1)


@DEFECTS.add(
    "any-history", "dims by a third after a change of supply while lit", lambda sheet: sheet.sinks
)
class UpsetBySupply(Model):
    """Stays dim until its supply changes again while it is shut down."""

    _upset = False

    def set_supply(self, volts: float) -> None:
        self._upset = self.awake_since is not None and volts > 0
        super().set_supply(volts)

    def sink_share(self, sink: str) -> float:
        return super().sink_share(sink) * (0.67 if self._upset else 1)


@DEFECTS.add("led-voltage", "gives half its current to the longest strings", ungated="mode")
class SagsOnLongStrings(Model):
    """Sags only within 5 % of the highest LED voltage, so the default board does not show it."""

    def sink_share(self, sink: str) -> float:
        is_long = self.sheet.number("string") > 0.95 * self.sheet.limit("led-voltage").high
        return super().sink_share(sink) * (0.5 if is_long else 1)
