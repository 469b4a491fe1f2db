"""An account of the lines of a table that are not rows of values, so that none is skipped unseen."""

from hil.formats.capture import Capture
from hil.formats.table_cells import data_columns, is_comment, number, split
from hil.formats.table_damage import SEPARATORS, is_footer
from hil.formats.table_layout import Layout
from hil.text import plural

# Our assumptions. Keysight scopes write a row or two without values at the ends of a record.
_USUAL_EMPTY_ROWS, _USUAL_EMPTY_SHARE = 2, 0.01
_MOST_FOOTER_LINES = 20
_FIX = "fix that row, or export it again"


class OtherLines:
    """Comments, rows with a time alone, a footer, and remarks in cells beside the table."""

    def __init__(self, capture: Capture, layout: Layout) -> None:
        self._capture = capture
        self._layout = layout
        self._needed_cells = max(layout.columns[-1], layout.time_column or 0) + 1
        self._comments = 0
        self._commented_row = 0
        self._footer: list[str] = []
        self.empty_rows = 0
        # The first line without values after the rows began. No row may follow it.
        self.end_line = 0

    def values_in(self, text: str, line: int, after_a_row: bool) -> list[str] | None:
        """Return the cells of a row of values, or take account of another line and return None.

        Raises:
            InputError: The line is damaged, or it is a row that follows the end of the rows.
        """
        layout = self._layout
        cells = split(text, layout.separator)
        if not any(cells):
            return None
        if is_comment(text, cells):
            self._take_comment(text, line)
            return None
        padded = cells + [""] * (self._needed_cells - len(cells))
        if not any(padded[column] for column in layout.columns):
            self._take_line_without_values(text, cells, line)
            if after_a_row:
                self.end_line = self.end_line or line
            return None
        if 0 < self.end_line < line:
            raise self._capture.refuse(f"line {self.end_line} has no values; {_FIX}")
        self._check_extra_cells(cells[layout.width :], line)
        return padded

    def report(self, rows: int) -> None:
        """Add notes and doubts to the capture, which has this many rows of values."""
        capture = self._capture
        if self._comments:
            capture.note(f"left out: {plural(self._comments, 'comment')} among its rows")
        if self._commented_row:
            capture.mark_uncertain(
                f"line {self._commented_row} is a row of values that is marked as a comment"
            )
        if self._footer:
            capture.note(
                f"left out: {plural(len(self._footer), 'line')} of text, from {self._footer[0][:60]!r}"
            )
        empty = f"{plural(self.empty_rows, 'row')} with a time and no values"
        if self.empty_rows > max(_USUAL_EMPTY_ROWS, _USUAL_EMPTY_SHARE * rows):
            capture.mark_uncertain(f"it begins or ends with {empty}")
        elif self.empty_rows:
            capture.note(f"left out: {empty}")

    def _take_comment(self, text: str, line: int) -> None:
        self._comments += 1
        uncommented = split(text.lstrip("#; "), self._layout.separator)
        if data_columns(uncommented) >= set(self._layout.columns):
            self._commented_row = self._commented_row or line

    def _take_line_without_values(self, text: str, cells: list[str], line: int) -> None:
        time_column = self._layout.time_column
        is_whole = len(cells) >= self._needed_cells
        if is_whole and time_column is not None and number(cells[time_column]) is not None:
            self.empty_rows += 1
        elif is_footer(text) and len(self._footer) < _MOST_FOOTER_LINES:
            self._footer.append(text)
        elif any(
            len(data_columns(split(text, other))) > len(self._layout.columns)
            for other in SEPARATORS
        ):
            raise self._capture.refuse(
                f"line {line} has another separator than the rows before it; export it again"
            )
        else:
            raise self._capture.refuse(
                f"line {line} is cut short or damaged: {text[:30]!r}; {_FIX}"
            )

    def _check_extra_cells(self, extra: list[str], line: int) -> None:
        if data_columns(extra):
            raise self._capture.refuse(
                f"line {line} has more numbers than the table has columns; {_FIX}"
            )
        if any(extra):
            self._capture.note("left out: text in cells to the right of the table")
