"""Streams of traces: bringing lines that are read each at its own pace into step, and going through one again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from hil.trace.trace import Line, Timebase, Trace

_MOST_KEPT_BYTES, _BYTES_OF_AN_EMPTY_LINE = 16 << 20, 1024


def traces_of(name: str, parts: Iterable[tuple[Line, int]], timebase: Timebase) -> Iterator[Trace]:
    """Consecutive traces from tick 0, of a line in parts that each come with the tick at which they end."""
    start = 0
    for line, end in parts:
        if end > start:
            yield Trace({name: line}, start, end, timebase)
            start = end


# Channels that an instrument samples at different rates do not end at quite the same time.
_RAGGED = 1.01


def abreast(
    streams: Sequence[Iterable[Trace]], on_outlived: Callable[[str], None] | None = None
) -> Iterator[Trace]:
    """Streams of consecutive traces from one tick, as one. The lines of one that ends early keep their levels.

    `on_outlived` is told the name of each such line, if another has an edge well after its end.
    """
    if len(streams) == 1:
        yield from streams[0]
        return
    sources = [iter(stream) for stream in streams]
    held = [next(source) for source in sources]
    running, start = list(range(len(held))), held[0].start
    while running:
        end = min(held[index].end for index in running)
        lines = {
            name: line.between(start, end) for piece in held for name, line in piece.lines.items()
        }
        if on_outlived and len(running) < len(held):
            last_edge = max(
                (line.edges[-1] for line in lines.values() if len(line.edges)), default=0
            )
            for name in (
                name for piece in held if last_edge > piece.end * _RAGGED for name in piece.lines
            ):
                on_outlived(name)
        yield replace(held[0], lines=lines, start=start, end=end)
        start = end
        for index in [index for index in running if held[index].end == end]:
            if following := next(sources[index], None):
                held[index] = following
            else:
                running.remove(index)


class Rereadable:
    """A stream to go through many times. A short one is kept from its first whole pass, and a long one `read` again."""

    def __init__(self, read: Callable[[], Iterable[Trace]]) -> None:
        self._read = read
        self._kept: list[Trace] | None = None

    def __iter__(self) -> Iterator[Trace]:
        if self._kept is not None:
            yield from self._kept
            return
        kept, size = [], 0
        for piece in self._read():
            size += sum(map(_bytes_held, piece.lines.values()))
            kept.append(piece)
            if size > _MOST_KEPT_BYTES:
                kept.clear()
            yield piece
        if size <= _MOST_KEPT_BYTES:
            self._kept = kept


def _bytes_held(line: Line) -> int:
    shape = 0 if line.shape is None else line.shape.nbytes
    samples = line.probe.ticks.nbytes + line.probe.volts.nbytes if line.probe else 0
    return _BYTES_OF_AN_EMPTY_LINE + line.edges.nbytes + shape + samples
