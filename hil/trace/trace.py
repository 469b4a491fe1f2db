"""The waveform types that all of hil shares: `Trace`, `Line` and `Timebase`.

A logic line is stored as its first level and the times of its edges, not as samples. Times are
whole numbers of *ticks*, and the timebase says how long a tick is.

    tick    0 1 2 3 4 5 6 7
    level   1 1 0 0 0 1 1 1      Line(initial=1, edges=[2, 5])

A long capture is handled as a stream of consecutive traces, which the code calls *pieces*.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Ticks = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

NO_TICKS: Ticks = np.empty(0, np.int64)
# `regroup` counts each piece as this many more edges, so that it never joins endless idle pieces.
_EDGES_PER_EMPTY_PIECE = 64


@dataclass(frozen=True)
class Timebase:
    """The length of a tick, and how exactly intervals are known.

    Attributes:
        tick: The length of one tick, in seconds.
        uncertainty: The number of ticks by which a measured interval may be wrong. It is one
            sample period for a recording, and zero for a simulation.
        estimated: Whether the sample period was estimated, because the file states no rate.
    """

    tick: float
    uncertainty: float = 1
    estimated: bool = False

    @property
    def resolution(self) -> float:
        """The number of seconds by which a measured interval may be wrong."""
        return self.tick * self.uncertainty

    def ticks(self, seconds: float) -> float:
        """Convert `seconds` to ticks. The result may have a fraction."""
        # Rounded, so that float noise cannot move a limit that is a whole number of ticks.
        return round(seconds / self.tick, 6)

    def seconds(self, ticks: float) -> float:
        """Convert `ticks` to seconds, without floating-point noise in the last digits."""
        return float(f"{ticks * self.tick:.14g}")


# The timebase of the emulator and of `TraceBuilder`.
EXACT_NS = Timebase(1e-9, 0)


def nanoseconds(seconds: float) -> int:
    """Round `seconds` to whole nanoseconds, which are the ticks of `EXACT_NS`."""
    return round(seconds * 1e9)


@dataclass(frozen=True)
class AnalogSamples:
    """The voltages from which a logic line was made.

    Attributes:
        ticks: The time of each sample.
        volts: The voltage of each sample.
        lower: The line is low at or below this voltage.
        upper: The line is high at or above this voltage.
        faint: The swing is so small that the true voltages may be ten times these.
        clipped: The line rests at a level that is past the instrument's range.
    """

    ticks: Ticks
    volts: Floats
    lower: float
    upper: float
    faint: bool = False
    clipped: bool = False

    def between(self, start: int, end: int) -> "AnalogSamples":
        """Return the samples from tick `start` up to, but not including, tick `end`."""
        first, last = np.searchsorted(self.ticks, (start, end)).tolist()
        return replace(self, ticks=self.ticks[first:last], volts=self.volts[first:last])

    def last(self, count: int) -> "AnalogSamples":
        """Return the last `count` samples."""
        return replace(self, ticks=self.ticks[-count:], volts=self.volts[-count:])

    def followed_by(self, ticks: Ticks, volts: Floats) -> "AnalogSamples":
        """Return these samples with later ones appended, given as their `ticks` and `volts`."""
        if not len(self.ticks):
            return replace(self, ticks=ticks, volts=volts)
        return replace(self, ticks=np.append(self.ticks, ticks), volts=np.append(self.volts, volts))


@dataclass(frozen=True)
class Line:
    """One logic signal: its first level, and the ticks at which the level changes.

    Example:
        A line that is high, and low from tick 2 until tick 5:

            line = Line(1, np.array([2, 5]))
            line.falls                    # [2]
            line.at(np.array([1, 2, 5]))  # [1, 0, 1]

    Attributes:
        initial: The level before the first edge, 0 or 1.
        edges: The ticks of the edges, in ascending order.
        shape: For a line made from voltages, a row of three numbers for each edge: the tick at
            which it left the old level, the tick at which it reached the new level, and the
            voltage at which it had rested before.
        probe: For a line made from voltages, the samples, if they were kept.
        undefined: For a simulated data line, a second line that is high while the signal has no
            level (x or z). The line itself keeps its last level during those times.
    """

    initial: int
    edges: Ticks
    shape: Floats | None = None
    probe: AnalogSamples | None = None
    undefined: "Line | None" = None

    @property
    def final(self) -> int:
        """The level after the last edge."""
        return self.initial ^ (len(self.edges) & 1)

    @property
    def rises(self) -> Ticks:
        """The ticks of the rising edges."""
        return self.edges[self.initial :: 2]

    @property
    def falls(self) -> Ticks:
        """The ticks of the falling edges."""
        return self.edges[1 - self.initial :: 2]

    def at(self, ticks: Ticks) -> Ticks:
        """Return the level at each of `ticks`. At the tick of an edge, that is the new level."""
        # Each edge so far has inverted the level once.
        levels: Ticks = (np.searchsorted(self.edges, ticks, "right") + self.initial) & 1
        return levels

    def between(self, start: int, end: int) -> "Line":
        """Return the part from tick `start` up to, but not including, tick `end`.

        The edges keep their ticks, and `initial` becomes the level just before `start`.
        """
        first, last = self.edges.searchsorted((start, end)).tolist()
        initial = self.initial ^ (first & 1)
        shape = None if self.shape is None else self.shape[first:last]
        probe = self.probe.between(start, end) if self.probe else None
        undefined = self.undefined.between(start, end) if self.undefined else None
        return Line(initial, self.edges[first:last], shape, probe, undefined)

    def leaving(self, edges: Ticks) -> Ticks:
        """Return the tick at which each of `edges` left its old level, where an interval ends.

        A line that was recorded as logic has no slopes, so the result is then `edges` itself.
        """
        return self._crossing(edges, 0)

    def arriving(self, edges: Ticks) -> Ticks:
        """Return the tick at which each of `edges` reached its new level, where an interval begins.

        A line that was recorded as logic has no slopes, so the result is then `edges` itself.
        """
        return self._crossing(edges, 1)

    def _crossing(self, edges: Ticks, column: int) -> Ticks:
        if self.shape is None or not len(self.shape):
            return edges
        rows = np.searchsorted(self.edges, edges)
        return self.shape[:, column].take(rows, mode="clip").astype(np.int64)


@dataclass(frozen=True)
class Trace:
    """Named logic lines over a span of time.

    Example:
        The time of the first rising edge of SCL, in seconds:

            trace = bench.trace()
            trace.timebase.seconds(trace["scl"].rises[0])

    Attributes:
        lines: The lines by name. `trace[name]` is short for `trace.lines[name]`.
        start: The first tick.
        end: The tick after the last one.
        timebase: The length of a tick.
        synthetic: Whether the waveform was generated rather than recorded from hardware.
    """

    lines: Mapping[str, Line]
    start: int
    end: int
    timebase: Timebase
    synthetic: bool = False

    def __getitem__(self, name: str) -> Line:
        return self.lines[name]

    @property
    def edge_count(self) -> int:
        """The number of edges on all lines together."""
        return sum(len(line.edges) for line in self.lines.values())

    def only(self, names: Iterable[str]) -> "Trace":
        """Return a trace with just the lines in `names`, in that order, ignoring unknown names."""
        return replace(self, lines={name: self.lines[name] for name in names if name in self.lines})

    def without_samples(self) -> "Trace":
        """Return a trace without analog samples, which take memory even while a line is idle."""
        lines = {name: replace(line, probe=None) for name, line in self.lines.items()}
        return replace(self, lines=lines)

    def between(self, start: int, end: int) -> "Trace":
        """Return the part from tick `start` up to, but not including, tick `end`.

        The edges keep their ticks. The result never extends beyond this trace.
        """
        start = max(start, self.start)
        end = min(end, self.end)
        lines = {name: line.between(start, end) for name, line in self.lines.items()}
        return Trace(lines, start, end, self.timebase, self.synthetic)

    def split(self, ticks: int) -> Iterator["Trace"]:
        """Yield consecutive pieces that are each `ticks` long. The last may be shorter."""
        for start in range(self.start, self.end, ticks):
            yield self.between(start, start + ticks)

    def sampled(self, rate: float) -> "Trace":
        """Return what a logic analyzer would record. A pulse between two samples vanishes.

        Args:
            rate: The analyzer's sample rate, in hertz.

        Returns:
            A trace that starts at tick 0, in which each tick is one sample.
        """
        samples_per_tick = self.timebase.tick * rate

        def next_sample(ticks: Ticks) -> Ticks:
            # Rounded first, so that floating-point noise cannot delay an edge by a whole sample.
            exact = np.round((ticks - self.start) * samples_per_tick, 6)
            return np.ceil(exact).astype(np.int64)

        end = int(next_sample(np.array([self.end]))[0])
        # An edge at sample 0 cannot be seen. Starting at 1 folds it into the initial level.
        lines = {
            name: settled(line.initial, next_sample(line.edges)).between(1, end)
            for name, line in self.lines.items()
        }
        return Trace(lines, 0, end, Timebase(1 / rate), self.synthetic)


def settled(initial: int, flips: Ticks) -> Line:
    """Return the line whose level changes at the sorted ticks in `flips`.

    Two changes at the same tick cancel each other: [3, 3, 7] gives one edge, at tick 7.
    """
    if len(flips) > 1 and (flips[1:] == flips[:-1]).any():
        ticks, counts = np.unique(flips, return_counts=True)
        flips = ticks[counts % 2 == 1]
    return Line(initial, flips)


def join(pieces: Sequence[Trace]) -> Trace:
    """Join consecutive `pieces`, which have the same lines, into one trace."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    lines = {name: _join_lines([piece.lines[name] for piece in pieces]) for name in first.lines}
    return Trace(lines, first.start, pieces[-1].end, first.timebase, first.synthetic)


