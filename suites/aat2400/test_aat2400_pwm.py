"""AAT2400 and AAT2401: gray scale and delay, and the timing limits of VSYNC and GSCLK."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import (
    Capability,
    Chip,
    Limit,
    Measurement,
    SpiTiming,
    conditions,
    needs,
    pattern,
    requirement,
)

from ..support.limits import period_limit
from ..support.power import pause_frames
from ..support.timing import times_inside_limit, times_outside_limit
from .pulses import expect_no_pulse, expect_pulses, measure_pulses
from .registers import COUNTS, sink_number

pytestmark = conditions()
# The datasheet (PWM Timing) advises that gray scale and delay stay in this range on the PLL.
LEAST_WORD = 4
MOST_WORD = 0xFFB

# The rest are our own choices, not figures from the datasheet.
# The ends of that range, and each of the twelve bits both set and clear.
WORDS = (LEAST_WORD, 0x555, 0xAAA, MOST_WORD)
# The pulse, in counts, that shows whether the chip follows a frame at a timing limit.
TEST_GRAY = 200
TEST_DELAY = 50
# Ordinary timing, for whatever is not at its limit in a test. Times are in seconds.
CLOCKS_PER_FRAME = 600
GSCLK_HERTZ = 500e3
GSCLK_PERIOD = 2e-6
GSCLK_PHASE = 1e-6
VSYNC_HERTZ = 200
VSYNC_PHASE = 5e-3
# A sink's mean current may be off by this many counts of gray scale.
MEAN_TOLERANCE_COUNTS = 1.25
# A pulse must not move at a limit of VSYNC's timing. Past the limit, it may move by one count.
UNMOVED = Limit.around(0, 0.5, "")
WITHIN_ONE_COUNT = Limit.around(0, 1.5, "")


def probed_sinks(bench):
    """Return the sinks whose pins the analyzer sees. With none, the test is skipped."""
    sinks = [sink for sink in bench.datasheet.sinks if sink in bench.probed]
    if not sinks:
        raise Capability.PROBE.missing("any sink")
    return sinks


def require_every_sink(bench):
    """End the test as skipped if the analyzer sees only some sinks, so that it does not pass."""
    probed = probed_sinks(bench)
    unseen = [sink for sink in bench.datasheet.sinks if sink not in probed]
    if unseen:
        raise Capability.PROBE.missing(" ".join(unseen))


def for_each_sink(chip, value):
    """Return a word for each sink. `value` is one word for all, or is such a dict already."""
    if isinstance(value, dict):
        return value
    return dict.fromkeys(chip.datasheet.sinks, value)


def staggered(chip, turn):
    """Return a different word for each sink. Over four turns, each sink is near all of WORDS."""
    words = {}
    for index, sink in enumerate(chip.datasheet.sinks):
        word = WORDS[(index + turn) % len(WORDS)]
        # Sinks that share a word move from it toward mid-scale, each by its own amount.
        offset = 12 * (index // len(WORDS))
        if word < COUNTS / 2:
            words[sink] = word + offset
        else:
            words[sink] = word - offset
    return words


def all_staggered(chip):
    """Return the result of `staggered` for each of the four turns."""
    return [staggered(chip, turn) for turn in range(len(WORDS))]


def start(chip):
    """Enable the chip, and start VSYNC unless it already runs."""
    chip.enable()
    if chip.frame_period is None:
        chip.start_frames()


def program(chip, gray, delay):
    """Switch every sink on, with this gray scale and delay. See `for_each_sink`."""
    chip.enable()
    chip.set_gray_scale(for_each_sink(chip, gray))
    chip.set_delay(for_each_sink(chip, delay))
    chip.set_channels(chip.datasheet.sinks)


def expect_programmed(bench, chip, gray, delay, clocked=None):
    """Check the sinks' pulses. `gray` and `delay` are one word for all, or a word by sink."""
    if clocked is None:
        clocked = chip.mode == "gsclk"
    grays = for_each_sink(chip, gray)
    delays = for_each_sink(chip, delay)
    wanted = {sink: (grays[sink], delays[sink]) for sink in probed_sinks(bench)}
    bench.wait(2 * chip.frame_period)
    bench.settle()
    expect_pulses(bench, chip.frame_period, wanted, clocked)


