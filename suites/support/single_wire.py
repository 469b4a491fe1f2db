"""The oracle and the scenario of a part that one line enables and sets, by counted edges or by PWM, or by both."""

from hil import Capability, Led, Oracle, Scenario, action, captured_duty, pattern

from .steps import dimmed, guarantees

OFF, FULL = 0, 1


class SingleWireOracle(Oracle):
    """`codes` is the steps that it may be at, with 0 for dark. A part with no steps is at 1 while it is enabled.

    It is `in_doubt` while it may be waiting for its enable to be cycled.
    """

    def __init__(self, sheet, supply):
        super().__init__(sheet, supply)
        self.codes, self.enabled, self.in_doubt = {OFF}, False, False
        self.duty, self.frequency = 1, 0
        self.usual_output = None

    def shut_down(self):
        self.codes, self.enabled, self.in_doubt = {OFF}, False, False

    def command(self, code):
        """While it is hot it may not listen."""
        self.codes = {code} | (self.codes if self.hot else set())
        self.enabled = True
        self.in_doubt |= self.hot and not guarantees(self.sheet, "thermal-recovery")

    def garble(self):
        self.codes, self.enabled = {OFF, *self.sheet.codes}, True

    def lose_power(self):
        self.codes = {FULL if self.enabled else OFF}
        promised = guarantees(self.sheet, "tied-enable") and not self.hot
        self.in_doubt = self.enabled and not promised

    def heat(self, zone=""):
        super().heat()
        if self.enabled and not guarantees(self.sheet, "thermal-recovery"):
            self.in_doubt = True
            self.codes |= {FULL}  # It may also start again as from shutdown.

    def is_shut_down(self):
        return not self.enabled

    def _level(self, code):
        return self.sheet.step_current(code) if self.sheet.steps else self.sheet.full_scale_limit()

    def currents(self, sink):
        sheet = self.sheet
        if self.hot or self.leds[sink] in (Led.OPEN, Led.UNUSED):
            return [sheet.dark]
        codes = self.codes | ({OFF} if self.in_doubt else set())
        return [
            dimmed(sheet, self._level(code), self.duty, self.frequency) if code else sheet.dark
            for code in codes
        ]

    def peak(self, sink):
        """A filter may let some of a slow PWM through."""
        if self.hot or self.leds[sink] in (Led.OPEN, Led.UNUSED):
            return 0
        return max((self._level(code).backstop.high for code in self.codes if code), default=0)

    @property
    def surely_runs(self):
        return not (self.hot or self.in_doubt or OFF in self.codes)


def has_steps(sheet):
    return sheet.interface.bus == "s2cwire"


def has_pwm(sheet):
    return "pwm.frequency" in sheet.rules


