"""AAT2822 to AAT2825: the three rails, their order, and their faults."""

import pytest

from hil import (
    Capability,
    Limit,
    Measurement,
    conditions,
    drained_voltage,
    needs,
    pairwise_walk,
    random_walk,
    requirement,
    threshold,
)

from ..support.power import is_running, stop_and_settle
from ..support.transients import normalized, overshoot_limit
from .oracle import FEEDBACK_PINS, RAILS, divider, feedback_limit, regulated_limit, stopped_limit
from .scenario import PanelScenario

pytestmark = conditions()
RAIL_LOAD = 20e-3  # Amperes. The datasheet (Features) gives this for each pump.
# The datasheet's test condition for the quiescent current: the volts that stop each converter.
NOT_SWITCHING = {"FB": 0.7, "FBP": 0.7, "FBN": -0.1}

# The rest are our own choices, not figures from the datasheet.
# The lowest and the highest top resistor to try in each pump's divider, in ohms.
VGH_TOP_RANGE = (150e3, 295e3)
VGL_TOP_RANGE = (25e3, 150e3)
# The emulator goes through the supply's range in this many steps.
SUPPLY_POINTS = 12
# The search for a trip level begins this many volts outside its limits.
TRIP_SEARCH_MARGIN = 0.02
# On the emulator, a latched fault must still hold after this many seconds.
LATCH_HOLD_TIME = 60
# A load on one rail may move another by this share, because AVDD feeds both pumps.
CROSS_REGULATION = 0.02
# A rail counts as rising while it is between these shares of its final voltage.
RISE_FROM = 0.05
RISE_TO = 0.95
# A scope record of a start-up: its voltage span and its length as multiples of what is expected,
# its least number of samples in the start-up, and its longest sample step in seconds.
SCOPE_SPAN_FACTOR = 1.3
SCOPE_LENGTH_FACTOR = 1.2
SCOPE_SAMPLES = 300
SCOPE_LONGEST_STEP = 50e-6


def feedback_voltage(bench, rail):
    """Work out the voltage on a feedback pin from the rail's voltage and its divider."""
    ratio = divider(bench.datasheet, rail)
    # VGL's divider ends at REF, and the others at ground.
    far_end = Measurement(0)
    if rail == "VGL":
        far_end = bench.voltage("REF").scaled(-ratio)
    return (bench.voltage(rail) - far_end).scaled(1 / (1 + ratio))


def expect_regulated(bench, rail, when=""):
    limit = feedback_limit(bench.datasheet, rail, bench.supply)
    label = f"{FEEDBACK_PINS[rail]} from {rail} {when}".strip()
    bench.expect(feedback_voltage(bench, rail), limit, label)


def expect_rails_off(bench, when):
    for rail in RAILS:
        limit = stopped_limit(rail, bench.supply)
        bench.expect(drained_voltage(bench, rail, [limit]), limit, f"{rail} {when}")


@requirement("aat2822.reference")
@needs(Capability.VOLTAGE)
def test_the_reference(bench, chip):
    chip.power_rails(True)
    bench.expect(bench.voltage("REF"), bench.datasheet.limit("reference"))


@requirement("aat2822.fb-voltage")
@needs(Capability.VOLTAGE)
def test_avdd_is_regulated(bench, chip):
    chip.power_rails(True)
    expect_regulated(bench, "AVDD")


@requirement("aat2822.fbp-voltage")
@needs(Capability.VOLTAGE)
def test_vgh_is_regulated(bench, chip):
    chip.power_rails(True)
    expect_regulated(bench, "VGH")


@requirement("aat2822.fbn-voltage")
@needs(Capability.VOLTAGE)
def test_vgl_is_regulated(bench, chip):
    chip.power_rails(True)
    expect_regulated(bench, "VGL")


def evenly_spaced(lowest, highest, count):
    """Return `count` whole numbers from `lowest` to `highest`."""
    return [round(lowest + (highest - lowest) * step / (count - 1)) for step in range(count)]


@requirement("aat2822.avdd-range")
@needs(Capability.VOLTAGE, Capability.BOARD)
def test_the_rails_follow_their_dividers(bench):
    """VGH and VGL go as far as 30 V."""
    tops = bench.datasheet.facts["avdd_tops"]
    wanted = {
        "avdd_top": tops,
        "vgh_top": evenly_spaced(*VGH_TOP_RANGE, count=len(tops)),
        "vgl_top": evenly_spaced(*VGL_TOP_RANGE, count=len(tops)),
    }
    possible = {setting: bench.variants(setting, values) for setting, values in wanted.items()}
    # A rig may have fewer values for one resistor than for another, and then repeats them.
    board_count = max(len(values) for values in possible.values())
    for step in range(board_count):
        board = {setting: values[step % len(values)] for setting, values in possible.items()}
        with bench.fresh(**board) as chip:
            chip.power_rails(True)
            for rail in RAILS:
                expect_regulated(bench, rail, f"with divider {step + 1}")