@requirement("aat2400.gray-scale")
def test_gray_scale_is_the_on_time(bench, chip):
    start(chip)
    for gray in all_staggered(chip):
        program(chip, gray, delay=LEAST_WORD)
        expect_programmed(bench, chip, gray, delay=LEAST_WORD)
    require_every_sink(bench)


@requirement("aat2400.gray-scale")
@needs(Capability.CURRENT)
def test_each_sinks_mean_current_follows_its_own_gray_scale(bench, chip):
    sheet = bench.datasheet
    grays = {sink: MOST_WORD - 250 * place for place, sink in enumerate(sheet.sinks)}
    chip.turn_on()
    chip.set_gray_scale(grays)
    tolerance = MEAN_TOLERANCE_COUNTS * sheet.full_scale / COUNTS
    for sink, current in bench.currents().items():
        limit = sheet.full_scale_limit().scaled(grays[sink] / COUNTS).widened(tolerance)
        bench.expect(current, limit, f"{sink} at {grays[sink]}")


@requirement("aat2400.gray-scale-zero")
def test_a_gray_scale_of_zero_never_conducts(bench, chip):
    start(chip)
    for delay in (0, *all_staggered(chip)):
        program(chip, 0, delay)
        bench.wait(2 * chip.frame_period)
        expect_no_pulse(bench, chip.frame_period, probed_sinks(bench))
    require_every_sink(bench)


@requirement("aat2400.gray-scale")
@needs(Capability.EDGE_TIMING)
def test_no_frame_is_lost_while_the_bus_is_busy(bench, chip):
    """Each of these slow transfers lasts for more than two frames."""
    sheet = bench.datasheet
    gray = 1000
    start(chip)
    program(chip, gray, delay=500)
    bench.wait(2 * chip.frame_period)
    began = bench.trace().end

    half_clock = round(chip.frame_period / 20, 6)
    slow = SpiTiming(before=half_clock, after=half_clock, data_setup=half_clock)
    last_sink = sink_number(list(sheet.sinks)[-1])
    register = sheet.register(f"GS{last_sink}_LSB")
    write = chip.address
    read = chip.address | 1
    write_to_another_device = chip.address ^ 2
    for address_byte in (write, read, write_to_another_device):
        # The register already has this value, so the pulses should not change.
        bench.spi(bytes([address_byte, register.address, gray & 0xFF]), slow)
    bench.wait(chip.frame_period)
    trace = bench.trace()
    frames = [tick for tick in trace["vsync"].rises.tolist() if tick > began]
    first, *_, final = frames
    for sink in probed_sinks(bench):
        edges = len(trace[sink].between(first, final).edges)
        extra_pulses = edges / 2 - (len(frames) - 1)
        bench.expect(Measurement(extra_pulses), Limit(0, 0), f"{sink}, pulses gained or lost")


@requirement("aat2400.delay")
def test_delay_is_the_time_from_vsync(bench, chip):
    start(chip)
    for delay in all_staggered(chip):
        program(chip, gray=LEAST_WORD, delay=delay)
        expect_programmed(bench, chip, gray=LEAST_WORD, delay=delay)
    require_every_sink(bench)


@requirement("aat2400.overflow")
def test_an_on_time_runs_into_the_next_frame(bench, chip):
    start(chip)
    for gray, delay in ((2000, 3000), (MOST_WORD, MOST_WORD), (100, 4000)):
        program(chip, gray, delay)
        expect_programmed(bench, chip, gray, delay)
    require_every_sink(bench)


@requirement("aat2400.overflow")
@given(
    gray=st.integers(LEAST_WORD, MOST_WORD),
    delay=st.integers(LEAST_WORD, MOST_WORD),
    frequency=st.integers(58, 240),
)
@conditions(mode=False)
def test_any_gray_scale_and_delay_at_any_frame_rate(bench, gray, delay, frequency):
    with bench.fresh() as chip:
        chip.enable()
        chip.set_channels([])
        chip.start_vsync(frequency)
        program(chip, gray, delay)
        expect_programmed(bench, chip, gray, delay)


