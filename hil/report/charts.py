"""Measured values against their limits."""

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
    """Heights are logarithmic, so that one stray value shows beside a million good ones."""
    bounds = {name: bound for name, bound in (("min", limit.min), ("max", limit.max)) if bound}
    low, high = min([*counts, *bounds.values()]), max([*counts, *bounds.values()])
    room = 0.15 * (high - low) or 0.1 * abs(high) or 1
    wide = low > 0 and high > 30 * low
    span = (low / 2, high * 2) if wide else (max(low - room, min(low, 0)), high + room)
    x, top, bottom = svg.AxisScale(*span, 30, width - 24, wide), 48, 110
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
        height, middle = (
            (bottom - top) * math.log(3 * count) / math.log(3 * tallest),
            x.first + place * step,
        )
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


def findings_strip(problems: Sequence[Tally], end: int, anchor: str, width: int = 860) -> Markup:
    """A lane for each rule across the whole capture, with a mark wherever it has a finding. Each links to its rule."""
    tick, tall, top = problems[0].timebase.tick, 20, 24
    x = svg.AxisScale(0, end * tick, 130, width - 24)
    bottom = top + tall * len(problems) + 2
    parts = [
        svg.text(x.first, 14, "Where the findings lie", colour=svg.INK, bold=True),
        *svg.axis(x, top, bottom, "s"),
    ]
    for lane, tally in enumerate(problems):
        y, ticks = top + tall * lane + 3, tally.finding_times.ticks if tally.finding_times else []
        places = {
            round(x(each * tick)) for each in (ticks or [tally.worst.begin if tally.worst else 0])
        }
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
    """Each step's worst measurement in its band."""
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
    half = 0.4 * (x(steps[0] + pitch) - x(steps[0]))
    for entry in entries:
        at, limit = x(entry.step or 0), entry.limit
        parts.append(svg.box(at - half, y(limit.low), at + half, y(limit.high), svg.SIGNAL, 0.22))
        colour, radius = (
            svg.COLOURS.get(entry.verdict, svg.INK),
            min(max(half, 1.2), 3) + 2 * (entry.verdict != "pass"),
        )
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
    """A verdict for each sink and condition. A cell that is empty was not reached."""
    cells = {entry.cell: entry.verdict for entry in entries if entry.cell}
    sinks, conditions = (list(dict.fromkeys(cell[side] for cell in cells)) for side in (0, 1))
    left, top, wide, tall = 130, 46, 44, 26
    parts = [svg.text(8, 16, title, colour=svg.INK, bold=True)]
    parts += [
        svg.text(left + wide * (place + 0.5), top - 6, sink, "middle")
        for place, sink in enumerate(sinks)
    ]
    parts += [
        svg.text(left - 8, top + tall * place + 17, name, "end")
        for place, name in enumerate(conditions)
    ]
    for (sink, condition), verdict in cells.items():
        x, y, colour = (
            left + wide * sinks.index(sink),
            top + tall * conditions.index(condition),
            svg.COLOURS[verdict],
        )
        parts.append(svg.box(x + 1, y + 1, x + wide - 1, y + tall - 1, colour, 0.16))
        parts.append(
            svg.text(
                x + wide / 2,
                y + 17,
                "ok" if verdict == "pass" else verdict[:4].upper(),
                "middle",
                colour,
            )
        )
    return svg.picture(
        max(left + wide * len(sinks) + 16, 560), top + tall * len(conditions) + 10, title, parts
    )


def currents(lanes: Mapping[str, Series], duration: float, width: int = 860) -> Markup:
    """A lane for each group of sinks. Each series has a time and the amperes from then on, or None for unknown."""
    x, tall = svg.AxisScale(0, duration, 130, width - 80), 64 if len(lanes) < 5 else 34
    peak = max((amps or 0 for series in lanes.values() for _, amps in series), default=0) or 1e-3
    bottom = 8 + tall * len(lanes)
    parts = svg.axis(x, 8, bottom, "s")
    for lane, (name, series) in enumerate(lanes.items()):
        y, moves = svg.AxisScale(0, peak, 8 + tall * (lane + 1) - 4, 8 + tall * lane + 8), ""
        parts += [
            svg.text(x.first - 8, y.first - 4, name, "end", svg.INK),
            svg.line(x.first, y.first, x.last, y.first),
        ]
        joined = False
        for (time, amps), (until, _) in zip(series, [*series[1:], (duration, None)], strict=True):
            if amps is None:
                parts.append(svg.box(x(time), y.last, x(until), y.first, svg.MUTED, 0.15))
            else:
                moves += f"{'V' if joined else f'M{x(time):.1f} '}{y(amps):.1f}H{x(until):.1f}"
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
