"""The S²Cwire interface: counting, timeouts, and timing at its limits."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import (
    Capability,
    Limit,
    burst,
    conditions,
    expect_sinks,
    needs,
    pattern,
    requirement,
    strategies,
    threshold,
    time_to,
)

from ..support.currents import is_at_code
from ..support.limits import period_limit
from ..support.timing import times_inside_limit, times_outside_limit
from ..support.transients import expect_no_sink_overshoot

pytestmark = [needs(Capability.CURRENT), conditions()]
# These are our own choices, not figures from a datasheet.
# A current has begun to fall when it is below this share of its first value, less this many times
# the scope's noise.
FALLEN_SHARE = 0.98
NOISE_FACTOR = 3
# The search for a timeout runs from this many of the driver's pulses to this multiple of its limit.
SEARCH_FROM_PULSES = 4
SEARCH_PAST_LIMIT = 1.2
# The top rate is tested only if the shortest low and high together fill less than this share of its
# period. Otherwise the tests of those two times cover it.
MOST_OF_PERIOD = 0.98


def on_s2cwire(sheet):
    return sheet.interface.bus == "s2cwire"


def on_one_wire(sheet):
    return sheet.interface.bus in ("s2cwire", "as2cwire")


def first_sink_current(bench):
    return bench.current(next(iter(bench.datasheet.sinks)))


def distinct_code(bench):
    """Return a code whose current limits do not overlap its neighbours', so a missed edge shows."""
    # The dimmest steps differ most from each other. Callers need two codes on either side.
    return max(bench.datasheet.codes[-3], 3)


def send(bench, chip, *bursts):
    """Play bursts, each (edges, low, high, rest). This avoids the driver, which refuses bad timing.

    On AS²Cwire, the address of the sinks' level register is sent first.
    """
    if bench.datasheet.uses_registers:
        chip.turn_on()
        level = next(sink.level for sink in bench.datasheet.sinks.values())
        _, low, high, _ = bursts[0]
        bursts = [(level.register.address, low, high, chip.latch_wait), *bursts]
    if bench.datasheet.counts_onward:
        chip.shut_down()  # Such a part adds each burst to its last code, so reset its count.
    phases = []
    for edges, low, high, rest in bursts:
        phases += burst(edges, low, high, rest)
    bench.play(pattern("en", phases))


def usual_burst(chip, edges):
    """Return a burst for `send` that has the driver's own timing, and is latched."""
    return edges, chip.pulse, chip.pulse, chip.latch_wait


def expect_code(bench, code, label=""):
    expect_sinks(bench, bench.datasheet.step_current(code), label or f"code {code}")


def expect_counted(bench, limit, side, pulses, proven=False):
    """Check that bursts at a timing limit are counted, by a dark chip and then by a lit one.

    `pulses(chip, seconds)` returns the low and the high in which the tested time is `seconds`.
    """
    for value in times_inside_limit(bench, limit, side, proven=proven):
        with bench.fresh() as chip:
            for code in (distinct_code(bench), distinct_code(bench) - 1):
                send(bench, chip, (code, *pulses(chip, value), chip.latch_wait))
                expect_code(bench, code)


def expect_counted_at_the_edge(bench, name, limit, side, pulses):
    """Check that the chip counts pulses at a rule's limit, and recovers from pulses beyond it.

    No rig can hit a limit exactly, but a chip that counts pulses past the limit has proved it.
    """
    sheet = bench.datasheet
    code = distinct_code(bench)
    proven = False
    for value in times_outside_limit(bench, limit, side):
        with bench.fresh() as chip:
            bench.provoke(name)
            bench.allow("reg.unknown", "reg.incomplete")
            if name == "s2c.rate":
                bench.allow("s2c.t_low", "s2c.t_high")
            send(bench, chip, (code, *pulses(chip, value), chip.latch_wait))
            # A bench with exact timing has no guard band, and goes on to test the limit itself.
            if bench.guard(value):
                proven = all(is_at_code(bench, sink, code) for sink in sheet.sinks)
            chip.set_code(code)
            expect_code(bench, code, "a clean burst after a bad one")

    # If the minimum is only typical, the chip must pass at a safer limit, and just warns at this.
    is_typical = side == "min" and sheet.has(name) and sheet.requirement(name).min_is_typical
    if is_typical:
        expect_counted(bench, sheet.sure_limit(name), side, pulses, proven)
    with bench.only_warning(unless=not is_typical):
        expect_counted(bench, limit, side, pulses, proven)


@requirement("*.s2c.t_low")
@pytest.mark.parametrize("side", ["min", "max"])
def test_lows_at_their_limits_are_counted(bench, side):
    def pulses(chip, low):
        return low, chip.pulse

    limit = bench.datasheet.limit("s2c.t_low")
    expect_counted_at_the_edge(bench, "s2c.t_low", limit, side, pulses)


