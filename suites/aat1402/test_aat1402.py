"""AAT1402: S²Cwire and PWM together."""

from hypothesis import strategies as st
from hypothesis.stateful import initialize, invariant, rule

from hil import Capability, ChipMachine, captured_duty, needs, requirement

pytestmark = needs(Capability.CURRENT)


def expect_product(bench, chip, code):
    duty = captured_duty(bench, "pwm", chip.default_frequency)
    bench.expect(bench.current("CS"), bench.datasheet.step_current(code).scaled(duty), f"code {code}, dimmed")


@requirement("aat1402.pwm-with-steps")
def test_pwm_dims_from_every_step(bench, chip):
    chip.set_duty(0.4)
    for code in bench.datasheet.codes:
        chip.set_code(code)
        expect_product(bench, chip, code)


class Commands(ChipMachine):
    @initialize()
    def start(self):
        self.chip.turn_on()
        self.code = 1

    @rule(code=st.integers(1, 32))
    def set_code(self, code):
        self.chip.set_code(code)
        self.code = code

    @rule(twentieths=st.integers(1, 20))
    def set_duty(self, twentieths):
        self.chip.set_duty(twentieths / 20)

    @invariant()
    def the_current_is_step_times_duty(self):
        expect_product(self.bench, self.chip, self.code)


@requirement("aat1402.pwm-with-steps")
def test_any_sequence_of_steps_and_duties(bench):
    Commands.run(bench)
