"""AAT2400 and AAT2401: open and shorted strings."""

from contextlib import contextmanager

import pytest

from hil import Capability, ChipFailure, Led, Limit, Measurement, conditions, needs, requirement

from ..support.cases import STARTS_WITHOUT_FAULT, is_first_condition
from ..support.currents import lit_limit
from ..support.limits import MOST_OUTPUT_RISE
from ..support.power import pause_frames
from .pulses import active_share

pytestmark = conditions(start=STARTS_WITHOUT_FAULT)
FAULTS = {"open": Led.OPEN, "short": Led.SHORT}
# For each mask, the faults that reach the FAULT pin (datasheet, Tables 17 to 20).
REPORTED = {"both": ("open", "short"), "short only": ("short",), "open only": ("open",), "none": ()}

# These are our own choices, not figures from the datasheet.
# The on times, as multiples of `open-on-time`, at which an open must be flagged and should not be.
FLAGGED_ON_TIME = 1.2
UNFLAGGED_ON_TIME = 0.98
# FAULT is read this many seconds before a pulse ends, because a flag may clear with the pulse.
PULSE_END_MARGIN = 10e-6
# A capture of this many frames contains a whole pulse, wherever it begins.
WATCHED_FRAMES = 2.8


def pin_active(bench, chip):
    """Return whether FAULT is active for most of a frame.

    A briefly active pin does not count, as a short's flag is invalid in a sink's first millisecond.
    """
    bench.wait(2 * chip.frame_period)
    return active_share(bench, chip.frame_period) > 0.5


def faulty_sinks(bench, fault):
    """Return the sinks to give a fault: all under the first condition, and else every fourth."""
    if is_first_condition(bench):
        return list(bench.datasheet.sinks)
    sinks = [sink for sink in bench.datasheet.sinks if bench.can_set_led(sink, FAULTS[fault])]
    return [sink for index, sink in enumerate(sinks) if (index + bench.condition.index) % 4 == 0]


@contextmanager
def with_a_fault(bench, sink, fault):
    """Yield a lit chip with one faulty string. It is fresh, as a flag may outlast its fault."""
    with bench.fresh() as chip:
        chip.turn_on()
        # This setting is only about heat, so it must make no difference here.
        chip.report_warnings(bench.condition.index % 2 == 0)
        bench.set_led(sink, FAULTS[fault])
        bench.settle()
        yield chip


def expect_flagged(bench, found, faulty, label, cell=None):
    """Check that the faults `found` are exactly those in `faulty`. Both map a sink to its fault.

    An open string raises the output, so beside one, any good sink may be flagged as shorted.
    """
    __tracebackhide__ = True
    if "open" in faulty.values():
        found = {sink: fault for sink, fault in found.items() if sink in faulty or fault != "short"}
    if found == faulty:
        description = "that fault alone"
    else:
        description = f"{found} as the faults"
    bench.expect_equal(found == faulty, True, f"{label}: {description}", cell=cell)


@requirement("aat2400.fault-registers")
@needs(Capability.LED_FAULTS)
@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_shows_in_its_register_whatever_the_mask(bench, fault):
    masks = list(REPORTED) if is_first_condition(bench) else ["both", "none"]
    for sink in faulty_sinks(bench, fault):
        with with_a_fault(bench, sink, fault) as chip:
            for mask in masks:
                chip.set_reporting({sink: mask})
                label = f"{sink} {fault}, mask {mask}"
                cell = (sink, f"{fault}, {mask}")
                expect_flagged(bench, chip.lasting_faults(), {sink: fault}, label, cell)


@requirement("aat2400.fault-registers")
@needs(Capability.LED_FAULTS)
def test_many_faults_show_at_once(bench, chip):
    sinks = list(bench.datasheet.sinks)
    turn = bench.condition.index
    faulty = {}
    for index, sink in enumerate(sinks):
        # The strings are open, shorted and good in turn. Each condition shifts the pattern.
        fault = ("open", "short", None)[(index + turn) % 3]
        if fault and bench.can_set_led(sink, FAULTS[fault]):
            faulty[sink] = fault
    chip.turn_on()
    for sink, fault in faulty.items():
        bench.set_led(sink, FAULTS[fault])
    bench.settle()
    expect_flagged(bench, chip.lasting_faults(), faulty, "opens and shorts together")


