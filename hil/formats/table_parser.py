"""Turns blocks of a table's text into arrays of ticks and values, for `table.TableCapture`.

There are two ways through a block. The fast way parses it whole with numpy or Arrow, and works
only if every cell is a plain number. The slow way goes cell by cell. It understands units, dates,
quotes and gaps, and it can name the line that is wrong.
"""

from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.formats.capture import Capture
from hil.formats.logic_rows import logic_rows
from hil.formats.number_rows import number_columns
from hil.formats.table_cells import GAP, MAX_NUMBER_LENGTH, number, off_scale
from hil.formats.table_damage import huge_number_problem
from hil.formats.table_layout import Layout
from hil.formats.table_lines import OtherLines
from hil.formats.text import TextFile
from hil.formats.timestamps import LAST_TICK, PICOSECOND
from hil.trace.trace import Floats, Ticks

# `values[column, row]`, where `column` is a position in `Layout.columns`.
Values = NDArray[np.float32] | NDArray[np.uint8]

# Beyond these limits, a float64 no longer holds a time to the picosecond or to the sample.
_MAX_FLOAT_SECONDS = 4000
_MAX_FLOAT_SAMPLES = 1e15
# SCPI instruments write 9.9E37 for a value past their range, and 9.91E37 for a missing value.
_OVERLOAD = 1e15
_SCPI_NAN = np.float32(9.91e37)
# Our assumption of the longest ordinary cell.
_USUAL_CELL_BYTES = 30


class Block(NamedTuple):
    """Whole lines of a table. `parsed` has their times and values, if the fast way worked."""

    text: bytes
    line_count: int
    parsed: tuple[Floats, Values] | None