@requirement("aat2822.supply-range")
@needs(Capability.VOLTAGE, Capability.SUPPLY)
@conditions(supply=False)
def test_the_rails_hold_as_the_supply_goes_through_its_range(bench, chip):
    span = bench.datasheet.limit("supply-range")
    points = SUPPLY_POINTS if bench.is_fast else 2
    chip.power_rails(True)
    for point in range(points + 1):
        volts = span.min + (span.max - span.min) * point / points
        bench.set_supply(bench.within_reach(volts))
        for rail in RAILS:
            expect_regulated(bench, rail, "as the supply moves")


@requirement("aat2822.fb-line")
@needs(Capability.VOLTAGE, Capability.SUPPLY)
def test_line_regulation(bench, chip):
    sheet = bench.datasheet
    chip.power_rails(True)
    nominal = bench.voltage("AVDD")
    span = sheet.limit("supply-range")
    supplies = [span.min]
    # The top of the range is too near the nominal supply for a rig's meter to see the change.
    if bench.is_fast:
        supplies.append(span.max)
    for volts in supplies:
        bench.set_supply(bench.within_reach(volts))
        change = bench.voltage("AVDD") - nominal
        supply_change = bench.supply - sheet.supply
        slope = change.scaled(1 / nominal.value / supply_change, "%")
        bench.expect(slope, sheet.limit("fb-line"), "per volt")


@requirement("aat2822.quiescent-current")
@needs(Capability.SMU, Capability.SUPPLY_CURRENT)
def test_the_quiescent_current(bench, chip):
    chip.shut_down()
    for pin, volts in NOT_SWITCHING.items():
        bench.force(pin, volts)
    chip.power_rails(True)
    bench.expect(bench.current("IIN"), bench.datasheet.limit("quiescent-current"))


@requirement("aat2822.seq.order")
def test_the_rails_start_in_order_every_time(bench, chip):
    order = bench.datasheet.facts["order"]
    for _ in range(2):
        chip.shut_down()
        chip.power_rails(True)
    timebase = bench.trace().timebase
    first_start = bench.line("en").rises[-2]
    rises = []  # For each rail, its ticks in the two starts.
    for rail in order:
        ticks = bench.line(rail).rises
        ticks = ticks[ticks > first_start]
        bench.expect_equal(len(ticks) == 2, True, f"{rail.upper()} comes up once at each start")
        rises.append(ticks)
    for later in (1, 2):
        shortest_gap = timebase.seconds(min(rises[later] - rises[later - 1]))
        gap = Measurement(shortest_gap, timebase.resolution, "s")
        label = f"{order[later].upper()} after {order[later - 1].upper()}"
        bench.expect(gap, Limit(1e-9, None, "s"), label)


def scope_the_rail(bench, chip, rail):
    """Record a rail as it starts. Return the sample step, and the `normalized` values and noise."""
    # A first start shows how long the rails take, and how far this one goes.
    stop_and_settle(bench, chip)
    chip.power_rails(True)
    trace = bench.trace()
    span = sorted([0, SCOPE_SPAN_FACTOR * bench.voltage(rail).value])
    edges = [trace[name.lower()].edges for name in RAILS]
    last_edge = max((int(ticks[-1]) for ticks in edges if len(ticks)), default=0)
    sequence_time = max(trace.timebase.seconds(last_edge - trace["en"].rises[-1]), 0)
    start_time = sequence_time + bench.datasheet.limit("soft-start").max

    stop_and_settle(bench, chip)
    drained_voltage(bench, rail)
    step = min(start_time / SCOPE_SAMPLES, SCOPE_LONGEST_STEP)
    length = SCOPE_LENGTH_FACTOR * start_time
    with bench.scope(rail, "V", step, length=length, span=span) as record:
        bench.set_line("en", 1)
        bench.wait(length)
    return record.step, *normalized(record)


@requirement("aat2822.no-overshoot")
@needs(Capability.SCOPE, Capability.VOLTAGE)
def test_no_rail_overshoots(bench, chip):
    for rail in RAILS:
        _, progress, noise = scope_the_rail(bench, chip, rail)
        overshoot = Measurement(max(progress) - 1, unit="%")
        bench.expect(overshoot, overshoot_limit(noise), f"overshoot of {rail}")


