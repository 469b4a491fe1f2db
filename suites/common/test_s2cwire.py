"""The S²Cwire interface: counting, timeouts, and timing at its limits."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.stateful import invariant, rule

from hil import (
    Capability,
    ChipMachine,
    Limit,
    burst,
    edge_values,
    needs,
    past_edge,
    pattern,
    requirement,
    strategies,
    threshold,
    time_to,
)

from ..steps import period_limit

pytestmark = needs(Capability.CURRENT)


def on_s2cwire(sheet):
    return sheet.interface.bus == "s2cwire"


def current(bench):
    return bench.current(next(iter(bench.datasheet.sinks)))


def telling_code(bench):
    """Near the end of the table the steps' limits do not overlap, so one missed edge shows."""
    return max(bench.datasheet.codes[-3], 3)


def send(bench, chip, *bursts):
    """From shutdown, with no check by the driver. Each burst is (edges, low, high, rest)."""
    chip.shut_down()
    bench.play(pattern("en", [phase for each in bursts for phase in burst(*each)]))


def expect_code(bench, code, label=""):
    bench.expect(current(bench), bench.datasheet.step_current(code), label or f"code {code}")


def expect_counted_at_the_edge(bench, name, limit, side, pulses):
    """`pulses` gives the low and the high for a value of the limit's interval."""
    code = telling_code(bench)
    for value in edge_values(bench, limit, side):
        with bench.fresh() as chip:
            send(bench, chip, (code, *pulses(chip, value), chip.latch_wait))
            expect_code(bench, code)
    with bench.fresh() as chip:
        bench.provoke(name)
        send(bench, chip, (code, *pulses(chip, past_edge(bench, limit, side)), chip.latch_wait))
        chip.set_code(code)
        expect_code(bench, code, "a clean burst after a bad one")


@requirement("*.s2c.t_low")
@pytest.mark.parametrize("side", ["min", "max"])
def test_lows_at_their_limits_are_counted(bench, side):
    limit = bench.datasheet.limit("s2c.t_low")
    expect_counted_at_the_edge(bench, "s2c.t_low", limit, side, lambda chip, low: (low, chip.pulse))


@requirement("*.s2c.t_high")
@pytest.mark.parametrize("side", ["min", "max"])
def test_highs_at_their_limits_are_counted(bench, side):
    limit = bench.datasheet.limit("s2c.t_high")
    expect_counted_at_the_edge(bench, "s2c.t_high", limit, side, lambda chip, high: (chip.pulse, high))


def least_pulses(sheet):
    return sheet.limit("s2c.t_low").min, sheet.limit("s2c.t_high").min


@requirement("*.s2c.rate", where=lambda sheet: sum(least_pulses(sheet)) * sheet.limit("s2c.rate").max < 0.98)
def test_edges_at_the_top_rate_are_counted(bench):
    def halves(chip, period):
        least_low, least_high = least_pulses(bench.datasheet)
        low = round((period + least_low - least_high) / 2, 9)
        return low, period - low

    expect_counted_at_the_edge(bench, "s2c.rate", period_limit(bench.datasheet.limit("s2c.rate")), "min", halves)


@requirement("*.s2c.rate")
@given(data=st.data())
def test_any_legal_timing_is_counted(bench, data):
    code = data.draw(strategies.codes(bench.datasheet), "code")
    low, high = data.draw(strategies.s2c_pulses(bench.datasheet, bench.guard), "low and high")
    with bench.fresh() as chip:
        chip.set_code(code, low, high)
        expect_code(bench, code)


def restarted(bench, count):
    """Whether the current is nearer that of a new count of 2 than that of 2 more than `count`."""
    sheet = bench.datasheet
    fresh, onward = (abs(current(bench).value - sheet.full_scale * sheet.fraction(code)) for code in (2, count + 2))
    return fresh < onward


