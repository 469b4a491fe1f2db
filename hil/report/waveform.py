"""Pictures of logic lines and of an oscilloscope's shot, with an interval and its limits marked."""

from collections.abc import Iterator, Sequence
from itertools import chain, permutations

import numpy as np
from markupsafe import Markup

from hil.analysis.evidence import bounds_of, window
from hil.analysis.labels import Label
from hil.benches.backend import ScopeRecord
from hil.benches.journal import Entry
from hil.report import svg
from hil.trace.quantity import show
from hil.trace.trace import EXACT_NS, Line, Timebase, Trace, nanoseconds
from hil.verdict.tally import Case

_SHOWN_EDGES = 160
_LEFT, _TOP, _LANE, _LABELS = 76, 62, 30, 38
_LETTER = 6.6


def waveform(
    trace: Trace, case: Case | None, title: str, width: int = 860, labels: Sequence[Label] = ()
) -> Markup:
    """With no case, the last of what moves in the trace."""
    trace = trace.between(*(window(case, trace.timebase) if case else _activity(trace)))
    moving = {name: line for name, line in trace.lines.items() if len(line.edges)}
    lines = moving if moving and len(trace.lines) > 6 else trace.lines
    origin, tick = case.begin if case else trace.start, trace.timebase.tick
    x = svg.AxisScale(trace.start, trace.end, _LEFT, width - 24)
    labels = [label for label in labels if label.end > trace.start and label.begin < trace.end]
    bottom = _TOP + _LANE * len(lines) + 4 + _LABELS * bool(labels)
    parts = svg.axis(
        svg.AxisScale((x.low - origin) * tick, (x.high - origin) * tick, x.first, x.last),
        _TOP,
        bottom,
        "s",
        width // 90,
    )
    parts.append(svg.text(_LEFT, 14, title, colour=svg.INK, bold=True))
    if origin:
        parts.append(
            svg.text(
                x.last, bottom + 32, f"0 is {show(origin * tick, 's', 7)} into the capture", "end"
            )
        )
    if case:
        parts += _marks(case, trace.timebase, x, bottom)
    for lane, (name, line) in enumerate(lines.items()):
        high = _TOP + _LANE * lane + 8
        parts += [
            svg.text(_LEFT - 8, high + 13, name.upper(), "end", svg.INK),
            svg.path(_moves(line, x, high)),
        ]
    parts += (part for label in labels for part in _label(label, x, bottom - _LABELS))
    return svg.picture(width, bottom + 38, title, parts)


def scope_picture(
    shot: ScopeRecord, node: str, unit: str, entry: Entry | None, title: str, width: int = 860
) -> Markup:
    """`entry` is the time that was measured on the shot."""
    origin = shot.times[0] if shot.since is None else shot.since
    x = svg.AxisScale(
        nanoseconds(shot.times[0] - origin), nanoseconds(shot.times[-1] - origin), _LEFT, width - 24
    )
    y = svg.AxisScale(min(0, *shot.values), max(0, *shot.values), 220, _TOP + 8)
    parts = svg.axis(
        svg.AxisScale(x.low * 1e-9, x.high * 1e-9, x.first, x.last), _TOP, y.first, "s"
    )
    parts.append(svg.text(_LEFT, 14, f"{title} ({node})", colour=svg.INK, bold=True))
    parts += [svg.text(_LEFT - 8, y(value) + 4, show(value, unit), "end") for value in y.marks(4)]
    if entry and shot.since is not None:
        case = Case(
            entry.verdict, 0, nanoseconds(entry.measured.value), entry.measured.value, entry.limit
        )
        parts += _marks(case, EXACT_NS, x, y.first)
    points = (
        f"{x((time - origin) * 1e9):.0f} {y(value):.1f}"
        for time, value in zip(shot.times, shot.values, strict=True)
    )
    parts.append(svg.path("M" + "L".join(dict.fromkeys(points))))
    return svg.picture(width, y.first + 24, title, parts)


