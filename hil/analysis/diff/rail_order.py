"""Compares the order in which the rails of one chip rise and fall.

Each rail has its own sequence, because edges that come almost together may be seen in either
order. This module finds the edges that are clearly in one order, and then clearly in the other.
"""

import heapq
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from hil.analysis.diff.differences import Changes, Difference, Kind, Wording
from hil.analysis.diff.reading import ChipRecord
from hil.analysis.diff.recording import Lane
from hil.analysis.diff.steps import Step, step_json
from hil.trace.quantity import show

# Our choice: a rail has a slow slope, so edges within this many seconds count as simultaneous.
_SIMULTANEOUS = 100e-6


class _Edge(NamedTuple):
    old_at: float
    new_at: float
    step: Step


def compare_rail_order(old: ChipRecord, new: ChipRecord, changes: Changes) -> None:
    """Add each pair of rail edges that has changed places to `changes`."""
    tolerance = max(_SIMULTANEOUS, old.result.timebase.resolution, new.result.timebase.resolution)
    # A rail with other edges is reported with its own sequence.
    lanes = [lane for lane in sorted(old.steps.rail_lanes) if _has_same_edges(lane, old, new)]
    edges = heapq.merge(*(_edges(lane, old, new) for lane in lanes), key=lambda edge: edge.old_at)

    latest: dict[str, _Edge] = {}
    swaps: dict[tuple[Step, Step], tuple[_Edge, _Edge, int]] = {}
    for edge in edges:
        for earlier in latest.values():
            if min(edge.old_at - earlier.old_at, earlier.new_at - edge.new_at) > tolerance:
                first, second, times = swaps.get((earlier.step, edge.step), (earlier, edge, 0))
                swaps[earlier.step, edge.step] = (first, second, times + 1)
        latest[edge.step.target] = edge
    for first, second, times in swaps.values():
        changes.add(_difference(first, second, times))


def _has_same_edges(lane: Lane, old: ChipRecord, new: ChipRecord) -> bool:
    pairs = zip_longest(old.steps.logs[lane], new.steps.logs[lane])
    return all(before and after and before[0] == after[0] for before, after in pairs)


def _edges(lane: Lane, old: ChipRecord, new: ChipRecord) -> Iterator[_Edge]:
    for (step, old_at), (_, new_at) in zip(old.steps.logs[lane], new.steps.logs[lane], strict=True):
        yield _Edge(old_at, new_at, step)


def _difference(first: _Edge, second: _Edge, times: int) -> Difference:
    """Word a swap, in which `first` comes first in the old capture."""
    remark = f"at {show(first.old_at, 's', 6)} in old, {show(second.new_at, 's', 6)} in new"
    if times > 1:
        remark = f"{times:,} times, first {remark}"
    texts = [first.step.text, second.step.text]
    wording = Wording(
        "rails reordered", "\n".join(texts), "\n".join(texts[::-1]), remark, lists_steps=True
    )
    details = {
        "change": "reordered",
        "times": times,
        "old_at": round(first.old_at, 12),
        "new_at": round(second.new_at, 12),
        "old_count": 2,
        "new_count": 2,
    }
    steps = [step_json(first.step), step_json(second.step)]
    return Difference(Kind.SEQUENCE, "rails", steps, steps[::-1], wording, details)
