"""SVG charts of measured values against their limits, for the pages and for Allure."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from markupsafe import Markup

from hil.analysis.evidence import Series
from hil.benches.journal import Entry
from hil.report import svg
from hil.trace.quantity import show
from hil.verdict.limit import Limit
from hil.verdict.tally import Tally

_BINS = 60


def histogram(counts: Mapping[float, int], limit: Limit, title: str, width: int = 400) -> Markup:
    """Draw how often each value occurred, with the limits as dashed lines.

    Heights are logarithmic, so that one stray value shows beside a million good ones.
    """
    bounds = {name: bound for name, bound in (("min", limit.min), ("max", limit.max)) if bound}
    x = _histogram_scale([*counts, *bounds.values()], width)
    top = 48
    bottom = 110
    step = (x.last - x.first) / _BINS
    bars: Counter[tuple[int, bool]] = Counter()
    for value, count in counts.items():
        bars[round((x(value) - x.first) / step), bool(limit.contains(value, value))] += count
    tallest = max(bars.values())
    parts = [
        *svg.axis(x, top, bottom, limit.unit, 5),
        svg.line(x.first, bottom, x.last, bottom, svg.MUTED),
    ]
    parts.append(
        svg.text(x.first, 14, f"All {sum(counts.values()):,} values", colour=svg.INK, bold=True)
    )
    parts.append(
        svg.text(x.last, bottom + 32, f"log heights; the tallest bar is {tallest:,}", "end")
    )
    for (place, inside), count in sorted(bars.items(), key=lambda bar: -bar[1]):
        # The factor 3 gives a count of 1 a visible height.
        height = (bottom - top) * math.log(3 * count) / math.log(3 * tallest)
        middle = x.first + place * step
        colour = svg.SIGNAL if inside else svg.BAD
        parts.append(
            svg.box(middle - 0.42 * step, bottom - height, middle + 0.42 * step, bottom, colour)
        )
    for place, (name, bound) in enumerate(bounds.items()):
        side = -1 if x(bound) > width / 2 else 1
        parts.append(svg.line(x(bound), 22 + 12 * place, x(bound), bottom, svg.INK, dashed=True))
        words = f"{name} {show(bound, limit.unit)}"
        parts.append(
            svg.text(
                x(bound) + 5 * side, 32 + 12 * place, words, "end" if side < 0 else "start", svg.INK
            )
        )
    return svg.picture(width, bottom + 38, f"Histogram of {title}", parts)


def _histogram_scale(values: Sequence[float], width: int) -> svg.AxisScale:
    """Return an axis with a margin around the values, logarithmic if they span a wide range."""
    low = min(values)
    high = max(values)
    if low > 0 and high > 30 * low:
        return svg.AxisScale(low / 2, high * 2, 30, width - 24, logarithmic=True)
    margin = 0.15 * (high - low) or 0.1 * abs(high) or 1
    start = max(low - margin, min(low, 0))  # The margin does not go below zero.
    return svg.AxisScale(start, high + margin, 30, width - 24)


def findings_strip(problems: Sequence[Tally], end: int, anchor: str, width: int = 860) -> Markup:
    """Draw a lane for each rule, with a mark at each finding. Each lane links to its rule."""
    tick = problems[0].timebase.tick
    lane_height = 20
    top = 24
    x = svg.AxisScale(0, end * tick, 130, width - 24)
    bottom = top + lane_height * len(problems) + 2
    parts = [
        svg.text(x.first, 14, "Where the findings lie", colour=svg.INK, bold=True),
        *svg.axis(x, top, bottom, "s"),
    ]
    for lane, tally in enumerate(problems):
        y = top + lane_height * lane + 3
        ticks = tally.finding_times.ticks if tally.finding_times else []
        if not ticks:
            ticks = [tally.worst.begin if tally.worst else 0]
        places = {round(x(time * tick)) for time in ticks}
        marks = [
            svg.text(x.first - 8, y + 11, tally.rule.id, "end", svg.SIGNAL),
            svg.box(x.first, y, x.last, y + 14, svg.MUTED, 0.1),
            svg.path(
                "".join(f"M{place - 0.5} {y}v14m1 0v-14" for place in sorted(places)),
                svg.COLOURS[tally.verdict],
            ),
        ]
        parts.append(svg.element("a", Markup().join(marks), href=f"#{anchor}-{tally.rule.id}"))
    return svg.picture(width, bottom + 24, "Where the findings lie", parts)


def step_plot(entries: Sequence[Entry], title: str, width: int = 860) -> Markup:
    """Draw the worst measured current of each step, over the datasheet's band for that step."""
    steps = sorted(entry.step or 0 for entry in entries)
    pitch, unit = (steps[-1] - steps[0]) / max(len(steps) - 1, 1) or 1, entries[0].limit.unit
    x = svg.AxisScale(steps[0] - pitch, steps[-1] + pitch, 70, width - 24)
    tallest = max(max(entry.limit.max or 0, entry.measured.value) for entry in entries)
    y = svg.AxisScale(0, 1.05 * tallest, 320, 48)
    parts = [svg.text(x.first, 14, title, colour=svg.INK, bold=True)]
    parts.append(
        svg.text(
            x.first,
            32,
            "Bars are the datasheet's band, and dots the measured current of the worst sink.",
        )
    )
    for value in y.marks(7):
        parts += [
            svg.line(x.first, y(value), x.last, y(value)),
            svg.text(x.first - 8, y(value) + 4, show(value, unit), "end"),
        ]
    half_width = 0.4 * (x(steps[0] + pitch) - x(steps[0]))
    for entry in entries:
        at, limit = x(entry.step or 0), entry.limit
        parts.append(
            svg.box(at - half_width, y(limit.low), at + half_width, y(limit.high), svg.SIGNAL, 0.22)
        )
        colour = svg.COLOURS.get(entry.verdict, svg.INK)
        radius = min(max(half_width, 1.2), 3)
        if entry.verdict != "pass":
            radius += 2
        parts.append(
            svg.element("circle", cx=at, cy=y(entry.measured.value), r=radius, fill=colour)
        )
    parts += [
        svg.text(x(step), y.first + 16, f"{step:g}", "middle")
        for step in steps[:: 1 if len(steps) < 33 else 16]
    ]
    parts.append(
        svg.text(x.last, y.first + 34, "duty in %" if "duty" in entries[0].label else "code", "end")
    )
    return svg.picture(width, y.first + 42, title, parts)


