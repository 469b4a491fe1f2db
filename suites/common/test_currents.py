"""Sink currents, on every part that has the requirement."""

from itertools import chain, pairwise

from hil import (
    Capability,
    ChipFailure,
    Led,
    Limit,
    Measurement,
    conditions,
    expect_sinks,
    needs,
    requirement,
)

from ..support.cases import is_first_condition
from ..support.currents import lit_limit

pytestmark = conditions()
# These are our own choices, not figures from a datasheet.
# Each step must rise by at least this share of its nominal rise.
LEAST_RISE = 0.05
# The emulator goes through the supply's range in this many steps.
SUPPLY_POINTS = 24
# Of a table with more codes than this, only the carries from bit to bit are tried.
MOST_CODES = 256
# A table of up to this many codes is tried whole under every condition.
SHORT_TABLE_ON_EMULATOR = 32
SHORT_TABLE_ON_RIG = 4
# The over-voltage divider must let the output rise this many volts above the strings.
OVP_HEADROOM = 1

BUS_LINES = {"i2c": ("scl", "sda"), "spi": ("clk", "mosi", "cs")}


@requirement("*.full-scale")
@needs(Capability.CURRENT)
def test_every_sink_is_accurate_at_full_scale(bench, chip):
    chip.turn_on()
    expect_sinks(bench, bench.datasheet.full_scale_limit().scaled(chip.on_duty))


@requirement("*.matching")
@needs(Capability.CURRENT)
def test_the_sinks_match(bench, chip):
    chip.turn_on()
    currents = sorted(bench.currents().values(), key=lambda current: current.value)
    mean = Measurement(
        sum(current.value for current in currents) / len(currents),
        max(current.uncertainty for current in currents),
    )
    if mean.value <= bench.datasheet.dark.high:
        raise ChipFailure("the sinks are dark, so they cannot be compared")
    limit = bench.datasheet.limit("matching")
    # A datasheet limits either the whole spread, or each sink's distance from the mean.
    if limit.min is None:
        spread = (currents[-1] - currents[0]).scaled(1 / mean.value, "%")
        bench.expect(spread, limit, "highest less lowest")
    else:
        for current in currents:
            deviation = (current - mean).scaled(1 / mean.value, "%")
            bench.expect(deviation, limit, f"{current.name} from the mean")


def codes_to_try(bench):
    """Return runs of neighbouring codes, each from dim to bright.

    The conditions after the first divide a long table among them, in runs that overlap by one.
    """
    sheet = bench.datasheet
    codes = sorted(sheet.codes, key=sheet.fraction)
    if len(codes) > MOST_CODES:
        # Try each carry into the next bit (0-1, 1-2, 3-4, 7-8, ...), and the brightest two.
        carries = [1 << bit for bit in range(len(codes).bit_length() - 1)]
        return [codes[carry - 1 : carry + 1] for carry in carries] + [codes[-2:]]
    short_table = SHORT_TABLE_ON_EMULATOR if bench.is_fast else SHORT_TABLE_ON_RIG
    if is_first_condition(bench) or len(codes) <= short_table:
        return [codes]
    # The runs are [0, 1, 2], [2, 3, 4], and so on. They are dealt out to the conditions in turn.
    all_runs = [codes[first : first + 3] for first in range(0, len(codes) - 1, 2)]
    runs = all_runs[bench.condition.index - 1 :: bench.condition.count - 1]
    if bench.is_fast:
        return runs
    return runs[:2]


@requirement("*.step-table")
@needs(Capability.CURRENT)
def test_each_step_gives_its_current(bench, chip):
    sheet = bench.datasheet
    measured = {}
    failures = []
    chip.turn_on()
    runs = codes_to_try(bench)
    for code in chain.from_iterable(runs):
        chip.set_code(code)
        limit = sheet.step_current(code).scaled(chip.on_duty)
        try:
            measured[code] = expect_sinks(bench, limit, f"code {code}", code)
        except ChipFailure as failure:
            failures.append(failure)  # The other steps are still measured, for the report's plot.
    if failures:
        raise failures[0]

    neighbours = chain.from_iterable(pairwise(run) for run in runs)
    for dimmer, brighter in neighbours:
        step = (sheet.fraction(brighter) - sheet.fraction(dimmer)) * sheet.full_scale
        for before, after in zip(measured[dimmer], measured[brighter], strict=True):
            label = f"{after.name}, rise from one step to the next"
            bench.expect(after - before, Limit(LEAST_RISE * step, None, "A"), label)


@requirement("*.low-step")
@needs(Capability.CURRENT)
def test_the_step_with_limits_of_its_own(bench, chip):
    code = bench.datasheet.requirement("low-step").code
    chip.turn_on()
    chip.set_code(code)
    expect_sinks(bench, bench.datasheet.step_current(code).scaled(chip.on_duty))


