"""Removes short pulses from a stream of traces, for the `--deglitch` option.

Edges of a line that follow each other by less than the given width form a *burst*. A burst with an
even number of edges is a glitch, and vanishes. A burst with an odd number is one bouncing edge,
and its first edge stays. With a width of 5:

    edges before   10 12    40 41 43    80
    edges after             40          80
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hil.trace.trace import Trace, join


def deglitched(pieces: Iterable[Trace], width: float, removed: Counter[str]) -> Iterator[Trace]:
    """Yield the stream without the pulses that are shorter than `width` ticks.

    The number of pulses that were removed from each line is added to `removed`.
    """
    pending: Trace | None = None
    for piece in pieces:
        pending = join([pending, piece]) if pending else piece
        cut = _last_safe_cut(pending, width)
        if cut > pending.start:
            yield _without_glitches(pending.between(pending.start, cut), width, removed)
            pending = pending.between(cut, pending.end)
    if pending and pending.end > pending.start:
        yield _without_glitches(pending, width, removed)


def _last_safe_cut(trace: Trace, width: float) -> int:
    """Return the latest tick at which the trace can be cut without splitting any burst."""
    bursts = []
    for line in trace.lines.values():
        # The next piece may begin with an edge, so the end of the trace counts as one.
        edges = np.append(line.edges, trace.end)
        is_gap = np.diff(edges) >= width
        starts = edges[np.append(True, is_gap)]
        ends = edges[np.append(is_gap, True)]
        bursts.append((starts, ends))

    # Moving the cut out of one line's burst may move it into another's, so repeat until it stays.
    cut = trace.end
    has_moved = True
    while has_moved:
        has_moved = False
        for starts, ends in bursts:
            burst_start = int(starts[np.searchsorted(ends, cut)])
            if burst_start < cut:
                cut = burst_start
                has_moved = True
    return cut


def _without_glitches(trace: Trace, width: float, removed: Counter[str]) -> Trace:
    lines = {}
    for name, line in trace.lines.items():
        edge_count = len(line.edges)
        starts_burst = np.ones(edge_count, np.bool_)
        starts_burst[1:] = np.diff(line.edges) >= width
        first_edges = np.flatnonzero(starts_burst)
        burst_sizes = np.diff(first_edges, append=edge_count)
        kept = first_edges[(burst_sizes & 1) == 1]

        removed[name] += (edge_count - len(kept)) // 2
        shape = None if line.shape is None else line.shape[kept]
        lines[name] = replace(line, edges=line.edges[kept], shape=shape)
    return replace(trace, lines=lines)
