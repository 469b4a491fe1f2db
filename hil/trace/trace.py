"""Trace: named logic lines over a span of integer time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Ticks = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

NO_TICKS: Ticks = np.empty(0, np.int64)


@dataclass(frozen=True)
class Timebase:
    """What a tick is, and how many ticks an interval may be off: one sample, or none in a simulation."""

    tick: float
    uncertainty: float = 1
    estimated: bool = False

    @property
    def resolution(self) -> float:
        """How many seconds an interval may be off."""
        return self.tick * self.uncertainty

    def ticks(self, seconds: float) -> float:
        """Seconds as ticks, which may have a fraction."""
        # Rounded, so that float noise cannot move a limit that is a whole number of ticks.
        return round(seconds / self.tick, 6)

    def seconds(self, ticks: float) -> float:
        """Ticks as seconds, without float noise in the last digits."""
        return float(f"{ticks * self.tick:.14g}")


EXACT_NS = Timebase(1e-9, 0)


def nanoseconds(seconds: float) -> int:
    """Seconds as the nearest whole tick of the emulator and of sketches."""
    return round(seconds * 1e9)


@dataclass(frozen=True)
class AnalogSamples:
    """Samples of a line that is low up to `lower` volts, and high from `upper`.

    A `faint` one may truly be ten times what it reads. A `clipped` one rests past the instrument's range.
    """

    ticks: Ticks
    volts: Floats
    lower: float
    upper: float
    faint: bool = False
    clipped: bool = False

    def between(self, start: int, end: int) -> "AnalogSamples":
        """The samples from tick `start` up to `end`."""
        first, last = np.searchsorted(self.ticks, (start, end)).tolist()
        return replace(self, ticks=self.ticks[first:last], volts=self.volts[first:last])

    def last(self, count: int) -> "AnalogSamples":
        """So many of its latest samples."""
        return replace(self, ticks=self.ticks[-count:], volts=self.volts[-count:])

    def followed_by(self, ticks: Ticks, volts: Floats) -> "AnalogSamples":
        """With these later samples."""
        if not len(self.ticks):
            return replace(self, ticks=ticks, volts=volts)
        return replace(self, ticks=np.append(self.ticks, ticks), volts=np.append(self.volts, volts))


@dataclass(frozen=True)
class Line:
    """A level, and the ticks at which it flips.

    A line made from voltages has a `shape`, with a row for each edge: the tick at which it left the old level, the
    tick at which it reached the new one, and the volts at which it had rested before. It may have its samples too.

    A simulated data line may have no level for a time (x or z). It then keeps its last level, and `undefined` is a
    second line that is high during those times.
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
        """The ticks at which it goes high."""
        return self.edges[self.initial :: 2]

    @property
    def falls(self) -> Ticks:
        """The ticks at which it goes low."""
        return self.edges[1 - self.initial :: 2]

    def at(self, ticks: Ticks) -> Ticks:
        """The level at each tick, an edge at that very tick included."""
        levels: Ticks = (np.searchsorted(self.edges, ticks, "right") + self.initial) & 1
        return levels

    def between(self, start: int, end: int) -> "Line":
        """The edges from tick `start` up to, but not including, `end`. They keep their ticks."""
        first, last = self.edges.searchsorted((start, end)).tolist()
        shape = None if self.shape is None else self.shape[first:last]
        probe = self.probe and self.probe.between(start, end)
        undefined = self.undefined and self.undefined.between(start, end)
        return Line(self.initial ^ (first & 1), self.edges[first:last], shape, probe, undefined)

    def leaving(self, edges: Ticks) -> Ticks:
        """When these edges left their old level, which ends an interval."""
        return self._crossing(edges, 0)

    def arriving(self, edges: Ticks) -> Ticks:
        """When these edges reached their new level, which begins an interval."""
        return self._crossing(edges, 1)

    def _crossing(self, edges: Ticks, column: int) -> Ticks:
        if self.shape is None or not len(self.shape):
            return edges
        return (
            self.shape[:, column]
            .take(np.searchsorted(self.edges, edges), mode="clip")
            .astype(np.int64)
        )