class RowParser:
    """Parses the blocks of one table. Tick 0 is the time of the first row.

    Attributes:
        other_lines: The record of the lines that are not rows of values.
        gap_cells: The number of cells that were marked as a gap in the recording.
        largest_time: The largest magnitude of any time so far.
    """

    def __init__(self, capture: Capture, text: TextFile, layout: Layout) -> None:
        self._capture = capture
        self._text = text
        self._layout = layout
        self._origin: Decimal | None = None
        # Scaled times are in samples, which are ticks already, or in seconds.
        self._ticks_per_unit = 1 if layout.time.counts_samples else 10**12
        self.other_lines = OtherLines(capture, layout)
        self.gap_cells = 0
        self.largest_time = 0.0

    @property
    def first_tick(self) -> int:
        """The time of the first row on the file's own axis, in ticks."""
        return round((self._origin or 0) * self._ticks_per_unit)

    def prepare(self, text: bytes) -> Block:
        """Try the fast way through a block. This changes no state, so any thread may call it."""
        is_line_end = np.frombuffer(text, np.uint8) == ord("\n")
        line_count = int(np.count_nonzero(is_line_end))
        layout = self._layout
        has_time = layout.time.column is not None
        columns = layout.columns
        if layout.time.column is not None:
            columns = [layout.time.column, *columns]

        if columns == list(range(len(columns))):
            parsed = logic_rows(text, layout.separator, len(layout.columns), timed=has_time)
            if parsed:
                return Block(text, line_count, parsed)

        # The fast parsers would take a number of any length, as infinity.
        longest_line = np.diff(np.flatnonzero(is_line_end), prepend=0).max(initial=0)
        is_suspect = longest_line > MAX_NUMBER_LENGTH + _USUAL_CELL_BYTES * layout.width
        if is_suspect and huge_number_problem(self._text.decode(text), first_line=0):
            return Block(text, line_count, None)

        numbers = number_columns(text, layout.separator, columns, layout.width)
        if not numbers:
            return Block(text, line_count, None)
        times = numbers.pop(0) if has_time else np.empty(0)
        return Block(text, line_count, (times, _as_volts(numbers)))

    def rows(self, block: Block, first_line: int, previous: Values | None) -> tuple[Ticks, Values]:
        """Return the ticks and the values of a block. A table with no time column has no ticks.

        Args:
            block: The next block of the file.
            first_line: The number of the block's first line in the file.
            previous: The values of the last row before the block, if there is one.
        """
        if block.parsed:
            times, values = block.parsed
            ticks = self._ticks_from_floats(times)
            # A row after the end of the rows is an error, which only the slow way reports.
            if ticks is not None and not self.other_lines.end_line:
                return ticks, values
        ticks, values, _ = self._parse_by_cell(block.text, first_line, previous)
        return ticks, values

    def line_of_row(self, block: Block, first_line: int, previous: Values | None, row: int) -> int:
        """Return the number of the line that holds a row of the block, for an error message."""
        _, _, line_numbers = self._parse_by_cell(block.text, first_line, previous)
        return line_numbers[row]

    def _ticks_from_floats(self, column: Floats) -> Ticks | None:
        """Convert the time column. Return None if floats cannot hold its times exactly enough."""
        if not len(column):
            return np.empty(0, np.int64)
        axis = self._layout.time
        limit = _MAX_FLOAT_SAMPLES if axis.counts_samples else _MAX_FLOAT_SECONDS
        times = column * axis.scale
        largest = float(max(times.max(), -times.min()))
        if not largest <= limit:  # This form also catches NaN.
            return None
        if self._origin is None:
            self._origin = Decimal(times[0])
        self.largest_time = max(self.largest_time, largest)
        if abs(self._origin) > limit:
            return None
        times -= float(self._origin)
        if not axis.counts_samples:
            times /= PICOSECOND
        return np.rint(times, out=times).astype(np.int64)

    def _parse_by_cell(
        self, text: bytes, first_line: int, previous: Values | None
    ) -> tuple[Ticks, Values, list[int]]:
        """Go the slow way through a block. Return its ticks, its values and each row's line."""
        layout = self._layout
        content = self._text.decode(text)
        if problem := huge_number_problem(content, first_line):
            raise self._capture.refuse(problem)

        ticks: list[int] = []
        rows: list[list[float]] = []
        line_numbers: list[int] = []
        row = [0.0] * len(layout.columns) if previous is None else previous.tolist()
        for line, line_text in enumerate(content.split("\n"), first_line):
            after_a_row = bool(rows) or previous is not None
            cells = self.other_lines.values_in(line_text, line, after_a_row)
            if cells is None:
                continue
            if layout.time.column is not None:
                time = self._number(cells, layout.time.column, line)
                ticks.append(self._tick(time, line))
            row = row.copy()
            for position, column in enumerate(layout.columns):
                if cells[column].upper() == GAP:
                    self.gap_cells += 1  # The channel keeps its value from the row before.
                else:
                    row[position] = self._value(cells, column, line)
            rows.append(row)
            line_numbers.append(line)
        by_column = np.array(rows).reshape(-1, len(layout.columns)).T
        return np.array(ticks, np.int64), _as_volts(list(by_column)), line_numbers

    def _value(self, cells: list[str], column: int, line: int) -> float:
        special_value = off_scale(cells[column])
        if special_value is not None:
            return special_value
        return float(self._number(cells, column, line))

    def _number(self, cells: list[str], column: int, line: int) -> Decimal:
        value = number(cells[column])
        if value is None:
            found = repr(cells[column][:30]) if cells[column] else "nothing"
            raise self._capture.refuse(
                f"line {line}, column {column + 1} has {found} where a number is due; "
                "fix that row, or export it again"
            )
        return value

    def _tick(self, time: Decimal, line: int) -> int:
        time *= Decimal(repr(self._layout.time.scale))
        if self._origin is None:
            self._origin = time
        self.largest_time = max(self.largest_time, abs(float(time)))
        tick = round((time - self._origin) * self._ticks_per_unit)
        if abs(tick) >= LAST_TICK // 2:
            raise self._capture.refuse(
                f"the time in line {line} is past the limit of 26 days from the first"
            )
        return tick


def _as_volts(columns: list[Floats]) -> NDArray[np.float32]:
    """Stack the columns, with SCPI's codes replaced by infinity and NaN."""
    with np.errstate(over="ignore"):
        values = np.array(columns, np.float32, order="C")
    if not values.size:
        return values
    is_all_in_range = max(values.max(), -values.min()) < _OVERLOAD
    if not is_all_in_range:
        values[values == _SCPI_NAN] = np.nan
        values[np.abs(values) >= _OVERLOAD] *= np.inf
    return values
