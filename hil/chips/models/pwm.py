"""An emulated part whose sinks conduct while its PWM line is high."""

from hil.chips.models.base import LONG_AGO, Model
from hil.chips.models.clock import Timer
from hil.chips.models.process_variation import Quirk
from hil.trace.trace import nanoseconds


class PwmModel(Model):
    """An emulated chip with one PWM input. A low that outlasts the off time shuts it down.

    A subclass can override `wake` and `gate_delay`, and the methods that `Model` lists.

    Attributes:
        gate: 1 while the sinks conduct. It follows the line after the turn-on delay.
    """

    def idle_inputs(self) -> dict[str, int]:
        return {self.sheet.interface.line: 0, **super().idle_inputs()}

    def prepare(self) -> None:
        self._line = self.sheet.interface.line
        self._off = Timer(self.clock, self.reset)
        self._turns_off_at_once = self.specimen.does(Quirk.TURNS_OFF_AT_ONCE)

    def tune(self) -> None:
        super().tune()
        self._delay = nanoseconds(self.figure("turn-on-delay", otherwise=0))
        self._off_time = nanoseconds(self.figure("off-time", low=0, otherwise=0))
        self._least_period = int(self.tolerates("pwm.frequency")[0])

    def reset(self) -> None:
        super().reset()
        self._off.cancel()
        self._rose = self._fell = LONG_AGO
        self.gate = 0

    def on_power(self) -> None:
        if self.pins[self._line] and self.starts_tied:
            self.on_edge(self._line, 1)

    def on_edge(self, pin: str, level: int) -> None:
        if pin != self._line:
            return
        now = self.clock.now
        if level:
            self._off.cancel()
            self.wake()
            # A pulse that comes too soon is followed only once it has lasted a whole period.
            lag = 0 if now - self._rose >= self._least_period else self._least_period
            self._rose = now
            self.clock.at(now + lag + self.gate_delay(1), lambda: self._open_gate(now, lag))
        else:
            self._fell = now
            if self._off_time:
                self._off.start(self._off_time)
            self.clock.at(now + self.gate_delay(0), lambda: setattr(self, "gate", 0))

    def wake(self) -> None:
        """Begin the soft start at a rising edge, unless the chip is awake already."""
        if self.awake_since is None:
            self.awake_since = self.clock.now

    def _open_gate(self, rose: int, lag: int) -> None:
        """Turn the sinks on for the pulse that began at `rose`, unless it is already over."""
        may_be_over = lag or self._fell + self.gate_delay(0) <= self.clock.now
        is_still_high = self._rose == rose and self.pins[self._line]
        if is_still_high or not may_be_over:
            self.gate = 1

    def gate_delay(self, level: int) -> int:
        """Return the nanoseconds from an edge to `level` until the sinks follow."""
        if self._turns_off_at_once and not level:
            return 0
        return self._delay

    def sink_share(self, sink: str) -> float:
        return self.gate
