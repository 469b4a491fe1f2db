"""AAT1402: S²Cwire and PWM together."""

from hil import (
    Capability,
    captured_duty,
    conditions,
    needs,
    pairwise_walk,
    random_walk,
    requirement,
)

from ..support.steps import dimmed, share_of
from .scenario import Aat1402Scenario

pytestmark = [needs(Capability.CURRENT), conditions()]


@requirement("aat1402.pwm-with-steps")
def test_pwm_dims_from_every_step(bench, chip):
    sheet, frequency = bench.datasheet, chip.default_frequency
    chip.set_duty(0.4 + 0.05 * (bench.condition.index % 10))
    for code in share_of(bench, sheet.codes):
        chip.set_code(code)
        limit = dimmed(
            sheet, sheet.step_current(code), captured_duty(bench, "pwm", frequency), frequency
        )
        bench.expect(bench.current("CS"), limit, f"code {code}, dimmed")


@requirement("aat1402.any-history")
@conditions(start=False)
def test_every_pair_of_things_that_can_be_done(bench):
    pairwise_walk(Aat1402Scenario, bench)


@requirement("aat1402.any-history")
@conditions(supply=False, temperature=False, start=False, mode=False)
def test_any_sequence_of_things_that_can_be_done(bench):
    random_walk(Aat1402Scenario, bench)