class SingleWireScenario(Scenario):
    oracle_class = SingleWireOracle

    def __init__(self, bench, chip):
        super().__init__(bench, chip)
        self.counts_on = self.sheet.choice("counting") == "onward"
        # Only a datasheet that says so hides the steps on the way.
        self.shows_its_count = has_steps(self.sheet) and (
            self.counts_on or not self.sheet.has("hidden-steps")
        )

    @property
    def is_chopped(self):
        return 0 < self.oracle.duty < 1

    def longest_wait(self):
        return min(1, 500 / self.oracle.frequency) if self.is_chopped else super().longest_wait()

    def light(self, draw):
        with self.step("lighting", flashes=True):
            if self.oracle.in_doubt or Led.UNUSED in self.oracle.leds.values():
                self.switch_off()
                for sink in self.sinks:
                    self.set_led(sink, Led.OK)
            if has_pwm(self.sheet):
                self.run_pwm(1)
            if self.oracle.usual_output is None and self.bench.has(Capability.VOLTAGE):
                self.switch_on(FULL)
                self.oracle.usual_output = self.bench.voltage("VOUT").value
            self.switch_on(self.some_code(draw))

    def some_code(self, draw):
        codes = self.sheet.codes
        return (
            draw.choice([draw.choice(codes), draw.choice(codes), codes[0], codes[-1]])
            if codes
            else FULL
        )

    def switch_on(self, code):
        if has_steps(self.sheet):
            self.send(code, lambda: (self.chip.pulse, self.chip.pulse))
        else:
            self.run_pwm(1)

    def switch_off(self):
        self.chip.shut_down()
        self.oracle.shut_down()
        if not has_steps(self.sheet):
            self.oracle.duty = 1

    def send(self, code, pulses, extra_edges=0, rest=None):
        """`pulses` gives a low and a high for each edge."""
        if self.counts_on:
            self.switch_off()
        phases = [
            phase for _ in range(code + extra_edges) for phase in zip((0, 1), pulses(), strict=True)
        ]
        self.bench.play(pattern("en", [*phases[:-1], (1, rest or self.chip.latch_wait)]))
        self.oracle.command(code)

    def run_pwm(self, duty, frequency=0):
        self.chip.set_duty(duty, frequency or None)
        if frequency:
            duty = captured_duty(self.bench, self.chip.pwm_line, frequency)
        self.oracle.duty, self.oracle.frequency = duty, frequency
        if not has_steps(self.sheet):
            self.oracle.command(FULL)

    def some_pulse(self, draw):
        """Anywhere in the limits, and often at an end of them. An adapter cannot mix such lengths."""
        sheet = self.sheet
        if not self.bench.has(Capability.ANY_WAVEFORM):
            return self.chip.pulse, self.chip.pulse
        low, high = (
            round(
                draw.choice(
                    [limit.min, limit.max, limit.min * (limit.max / limit.min) ** draw.random()]
                ),
                9,
            )
            for limit in map(sheet.sure_limit, ("s2c.t_low", "s2c.t_high"))
        )
        # A period runs from rise to rise, so it is each high that is lengthened for the shortest low after it.
        return low, max(
            high, round(1 / sheet.limit("s2c.rate").max - sheet.limit("s2c.t_low").min, 9)
        )

    @action(where=has_steps)
    def set_a_code(self, draw):
        code = self.some_code(draw)
        with self.step(f"code {code}", flashes=self.shows_its_count):
            self.switch_on(code)

    @action(where=has_steps)
    def set_a_code_unevenly(self, draw):
        code = self.some_code(draw)
        with self.step(f"code {code} in uneven pulses", flashes=True):
            self.send(code, lambda: self.some_pulse(draw))

    @action(where=has_steps)
    def set_two_codes_at_once(self, draw):
        first, second, latch = (
            self.some_code(draw),
            self.some_code(draw),
            self.sheet.limit("latch-time").max,
        )
        with self.step(f"codes {first} and {second}, a latch time apart", flashes=True):
            self.send(
                first, lambda: (self.chip.pulse,) * 2, rest=latch + self.bench.guard(latch) + 1e-9
            )
            self.switch_on(second)

    @action(where=lambda sheet: sheet.has("wrap-around"))
    def count_past_the_end(self, draw):
        code, rounds = self.some_code(draw), draw.choice([1, 1, 2, 8])
        with self.step(f"code {code} after {rounds} rounds", flashes=self.counts_on):
            self.send(
                code, lambda: (self.chip.pulse,) * 2, extra_edges=rounds * len(self.sheet.codes)
            )

    @action(where=has_steps)
    def shut_down_in_a_burst(self, draw):
        edges = draw.choice(self.sheet.codes)
        with self.step(
            f"{edges} edges that are never latched, and a shutdown", flashes=self.shows_its_count
        ):
            phases = [(0, self.chip.pulse), (1, self.chip.pulse)] * edges
            self.bench.play(pattern("en", [*phases, (0, self.chip.latch_wait)]))
            self.switch_off()

    @action(Capability.ANY_WAVEFORM, where=has_steps)
    def garble_a_burst(self, draw):
        self.bench.allow("s2c.t_low", "s2c.t_high", "s2c.rate", "s2c.count")
        pulse = self.chip.pulse
        pulses = iter(
            [
                (pulse, pulse),
                draw.choice([(200e-6, pulse), (pulse, 200e-6), (50e-9, pulse)]),
                (pulse, pulse),
            ]
        )
        with self.step("a burst with an illegal pulse", flashes=True):
            self.send(3, lambda: next(pulses))
            self.oracle.garble()

    @action()
    def shut_down(self, draw):
        with self.step("a shutdown"):
            self.switch_off()

    @action()
    def restart_at_once(self, draw):
        off, code = self.sheet.limit("off-time").max, self.some_code(draw)
        with self.step("the shortest shutdown, and a start", flashes=True):
            self.bench.play(pattern("en", [(0, off + self.bench.guard(off) + 1e-9)]))
            self.oracle.shut_down()
            self.switch_on(code)

    @action(where=has_pwm)
    def dim(self, draw):
        sheet, frequency, duty = (
            self.sheet,
            self.chip.default_frequency,
            draw.randrange(15, 96) / 100,
        )
        if self.bench.has(Capability.ANY_WAVEFORM):
            span = sheet.limit("pwm.frequency")
            frequency = draw.choice([frequency, span.max / 2.5, span.min or frequency])
            duty = draw.choice([duty, duty, 2 * sheet.least_duty, 0.99])
        with self.step(f"PWM of {duty * 100:g} % at {frequency:g} Hz"):
            self.run_pwm(duty, frequency)

    @action(where=has_pwm)
    def stop_dimming(self, draw):
        with self.step("PWM held high"):
            self.run_pwm(1)
