"""Counts the I2C clocks between a STOP and the next condition, which belong to no frame.

They are the sign of a missed START or of a bus recovery. `I2cDecoder` reports them with its frames.
"""

from typing import NamedTuple

import numpy as np

from hil.trace.trace import Mask, Ticks, Trace

# A host that parks SCL low between frames raises it once before its next START.
LEAST_UNFRAMED = 2


class Unframed(NamedTuple):
    """The activity between a STOP and the next condition.

    Attributes:
        start: The tick of the STOP.
        end: The tick of the next condition, or of the end of the capture.
        clocks: The number of rising edges of SCL.
        moves: The number of edges of SDA.
    """

    start: int
    end: int
    clocks: int
    moves: int


class UnframedClocks:
    """Counts unframed clocks piece by piece, so that the decoder need not keep their edges."""

    def __init__(self) -> None:
        self._counted_until = -1
        self._open: Unframed | None = None
        self._found: list[Unframed] = []

    def count(self, window: Trace, times: Ticks, is_stop: Mask, until: int) -> None:
        """Count up to and including tick `until`. `times` are the conditions in `window`."""
        if until <= self._counted_until:
            return
        is_new = (times > self._counted_until) & (times <= until)
        times = times[is_new]
        is_stop = is_stop[is_new]
        # The conditions cut the time into spans. Span 0 continues from the last call:
        #     span 0 | START | span 1 | STOP | span 2 | START | span 3
        begins = np.append(self._counted_until, times) + 1
        ends = np.append(times, until + 1)
        rises = window["scl"].rises
        data_edges = window["sda"].edges
        clocks = np.searchsorted(rises, ends) - np.searchsorted(rises, begins)
        moves = np.searchsorted(data_edges, ends) - np.searchsorted(data_edges, begins)
        self._counted_until = until

        def span(index: int) -> Unframed:
            return Unframed(
                start=int(begins[index]) - 1,
                end=int(ends[index]),
                clocks=int(clocks[index]),
                moves=int(moves[index]),
            )

        if self._open:
            continued = span(0)
            self._open = Unframed(
                start=self._open.start,
                end=continued.end,
                clocks=self._open.clocks + continued.clocks,
                moves=self._open.moves + continued.moves,
            )
        if not len(times):
            return
        self.close()
        # These spans follow a STOP, and both begin and end within this call.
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
        found = self._found
        self._found = []
        return found
