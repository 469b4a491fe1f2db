"""Gray scale and delay, as the pulses on the sinks' pins."""

import numpy as np

from hil import ChipFailure, Limit, Measurement

from .oracle import COUNTS


def pulses(bench, period, sinks, clocked):
    """For each sink, the delay from VSYNC and the width of one pulse, in counts of the PLL or of GSCLK."""
    trace = bench.watch(3.1 * period, "vsync", *sinks, *(["gsclk"] if clocked else []))
    start, following = trace["vsync"].rises[:2]
    if clocked:
        clocks = trace["gsclk"].rises
        clocks = clocks[np.searchsorted(clocks, start) :].astype(float)
        numbers = np.arange(1.0, len(clocks) + 1)
        uncertainty = trace.timebase.uncertainty * len(clocks) / (clocks[-1] - clocks[0])
    else:
        uncertainty = trace.timebase.uncertainty * COUNTS / (following - start)

    def counts(tick):
        return (
            float(np.interp(tick, clocks, numbers))
            if clocked
            else (tick - start) * COUNTS / (following - start)
        )

    found = {}
    for sink in sinks:
        on = next((tick for tick in trace[sink].falls.tolist() if tick >= start), trace.end)
        off = next((tick for tick in trace[sink].rises.tolist() if tick > on), None)
        if off is None:
            raise ChipFailure(f"{sink} gives no pulse in a whole frame")
        found[sink] = (
            Measurement(counts(on), uncertainty),
            Measurement(counts(off) - counts(on), uncertainty),
        )
    return found


def expect_pulses(bench, period, wanted, clocked):
    """`wanted` is a gray scale and a delay by sink. GSCLK's first edge may be number 0 or 1, and the PLL may wander."""
    __tracebackhide__ = True
    for sink, (late, width) in pulses(
        bench, period, [sink for sink in wanted if sink in bench.probed], clocked
    ).items():
        gray, delay = wanted[sink]
        if not clocked and late.value - delay > COUNTS - 8:
            late -= Measurement(COUNTS)  # It came just before VSYNC.
        bench.expect(
            late - Measurement(delay),
            Limit.around(0, 1.25 if clocked else 4.05, ""),
            f"{sink}, counts late",
        )
        slack = 0.5 if clocked and delay else 1.25 + gray / 1000
        bench.expect(
            width - Measurement(gray), Limit.around(0, slack, ""), f"{sink}, counts too long"
        )


def active_share(bench, period):
    """The share of a frame for which FAULT is active."""
    trace = bench.watch(period, "fault")
    lengths = np.diff([trace.start, *trace["fault"].edges.tolist(), trace.end])
    return float(lengths[trace["fault"].initial :: 2].sum() / lengths.sum())


def is_regular(trace, name, period):
    """Whether a line has its one pulse in every frame, give or take a twentieth of the frame."""
    edges = trace[name].edges
    ticks = trace.timebase.ticks(period)
    if len(edges) < 3:
        return trace.end - trace.start < 2 * ticks
    longest_end = max(edges[1] - trace.start, trace.end - edges[-2])
    return bool(max(np.abs(edges[2:] - edges[:-2] - ticks).max(), longest_end - ticks) < ticks / 20)


def expect_no_pulse(bench, period, sinks):
    """However short, as a mean current would hide it."""
    __tracebackhide__ = True
    for sink, line in bench.watch(1.05 * period, *sinks).lines.items():
        bench.expect_equal(bool(len(line.edges) or not line.final), False, f"{sink} conducts")
