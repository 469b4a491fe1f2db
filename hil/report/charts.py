"""Draws SVG charts of measured values against their limits.

The page of `hil check` shows `histogram`, `findings_strip` and `currents`. Allure shows
`step_plot` and `grid` with a test. Each chart's constants stand above it, and sizes are in pixels.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from markupsafe import Markup

from hil.analysis.evidence import Series
from hil.benches.journal import Entry
from hil.report import svg
from hil.trace.quantity import show
from hil.verdict.limit import Limit
from hil.verdict.tally import Tally

# The room on the left of a chart whose rows have names, such as the ids of rules.
_NAMES_WIDTH = 130

_HISTOGRAM_LEFT = 30
_HISTOGRAM_TOP = 48
_HISTOGRAM_BOTTOM = 110
_BINS = 60
_BAR_HALF_WIDTH = 0.42  # As a fraction of a bin, which leaves a gap between bars.
_LOGARITHMIC_RATIO = 30  # Values that differ by more than this factor get a logarithmic axis.
# Each limit's line starts one row lower than the last, so that their labels do not overlap.
_LIMIT_LINE_TOP = 22
_LIMIT_LABEL_BASELINE = 32
_LIMIT_ROW_HEIGHT = 12
_LIMIT_LABEL_GAP = 5


def histogram(counts: Mapping[float, int], limit: Limit, title: str, width: int = 400) -> Markup:
    """Draw how often each value occurred, with the limits as dashed lines.

    Heights are logarithmic, so that one stray value shows beside a million good ones.
    """
    bounds = {name: bound for name, bound in (("min", limit.min), ("max", limit.max)) if bound}
    x = _histogram_scale([*counts, *bounds.values()], width)
    bottom = _HISTOGRAM_BOTTOM
    bin_width = (x.last - x.first) / _BINS

    # A bin that a limit runs through has two bars, for its legal and its illegal values.
    bars: Counter[tuple[int, bool]] = Counter()
    for value, count in counts.items():
        bin_index = round((x(value) - x.first) / bin_width)
        is_legal = bool(limit.contains(value, value))
        bars[bin_index, is_legal] += count
    tallest = max(bars.values())

    parts = [
        *svg.axis(x, _HISTOGRAM_TOP, bottom, limit.unit, most=5),
        svg.line(x.first, bottom, x.last, bottom, svg.MUTED),
        svg.heading(x.first, _all_values(sum(counts.values()))),
        svg.caption(x.last, bottom, f"log heights; the tallest bar is {tallest:,}"),
    ]
    # Taller bars are drawn first, so that they cannot hide a shorter one in the same bin.
    half_width = _BAR_HALF_WIDTH * bin_width
    for (bin_index, is_legal), count in bars.most_common():
        # The factor 3 gives a count of 1 a visible height.
        height = (bottom - _HISTOGRAM_TOP) * math.log(3 * count) / math.log(3 * tallest)
        middle = x.first + bin_index * bin_width
        colour = svg.SIGNAL if is_legal else svg.BAD
        parts.append(
            svg.box(middle - half_width, bottom - height, middle + half_width, bottom, colour)
        )
    for row, (name, bound) in enumerate(bounds.items()):
        parts += _limit_line(x(bound), row, f"{name} {show(bound, limit.unit)}", width)
    return svg.picture(width, bottom + svg.AXIS_AND_CAPTION_HEIGHT, f"Histogram of {title}", parts)


def _histogram_scale(values: Sequence[float], width: int) -> svg.AxisScale:
    """Return an axis with a margin around the values, logarithmic if they span a wide range."""
    low = min(values)
    high = max(values)
    right = width - svg.RIGHT_MARGIN
    if low > 0 and high > _LOGARITHMIC_RATIO * low:
        return svg.AxisScale(low / 2, high * 2, _HISTOGRAM_LEFT, right, logarithmic=True)

    if high > low:
        margin = 0.15 * (high - low)
    elif high != 0:
        margin = 0.1 * abs(high)
    else:
        margin = 1
    start = max(low - margin, min(low, 0))  # The margin does not go below zero.
    return svg.AxisScale(start, high + margin, _HISTOGRAM_LEFT, right)


def _limit_line(x: float, row: int, label: str, picture_width: int) -> Iterator[Markup]:
    """Yield a histogram's dashed line at a limit, and its label on the side with more room."""
    drop = _LIMIT_ROW_HEIGHT * row
    yield svg.line(x, _LIMIT_LINE_TOP + drop, x, _HISTOGRAM_BOTTOM, svg.INK, dashed=True)
    baseline = _LIMIT_LABEL_BASELINE + drop
    if x > picture_width / 2:
        yield svg.text(x - _LIMIT_LABEL_GAP, baseline, label, "end", svg.INK)
    else:
        yield svg.text(x + _LIMIT_LABEL_GAP, baseline, label, "start", svg.INK)


