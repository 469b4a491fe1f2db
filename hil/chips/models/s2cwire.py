"""An emulated S²Cwire part."""

from hil.chips.models.base import LONG_AGO, Model
from hil.chips.models.clock import Timer
from hil.chips.models.process_variation import Quirk
from hil.trace.trace import nanoseconds


class S2cModel(Model):
    """`count` is the rising edges so far, and `code` the latched step or 0. Too quick a pulse is not counted."""

    count: int
    code: int

    def idle_inputs(self) -> dict[str, int]:
        return {"en": 0, **super().idle_inputs()}

    def prepare(self) -> None:
        self._latch = Timer(self.clock, self.latch)
        self._off = Timer(self.clock, self.fall_asleep)
        self._shows_its_count = not self.sheet.has("hidden-steps") and self.specimen.does(
            Quirk.SHOWS_ITS_COUNT
        )
        self._shows_its_count |= not self.sheet.has("latch-time")

    def tune(self) -> None:
        super().tune()
        self._latch_time = nanoseconds(
            self.figure("latch-time", self.sheet.limit("s2c.t_high").max or 0, otherwise=0)
        )
        self._off_time = nanoseconds(
            self.figure("off-time", low=self.sheet.limit("s2c.t_low").max or 0)
        )
        self._least = [self.tolerates(rule)[0] for rule in ("s2c.t_low", "s2c.t_high", "s2c.rate")]

    def reset(self) -> None:
        self._latch.cancel()
        self._off.cancel()
        self._rose = self._fell = LONG_AGO
        self.fall_asleep()

    def on_edge(self, pin: str, level: int) -> None:
        if pin != "en":
            return
        now = self.clock.now
        if not level:
            self._fell = now
            self._latch.cancel()
            self._off.start(self._off_time)
            return
        self._off.cancel()
        self._latch.start(self._latch_time)
        low, high, period = self._least
        if self.awake_since is None:
            self.wake()
        elif (
            now - self._fell >= low
            and self._fell - self._rose >= high
            and now - self._rose >= period
        ):
            self.count += 1
        if self._shows_its_count and self.count:
            self.code = self.code_of(self.count)
        self._rose = now

    def wake(self) -> None:
        """The first rising edge after a shutdown, which counts as well."""
        self.awake_since = self.clock.now
        self.count += 1

    def latch(self) -> None:
        """The line stayed high for the latch time, so the count becomes the code."""
        if self.count:
            self.code = self.code_of(self.count)
        if not self.sheet.counts_onward:
            self.count = 0

    def code_of(self, count: int) -> int:
        """A count past the last step wraps to the first, or stays at the last, as the part does."""
        steps = len(self.sheet.codes)
        wraps = (self.sheet.steps and self.sheet.steps.wraps) or self.specimen.does(Quirk.WRAPS)
        return (count - 1) % steps + 1 if wraps else min(count, steps)

    def fall_asleep(self) -> None:
        """Shut down, forgetting the count and the code."""
        self.awake_since = None
        self.held_off = False
        self.count = 0
        self.code = 0

    def sink_share(self, sink: str) -> float:
        return self.step_share(self.code) if self.code else 0.0
