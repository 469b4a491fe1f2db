"""Draws a shmoo plot, a grid of where the chip works, in the terminal and on a page.

`hil.benches.tools.shmoo` measures the grid. Row 0 is drawn at the bottom. The "box" is the region
in which the datasheet guarantees that the chip works, so a failure there is a violation.
"""

from collections.abc import Iterator

from markupsafe import Markup
from rich.console import Console
from rich.text import Text

from hil.benches.tools.shmoo import Cell, Shmoo, describe
from hil.report import svg
from hil.report.console import verdict_text
from hil.report.pages import render
from hil.trace.quantity import show

# The "box" is the region in which the datasheet promises that the chip works. A cell is UNSURE if
# its result lies within the uncertainty, and NOT_MADE if the bench cannot produce its timing.

# The plot in the terminal. Sizes are in characters.
_SIGNS = {Cell.WORKS: "#", Cell.FAILS: ".", Cell.UNSURE: "?", Cell.NOT_MADE: " "}
_STYLES = {Cell.WORKS: "green", Cell.UNSURE: "yellow"}
_LEGEND = (
    "# works   . fails   [ ] in the datasheet's box   [X] fails there   ? unsure   blank: not made"
)
_CELL_CHARACTERS = 3
_ROW_LABEL_CHARACTERS = 9
_CELLS_PER_COLUMN_LABEL = 4

# The plot on a page. Sizes are in pixels.
_COLOURS = {
    Cell.WORKS: svg.GOOD,
    Cell.FAILS: svg.BAD,
    Cell.UNSURE: svg.UNSURE,
    Cell.NOT_MADE: svg.RULED,
}
# These signs let a reader who cannot tell red from green read the plot.
_PAGE_SIGNS = {Cell.FAILS: "×", Cell.UNSURE: "?"}
_WIDTH = 880
_LEFT = 76
_TOP = 10
_RIGHT_MARGIN = 20
_CELL_HEIGHT = 30
_COLUMN_LABEL_WIDTH = 64
# These four are measured from the bottom of the grid.
_TICK_LENGTH = 5
_COLUMN_LABEL_BASELINE = 18
_AXIS_TITLE_BASELINE = 40
_BOTTOM_MARGIN = 50


def title(shmoo: Shmoo) -> str:
    """Return the plot's title, which names the part and both axes."""
    return f"{shmoo.sheet.part.upper()}: {_x_axis_title(shmoo)} against {shmoo.against}"


def print_shmoo(out: Console, shmoo: Shmoo, setting: str) -> None:
    """Print the grid and its verdict. `setting` describes the bench, for the heading."""
    out.print(Text(f"{title(shmoo)}, {setting}", "bold"))
    for row in reversed(range(len(shmoo.ys))):
        out.print(_row_text(shmoo, row), no_wrap=True, crop=False, overflow="ignore")
    out.print(_x_axis_text(shmoo), no_wrap=True, crop=False, overflow="ignore")
    out.print(_LEGEND)
    out.print(verdict_text(shmoo.outcome), describe(shmoo))


def _row_text(shmoo: Shmoo, row: int) -> Text:
    """Return one row, such as "2.7 V | .  # [#][X]". Cells in the box are in brackets."""
    text = Text(f"{_row_label(shmoo, row):>{_ROW_LABEL_CHARACTERS}} |")
    for column in range(len(shmoo.xs)):
        cell = shmoo.cells[row, column]
        style = _STYLES.get(cell, "dim")
        if _is_violation(shmoo, row, column):
            text.append("[X]", "bold red")
        elif shmoo.is_promised(row, column):
            text.append(f"[{_SIGNS[cell]}]", style)
        else:
            text.append(f" {_SIGNS[cell]} ", style)
    return text


def _x_axis_text(shmoo: Shmoo) -> str:
    """Return two lines: the axis with a "+" at each labelled column, and the labels."""
    ticks = ["---"] * len(shmoo.xs)
    labels = ""
    for column in _labelled_columns(shmoo, _CELLS_PER_COLUMN_LABEL):
        ticks[column] = "-+-"
        labels = labels.ljust(_CELL_CHARACTERS * column + 1) + _column_label(shmoo, column)
    indent = " " * _ROW_LABEL_CHARACTERS
    return f"{indent} +{''.join(ticks)}\n{indent}  {labels}"


def shmoo_page(shmoo: Shmoo, setting: str, emulated: bool) -> str:
    """Return the HTML of a self-contained page. `setting` describes the bench."""
    return render(
        "shmoo.html",
        shmoo=shmoo,
        title=title(shmoo),
        setting=setting,
        emulated=emulated,
        picture=_ShmooPicture(shmoo).draw(),
        words=describe(shmoo),
    )


