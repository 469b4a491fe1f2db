"""Wrong AAT1402s, besides the defects that families share."""

from hil.chips.defects.defect import Defects
from hil.families.aat1402.model import Aat1402Model

DEFECTS = Defects()


@DEFECTS.add("pwm-with-steps", "dims from full scale, whatever the step")
class PwmOverridesStep(Aat1402Model):
    """While PWM runs, the duty replaces the step instead of scaling it."""

    def sink_share(self, sink: str) -> float:
        duty = self.filtered_duty()
        return duty if self.code and duty < 1 else super().sink_share(sink)
