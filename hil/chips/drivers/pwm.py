"""The driver of a part that is dimmed by PWM."""

from hil.buses.waveforms import pwm_cycle
from hil.chips.drivers.base import Driver
from hil.errors import Refused
from hil.trace.quantity import Quantity, parse

# Our own choices for the default frequency.
_PREFERRED_HERTZ = 1e3
_OFF_TIME_MARGIN = 1.2


class PwmDriver(Driver):
    """Dims the chip by PWM, and refuses a duty or a frequency that the datasheet does not allow."""

    @property
    def pwm_line(self) -> str:
        """The line that dims: "en" where one pin does both jobs, else "pwm"."""
        return self.datasheet.interface.line

    @property
    def default_frequency(self) -> float:
        """A frequency in hertz at which every allowed duty is legal, with some margin."""
        sheet = self.datasheet
        if "pwm.t_low" in sheet.rules:
            # Even a whole period is then too short to shut the chip down.
            return _OFF_TIME_MARGIN / sheet.limit("pwm.t_low").high
        limit = sheet.rule_limit("pwm.frequency")
        below_maximum = min(limit.high / 2, _PREFERRED_HERTZ)
        above_minimum = min(2 * limit.low, (limit.low + limit.high) / 2)
        return max(below_maximum, above_minimum)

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
        """Start PWM that runs until the next command.

        Args:
            duty: The share of each period that is high. 0 and 1 give a steady level.
            frequency: A number of hertz, or text such as "1 kHz". None means `default_frequency`.

        Raises:
            Refused: The datasheet does not allow the duty, the frequency or the low time.
        """
        if not 0 <= duty <= 1:
            raise Refused(f"a duty of {duty} is refused: give a fraction from 0 to 1")
        if duty in (0, 1):
            self.host.set_line(self.pwm_line, int(duty))
            return
        frequency = self.default_frequency if frequency is None else parse(frequency, "Hz")
        if not frequency > 0:
            raise Refused(f"a frequency of {frequency} is refused: give one above zero")
        self.require("pwm.duty", duty)
        self.require("pwm.frequency", frequency)
        self.require("pwm.t_low", (1 - duty) / frequency)
        self.host.repeat(pwm_cycle(self.pwm_line, frequency, duty))
