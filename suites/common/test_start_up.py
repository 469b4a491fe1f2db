"""Starting: soft start, overshoot, a tied enable, brown-outs and undervoltage lockout.

`conditions(start=False)` means that a test does not vary how the chip was started.
"""

from hil import (
    Capability,
    ChipFailure,
    Limit,
    Measurement,
    conditions,
    drained_voltage,
    expect_sinks,
    needs,
    requirement,
    threshold,
)

from ..support.cases import cases_for_condition
from ..support.currents import lit_limit
from ..support.limits import is_guaranteed, unboosted_limit
from ..support.power import is_running, power_cycle, stop_and_settle, try_to_start, witnesses
from ..support.transients import (
    PEAK_FACTOR,
    expect_no_sink_overshoot,
    expect_soft_start,
    record_start_up,
)

pytestmark = conditions()
# These are our own choices, not figures from a datasheet.
# A converter that runs lifts its output by at least this many volts.
LEAST_BOOST = 0.5
# A supply that rises slowly does so in this many steps.
SLOW_RAMP_STEPS = 12
# A brown-out takes the supply down to this share of the lowest lockout threshold.
BROWN_OUT_SHARE = 0.85
# The search for a lockout threshold runs between these multiples of its highest limit.
LOCKOUT_SEARCH_FROM = 0.3
LOCKOUT_SEARCH_TO = 1.02


@requirement("*.soft-start")
@needs(Capability.SCOPE)
def test_the_output_starts_softly(bench, chip):
    def raise_enable():
        bench.set_line(chip.enable_lines[0], 1)

    # The enable alone is tried first. A converter with registers may also need a sink switched on.
    ways_to_start = [chip.turn_on]
    if chip.enable_lines:
        ways_to_start.insert(0, raise_enable)
    output = bench.datasheet.output
    for start in ways_to_start:
        stop_and_settle(bench, chip)
        is_one_edge = start is raise_enable
        record = record_start_up(bench, output, "V", "soft-start", start, is_one_edge)
        has_risen = record.values[-1] > record.values[0] + LEAST_BOOST + 2 * record.noise
        if has_risen:
            break
    expect_soft_start(bench, record, "en", "soft-start")


@requirement("*.no-overshoot", where=lambda sheet: sheet.sinks)
@needs(Capability.SCOPE, Capability.CURRENT)
def test_no_sink_overshoots_as_it_starts(bench, chip):
    sheet = bench.datasheet
    sinks = cases_for_condition(bench, list(sheet.sinks)) or sheet.sinks
    stop_and_settle(bench, chip)
    with bench.peaks(*sinks) as peaks:
        chip.turn_on()
    with bench.only_warning(unless=is_guaranteed(sheet, "no-overshoot")):
        expect_no_sink_overshoot(bench, peaks, bench.currents(), chip.on_duty)


def guarantees_no_output_overshoot(sheet):
    return sheet.codes and sheet.output and is_guaranteed(sheet, "no-overshoot")