def time_until_the_current_falls(bench, chip, phases, longest):
    """From the last edge, and from full scale. An output's own filter may make the rest of the fall slow."""
    sink = next(iter(bench.datasheet.sinks))
    chip.turn_on()
    full = bench.current(sink).value
    with bench.scope(sink, "A", longest / 1000) as shot:
        bench.play(pattern("en", phases))
    trace = bench.trace()
    return time_to(shot, lambda value: value < 0.98 * full, trace.timebase.seconds(trace["en"].edges[-1]))


@requirement("*.latch-time")
@needs(Capability.SCOPE)
def test_the_current_moves_within_the_latch_time(bench, chip):
    limit = bench.datasheet.limit("latch-time")
    phases = burst(telling_code(bench), chip.pulse, chip.pulse, 2 * limit.max)
    bench.expect(time_until_the_current_falls(bench, chip, phases, limit.max), limit, "time to the new current")


@requirement("*.off-time", where=on_s2cwire)
@needs(Capability.SCOPE)
def test_the_current_falls_within_the_off_time(bench, chip):
    limit = bench.datasheet.limit("off-time")
    bench.expect(time_until_the_current_falls(bench, chip, [(0, 2 * limit.max)], limit.max), limit, "time to dark")


@requirement("*.latch-time")
def test_the_latch_time(bench, chip):
    limit, count = bench.datasheet.limit("latch-time"), telling_code(bench) - 2
    if bench.datasheet.choice("counting") == "onward":
        # A latch does not show in such a chip's count, but only in its current.
        test_the_current_moves_within_the_latch_time(bench, chip)
        return
    bench.allow("s2c.t_high")

    def latched_after(gap):
        send(bench, chip, (count, chip.pulse, chip.pulse, gap), (2, chip.pulse, chip.pulse, 2 * chip.latch_wait))
        return restarted(bench, count)

    bench.expect(threshold(bench, "time", latched_after, 4 * chip.pulse, 1.2 * limit.max, "latch time"), limit)


@requirement("*.off-time", where=on_s2cwire)
def test_the_off_time(bench, chip):
    limit, count = bench.datasheet.limit("off-time"), telling_code(bench) - 2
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

    bench.expect(threshold(bench, "time", shut_down_after, 4 * chip.pulse, 1.2 * limit.max, "off time"), limit)


@requirement("*.wake-edge")
def test_the_waking_edge_is_the_first_of_the_count(bench, chip):
    code = telling_code(bench)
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
    code = 2 * edges if sheet.choice("counting") == "onward" else edges
    chip.set_code(code)
    reference = current(bench)
    send(bench, chip, *[(edges, chip.pulse, chip.pulse, chip.latch_wait)] * 2)
    half_a_step = sheet.full_scale * abs(sheet.fraction(code) - sheet.fraction(code - 1)) / 2
    bench.expect(current(bench) - reference, Limit.around(0, half_a_step, "A"), f"difference from code {code}")


class Commands(ChipMachine):
    code = 0

    @rule(data=st.data())
    def set_code(self, data):
        self.code = data.draw(strategies.codes(self.bench.datasheet), "code")
        self.chip.set_code(self.code)

    @rule()
    def shut_down(self):
        self.chip.shut_down()
        self.code = 0

    @rule(milliseconds=st.integers(1, 20))
    def idle(self, milliseconds):
        self.bench.wait(milliseconds * 1e-3)

    @invariant()
    def the_last_command_holds(self):
        if self.code:
            expect_code(self.bench, self.code)
        else:
            self.bench.expect(current(self.bench), self.bench.datasheet.dark, "shut down")


@requirement("*.counting")
def test_any_sequence_of_commands_ends_as_its_last(bench):
    Commands.run(bench)


@requirement("*.wrap-around")
def test_the_count_wraps(bench, chip):
    steps = len(bench.datasheet.codes)
    for code in (1, telling_code(bench), steps):
        send(bench, chip, (steps + code, chip.pulse, chip.pulse, chip.latch_wait))
        expect_code(bench, code, f"{steps + code} edges")


@requirement("*.holding")
def test_the_current_holds_while_the_line_is_high(bench, chip):
    chip.set_code(telling_code(bench))
    bench.wait("1s")
    expect_code(bench, telling_code(bench), "after a second")
