"""Measuring gray scale and delay from the pulses on the sinks' pins.

A sink's pin is low while it conducts. Times are in counts: cycles of GSCLK if `clocked` is true,
and otherwise 4096ths of a frame, which the chip's PLL makes.
"""

from typing import NamedTuple

import numpy as np

from hil import ChipFailure, Limit, Measurement

from .registers import COUNTS

# These tolerances, in counts, are our own. GSCLK's first edge may be counted as 0 or as 1.
GSCLK_DELAY_TOLERANCE = 1.25
PLL_DELAY_TOLERANCE = 4.05


class Pulse(NamedTuple):
    """A sink's on time, and its delay from VSYNC, in counts."""

    gray: int
    delay: int


def pll_tolerance(gray):
    """Return by how many counts an on time may be off. We allow a count, and 0.1 % of drift."""
    return 1.25 + gray / 1000


def measure_pulses(bench, period, sinks, clocked):
    """Return, for each sink, the measured delay from VSYNC and the width of one pulse."""
    clock_lines = ["gsclk"] if clocked else []
    trace = bench.watch(3.1 * period, "vsync", *sinks, *clock_lines)
    start, next_start = trace["vsync"].rises[:2]
    if clocked:
        # Number the clocks from VSYNC on, and interpolate between them. With clocks at the ticks
        # [10, 20, 30], tick 25 is count 2.5.
        clocks = trace["gsclk"].rises
        clocks = clocks[np.searchsorted(clocks, start) :].astype(float)
        numbers = np.arange(1.0, len(clocks) + 1)
        uncertainty = trace.timebase.uncertainty * len(clocks) / (clocks[-1] - clocks[0])
    else:
        uncertainty = trace.timebase.uncertainty * COUNTS / (next_start - start)

    def count_at(tick):
        if clocked:
            return float(np.interp(tick, clocks, numbers))
        return (tick - start) * COUNTS / (next_start - start)

    measured = {}
    for sink in sinks:
        on = next((tick for tick in trace[sink].falls.tolist() if tick >= start), trace.end)
        off = next((tick for tick in trace[sink].rises.tolist() if tick > on), None)
        if off is None:
            raise ChipFailure(f"{sink} gives no pulse in a whole frame")
        delay = Measurement(count_at(on), uncertainty)
        width = Measurement(count_at(off) - count_at(on), uncertainty)
        measured[sink] = delay, width
    return measured


def expect_pulses(bench, period, wanted, clocked):
    """Check the pulse of each probed sink. `wanted` maps sinks to (gray scale, delay)."""
    __tracebackhide__ = True
    sinks = [sink for sink in wanted if sink in bench.probed]
    delay_limit = Limit.around(0, GSCLK_DELAY_TOLERANCE if clocked else PLL_DELAY_TOLERANCE, "")
    for sink, (measured_delay, width) in measure_pulses(bench, period, sinks, clocked).items():
        gray, delay = wanted[sink]
        if not clocked and measured_delay.value - delay > COUNTS - 8:
            measured_delay -= Measurement(COUNTS)  # The pulse began just before VSYNC.
        bench.expect(measured_delay - Measurement(delay), delay_limit, f"{sink}, counts late")
        # Both ends of a delayed pulse lie on edges of GSCLK, so its width is exact.
        tolerance = 0.5 if clocked and delay else pll_tolerance(gray)
        width_limit = Limit.around(0, tolerance, "")
        bench.expect(width - Measurement(gray), width_limit, f"{sink}, counts too long")


def expect_no_pulse(bench, period, sinks):
    """Check that sinks do not conduct at all. A mean current would hide a short pulse."""
    __tracebackhide__ = True
    for sink, line in bench.watch(1.05 * period, *sinks).lines.items():
        conducts = len(line.edges) > 0 or not line.final
        bench.expect_equal(conducts, False, f"{sink} conducts")


def active_share(bench, period):
    """Return the share of a frame for which FAULT is active, which is low."""
    trace = bench.watch(period, "fault")
    # The phases alternate. On a line that starts high (1), the low ones are 1, 3, 5 and so on.
    lengths = np.diff([trace.start, *trace["fault"].edges.tolist(), trace.end])
    return float(lengths[trace["fault"].initial :: 2].sum() / lengths.sum())


def is_regular(trace, name, period):
    """Return whether a line has one pulse in every frame, to within a twentieth of a frame."""
    edges = trace[name].edges
    frame_ticks = trace.timebase.ticks(period)
    if len(edges) < 3:
        return trace.end - trace.start < 2 * frame_ticks
    # Edges two apart go the same way, so they should be one frame apart: [1, 3, 11, 13] gives
    # the periods [10, 10]. The ends of the trace must not hide a missing pulse either.
    jitter = np.abs(edges[2:] - edges[:-2] - frame_ticks).max()
    longest_end = max(edges[1] - trace.start, trace.end - edges[-2])
    return bool(max(jitter, longest_end - frame_ticks) < frame_ticks / 20)
