"""Measures rise times, fall times and logic levels of I2C lines that were captured as voltages.

Such a line has two more attributes than a digital one. `probe` holds its voltage samples and
thresholds. `shape` has a row for each edge: the tick at which the line left the old level, the
tick at which it reached the new one, and the voltage of the old level.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.buses.arrays import members
from hil.buses.i2c_timing import FrameReadings
from hil.trace.analog import means
from hil.trace.trace import AnalogSamples, Floats, Line, Ticks, Trace
from hil.verdict.readings import Readings, intervals

# Our assumption: SDA is steady between these two shares of a high phase of SCL.
_SETTLED_FROM = 0.4
_SETTLED_UNTIL = 0.8
# Bounds the memory that a long idle bus takes.
_MAX_CARRIED_SAMPLES = 1 << 16
# A x10 probe that was read as x1 leaves the true voltage higher by nine times the measured one.
_WRONG_PROBE_ERROR = 9
_WRONG_PROBE_ADVICE = (
    "the line swings so little that its probe may be set to x1 and be x10; "
    "correct that, and capture again"
)


class ClockedLevels:
    """Reduces SDA's samples to one voltage for each clock.

    One voltage for each edge would not do: the host and the target may pull SDA low in turn, to
    different levels, with no edge in between.
    """

    def __init__(self) -> None:
        # The samples and the first tick of a high phase of SCL that continues in the next piece.
        self._carried: AnalogSamples | None = None
        self._last_rise: int | None = None

    def condensed(self, piece: Trace) -> Trace:
        """Return the piece with one sample of SDA at each fall of SCL, and no samples of SCL."""
        scl = piece["scl"]
        sda = piece["sda"]
        if scl.probe:
            scl = replace(scl, probe=scl.probe.between(0, 0))
        if sda.probe:
            sda = replace(sda, probe=self._clocked_samples(piece, scl, sda.probe))
            sda = _without_plateaus(sda, scl)
        return replace(piece, lines={"scl": scl, "sda": sda})

    def _clocked_samples(self, piece: Trace, scl: Line, samples: AnalogSamples) -> AnalogSamples:
        """Return SDA's mean voltage in each high phase of SCL that ends in this piece."""
        if self._carried:
            samples = self._carried.followed_by(samples.ticks, samples.volts)
        rises = scl.arriving(scl.rises)
        if scl.initial:
            high_since = piece.start if self._last_rise is None else self._last_rise
            rises = np.append(high_since, rises)

        self._last_rise = None
        self._carried = None
        if scl.final:
            self._last_rise = int(rises[-1])
            self._carried = samples.between(self._last_rise, piece.end).last(_MAX_CARRIED_SAMPLES)
        falls = scl.falls
        return _settled_means(samples, rises[: len(falls)], end=scl.leaving(falls), ticks=falls)


def _without_plateaus(sda: Line, scl: Line) -> Line:
    """Return SDA with no slope for the edges that stay between the levels for a whole clock phase.

    Such an edge is a poor logic level and not a slow edge, and the level is judged at the clock.
    """
    if sda.shape is None:
        return sda
    phase_at_begin = np.searchsorted(scl.edges, sda.shape[:, 0])
    phase_at_end = np.searchsorted(scl.edges, sda.shape[:, 1])
    plateaus = phase_at_end - phase_at_begin >= 2
    shape = sda.shape.copy()
    shape[plateaus, :2] = sda.edges[plateaus, None]
    return replace(sda, shape=shape)


def _settled_means(probe: AnalogSamples, begin: Ticks, end: Ticks, ticks: Ticks) -> AnalogSamples:
    """Return a sample at each of `ticks`: the mean of the settled part from `begin` to `end`."""
    if not len(probe.ticks):
        return probe
    begin = np.maximum(begin, probe.ticks[0])
    length = end - begin
    first = np.searchsorted(probe.ticks, begin + (_SETTLED_FROM * length).astype(np.int64))
    after = np.searchsorted(probe.ticks, begin + (_SETTLED_UNTIL * length).astype(np.int64))
    # Even the shortest phase gets one sample.
    first = np.minimum(first, len(probe.ticks) - 1)
    after = np.maximum(after, first + 1)
    return replace(probe, ticks=ticks, volts=means(probe.volts, first, after))


def electrical(window: Trace, start: Ticks, end: Ticks) -> Iterator[FrameReadings]:
    """Yield the slopes and levels in the frames that run from each `start` to its `end`."""
    for line in window.lines.values():
        yield from _measurable(line.probe, _at_edges(line, start, end))
    probe = window["sda"].probe
    if probe:
        yield from _measurable(probe, _at_clocks(window, probe, start, end))


def _measurable(
    probe: AnalogSamples | None, measured: Iterator[FrameReadings]
) -> Iterator[FrameReadings]:
    """Keep only the low levels if the scope clipped the top of the signal."""
    is_clipped = probe and probe.clipped
    for readings, frame in measured:
        if not is_clipped or readings.rule == "i2c.v_low":
            yield readings, frame


def _at_edges(line: Line, start: Ticks, end: Ticks) -> Iterator[FrameReadings]:
    """Yield the rise or fall time of each edge, and the level before the edge."""
    if line.shape is None:
        return
    # A STOP belongs to the frame that it ends, but a repeated START belongs to the next one.
    last_tick = np.where(np.isin(end, start), end - 1, end)
    first_edge = np.searchsorted(line.edges, start)
    after_edges = np.searchsorted(line.edges, last_tick, "right")
    frame, position = members(after_edges - first_edge)
    index = first_edge[frame] + position
    rising = (index + line.initial) & 1 == 0
    directions = [("i2c.t_rise", "i2c.v_low", rising), ("i2c.t_fall", "i2c.v_high", ~rising)]
    for slope_rule, level_rule, chosen in directions:
        begin, finish, volts = line.shape[index[chosen]].T
        slopes = intervals(slope_rule, begin.astype(np.int64), finish.astype(np.int64))
        yield slopes, frame[chosen]
        yield _as_levels(replace(slopes, rule=level_rule), volts, line.probe), frame[chosen]


def _at_clocks(
    window: Trace, probe: AnalogSamples, start: Ticks, end: Ticks
) -> Iterator[FrameReadings]:
    """Yield SDA's level at each clock. `probe` has one sample at each fall of SCL."""
    # A frame's first fall ends its START, and is no clock.
    first_sample = np.searchsorted(probe.ticks, start) + 1
    sample_counts = np.maximum(np.searchsorted(probe.ticks, end) - first_sample, 0)
    frame, position = members(sample_counts)
    sample = first_sample[frame] + position
    fall = probe.ticks[sample]
    volts = probe.volts[sample]
    clock_edges = window["scl"].edges
    rise = fall
    if len(fall):
        rise = clock_edges.take(np.searchsorted(clock_edges, fall) - 1, mode="clip")
    # A driver that pulls only part of the way down makes a poor low, though SDA never switched.
    is_low = (window["sda"].at(rise) == 0) | (volts < probe.upper)
    for rule, chosen in (("i2c.v_low", is_low), ("i2c.v_high", ~is_low)):
        spans = intervals(rule, rise[chosen], fall[chosen])
        yield _as_levels(spans, volts[chosen], probe), frame[chosen]


def _as_levels(spans: Readings, volts: Floats, probe: AnalogSamples | None) -> Readings:
    """Return readings over the same spans whose values are these voltages."""
    levels = replace(spans, kind="given", values=volts)
    if probe and probe.faint:
        spread = _WRONG_PROBE_ERROR * np.abs(volts)
        return replace(levels, spread=spread, advice=_WRONG_PROBE_ADVICE)
    return levels
