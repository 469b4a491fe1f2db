"""AAT2400 and AAT2401: gray scale and delay as pulses on the sink pins, and the limits of VSYNC and GSCLK."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import Capability, Chip, Limit, Measurement, edge_values, needs, past_edge, pattern, requirement

from ..steps import period_limit

COUNTS = 4096
# The ends of the practical range, and each of the twelve bits both set and clear.
WORDS = (4, 0x555, 0xAAA, 0xFFB)


def probed_sinks(bench):
    """The sinks whose pins the analyzer sees."""
    sinks = [sink for sink in bench.datasheet.sinks if sink in bench.trace().lines]
    if not sinks:
        raise Capability.PROBE.missing("any sink")
    return sinks


def require_every_sink(bench):
    """A test of all sinks that could see only some is no pass."""
    if unseen := [sink for sink in bench.datasheet.sinks if sink not in probed_sinks(bench)]:
        raise Capability.PROBE.missing(" ".join(unseen))


def for_each_sink(chip, value):
    return value if isinstance(value, dict) else dict.fromkeys(chip.datasheet.sinks, value)


def staggered(chip, turn):
    """A value for each sink that no other has; over four turns each sink meets every kind of word."""
    words = [(WORDS[(place + turn) % 4], 12 * (place // 4)) for place in range(len(chip.datasheet.sinks))]
    values = (word + offset if word < COUNTS / 2 else word - offset for word, offset in words)
    return dict(zip(chip.datasheet.sinks, values, strict=True))


def program(chip, gray, delay):
    chip.enable()
    chip.set_gray_scale(for_each_sink(chip, gray))
    chip.set_delay(for_each_sink(chip, delay))
    chip.set_channels(chip.datasheet.sinks)


def pulses(bench, period, clocked=False):
    """For each sink, the delay from VSYNC and the width of one pulse, in counts of the PLL or of GSCLK."""
    sinks = probed_sinks(bench)
    bench.wait(max(2 * period, bench.datasheet.settle))
    trace = bench.watch(3.1 * period, "vsync", *sinks, *(["gsclk"] if clocked else []))
    start, following = trace["vsync"].rises[:2]
    if clocked:
        clocks = trace["gsclk"].rises
        clocks = clocks[np.searchsorted(clocks, start) :]
        doubt = trace.timebase.uncertainty * len(clocks) / (clocks[-1] - clocks[0])
    else:
        doubt = trace.timebase.uncertainty * COUNTS / (following - start)

    def counts(tick):
        if clocked:
            return float(np.interp(tick, clocks, np.arange(1, len(clocks) + 1)))
        return (tick - start) * COUNTS / (following - start)

    found = {}
    for sink in sinks:
        ons, offs = trace[sink].falls, trace[sink].rises
        on = ons[ons >= start][:1]
        off = offs[offs > on[0]][:1] if len(on) else []
        if not len(off):
            pytest.fail(f"{sink} gives no pulse in a whole frame")
        found[sink] = Measurement(counts(on[0]), doubt), Measurement(counts(off[0]) - counts(on[0]), doubt)
    return found


def expect_pulses(bench, period, gray, delay, clocked=False):
    """A GSCLK's edges are counted exactly, but the first may be number 0 or 1. The PLL's phase may wander."""
    grays, delays = for_each_sink(bench, gray), for_each_sink(bench, delay)
    for sink, (late, width) in pulses(bench, period, clocked).items():
        bench.expect(
            late, Limit.around(delays[sink], 1.25 if clocked else 4, ""), f"{sink}, counts of delay for {delays[sink]}"
        )
        slack = 0.5 if clocked else 1.25 + grays[sink] / 1000
        bench.expect(width, Limit.around(grays[sink], slack, ""), f"{sink}, counts on for {grays[sink]}")


@requirement("aat2400.gray-scale")
def test_gray_scale_is_the_on_time(bench, chip):
    chip.start_vsync()
    for gray in (staggered(chip, turn) for turn in range(4)):
        program(chip, gray, 4)
        expect_pulses(bench, chip.frame_period, gray, 4)
    require_every_sink(bench)


@requirement("aat2400.gray-scale")
@needs(Capability.CURRENT)
def test_each_sinks_mean_current_follows_its_own_gray_scale(bench, chip):
    sheet = bench.datasheet
    grays = {sink: 4091 - 250 * place for place, sink in enumerate(sheet.sinks)}
    chip.turn_on()
    chip.set_gray_scale(grays)
    for sink, gray in grays.items():
        bench.expect(bench.current(sink), sheet.full_scale_limit().scaled(gray / COUNTS), f"{sink} at {gray}")


@requirement("aat2400.gray-scale-zero")
def test_a_gray_scale_of_zero_never_conducts(bench, chip):
    program(chip, 0, 100)
    chip.start_vsync()
    for sink, line in bench.watch(2 * chip.frame_period, *probed_sinks(bench)).lines.items():
        bench.expect_equal(bool(len(line.edges) or not line.final), False, f"{sink} conducts")
    require_every_sink(bench)


@requirement("aat2400.delay")
def test_delay_is_the_time_from_vsync(bench, chip):
    chip.start_vsync()
    for delay in (staggered(chip, turn) for turn in range(4)):
        program(chip, 4, delay)
        expect_pulses(bench, chip.frame_period, 4, delay)
    require_every_sink(bench)


@requirement("aat2400.overflow")
def test_an_on_time_runs_into_the_next_frame(bench, chip):
    chip.start_vsync()
    for gray, delay in ((2000, 3000), (4091, 4091), (100, 4000)):
        program(chip, gray, delay)
        expect_pulses(bench, chip.frame_period, gray, delay)
    require_every_sink(bench)


@requirement("aat2400.overflow")
@given(gray=st.integers(4, 4091), delay=st.integers(4, 4091), frequency=st.integers(58, 240))
def test_any_gray_scale_and_delay_at_any_frame_rate(bench, gray, delay, frequency):
    with bench.fresh() as chip:
        program(chip, gray, delay)
        chip.start_vsync(frequency)
        expect_pulses(bench, chip.frame_period, gray, delay)


@requirement("aat2400.external-clock")
@pytest.mark.parametrize(("gray", "delay"), [(1, 1), (700, 300), (4095, 2), (1500, 4095)])
def test_gsclk_edges_are_counted(bench, chip, gray, delay):
    # 5,000 clocks a frame, so that a chip which used its PLL would show.
    program(chip, gray, delay)
    chip.start_vsync(100, gsclk=500e3)
    expect_pulses(bench, chip.frame_period, gray, delay, clocked=True)
    require_every_sink(bench)


def expect_at_the_edge(bench, rule, limit, side, frame):
    """`frame` gives one frame of VSYNC, and perhaps GSCLK, for a value of the limit's interval."""
    for value in edge_values(bench, limit, side):
        with bench.fresh() as chip:
            waveform = frame(value)
            program(chip, 200, 50)
            bench.repeat(waveform)
            expect_pulses(bench, waveform.end * 1e-9, 200, 50, "gsclk" in waveform.lines)
    with bench.fresh() as chip:
        bench.provoke(rule)
        waveform = frame(past_edge(bench, limit, side))
        program(chip, 200, 50)
        bench.repeat(waveform)
        bench.wait(3 * waveform.end * 1e-9)
        chip.start_vsync(200, gsclk=500e3 if "gsclk" in waveform.lines else None)
        expect_pulses(bench, chip.frame_period, 200, 50, "gsclk" in waveform.lines)


