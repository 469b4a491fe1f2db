"""Draws logic lines and oscilloscope records as SVG, with a measured interval and its limits.

The page of `hil check` shows a waveform for each rule's worst case, and Allure shows one with a
test. Sizes are in pixels.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from hil.analysis.evidence import bounds_of, window
from hil.analysis.labels import Label
from hil.benches.backend import ScopeRecord
from hil.benches.journal import Entry
from hil.report import svg
from hil.trace.quantity import show
from hil.trace.trace import EXACT_NS, Line, Timebase, Trace, nanoseconds
from hil.verdict.tally import Case

# The plot. The title and the labels of an interval stand above it.
_LEFT = 76
_TOP = 62
_BOTTOM_PADDING = 4
_GRID_SPACING = 90
_SCOPE_TOP = 70
_SCOPE_BOTTOM = 220

# The lane of one logic line.
_LANE_HEIGHT = 30
_HIGH_LEVEL_INSET = 8  # From the top of the lane.
_SWING = 16  # From the high level to the low level.
_NAME_BASELINE = 13  # From the high level.
_MOST_LINES_WITH_IDLE = 6  # In a trace with more lines, those that do not move are left out.

# The measured interval is shaded, with a bracket above it and its value on the left.
_SHADING_TOP = 48
_BRACKET_TOP = 44
_BRACKET_HEIGHT = 8
_VALUE_BASELINE = 52
_VALUE_GAP = 6
# Each limit's line and label start one row lower than the last, so that they do not overlap.
_LIMIT_LINE_TOP = 22
_LIMIT_LINE_DROP = 12
_LIMIT_LABEL_BASELINE = 28
_LIMIT_LABEL_DROP = 13
_LIMIT_LABEL_GAP = 5

# The decoded bytes, in boxes below the lanes. Each box has two rows of text.
_LABELS_HEIGHT = 38
_LABEL_BOX_HEIGHT = 33
_LABEL_ROW_HEIGHT = 14
_LETTER_WIDTH = 6.6  # Our estimate for an average letter.

# Choosing what to draw. These numbers are our own choices.
_MOST_EDGES_SHOWN = 160
_LEAST_EDGES_AFTER_PAUSE = 6
_LONG_PAUSE_RATIO = 20  # A pause is long if it is this many times as long as all that follows.
_MARGIN_DIVISOR = 12  # The margin on each side is this part of the time that is shown.
_BUSY_LINE_EDGES = 50


def waveform(
    trace: Trace,
    case: Case | None,
    title: str,
    width: int = svg.FULL_WIDTH,
    labels: Sequence[Label] = (),
) -> Markup:
    """Draw the lines around `case`, or around the trace's last activity if there is no case.

    `labels` are the decoded bytes to show below the lines.
    """
    if case:
        trace = trace.between(*window(case, trace.timebase))
        origin = case.begin
    else:
        trace = trace.between(*_last_activity(trace))
        origin = trace.start
    lines = _lines_to_draw(trace)
    labels = [label for label in labels if label.end > trace.start and label.begin < trace.end]
    bottom = _TOP + _LANE_HEIGHT * len(lines) + _BOTTOM_PADDING
    if labels:
        bottom += _LABELS_HEIGHT

    # Shapes are placed by their ticks, but the axis shows seconds from the origin.
    x = svg.AxisScale(trace.start, trace.end, _LEFT, width - svg.RIGHT_MARGIN)
    tick_seconds = trace.timebase.tick
    first_second = (trace.start - origin) * tick_seconds
    last_second = (trace.end - origin) * tick_seconds
    time_axis = svg.AxisScale(first_second, last_second, x.first, x.last)
    parts = svg.axis(time_axis, _TOP, bottom, "s", most=width // _GRID_SPACING)
    parts.append(svg.heading(_LEFT, title))
    if origin:
        caption = f"0 is {show(origin * tick_seconds, 's', 7)} into the capture"
        parts.append(svg.caption(x.last, bottom, caption))

    if case:
        parts += _interval(case, trace.timebase, x, bottom)
    for lane, (name, line) in enumerate(lines.items()):
        high_y = _TOP + _LANE_HEIGHT * lane + _HIGH_LEVEL_INSET
        baseline = high_y + _NAME_BASELINE
        parts.append(svg.text(_LEFT - svg.LABEL_GAP, baseline, name.upper(), "end", svg.INK))
        parts.append(svg.path(_line_path(line, x, high_y)))
    for label in labels:
        parts.append(_label_box(label, x, top=bottom - _LABELS_HEIGHT))
    return svg.picture(width, bottom + svg.AXIS_AND_CAPTION_HEIGHT, title, parts)


def scope_picture(
    record: ScopeRecord,
    node: str,
    unit: str,
    entry: Entry | None,
    title: str,
    width: int = svg.FULL_WIDTH,
) -> Markup:
    """Draw an oscilloscope record. `entry` is the time that was measured on it, if any."""
    origin = record.times[0] if record.since is None else record.since
    # The x scale is in nanoseconds, because an interval is given in whole ticks.
    first_ns = nanoseconds(record.times[0] - origin)
    last_ns = nanoseconds(record.times[-1] - origin)
    x = svg.AxisScale(first_ns, last_ns, _LEFT, width - svg.RIGHT_MARGIN)
    y = svg.AxisScale(min(0, *record.values), max(0, *record.values), _SCOPE_BOTTOM, _SCOPE_TOP)

    time_axis = svg.AxisScale(first_ns * 1e-9, last_ns * 1e-9, x.first, x.last)
    parts = svg.axis(time_axis, _TOP, _SCOPE_BOTTOM, "s")
    parts.append(svg.heading(_LEFT, f"{title} ({node})"))
    for value in y.marks(most=4):
        parts.append(svg.y_label(_LEFT, y(value), show(value, unit)))
    if entry and record.since is not None:
        case = _case_of(entry, begin=0, end=nanoseconds(entry.measured.value))
        parts += _interval(case, EXACT_NS, x, _SCOPE_BOTTOM)

    points = [
        f"{x((time - origin) * 1e9):.0f} {y(value):.1f}"
        for time, value in zip(record.times, record.values, strict=True)
    ]
    # Many samples fall on the same point, and drawing each of them once keeps the file small.
    parts.append(svg.path("M" + "L".join(dict.fromkeys(points))))
    return svg.picture(width, _SCOPE_BOTTOM + svg.AXIS_HEIGHT, title, parts)


def phase_like(trace: Trace, entry: Entry) -> Case | None:
    """Return the last interval in the trace that is as long as a measured time, or None.

    A test records how long a time was, but not where it was. This finds a place to draw it.
    """
    timebase = trace.timebase
    length = timebase.ticks(entry.measured.value)
    tolerance = timebase.ticks(2 * entry.measured.uncertainty) + timebase.uncertainty + 1
    for begins, ends in _intervals_between_edges(trace):
        matches = np.flatnonzero(np.abs(ends - begins - length) <= tolerance)
        if len(matches):
            last = matches[-1]
            return _case_of(entry, begin=int(begins[last]), end=int(ends[last]))
    return None


def _intervals_between_edges(trace: Trace) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    """Yield arrays of begins and ends: first within each line, and then from line to line."""
    all_edges = [line.edges for line in trace.lines.values()]
    for edges in all_edges:
        yield edges[:-1], edges[1:]

    # A busy line has an edge at any distance from another line's, so a match would mean nothing.
    quiet_lines = [edges for edges in all_edges if 0 < len(edges) < _BUSY_LINE_EDGES]
    for begins, other_edges in permutations(quiet_lines, 2):
        # Each edge pairs with the other line's next edge, or else with its last:
        # begins [10, 50] and other edges [12, 30, 55] give the ends [12, 55].
        following = np.searchsorted(other_edges, begins)
        yield begins, other_edges[np.minimum(following, len(other_edges) - 1)]


def _case_of(entry: Entry, begin: int, end: int) -> Case:
    return Case(entry.verdict, begin, end, value=entry.measured.value, limit=entry.limit)


def _lines_to_draw(trace: Trace) -> Mapping[str, Line]:
    moving = {name: line for name, line in trace.lines.items() if len(line.edges)}
    if moving and len(trace.lines) > _MOST_LINES_WITH_IDLE:
        return moving
    return trace.lines


def _last_activity(trace: Trace) -> tuple[int, int]:
    """Return the first and last tick of a picture of the trace's last edges."""
    last_of_each_line = [line.edges[-_MOST_EDGES_SHOWN:] for line in trace.lines.values()]
    edges = np.unique(np.concatenate(last_of_each_line))[-_MOST_EDGES_SHOWN:]
    if len(edges) < 2:
        return trace.start, trace.end

    # A long pause would squeeze all that follows it into one stroke, so start after the last one.
    # The edges [0, 900, 910, 920] have the gaps [900, 10, 10], and after each gap there remain
    # [20, 10, 0] ticks. The first and the last gap are long, but too few edges follow the last.
    gaps = np.diff(edges)
    ticks_remaining = edges[-1] - edges[1:]
    first = 0
    for pause in np.flatnonzero(gaps > _LONG_PAUSE_RATIO * ticks_remaining).tolist():
        if len(edges) - (pause + 1) >= _LEAST_EDGES_AFTER_PAUSE:
            first = pause + 1
    margin = int(edges[-1] - edges[first]) // _MARGIN_DIVISOR + 1
    return int(edges[first]) - margin, int(edges[-1]) + margin


