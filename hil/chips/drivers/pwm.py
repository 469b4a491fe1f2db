"""Driving a part that is dimmed by PWM."""

from hil.buses.waveforms import pwm_cycle
from hil.chips.drivers.base import Driver
from hil.errors import Refused
from hil.trace.quantity import Quantity, parse


class PwmDriver(Driver):
    """Refuses a duty or a frequency that the datasheet does not allow."""

    @property
    def pwm_line(self) -> str:
        """The line that dims: "en" where one pin does both jobs, else "pwm"."""
        return self.datasheet.interface.line

    @property
    def default_frequency(self) -> float:
        """A frequency at which every allowed duty is legal, with room."""
        sheet = self.datasheet
        if "pwm.t_low" in sheet.rules:
            return 1.2 / sheet.limit("pwm.t_low").high
        limit = sheet.rule_limit("pwm.frequency")
        return max(min(limit.high / 2, 1e3), min(2 * limit.low, (limit.low + limit.high) / 2))

    @property
    def enable_lines(self) -> tuple[str, ...]:
        return (self.datasheet.interface.line,)

    def turn_on(self) -> None:
        self.set_duty(1)

    def shut_down(self) -> None:
        self.set_duty(0)
        if self.pwm_line == "en":
            super().shut_down()

    def set_duty(self, duty: float, frequency: Quantity | None = None) -> None:
        """PWM that runs until the next command. A duty of 0 or 1 is a steady level."""
        if not 0 <= duty <= 1:
            raise Refused(f"a duty of {duty} is refused: give a fraction from 0 to 1")
        if duty in (0, 1):
            self.host.set_line(self.pwm_line, int(duty))
            return
        frequency = self.default_frequency if frequency is None else parse(frequency, "Hz")
        if not frequency > 0:
            raise Refused(f"a frequency of {frequency} is refused: give one above zero")
        for rule, value in (
            ("pwm.duty", duty),
            ("pwm.frequency", frequency),
            ("pwm.t_low", (1 - duty) / frequency),
        ):
            self.require(rule, value)
        self.host.repeat(pwm_cycle(self.pwm_line, frequency, duty))
