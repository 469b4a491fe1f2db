"""The SVG shapes, colours and axes from which every picture in a report is drawn.

Positions are in pixels from the top left corner, so y grows downward. All text is escaped here,
and the callers may pass names from a user's capture as they are.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from markupsafe import Markup

from hil.text import printable
from hil.trace.quantity import show

INK = "#1c2430"  # Titles and limits.
MUTED = "#5b6675"  # Other text.
RULED = "#dfe3e9"  # Grid lines.
SIGNAL = "#1f5fa8"  # Waveforms and bars.
WHITE = "#fff"
GOOD = "#17753c"
BAD = "#c0262d"
UNSURE = "#9a6200"
COLOURS = {"pass": GOOD, "fail": BAD, "inconclusive": UNSURE, "warn": UNSURE}

# The layout that the pictures share, in pixels.
FULL_WIDTH = 860  # A picture of this width fills a page's column of text.
RIGHT_MARGIN = 24  # This leaves room for half of the last value on the x axis.
LABEL_GAP = 8  # The space between a plot and the labels on its left.
HALF_TEXT_HEIGHT = 4  # Text is centred on a height if its baseline is this much lower.
AXIS_HEIGHT = 24  # The room below a plot for the values on its x axis.
AXIS_AND_CAPTION_HEIGHT = 38  # The same room, with a caption below the values.
_FONT_SIZE = 12
_HEADING_BASELINE = 14
_AXIS_BASELINE = 15  # Measured from the bottom of the plot.
_CAPTION_BASELINE = 32  # Measured from the bottom of the plot.

_NORMAL_WEIGHT = 400
_BOLD_WEIGHT = 600


def element(name: str, content: str = "", **attributes: str | float) -> Markup:
    """Return one SVG element. `content` is escaped unless it is Markup.

    An underscore in an attribute's name becomes a hyphen.
    """
    pairs = []
    for key, value in attributes.items():
        if not isinstance(value, str):
            value = f"{value:.5g}"
        pairs.append(Markup(' {}="{}"').format(key.replace("_", "-"), value))
    return Markup("<{0}{1}>{2}</{0}>").format(name, Markup().join(pairs), content)


def picture(width: int, height: float, title: str, parts: Iterable[Markup]) -> Markup:
    """Return a whole SVG document, with the `parts` drawn in order on a white background."""
    background = element("rect", width=width, height=height, fill=WHITE)
    return element(
        "svg",
        Markup().join([element("title", printable(title)), background, *parts]),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height:g}",
        width=width,
        role="img",
        font_family="system-ui, sans-serif",
        font_size=_FONT_SIZE,
    )


def text(
    x: float, y: float, words: str, anchor: str = "start", colour: str = MUTED, bold: bool = False
) -> Markup:
    """Return a line of text whose baseline is at `y`.

    `anchor` says whether `x` is the "start", the "middle" or the "end" of the text.
    """
    weight = _BOLD_WEIGHT if bold else _NORMAL_WEIGHT
    return element(
        "text", printable(words), x=x, y=y, text_anchor=anchor, fill=colour, font_weight=weight
    )


def heading(left: float, words: str) -> Markup:
    """Return the bold line of text at the top of a picture."""
    return text(left, _HEADING_BASELINE, words, colour=INK, bold=True)


def caption(right: float, bottom: float, words: str) -> Markup:
    """Return a remark below the x axis of a plot whose lower right corner is (right, bottom)."""
    return text(right, bottom + _CAPTION_BASELINE, words, "end")


def y_label(left: float, y: float, words: str) -> Markup:
    """Return a label that is centred on the height `y`, beside a plot that begins at `left`."""
    return text(left - LABEL_GAP, y + HALF_TEXT_HEIGHT, words, "end")


def line(
    x1: float, y1: float, x2: float, y2: float, colour: str = RULED, dashed: bool = False
) -> Markup:
    """Return a straight line one pixel wide. By default it is as faint as a grid line."""
    dashes = "4 3" if dashed else "none"
    return element("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, stroke_dasharray=dashes)


def box(x1: float, y1: float, x2: float, y2: float, colour: str, opacity: float = 1) -> Markup:
    """Return a filled rectangle between any two opposite corners, at least one pixel in size."""
    return element(
        "rect",
        x=min(x1, x2),
        y=min(y1, y2),
        width=max(abs(x2 - x1), 1),
        height=max(abs(y2 - y1), 1),
        fill=colour,
        opacity=opacity,
    )


def path(moves: str, colour: str = SIGNAL) -> Markup:
    """Return an unfilled line that follows `moves`, which are SVG path commands.

    "M x y" jumps to a point, and "L x y" draws to one. "H x" draws horizontally, and "V y" draws
    vertically. The same letters in lower case take distances from the current point.
    """
    return element("path", d=moves, fill="none", stroke=colour, stroke_width=1.5)


@dataclass(frozen=True)
class AxisScale:
    """Maps values between `low` and `high` to pixels between `first` and `last`.

    Call it with a value to get the pixel. A value outside the range is drawn at the nearer end.
    On a y axis, `first` is the bottom and so is greater than `last`.
    """

    low: float
    high: float
    first: float
    last: float
    logarithmic: bool = False

    @property
    def span(self) -> float:
        """The width of the range of values, or 1 if it is empty, so that it can be a divisor."""
        return self.high - self.low or 1

    def __call__(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            fraction = math.log(value / self.low) / math.log(self.high / self.low)
        else:
            fraction = (value - self.low) / self.span
        return self.first + fraction * (self.last - self.first)

    def marks(self, most: int) -> list[float]:
        """Return about `most` round values to label the axis with."""
        if self.logarithmic:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            stride = len(powers) // (most + 1) + 1
            return [10.0**power for power in powers[::stride]]

        # Round the step up to 1, 2 or 5 times a power of ten: 0.03 becomes 0.05.
        least_step = self.span / most
        decade = 10.0 ** math.floor(math.log10(least_step))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least_step)
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [multiple * step for multiple in multiples]


def axis(scale: AxisScale, top: float, bottom: float, unit: str, most: int = 8) -> list[Markup]:
    """Return an x axis: about `most` vertical grid lines, each with its value underneath."""
    parts = []
    for value in scale.marks(most):
        x = scale(value)
        parts.append(line(x, top, x, bottom))
        parts.append(text(x, bottom + _AXIS_BASELINE, show(value, unit), "middle"))
    return parts
