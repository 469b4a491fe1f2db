"""The console, tables and coloured verdicts that every command prints with."""

import re
from collections.abc import Iterable, Sequence
from typing import IO, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hil.text import printable

# The width in characters of output that goes to a file or a pipe.
LOG_WIDTH = 120
_STYLES = {
    "pass": "green",
    "fail": "bold red",
    "warn": "yellow",
    "inconclusive": "yellow",
    "bench fault": "magenta",
}


class _TrimmingConsole(Console):
    """A console that removes the spaces with which rich pads each line, as they clutter a log."""

    def print(self, *objects: Any, **options: Any) -> None:
        with self.capture() as captured:
            super().print(*objects, **options)
        self.file.write(re.sub(" +\n", "\n", captured.get()))


def console(
    file: IO[str] | None = None, width: int | None = None, colour: bool | None = None
) -> Console:
    """Return a console with markup off, so that brackets in a user's text are printed as is.

    Output to a pipe gets a fixed width, and not a guessed one.
    """
    result = _TrimmingConsole(
        file=file, width=width, force_terminal=colour, markup=False, highlight=False, emoji=False
    )
    if width is None and not result.is_terminal:
        result.width = LOG_WIDTH
    return result


def verdict_text(verdict: str) -> Text:
    """Return a verdict or an outcome in its colour, or dim if it has no colour."""
    return Text(verdict, _STYLES.get(verdict, "dim"))


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """Return a table of these rows. A column whose name begins with ">" is right-aligned."""
    result = Table(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
        header_style="bold",
    )
    for column in columns:
        if column.startswith(">"):
            result.add_column(column.lstrip(">"), justify="right", overflow="fold")
        else:
            result.add_column(column, justify="left", overflow="fold")
    for row in rows:
        result.add_row(*(_as_text(cell) for cell in row))
    return result


def _as_text(cell: object) -> Text:
    if isinstance(cell, Text):
        return cell
    return Text(printable(str(cell)))
