"""The emulated AAT1402.

`S2cModel` counts the edges on EN/SET. This module adds the PWM pin and its filter. The filter is
ideal: its output is the duty of the last complete cycle.
"""

from hil.chips.models.base import LONG_AGO
from hil.chips.models.s2cwire import S2cModel

# Assumptions of the emulator, not figures from the datasheet.
# PWM counts as stopped when its last rising edge is more than this many periods ago.
STOPPED_AFTER_PERIODS = 1.05
# PWM passes unfiltered when its period is over this many times the longest that the chip accepts.
UNFILTERED_PERIOD_RATIO = 2


class Aat1402Model(S2cModel):
    """An AAT1402. Its current is the latched step times the duty on its PWM pin."""

    def idle_inputs(self) -> dict[str, int]:
        return {"en": 0, "pwm": 1}

    def prepare(self) -> None:
        super().prepare()
        self._pwm_rose = LONG_AGO
        self._pwm_fell = LONG_AGO
        # The last complete PWM cycle, in nanoseconds.
        self._period = 0
        self._high_time = 0

    def tune(self) -> None:
        super().tune()
        self._accepted_periods = self.tolerates("pwm.frequency")

    def on_edge(self, pin: str, level: int) -> None:
        now = self.clock.now
        if pin != "pwm":
            super().on_edge(pin, level)
        elif level:
            self._period = now - self._pwm_rose
            self._high_time = self._pwm_fell - self._pwm_rose
            self._pwm_rose = now
        else:
            self._pwm_fell = now

    def filtered_duty(self) -> float:
        """Return the duty of the last PWM cycle, or the pin's level if the PWM has stopped."""
        shortest, longest = self._accepted_periods
        has_stopped = self.clock.now - self._pwm_rose > STOPPED_AFTER_PERIODS * self._period
        too_slow_to_filter = self._period > UNFILTERED_PERIOD_RATIO * longest
        if has_stopped or too_slow_to_filter:
            return self.pins["pwm"]
        if max(shortest, 1) <= self._period <= longest:
            return self._high_time / self._period
        return 1.0  # PWM that is just out of range does not dim, so that a test notices it.

    def sink_share(self, sink: str) -> float:
        return super().sink_share(sink) * self.filtered_duty()


MODEL = Aat1402Model
