"""Buffering for the I2C and SPI decoders, in memory that stays small however long a frame is.

A frame may span many pieces of a capture, so a decoder keeps the unfinished frame in a `Backlog`.
If the backlog grows too long, the decoder cuts it at a word boundary (a *seam*), stores the words
so far in a `LongFrame`, and drops their edges.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.trace.trace import Ticks, Trace, join
from hil.verdict.readings import Readings

F = TypeVar("F")

# Both limits are our choice. A frame with more clocks than this is refused.
MAX_FRAME_CLOCKS = 500_000_000
# A backlog with more edges than this is cut at a seam.
LONG_FRAME_EDGES = 200_000


class Backlog:
    """The pieces of a capture that hold an unfinished frame."""

    def __init__(self) -> None:
        self._pieces: list[Trace] = []
        self._edges = 0

    def __bool__(self) -> bool:
        return bool(self._pieces)

    @property
    def is_long(self) -> bool:
        """Whether the backlog has so many edges that the decoder should cut it at a seam."""
        return self._edges > LONG_FRAME_EDGES

    def add(self, piece: Trace) -> None:
        """Append the next piece."""
        self._pieces.append(piece)
        self._edges += piece.edge_count

    def take(self) -> Trace:
        """Empty the backlog, and return its pieces joined into one trace."""
        whole = join(self._pieces)
        self._pieces = []
        self._edges = 0
        return whole


class LongFrame(Generic[F]):
    """The decoded words of an unfinished frame whose edges were dropped from the backlog.

    Attributes:
        first: The frame as decoded from its first part, which has its start time and address.
        until: The tick at which the latest part ended, or 0 before the first part is stored.
        words: The number of words stored so far.
    """

    def __init__(self, first: F, clocks_per_word: int) -> None:
        self.first = first
        self.until = 0
        self.words = 0
        self._clocks_per_word = clocks_per_word
        self._columns: dict[str, list[NDArray[Any]]] = {}

    def append(self, words: int, **columns: NDArray[Any] | None) -> None:
        """Store the first `words` entries of each column, such as `mosi=`, from the next part."""
        # Parts overlap by one word: see `seam`.
        repeated = 1 if self.until else 0
        self.words += words - repeated
        for name, column in columns.items():
            if column is not None:
                self._columns.setdefault(name, []).append(column[repeated:words])
        if self.words * self._clocks_per_word > MAX_FRAME_CLOCKS:
            raise InputError(
                f"one frame has more than {MAX_FRAME_CLOCKS:,} clocks, which is the limit. "
                "Check that the channels are mapped to the right roles"
            )

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return each stored column as one array, from the start of the frame."""
        return {name: np.concatenate(parts) for name, parts in self._columns.items()}


def seam(sampling: Ticks, clocks_per_word: int) -> tuple[int, int] | None:
    """Return where to cut an unfinished frame, as ticks `(resume, until)`, or None if it is short.

    `sampling` holds the clock edges that sample data. The earlier part ends at `until`, and the
    later part begins at `resume`. They overlap by one word, so that no interval is lost:

        | word 0 | word 1 | word 2 | wo...
                          ^ resume ^ until
    """
    # The last edge is left out, because on I2C it may belong to a STOP and not to a word.
    words = (len(sampling) - 1) // clocks_per_word
    if words < 2:
        return None
    resume = int(sampling[(words - 1) * clocks_per_word - 1]) + 1
    until = int(sampling[words * clocks_per_word - 1]) + 1
    return resume, until


def ending_since(timing: Iterable[Readings], tick: int) -> Iterator[Readings]:
    """Yield the readings that end at or after `tick`, so that an overlap is counted only once."""
    for readings in timing:
        if tick:
            yield readings[readings.begin + readings.length >= tick]
        else:
            yield readings


def thinned(window: Trace, clock: str, data: Iterable[str]) -> Trace:
    """Return `window` with at most five edges of each data line in each phase of the clock.

    A data line may toggle without end while the clock stands still. Only its first edge (hold time)
    and its last edge (set-up time) matter. For six edges in one phase and one in the next:

        phase  [0, 0, 0, 0, 0, 0, 1]
        first  [0, 0, 0, 0, 0, 0, 6]    the index of the first edge in the same phase
        after  [6, 6, 6, 6, 6, 6, 7]    the index after the last edge in the same phase
        keep   [1, 1, 0, 0, 1, 1, 1]
    """
    lines = dict(window.lines)
    for name in set(data) & set(lines):
        line = lines[name]
        phase = np.searchsorted(window[clock].edges, line.edges)
        first = np.searchsorted(phase, phase)
        after = np.searchsorted(phase, phase, "right")
        index = np.arange(len(phase))
        # Edges are dropped in pairs, or else every later level would be inverted.
        odd_edge = (after - first) & 1
        keep = (index < first + 2 + odd_edge) | (index >= after - 2)
        shape = line.shape
        if shape is not None:
            shape = shape[keep]
        lines[name] = replace(line, edges=line.edges[keep], shape=shape)
    return replace(window, lines=lines)