@requirement("aat2822.pump-start")
@needs(Capability.SCOPE, Capability.VOLTAGE)
def test_both_pumps_start_softly(bench, chip):
    """The datasheet gives no time, so we ask for a tenth of the converter's typical one."""
    least = bench.datasheet.requirement("soft-start").typical / 10
    for rail in ("VGH", "VGL"):
        step, progress, _ = scope_the_rail(bench, chip, rail)
        rising_samples = [share for share in progress if RISE_FROM < share < RISE_TO]
        rise_time = Measurement(step * len(rising_samples), step, "s")
        bench.expect(rise_time, Limit(least, None, "s"), f"rise time of {rail}")


@requirement("aat2822.rails-off")
@needs(Capability.VOLTAGE)
def test_a_low_enable_turns_the_rails_off(bench, chip):
    chip.power_rails(True)
    expect_regulated(bench, "VGL")
    chip.power_rails(False)
    expect_rails_off(bench, "disabled")


def hold_feedback(bench, chip, pin, volts):
    """Start the chip, and hold a feedback pin at a voltage for long enough to latch a fault."""
    chip.turn_on()
    bench.force(pin, volts)
    bench.wait(bench.datasheet.number("fault_time"))
    bench.force(pin, None)


def expect_trip_level(bench, chip, pin):
    limit = bench.datasheet.limit(f"{pin.lower()}-trip")

    def is_above_trip(volts):
        hold_feedback(bench, chip, pin, volts)
        running = is_running(bench, "AVDD")
        # FBN belongs to a negative rail, so its fault lies above the trip level and not below.
        if pin == "FBN":
            return not running
        return running

    low = limit.min - TRIP_SEARCH_MARGIN
    high = limit.max + TRIP_SEARCH_MARGIN
    trip_level = threshold(bench, pin, is_above_trip, low, high, f"{pin} trip level", limit)
    bench.expect(trip_level, limit)


@requirement("aat2822.fb-trip")
@needs(Capability.SMU, Capability.VOLTAGE)
def test_the_trip_level_of_avdd(bench, chip):
    expect_trip_level(bench, chip, "FB")


@requirement("aat2822.fbp-trip")
@needs(Capability.SMU, Capability.VOLTAGE)
def test_the_trip_level_of_vgh(bench, chip):
    expect_trip_level(bench, chip, "FBP")


@requirement("aat2822.fbn-trip")
@needs(Capability.SMU, Capability.VOLTAGE)
def test_the_trip_level_of_vgl(bench, chip):
    expect_trip_level(bench, chip, "FBN")


@requirement("aat2822.fault-latch")
@needs(Capability.SMU, Capability.VOLTAGE)
@pytest.mark.parametrize("pin", FEEDBACK_PINS.values())
def test_a_fault_holds_every_supply_off_until_the_enables_are_cycled(bench, chip, pin):
    sheet = bench.datasheet
    volts = sheet.shared_facts.fault_levels[pin]
    hold_time = LATCH_HOLD_TIME if bench.is_fast else 2 * sheet.number("fault_time")
    for when in ("on running rails", "from the start"):
        if when == "from the start":
            chip.shut_down()
            bench.force(pin, volts)
        hold_feedback(bench, chip, pin, volts)
        bench.wait(hold_time)
        expect_rails_off(bench, f"after a fault {when}")
        if sheet.sinks and bench.has(Capability.CURRENT):
            bench.expect(bench.current("WLED"), sheet.dark, f"the backlight after a fault {when}")
        chip.turn_on()
        for rail in RAILS:
            expect_regulated(bench, rail, "after cycling the enables")


@requirement("aat2822.any-history")
@needs(Capability.VOLTAGE)
@conditions(start=False)
def test_every_pair_of_things_that_can_be_done(bench):
    pairwise_walk(PanelScenario, bench)


@requirement("aat2822.any-history")
@needs(Capability.VOLTAGE)
@conditions(supply=False, temperature=False, start=False, mode=False)
def test_any_sequence_of_things_that_can_be_done(bench):
    random_walk(PanelScenario, bench)


@requirement("aat2822.any-history")
@needs(Capability.VOLTAGE, Capability.SMU)
@conditions(start=False)
def test_a_load_on_one_rail_leaves_the_others_alone(bench, chip):
    chip.power_rails(True)
    for loaded in RAILS:
        # A load draws current out of a positive rail, and pushes current into the negative one.
        amps_into_rail = RAIL_LOAD if loaded == "VGL" else -RAIL_LOAD
        bench.force_current(loaded, amps_into_rail)
        other_rails = [rail for rail in RAILS if rail != loaded]
        for rail in other_rails:
            unloaded = regulated_limit(bench.datasheet, rail, bench.supply)
            limit = unloaded.widened(CROSS_REGULATION * abs(unloaded.max))
            bench.expect(bench.voltage(rail), limit, f"{rail} with a load on {loaded}")
        bench.force(loaded, None)
