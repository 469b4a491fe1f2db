"""What the page of `hil check` shows beside the verdicts, gathered in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hil.analysis.judging import Analysis, Judgement
from hil.analysis.labels import Label, labels
from hil.chips.protocols.base import Event
from hil.text import in_runs
from hil.trace.quantity import show
from hil.trace.trace import Timebase, Trace, join
from hil.verdict.tally import Case

Series = Sequence[tuple[float, float | None]]
_MOST_EDGES = 200_000
_CONTEXT_EDGES = 1500
_MOST_POINTS = 4000


def window(case: Case, timebase: Timebase) -> tuple[int, int]:
    """The ticks around a case that show it, and its limits if they are near."""
    length = case.end - case.begin
    if case.value is None:
        room = 0.15 * length or timebase.ticks(10e-3)  # An instant is a rail coming up.
    else:
        bounds = [
            ticks for _, ticks in bounds_of(case, timebase) if not length or ticks < 12 * length
        ]
        room = 2.5 * max([length, *bounds]) or timebase.ticks(2e-6)
    return case.begin - int(room) - 2, case.end + int(room) + 2


def bounds_of(case: Case, timebase: Timebase) -> list[tuple[str, float]]:
    """Each limit that is a length of time, in words and in ticks."""
    limit = case.limit
    return [
        (
            f"{name} {show(bound, limit.unit)}",
            timebase.ticks(bound if limit.unit == "s" else 1 / bound),
        )
        for name, bound in (("min", limit.min), ("max", limit.max))
        if bound and limit.unit in ("s", "Hz")
    ]


def excerpts(
    result: Judgement, pieces: Iterable[Trace]
) -> tuple[dict[str, Trace], dict[str, list[Label]]]:
    """The lines around each rule's worst case, and the bytes there, from a second pass that ends at the last one."""
    windows = {
        rule: window(tally.worst, result.timebase)
        for rule, tally in result.rules.items()
        if tally.worst
    }
    held: dict[str, list[Trace]] = {rule: [] for rule in windows}
    # A byte can be named only from its frame's start, and is whole only some clocks later.
    before: list[Trace] = []
    unfinished = set(windows)
    for piece in map(Trace.without_samples, pieces):
        for rule in list(unfinished):
            start, end = windows[rule]
            if start < piece.end:
                held[rule] = [*(held[rule] or before), piece]
                following = piece.between(end, piece.end).edge_count if end < piece.end else 0
                passed = piece.start >= end or following >= _CONTEXT_EDGES
                if (
                    passed
                    or sum(
                        each.between(start, end).edge_count
                        for each in held[rule]
                        if start < each.end
                    )
                    > _MOST_EDGES
                ):
                    unfinished.remove(rule)
                    held[rule] = [_with_context(join(held[rule]), start, end)]
        if not unfinished:
            break
        before = [
            _with_context(
                join([*before, piece]) if piece.edge_count < _MOST_EDGES // 20 else piece,
                piece.end,
                piece.end,
            )
        ]
    around = {
        rule: _with_context(join(kept), *windows[rule]) for rule, kept in held.items() if kept
    }
    shown = {rule: trace.between(*windows[rule]) for rule, trace in around.items()}
    return shown, {rule: labels(result.datasheet, trace) for rule, trace in around.items()}


def _with_context(trace: Trace, start: int, end: int) -> Trace:
    """From `start` to `end`, and on either side as far as no line has many edges."""
    first, last = trace.start, trace.end
    for line in trace.lines.values():
        earlier, later = np.searchsorted(line.edges, (start, end)).tolist()
        if earlier > _CONTEXT_EDGES:
            first = max(first, int(line.edges[earlier - _CONTEXT_EDGES]))
        if later + _CONTEXT_EDGES < len(line.edges):
            last = min(last, int(line.edges[later + _CONTEXT_EDGES]))
    return trace.between(first, last)


def glimpses(analysis: Analysis) -> Iterator[Event]:
    """The currents at the end of each piece, for a capture that is too long to follow frame by frame."""
    for tick in analysis.steps():
        for device in analysis.protocol.devices():
            currents = {sink: ma and ma * 1e-3 for sink, ma in device.get("current_ma", {}).items()}
            yield Event(tick, tick, "state", "", {"address": device.get("address")}, currents)


def current_lanes(events: Iterable[Event], tick: float) -> dict[str, Series]:
    """A device's sinks that always carry the same current share a lane. Those that are never known have none."""
    changes: dict[tuple[int | None, str], list[tuple[float, float | None]]] = {}
    for event in events:
        address = event.fields.get("address")
        for sink, amps in (event.currents or {}).items():
            # An event with no address, such as EN going low, befalls every device, also those not yet seen.
            shared = changes.setdefault((None, sink), [(0.0, None)])
            if (address, sink) not in changes:
                changes[address, sink] = list(shared)
            for key in (
                [key for key in changes if key[1] == sink] if address is None else [(address, sink)]
            ):
                series = changes[key]
                if amps != series[-1][1]:
                    series.append((event.end * tick, amps))
                if len(series) > _MOST_POINTS:
                    series[1:-1] = _thinned(series[1:-1])
    addressed = any(address is not None for address, _ in changes)
    groups: dict[tuple[int | None, Series], list[str]] = {}
    for (address, sink), series in changes.items():
        if len(series) > 1 and (address is not None) == addressed:
            groups.setdefault((address, tuple(series)), []).append(sink)
    several = len({address for address, _ in groups}) > 1
    return {
        (f"{address or 0:02X}: " if several else "") + in_runs(sinks): series
        for (address, series), sinks in groups.items()
    }


def _thinned(series: Series) -> Series:
    """The least, the most and the last of each stretch of time, so that no flash is lost."""
    stretches: dict[int, list[tuple[float, float | None]]] = {}
    for point in series:
        stretches.setdefault(int(point[0] / (series[-1][0] or 1) * _MOST_POINTS / 6), []).append(
            point
        )
    kept = (
        {
            points[-1],
            *(
                pick(points, key=lambda point: -1 if point[1] is None else point[1])
                for pick in (min, max)
            ),
        }
        for points in stretches.values()
    )
    return [point for points in kept for point in sorted(points, key=lambda point: point[0])]