def _interval(case: Case, timebase: Timebase, x: svg.AxisScale, bottom: float) -> Iterator[Markup]:
    """Yield the shading, bracket and value of an interval, and a dashed line at each limit."""
    colour = svg.COLOURS[case.verdict]
    left = x(case.begin)
    right = x(case.end)
    yield svg.box(left, _SHADING_TOP, right, bottom, colour, opacity=0.14)

    # The bracket looks like |----|.
    upright = f"v{_BRACKET_HEIGHT}"
    half_way_up = f"m0 -{_BRACKET_HEIGHT // 2}"
    crossbar = f"{half_way_up}H{right:.1f}{half_way_up}"
    yield svg.path(f"M{left:.1f} {_BRACKET_TOP}{upright}{crossbar}{upright}", colour)
    if case.value is not None:
        value = show(case.value, case.limit.unit)
        yield svg.text(left - _VALUE_GAP, _VALUE_BASELINE, value, "end", colour, bold=True)

    # A limit's line stands where the interval would end if it were exactly at that limit.
    bounds = bounds_of(case, timebase)
    visible = [(label, ticks) for label, ticks in bounds if case.begin + ticks < x.high]
    for row, (label, ticks) in enumerate(visible):
        limit_x = x(case.begin + ticks)
        top = _LIMIT_LINE_TOP + _LIMIT_LINE_DROP * row
        baseline = _LIMIT_LABEL_BASELINE + _LIMIT_LABEL_DROP * row
        yield svg.line(limit_x, top, limit_x, bottom, svg.INK, dashed=True)
        yield svg.text(limit_x + _LIMIT_LABEL_GAP, baseline, label, colour=svg.INK)