@requirement("aat2400.fault-masks")
@needs(Capability.LED_FAULTS)
@pytest.mark.parametrize("fault", FAULTS)
def test_each_mask_gates_the_pin_for_its_own_sink(bench, fault):
    for sink in faulty_sinks(bench, fault):
        with with_a_fault(bench, sink, fault) as chip:
            for mask, reported in REPORTED.items():
                # The other sinks get the opposite mask, to show that their masks have no effect.
                if fault in reported:
                    opposite = "none"
                elif fault == "open":
                    opposite = "open only"  # Beside an open string, they may flag a short.
                else:
                    opposite = "both"
                chip.set_reporting(dict.fromkeys(bench.datasheet.sinks, opposite) | {sink: mask})
                label = f"FAULT active with {sink} {fault}, mask {mask}"
                cell = (sink, f"{fault}, {mask}")
                bench.expect_equal(pin_active(bench, chip), fault in reported, label, cell=cell)


@requirement("aat2400.fault-masks")
@needs(Capability.LED_FAULTS)
def test_no_fault_hides_another(bench, chip):
    """Three faults come one by one, and then each in turn is the one that is reported."""
    sinks = list(bench.datasheet.sinks)
    turn = bench.condition.index
    # Each condition takes another sink from the middle, and swaps the opens and the shorts.
    middle_sinks = sinks[1:-1]
    chosen = (sinks[0], middle_sinks[turn % len(middle_sinks)], sinks[-1])
    kinds = ("open", "short")
    faulty = {sink: kinds[(index + turn) % 2] for index, sink in enumerate(chosen)}
    chip.turn_on()
    chip.set_reporting(dict.fromkeys(sinks, "none") | dict.fromkeys(faulty, "both"))
    for count, (sink, fault) in enumerate(faulty.items(), 1):
        bench.set_led(sink, FAULTS[fault])
        bench.expect_equal(pin_active(bench, chip), True, f"FAULT active with {count} faulty")
    for sink, fault in faulty.items():
        chip.set_reporting(dict.fromkeys(sinks, "none") | {sink: f"{fault} only"})
        label = f"FAULT active for {sink} {fault}, among masked faults"
        bench.expect_equal(pin_active(bench, chip), True, label)


@requirement("aat2400.fault-masks")
def test_the_pin_is_idle_with_no_fault(bench, chip):
    chip.turn_on()
    chip.set_reporting(dict.fromkeys(bench.datasheet.sinks, "both"))
    bench.expect_equal(pin_active(bench, chip), False, "FAULT active")
    expect_flagged(bench, chip.lasting_faults(), {}, "whole strings")


@requirement("aat2400.flag-clearing")
@needs(Capability.LED_FAULTS)
@conditions(supply=False, temperature=False, start=False, mode=False)
def test_whether_a_flag_outlasts_its_fault(bench):
    sink = faulty_sinks(bench, "open")[0]
    with with_a_fault(bench, sink, "open") as chip:
        bench.set_led(sink, Led.OK)
        for description in ("after the string is mended", "and after a read"):
            bench.wait(2 * chip.frame_period)
            is_flagged = sink in chip.faults()
            bench.note(Measurement(int(is_flagged)), f"still flagged {description}")


def opens_flagged_after(bench, chip, on_time, counts):
    """Open every string that the bench can, and return for each sink whether it is flagged.

    The frames are timed so that a gray scale of `counts` lasts for `on_time` seconds.
    """
    sinks = [sink for sink in bench.datasheet.sinks if bench.can_set_led(sink, Led.OPEN)]
    chip.enable()
    chip.set_channels([])
    pause_frames(bench, chip)
    if chip.mode == "gsclk":
        chip.start_vsync(200, gsclk=counts / on_time)
    else:
        chip.start_vsync(counts / chip.counts / on_time)
    chip.set_gray_scale(dict.fromkeys(sinks, counts))
    for sink in sinks:
        bench.set_led(sink, Led.OPEN)
    chip.set_channels(sinks)
    bench.wait(3 * chip.frame_period)
    found = chip.faults()
    return {sink: found.get(sink) == "open" for sink in sinks}


@requirement("aat2400.open-on-time")
@needs(Capability.LED_FAULTS)
def test_an_open_is_flagged_in_a_short_on_time(bench, chip):
    on_time = FLAGGED_ON_TIME * bench.datasheet.limit("open-on-time").min
    for sink, flagged in opens_flagged_after(bench, chip, on_time, counts=9).items():
        bench.expect_equal(flagged, True, f"{sink} flagged with {on_time * 1e6:.1f} us on")


