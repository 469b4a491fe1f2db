"""The scenario of a part that is controlled by one line: by S²Cwire, by PWM, or by both.

Each action does the same thing to the chip and to its `SingleWireOracle`. The AAT1402's and the
AAT3195's scenarios extend this one.
"""

from hil import Capability, Led, Scenario, action, captured_duty, pattern

from .single_wire_oracle import FULL_SCALE, SingleWireOracle

NANOSECOND = 1e-9
# The emulator simulates every PWM cycle, so a wait lasts for at most this many of them.
MOST_CYCLES_IN_A_WAIT = 500
# These pulses are outside the limits of both the AAT1402 and the AAT3195.
TOO_LONG = 200e-6
TOO_SHORT = 50e-9


def has_s2cwire(sheet):
    return sheet.interface.bus == "s2cwire"


def has_pwm(sheet):
    return "pwm.frequency" in sheet.rules


def draw_time(draw, limit):
    """Return either end of a limit, or a time between them that is drawn on a log scale."""
    between = limit.min * (limit.max / limit.min) ** draw.random()
    return round(draw.choice([limit.min, limit.max, between]), 9)


class SingleWireScenario(Scenario):
    oracle_class = SingleWireOracle

    def __init__(self, bench, chip):
        super().__init__(bench, chip)
        # Whether a burst adds to the code before it. Otherwise each burst counts from zero.
        self.counts_onward = self.sheet.choice("counting") == "onward"
        # The LEDs may pass through other codes during a burst, unless the datasheet rules it out.
        hides_steps = self.sheet.has("hidden-steps") and not self.counts_onward
        self.may_show_steps = has_s2cwire(self.sheet) and not hides_steps

    @property
    def is_chopped(self):
        return 0 < self.oracle.duty < 1

    def longest_wait(self):
        if self.is_chopped:
            return min(1, MOST_CYCLES_IN_A_WAIT / self.oracle.frequency)
        return super().longest_wait()

    def light(self, draw):
        with self.step("lighting", flashes=True):
            if self.oracle.may_be_stopped or Led.UNUSED in self.oracle.leds.values():
                self.switch_off()
                for sink in self.sinks:
                    self.set_led(sink, Led.OK)
            if has_pwm(self.sheet):
                self.run_pwm(1)
            if self.oracle.usual_output is None and self.bench.has(Capability.VOLTAGE):
                self.switch_on(FULL_SCALE)
                self.oracle.usual_output = self.bench.voltage("VOUT").value
            self.switch_on(self.draw_code(draw))

    # Commands, which go to both the chip and the oracle.

    def switch_on(self, code):
        if has_s2cwire(self.sheet):
            self.send_burst(code, self.even_pulses(code))
        else:
            self.run_pwm(1)

    def switch_off(self):
        self.chip.shut_down()
        self.oracle.shut_down()
        if not has_s2cwire(self.sheet):
            self.oracle.duty = 1

    def send_burst(self, code, pulses, rest=None):
        """Send a burst that should set `code`. `pulses` has a (low, high) pair for each edge.

        The last high lasts for `rest` seconds, which by default is long enough to latch the code.
        """
        if self.counts_onward:
            self.switch_off()
        phases = []
        for low, high in pulses:
            phases += [(0, low), (1, high)]
        phases[-1] = (1, rest or self.chip.latch_wait)
        self.bench.play(pattern("en", phases))
        self.oracle.command(code)

    def run_pwm(self, duty, frequency=0):
        self.chip.set_duty(duty, frequency or None)
        if frequency:
            duty = captured_duty(self.bench, self.chip.pwm_line, frequency)
        self.oracle.duty = duty
        self.oracle.frequency = frequency
        if not has_s2cwire(self.sheet):
            self.oracle.command(FULL_SCALE)

    # Values for the actions.

    def even_pulses(self, count):
        """Return `count` (low, high) pairs with the driver's usual timing."""
        return [(self.chip.pulse, self.chip.pulse)] * count

    def draw_code(self, draw):
        """Return any code. Half of the time it is the first or the last."""
        codes = self.sheet.codes
        if not codes:
            return FULL_SCALE
        return draw.choice([draw.choice(codes), draw.choice(codes), codes[0], codes[-1]])

    def draw_pulse(self, draw):
        """Return a legal (low, high) pair, which is often at an end of the limits."""
        if not self.bench.has(Capability.ANY_WAVEFORM):
            # A USB adapter cannot mix very short and very long pulses in one burst.
            return self.chip.pulse, self.chip.pulse
        sheet = self.sheet
        low = draw_time(draw, sheet.sure_limit("s2c.t_low"))
        high = draw_time(draw, sheet.sure_limit("s2c.t_high"))
        # A period runs from rise to rise, so each high must allow for the shortest low after it.
        least_high = round(1 / sheet.limit("s2c.rate").max - sheet.limit("s2c.t_low").min, 9)
        return low, max(high, least_high)

    def just_longer_than(self, key):
        """Return the shortest time that this bench can prove to be above a requirement's limit."""
        longest = self.sheet.limit(key).max
        return longest + self.bench.guard(longest) + NANOSECOND

    # Actions.

    @action(where=has_s2cwire)
    def set_a_code(self, draw):
        code = self.draw_code(draw)
        with self.step(f"code {code}", flashes=self.may_show_steps):
            self.switch_on(code)

    @action(where=has_s2cwire)
    def set_a_code_unevenly(self, draw):
        code = self.draw_code(draw)
        with self.step(f"code {code} in uneven pulses", flashes=True):
            self.send_burst(code, [self.draw_pulse(draw) for _ in range(code)])

    @action(where=has_s2cwire)
    def set_two_codes_at_once(self, draw):
        first = self.draw_code(draw)
        second = self.draw_code(draw)
        gap = self.just_longer_than("latch-time")
        with self.step(f"codes {first} and {second}, a latch time apart", flashes=True):
            self.send_burst(first, self.even_pulses(first), rest=gap)
            self.switch_on(second)

    @action(where=lambda sheet: sheet.has("wrap-around"))
    def count_past_the_end(self, draw):
        code = self.draw_code(draw)
        rounds = draw.choice([1, 1, 2, 8])
        edges = code + rounds * len(self.sheet.codes)
        with self.step(f"code {code} after {rounds} rounds", flashes=self.counts_onward):
            self.send_burst(code, self.even_pulses(edges))

    @action(where=has_s2cwire)
    def shut_down_in_a_burst(self, draw):
        edges = draw.choice(self.sheet.codes)
        description = f"{edges} edges that are never latched, and a shutdown"
        with self.step(description, flashes=self.may_show_steps):
            phases = [(0, self.chip.pulse), (1, self.chip.pulse)] * edges
            self.bench.play(pattern("en", [*phases, (0, self.chip.latch_wait)]))
            self.switch_off()

    @action(Capability.ANY_WAVEFORM, where=has_s2cwire)
    def garble_a_burst(self, draw):
        self.bench.allow("s2c.t_low", "s2c.t_high", "s2c.rate", "s2c.count")
        usual = self.chip.pulse
        illegal = draw.choice([(TOO_LONG, usual), (usual, TOO_LONG), (TOO_SHORT, usual)])
        with self.step("a burst with an illegal pulse", flashes=True):
            self.send_burst(3, [(usual, usual), illegal, (usual, usual)])
            self.oracle.forget_code()

    @action()
    def shut_down(self, draw):
        with self.step("a shutdown"):
            self.switch_off()

    @action()
    def restart_at_once(self, draw):
        code = self.draw_code(draw)
        with self.step("the shortest shutdown, and a start", flashes=True):
            self.bench.play(pattern("en", [(0, self.just_longer_than("off-time"))]))
            self.oracle.shut_down()
            self.switch_on(code)

    @action(where=has_pwm)
    def dim(self, draw):
        frequency = self.chip.default_frequency
        duty = draw.randrange(15, 96) / 100
        if self.bench.has(Capability.ANY_WAVEFORM):
            span = self.sheet.limit("pwm.frequency")
            frequency = draw.choice([frequency, span.max / 2.5, span.min or frequency])
            duty = draw.choice([duty, duty, 2 * self.sheet.least_duty, 0.99])
        with self.step(f"PWM of {duty * 100:g} % at {frequency:g} Hz"):
            self.run_pwm(duty, frequency)

    @action(where=has_pwm)
    def stop_dimming(self, draw):
        with self.step("PWM held high"):
            self.run_pwm(1)