def _label_box(label: Label, x: svg.AxisScale, top: float) -> Markup:
    """Return a box with as much of a label's text as fits. Its tooltip has the whole text."""
    left = x(label.begin)
    right = x(label.end)
    middle = (left + right) / 2
    parts = [
        svg.element("title", f"{label.value} {label.meaning}"),
        svg.box(left + 1, top, right - 1, top + _LABEL_BOX_HEIGHT, svg.SIGNAL, opacity=0.12),
    ]
    if _fits(label.value, right - left):
        baseline = top + _LABEL_ROW_HEIGHT
        parts.append(svg.text(middle, baseline, label.value, "middle", svg.INK, bold=True))
    for meaning in (label.meaning, label.brief):
        if _fits(meaning, right - left):
            parts.append(svg.text(middle, top + 2 * _LABEL_ROW_HEIGHT, meaning, "middle", svg.INK))
            break
    return svg.element("g", Markup().join(parts))


def _fits(text: str, width: float) -> bool:
    return 0 < len(text) * _LETTER_WIDTH < width


def _line_path(line: Line, x: svg.AxisScale, high_y: float) -> str:
    """Return the SVG path of a logic line. Edges that share a half pixel become one stroke."""
    y_of_level = {0: high_y + _SWING, 1: high_y}
    pixels = x.first + (line.edges - x.low) / x.span * (x.last - x.first)
    half_pixels = np.round(2 * pixels) / 2

    level = line.initial
    moves = [f"M{x.first} {y_of_level[level]}"]
    # [80, 80, 95.5] has two edges at 80, drawn as a spike, and one at 95.5, drawn as a step.
    positions, edge_counts = np.unique(half_pixels, return_counts=True)
    for position, edge_count in zip(positions, edge_counts, strict=True):
        other_level = 1 - level
        moves.append(f"H{position:g}V{y_of_level[other_level]}")
        if edge_count % 2 == 0:
            moves.append(f"V{y_of_level[level]}")
        else:
            level = other_level
    moves.append(f"H{x.last}")
    return "".join(moves)
