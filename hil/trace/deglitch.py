"""Removing pulses shorter than a width, from a stream."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hil.trace.trace import Trace, join


def deglitched(pieces: Iterable[Trace], width: float, removed: Counter[str]) -> Iterator[Trace]:
    """Edges nearer than `width` ticks are one: none if they cancel, else the first. Counts into `removed`."""
    held: Trace | None = None
    for piece in pieces:
        held = join([held, piece]) if held else piece
        cut = _last_quiet_tick(held, width)
        if cut > held.start:
            yield _cleaned(held.between(held.start, cut), width, removed)
            held = held.between(cut, held.end)
    if held and held.end > held.start:
        yield _cleaned(held, width, removed)


def _last_quiet_tick(trace: Trace, width: float) -> int:
    """The latest tick that splits no line's run of near edges, even one that the next piece may continue."""
    cut, moved = trace.end, True
    runs = []
    for line in trace.lines.values():
        edges = np.append(line.edges, trace.end)
        apart = np.diff(edges) >= width
        runs.append((edges[np.append(True, apart)], edges[np.append(apart, True)]))
    while moved:
        moved = False
        for firsts, lasts in runs:
            run = int(np.searchsorted(lasts, cut))
            if firsts[run] < cut:
                cut, moved = int(firsts[run]), True
    return cut


def _cleaned(trace: Trace, width: float, removed: Counter[str]) -> Trace:
    lines = {}
    for name, line in trace.lines.items():
        firsts = np.flatnonzero(np.append(True, np.diff(line.edges) >= width)[: len(line.edges)])
        kept = firsts[np.diff(firsts, append=len(line.edges)) & 1 == 1]
        removed[name] += (len(line.edges) - len(kept)) // 2
        lines[name] = replace(
            line, edges=line.edges[kept], shape=None if line.shape is None else line.shape[kept]
        )
    return replace(trace, lines=lines)
