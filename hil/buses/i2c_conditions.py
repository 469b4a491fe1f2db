"""Finds the STARTs and STOPs (the *conditions*) on an I2C bus, for the decoder in `i2c.py`.

In principle every edge of SDA while SCL is high is a condition. In practice some hosts change data
a moment before SCL falls, and devices tolerate that. So an edge just before the fall is ambiguous:

    SCL  0011111111000
    SDA  1111111110000    early data, or a START with too short a hold time

The number of clocks on each side of such an edge decides which it is.
"""

import numpy as np

from hil.trace.trace import Mask, Ticks, Timebase, Trace

CLOCKS_PER_BYTE = 9
# Every device bridges this many seconds of SCL's fall by itself (UM10204, the note on t_HD;DAT).
BRIDGED = 300e-9
# Our assumption: early data lies within this last share of the clock's high phase.
EARLY_SHARE = 1 / 5
# One sample period, with room for rounding.
_ONE_SAMPLE = 1.5


def moves_while_high(trace: Trace) -> Ticks:
    """Return the indices of SDA's edges at which SCL is high and does not itself change."""
    scl = trace["scl"]
    sda = trace["sda"]
    clock_edges_before = np.searchsorted(scl.edges, sda.edges)
    clock_is_high = (clock_edges_before + scl.initial) & 1 == 1
    next_clock_edge = np.append(scl.edges, -1)[clock_edges_before]
    return np.flatnonzero(clock_is_high & (next_clock_edge != sda.edges))


def conditions(trace: Trace, final: bool, resumed: bool = False) -> tuple[Ticks, Mask]:
    """Return the tick of each condition that is certain so far, and whether it is a STOP.

    Args:
        trace: The lines "scl" and "sda".
        final: Whether the capture ends with this trace, so that every edge must be decided now.
        resumed: Whether the trace begins between two bytes of a frame. If so, its first tick is
            returned as a START.
    """
    scl = trace["scl"]
    sda = trace["sda"]
    index = moves_while_high(trace)
    times = sda.edges[index]
    # SDA was low before a STOP.
    is_stop = (index + sda.initial) & 1 == 0
    ambiguous = _just_before_fall(trace, times, final)
    if resumed:
        times = np.append(trace.start, times)
        is_stop = np.append(False, is_stop)
        ambiguous = np.append(False, ambiguous)
    if not ambiguous.any():
        return times, is_stop
    rises_before = np.searchsorted(scl.rises, times)
    is_condition = _resolve_by_clock_count(rises_before, is_stop, ambiguous, final)
    return times[is_condition], is_stop[is_condition]


def _just_before_fall(trace: Trace, times: Ticks, final: bool) -> Mask:
    """Return which of these SDA edges are alone in their high phase of SCL, and near its end."""
    clock_edges = trace["scl"].edges
    # Phase k of the clock lasts from bounds[k] to bounds[k + 1].
    bounds = np.concatenate([[-1], clock_edges, [trace.end]])
    phase = np.searchsorted(clock_edges, times)
    rise = bounds[phase]
    fall = bounds[phase + 1]
    first_in_phase = np.diff(phase, prepend=-1) > 0
    last_in_phase = np.diff(phase, append=-1) != 0
    tolerated = np.minimum(_bridged_ticks(trace.timebase), EARLY_SHARE * (fall - rise))
    alone_in_phase = first_in_phase & last_in_phase
    ambiguous: Mask = (phase > 0) & alone_in_phase & (fall - times <= tolerated)
    if final:
        # The last phase ends with the capture, and not with a fall.
        ambiguous &= phase < len(clock_edges)
    return ambiguous


def _bridged_ticks(timebase: Timebase) -> float:
    # At a low sample rate, an edge that is one sample early may really be much nearer to the fall.
    return max(timebase.ticks(BRIDGED), _ONE_SAMPLE * timebase.uncertainty)


def _resolve_by_clock_count(
    rises_before: Ticks, is_stop: Mask, ambiguous: Mask, final: bool
) -> Mask:
    """Return which edges are conditions. An ambiguous rise is data, but a fall may be a START.

    A frame of n whole bytes has 9n + 1 rises of SCL, because the last rise prepares the condition
    that ends it. An ambiguous fall is a START if that makes the frames around it whole.
    """
    count = len(ambiguous)
    is_condition = ~ambiguous
    # For each edge, find the nearest certain condition on each side:
    #     ambiguous  [no, yes, yes, no, yes]
    #     previous   [0,  0,   0,   3,  3]      -1 if there is none
    #     following  [0,  3,   3,   3,  5]      `count` if there is none
    indices = np.arange(count)
    previous = np.maximum.accumulate(np.where(is_condition, indices, -1))
    following = np.minimum.accumulate(np.where(is_condition, indices, count)[::-1])[::-1]

    last_accepted = -1
    for index in np.flatnonzero(ambiguous & ~is_stop).tolist():
        before = max(int(previous[index]), last_accepted)
        after = int(following[index])
        if after == count and not final:
            break  # A later piece will bring the next condition.
        spare_rises_after = None
        if after < count:
            spare_rises_after = (rises_before[after] - rises_before[index]) % CLOCKS_PER_BYTE

        if before < 0:
            # No condition came earlier: whole bytes must follow, or else no bit has come yet.
            is_start = spare_rises_after == 1 or rises_before[index] <= 1
        elif is_stop[before]:
            is_start = True
        else:
            spare_rises_before = (rises_before[index] - rises_before[before]) % CLOCKS_PER_BYTE
            # With no spare rise after it, the frame is whole if this edge is data.
            is_start = spare_rises_before == 1 and spare_rises_after != 0
        if is_start:
            is_condition[index] = True
            last_accepted = index
    return is_condition