@requirement("*.current-setting")
@needs(Capability.CURRENT, Capability.BOARD)
def test_full_scale_follows_the_resistor(bench):
    sheet = bench.datasheet
    for resistor in bench.variants(sheet.resistor, sheet.shared_facts.resistor_table):
        board = {sheet.resistor: resistor}
        with bench.fresh(**board) as chip:
            chip.turn_on()
            expect_sinks(bench, lit_limit(bench, chip), f"with {resistor}")


@requirement("*.led-voltage")
@needs(Capability.CURRENT, Capability.BOARD)
def test_the_current_does_not_depend_on_the_leds(bench):
    sheet = bench.datasheet
    span = sheet.limit("led-voltage")
    for volts in bench.variants("string", [span.min, span.max]):
        board = {"string": volts}
        if sheet.has("ovp-threshold"):
            ratio = (volts + OVP_HEADROOM) / sheet.limit("ovp-threshold").min
            if ratio > sheet.ovp_ratio:
                top_ohms = (ratio - 1) * sheet.number("ovp_bottom")
                board["ovp_top"] = float(f"{top_ohms:.3g}")  # Three digits, as on a real resistor.
        with bench.fresh(**board) as chip:
            chip.turn_on()
            expect_sinks(bench, lit_limit(bench, chip), f"with strings of {volts:g} V")


@requirement("*.unused-channels", where=lambda sheet: not sheet.has("fault-registers"))
@needs(Capability.CURRENT, Capability.LED_FAULTS)
def test_a_sink_works_with_all_the_others_tied_off(bench, chip):
    """A part that flags faults wants such sinks switched off too, and has a test of its own."""
    sinks = list(bench.datasheet.sinks)
    alone = sinks.pop(bench.condition.index % len(sinks))
    chip.shut_down()
    for sink in sinks:
        bench.set_led(sink, Led.UNUSED)
    chip.turn_on()
    bench.expect(bench.current(alone), lit_limit(bench, chip), f"{alone} as the only sink")


@requirement("*.supply-range", where=lambda sheet: sheet.sinks)
@needs(Capability.CURRENT, Capability.SUPPLY)
@conditions(supply=False)
def test_the_current_holds_as_the_supply_goes_through_its_range(bench, chip):
    """Down and then up, as a converter may change its mode at two different supplies."""
    span = bench.datasheet.limit("supply-range")
    points = SUPPLY_POINTS if bench.is_fast else 2
    rising = [span.min + (span.max - span.min) * point / points for point in range(points + 1)]
    chip.turn_on()
    for volts in (*reversed(rising), *rising[1:]):
        bench.set_supply(bench.within_reach(round(volts, 3)))
        expect_sinks(bench, lit_limit(bench, chip), "as the supply moves")


@requirement("*.shutdown", where=lambda sheet: sheet.sinks)
@needs(Capability.CURRENT)
def test_shutdown_turns_every_sink_off(bench, chip):
    chip.turn_on()
    clearly_lit = Limit(bench.datasheet.full_scale / 3, None, "A")
    expect_sinks(bench, clearly_lit, "before")
    chip.shut_down()
    expect_sinks(bench, bench.datasheet.dark, "shut down")
    leakage = bench.datasheet.limit("shutdown")
    if not leakage.is_bounded:
        return
    for sink, measured in bench.currents().items():
        if measured.uncertainty > leakage.high / 2:
            bench.fall_short("the meter's error hides the last of a sink's leakage")
            bench.expect(measured, leakage.widened(2 * measured.uncertainty), f"leakage of {sink}")
        else:
            bench.expect(measured, leakage, f"leakage of {sink}")


@requirement("*.shutdown-current")
@needs(Capability.SUPPLY_CURRENT)
def test_the_supply_current_in_shutdown(bench, chip):
    limit = bench.datasheet.limit("shutdown-current")
    if bench.condition.start == "powered":
        bench.expect(bench.current("IIN"), limit, "IIN before the first start")
    chip.turn_on()
    bench.settle()
    chip.shut_down()
    bench.expect(bench.current("IIN"), limit)
    if not bench.has(Capability.ANY_WAVEFORM):
        return
    for line in BUS_LINES.get(bench.datasheet.interface.bus, ()):
        bench.allow(*bench.datasheet.rules)  # As on a board whose bus has no power.
        bench.set_line(line, 1 - bench.level(line))
        current = bench.current("IIN")
        level = "high" if bench.level(line) else "low"
        bench.expect(current, limit, f"IIN with {line} {level}")
