"""AAT1236: its two registers, and what they do to the five sinks."""

from itertools import product

import pytest

from hil import (
    Capability,
    Led,
    Limit,
    conditions,
    each_followed_by,
    needs,
    pairwise_walk,
    random_walk,
    requirement,
)

from ..support.cases import cases_for_condition
from ..support.limits import MOST_OUTPUT_RISE
from .scenario import Aat1236Scenario

pytestmark = [needs(Capability.CURRENT), conditions()]
SINKS = ("A1", "A2", "A3", "B1", "B2")
FULL_SCALE_STEP = 0
DIMMEST_STEP = 15  # Datasheet, Table 1.


def expect_state(bench, step_a, step_b, lit):
    """Check that each sink in `lit` is at its group's step, and that every other sink is dark."""
    sheet = bench.datasheet
    for sink, current in bench.currents().items():
        if sink in lit:
            step = step_a if sink.startswith("A") else step_b
            bench.expect(current, sheet.step_current(step), f"{sink} at step {step}")
        else:
            bench.expect(current, sheet.dark, f"{sink} off")


@requirement("aat1236.pairs")
@pytest.mark.parametrize(
    ("transfer", "a", "b", "lit"),
    [
        pytest.param("00 4B 01 1F", 11, 4, SINKS, id="example-1"),
        pytest.param("00 05 01 1D", 5, 0, ("A1", "A3", "B1", "B2"), id="example-2"),
        pytest.param("01 12 00 F2", 2, 15, ("A2", "B1"), id="reversed"),
    ],
)
def test_one_transfer_sets_both_registers(bench, chip, transfer, a, b, lit):
    """The first two transfers are the datasheet's examples. `a` and `b` are the groups' steps."""
    chip.enable()
    chip.send(bytes.fromhex(transfer))
    expect_state(bench, a, b, lit)


@requirement("aat1236.groups")
def test_each_group_has_its_own_step(bench, chip):
    chip.turn_on()
    for step in cases_for_condition(bench, range(DIMMEST_STEP + 1)):
        opposite_step = DIMMEST_STEP - step
        chip.set_brightness(a=step, b=opposite_step)
        expect_state(bench, step, opposite_step, SINKS)


@requirement("aat1236.channels")
def test_every_combination_of_switches(bench, chip):
    chip.turn_on()
    combinations = list(product((False, True), repeat=len(SINKS)))
    for switches in cases_for_condition(bench, combinations):
        lit = [sink for sink, on in zip(SINKS, switches, strict=True) if on]
        chip.set_channels(lit)
        expect_state(bench, FULL_SCALE_STEP, FULL_SCALE_STEP, lit)


@requirement("aat1236.shutdown")
@conditions(start=("powered", "after-fault"))
def test_the_sinks_are_dark_until_enabled(bench, chip):
    expect_state(bench, FULL_SCALE_STEP, FULL_SCALE_STEP, lit=())


@requirement("aat1236.power-on-state")
@conditions(supply=False, temperature=False, start=False, mode=False)
def test_the_currents_before_any_write(bench, chip):
    chip.enable()
    for sink, current in bench.currents().items():
        bench.note(current, f"{sink} at power-on")


@requirement("aat1236.stray-traffic")
@conditions(start=False)
def test_stray_traffic_changes_nothing(bench, chip):
    stray_actions = (
        "address_a_stranger",
        "write_after_a_strangers_repeated_start",
        "send_no_value",
        "break_a_frame_off",
    )
    each_followed_by(Aat1236Scenario(bench, chip), stray_actions, "set_brightness")


@requirement("aat1236.unused-channels")
@needs(Capability.LED_FAULTS, Capability.VOLTAGE)
@conditions(sink=True)
def test_a_grounded_sink_does_not_drive_the_output_up(bench, chip):
    unused = bench.condition.sink
    chip.turn_on()
    normal = bench.voltage("VOUT")
    chip.shut_down()
    bench.set_led(unused, Led.UNUSED)
    chip.turn_on()
    rise = bench.voltage("VOUT") - normal
    bench.expect(rise, Limit(None, MOST_OUTPUT_RISE, "V"), "rise of the output")
    expect_state(bench, FULL_SCALE_STEP, FULL_SCALE_STEP, lit=set(SINKS) - {unused})


@requirement("aat1236.any-history")
@conditions(start=False)
def test_every_pair_of_things_that_can_be_done(bench):
    pairwise_walk(Aat1236Scenario, bench)


@requirement("aat1236.any-history")
@conditions(supply=False, temperature=False, start=False, mode=False)
def test_any_sequence_of_things_that_can_be_done(bench):
    random_walk(Aat1236Scenario, bench)
