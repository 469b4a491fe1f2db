"""The actions that can be taken on an AAT282x, each of which is checked against its oracle."""

from hil import Capability, Scenario, action, captured_duty

from .oracle import Latch, PanelOracle


def has_backlight(sheet):
    return sheet.sinks


class PanelScenario(Scenario):
    oracle_class = PanelOracle

    @classmethod
    def rounds(cls, sheet):
        return 1

    @property
    def is_chopped(self):
        return 0 < self.oracle.duty < 1

    def longest_wait(self):
        return 0.5 if self.is_chopped else super().longest_wait()

    def light(self, draw):
        with self.step("starting", flashes=True):
            if self.oracle.latch is not Latch.CLEAR:
                self.set_rails(False)
                self.set_backlight(False)
            self.set_rails(True)
            if self.sinks:
                self.run_pwm(1)
            self.set_backlight(True)

    def set_rails(self, on):
        self.chip.power_rails(on)
        self.oracle.set_line("en", on)

    def set_backlight(self, on):
        if self.sinks:
            self.chip.enable_backlight(on)
            self.oracle.set_line("wen", on)

    def run_pwm(self, duty, frequency=0):
        self.chip.set_duty(duty, frequency or None)
        self.oracle.duty = captured_duty(self.bench, "pwm", frequency) if frequency else duty
        self.oracle.frequency = frequency

    def await_start(self):
        if self.oracle.lines["en"]:
            self.chip.power_rails(True)

    def check_the_rest(self):
        """Give rails that may be starting again by themselves the time to come up."""
        if self.oracle.latch is Latch.UNKNOWN and not self.oracle.hot:
            self.await_start()

    @action()
    def raise_en(self, draw):
        with self.step("EN high"):
            self.set_rails(True)

    @action()
    def lower_en(self, draw):
        with self.step("EN low", quiet=self.oracle.latch is Latch.CLEAR):
            self.set_rails(False)

    @action()
    def cycle_en(self, draw):
        self.lower_en(draw)
        self.raise_en(draw)

    @action(where=has_backlight)
    def raise_wen(self, draw):
        with self.step("WEN high"):
            self.set_backlight(True)

    @action(where=has_backlight)
    def lower_wen(self, draw):
        with self.step("WEN low"):
            self.set_backlight(False)

    @action(where=has_backlight)
    def dim(self, draw):
        duty = draw.randrange(7, 96) / 100
        frequency = self.chip.default_frequency
        if self.bench.has(Capability.ANY_WAVEFORM):
            duty = draw.choice([duty, duty, self.sheet.least_duty, 0.99])
            frequency = draw.choice([frequency, 100, self.sheet.limit("pwm.frequency").max])
        with self.step(f"PWM of {duty * 100:g} % at {frequency:g} Hz"):
            self.run_pwm(duty, frequency)

    @action(where=has_backlight)
    def hold_wdim_low(self, draw):
        with self.step("WDIM low"):
            self.run_pwm(0)

    @action(Capability.SMU)
    def overload_a_rail(self, draw):
        self._hold_a_fault(draw, from_the_start=False)

    @action(Capability.SMU)
    def start_into_a_short(self, draw):
        self._hold_a_fault(draw, from_the_start=True)

    def _hold_a_fault(self, draw, from_the_start):
        """Hold up to three feedback pins at their fault levels, and release them.

        A rail is not regulated while its pin is held, so the chip is checked only afterwards.
        """
        count = draw.choice([1, 1, 2, 2, 3]) if self.bench.is_fast else 1
        held = dict(draw.sample(list(self.sheet.shared_facts.fault_levels.items()), count))
        if self.bench.is_fast and draw.random() < 0.5:
            # These are the levels that a dead short of each rail would give.
            held = {pin: 2 * volts if pin == "FBN" else 0 for pin, volts in held.items()}
        description = " and ".join(f"{pin} held at {volts:g} V" for pin, volts in held.items())
        if from_the_start:
            description += " from the start"
            self.lower_en(draw)
        with self.step(description, flashes=True):
            for pin, volts in held.items():
                self.bench.force(pin, volts)
            if from_the_start:
                self.set_rails(True)
            self.bench.wait(self.sheet.number("fault_time"))
            for pin in held:
                self.bench.force(pin, None)
            if self.oracle.lines["en"]:
                self.oracle.fault()
                self.bench.wait(self.sheet.number("fault_time"))

    @action(Capability.SOURCE, where=lambda sheet: sheet.has("vcom-offset"))
    def move_vcom(self, draw):
        """Set the buffer's input. It stays below the supply, so it is below AVDD in any state."""
        volts = round(draw.uniform(0.3, self.sheet.limit("supply-range").min - 0.5), 2)
        with self.step(f"{volts:g} V on OP+", quiet=True):
            self.bench.force("OP+", volts)
            self.oracle.vcom_input = volts
