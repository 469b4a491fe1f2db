"""An emulated S²Cwire part."""

from hil.chips.models.base import LONG_AGO, Model
from hil.chips.models.clock import Timer
from hil.chips.models.process_variation import Quirk
from hil.trace.trace import nanoseconds


class S2cModel(Model):
    """An emulated chip that counts rising edges on EN/SET. It misses a pulse that is too short.

    A subclass can override `wake`, `latch`, `code_of` and `fall_asleep`, and the methods that
    `Model` lists.

    Attributes:
        count: The rising edges of the burst so far.
        code: The latched step, or 0 in shutdown.
    """

    count: int
    code: int

    def idle_inputs(self) -> dict[str, int]:
        return {"en": 0, **super().idle_inputs()}

    def prepare(self) -> None:
        self._latch = Timer(self.clock, self.latch)
        self._off = Timer(self.clock, self.fall_asleep)
        # Whether the current follows each edge, without waiting for the latch.
        if not self.sheet.has("latch-time"):
            self._shows_its_count = True
        elif self.sheet.has("hidden-steps"):
            self._shows_its_count = False
        else:
            self._shows_its_count = self.specimen.does(Quirk.SHOWS_ITS_COUNT)

    def tune(self) -> None:
        super().tune()
        # A timeout cannot be shorter than the longest legal pulse.
        longest_high = self.sheet.limit("s2c.t_high").max or 0
        longest_low = self.sheet.limit("s2c.t_low").max or 0
        self._latch_time = nanoseconds(self.figure("latch-time", longest_high, otherwise=0))
        self._off_time = nanoseconds(self.figure("off-time", low=longest_low))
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
        """Start the chip at the first rising edge after a shutdown. That edge counts too."""
        self.awake_since = self.clock.now
        self.count += 1

    def latch(self) -> None:
        """Make the count the code, once the line has stayed high for the latch time."""
        if self.count:
            self.code = self.code_of(self.count)
        if not self.sheet.counts_onward:
            self.count = 0

    def code_of(self, count: int) -> int:
        """Return the code for `count` edges. Past the last step, the part wraps or saturates."""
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
