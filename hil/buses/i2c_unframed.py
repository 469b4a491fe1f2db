"""Clocks that come after a STOP and before the next condition, and so belong to no frame."""

from typing import NamedTuple

import numpy as np

from hil.trace.trace import Mask, Ticks, Trace

# A host that parks SCL low between frames raises it once before its next START.
LEAST_UNFRAMED = 2


class Unframed(NamedTuple):
    """From a STOP at tick `start` to the next condition: the rises of SCL and the moves of SDA."""

    start: int
    end: int
    clocks: int
    moves: int


class UnframedClocks:
    """Counts them as the decoder moves through a stream, so that it need not hold their edges."""

    def __init__(self) -> None:
        self._counted_until = -1
        self._open: Unframed | None = None
        self._found: list[Unframed] = []

    def count(self, window: Trace, times: Ticks, is_stop: Mask, until: int) -> None:
        """Count up to and including tick `until`. `times` are the conditions in `window`."""
        if until <= self._counted_until:
            return
        new = (times > self._counted_until) & (times <= until)
        times, is_stop = times[new], is_stop[new]
        # Span 0 continues from the last call, and span k + 1 follows condition k.
        begins = np.append(self._counted_until, times) + 1
        ends = np.append(times, until + 1)
        rises, data = window["scl"].rises, window["sda"].edges
        clocks = np.searchsorted(rises, ends) - np.searchsorted(rises, begins)
        moves = np.searchsorted(data, ends) - np.searchsorted(data, begins)
        self._counted_until = until

        def span(k: int) -> Unframed:
            return Unframed(int(begins[k]) - 1, int(ends[k]), int(clocks[k]), int(moves[k]))

        if self._open:
            more, so_far = span(0), self._open
            self._open = Unframed(
                so_far.start, more.end, so_far.clocks + more.clocks, so_far.moves + more.moves
            )
        if not len(times):
            return
        self.close()
        closed = np.flatnonzero(is_stop[:-1] & (clocks[1:-1] >= LEAST_UNFRAMED)) + 1
        self._found += map(span, closed.tolist())
        if is_stop[-1]:
            self._open = span(len(times))

    def close(self) -> None:
        """End the span that is being counted, because a condition or the capture's end has come."""
        if self._open and self._open.clocks >= LEAST_UNFRAMED:
            self._found.append(self._open)
        self._open = None

    def take(self) -> list[Unframed]:
        """Return the spans that have ended since the last call."""
        found, self._found = self._found, []
        return found
