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
RAIL_LOAD = 20e-3  # What Features gives for each pump.


def feedback_voltage(bench, rail):
    """Work out the voltage on a feedback pin from the rail's voltage and its divider."""
    ratio = divider(bench.datasheet, rail)
    # VGL's divider ends at REF, and the others at ground.
    far_end = bench.voltage("REF").scaled(-ratio) if rail == "VGL" else Measurement(0)
    return (bench.voltage(rail) - far_end).scaled(1 / (1 + ratio))


def expect_regulated(bench, rail, when=""):
    limit = feedback_limit(bench.datasheet, rail, bench.supply)
    bench.expect(
        feedback_voltage(bench, rail), limit, f"{FEEDBACK_PINS[rail]} from {rail} {when}".strip()
    )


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


@requirement("aat2822.avdd-range")
@needs(Capability.VOLTAGE, Capability.BOARD)
def test_the_rails_follow_their_dividers(bench):
    """VGH and VGL go as far as 30 V."""
    tops = bench.datasheet.facts["avdd_tops"]
    shares = [step / (len(tops) - 1) for step in range(len(tops))]
    wanted = {
        "avdd_top": tops,
        "vgh_top": [round(150e3 + 145e3 * share) for share in shares],
        "vgl_top": [round(25e3 + 125e3 * share) for share in shares],
    }
    possible = {setting: bench.variants(setting, values) for setting, values in wanted.items()}
    for step in range(max(len(values) for values in possible.values())):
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
    points = 12 if bench.is_fast else 2
    chip.power_rails(True)
    for point in range(points + 1):
        bench.set_supply(bench.within_reach(span.min + (span.max - span.min) * point / points))
        for rail in RAILS:
            expect_regulated(bench, rail, "as the supply moves")


@requirement("aat2822.fb-line")
@needs(Capability.VOLTAGE, Capability.SUPPLY)
def test_line_regulation(bench, chip):
    sheet = bench.datasheet
    chip.power_rails(True)
    nominal = bench.voltage("AVDD")
    span = sheet.limit("supply-range")
    # The top of the range is too near the nominal supply for a rig's meter to see the change.
    supplies = (span.min, span.max) if bench.is_fast else (span.min,)
    for volts in supplies:
        bench.set_supply(bench.within_reach(volts))
        change = bench.voltage("AVDD") - nominal
        slope = change.scaled(1 / nominal.value / (bench.supply - sheet.supply), "%")
        bench.expect(slope, sheet.limit("fb-line"), "per volt")


@requirement("aat2822.quiescent-current")
@needs(Capability.SMU, Capability.SUPPLY_CURRENT)
def test_the_quiescent_current(bench, chip):
    chip.shut_down()
    for pin, volts in (("FB", 0.7), ("FBP", 0.7), ("FBN", -0.1)):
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
    since = bench.line("en").rises[-2]
    rises = [ticks[ticks > since] for ticks in (bench.line(rail).rises for rail in order)]
    for rail, ticks in zip(order, rises, strict=True):
        bench.expect_equal(len(ticks) == 2, True, f"{rail.upper()} comes up once at each start")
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
    span = sorted([0, 1.3 * bench.voltage(rail).value])
    edges = [trace[name.lower()].edges for name in RAILS]
    last_edge = max((int(ticks[-1]) for ticks in edges if len(ticks)), default=0)
    sequence_time = max(trace.timebase.seconds(last_edge - trace["en"].rises[-1]), 0)
    start_time = sequence_time + bench.datasheet.limit("soft-start").max

    stop_and_settle(bench, chip)
    drained_voltage(bench, rail)
    step = min(start_time / 300, 50e-6)
    with bench.scope(rail, "V", step, length=1.2 * start_time, span=span) as record:
        bench.set_line("en", 1)
        bench.wait(1.2 * start_time)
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
    for rail in RAILS[1:]:
        step, progress, _ = scope_the_rail(bench, chip, rail)
        rising = Measurement(step * sum(0.05 < share < 0.95 for share in progress), step, "s")
        bench.expect(rising, Limit(least, None, "s"), f"rise time of {rail}")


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
        return not running if pin == "FBN" else running

    low = limit.min - 0.02
    high = limit.max + 0.02
    bench.expect(threshold(bench, pin, is_above_trip, low, high, f"{pin} trip level", limit), limit)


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
    for when in ("on running rails", "from the start"):
        if when == "from the start":
            chip.shut_down()
            bench.force(pin, volts)
        hold_feedback(bench, chip, pin, volts)
        bench.wait(60 if bench.is_fast else 2 * sheet.number("fault_time"))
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
        bench.force_current(loaded, RAIL_LOAD if loaded == "VGL" else -RAIL_LOAD)
        for rail in (other for other in RAILS if other != loaded):
            limit = regulated_limit(bench.datasheet, rail, bench.supply)
            # AVDD feeds the pumps, and may move by its load regulation.
            bench.expect(
                bench.voltage(rail),
                limit.widened(0.02 * abs(limit.max)),
                f"{rail} with a load on {loaded}",
            )
        bench.force(loaded, None)