def _join_lines(parts: Sequence[Line]) -> Line:
    first = parts[0]
    edges = np.concatenate([part.edges for part in parts])

    shapes = [part.shape for part in parts if part.shape is not None]
    shape = np.concatenate(shapes) if shapes else None

    probe = None
    if first.probe:
        ticks = np.concatenate([part.probe.ticks for part in parts if part.probe])
        volts = np.concatenate([part.probe.volts for part in parts if part.probe])
        probe = replace(first.probe, ticks=ticks, volts=volts)

    undefined = None
    if first.undefined:
        undefined_edges = [part.undefined.edges for part in parts if part.undefined]
        undefined = Line(first.undefined.initial, np.concatenate(undefined_edges))

    return Line(first.initial, edges, shape, probe, undefined)


def regroup(pieces: Iterable[Trace], edges: int) -> Iterator[Trace]:
    """Join sparse `pieces` until each has about `edges` edges.

    Much of a decoder's cost is per call, so it runs faster on a few large pieces.
    """
    group: list[Trace] = []
    edge_count = 0
    for piece in pieces:
        group.append(piece)
        edge_count += piece.edge_count + _EDGES_PER_EMPTY_PIECE
        if edge_count >= edges:
            yield join(group)
            group = []
            edge_count = 0
    if group:
        yield join(group)
