"""Faulty AAT1402 models, in addition to the defects that all families share.

`DEFECTS.add` names the requirement whose test must catch the defect.
"""

from hil.chips.defects.defect import Defects
from hil.families.aat1402.model import Aat1402Model

DEFECTS = Defects()


@DEFECTS.add("pwm-with-steps", "dims from full scale, whatever the step")
class PwmOverridesStep(Aat1402Model):
    """While PWM runs, the duty replaces the step instead of scaling it."""

    def sink_share(self, sink: str) -> float:
        duty = self.filtered_duty()
        if self.code and duty < 1:
            return duty
        return super().sink_share(sink)


@DEFECTS.add("pwm-filter", "chops its current with the PWM, unfiltered")
class Unfiltered(Aat1402Model):
    """The mean current is right, but the LEDs flicker at the PWM frequency."""

    def filtered_duty(self) -> float:
        return self.pins["pwm"]


@DEFECTS.add("any-history", "does not shut down while PWM toggles")
class PwmKeepsItAwake(Aat1402Model):
    """With PWM steady it shuts down in time."""

    def fall_asleep(self) -> None:
        pwm_is_toggling = self.powered and 0 < self.filtered_duty() < 1
        if not pwm_is_toggling:
            super().fall_asleep()
