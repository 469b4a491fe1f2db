"""Draws a shmoo plot, a grid of where the chip works, in the terminal and on a page."""

from collections.abc import Iterator

from markupsafe import Markup
from rich.console import Console
from rich.text import Text

from hil.benches.tools.shmoo import Cell, Shmoo, describe
from hil.report import svg
from hil.report.console import verdict_text
from hil.report.pages import render
from hil.trace.quantity import show

_SIGNS = {Cell.WORKS: "#", Cell.FAILS: ".", Cell.UNSURE: "?", Cell.NOT_MADE: " "}
_COLOURS = {
    Cell.WORKS: svg.GOOD,
    Cell.FAILS: svg.BAD,
    Cell.UNSURE: svg.UNSURE,
    Cell.NOT_MADE: svg.RULED,
}
_STYLES = {Cell.WORKS: "green", Cell.UNSURE: "yellow"}
_CELL_CHARACTERS = 3  # Characters in the terminal.
# The picture's margins and width, in pixels.
_LEFT = 76
_TOP = 10
_WIDTH = 880


def title(shmoo: Shmoo) -> str:
    """The part, and what is swept against what."""
    return (
        f"{shmoo.sheet.part.upper()}: {shmoo.sheet.rules[shmoo.rule].title} against {shmoo.against}"
    )


def print_shmoo(out: Console, shmoo: Shmoo, setting: str) -> None:
    """Print the grid. Cells within the datasheet's limits are in brackets."""
    out.print(Text(f"{title(shmoo)}, {setting}", "bold"))
    for row in reversed(range(len(shmoo.ys))):
        line = Text(f"{show(shmoo.ys[row], shmoo.y_limit.unit):>9} |")
        for column in range(len(shmoo.xs)):
            cell, is_promised = shmoo.cells[row, column], shmoo.is_promised(row, column)
            is_violation = is_promised and cell is Cell.FAILS
            sign = "X" if is_violation else _SIGNS[cell]
            style = "bold red" if is_violation else _STYLES.get(cell, "dim")
            line.append(f"[{sign}]" if is_promised else f" {sign} ", style)
        out.print(line, no_wrap=True, crop=False, overflow="ignore")
    labels = ""
    marked = _labelled_columns(shmoo, 4)
    for column in marked:
        label = show(shmoo.xs[column], shmoo.x_limit.unit, 3)
        labels = labels.ljust(_CELL_CHARACTERS * column + 1) + label
    ticks = "".join("-+-" if column in marked else "---" for column in range(len(shmoo.xs)))
    out.print(f"{'':>9} +{ticks}\n{'':>11}{labels}", no_wrap=True, crop=False, overflow="ignore")
    out.print(
        "# works   . fails   [ ] in the datasheet's box   [X] fails there   "
        "? unsure   blank: not made"
    )
    out.print(verdict_text(shmoo.outcome), describe(shmoo))


def shmoo_page(shmoo: Shmoo, setting: str, emulated: bool) -> str:
    """The HTML of one self-contained page."""
    cell_width, cell_height = (_WIDTH - _LEFT - 20) / len(shmoo.xs), 30
    bottom = _TOP + cell_height * len(shmoo.ys)
    picture = svg.picture(
        _WIDTH, bottom + 50, title(shmoo), _drawing(shmoo, cell_width, cell_height, bottom)
    )
    return render(
        "shmoo.html",
        shmoo=shmoo,
        title=title(shmoo),
        setting=setting,
        emulated=emulated,
        picture=picture,
        words=describe(shmoo),
    )


def _drawing(shmoo: Shmoo, width: float, height: float, bottom: float) -> Iterator[Markup]:
    def corner(row: int, column: int) -> tuple[float, float]:
        return _LEFT + column * width, bottom - row * height

    for (row, column), cell in shmoo.cells.items():
        x, y = corner(row, column)
        is_violation = cell is Cell.FAILS and shmoo.is_promised(row, column)
        x_value = show(shmoo.xs[column], shmoo.x_limit.unit)
        y_value = show(shmoo.ys[row], shmoo.y_limit.unit)
        words = f"{x_value}, {y_value}: {cell}"
        if is_violation:
            opacity = 0.9
        elif cell is Cell.FAILS:
            opacity = 0.2  # Outside the datasheet's limits, a failure is expected.
        else:
            opacity = 0.55
        parts = [
            svg.element("title", words),
            svg.box(x + 1, y - 1, x + width - 1, y - height + 1, _COLOURS[cell], opacity),
        ]
        if cell in (Cell.FAILS, Cell.UNSURE):
            sign = "?" if cell is Cell.UNSURE else "×"
            parts.append(
                svg.text(
                    x + width / 2,
                    y - height / 2 + 4,
                    sign,
                    "middle",
                    "#fff" if is_violation else svg.MUTED,
                )
            )
        yield svg.element("g", Markup().join(parts))
    if promised := [place for place in shmoo.cells if shmoo.is_promised(*place)]:
        last_row, last_column = max(promised)
        left, low = corner(*min(promised))
        right, high = corner(last_row + 1, last_column + 1)
        outline = f"M{left:.1f} {low:.1f}H{right:.1f}V{high:.1f}H{left:.1f}Z"
        yield svg.element("path", d=outline, fill="none", stroke=svg.INK, stroke_width=2.5)
    for row, value in enumerate(shmoo.ys):
        yield svg.text(
            _LEFT - 8, corner(row, 0)[1] - height / 2 + 4, show(value, shmoo.y_limit.unit), "end"
        )
    for column in _labelled_columns(shmoo, int(64 / width) + 1):
        middle = corner(0, column)[0] + width / 2
        yield svg.line(middle, bottom, middle, bottom + 5, svg.MUTED)
        yield svg.text(middle, bottom + 18, show(shmoo.xs[column], shmoo.x_limit.unit, 3), "middle")
    yield svg.text(
        (_LEFT + _WIDTH) / 2, bottom + 40, shmoo.sheet.rules[shmoo.rule].title, "middle", svg.INK
    )


def _labelled_columns(shmoo: Shmoo, apart: int) -> list[int]:
    """The box's edges first, and then as many others as fit."""
    inside = [column for column, is_inside in enumerate(shmoo.inside) if is_inside]
    chosen: list[int] = []
    for column in (*inside[:1], *inside[-1:], *range(len(shmoo.xs))):
        if all(abs(column - other) >= apart for other in chosen):
            chosen.append(column)
    return sorted(chosen)
