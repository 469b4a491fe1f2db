"""The commands that a test sends to an AAT1402, on its EN/SET and PWM pins."""

from hil.chips.drivers.pwm import PwmDriver
from hil.chips.drivers.s2cwire import S2cDriver


class Aat1402(S2cDriver, PwmDriver):
    """The driver of an AAT1402.

    `set_code` selects a current step on EN/SET. `set_duty` dims that current on the PWM pin, which
    idles high.
    """

    @property
    def pwm_line(self) -> str:
        return "pwm"

    def turn_on(self) -> None:
        self.set_duty(1)
        super().turn_on()

    def shut_down(self) -> None:
        # Skip PwmDriver's method: EN/SET shuts this chip down, and the PWM pin does not.
        super(PwmDriver, self).shut_down()


DRIVER = Aat1402
