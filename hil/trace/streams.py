"""Helpers for streams of consecutive traces, which is how a long capture is read."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from hil.trace.trace import Line, Timebase, Trace

# `Rereadable` keeps a stream in memory up to this size.
_MOST_KEPT_BYTES = 16 << 20
_BYTES_OF_AN_EMPTY_LINE = 1024
# Our assumption. Channels that are sampled at different rates may differ in length by this factor.
_LENGTH_TOLERANCE = 1.01


def traces_of(name: str, parts: Iterable[tuple[Line, int]], timebase: Timebase) -> Iterator[Trace]:
    """Turn the parts of one line into consecutive traces from tick 0.

    Each of `parts` comes with the tick at which it ends.
    """
    start = 0
    for line, end in parts:
        if end > start:
            yield Trace({name: line}, start, end, timebase)
            start = end


def merge_streams(
    streams: Sequence[Iterable[Trace]], on_early_end: Callable[[str], None] | None = None
) -> Iterator[Trace]:
    """Merge streams of different lines into one stream that has all the lines.

    The streams start at the same tick, but each is cut into pieces in its own way. The result is
    cut wherever any of them is. The lines of a stream that has ended keep their last levels.

    Args:
        streams: The streams to merge.
        on_early_end: Is called with the name of a line that has ended, if another line has an
            edge well after that.
    """
    if len(streams) == 1:
        yield from streams[0]
        return
    iterators = [iter(stream) for stream in streams]
    current = [next(iterator) for iterator in iterators]
    unfinished = list(range(len(streams)))
    start = current[0].start
    while unfinished:
        end = min(current[index].end for index in unfinished)
        lines = {}
        for piece in current:
            for name, line in piece.lines.items():
                lines[name] = line.between(start, end)
        if on_early_end and len(unfinished) < len(streams):
            for name in _ended_early(current, lines.values()):
                on_early_end(name)
        yield replace(current[0], lines=lines, start=start, end=end)

        start = end
        used_up = [index for index in unfinished if current[index].end == end]
        for index in used_up:
            if next_piece := next(iterators[index], None):
                current[index] = next_piece
            else:
                unfinished.remove(index)


def _ended_early(pieces: Iterable[Trace], merged: Iterable[Line]) -> Iterator[str]:
    """Yield the names of the lines whose piece ends well before the last edge in `merged`."""
    last_edge = max((line.edges[-1] for line in merged if len(line.edges)), default=0)
    for piece in pieces:
        if last_edge > piece.end * _LENGTH_TOLERANCE:
            yield from piece.lines


class Rereadable:
    """A stream that can be iterated many times.

    A short stream is kept in memory after its first complete pass. For a long stream, `read` is
    called again each time.
    """

    def __init__(self, read: Callable[[], Iterable[Trace]]) -> None:
        self._read = read
        self._cached: list[Trace] | None = None

    def __iter__(self) -> Iterator[Trace]:
        if self._cached is not None:
            yield from self._cached
            return
        pieces = []
        size = 0
        for piece in self._read():
            size += sum(map(_size_in_bytes, piece.lines.values()))
            pieces.append(piece)
            if size > _MOST_KEPT_BYTES:
                pieces.clear()
            yield piece
        if size <= _MOST_KEPT_BYTES:
            self._cached = pieces


def _size_in_bytes(line: Line) -> int:
    size = _BYTES_OF_AN_EMPTY_LINE + line.edges.nbytes
    if line.shape is not None:
        size += line.shape.nbytes
    if line.probe:
        size += line.probe.ticks.nbytes + line.probe.volts.nbytes
    return size