@requirement("aat2400.open-on-time")
@needs(Capability.LED_FAULTS)
def test_an_open_is_not_watched_in_a_shorter_one(bench, chip):
    on_time = UNFLAGGED_ON_TIME * bench.datasheet.limit("open-on-time").min
    with bench.only_warning():  # A chip that sees a true fault sooner does no harm.
        for sink, flagged in opens_flagged_after(bench, chip, on_time, counts=8).items():
            bench.expect_equal(flagged, False, f"{sink} flagged with {on_time * 1e6:.1f} us on")


def first_whole_pulse(trace, sink):
    """Return the ticks at which a sink's first whole pulse begins and ends. A pulse is low."""
    falls = trace[sink].falls.tolist()
    for rise in trace[sink].rises.tolist():
        if falls and rise > falls[0]:
            return falls[0], rise
    raise ChipFailure(f"{sink} gives no pulse in a whole frame")


@requirement("aat2400.short-time")
@needs(Capability.LED_FAULTS)
@conditions(start=STARTS_WITHOUT_FAULT, sink=True)
def test_a_short_is_flagged_within_a_millisecond_of_conduction(bench, chip):
    sink = bench.condition.sink
    chip.enable()
    chip.set_channels([])
    if chip.frame_period is None:
        chip.start_frames()
    chip.set_reporting(dict.fromkeys(bench.datasheet.sinks, "none") | {sink: "short only"})
    chip.set_gray_scale({sink: chip.counts // 2})
    chip.set_delay({sink: 300})
    bench.set_led(sink, Led.SHORT)
    chip.set_channels([sink])
    trace = bench.watch(WATCHED_FRAMES * chip.frame_period, "fault", sink)
    begin, end = first_whole_pulse(trace, sink)
    margin = round(PULSE_END_MARGIN / trace.timebase.seconds(1))
    fault_pin = trace["fault"].between(begin, end - margin)
    bench.expect_equal(not fault_pin.final, True, "FAULT active as the pulse ends")

    # The flag may flicker at first, so it is its last change in the pulse that counts.
    elapsed = 0
    if len(fault_pin.edges):
        elapsed = trace.timebase.seconds(int(fault_pin.edges[-1]) - begin)
    measured = Measurement(elapsed, trace.timebase.resolution, "s")
    bench.expect(measured, bench.datasheet.limit("short-time"), "time to FAULT")


@requirement("aat2400.short-time")
@needs(Capability.LED_FAULTS)
def test_the_short_detection_procedure_finds_just_the_shorts(bench, chip):
    sinks = list(bench.datasheet.sinks)
    every_third_sink = sinks[bench.condition.index % 3 :: 3]
    shorted = [sink for sink in every_third_sink if bench.can_set_led(sink, Led.SHORT)]
    chip.enable()
    # This on time is too short to detect a short, so the procedure has to lengthen it.
    chip.set_gray_scale(dict.fromkeys(sinks, 40))
    if chip.frame_period is None:
        chip.start_frames()
    for sink in shorted:
        bench.set_led(sink, Led.SHORT)
    bench.expect_equal(chip.detect_shorts() == set(shorted), True, "the shorts are found")


@requirement("aat2400.fault-isolation")
@needs(Capability.LED_FAULTS, Capability.CURRENT)
@conditions(sink=True)
def test_the_other_sinks_go_on_working(bench, chip):
    faulty = bench.condition.sink
    chip.turn_on()
    for state in (Led.SHORT, Led.OPEN):
        bench.set_led(faulty, state)
        for sink, current in bench.currents().items():
            is_open = sink == faulty and state is Led.OPEN
            if not is_open:
                bench.expect(current, lit_limit(bench, chip), f"{sink}, with a string {state}")


@requirement("aat2400.unused-channels")
@needs(Capability.LED_FAULTS)
@conditions(start=STARTS_WITHOUT_FAULT, sink=True)
def test_a_sink_that_is_switched_off_and_tied_off_raises_no_fault(bench, chip):
    sheet = bench.datasheet
    unused = bench.condition.sink
    chip.turn_on()
    usual = None
    if sheet.output and bench.has(Capability.VOLTAGE):
        usual = bench.voltage(sheet.output)
    chip.set_reporting(dict.fromkeys(sheet.sinks, "both"))
    chip.set_channels(set(sheet.sinks) - {unused})
    bench.set_led(unused, Led.UNUSED)
    expect_flagged(bench, chip.lasting_faults(), {}, f"{unused} tied off")
    bench.expect_equal(pin_active(bench, chip), False, "FAULT active")
    if usual is not None:
        rise = bench.voltage(sheet.output) - usual
        bench.expect(rise, Limit(None, MOST_OUTPUT_RISE, "V"), "rise of the output")
