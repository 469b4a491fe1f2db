"""What a decoder holds back while a frame is open, kept small however long the frame is."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.trace.trace import Ticks, Trace, join
from hil.verdict.readings import Readings

F = TypeVar("F")

MAX_FRAME_CLOCKS = 500_000_000
# With more edges than this, a frame's whole words are decoded and let go before it ends.
LONG_FRAME_EDGES = 200_000


class Backlog:
    """The part of a stream in which a frame is still open."""

    def __init__(self) -> None:
        self._pieces: list[Trace] = []
        self._edges = 0

    def __bool__(self) -> bool:
        return bool(self._pieces)

    @property
    def is_long(self) -> bool:
        """Whether it is time to let some of it go."""
        return self._edges > LONG_FRAME_EDGES

    def add(self, piece: Trace) -> None:
        """Hold the next piece."""
        self._pieces.append(piece)
        self._edges += piece.edge_count

    def take(self) -> Trace:
        """All that is held, as one trace, which empties the backlog."""
        whole = join(self._pieces)
        self._pieces, self._edges = [], 0
        return whole


class LongFrame(Generic[F]):
    """What was let go of a frame that is still open: its `first` part, and its words up to the seam at tick `until`."""

    def __init__(self, first: F, clocks_per_word: int) -> None:
        self.first = first
        self.until = 0
        self.words = 0
        self._clocks_per_word = clocks_per_word
        self._columns: dict[str, list[NDArray[Any]]] = {}

    def carry(self, words: int, **columns: NDArray[Any] | None) -> None:
        """Add a part of so many words, with which each column begins. Past a seam, its first was carried already."""
        known = 1 if self.until else 0
        self.words += words - known
        for name, column in columns.items():
            if column is not None:
                self._columns.setdefault(name, []).append(column[known:words])
        if self.words * self._clocks_per_word > MAX_FRAME_CLOCKS:
            raise InputError(
                f"one frame has more than {MAX_FRAME_CLOCKS:,} clocks, which is the limit. "
                "Check that the channels are mapped to the right roles"
            )

    def columns(self) -> dict[str, NDArray[Any]]:
        """Each column that was carried, from the frame's start."""
        return {name: np.concatenate(parts) for name, parts in self._columns.items()}


def seam(sampling: Ticks, word: int) -> tuple[int, int] | None:
    """Where a frame with these sampling edges can be cut: the ticks just after each of its last two sure words.

    The earlier part ends at the second, and the later one resumes at the first, so that no interval is lost.
    """
    words = (len(sampling) - 1) // word
    return (
        None
        if words < 2
        else (int(sampling[(words - 1) * word - 1]) + 1, int(sampling[words * word - 1]) + 1)
    )


def ending_since(readings: Iterable[Readings], tick: int) -> Iterator[Readings]:
    """Without those that the part before a seam at `tick` has given."""
    return (each[each.begin + each.length >= tick] if tick else each for each in readings)


def thinned(window: Trace, clock: str, data: Iterable[str]) -> Trace:
    """Of a data line's many moves in one phase of a clock that has stopped, only the first and the last matter."""
    lines = dict(window.lines)
    for name in set(data) & set(lines):
        line = lines[name]
        phase = np.searchsorted(window[clock].edges, line.edges)
        first, after = np.searchsorted(phase, phase), np.searchsorted(phase, phase, "right")
        place = np.arange(len(phase))
        # An even number goes from each phase, so that every level stays.
        kept = (place < first + 2 + (after - first & 1)) | (place >= after - 2)
        lines[name] = replace(
            line, edges=line.edges[kept], shape=None if line.shape is None else line.shape[kept]
        )
    return replace(window, lines=lines)
