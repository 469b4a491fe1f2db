"""Slopes and levels of I2C lines that were captured as voltages."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.buses.arrays import members
from hil.trace.analog import means
from hil.trace.trace import AnalogSamples, Floats, Line, Ticks, Trace
from hil.verdict.readings import Readings, intervals

# The part of a high phase of SCL in which SDA has settled and has not yet begun its next move.
_SETTLED = (0.4, 0.8)
_MOST_HELD_SAMPLES = 1 << 16


class ClockedLevels:
    """Turns SDA's samples into one level for each clock, as one low stretch may have two drivers with two levels."""

    def __init__(self) -> None:
        self._held: AnalogSamples | None = None
        self._rose: int | None = None

    def condensed(self, piece: Trace) -> Trace:
        """SDA's samples become one for each high phase that ends in the piece, at its fall. SCL's are dropped."""
        scl, sda = piece["scl"], piece["sda"]
        if scl.probe:
            scl = replace(scl, probe=scl.probe.between(0, 0))
        if sda.probe:
            probe = (
                self._held.followed_by(sda.probe.ticks, sda.probe.volts)
                if self._held
                else sda.probe
            )
            rises = scl.arriving(scl.rises)
            if scl.initial:
                rises = np.append(piece.start if self._rose is None else self._rose, rises)
            sda = replace(
                sda, probe=_means(probe, rises[: len(scl.falls)], scl.leaving(scl.falls), scl.falls)
            )
            sda = _without_plateaus(sda, scl)
            self._rose = int(rises[-1]) if scl.final else None
            self._held = (
                probe.between(self._rose or 0, piece.end).last(_MOST_HELD_SAMPLES)
                if scl.final
                else None
            )
        return replace(piece, lines={"scl": scl, "sda": sda})


def _without_plateaus(sda: Line, scl: Line) -> Line:
    """A slope that lasts through a whole clock is a level half way, and is judged as that."""
    if sda.shape is None:
        return sda
    left, reached = (np.searchsorted(scl.edges, sda.shape[:, column]) for column in (0, 1))
    shape, plateaus = sda.shape.copy(), reached - left >= 2
    shape[plateaus, :2] = sda.edges[plateaus, None]
    return replace(sda, shape=shape)


def _means(probe: AnalogSamples, begin: Ticks, end: Ticks, labels: Ticks) -> AnalogSamples:
    if not len(probe.ticks):
        return probe
    begin = np.maximum(begin, probe.ticks[0])
    first, after = (
        np.searchsorted(probe.ticks, begin + (share * (end - begin)).astype(np.int64))
        for share in _SETTLED
    )
    first = np.minimum(first, len(probe.ticks) - 1)
    return replace(
        probe, ticks=labels, volts=means(probe.volts, first, np.maximum(after, first + 1))
    )


def electrical(window: Trace, start: Ticks, end: Ticks) -> Iterator[tuple[Readings, Ticks]]:
    """Each edge's slope and the level before it, and SDA's level at each clock; with the frame of each reading."""
    for line in window.lines.values():
        if line.shape is None:
            continue
        first = np.searchsorted(line.edges, start)
        closing = np.searchsorted(line.edges, np.where(np.isin(end, start), end - 1, end), "right")
        frame, place = members(closing - first)
        index = first[frame] + place
        rising = (index + line.initial) & 1 == 0
        for slope, level, chosen in (
            ("i2c.t_rise", "i2c.v_low", rising),
            ("i2c.t_fall", "i2c.v_high", ~rising),
        ):
            left, reached, volts = line.shape[index[chosen]].T
            ramp = intervals(slope, left.astype(np.int64), reached.astype(np.int64))
            yield from _knowable(line.probe, ramp, frame[chosen])
            yield from _knowable(
                line.probe, _levels(replace(ramp, rule=level), volts, line.probe), frame[chosen]
            )
    if probe := window["sda"].probe:
        for levels, frame in _at_clocks(window, probe, start, end):
            yield from _knowable(probe, levels, frame)


def _knowable(
    probe: AnalogSamples | None, readings: Readings, frame: Ticks
) -> Iterator[tuple[Readings, Ticks]]:
    if not (probe and probe.clipped) or readings.rule == "i2c.v_low":
        yield readings, frame


def _at_clocks(
    window: Trace, probe: AnalogSamples, start: Ticks, end: Ticks
) -> Iterator[tuple[Readings, Ticks]]:
    # A frame's first fall ends its START, and is no clock.
    first = np.searchsorted(probe.ticks, start) + 1
    frame, place = members(np.maximum(np.searchsorted(probe.ticks, end) - first, 0))
    fall, volts, clock = (
        probe.ticks[first[frame] + place],
        probe.volts[first[frame] + place],
        window["scl"].edges,
    )
    rise = clock.take(np.searchsorted(clock, fall) - 1, mode="clip") if len(fall) else fall
    # A driver that pulls only part of the way down has made a poor low, though the line never switched.
    low = (window["sda"].at(rise) == 0) | (volts < probe.upper)
    for rule, chosen in (("i2c.v_low", low), ("i2c.v_high", ~low)):
        yield (
            _levels(intervals(rule, rise[chosen], fall[chosen]), volts[chosen], probe),
            frame[chosen],
        )


def _levels(spans: Readings, volts: Floats, probe: AnalogSamples | None) -> Readings:
    if not (probe and probe.faint):
        return replace(spans, kind="given", values=volts)
    advice = "the line swings so little that its probe may be set to x1 and be x10; correct that, and capture again"
    return replace(spans, kind="given", values=volts, spread=9 * np.abs(volts), advice=advice)
