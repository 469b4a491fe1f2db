"""Measures the timing parameters of the I2C specification, for the decoder in `i2c.py`.

On a line that was captured as a voltage, an edge takes time. `line.leaving(edge)` is the tick at
which it leaves the old level, and `line.arriving(edge)` the tick at which it reaches the new one.
On a digital line both are the tick of the edge.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hil.buses.arrays import members
from hil.trace.trace import Line, Mask, Ticks, Timebase, Trace
from hil.verdict.readings import Readings, intervals, rates

# The readings of one rule, and the index of the frame that each reading belongs to.
FrameReadings = tuple[Readings, Ticks]

# Widens an uncertainty just enough that a hold time of minus one sample cannot fail by rounding.
_ROUNDING_ALLOWANCE = 1 + 1e-6
_PERHAPS_STRETCHED = (
    "SDA moves this late in a low phase that may be a stretched clock, which would allow it. "
    "Move SDA sooner after SCL falls, or make the low phase clearly longer"
)


@dataclass(frozen=True)
class _LowPhases:
    """The complete low phases of SCL. Every array except `later` has one entry for each phase.

    Attributes:
        frame: The index of the frame that holds the phase.
        fall: The tick of the falling edge.
        rise: The tick of the rising edge.
        begin: The tick at which SCL has reached the low level.
        end: The tick at which SCL leaves the low level.
        later: The indices of the phases that are not the first of their frame. For these, the high
            phase before runs from `rise[later - 1]` to `fall[later]`.
    """

    frame: Ticks
    fall: Ticks
    rise: Ticks
    begin: Ticks
    end: Ticks
    later: Ticks


def bit_timing(
    window: Trace, start: Ticks, end: Ticks, unstretched_low: float
) -> Iterator[FrameReadings]:
    """Yield the clock and data timing of the frames that run from each `start` to its `end`.

    A low phase of more than `unstretched_low` seconds counts as a stretched clock.
    """
    scl = window["scl"]
    # SCL is high at a START, so a frame's clock edges come in pairs of a fall and a rise:
    #     scl.edges  [10, 20, 30, 40, 50]    one frame, which the capture cuts in a low phase
    #     fall       [10,     30]
    #     rise       [    20,     40]
    first_edge = np.searchsorted(scl.edges, start)
    edge_counts = np.searchsorted(scl.edges, end) - first_edge
    frame, position = members(edge_counts // 2)
    fall_index = first_edge[frame] + 2 * position
    fall = scl.edges[fall_index]
    rise = scl.edges[fall_index + 1]
    later = np.flatnonzero(position > 0)
    lows = _LowPhases(
        frame=frame,
        fall=fall,
        rise=rise,
        begin=scl.arriving(fall),
        end=scl.leaving(rise),
        later=later,
    )
    yield intervals("i2c.t_low", lows.begin, lows.end), frame

    previous_rise = rise[later - 1]
    yield _high_times(scl, previous_rise, fall[later]), frame[later]

    # A frame that is cut in a low phase has one more complete high phase: 40 to 50 above.
    cut_frames = np.flatnonzero((edge_counts & 1 == 1) & (edge_counts > 1))
    last_edge = (first_edge + edge_counts - 1)[cut_frames]
    yield _high_times(scl, scl.edges[last_edge - 1], scl.edges[last_edge]), cut_frames

    yield rates("i2c.f_scl", previous_rise, rise[later]), frame[later]
    yield from _data_timing(window, lows, unstretched_low)


def _high_times(scl: Line, rise: Ticks, fall: Ticks) -> Readings:
    return intervals("i2c.t_high", scl.arriving(rise), scl.leaving(fall))


def _data_timing(
    window: Trace, lows: _LowPhases, unstretched_low: float
) -> Iterator[FrameReadings]:
    """Yield the data set-up and hold times."""
    sda = window["sda"]
    timebase = window.timebase
    # SDA's edges in low phase k are sda.edges[first_edge[k]:after_edges[k]].
    # The first of them ends the hold time, and the last begins the set-up time.
    first_edge = np.searchsorted(sda.edges, lows.fall)
    after_edges = np.searchsorted(sda.edges, lows.rise, "right")
    changed = np.flatnonzero(after_edges > first_edge)
    frame = lows.frame[changed]

    data_valid = sda.arriving(sda.edges[after_edges[changed] - 1])
    yield intervals("i2c.t_su_dat", data_valid, lows.end[changed]), frame

    data_changes = sda.leaving(sda.edges[first_edge[changed]])
    hold = intervals("i2c.t_hd_dat", lows.begin[changed], data_changes)
    uncertainty = timebase.uncertainty
    in_time = hold.length >= -uncertainty
    # The maximum hold time does not apply while the clock is stretched.
    stretch = (lows.end - lows.begin)[changed] - timebase.ticks(unstretched_low)
    unstretched = in_time & (stretch <= -uncertainty)
    borderline = in_time & (stretch > -uncertainty) & (stretch < uncertainty)
    yield hold[unstretched], frame[unstretched]
    yield replace(hold[borderline], doubtful=True, advice=_PERHAPS_STRETCHED), frame[borderline]
    yield _negative_holds(hold[~in_time], timebase), frame[~in_time]

    yield _early_data(window, lows, first_edge)


def _early_data(window: Trace, lows: _LowPhases, first_edge: Ticks) -> FrameReadings:
    """Return the negative hold times of data that changed before the clock fell.

    Such an edge of SDA lies in a high phase inside a frame, and was not taken for a START or a
    STOP. `first_edge` has the index of SDA's first edge at or after the start of each low phase.
    """
    sda = window["sda"]
    first_in_high = np.searchsorted(sda.edges, lows.rise[lows.later - 1], "right")
    has_early_edge = np.flatnonzero(first_edge[lows.later] > first_in_high)
    next_low = lows.later[has_early_edge]
    data_changes = sda.leaving(sda.edges[first_in_high[has_early_edge]])
    hold = intervals("i2c.t_hd_dat", lows.begin[next_low], data_changes)
    return _negative_holds(hold, window.timebase), lows.frame[next_low]


def _negative_holds(hold: Readings, timebase: Timebase) -> Readings:
    """Restate negative intervals as values, each spanning from SDA's edge to the clock's fall."""
    return Readings(
        rule=hold.rule,
        begin=hold.begin + hold.length,
        length=-hold.length,
        kind="given",
        values=hold.length.astype(np.float64) * timebase.tick,
        spread=np.full(len(hold), timebase.resolution * _ROUNDING_ALLOWANCE),
    )


def condition_timing(
    scl: Line, sda: Line, times: Ticks, is_stop: Mask, starts: Ticks
) -> Iterator[FrameReadings]:
    """Yield the START hold, bus free, repeated START set-up and STOP set-up times.

    Args:
        scl: The clock line.
        sda: The data line.
        times: The tick of every START and STOP.
        is_stop: Which of `times` are STOPs.
        starts: For each frame, the index of its START in `times`.
    """
    frame = np.arange(len(starts))
    # Conditions in one high phase of SCL have the same number of clock edges before them:
    #     condition   START  STOP  START  repeated START
    #     phase       0      20    20     40
    #     same_phase  no     no    yes    no
    phase = np.searchsorted(scl.edges, times)
    same_phase = np.append(False, phase[1:] == phase[:-1])

    ends_in_same_phase = np.append(same_phase, False)[starts + 1]
    clock_falls = (phase[starts] < len(scl.edges)) & ~ends_in_same_phase
    index = starts[clock_falls]
    first_fall = scl.leaving(scl.edges[phase[index]])
    yield intervals("i2c.t_hd_sta", sda.arriving(times[index]), first_fall), frame[clock_falls]

    after_stop = same_phase[starts]
    index = starts[after_stop]
    bus_free = intervals("i2c.t_buf", sda.arriving(times[index - 1]), sda.leaving(times[index]))
    yield bus_free, frame[after_stop]

    def setup_times(rule: str, conditions: Ticks) -> Readings:
        clock_high = scl.arriving(scl.edges[phase[conditions] - 1])
        return intervals(rule, clock_high, sda.leaving(times[conditions]))

    repeated = ~after_stop & (phase[starts] > 0)
    yield setup_times("i2c.t_su_sta", starts[repeated]), frame[repeated]

    stopped = np.append(is_stop & ~same_phase, False)[starts + 1]
    yield setup_times("i2c.t_su_sto", starts[stopped] + 1), frame[stopped]
