"""The oracle of a part that is controlled by one line: by S²Cwire, by PWM, or by both.

The AAT1402's and the AAT3195's oracles extend it with their output voltages.
"""

from hil import Led, Oracle

from .limits import dimmed_limit, is_guaranteed

# S²Cwire codes count rising edges, so none is 0. Here 0 stands for a chip that is dark.
OFF = 0
FULL_SCALE = 1


class SingleWireOracle(Oracle):
    """Tracks the codes that the chip may be at, and its PWM.

    Attributes:
        codes: Each code that the chip may be at. An enabled part with no codes is at FULL_SCALE.
        enabled: Whether the enable line is high.
        may_be_stopped: Whether the chip may be dark until its enable is cycled.
        duty: The duty of the PWM, from 0 to 1.
        frequency: The frequency of the PWM in hertz, or 0 for a steady line.
        usual_output: The output's voltage at full scale, once the scenario has measured it.
    """

    def __init__(self, sheet, supply):
        super().__init__(sheet, supply)
        self.duty = 1
        self.frequency = 0
        self.usual_output = None
        self.shut_down()

    def shut_down(self):
        self.codes = {OFF}
        self.enabled = False
        self.may_be_stopped = False

    def command(self, code):
        """Record that a code was sent. A chip in thermal shutdown may ignore it."""
        self.enabled = True
        if not self.hot:
            self.codes = {code}
            return
        self.codes = {code} | self.codes
        if not is_guaranteed(self.sheet, "thermal-recovery"):
            self.may_be_stopped = True

    def forget_code(self):
        """Record that an illegal burst was sent, which may leave the chip at any code, or dark."""
        self.codes = {OFF, *self.sheet.codes}
        self.enabled = True

    def lose_power(self):
        self.codes = {FULL_SCALE if self.enabled else OFF}
        must_start = is_guaranteed(self.sheet, "tied-enable") and not self.hot
        self.may_be_stopped = self.enabled and not must_start

    def heat(self, zone=""):
        super().heat()
        if self.enabled and not is_guaranteed(self.sheet, "thermal-recovery"):
            self.may_be_stopped = True
            self.codes |= {FULL_SCALE}  # It may also start again as it does from shutdown.

    def is_shut_down(self):
        return not self.enabled

    @property
    def must_run(self):
        """Whether the datasheet leaves no way for the chip to be dark."""
        return not (self.hot or self.may_be_stopped or OFF in self.codes)

    def currents(self, sink):
        if self._must_be_dark(sink):
            return [self.sheet.dark]
        codes = self.codes | ({OFF} if self.may_be_stopped else set())
        return [self._mean_limit(code) for code in codes]

    def peak(self, sink):
        """Return the undimmed current, because even a chip with a filter may follow a slow PWM."""
        if self._must_be_dark(sink):
            return 0
        limits = [self._undimmed_limit(code) for code in self.codes if code != OFF]
        return max((limit.backstop.high for limit in limits), default=0)

    def _must_be_dark(self, sink):
        return self.hot or self.leds[sink] in (Led.OPEN, Led.UNUSED)

    def _undimmed_limit(self, code):
        if self.sheet.steps:
            return self.sheet.step_current(code)
        return self.sheet.full_scale_limit()

    def _mean_limit(self, code):
        if code == OFF:
            return self.sheet.dark
        return dimmed_limit(self.sheet, self._undimmed_limit(code), self.duty, self.frequency)