@dataclass(frozen=True)
class Trace:
    """The lines from tick `start` up to, but not including, tick `end`."""

    lines: Mapping[str, Line]
    start: int
    end: int
    timebase: Timebase
    synthetic: bool = False

    def __getitem__(self, name: str) -> Line:
        return self.lines[name]

    @property
    def edge_count(self) -> int:
        """Over all its lines."""
        return sum(len(line.edges) for line in self.lines.values())

    def only(self, names: Iterable[str]) -> "Trace":
        """With just these lines. A name that it lacks is passed over."""
        return replace(self, lines={name: self.lines[name] for name in names if name in self.lines})

    def without_samples(self) -> "Trace":
        """For keeping: its lines' samples grow with time, and not with edges."""
        return replace(
            self, lines={name: replace(line, probe=None) for name, line in self.lines.items()}
        )

    def between(self, start: int, end: int) -> "Trace":
        """The part from tick `start` up to `end`, as far as it reaches. Edges keep their ticks."""
        start, end = max(start, self.start), min(end, self.end)
        lines = {name: line.between(start, end) for name, line in self.lines.items()}
        return Trace(lines, start, end, self.timebase, self.synthetic)

    def split(self, ticks: int) -> Iterator["Trace"]:
        """Consecutive pieces of this length; the last may be shorter."""
        for start in range(self.start, self.end, ticks):
            yield self.between(start, start + ticks)

    def sampled(self, rate: float) -> "Trace":
        """What an analyzer at `rate` would record. Pulses that fall between two samples vanish."""
        scale = self.timebase.tick * rate

        def sample(ticks: Ticks) -> Ticks:
            return np.ceil(np.round((ticks - self.start) * scale, 6)).astype(np.int64)

        end = int(sample(np.array([self.end]))[0])
        lines = {
            name: settled(line.initial, sample(line.edges)).between(1, end)
            for name, line in self.lines.items()
        }
        return Trace(lines, 0, end, Timebase(1 / rate), self.synthetic)


def settled(initial: int, flips: Ticks) -> Line:
    """The line whose level flips at these sorted ticks, where two flips on one tick cancel."""
    if len(flips) > 1 and (flips[1:] == flips[:-1]).any():
        ticks, counts = np.unique(flips, return_counts=True)
        flips = ticks[counts % 2 == 1]
    return Line(initial, flips)


def join(pieces: Sequence[Trace]) -> Trace:
    """Consecutive traces as one."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    lines = {}
    for name, line in first.lines.items():
        shapes = [shape for piece in pieces if (shape := piece[name].shape) is not None]
        edges = np.concatenate([piece[name].edges for piece in pieces])
        probe = line.probe
        if probe:
            probes = [each for piece in pieces if (each := piece[name].probe)]
            ticks, volts = ([getattr(each, part) for each in probes] for part in ("ticks", "volts"))
            probe = replace(probe, ticks=np.concatenate(ticks), volts=np.concatenate(volts))
        undefined = line.undefined
        if undefined:
            parts = [part.edges for piece in pieces if (part := piece[name].undefined)]
            undefined = Line(undefined.initial, np.concatenate(parts))
        lines[name] = Line(
            line.initial, edges, np.concatenate(shapes) if shapes else None, probe, undefined
        )
    return Trace(lines, first.start, pieces[-1].end, first.timebase, first.synthetic)


def regroup(pieces: Iterable[Trace], edges: int) -> Iterator[Trace]:
    """Join sparse pieces until each holds about `edges` edges, as a decoder's cost is mostly per call."""
    held: list[Trace] = []
    count = 0
    for piece in pieces:
        held.append(piece)
        count += piece.edge_count + 64
        if count >= edges:
            yield join(held)
            held, count = [], 0
    if held:
        yield join(held)