@requirement("aat2400.external-clock")
def test_gsclk_edges_are_counted(bench, chip):
    # 5,000 clocks a frame, so that a chip which used its PLL would show.
    chip.enable()
    chip.start_vsync(100, gsclk=GSCLK_HERTZ)
    pulses = [(1, 1), (700, 300), (4095, 2), (1500, 4095), (staggered(chip, 1), staggered(chip, 2))]
    for gray, delay in pulses:
        program(chip, gray, delay)
        expect_programmed(bench, chip, gray, delay, clocked=True)
    require_every_sink(bench)


def expect_at_the_edge(bench, rule, limit, side, frame):
    """Check that the chip follows frames at a timing limit, and recovers from frames beyond it.

    `frame(seconds)` returns one frame of VSYNC, and perhaps GSCLK, with the tested time.
    """
    for value in times_inside_limit(bench, limit, side):
        with bench.fresh() as chip:
            waveform = frame(value)
            clocked = "gsclk" in waveform.lines
            play(chip, waveform)
            expect_programmed(bench, chip, TEST_GRAY, TEST_DELAY, clocked)
    for value in times_outside_limit(bench, limit, side):
        with bench.fresh() as chip:
            bench.provoke(rule)
            waveform = frame(value)
            clocked = "gsclk" in waveform.lines
            play(chip, waveform)
            chip.start_vsync(VSYNC_HERTZ, gsclk=GSCLK_HERTZ if clocked else None)
            expect_programmed(bench, chip, TEST_GRAY, TEST_DELAY, clocked)


def expect_on_the_fastest_square_clock(bench, rule):
    """Test as near to a limit as a USB adapter can, which makes only a square GSCLK."""
    period = 1 / bench.datasheet.limit("gsclk.frequency").max
    half = round((period + bench.guard(period)) / 2, 8)
    least = bench.datasheet.limit(rule).min
    reason = f"it was tested at {half * 1e9:.0f} ns, and the limit is {least * 1e9:.0f} ns"
    bench.fall_short(reason, Capability.FINER_STEPS)
    with bench.fresh() as chip:
        play(chip, Chip.clocked_frame(CLOCKS_PER_FRAME, half, half))
        expect_programmed(bench, chip, TEST_GRAY, TEST_DELAY, clocked=True)


def expect_gsclk_at_the_edge(bench, rule, frame):
    if bench.has(Capability.ANY_WAVEFORM):
        expect_at_the_edge(bench, rule, bench.datasheet.limit(rule), "min", frame)
    else:
        expect_on_the_fastest_square_clock(bench, rule)


def play(chip, frame):
    """Repeat `frame` on VSYNC and GSCLK, and give every sink the test pulse."""
    chip.enable()
    pause_frames(chip.host, chip)
    chip.play_frames(frame)
    program(chip, TEST_GRAY, TEST_DELAY)


@requirement("aat2400.vsync.frequency")
@pytest.mark.parametrize("side", ["min", "max"], ids=["fastest", "slowest"])
def test_the_pll_locks_at_the_ends_of_its_range(bench, side):
    def frame(period):
        high = round(period / 10, 6)
        return pattern("vsync", [(0, period - high), (1, high)])

    periods = period_limit(bench.datasheet.limit("vsync.frequency"))
    expect_at_the_edge(bench, "vsync.frequency", periods, side, frame)


