"""Reads the lines above a table's values: the titles of the columns, and their units.

This is one step of `table_layout.find_layout`. A header may have any of these parts:

    Model,DS1054Z           settings of the instrument
    Time,CH1,CH2            titles
    Second,Volt,Volt        units
    0.000,3.3,0.1           (the first row of values)
"""

import re
from collections import Counter

from hil.formats.table_cells import SECONDS, number

EXPORT_RAW_DATA = (
    "Export the raw data, not the analyzer's table (in Logic 2: File, Export Raw Data)"
)
TIME_TITLE = re.compile(
    r"(time\w*|t|x|x-axis|(milli|micro|nano)?seconds?|zeit|temps|tiempo)\b", re.IGNORECASE
)
_VALUE_UNITS = {"v", "volt", "volts", "value", "mv", "logic"}
# The unit in a title such as "CH1 (mV)" or "CH1 in V".
_UNIT_SUFFIX = re.compile(r"\s{0,9}[\[(]m?V[\])]$| in m?V$")
# sigrok lists the names in a comment, such as "; Channels (2/8): SCL, SDA".
_CHANNEL_LIST = re.compile(r"Channels \(\d+/\d+\): (.*)")
# Some scopes write their settings beside the first rows of values. How far down is our assumption.
_ROWS_WITH_SETTINGS = 20
_ROWS_WITH_SOURCE = 40


class TableHeader:
    """The start of a table, divided into titles, units and values.

    Attributes:
        file_name: What error messages call the file.
        rows: The cells of each line.
        first_row: The index in `rows` of the first row of values.
        preamble: The text in which the instrument may state its settings.
        titles: The cells of the row of titles. It is empty if there is no such row.
        units: The cells of the row of units. It is empty if there is no such row.
        numeric_columns: The columns that hold numbers. Only the first can be the time.
    """

    def __init__(
        self,
        file_name: str,
        lines: list[str],
        rows: list[list[str]],
        first_row: int,
        numeric_columns: list[int],
    ) -> None:
        self.file_name = file_name
        self.rows = rows
        self.first_row = first_row
        self.preamble = "\n".join(lines[: first_row + _ROWS_WITH_SETTINGS])
        header_rows = [
            row
            for row, line in zip(rows[:first_row], lines, strict=False)
            if any(row) and not line.startswith(("; ", "#"))
        ]
        self.titles, self.units = _titles_and_units(header_rows, numeric_columns)
        self.numeric_columns = _time_column_first(numeric_columns, self.titles)

    @property
    def value_rows(self) -> list[list[str]]:
        """The rows below the header."""
        return self.rows[self.first_row :]

    def row_width(self) -> int:
        """Return the largest number of cells that a row should have."""
        needed = max(self.numeric_columns) + 1
        widths = Counter(len(row) for row in self.value_rows if len(row) >= needed)
        usual = widths.most_common(1)[0][0] if widths else needed
        return max(usual, len(self.titles))

    def unread_columns(self) -> tuple[list[str], list[str]]:
        """Return the titles of the columns of text, and of the columns whose numbers stop."""
        text_columns = []
        partial_columns = []
        for column, title in enumerate(self.titles):
            if not title or column in self.numeric_columns:
                continue
            cells = [row[column] for row in self.value_rows if column < len(row) and row[column]]
            if not cells:
                continue
            if number(cells[0]) is None:
                text_columns.append(title)
            else:
                partial_columns.append(title)
        return text_columns, partial_columns

    def volts_per_unit(self, column: int) -> float:
        """Return the factor that turns the values of a column into volts."""
        heading = " ".join(row[column] for row in (self.titles, self.units) if row)
        return 1e-3 if re.search(r"\bmV\b", heading) else 1.0

    def channel_names(self, columns: list[int]) -> list[str]:
        """Return a name for each column. Without one in the file, it is CH1, CH2 and so on."""
        if self.titles:
            return [self._name_from_title(column) for column in columns]
        for names in self._names_in_settings(len(columns)):
            if len(names) == len(columns) and all(names):
                return names
        return [f"CH{position}" for position in range(1, len(columns) + 1)]

    def _name_from_title(self, column: int) -> str:
        return _UNIT_SUFFIX.sub("", self.titles[column]) or f"CH{column}"

    def _names_in_settings(self, count: int) -> list[list[str]]:
        """Return the lists of channel names that the instrument's settings hold."""
        if listed := _CHANNEL_LIST.search(self.preamble):
            return [listed[1].split(", ")]
        source_rows = [row for row in self.rows[:_ROWS_WITH_SOURCE] if row[:1] == ["Source"]]
        return [row[1 : count + 1] for row in source_rows]


def _titles_and_units(
    header_rows: list[list[str]], numeric: list[int]
) -> tuple[list[str], list[str]]:
    """Return the row of titles and the row of units. A row that is absent is an empty list."""
    if not header_rows or len(header_rows[-1]) <= numeric[-1]:
        return [], []
    last = header_rows[-1]
    if not _are_units([last[column] for column in numeric]):
        return last, []

    # The row above the units holds either the titles or just another setting.
    above = header_rows[-2] if len(header_rows) > 1 else []
    if len(above) > numeric[-1] and TIME_TITLE.match(above[numeric[0]]):
        return above, last
    return [], last


def _are_units(cells: list[str]) -> bool:
    first, *others = (cell.lower().strip("[]()") for cell in cells)
    if first in SECONDS:
        return set(others) <= {*_VALUE_UNITS, "", "-"}
    if others:
        return set(others) <= _VALUE_UNITS
    return first in _VALUE_UNITS


def _time_column_first(numeric: list[int], titles: list[str]) -> list[int]:
    """Move a column that is titled "Time" to the front, as a column of indices may precede it."""
    if not titles:
        return numeric
    for column in numeric:
        if re.match(r"time\b", titles[column], re.IGNORECASE):
            return [column, *(other for other in numeric if other != column)]
    return numeric
