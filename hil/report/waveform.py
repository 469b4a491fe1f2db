"""SVG pictures of logic lines and of oscilloscope records, with an interval and its limits."""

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
# The layout, in pixels.
_LEFT = 76
_TOP = 62
_LANE_HEIGHT = 30
_LABELS_HEIGHT = 38
_LETTER_WIDTH = 6.6


def waveform(
    trace: Trace, case: Case | None, title: str, width: int = 860, labels: Sequence[Label] = ()
) -> Markup:
    """Draw the lines around `case`, or around the trace's last activity if there is no case."""
    trace = trace.between(*(window(case, trace.timebase) if case else _activity(trace)))
    moving = {name: line for name, line in trace.lines.items() if len(line.edges)}
    lines = moving if moving and len(trace.lines) > 6 else trace.lines
    origin = case.begin if case else trace.start
    tick = trace.timebase.tick
    x = svg.AxisScale(trace.start, trace.end, _LEFT, width - 24)
    labels = [label for label in labels if label.end > trace.start and label.begin < trace.end]
    bottom = _TOP + _LANE_HEIGHT * len(lines) + 4
    if labels:
        bottom += _LABELS_HEIGHT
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
        high = _TOP + _LANE_HEIGHT * lane + 8
        parts += [
            svg.text(_LEFT - 8, high + 13, name.upper(), "end", svg.INK),
            svg.path(_moves(line, x, high)),
        ]
    parts += (part for label in labels for part in _label(label, x, bottom - _LABELS_HEIGHT))
    return svg.picture(width, bottom + 38, title, parts)


def scope_picture(
    record: ScopeRecord, node: str, unit: str, entry: Entry | None, title: str, width: int = 860
) -> Markup:
    """Draw an oscilloscope record. `entry` is the time that was measured on it, if any."""
    origin = record.times[0] if record.since is None else record.since
    x = svg.AxisScale(
        nanoseconds(record.times[0] - origin),
        nanoseconds(record.times[-1] - origin),
        _LEFT,
        width - 24,
    )
    y = svg.AxisScale(min(0, *record.values), max(0, *record.values), 220, _TOP + 8)
    parts = svg.axis(
        svg.AxisScale(x.low * 1e-9, x.high * 1e-9, x.first, x.last), _TOP, y.first, "s"
    )
    parts.append(svg.text(_LEFT, 14, f"{title} ({node})", colour=svg.INK, bold=True))
    parts += [svg.text(_LEFT - 8, y(value) + 4, show(value, unit), "end") for value in y.marks(4)]
    if entry and record.since is not None:
        case = Case(
            entry.verdict, 0, nanoseconds(entry.measured.value), entry.measured.value, entry.limit
        )
        parts += _marks(case, EXACT_NS, x, y.first)
    points = (
        f"{x((time - origin) * 1e9):.0f} {y(value):.1f}"
        for time, value in zip(record.times, record.values, strict=True)
    )
    parts.append(svg.path("M" + "L".join(dict.fromkeys(points))))
    return svg.picture(width, y.first + 24, title, parts)


def phase_like(trace: Trace, entry: Entry) -> Case | None:
    """Find the last interval in the trace that is as long as a measured time, to draw it.

    Intervals between one line's own edges come first, and then those from one line to another.
    """
    measured, timebase = entry.measured, trace.timebase
    wanted = timebase.ticks(measured.value)
    tolerance = timebase.ticks(2 * measured.uncertainty) + timebase.uncertainty + 1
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
    # For two lines, each edge pairs with the other line's next edge, or else with its last:
    # begins [10, 50] and edges [12, 30, 55] give ends [12, 55].
    for begins, ends in spans:
        fits = np.flatnonzero(np.abs(ends - begins - wanted) <= tolerance)
        if len(fits):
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
        fitting = [
            wording for wording in wordings if 0 < len(wording) * _LETTER_WIDTH < right - left
        ]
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
    moves = [f"M{x.first} {heights[line.initial]}"]
    level = line.initial
    # places [80, 80, 95.5] has two edges at 80, drawn as a spike, and one at 95.5, drawn as a step.
    for place, count in zip(*np.unique(places, return_counts=True), strict=True):
        moves.append(f"H{place:g}V{heights[1 - level]}")
        if int(count) % 2 == 0:
            moves.append(f"V{heights[level]}")
        level ^= int(count) & 1
    return "".join(moves) + f"H{x.last}"
