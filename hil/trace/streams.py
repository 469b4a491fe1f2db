"""Lines that are read each at its own pace, brought into step."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from hil.trace.trace import Line, Timebase, Trace


def traces_of(name: str, parts: Iterable[tuple[Line, int]], timebase: Timebase) -> Iterator[Trace]:
    """Consecutive traces from tick 0, of a line in parts that each come with the tick at which they end."""
    start = 0
    for line, end in parts:
        if end > start:
            yield Trace({name: line}, start, end, timebase)
            start = end


def abreast(streams: Sequence[Iterable[Trace]]) -> Iterator[Trace]:
    """Streams of consecutive traces from one tick, as one. The lines of one that ends early keep their levels."""
    if len(streams) == 1:
        yield from streams[0]
        return
    sources = [iter(stream) for stream in streams]
    held = [next(source) for source in sources]
    running, start = list(range(len(held))), held[0].start
    while running:
        end = min(held[index].end for index in running)
        lines = {name: line.between(start, end) for piece in held for name, line in piece.lines.items()}
        yield replace(held[0], lines=lines, start=start, end=end)
        start = end
        for index in [index for index in running if held[index].end == end]:
            if following := next(sources[index], None):
                held[index] = following
            else:
                running.remove(index)
