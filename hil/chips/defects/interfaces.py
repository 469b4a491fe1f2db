"""Defects of S²Cwire and PWM, for any part that has the requirement."""

from hil.chips.defects.defect import Defects
from hil.chips.models.base import Model
from hil.chips.models.s2cwire import S2cModel

DEFECTS = Defects()
DEFECTS.past_limits("latch-time", "off-time", "turn-on-delay")
DEFECTS.too_strict("s2c.t_low", "s2c.t_high", "s2c.rate", "pwm.frequency")
DEFECTS.too_strict("pwm.frequency", side="max")


def _early_timeout(rule: str, timeout: str) -> type[Model]:
    """Return a model whose `timeout` expires 4 % before the longest pulse that `rule` allows."""

    class EarlyTimeout(Model):
        def figure(
            self, key: str, low: float | None = None, otherwise: float | None = None
        ) -> float:
            if key == timeout:
                return 0.96 * self.sheet.limit(rule).high
            return super().figure(key, low, otherwise)

    # The class name gives the defect its id: "early-latch" or "early-off".
    EarlyTimeout.__name__ = "Early" + timeout.partition("-")[0].title()
    return EarlyTimeout


DEFECTS.add("s2c.t_high", "latches inside the longest legal high")(
    _early_timeout("s2c.t_high", "latch-time")
)
DEFECTS.add("s2c.t_low", "shuts down inside the longest legal low")(
    _early_timeout("s2c.t_low", "off-time")
)
DEFECTS.add("pwm.t_low", "shuts down inside the longest legal low")(
    _early_timeout("pwm.t_low", "off-time")
)


@DEFECTS.add("counting", "adds each burst to the last one, or the reverse if set to count on")
class RelativeCount(S2cModel):
    """Keeps its count at a latch where a good chip clears it, and the reverse."""

    def latch(self) -> None:
        count = self.count
        super().latch()
        self.count = 0 if self.count else count


@DEFECTS.add("latch-time", "closes its count in time, but applies the code 100 us after the limit")
class LateCurrent(S2cModel):
    """Only the current shows it, as the counting is right."""

    def latch(self) -> None:
        old_code = self.code
        super().latch()
        new_code = self.code
        self.code = old_code

        def apply() -> None:
            self.code = new_code if self.awake_since is not None else 0

        delay = round(self.sheet.limit("latch-time").high * 1e9) + 100_000
        self.clock.at(self.clock.now + delay, apply)


@DEFECTS.add("wake-edge", "does not count the waking edge")
class WakesUncounted(S2cModel):
    """Its first code after a shutdown is one too low."""

    def wake(self) -> None:
        super().wake()
        self.count -= 1


@DEFECTS.add("wake-edge", "keeps its count through a shutdown")
class CountSurvivesShutdown(S2cModel):
    """Edges that were not latched before a shutdown add to the next burst."""

    def fall_asleep(self) -> None:
        count = getattr(self, "count", 0)
        super().fall_asleep()
        self.count = count


@DEFECTS.add("wrap-around", "stops at the last step")
class Saturates(S2cModel):
    """A count past the last step does not wrap to the first."""

    def code_of(self, count: int) -> int:
        return min(count, len(self.sheet.codes))


@DEFECTS.add("holding", "drifts back to full scale after half a second")
class ForgetsCode(S2cModel):
    """Each latch sets a timer that puts the code back to 1."""

    def latch(self) -> None:
        super().latch()
        self.clock.at(
            self.clock.now + 500_000_000, lambda: setattr(self, "code", min(self.code, 1))
        )


class _Dimmed(Model):
    """Knows the duty of the last cycle on the PWM line."""

    duty = 1.0
    _rise = _fall = 0

    def drive(self, pin: str, level: int) -> None:
        super().drive(pin, level)
        pwm_pin = "pwm" if "pwm" in self.pins else "en"
        if pin != pwm_pin:
            return
        now = self.clock.now
        if not level:
            self._fall = now
            return
        if self._fall > self._rise:
            self.duty = (self._fall - self._rise) / (now - self._rise)
        self._rise = now


@DEFECTS.add("duty-law", "is 25 % low around half duty")
class BentDutyLaw(_Dimmed):
    """Right at both ends, and wrong only from 45 % to 55 % duty."""

    def sink_share(self, sink: str) -> float:
        return super().sink_share(sink) * (0.75 if 0.45 < self.duty < 0.55 else 1)


@DEFECTS.add("pwm.duty", "goes dark at the least duty")
class DarkAtLeastDuty(_Dimmed):
    """Gives no current until the duty is 4 % above its minimum."""

    def sink_share(self, sink: str) -> float:
        share = super().sink_share(sink)
        return share if self.duty > 1.04 * self.sheet.limit("pwm.duty").low else 0.0


@DEFECTS.add("s2c.t_low", "once lit, misses lows under five times the least", ungated="start")
class SlowOnceLit(S2cModel):
    """Counts correctly only in the first burst after a shutdown."""

    _fell_at = 0

    def on_edge(self, pin: str, level: int) -> None:
        count_before = self.count
        super().on_edge(pin, level)
        if pin != "en":
            return
        if not level:
            self._fell_at = self.clock.now
        elif self.code:
            shortest_low, _ = self.interval_limits("s2c.t_low")
            if self.clock.now - self._fell_at < 5 * shortest_low:
                self.count = count_before


@DEFECTS.add("hidden-steps", "follows its counter edge by edge, so that it flashes in a burst")
class ShowsItsCount(S2cModel):
    """Its first edge gives full scale."""

    def on_edge(self, pin: str, level: int) -> None:
        super().on_edge(pin, level)
        if pin == "en" and level and self.count:
            self.code = self.code_of(self.count)