_STRIP_TOP = 24
_STRIP_PADDING = 2  # Below the last lane.
_STRIP_LANE_HEIGHT = 20
# Each lane has a grey band, which the marks are drawn on.
_BAND_INSET = 3
_BAND_HEIGHT = 14
_BAND_BASELINE = 11  # The baseline of the rule's id, from the top of its band.


def findings_strip(
    problems: Sequence[Tally], end: int, anchor: str, width: int = svg.FULL_WIDTH
) -> Markup:
    """Draw a lane for each rule, with a mark at the time of each finding.

    `end` is the capture's last tick. Each lane links to "#`anchor`-RULE" on the same page.
    """
    title = "Where the findings lie"
    tick_seconds = problems[0].timebase.tick
    x = svg.AxisScale(0, end * tick_seconds, _NAMES_WIDTH, width - svg.RIGHT_MARGIN)
    bottom = _STRIP_TOP + _STRIP_LANE_HEIGHT * len(problems) + _STRIP_PADDING
    parts = [svg.heading(x.first, title), *svg.axis(x, _STRIP_TOP, bottom, "s")]
    for lane, tally in enumerate(problems):
        top = _STRIP_TOP + _STRIP_LANE_HEIGHT * lane + _BAND_INSET
        pixels = {round(x(tick * tick_seconds)) for tick in _finding_ticks(tally)}
        # A mark is two strokes, down and up again, so that a single finding is easy to see.
        strokes = [
            f"M{pixel - 0.5} {top}v{_BAND_HEIGHT}m1 0v-{_BAND_HEIGHT}" for pixel in sorted(pixels)
        ]
        shapes = [
            svg.text(
                x.first - svg.LABEL_GAP, top + _BAND_BASELINE, tally.rule.id, "end", svg.SIGNAL
            ),
            svg.box(x.first, top, x.last, top + _BAND_HEIGHT, svg.MUTED, opacity=0.1),
            svg.path("".join(strokes), svg.COLOURS[tally.verdict]),
        ]
        parts.append(svg.element("a", Markup().join(shapes), href=f"#{anchor}-{tally.rule.id}"))
    return svg.picture(width, bottom + svg.AXIS_HEIGHT, title, parts)


def _finding_ticks(tally: Tally) -> Sequence[float]:
    """Return the times of a rule's findings, or of only its worst if the others were not kept."""
    if tally.finding_times and tally.finding_times.ticks:
        return tally.finding_times.ticks
    if tally.worst:
        return [tally.worst.begin]
    return [0]


_STEPS_LEFT = 70
_STEPS_TOP = 48
_STEPS_BOTTOM = 320
_STEPS_HEIGHT = 362
_LEGEND_BASELINE = 32
_STEP_NUMBER_BASELINE = _STEPS_BOTTOM + 16
_STEP_UNIT_BASELINE = _STEPS_BOTTOM + 34
_HEADROOM = 1.05  # The y axis goes this far past the highest value.
_STEP_HALF_WIDTH = 0.4  # As a fraction of the distance between two steps.
_SMALLEST_DOT_RADIUS = 1.2
_LARGEST_DOT_RADIUS = 3
_PROBLEM_EXTRA_RADIUS = 2
# With more steps than this, only every 16th has its number on the axis.
_MOST_NUMBERED_STEPS = 32
_NUMBERING_STRIDE = 16