@requirement("*.s2c.t_high")
@pytest.mark.parametrize("side", ["min", "max"])
def test_highs_at_their_limits_are_counted(bench, side):
    def pulses(chip, high):
        return chip.pulse, high

    limit = bench.datasheet.limit("s2c.t_high")
    if side == "max" and limit.max is None:
        # Any high is legal, so try one that is longer than the chip's off time.
        long_high = Limit(None, 2 * bench.datasheet.limit("off-time").max)
        expect_counted(bench, long_high, side, pulses)
    else:
        expect_counted_at_the_edge(bench, "s2c.t_high", limit, side, pulses)


def has_longest_low_and_high(sheet):
    return sheet.limit("s2c.t_low").max and sheet.rule_limit("s2c.t_high").max


@requirement("*.s2c.t_low", where=has_longest_low_and_high)
def test_the_slowest_burst_of_all_is_counted(bench):
    """Its lows and its highs are both at their longest."""
    longest_high = bench.datasheet.limit("s2c.t_high").max
    high = longest_high - 2 * bench.guard(longest_high)
    lows = bench.datasheet.limit("s2c.t_low")
    expect_counted(bench, lows, "max", lambda chip, low: (low, high), proven=True)


def least_pulses(sheet):
    """Return the shortest low and the shortest high that the chip is sure to count."""
    return sheet.sure_limit("s2c.t_low").min, sheet.sure_limit("s2c.t_high").min


def can_reach_the_top_rate(sheet):
    shortest_period = sum(least_pulses(sheet))
    return shortest_period * sheet.limit("s2c.rate").max < MOST_OF_PERIOD


@requirement("*.s2c.rate", where=can_reach_the_top_rate)
def test_edges_at_the_top_rate_are_counted(bench):
    def halves(chip, period):
        # The low and the high exceed their minimums by the same time.
        least_low, least_high = least_pulses(bench.datasheet)
        low = round((period + least_low - least_high) / 2, 9)
        return low, period - low

    periods = period_limit(bench.datasheet.limit("s2c.rate"))
    expect_counted_at_the_edge(bench, "s2c.rate", periods, "min", halves)


@requirement("*.s2c.rate")
@given(data=st.data())
def test_any_legal_timing_is_counted(bench, data):
    code = data.draw(strategies.codes(bench.datasheet), "code")
    low, high = data.draw(strategies.s2c_pulses(bench.datasheet, bench.guard), "low and high")
    with bench.fresh() as chip:
        send(bench, chip, (code, low, high, chip.latch_wait))
        expect_code(bench, code)


def restarted(bench, count):
    """Return whether two edges after a burst of `count` began a new count, or added to the old."""
    sheet = bench.datasheet

    def distance_from(code):
        return abs(first_sink_current(bench).value - sheet.full_scale * sheet.fraction(code))

    return distance_from(2) < distance_from(count + 2)


def time_until_the_current_falls(bench, chip, phases, longest):
    """Play `phases` on a lit chip, and measure from their last edge until the current falls.

    Only the first 2 % of the fall is timed, as an output's own filter may make the rest slow.
    """
    sink = bench.condition.sink or next(iter(bench.datasheet.sinks))
    chip.turn_on()
    bench.settle()
    if bench.datasheet.uses_registers:  # The value's address goes first.
        address = bench.datasheet.sinks[sink].level.register.address
        bench.play(pattern("en", burst(address, chip.pulse, chip.pulse, chip.latch_wait)))
        bench.allow("reg.incomplete")
    length = sum(seconds for _, seconds in phases)
    with bench.scope(sink, "A", step=longest / 250, length=length) as record:
        bench.play(pattern("en", phases))
    trace = bench.trace()
    last_edge = trace.timebase.seconds(trace["en"].edges[-1])
    fallen = FALLEN_SHARE * record.values[0] - NOISE_FACTOR * record.noise
    return time_to(record, lambda amps: amps < fallen, last_edge)


@requirement("*.latch-time")
@needs(Capability.SCOPE)
@conditions(sink=True)
def test_the_current_moves_within_the_latch_time(bench, chip):
    limit = bench.datasheet.limit("latch-time")
    phases = burst(distinct_code(bench), chip.pulse, chip.pulse, 2 * limit.max)
    delay = time_until_the_current_falls(bench, chip, phases, limit.max)
    bench.expect(delay, limit, "time to the new current")


@requirement("*.off-time", where=on_one_wire)
@needs(Capability.SCOPE)
@conditions(sink=True)
def test_the_current_falls_within_the_off_time(bench, chip):
    limit = bench.datasheet.limit("off-time")
    delay = time_until_the_current_falls(bench, chip, [(0, 2 * limit.max)], limit.max)
    bench.expect(delay, limit, "time to dark")


