"""The parts that every picture is drawn from. All text is escaped here."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from markupsafe import Markup

from hil.text import printable
from hil.trace.quantity import show

INK, MUTED, RULED, SIGNAL = "#1c2430", "#5b6675", "#dfe3e9", "#1f5fa8"
GOOD, BAD, UNSURE = "#17753c", "#c0262d", "#9a6200"
COLOURS = {"pass": GOOD, "fail": BAD, "inconclusive": UNSURE, "warn": UNSURE}


def element(name: str, content: str = "", **attributes: str | float) -> Markup:
    """Return one SVG element. `content` is escaped unless it is Markup.

    An underscore in an attribute's name becomes a hyphen.
    """
    pairs = (
        Markup(' {}="{}"').format(
            key.replace("_", "-"), value if isinstance(value, str) else f"{value:.5g}"
        )
        for key, value in attributes.items()
    )
    return Markup("<{0}{1}>{2}</{0}>").format(name, Markup().join(pairs), content)


def picture(width: int, height: float, title: str, parts: Iterable[Markup]) -> Markup:
    """A whole SVG document on a white ground, sized in pixels."""
    ground = element("rect", width=width, height=height, fill="#fff")
    return element(
        "svg",
        Markup().join([element("title", printable(title)), ground, *parts]),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height:g}",
        width=width,
        role="img",
        font_family="system-ui, sans-serif",
        font_size=12,
    )


def text(
    x: float, y: float, words: str, anchor: str = "start", colour: str = MUTED, bold: bool = False
) -> Markup:
    """`y` is the baseline, and `anchor` says whether `x` is its "start", "middle" or "end"."""
    weight = 600 if bold else 400
    return element(
        "text", printable(words), x=x, y=y, text_anchor=anchor, fill=colour, font_weight=weight
    )


def line(
    x1: float, y1: float, x2: float, y2: float, colour: str = RULED, dashed: bool = False
) -> Markup:
    """A stroke one pixel wide, by default as faint as a grid's."""
    return element(
        "line",
        x1=x1,
        y1=y1,
        x2=x2,
        y2=y2,
        stroke=colour,
        stroke_dasharray="4 3" if dashed else "none",
    )


def box(x1: float, y1: float, x2: float, y2: float, colour: str, opacity: float = 1) -> Markup:
    """A filled rectangle between any two opposite corners, at least a pixel each way."""
    size = {"width": max(abs(x2 - x1), 1), "height": max(abs(y2 - y1), 1)}
    return element("rect", "", x=min(x1, x2), y=min(y1, y2), **size, fill=colour, opacity=opacity)


def path(moves: str, colour: str = SIGNAL) -> Markup:
    """An unfilled stroke along `moves`, which are SVG path commands."""
    return element("path", d=moves, fill="none", stroke=colour, stroke_width=1.5)


@dataclass(frozen=True)
class AxisScale:
    """Maps values between `low` and `high` to pixels between `first` and `last`."""

    low: float
    high: float
    first: float
    last: float
    logarithmic: bool = False

    def __call__(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            share = math.log(value / self.low) / math.log(self.high / self.low)
        else:
            share = (value - self.low) / (self.high - self.low or 1)
        return self.first + share * (self.last - self.first)

    def marks(self, most: int) -> list[float]:
        """Return about `most` round values to label the axis with."""
        if self.logarithmic:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            return [10.0**power for power in powers[:: len(powers) // (most + 1) + 1]]
        rough = (self.high - self.low or 1) / most
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
        return [
            count * step
            for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        ]


def axis(scale: AxisScale, top: float, bottom: float, unit: str, most: int = 8) -> list[Markup]:
    """Ruled lines, with their values underneath."""
    return [
        part
        for value in scale.marks(most)
        for part in (
            line(scale(value), top, scale(value), bottom),
            text(scale(value), bottom + 15, show(value, unit), "middle"),
        )
    ]