@requirement("*.no-overshoot", where=guarantees_no_output_overshoot)
@needs(Capability.SCOPE, Capability.VOLTAGE)
@conditions(start=False, mode=False)
def test_the_output_does_not_overshoot_into_a_light_load(bench, chip):
    """A part with registers only warns: it runs with no sink on at first, which is unspecified."""
    sheet = bench.datasheet
    chip.turn_on()
    full = bench.voltage(sheet.output).value
    steps = sorted(sheet.codes, key=sheet.fraction)
    light_loads = [steps[1], steps[len(steps) // 2]]
    for code in cases_for_condition(bench, light_loads):
        chip.shut_down()
        drained_voltage(bench, sheet.output, [])
        with bench.peaks(sheet.output) as seen:
            if sheet.uses_registers:
                chip.enable()
            chip.set_code(code)
        peaks = seen[sheet.output]
        most = Limit(None, (PEAK_FACTOR + peaks.accuracy) * full + peaks.noise, "V")
        highest = Measurement(peaks.highest, unit="V")
        with bench.only_warning(unless=not sheet.uses_registers):
            bench.expect(highest, most, f"the output's peak in a start at code {code}")


@requirement("*.output-off")
@needs(Capability.VOLTAGE)
def test_the_output_falls_in_shutdown(bench, chip):
    """A diode passes the input on, unless the part has a switch in its input."""
    sheet = bench.datasheet
    chip.turn_on()
    boosted = Limit(bench.supply + LEAST_BOOST, None, "V")
    bench.expect(bench.voltage(sheet.output), boosted, "the output, lit")
    chip.shut_down()
    if sheet.has("disconnect-resistance"):
        off = Limit(None, bench.supply / 2, "V")
    else:
        off = unboosted_limit(bench.supply)
    bench.expect(drained_voltage(bench, sheet.output, [off]), off, "the output in shutdown")


@requirement("*.tied-enable")
@needs(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
@conditions(start=("powered", "lit", "after-fault"))
def test_the_chip_starts_with_its_enable_tied_to_the_supply(bench, chip):
    """The supply rises first in one step, and then slowly."""
    sheet = bench.datasheet
    bench.allow("dev.nack", "seq.enables")
    for steps in (1, SLOW_RAMP_STEPS):
        power_cycle(bench, chip, tied=True, steps=steps)
        with bench.only_warning(unless=is_guaranteed(sheet, "tied-enable")):
            expect_a_start(bench, chip, "with its enable high as the supply rises")


@requirement("*.tied-enable", where=lambda sheet: sheet.has("uvlo-falling"))
@needs(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
@conditions(start=False, mode=False)
def test_the_chip_starts_again_after_a_brown_out(bench, chip):
    """The supply sags into lockout, but not to 0 V. Rails that sag too may count as a fault."""
    sheet = bench.datasheet
    supply = bench.supply
    bench.allow("dev.nack", "seq.dropout")
    chip.turn_on()
    bench.set_supply(BROWN_OUT_SHARE * sheet.limit("uvlo-falling").low)
    bench.settle()
    bench.set_supply(supply)
    must_restart = is_guaranteed(sheet, "tied-enable") and not sheet.shared_facts.fault_levels
    with bench.only_warning(unless=must_restart):
        expect_a_start(bench, chip, "after a brown-out")


def expect_a_start(bench, chip, when):
    """Check that the chip runs, with no new edge on its enable. `when` ends the failure message."""
    sheet = bench.datasheet
    if sheet.uses_registers:
        chip.turn_on()  # It needs its host, but EN does not move.
    bench.wait(sheet.wait_setting("rail_time", 0))
    for witness in witnesses(bench):
        if not is_running(bench, witness):
            raise ChipFailure(f"{witness} does not start {when}")
    if sheet.sinks:
        expect_sinks(bench, lit_limit(bench, chip))


def lockout_range(sheet):
    """Return the lowest and the highest supply to try in a search for the lockout threshold."""
    top = sheet.limit("uvlo-rising").max
    return LOCKOUT_SEARCH_FROM * top, LOCKOUT_SEARCH_TO * top


def rising_lockout(bench, chip, witness, limit=None):
    """Search for the supply voltage above which the chip can be started."""

    def starts_at(volts):
        stop_and_settle(bench, chip)
        bench.set_supply(0)
        bench.set_supply(volts)
        return try_to_start(bench, chip, witness)

    low, high = lockout_range(bench.datasheet)
    name = f"lockout of {witness}, rising"
    return threshold(bench, "supply", starts_at, low, high, name, limit)


def falling_lockout(bench, chip, witness, limit=None):
    """Search for the supply voltage below which a running chip stops."""
    running = False

    def keeps_running_at(volts):
        nonlocal running
        if not running:
            stop_and_settle(bench, chip)
            bench.set_supply(bench.datasheet.supply)
            if not try_to_start(bench, chip, witness):
                raise ChipFailure(f"{witness} does not start again on its nominal supply")
        bench.set_supply(volts)
        running = is_running(bench, witness)
        return running

    low, high = lockout_range(bench.datasheet)
    name = f"lockout of {witness}, falling"
    return threshold(bench, "supply", keeps_running_at, low, high, name, limit)


@requirement("*.uvlo-rising")
@needs(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
@conditions(mode=False)
def test_the_chip_starts_once_its_supply_is_high_enough(bench, chip):
    limit = bench.datasheet.limit("uvlo-rising")
    for witness in witnesses(bench):
        bench.expect(rising_lockout(bench, chip, witness, limit), limit)


@requirement("*.uvlo-falling")
@needs(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
@conditions(mode=False)
def test_the_chip_stops_before_its_supply_is_too_low(bench, chip):
    limit = bench.datasheet.limit("uvlo-falling")
    for witness in witnesses(bench):
        bench.expect(falling_lockout(bench, chip, witness, limit), limit)


@requirement("*.uvlo-hysteresis")
@needs(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
@conditions(mode=False, start=("powered", "after-fault"))
def test_the_lockout_has_hysteresis(bench, chip):
    limit = bench.datasheet.limit("uvlo-hysteresis")
    for witness in witnesses(bench):
        rising = rising_lockout(bench, chip, witness)
        falling = falling_lockout(bench, chip, witness)
        bench.expect(rising - falling, limit, f"hysteresis of {witness}")
