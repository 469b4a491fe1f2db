"""Array idioms that the decoders share."""

import numpy as np

from hil.errors import InputError
from hil.trace.trace import Ticks, Trace, join

MAX_FRAME_EDGES = 50_000_000


def offsets(counts: Ticks) -> Ticks:
    """Where each group begins in a flat array, and where the last one ends."""
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def members(counts: Ticks) -> tuple[Ticks, Ticks]:
    """For each item of groups of these sizes: its group, and its place within the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - offsets(counts)[group]


class Backlog:
    """The part of a stream that is held back because a frame is still open in it."""

    def __init__(self) -> None:
        self._pieces: list[Trace] = []
        self._edges = 0

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def add(self, piece: Trace) -> None:
        """Hold the next piece. A frame of more than MAX_FRAME_EDGES is refused."""
        self._pieces.append(piece)
        self._edges += piece.edge_count
        if self._edges > MAX_FRAME_EDGES:
            raise InputError(
                f"one frame has more than {MAX_FRAME_EDGES:,} edges, which is the limit. "
                "Check that the channels are mapped to the right roles"
            )

    def take(self) -> Trace:
        """All that is held, as one trace, which empties the backlog."""
        whole = join(self._pieces)
        self._pieces, self._edges = [], 0
        return whole
