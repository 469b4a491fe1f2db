"""Works out how a table of samples (CSV or similar) is laid out, from its first lines.

Every instrument writes its own dialect, so the layout is found from the content:

1. This module finds the separator, the columns that hold numbers and the first row of values.
2. `table_header` reads the names and units above that row.
3. `table_time` decides whether there is a time column, and what its unit is.

`table.TableCapture` then reads the rows with the resulting `Layout`.
"""

import re
from collections import Counter
from dataclasses import dataclass

from hil.errors import InputError
from hil.formats.capture import MAX_CHANNELS
from hil.formats.table_cells import data_columns, split
from hil.formats.table_damage import (
    SEPARATORS,
    StatedLength,
    huge_number_problem,
    is_row_with_another_separator,
    stated_length,
)
from hil.formats.table_header import EXPORT_RAW_DATA, TIME_TITLE, TableHeader
from hil.formats.table_time import TimeAxis, find_time_axis

# A title such as "D7-D0" heads a column of numbers whose bits are several logic channels.
_PACKED_TITLE = re.compile(r"D(\d{1,2}) ?[-~:] ?D(\d{1,2})", re.IGNORECASE)
# Values are stored as float32, which holds this many bits exactly.
_MAX_PACKED_BITS = 24
# These titles head a protocol analyzer's table of results.
_DECODED_TITLE = re.compile(r"analyzer name|decoded protocol|packet id|start_time", re.IGNORECASE)
# Our assumptions: the lines in which such a title appears, and the rows that show the usual shape.
_DECODED_TITLE_LINES = 5
_TYPICAL_ROWS = 9


@dataclass(frozen=True)
class Layout:
    """Where a table keeps its times and its values.

    Attributes:
        separator: The character between cells. A space stands for any run of white space.
        first_row: The index of the first line that holds values.
        time: Which column holds the time, if any does, and how to read it.
        columns: The indices of the columns that hold channels.
        names: The name of each of `columns`.
        volts_per_unit: The factor that turns a value into volts, for each of `columns`.
        packed: For a column whose bits are several channels, their names from the lowest bit.
            The key is a position in `columns`.
        width: The largest number of cells that a row should have.
        text_columns: The titles of the columns that are not read because they hold text.
        partial_columns: The titles of the columns that are not read because their numbers stop.
        stated_length: The number of samples that the header states, if it states one.
    """

    separator: str
    first_row: int
    time: TimeAxis
    columns: list[int]
    names: list[str]
    volts_per_unit: list[float]
    packed: dict[int, list[str]]
    width: int
    text_columns: list[str]
    partial_columns: list[str]
    stated_length: StatedLength | None


def find_layout(lines: list[str], name: str) -> Layout:
    """Return the layout of the table that begins with `lines`. Errors call the file `name`.

    Raises:
        InputError: The lines are not a table of samples, or they are damaged.
    """
    if any(_DECODED_TITLE.search(line) for line in lines[:_DECODED_TITLE_LINES]):
        raise InputError(
            f"{name}: it is a table of decoded text, not a waveform. {EXPORT_RAW_DATA}"
        )
    if problem := huge_number_problem("\n".join(lines), first_line=1):
        raise InputError(f"{name}: {problem}")

    separator, numeric = _find_separator(lines)
    rows = [split(line, separator) for line in lines]
    first_row = _find_first_row(rows, numeric, name)
    _require_one_separator(lines[:first_row], separator, numeric, name)

    header = TableHeader(name, lines, rows, first_row, numeric)
    time = find_time_axis(header)
    columns = [column for column in header.numeric_columns if column != time.column]
    names = header.channel_names(columns)
    text_columns, partial_columns = header.unread_columns()
    return Layout(
        separator=separator,
        first_row=first_row,
        time=time,
        columns=columns,
        names=names,
        volts_per_unit=[header.volts_per_unit(column) for column in columns],
        packed=_packed_channels(names),
        width=header.row_width(),
        text_columns=text_columns,
        partial_columns=partial_columns,
        stated_length=stated_length(header.preamble),
    )


def _find_separator(lines: list[str]) -> tuple[str, list[int]]:
    """Return the separator that gives the most columns of numbers, and those columns."""
    numeric = {separator: _numeric_columns(lines, separator) for separator in SEPARATORS}
    best = max(numeric, key=lambda separator: len(numeric[separator]))
    return best, numeric[best]


def _numeric_columns(lines: list[str], separator: str) -> list[int]:
    """Return the columns that hold numbers in most of the last rows, which are past any header."""
    filled = [line for line in lines if line.strip(" \t,;") and not line.startswith(("#", ";;"))]
    patterns: Counter[frozenset[int]] = Counter()
    for line in reversed(filled[-_TYPICAL_ROWS:]):
        if columns := data_columns(split(line, separator)):
            patterns[frozenset(columns)] += 1
    if not patterns:
        return []
    commonest, _ = patterns.most_common(1)[0]
    return sorted(commonest)


def _find_first_row(rows: list[list[str]], numeric: list[int], name: str) -> int:
    """Return the index of the first row of values."""
    complete_rows = (index for index, row in enumerate(rows) if data_columns(row) >= set(numeric))
    first_row = next(complete_rows, None)
    if not numeric or first_row is None:
        raise InputError(
            f"{name}: it is no capture that hil knows, nor a table with rows of numbers. "
            "Save it as .sr, VCD or CSV"
        )
    if len(numeric) > MAX_CHANNELS:
        raise InputError(
            f"{name}: it has more than the limit of {MAX_CHANNELS} columns; "
            "export only the channels in use"
        )
    # A damaged first row must not pass for a part of the header. The reader will report it.
    while first_row and _ends_with_damaged_values(rows[:first_row], numeric):
        first_row -= 1
    return first_row


def _ends_with_damaged_values(rows: list[list[str]], numeric: list[int]) -> bool:
    """Return whether the last of `rows` is a row of values in which some cell is damaged.

    It is if it has a time, or if it has everything but a time and stands right under the titles.
    """
    row = rows[-1]
    if len(numeric) < 2 or len(row) < 2:
        return False
    time_column, *value_columns = numeric
    found = data_columns(row)
    if time_column in found:
        return True
    if len(rows) < 2 or found != set(value_columns):
        return False
    titles = rows[-2]
    return len(titles) == len(row) and bool(TIME_TITLE.match(titles[time_column]))


def _require_one_separator(
    header_lines: list[str], separator: str, numeric: list[int], name: str
) -> None:
    """Refuse a header that is really rows of values, written with another separator."""
    for line_number, line in enumerate(header_lines, 1):
        begins_with_number = line.lstrip(' "+-')[:1].isdigit()
        if begins_with_number and is_row_with_another_separator(line, separator, numeric):
            raise InputError(
                f"{name}: line {line_number} has another separator than the later rows; "
                "export it again"
            )


def _packed_channels(names: list[str]) -> dict[int, list[str]]:
    """Return the channels in each packed column: ["CH1", "D1-D0"] gives {1: ["D0", "D1"]}."""
    packed = {}
    for position, name in enumerate(names):
        bit_range = _PACKED_TITLE.fullmatch(name)
        if not bit_range:
            continue
        lowest, highest = sorted(map(int, bit_range.groups()))
        if 0 < highest - lowest < _MAX_PACKED_BITS:
            packed[position] = [f"D{bit}" for bit in range(lowest, highest + 1)]
    return packed