def phase_like(trace: Trace, entry: Entry) -> Case | None:
    """The last interval that lasts as long as a time that was measured: a line's own phase, else between two."""
    measured, timebase = entry.measured, trace.timebase
    wanted = timebase.ticks(measured.value)
    doubt = timebase.ticks(2 * measured.uncertainty) + timebase.uncertainty + 1
    lines = [line.edges for line in trace.lines.values()]
    # A busy line has an edge at any distance from another line's.
    pairs = permutations([edges for edges in lines if 0 < len(edges) < 50], 2)
    spans = chain(
        ((edges[:-1], edges[1:]) for edges in lines),
        (
            (begins, ends[np.minimum(np.searchsorted(ends, begins), len(ends) - 1)])
            for begins, ends in pairs
        ),
    )
    for begins, ends in spans:
        if len(fits := np.flatnonzero(np.abs(ends - begins - wanted) <= doubt)):
            return Case(
                entry.verdict,
                int(begins[fits[-1]]),
                int(ends[fits[-1]]),
                measured.value,
                entry.limit,
            )
    return None


def _activity(trace: Trace) -> tuple[int, int]:
    edges = np.unique(
        np.concatenate([line.edges[-_SHOWN_EDGES:] for line in trace.lines.values()])
    )[-_SHOWN_EDGES:]
    if len(edges) < 2:
        return trace.start, trace.end
    # A long pause would squeeze all that follows it into one stroke.
    pauses = np.flatnonzero(np.diff(edges) > 20 * (edges[-1] - edges[1:]))
    first = next((place + 1 for place in pauses.tolist()[::-1] if place < len(edges) - 6), 0)
    room = int(edges[-1] - edges[first]) // 12 + 1
    return int(edges[first]) - room, int(edges[-1]) + room


def _marks(case: Case, timebase: Timebase, x: svg.AxisScale, bottom: float) -> Iterator[Markup]:
    colour, left, right = svg.COLOURS[case.verdict], x(case.begin), x(case.end)
    yield svg.box(left, _TOP - 14, right, bottom, colour, 0.14)
    yield svg.path(f"M{left:.1f} {_TOP - 18}v8m0 -4H{right:.1f}m0 -4v8", colour)
    if case.value is not None:
        yield svg.text(
            left - 6, _TOP - 10, show(case.value, case.limit.unit), "end", colour, bold=True
        )
    shown = [
        (words, x(case.begin + ticks))
        for words, ticks in bounds_of(case, timebase)
        if case.begin + ticks < x.high
    ]
    for place, (words, at) in enumerate(shown):
        yield svg.line(at, 22 + 12 * place, at, bottom, svg.INK, dashed=True)
        yield svg.text(at + 5, 28 + 13 * place, words, colour=svg.INK)


def _label(label: Label, x: svg.AxisScale, top: float) -> Iterator[Markup]:
    """A box with as much of its words as fit. All of them show where the pointer rests on it."""
    left, right = x(label.begin), x(label.end)
    parts = [
        svg.element("title", f"{label.value} {label.meaning}"),
        svg.box(left + 1, top, right - 1, top + 33, svg.SIGNAL, 0.12),
    ]
    for row, wordings in enumerate([(label.value,), (label.meaning, label.brief)]):
        fitting = [each for each in wordings if 0 < len(each) * _LETTER < right - left]
        if fitting:
            parts.append(
                svg.text(
                    (left + right) / 2,
                    top + 14 + 14 * row,
                    fitting[0],
                    "middle",
                    svg.INK,
                    bold=not row,
                )
            )
    yield svg.element("g", Markup().join(parts))


def _moves(line: Line, x: svg.AxisScale, high: float) -> str:
    """Edges that share a half pixel become one stroke."""
    heights = (high + 16, high)
    places = (
        np.round(2 * (x.first + (line.edges - x.low) / (x.high - x.low or 1) * (x.last - x.first)))
        / 2
    )
    moves, level = [f"M{x.first} {heights[line.initial]}"], line.initial
    for place, count in zip(*np.unique(places, return_counts=True), strict=True):
        moves.append(f"H{place:g}V{heights[1 - level]}")
        if int(count) % 2 == 0:
            moves.append(f"V{heights[level]}")
        level ^= int(count) & 1
    return "".join(moves) + f"H{x.last}"
