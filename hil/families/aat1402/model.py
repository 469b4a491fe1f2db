"""The emulated AAT1402. Its PWM filter is ideal: it gives the duty of the last whole cycle."""

from hil.chips.models.base import LONG_AGO
from hil.chips.models.s2cwire import S2cModel


class Aat1402Model(S2cModel):
    """Its current is the latched step times the duty on its PWM pin, which idles high."""

    def idle_inputs(self) -> dict[str, int]:
        return {"en": 0, "pwm": 1}

    def prepare(self) -> None:
        super().prepare()
        self._pwm_rose = self._pwm_fell = LONG_AGO
        self._period = self._high = 0

    def tune(self) -> None:
        super().tune()
        self._periods = self.tolerates("pwm.frequency")

    def on_edge(self, pin: str, level: int) -> None:
        now = self.clock.now
        if pin != "pwm":
            super().on_edge(pin, level)
        elif level:
            self._period, self._high, self._pwm_rose = (
                now - self._pwm_rose,
                self._pwm_fell - self._pwm_rose,
                now,
            )
        else:
            self._pwm_fell = now

    def filtered_duty(self) -> float:
        """The last cycle's duty, or the pin's level once cycles stop. PWM just out of range gives 1."""
        shortest, longest = self._periods
        if self.clock.now - self._pwm_rose > 1.05 * self._period or self._period > 2 * longest:
            return self.pins["pwm"]
        return self._high / self._period if max(shortest, 1) <= self._period <= longest else 1.0

    def sink_share(self, sink: str) -> float:
        return super().sink_share(sink) * self.filtered_duty()


MODEL = Aat1402Model
