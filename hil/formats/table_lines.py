"""Keeps track of the lines of a table that are not rows of values, so that none is skipped unseen.

`table_parser` passes each line here when it parses a block cell by cell.
"""

from hil.formats.capture import Capture
from hil.formats.table_cells import data_columns, is_comment, number, split
from hil.formats.table_damage import SEPARATORS, is_footer
from hil.formats.table_layout import Layout
from hil.text import plural

# Our assumptions. Keysight scopes write a row or two without values at the ends of a record.
_USUAL_EMPTY_ROWS = 2
_USUAL_EMPTY_SHARE = 0.01
_MOST_FOOTER_LINES = 20
_FIX = "fix that row, or export it again"


class OtherLines:
    """A record of a table's comments, rows with only a time, footer and remarks."""

    def __init__(self, capture: Capture, layout: Layout) -> None:
        self._capture = capture
        self._layout = layout
        self._needed_cells = max(layout.columns[-1], layout.time.column or 0) + 1
        self._comments = 0
        self._commented_row = 0
        self._footer: list[str] = []
        self.empty_rows = 0
        # The first line without values after the rows began. No row may follow it.
        self.end_line = 0

    def values_in(self, text: str, line: int, after_a_row: bool) -> list[str] | None:
        """Return the cells of a row of values, or record any other line and return None.

        Raises:
            InputError: The line is damaged, or it is a row that follows the end of the rows.
        """
        layout = self._layout
        cells = split(text, layout.separator)
        if not any(cells):
            return None
        if is_comment(text, cells):
            self._record_comment(text, line)
            return None
        padded = cells + [""] * (self._needed_cells - len(cells))
        if not any(padded[column] for column in layout.columns):
            self._record_line_without_values(text, cells, line)
            if after_a_row:
                self.end_line = self.end_line or line
            return None
        if 0 < self.end_line < line:
            raise self._capture.refuse(f"line {self.end_line} has no values; {_FIX}")
        self._check_extra_cells(cells[layout.width :], line)
        return padded

    def report(self, rows: int) -> None:
        """Add notes and uncertainties to the capture. `rows` is its number of rows of values."""
        capture = self._capture
        if self._comments:
            capture.note(f"left out: {plural(self._comments, 'comment')} among its rows")
        if self._commented_row:
            capture.mark_uncertain(
                f"line {self._commented_row} is a row of values that is marked as a comment"
            )
        if self._footer:
            lines = plural(len(self._footer), "line")
            capture.note(f"left out: {lines} of text, from {self._footer[0][:60]!r}")
        empty = f"{plural(self.empty_rows, 'row')} with a time and no values"
        if self.empty_rows > max(_USUAL_EMPTY_ROWS, _USUAL_EMPTY_SHARE * rows):
            capture.mark_uncertain(f"it begins or ends with {empty}")
        elif self.empty_rows:
            capture.note(f"left out: {empty}")

    def _record_comment(self, text: str, line: int) -> None:
        self._comments += 1
        uncommented = split(text.lstrip("#; "), self._layout.separator)
        if data_columns(uncommented) >= set(self._layout.columns):
            self._commented_row = self._commented_row or line

    def _record_line_without_values(self, text: str, cells: list[str], line: int) -> None:
        time_column = self._layout.time.column
        is_whole = len(cells) >= self._needed_cells
        if is_whole and time_column is not None and number(cells[time_column]) is not None:
            self.empty_rows += 1
        elif is_footer(text) and len(self._footer) < _MOST_FOOTER_LINES:
            self._footer.append(text)
        elif self._has_another_separator(text):
            raise self._capture.refuse(
                f"line {line} has another separator than the rows before it; export it again"
            )
        else:
            raise self._capture.refuse(
                f"line {line} is cut short or damaged: {text[:30]!r}; {_FIX}"
            )

    def _has_another_separator(self, text: str) -> bool:
        counts = (len(data_columns(split(text, separator))) for separator in SEPARATORS)
        return max(counts) > len(self._layout.columns)

    def _check_extra_cells(self, extra: list[str], line: int) -> None:
        if data_columns(extra):
            raise self._capture.refuse(
                f"line {line} has more numbers than the table has columns; {_FIX}"
            )
        if any(extra):
            self._capture.note("left out: text in cells to the right of the table")