def step_plot(entries: Sequence[Entry], title: str, width: int = svg.FULL_WIDTH) -> Markup:
    """Draw the worst measured current of each step, over the datasheet's band for that step.

    A step is a brightness code or a PWM duty.
    """
    steps = sorted(entry.step or 0 for entry in entries)
    spacing = 1.0
    if steps[-1] > steps[0]:
        spacing = (steps[-1] - steps[0]) / (len(steps) - 1)
    right = width - svg.RIGHT_MARGIN
    x = svg.AxisScale(steps[0] - spacing, steps[-1] + spacing, _STEPS_LEFT, right)
    highest = max(max(entry.limit.max or 0, entry.measured.value) for entry in entries)
    y = svg.AxisScale(0, _HEADROOM * highest, _STEPS_BOTTOM, _STEPS_TOP)

    legend = "Bars are the datasheet's band, and dots the measured current of the worst sink."
    parts = [svg.heading(x.first, title), svg.text(x.first, _LEGEND_BASELINE, legend)]
    for value in y.marks(most=7):
        parts.append(svg.line(x.first, y(value), x.last, y(value)))
        parts.append(svg.y_label(x.first, y(value), show(value, entries[0].limit.unit)))

    half_width = _STEP_HALF_WIDTH * (x(steps[0] + spacing) - x(steps[0]))
    for entry in entries:
        parts += _band_and_dot(entry, x, y, half_width)

    numbered_steps = steps
    if len(steps) > _MOST_NUMBERED_STEPS:
        numbered_steps = steps[::_NUMBERING_STRIDE]
    for step in numbered_steps:
        parts.append(svg.text(x(step), _STEP_NUMBER_BASELINE, f"{step:g}", "middle"))
    step_unit = "duty in %" if "duty" in entries[0].label else "code"
    parts.append(svg.text(x.last, _STEP_UNIT_BASELINE, step_unit, "end"))
    return svg.picture(width, _STEPS_HEIGHT, title, parts)


def _band_and_dot(
    entry: Entry, x: svg.AxisScale, y: svg.AxisScale, half_width: float
) -> Iterator[Markup]:
    """Yield one step's limits as a bar, and its measurement as a dot."""
    middle = x(entry.step or 0)
    bottom = y(entry.limit.low)
    top = y(entry.limit.high)
    yield svg.box(middle - half_width, bottom, middle + half_width, top, svg.SIGNAL, opacity=0.22)

    radius = min(max(half_width, _SMALLEST_DOT_RADIUS), _LARGEST_DOT_RADIUS)
    if entry.verdict != "pass":
        radius += _PROBLEM_EXTRA_RADIUS
    colour = svg.COLOURS.get(entry.verdict, svg.INK)
    yield svg.element("circle", cx=middle, cy=y(entry.measured.value), r=radius, fill=colour)


_GRID_TITLE_LEFT = 8
_GRID_TITLE_BASELINE = 16
_SINK_NAME_BASELINE = 40
_GRID_TOP = 46
_GRID_RIGHT_MARGIN = 16
_GRID_BOTTOM_MARGIN = 10
_GRID_LEAST_WIDTH = 560  # The title needs this much, however few sinks there are.
_CELL_WIDTH = 44
_CELL_HEIGHT = 26
_CELL_BASELINE = 17  # From the top of the cell.
_CELL_LETTERS = 4


def grid(entries: Sequence[Entry], title: str) -> Markup:
    """Draw the verdict of each sink (column) and condition (row). An untested cell stays empty."""
    verdicts = {entry.cell: entry.verdict for entry in entries if entry.cell}
    sinks = list(dict.fromkeys(sink for sink, _ in verdicts))
    conditions = list(dict.fromkeys(condition for _, condition in verdicts))

    parts = [svg.text(_GRID_TITLE_LEFT, _GRID_TITLE_BASELINE, title, colour=svg.INK, bold=True)]
    for column, sink in enumerate(sinks):
        middle = _NAMES_WIDTH + _CELL_WIDTH * (column + 0.5)
        parts.append(svg.text(middle, _SINK_NAME_BASELINE, sink, "middle"))
    for row, condition in enumerate(conditions):
        baseline = _GRID_TOP + _CELL_HEIGHT * row + _CELL_BASELINE
        parts.append(svg.text(_NAMES_WIDTH - svg.LABEL_GAP, baseline, condition, "end"))
    for (sink, condition), verdict in verdicts.items():
        parts += _grid_cell(conditions.index(condition), sinks.index(sink), verdict)

    width = max(_NAMES_WIDTH + _CELL_WIDTH * len(sinks) + _GRID_RIGHT_MARGIN, _GRID_LEAST_WIDTH)
    height = _GRID_TOP + _CELL_HEIGHT * len(conditions) + _GRID_BOTTOM_MARGIN
    return svg.picture(width, height, title, parts)


