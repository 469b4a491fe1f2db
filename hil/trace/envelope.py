"""Holds a signal of any length in a bounded number of steps, for drawing.

Where a signal changes too often to keep, a run of short steps becomes one *band*, which has their
lowest and highest value. A step that stands alone is kept, however short it is.

    begin   0    100  101  102  103  500  501           0    100   103  500  501
    low     0    1    0    1    0    1    0     becomes 0    0     0    1    0
    high    0    1    0    1    0    1    0             0    1     0    1    0
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hil.trace.trace import NO_TICKS, Floats, Line, Mask, Ticks

UNKNOWN = -1.0
# Our choice. A page takes some 30 bytes for each step.
MAX_STEPS = 3000


@dataclass(frozen=True)
class Envelope:
    """From tick `begin[n]` until the next step, the signal is between `low[n]` and `high[n]`.

    Attributes:
        grain: Steps shorter than this many ticks may have been merged. It is 0 if none were.
    """

    begin: Ticks
    low: Floats
    high: Floats
    grain: int = 0

    @classmethod
    def empty(cls) -> "Envelope":
        """Return an envelope with no steps, to append pieces to."""
        return cls.of_steps(NO_TICKS, np.empty(0))

    @classmethod
    def of_steps(cls, begin: Ticks, values: Floats) -> "Envelope":
        """Return the exact envelope of a signal that takes each value at the tick in `begin`."""
        return cls(begin, values, values)

    @classmethod
    def of_line(cls, line: Line, start: int) -> "Envelope":
        """Return the exact envelope of a logic line that begins at tick `start`."""
        levels = (np.arange(len(line.edges) + 1) + line.initial) & 1
        return cls.of_steps(np.append(start, line.edges), levels.astype(np.float64))

    @classmethod
    def of_spans(cls, spans: Iterable[tuple[int, int]], start: int = 0) -> "Envelope":
        """Return a signal from tick `start` that is 1 during any of the spans, and otherwise 0."""
        edges: list[int] = []
        for first, last in sorted(spans):
            first = max(first, start)
            last = max(last, first + 1)
            if edges and first <= edges[-1]:
                edges[-1] = max(edges[-1], last)
            else:
                edges += [first, last]
        return cls.of_line(Line(0, np.array(edges, np.int64)), start)

    def followed_by(self, later: "Envelope") -> "Envelope":
        """Return this envelope with later steps appended, in at most MAX_STEPS steps."""
        joined = _joined([self, later], self.grain)._without_repeats()
        if joined.grain:
            joined = joined._merged(joined.grain)
        while len(joined.begin) > MAX_STEPS:
            joined = joined._merged(max(2 * joined.grain, 2))
        return joined

    def bounded(self) -> "Envelope":
        """Return this envelope in at most MAX_STEPS steps."""
        return self.followed_by(Envelope.empty())

    def with_detail(self, exact: "Envelope", end: int) -> "Envelope":
        """Return this envelope with `exact` in place of its own steps, up to tick `end`."""
        before = self._only(self.begin < exact.begin[0])
        in_force_at_end = np.searchsorted(self.begin, end, "right") - 1
        after = self._only(np.arange(len(self.begin)) >= in_force_at_end)
        after = replace(after, begin=np.maximum(after.begin, end))
        return _joined([before, exact, after], self.grain)._without_repeats()

    def _only(self, kept: Mask) -> "Envelope":
        return Envelope(self.begin[kept], self.low[kept], self.high[kept], self.grain)

    def _without_repeats(self) -> "Envelope":
        is_new = np.ones(len(self.begin), np.bool_)
        is_new[1:] = (np.diff(self.low) != 0) | (np.diff(self.high) != 0)
        return self._only(is_new)

    def _merged(self, grain: int) -> "Envelope":
        """Merge each run of steps that are shorter than `grain`. The last step has no end yet."""
        is_short = np.append(np.diff(self.begin) < grain, False)
        joins_previous = is_short[1:] & is_short[:-1]
        firsts = np.flatnonzero(np.append(True, ~joins_previous))
        low = np.minimum.reduceat(self.low, firsts)
        high = np.maximum.reduceat(self.high, firsts)
        return Envelope(self.begin[firsts], low, high, grain)._without_repeats()


def _joined(parts: list[Envelope], grain: int) -> Envelope:
    return Envelope(
        begin=np.concatenate([part.begin for part in parts]),
        low=np.concatenate([part.low for part in parts]),
        high=np.concatenate([part.high for part in parts]),
        grain=grain,
    )
