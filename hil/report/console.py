"""The console, tables and coloured verdicts that every command prints with."""

import re
from collections.abc import Iterable, Sequence
from typing import IO, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hil.text import printable

_STYLES = {
    "pass": "green",
    "fail": "bold red",
    "warn": "yellow",
    "inconclusive": "yellow",
    "bench fault": "magenta",
}


class _Trimmed(Console):
    """Tables are padded to their width, which only clutters a log."""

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
    result = _Trimmed(
        file=file, width=width, force_terminal=colour, markup=False, highlight=False, emoji=False
    )
    if width is None and not result.is_terminal:
        result.width = 120
    return result


def verdict_text(verdict: str) -> Text:
    """A verdict or an outcome in its colour, or dim if it has none."""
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
        result.add_column(
            column.lstrip(">"),
            justify="right" if column.startswith(">") else "left",
            overflow="fold",
        )
    for row in rows:
        result.add_row(
            *(cell if isinstance(cell, Text) else Text(printable(str(cell))) for cell in row)
        )
    return result