def grid(entries: Sequence[Entry], title: str) -> Markup:
    """Draw the verdict of each sink and condition. A cell that was not tested stays empty."""
    cells = {entry.cell: entry.verdict for entry in entries if entry.cell}
    sinks = list(dict.fromkeys(sink for sink, _ in cells))
    conditions = list(dict.fromkeys(condition for _, condition in cells))
    left, top = 130, 46
    cell_width, cell_height = 44, 26

    parts = [svg.text(8, 16, title, colour=svg.INK, bold=True)]
    for column, sink in enumerate(sinks):
        parts.append(svg.text(left + cell_width * (column + 0.5), top - 6, sink, "middle"))
    for row, condition in enumerate(conditions):
        parts.append(svg.text(left - 8, top + cell_height * row + 17, condition, "end"))
    for (sink, condition), verdict in cells.items():
        x = left + cell_width * sinks.index(sink)
        y = top + cell_height * conditions.index(condition)
        colour = svg.COLOURS[verdict]
        label = "ok" if verdict == "pass" else verdict[:4].upper()
        parts.append(svg.box(x + 1, y + 1, x + cell_width - 1, y + cell_height - 1, colour, 0.16))
        parts.append(svg.text(x + cell_width / 2, y + 17, label, "middle", colour))

    width = max(left + cell_width * len(sinks) + 16, 560)
    height = top + cell_height * len(conditions) + 10
    return svg.picture(width, height, title, parts)


def currents(lanes: Mapping[str, Series], duration: float, width: int = 860) -> Markup:
    """Draw the current over time, in a lane for each group of sinks.

    Each point of a series is a time and the amperes from then on, or None for unknown.
    """
    x = svg.AxisScale(0, duration, 130, width - 80)
    lane_height = 64 if len(lanes) < 5 else 34
    peak = max((amps or 0 for series in lanes.values() for _, amps in series), default=0) or 1e-3
    bottom = 8 + lane_height * len(lanes)
    parts = svg.axis(x, 8, bottom, "s")
    for lane, (name, series) in enumerate(lanes.items()):
        y = svg.AxisScale(0, peak, 8 + lane_height * (lane + 1) - 4, 8 + lane_height * lane + 8)
        moves = ""
        parts += [
            svg.text(x.first - 8, y.first - 4, name, "end", svg.INK),
            svg.line(x.first, y.first, x.last, y.first),
        ]
        joined = False
        for (time, amps), (until, _) in zip(series, [*series[1:], (duration, None)], strict=True):
            if amps is None:
                parts.append(svg.box(x(time), y.last, x(until), y.first, svg.MUTED, 0.15))
            else:
                # Step vertically from the previous level, or start anew after an unknown stretch.
                moves += "V" if joined else f"M{x(time):.1f} "
                moves += f"{y(amps):.1f}H{x(until):.1f}"
            joined = amps is not None
        last = series[-1][1]
        parts += [
            svg.path(moves),
            svg.text(x.last + 6, y(last or 0) + 2, "unknown" if last is None else show(last, "A")),
        ]
    parts.append(
        svg.text(
            x.last, bottom + 32, f"Each lane spans 0 to {show(peak, 'A')}; grey is unknown.", "end"
        )
    )
    return svg.picture(width, bottom + 38, "LED current over time", parts)