class _ShmooPicture:
    """Lays the grid out in pixels, and draws it as SVG."""

    def __init__(self, shmoo: Shmoo) -> None:
        self._shmoo = shmoo
        self._cell_width = (_WIDTH - _LEFT - _RIGHT_MARGIN) / len(shmoo.xs)
        self._bottom = _TOP + _CELL_HEIGHT * len(shmoo.ys)

    def draw(self) -> Markup:
        parts = [self._cell(row, column) for row, column in self._shmoo.cells]
        parts += self._box_outline()
        parts += self._axes()
        return svg.picture(_WIDTH, self._bottom + _BOTTOM_MARGIN, title(self._shmoo), parts)

    def _left_of(self, column: int) -> float:
        return _LEFT + column * self._cell_width

    def _bottom_of(self, row: int) -> float:
        return self._bottom - row * _CELL_HEIGHT

    def _cell(self, row: int, column: int) -> Markup:
        """Return a coloured cell, with its values as a tooltip."""
        shmoo = self._shmoo
        cell = shmoo.cells[row, column]
        sign_colour = svg.MUTED
        if _is_violation(shmoo, row, column):
            opacity = 0.9
            sign_colour = svg.WHITE
        elif cell is Cell.FAILS:
            opacity = 0.2  # Outside the datasheet's limits, a failure is expected.
        else:
            opacity = 0.55

        left = self._left_of(column)
        right = left + self._cell_width
        bottom = self._bottom_of(row)
        top = bottom - _CELL_HEIGHT
        x_value = show(shmoo.xs[column], shmoo.x_limit.unit)
        parts = [
            svg.element("title", f"{x_value}, {_row_label(shmoo, row)}: {cell}"),
            # One pixel on each side stays white, to separate the cells.
            svg.box(left + 1, bottom - 1, right - 1, top + 1, _COLOURS[cell], opacity),
        ]
        if cell in _PAGE_SIGNS:
            middle = left + self._cell_width / 2
            baseline = bottom - _CELL_HEIGHT / 2 + svg.HALF_TEXT_HEIGHT
            parts.append(svg.text(middle, baseline, _PAGE_SIGNS[cell], "middle", sign_colour))
        return svg.element("g", Markup().join(parts))

    def _box_outline(self) -> Iterator[Markup]:
        """Yield the outline of the box, if any cell is in it."""
        in_box = [point for point in self._shmoo.cells if self._shmoo.is_promised(*point)]
        if not in_box:
            return
        first_row, first_column = min(in_box)
        last_row, last_column = max(in_box)
        left = self._left_of(first_column)
        right = self._left_of(last_column + 1)
        bottom = self._bottom_of(first_row)
        top = self._bottom_of(last_row + 1)
        outline = f"M{left:.1f} {bottom:.1f}H{right:.1f}V{top:.1f}H{left:.1f}Z"
        yield svg.element("path", d=outline, fill="none", stroke=svg.INK, stroke_width=2.5)

    def _axes(self) -> Iterator[Markup]:
        shmoo = self._shmoo
        for row in range(len(shmoo.ys)):
            middle = self._bottom_of(row) - _CELL_HEIGHT / 2
            yield svg.y_label(_LEFT, middle, _row_label(shmoo, row))

        bottom = self._bottom
        cells_per_label = int(_COLUMN_LABEL_WIDTH / self._cell_width) + 1
        for column in _labelled_columns(shmoo, cells_per_label):
            middle = self._left_of(column) + self._cell_width / 2
            label = _column_label(shmoo, column)
            yield svg.line(middle, bottom, middle, bottom + _TICK_LENGTH, svg.MUTED)
            yield svg.text(middle, bottom + _COLUMN_LABEL_BASELINE, label, "middle")
        baseline = bottom + _AXIS_TITLE_BASELINE
        yield svg.text((_LEFT + _WIDTH) / 2, baseline, _x_axis_title(shmoo), "middle", svg.INK)


def _is_violation(shmoo: Shmoo, row: int, column: int) -> bool:
    return shmoo.cells[row, column] is Cell.FAILS and shmoo.is_promised(row, column)


def _x_axis_title(shmoo: Shmoo) -> str:
    return shmoo.sheet.rules[shmoo.rule].title


def _row_label(shmoo: Shmoo, row: int) -> str:
    return show(shmoo.ys[row], shmoo.y_limit.unit)


def _column_label(shmoo: Shmoo, column: int) -> str:
    return show(shmoo.xs[column], shmoo.x_limit.unit, digits=3)


def _labelled_columns(shmoo: Shmoo, cells_per_label: int) -> list[int]:
    """Return the columns that get a label. The edges of the box go first, where they fit."""
    in_box = [column for column, is_inside in enumerate(shmoo.inside) if is_inside]
    box_edges = in_box[:1] + in_box[-1:]
    labelled: list[int] = []
    for column in [*box_edges, *range(len(shmoo.xs))]:
        if all(abs(column - other) >= cells_per_label for other in labelled):
            labelled.append(column)
    return sorted(labelled)
