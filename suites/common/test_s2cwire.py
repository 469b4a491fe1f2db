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


def on_s2cwire(sheet):
    return sheet.interface.bus == "s2cwire"


def on_one_wire(sheet):
    return sheet.interface.bus in ("s2cwire", "as2cwire")


def current(bench):
    return bench.current(next(iter(bench.datasheet.sinks)))


def distinct_code(bench):
    """Return a code whose current limits do not overlap its neighbours', so a missed edge shows."""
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
        chip.shut_down()
    phases = []
    for edges, low, high, rest in bursts:
        phases += burst(edges, low, high, rest)
    bench.play(pattern("en", phases))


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
            proven = bool(bench.guard(value)) and all(
                is_at_code(bench, sink, code) for sink in sheet.sinks
            )
            chip.set_code(code)
            expect_code(bench, code, "a clean burst after a bad one")
    is_typical = side == "min" and sheet.has(name) and sheet.requirement(name).min_is_typical
    if is_typical:
        expect_counted(bench, sheet.sure_limit(name), side, pulses, proven)
    with bench.only_warning(unless=not is_typical):
        expect_counted(bench, limit, side, pulses, proven)


@requirement("*.s2c.t_low")
@pytest.mark.parametrize("side", ["min", "max"])
def test_lows_at_their_limits_are_counted(bench, side):
    limit = bench.datasheet.limit("s2c.t_low")
    expect_counted_at_the_edge(bench, "s2c.t_low", limit, side, lambda chip, low: (low, chip.pulse))


@requirement("*.s2c.t_high")
@pytest.mark.parametrize("side", ["min", "max"])
def test_highs_at_their_limits_are_counted(bench, side):
    limit = bench.datasheet.limit("s2c.t_high")
    if side == "max" and limit.max is None:
        expect_counted(
            bench,
            Limit(None, 2 * bench.datasheet.limit("off-time").max),
            side,
            lambda chip, high: (chip.pulse, high),
        )
        return
    expect_counted_at_the_edge(
        bench, "s2c.t_high", limit, side, lambda chip, high: (chip.pulse, high)
    )


@requirement(
    "*.s2c.t_low",
    where=lambda sheet: sheet.limit("s2c.t_low").max and sheet.rule_limit("s2c.t_high").max,
)
def test_the_slowest_burst_of_all_is_counted(bench):
    """Its lows and its highs are both at their longest."""
    longest_high = bench.datasheet.limit("s2c.t_high").max
    high = longest_high - 2 * bench.guard(longest_high)
    expect_counted(
        bench, bench.datasheet.limit("s2c.t_low"), "max", lambda chip, low: (low, high), proven=True
    )


def least_pulses(sheet):
    return sheet.sure_limit("s2c.t_low").min, sheet.sure_limit("s2c.t_high").min


@requirement(
    "*.s2c.rate", where=lambda sheet: sum(least_pulses(sheet)) * sheet.limit("s2c.rate").max < 0.98
)
def test_edges_at_the_top_rate_are_counted(bench):
    def halves(chip, period):
        least_low, least_high = least_pulses(bench.datasheet)
        low = round((period + least_low - least_high) / 2, 9)
        return low, period - low

    expect_counted_at_the_edge(
        bench, "s2c.rate", period_limit(bench.datasheet.limit("s2c.rate")), "min", halves
    )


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
    fresh, onward = (
        abs(current(bench).value - sheet.full_scale * sheet.fraction(code))
        for code in (2, count + 2)
    )
    return fresh < onward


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
    with bench.scope(sink, "A", longest / 250, sum(seconds for _, seconds in phases)) as record:
        bench.play(pattern("en", phases))
    trace = bench.trace()
    fallen = 0.98 * record.values[0] - 3 * record.noise
    return time_to(
        record, lambda value: value < fallen, trace.timebase.seconds(trace["en"].edges[-1])
    )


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
        send(
            bench,
            chip,
            (count, chip.pulse, chip.pulse, gap),
            (2, chip.pulse, chip.pulse, 2 * chip.latch_wait),
        )
        return restarted(bench, count)

    shortest = 4 * chip.pulse
    longest = 1.2 * limit.max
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
        phases = [
            *burst(count, pulse, pulse, pulse),
            *burst(1, gap, pulse, pulse),
            *burst(1, pulse, pulse, chip.latch_wait),
        ]
        bench.play(pattern("en", phases))
        return restarted(bench, count)

    shortest = 4 * chip.pulse
    longest = 1.2 * limit.max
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
    bench.play(pattern("en", [*burst(5, chip.pulse, chip.pulse, chip.pulse), (0, chip.latch_wait)]))
    send(bench, chip, (code, chip.pulse, chip.pulse, chip.latch_wait))
    expect_code(bench, code, "from shutdown")


@requirement("*.counting")
@pytest.mark.parametrize("edges", [4, 15])
def test_a_second_burst_counts_as_the_setting_says(bench, chip, edges):
    sheet = bench.datasheet
    edges = min(edges, len(sheet.codes) // 2)
    code = 2 * edges if sheet.counts_onward else edges
    chip.set_code(code)
    reference = current(bench)
    send(bench, chip, *[(edges, chip.pulse, chip.pulse, chip.latch_wait)] * 2)
    half_a_step = sheet.full_scale * abs(sheet.fraction(code) - sheet.fraction(code - 1)) / 2
    bench.expect(
        current(bench) - reference,
        Limit.around(0, half_a_step, "A"),
        f"difference from code {code}",
    )


@requirement("*.wrap-around")
def test_the_count_wraps(bench, chip):
    steps = len(bench.datasheet.codes)
    for code in (1, distinct_code(bench), steps):
        send(bench, chip, (steps + code, chip.pulse, chip.pulse, chip.latch_wait))
        expect_code(bench, code, f"{steps + code} edges")


@requirement("*.holding")
def test_the_current_holds_while_the_line_is_high(bench, chip):
    chip.set_code(distinct_code(bench))
    for seconds in (1, 3600) if bench.is_fast else (1,):
        bench.wait(seconds)
        expect_code(bench, distinct_code(bench), f"after {seconds} s")


@requirement("*.hidden-steps")
@needs(Capability.SCOPE)
def test_the_steps_on_the_way_do_not_show(bench, chip):
    """From one dim step to the next, in the slowest burst, which counts through full scale."""
    sheet = bench.datasheet
    code = distinct_code(bench)
    chip.set_code(code)
    before = bench.currents()
    with bench.peaks(*sheet.sinks, step="20us") as seen:
        slowest = (
            times_inside_limit(bench, sheet.limit(rule), "max")[0]
            for rule in ("s2c.t_low", "s2c.t_high")
        )
        send(bench, chip, (code + 1, *slowest, chip.latch_wait))
        bench.wait("1ms")
    expect_no_sink_overshoot(bench, seen, before)
