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

from ..support.limits import UNBOOSTED_MARGIN
from ..support.power import swing_the_supply
from .scenario import HEADROOM_FOR_1X, Aat3195Scenario

pytestmark = conditions()
SINKS = ("D1", "D2", "D3", "D4")
# Our assumption: a supply this many volts below the LEDs' forward voltage forces 2x mode.
SHORTFALL_FOR_2X = 0.1


def is_in_2x_mode(bench, supply):
    return bench.voltage("VOUT").value > supply + UNBOOSTED_MARGIN


def sink_voltage_on_leaving(bench, chip, mode):
    """Measure the voltage left for the sinks as the pump leaves a mode, which is "1x" or "2x".

    That is the supply at which the mode changes, less the LEDs' forward voltage.
    """
    chip.turn_on()
    await_pump_mode(bench)
    forward = bench.voltage("VOUT") - bench.voltage("D1")
    highest_supply = bench.datasheet.limit("supply-range").max
    supply_for = {
        "1x": min(forward.value + HEADROOM_FOR_1X, highest_supply),
        "2x": forward.value - SHORTFALL_FOR_2X,
    }

    def is_in_1x_at(supply):
        # The change has hysteresis, so each try starts from the mode that is to be left.
        bench.set_supply(supply_for[mode])
        bench.settle()
        bench.set_supply(supply)
        return not is_in_2x_mode(bench, supply)

    name = f"supply on leaving {mode}"
    supply = threshold(bench, "supply", is_in_1x_at, supply_for["2x"], supply_for["1x"], name)
    return supply - forward


@requirement("aat3195.mode-threshold")
@needs(Capability.SUPPLY, Capability.VOLTAGE)
def test_the_pump_starts_as_the_sinks_near_dropout(bench, chip):
    sink_voltage = sink_voltage_on_leaving(bench, chip, "1x")
    bench.expect(sink_voltage, bench.datasheet.limit("mode-threshold"), "sink voltage")


@requirement("aat3195.mode-hysteresis")
@needs(Capability.SUPPLY, Capability.VOLTAGE)
def test_the_pump_stops_only_with_room_to_spare(bench, chip):
    rising = sink_voltage_on_leaving(bench, chip, "2x")
    falling = sink_voltage_on_leaving(bench, chip, "1x")
    bench.expect(rising - falling, bench.datasheet.limit("mode-hysteresis"), "hysteresis")


@requirement("aat3195.unused-channels")
@needs(Capability.LED_FAULTS, Capability.VOLTAGE)
@pytest.mark.parametrize(("state", "doubles"), [(Led.UNUSED, False), (Led.OPEN, True)])
def test_only_an_open_sink_forces_2x_mode(bench, chip, state, doubles):
    full_scale = bench.datasheet.full_scale_limit()
    for sink in SINKS:
        chip.shut_down()
        bench.set_led(sink, state)
        chip.turn_on()
        await_pump_mode(bench)
        in_2x_mode = is_in_2x_mode(bench, bench.supply)
        bench.expect_equal(in_2x_mode, doubles, f"2x mode with {sink} {state}")
        if bench.has(Capability.CURRENT):
            for other in set(SINKS) - {sink}:
                bench.expect(bench.current(other), full_scale, f"the others, with one sink {state}")
        bench.set_led(sink, Led.OK)


def expect_supply_current(bench, chip, state, key):
    """Start the chip with every LED in this state, and check IIN against the requirement `key`."""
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
    limit = bench.datasheet.limit("operating-current")
    chip.turn_on()
    for when in ("", " after 2x mode"):
        await_pump_mode(bench)
        chip_current = bench.current("IIN")
        for sink in SINKS:
            chip_current -= bench.current(sink)
        bench.expect(chip_current, limit, f"supply less the LEDs{when}")
        swing_the_supply(bench)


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
