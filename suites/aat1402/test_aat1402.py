"""AAT1402: S²Cwire and PWM together. The tests of each alone are in suites/common."""

from hil import (
    Capability,
    captured_duty,
    conditions,
    needs,
    pairwise_walk,
    random_walk,
    requirement,
)

from ..support.cases import cases_for_condition
from ..support.limits import dimmed_limit
from .scenario import Aat1402Scenario

pytestmark = [needs(Capability.CURRENT), conditions()]


@requirement("aat1402.pwm-with-steps")
def test_pwm_dims_from_every_step(bench, chip):
    sheet = bench.datasheet
    frequency = chip.default_frequency
    # Each condition gets a duty of its own, from 40 % to 85 %.
    chip.set_duty(0.4 + 0.05 * (bench.condition.index % 10))
    for code in cases_for_condition(bench, sheet.codes):
        chip.set_code(code)
        duty = captured_duty(bench, "pwm", frequency)
        limit = dimmed_limit(sheet, sheet.step_current(code), duty, frequency)
        bench.expect(bench.current("CS"), limit, f"code {code}, dimmed")


@requirement("aat1402.any-history")
@conditions(start=False)
def test_every_pair_of_things_that_can_be_done(bench):
    pairwise_walk(Aat1402Scenario, bench)


@requirement("aat1402.any-history")
@conditions(supply=False, temperature=False, start=False, mode=False)
def test_any_sequence_of_things_that_can_be_done(bench):
    random_walk(Aat1402Scenario, bench)
