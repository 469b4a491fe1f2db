"""Which moves of SDA are STARTs and STOPs, and which are data that came a moment early."""

import numpy as np

from hil.trace.trace import Mask, Ticks, Timebase, Trace

CLOCKS_PER_BYTE = 9
# Every device bridges this much of SCL's fall by itself (UM10204, the note on t_HD;DAT).
BRIDGED = 300e-9
# Early data lies in the last such share of the clock's high phase.
EARLY_SHARE = 1 / 5


def moves_while_high(trace: Trace) -> Ticks:
    """The indices of SDA's edges at which SCL stays high. A move in the sample of a clock edge is not among them."""
    scl, sda = trace["scl"], trace["sda"]
    before = np.searchsorted(scl.edges, sda.edges)
    return np.flatnonzero(
        ((before + scl.initial) & 1 == 1) & (np.append(scl.edges, -1)[before] != sda.edges)
    )


def conditions(trace: Trace, final: bool, resumed: bool = False) -> tuple[Ticks, Mask]:
    """The tick of each START and STOP that is sure so far, and whether it is a STOP.

    With `resumed`, the trace begins between two bytes of a frame, which counts as a START.
    """
    scl, sda, index = trace["scl"], trace["sda"], moves_while_high(trace)
    times, is_stop = sda.edges[index], (index + sda.initial) & 1 == 0
    phase = np.searchsorted(scl.edges, times)
    bounds = np.concatenate([[-1], scl.edges, [trace.end]])
    rose, falls = bounds[phase], bounds[phase + 1]
    alone = (phase > 0) & (np.diff(phase, prepend=-1) > 0) & (np.diff(phase, append=-1) != 0)
    late = alone & (
        falls - times <= np.minimum(_bridged(trace.timebase), EARLY_SHARE * (falls - rose))
    )
    if final:
        late &= phase < len(scl.edges)
    if resumed:
        times, is_stop, late = (
            np.append(trace.start, times),
            np.append(False, is_stop),
            np.append(False, late),
        )
    if not late.any():
        return times, is_stop
    sure = _sorted_out(np.searchsorted(scl.rises, times), is_stop, late, final)
    return times[sure], is_stop[sure]


def _bridged(timebase: Timebase) -> float:
    return max(timebase.ticks(BRIDGED), 1.5 * timebase.uncertainty)


def _sorted_out(rises: Ticks, is_stop: Mask, late: Mask, final: bool) -> Mask:
    """A fall of SDA just before SCL's is a START with too short a hold only where the count of clocks asks for one."""
    sure = ~late
    places = np.arange(len(late))
    previous = np.maximum.accumulate(np.where(sure, places, -1))
    following = np.minimum.accumulate(np.where(sure, places, len(late))[::-1])[::-1]
    accepted = -1
    for place in np.flatnonzero(late & ~is_stop).tolist():
        before, after = max(int(previous[place]), accepted), int(following[place])
        if after == len(late) and not final:
            break
        # The clock rises once more than a frame has bits. With no condition to come, nothing is known of that side.
        left = (rises[after] - rises[place]) % CLOCKS_PER_BYTE if after < len(late) else None
        if before < 0:
            starts = left == 1 or rises[place] <= 1
        else:
            starts = is_stop[before] or (
                (rises[place] - rises[before]) % CLOCKS_PER_BYTE == 1 and left != 0
            )
        if starts:
            sure[place], accepted = True, place
    return sure