@requirement("*.latch-time", where=on_s2cwire)
def test_the_latch_time(bench, chip):
    limit = bench.datasheet.limit("latch-time")
    count = distinct_code(bench) - 2
    if bench.datasheet.counts_onward:
        # A latch does not show in such a chip's count, but only in its current.
        test_the_current_moves_within_the_latch_time(bench, chip)
        return
    bench.allow("s2c.t_high")

    def latched_after(gap):
        first_burst = (count, chip.pulse, chip.pulse, gap)
        two_more_edges = (2, chip.pulse, chip.pulse, 2 * chip.latch_wait)
        send(bench, chip, first_burst, two_more_edges)
        return restarted(bench, count)

    shortest = SEARCH_FROM_PULSES * chip.pulse
    longest = SEARCH_PAST_LIMIT * limit.max
    latch_time = threshold(bench, "time", latched_after, shortest, longest, "latch time", limit)
    bench.expect(latch_time, limit)


@requirement("*.off-time", where=on_s2cwire)
def test_the_off_time(bench, chip):
    limit = bench.datasheet.limit("off-time")
    count = distinct_code(bench) - 2
    bench.allow("s2c.t_low")

    def shut_down_after(gap):
        pulse = chip.pulse
        chip.shut_down()
        bench.wait(limit.max)
        # Two more edges follow the count, and the low before the first of them lasts for `gap`.
        phases = [
            *burst(count, pulse, pulse, pulse),
            *burst(1, gap, pulse, pulse),
            *burst(1, pulse, pulse, chip.latch_wait),
        ]
        bench.play(pattern("en", phases))
        return restarted(bench, count)

    shortest = SEARCH_FROM_PULSES * chip.pulse
    longest = SEARCH_PAST_LIMIT * limit.max
    off_time = threshold(bench, "time", shut_down_after, shortest, longest, "off time", limit)
    bench.expect(off_time, limit)


@requirement("*.wake-edge")
def test_the_waking_edge_is_the_first_of_the_count(bench, chip):
    code = distinct_code(bench)
    chip.shut_down()
    bench.set_line("en", 1)
    bench.wait(chip.latch_wait)
    expect_code(bench, 1, "one edge")
    # These edges are never latched, and the shutdown must forget them.
    unlatched_edges = burst(5, chip.pulse, chip.pulse, chip.pulse)
    shutdown = (0, chip.latch_wait)
    bench.play(pattern("en", [*unlatched_edges, shutdown]))
    send(bench, chip, usual_burst(chip, code))
    expect_code(bench, code, "from shutdown")


@requirement("*.counting")
@pytest.mark.parametrize("edges", [4, 15])
def test_a_second_burst_counts_as_the_setting_says(bench, chip, edges):
    sheet = bench.datasheet
    edges = min(edges, len(sheet.codes) // 2)
    code = 2 * edges if sheet.counts_onward else edges
    chip.set_code(code)
    reference = first_sink_current(bench)
    send(bench, chip, usual_burst(chip, edges), usual_burst(chip, edges))
    half_a_step = sheet.full_scale * abs(sheet.fraction(code) - sheet.fraction(code - 1)) / 2
    difference = first_sink_current(bench) - reference
    bench.expect(difference, Limit.around(0, half_a_step, "A"), f"difference from code {code}")


@requirement("*.wrap-around")
def test_the_count_wraps(bench, chip):
    steps = len(bench.datasheet.codes)
    for code in (1, distinct_code(bench), steps):
        send(bench, chip, usual_burst(chip, steps + code))
        expect_code(bench, code, f"{steps + code} edges")


@requirement("*.holding")
def test_the_current_holds_while_the_line_is_high(bench, chip):
    chip.set_code(distinct_code(bench))
    waits = [1]
    if bench.is_fast:
        waits.append(3600)
    for seconds in waits:
        bench.wait(seconds)
        expect_code(bench, distinct_code(bench), f"after {seconds} s")


@requirement("*.hidden-steps")
@needs(Capability.SCOPE)
def test_the_steps_on_the_way_do_not_show(bench, chip):
    """Go from one dim step to the next in the slowest burst, whose count passes full scale."""
    sheet = bench.datasheet
    code = distinct_code(bench)
    chip.set_code(code)
    before = bench.currents()
    with bench.peaks(*sheet.sinks, step="20us") as seen:
        low = times_inside_limit(bench, sheet.limit("s2c.t_low"), "max")[0]
        high = times_inside_limit(bench, sheet.limit("s2c.t_high"), "max")[0]
        send(bench, chip, (code + 1, low, high, chip.latch_wait))
        bench.wait("1ms")
    expect_no_sink_overshoot(bench, seen, before)