@requirement("aat2400.vsync.frequency")
@pytest.mark.parametrize("side", ["min", "max"], ids=["fastest", "slowest"])
def test_the_pll_locks_at_the_ends_of_its_range(bench, side):
    def frame(period):
        high = round(period / 10, 6)
        return pattern("vsync", [(0, period - high), (1, high)])

    expect_at_the_edge(bench, "vsync.frequency", period_limit(bench.datasheet.limit("vsync.frequency")), side, frame)


@requirement("aat2400.vsync.t_high")
def test_the_narrowest_vsync_pulse(bench):
    limit = bench.datasheet.limit("vsync.t_high")
    expect_at_the_edge(bench, "vsync.t_high", limit, "min", lambda high: pattern("vsync", [(0, 5e-3), (1, high)]))


@requirement("aat2400.vsync.t_low")
def test_the_narrowest_vsync_gap(bench):
    limit = bench.datasheet.limit("vsync.t_low")
    expect_at_the_edge(bench, "vsync.t_low", limit, "min", lambda low: pattern("vsync", [(0, low), (1, 5e-3)]))


@requirement("aat2400.gsclk.t_high")
def test_the_shortest_gsclk_high(bench):
    limit = bench.datasheet.limit("gsclk.t_high")
    expect_at_the_edge(bench, "gsclk.t_high", limit, "min", lambda high: Chip.clocked_frame(600, high, 2e-6))


@requirement("aat2400.gsclk.t_low")
def test_the_shortest_gsclk_low(bench):
    limit = bench.datasheet.limit("gsclk.t_low")
    expect_at_the_edge(bench, "gsclk.t_low", limit, "min", lambda low: Chip.clocked_frame(600, 2e-6, low, lead=1e-6))


@requirement("aat2400.gsclk.frequency")
def test_gsclk_at_its_stated_frequency(bench):
    def frame(period):
        high = round(period / 2, 9)
        return Chip.clocked_frame(4096, high, period - high)

    expect_at_the_edge(bench, "gsclk.frequency", period_limit(bench.datasheet.limit("gsclk.frequency")), "min", frame)


@requirement("aat2400.short-frames")
def test_the_shortest_frame_with_a_gsclk(bench):
    def frame(period):
        return Chip.clocked_frame(
            int(np.ceil(period / 2e-6 - 1e-6) if period >= limit.min else period / 2e-6), 1e-6, 1e-6
        )

    limit = bench.datasheet.limit("short-frames")
    expect_at_the_edge(bench, "vsync.frequency", limit, "min", frame)


def expect_counted_from_the_same_edge(bench, rule, lead):
    """`lead` gives VSYNC's lead on the next clock for a value of the rule's interval. One count astray must show."""

    def delay_with(value, provoked=False):
        with bench.fresh() as chip:
            if provoked:
                bench.provoke(rule)
            program(chip, 200, 50)
            bench.repeat(Chip.clocked_frame(600, 1e-6, 1e-6, lead(value)))
            return next(iter(pulses(bench, 1.2e-3, clocked=True).values()))[0]

    limit = bench.datasheet.limit(rule)
    bench.require(Capability.EDGE_TIMING)
    reference = delay_with(1e-6)
    for value in edge_values(bench, limit, "min"):
        bench.expect(delay_with(value) - reference, Limit.around(0, 0.5, ""), "counts gained or lost")
    bench.expect(
        delay_with(past_edge(bench, limit, "min"), True) - reference, Limit.around(0, 1.5, ""), "past the limit"
    )


@requirement("aat2400.vsync.t_su")
def test_the_shortest_vsync_setup(bench):
    expect_counted_from_the_same_edge(bench, "vsync.t_su", lambda setup: setup)


@requirement("aat2400.vsync.t_h")
def test_the_shortest_vsync_hold(bench):
    expect_counted_from_the_same_edge(bench, "vsync.t_h", lambda hold: 2e-6 - hold)