def _grid_cell(row: int, column: int, verdict: str) -> Iterator[Markup]:
    left = _NAMES_WIDTH + _CELL_WIDTH * column
    top = _GRID_TOP + _CELL_HEIGHT * row
    right = left + _CELL_WIDTH
    bottom = top + _CELL_HEIGHT
    colour = svg.COLOURS[verdict]
    label = "ok" if verdict == "pass" else verdict[:_CELL_LETTERS].upper()
    # One pixel on each side stays white, to separate the cells.
    yield svg.box(left + 1, top + 1, right - 1, bottom - 1, colour, opacity=0.16)
    yield svg.text((left + right) / 2, top + _CELL_BASELINE, label, "middle", colour)


_CURRENTS_TOP = 8
_FINAL_VALUE_WIDTH = 80  # Each lane's last value is printed on its right.
_FINAL_VALUE_GAP = 6
_FINAL_VALUE_DROP = 2  # The baseline of that value, below the end of the curve.
_TALL_LANE_HEIGHT = 64
_SHORT_LANE_HEIGHT = 34
_MOST_TALL_LANES = 4
_LANE_TOP_PADDING = 8
_LANE_BOTTOM_PADDING = 4
_LANE_NAME_RISE = 4  # The baseline of a lane's name, above the lane's zero.
_DARK_FULL_SCALE_AMPS = 1e-3  # The lanes span this much if no current ever flows.


def currents(lanes: Mapping[str, Series], duration: float, width: int = svg.FULL_WIDTH) -> Markup:
    """Draw the current over `duration` seconds, in a lane for each group of sinks.

    Each point of a series is a time and the amperes from then on, or None for unknown.
    """
    x = svg.AxisScale(0, duration, _NAMES_WIDTH, width - _FINAL_VALUE_WIDTH)
    lane_height = _SHORT_LANE_HEIGHT
    if len(lanes) <= _MOST_TALL_LANES:
        lane_height = _TALL_LANE_HEIGHT
    levels = [amps or 0 for series in lanes.values() for _, amps in series]
    full_scale = max(levels, default=0) or _DARK_FULL_SCALE_AMPS
    bottom = _CURRENTS_TOP + lane_height * len(lanes)

    parts = svg.axis(x, _CURRENTS_TOP, bottom, "s")
    for lane, (name, series) in enumerate(lanes.items()):
        top = _CURRENTS_TOP + lane_height * lane
        zero = top + lane_height - _LANE_BOTTOM_PADDING
        y = svg.AxisScale(0, full_scale, zero, top + _LANE_TOP_PADDING)
        parts += _current_lane(name, series, x, y)
    caption = f"Each lane spans 0 to {show(full_scale, 'A')}; grey is unknown."
    parts.append(svg.caption(x.last, bottom, caption))
    return svg.picture(width, bottom + svg.AXIS_AND_CAPTION_HEIGHT, "LED current over time", parts)


def _current_lane(
    name: str, series: Series, x: svg.AxisScale, y: svg.AxisScale
) -> Iterator[Markup]:
    """Yield a lane's name, its current as a staircase, and its final value."""
    yield svg.text(x.first - svg.LABEL_GAP, y.first - _LANE_NAME_RISE, name, "end", svg.INK)
    yield svg.line(x.first, y.first, x.last, y.first)

    end_times = [time for time, _ in series[1:]] + [x.high]
    moves = []
    previous_amps = None
    for (begin, amps), end in zip(series, end_times, strict=True):
        if amps is None:
            yield svg.box(x(begin), y.last, x(end), y.first, svg.MUTED, opacity=0.15)
        elif previous_amps is None:
            moves.append(f"M{x(begin):.1f} {y(amps):.1f}H{x(end):.1f}")
        else:
            moves.append(f"V{y(amps):.1f}H{x(end):.1f}")
        previous_amps = amps
    yield svg.path("".join(moves))

    _, final_amps = series[-1]
    label = "unknown" if final_amps is None else show(final_amps, "A")
    yield svg.text(x.last + _FINAL_VALUE_GAP, y(final_amps or 0) + _FINAL_VALUE_DROP, label)


def _all_values(count: int) -> str:
    return "The only value" if count == 1 else f"All {count:,} values"
