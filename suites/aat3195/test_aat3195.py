"""AAT3195: the charge pump's 1x and 2x modes, and its own supply current."""

import pytest

from hil import (
    Capability,
    Led,
    await_pump_mode,
    conditions,
    needs,
    pairwise_walk,
    random_walk,
    requirement,
    threshold,
)

from ..support.steps import shake_the_supply
from .scenario import Aat3195Scenario

pytestmark = conditions()
SINKS = ("D1", "D2", "D3", "D4")


def doubling(bench, supply):
    return bench.voltage("VOUT").value > supply + 0.1


def change_of_mode(bench, chip, coming_from):
    """The supply at which the mode changes, less the LEDs' voltage: what the sinks then have in 1x mode."""
    chip.turn_on()
    await_pump_mode(bench)
    forward = bench.voltage("VOUT") - bench.voltage("D1")
    ends = {
        "1x": min(forward.value + 1.5, bench.datasheet.limit("supply-range").max),
        "2x": forward.value - 0.1,
    }

    def in_1x_at(supply):
        bench.set_supply(ends[coming_from])
        bench.settle()
        bench.set_supply(supply)
        return not doubling(bench, supply)

    return (
        threshold(
            bench, "supply", in_1x_at, ends["2x"], ends["1x"], f"supply on leaving {coming_from}"
        )
        - forward
    )


@requirement("aat3195.mode-threshold")
@needs(Capability.SUPPLY, Capability.VOLTAGE)
def test_the_pump_starts_as_the_sinks_near_dropout(bench, chip):
    bench.expect(
        change_of_mode(bench, chip, "1x"), bench.datasheet.limit("mode-threshold"), "sink voltage"
    )


@requirement("aat3195.mode-hysteresis")
@needs(Capability.SUPPLY, Capability.VOLTAGE)
def test_the_pump_stops_only_with_room_to_spare(bench, chip):
    hysteresis = change_of_mode(bench, chip, "2x") - change_of_mode(bench, chip, "1x")
    bench.expect(hysteresis, bench.datasheet.limit("mode-hysteresis"), "hysteresis")


@requirement("aat3195.unused-channels")
@needs(Capability.LED_FAULTS, Capability.VOLTAGE)
@pytest.mark.parametrize(("state", "doubles"), [(Led.UNUSED, False), (Led.OPEN, True)])
def test_only_an_open_sink_forces_2x_mode(bench, chip, state, doubles):
    for sink in SINKS:
        chip.shut_down()
        bench.set_led(sink, state)
        chip.turn_on()
        await_pump_mode(bench)
        bench.expect_equal(doubling(bench, bench.supply), doubles, f"2x mode with {sink} {state}")
        for other in set(SINKS) - {sink} if bench.has(Capability.CURRENT) else ():
            bench.expect(
                bench.current(other),
                bench.datasheet.full_scale_limit(),
                f"the others, with one sink {state}",
            )
        bench.set_led(sink, Led.OK)


def expect_supply_current(bench, chip, state, key):
    chip.shut_down()
    for sink in SINKS:
        bench.set_led(sink, state)
    chip.turn_on()
    await_pump_mode(bench)
    bench.expect(bench.current("IIN"), bench.datasheet.limit(key))


@requirement("aat3195.idle-current")
@needs(Capability.LED_FAULTS, Capability.SUPPLY_CURRENT)
def test_the_supply_current_with_the_sinks_tied_off(bench, chip):
    expect_supply_current(bench, chip, Led.UNUSED, "idle-current")


@requirement("aat3195.open-current")
@needs(Capability.LED_FAULTS, Capability.SUPPLY_CURRENT)
def test_the_supply_current_with_the_sinks_open(bench, chip):
    expect_supply_current(bench, chip, Led.OPEN, "open-current")


@requirement("aat3195.operating-current")
@needs(Capability.CURRENT, Capability.SUPPLY_CURRENT)
def test_the_supply_current_at_full_scale(bench, chip):
    chip.turn_on()
    for when in ("", " after 2x mode"):
        await_pump_mode(bench)
        own = bench.current("IIN")
        for sink in SINKS:
            own -= bench.current(sink)
        bench.expect(own, bench.datasheet.limit("operating-current"), f"supply less the LEDs{when}")
        shake_the_supply(bench)


@requirement("aat3195.any-history")
@needs(Capability.CURRENT)
@conditions(start=False)
def test_every_pair_of_things_that_can_be_done(bench):
    pairwise_walk(Aat3195Scenario, bench)


@requirement("aat3195.any-history")
@needs(Capability.CURRENT)
@conditions(supply=False, temperature=False, start=False, mode=False)
def test_any_sequence_of_things_that_can_be_done(bench):
    random_walk(Aat3195Scenario, bench)
