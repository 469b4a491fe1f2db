"""Summarises how each line of a capture moves.

`channel_choice` uses this when the names of several channels fit the same role.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from hil.trace.trace import Line, Trace

# Our assumptions. One edge may be the board's power-up. Two or three edges may be a part that is
# switched on and off.
_MOST_EDGES_OF_A_STILL_LINE = 1
_LEAST_EDGES_OF_TRAFFIC = 4
_LEAST_EDGES_OF_AN_OSCILLATOR = 16
_LEAST_SHARE_OF_AN_OSCILLATOR = 0.8


class Activity:
    """What one line does during a whole capture, kept in constant memory."""

    def __init__(self) -> None:
        self.edges = 0
        self._first_edge = 0
        self._last_edge = 0
        self._longest_pause = 0
        self._end = 0
        self._initial: int | None = None
        self._digest = hashlib.blake2b()

    def add(self, line: Line, end: int) -> None:
        """Take the next part of the line, which ends at tick `end`."""
        self._end = end
        if self._initial is None:
            self._initial = line.initial
        if not len(line.edges):
            return
        if not self.edges:
            self._first_edge = self._last_edge = int(line.edges[0])
        pauses = np.diff(line.edges, prepend=self._last_edge)
        self._longest_pause = max(self._longest_pause, int(pauses.max()))
        self._last_edge = int(line.edges[-1])
        self.edges += len(line.edges)
        self._digest.update(line.edges.tobytes())

    @property
    def is_still(self) -> bool:
        """Whether the line cannot have carried any traffic."""
        return self.edges <= _MOST_EDGES_OF_A_STILL_LINE

    @property
    def has_traffic(self) -> bool:
        """Whether the line moves more than a plain enable would."""
        return self.edges >= _LEAST_EDGES_OF_TRAFFIC

    @property
    def runs_freely(self) -> bool:
        """Whether the line toggles without a pause for most of the capture, like a system clock."""
        if self.edges < _LEAST_EDGES_OF_AN_OSCILLATOR:
            return False
        span = self._last_edge - self._first_edge
        period = 2 * span / (self.edges - 1)
        return self._longest_pause <= period and span >= _LEAST_SHARE_OF_AN_OSCILLATOR * self._end

    @property
    def waveform(self) -> tuple[int | None, bytes]:
        """A value that is equal for two lines only if they have the same levels throughout."""
        return self._initial, self._digest.digest()


def survey(pieces: Iterable[Trace]) -> dict[str, Activity]:
    """Read consecutive traces to their end, and return the activity of each line by its name."""
    activities: dict[str, Activity] = {}
    for piece in pieces:
        for name, line in piece.lines.items():
            activities.setdefault(name, Activity()).add(line, piece.end)
    return activities