@requirement("aat2400.vsync.frequency")
@conditions(start=False, mode=False)
def test_the_pll_follows_from_one_end_of_its_range_to_the_other(bench, chip):
    span = bench.datasheet.limit("vsync.frequency")
    sinks = probed_sinks(bench)
    bench.allow("vsync.frequency")  # The frame between two frequencies may be illegal.
    chip.enable()
    chip.set_gray_scale(dict.fromkeys(sinks, COUNTS // 2))
    chip.set_channels(sinks)
    pulses = dict.fromkeys(sinks, (COUNTS // 2, 0))
    near_fastest = 0.98 * span.max
    near_slowest = 1.02 * span.min
    for hertz in (near_fastest, near_slowest, near_fastest):
        chip.start_vsync(hertz)
        expect_pulses(bench, chip.frame_period, pulses, clocked=False)


@requirement("aat2400.vsync.t_high")
@conditions(mode=False)
def test_the_narrowest_vsync_pulse(bench):
    def frame(high):
        return pattern("vsync", [(0, VSYNC_PHASE), (1, high)])

    limit = bench.datasheet.limit("vsync.t_high")
    expect_at_the_edge(bench, "vsync.t_high", limit, "min", frame)


@requirement("aat2400.vsync.t_low")
@conditions(mode=False)
def test_the_narrowest_vsync_gap(bench):
    def frame(low):
        return pattern("vsync", [(0, low), (1, VSYNC_PHASE)])

    limit = bench.datasheet.limit("vsync.t_low")
    expect_at_the_edge(bench, "vsync.t_low", limit, "min", frame)


@requirement("aat2400.gsclk.t_high")
def test_the_shortest_gsclk_high(bench):
    def frame(high):
        return Chip.clocked_frame(CLOCKS_PER_FRAME, high=high, low=2 * GSCLK_PHASE)

    expect_gsclk_at_the_edge(bench, "gsclk.t_high", frame)


@requirement("aat2400.gsclk.t_low")
def test_the_shortest_gsclk_low(bench):
    def frame(low):
        return Chip.clocked_frame(CLOCKS_PER_FRAME, high=2 * GSCLK_PHASE, low=low, lead=GSCLK_PHASE)

    expect_gsclk_at_the_edge(bench, "gsclk.t_low", frame)


@requirement("aat2400.gsclk.frequency")
def test_gsclk_at_its_stated_frequency(bench):
    def frame(period):
        high = round(period / 2, 9)
        return Chip.clocked_frame(COUNTS, high, period - high)

    periods = period_limit(bench.datasheet.limit("gsclk.frequency"))
    with bench.only_warning():  # The frequency is printed as a typical figure.
        expect_at_the_edge(bench, "gsclk.frequency", periods, "min", frame)


@requirement("aat2400.short-frames")
def test_the_shortest_frame_with_a_gsclk(bench):
    limit = bench.datasheet.limit("short-frames")

    def frame(period):
        # A frame is a whole number of 2 us clocks. Round so that it stays on its side of the limit.
        clocks = period / GSCLK_PERIOD
        if period >= limit.min:
            clocks = np.ceil(clocks - 1e-6)  # A rounding error must not add a clock.
        return Chip.clocked_frame(int(clocks), high=GSCLK_PHASE, low=GSCLK_PHASE)

    expect_at_the_edge(bench, "vsync.frequency", limit, "min", frame)


def expect_counted_from_the_same_edge(bench, rule, lead):
    """Check that VSYNC at its setup or hold limit moves no pulse by even one count.

    `lead(seconds)` returns how long before the next clock VSYNC rises, for the tested time.
    """

    def delay_with(value, provoked=False):
        with bench.fresh() as chip:
            if provoked:
                bench.provoke(rule)
            frame = Chip.clocked_frame(CLOCKS_PER_FRAME, GSCLK_PHASE, GSCLK_PHASE, lead(value))
            play(chip, frame)
            bench.wait(2 * chip.frame_period)
            sink = probed_sinks(bench)[0]
            delay, _ = measure_pulses(bench, chip.frame_period, [sink], clocked=True)[sink]
            return delay

    if not bench.has(Capability.ANY_WAVEFORM):
        expect_on_the_fastest_square_clock(bench, rule)
        return
    limit = bench.datasheet.limit(rule)
    reference = delay_with(GSCLK_PHASE)
    for value in times_inside_limit(bench, limit, "min"):
        shift = delay_with(value) - reference
        bench.expect(shift, UNMOVED, "counts gained or lost")
    for value in times_outside_limit(bench, limit, "min"):
        shift = delay_with(value, provoked=True) - reference
        bench.expect(shift, WITHIN_ONE_COUNT, "past the limit")


@requirement("aat2400.vsync.t_su")
def test_the_shortest_vsync_setup(bench):
    expect_counted_from_the_same_edge(bench, "vsync.t_su", lambda setup: setup)


@requirement("aat2400.vsync.t_h")
def test_the_shortest_vsync_hold(bench):
    expect_counted_from_the_same_edge(bench, "vsync.t_h", lambda hold: GSCLK_PERIOD - hold)
