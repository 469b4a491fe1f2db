"""Finding the layout of a table of samples: separator, header, decimal mark, time column and its unit."""

import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from itertools import zip_longest

from hil.errors import InputError
from hil.formats.capture import LEAST_CREDIBLE_RATE, MAX_CHANNELS
from hil.formats.sigrok import stated_rate
from hil.formats.table_cells import DATE, SECONDS, data_columns, number, split
from hil.formats.table_damage import (
    SEPARATORS,
    StatedLength,
    huge_number_problem,
    is_row_with_another_separator,
    stated_length,
)

_VOLTS = {"v", "volt", "volts", "value", "mv", "logic"}
_TIME = re.compile(
    r"(time\w*|t|x|x-axis|(milli|micro|nano)?seconds?|zeit|temps|tiempo)\b", re.IGNORECASE
)
_UNIT_ALONE = re.compile(rf"(in\s+)?[\[(]?({'|'.join(SECONDS)})[\])]?$")
_PACKED = re.compile(r"D(\d{1,2}) ?[-~:] ?D(\d{1,2})", re.IGNORECASE)
# A float32 holds so many bits exactly.
_MOST_PACKED = 24
_INDEX = re.compile(r"(samples?|index|sequence|n|no|#)\W*(number|index)?$", re.IGNORECASE)
_DECODED = re.compile(r"analyzer name|decoded protocol|packet id|start_time", re.IGNORECASE)
_RATE = re.compile(
    r"sample ?rate\W{0,40}?[:=,;\t]\s{0,40}([\d.]{1,40}(?:e[-+]?\d+)?\s?[kMG]?)(?:Hz|Sa?/s|\b)",
    re.IGNORECASE,
)
_SPACING = re.compile(r"\btInc ?= ?(\d+\.?\d*(?:e[-+]?\d{1,2})?)", re.IGNORECASE)
_WRONG_EXPORT = "Export the raw data, not the analyzer's table (in Logic 2: File, Export Raw Data)"


@dataclass(frozen=True)
class Layout:
    """`time_scale` turns the time column into seconds, or with `counts_samples` into sample numbers.

    `packed` has, for the place in `columns` of a number that holds several lines, their names from the lowest bit.
    `width` is the most cells that a row should have. `text_columns` and `partial_columns` name the columns that are
    not read: the first hold text, and the second begin with numbers and then lack them.
    """

    separator: str
    first_row: int
    columns: list[int]
    names: list[str]
    volts: list[float]
    time_column: int | None
    time_scale: float
    counts_samples: bool
    rate: float | None
    stated_rate: str
    mantissa_digits: int | None
    packed: dict[int, list[str]]
    width: int
    text_columns: list[str]
    partial_columns: list[str]
    stated_length: StatedLength | None


def find_layout(lines: list[str], name: str) -> Layout:
    """From the first lines of a file."""
    if any(_DECODED.search(line) for line in lines[:5]):
        raise InputError(f"{name}: it is a table of decoded text, not a waveform. {_WRONG_EXPORT}")
    if problem := huge_number_problem("\n".join(lines), first_line=1):
        raise InputError(f"{name}: {problem}")
    separator, numeric = max(
        ((each, _numeric_columns(lines, each)) for each in SEPARATORS),
        key=lambda pair: len(pair[1]),
    )
    rows = [split(line, separator) for line in lines]
    first_row = next(
        (index for index, row in enumerate(rows) if numeric and data_columns(row) >= set(numeric)),
        None,
    )
    if first_row is None:
        raise InputError(
            f"{name}: it is no capture that hil knows, nor a table with rows of numbers. Save it as .sr, VCD or CSV"
        )
    if len(numeric) > MAX_CHANNELS:
        raise InputError(
            f"{name}: it has more than the limit of {MAX_CHANNELS} columns; export only the channels in use"
        )
    while first_row and len(numeric) > 1 and _is_damaged_data(rows[:first_row], numeric):
        first_row -= 1
    for place, line in enumerate(lines[:first_row]):
        if line.lstrip(' "+-')[:1].isdigit() and is_row_with_another_separator(
            line, separator, numeric
        ):
            raise InputError(
                f"{name}: line {place + 1} has another separator than the later rows; export it again"
            )
    return _Header(name, lines, rows, first_row, numeric).layout(separator)


def _is_damaged_data(rows: list[list[str]], numeric: list[int]) -> bool:
    """The last row is no header if it has a time, or all but a time under a header. The reader will name it."""
    found = data_columns(rows[-1])
    titled = (
        len(rows) > 1
        and len(rows[-2]) == len(rows[-1]) > numeric[0]
        and _TIME.match(rows[-2][numeric[0]])
    )
    return len(rows[-1]) > 1 and (numeric[0] in found or bool(titled and found == set(numeric[1:])))


def _numeric_columns(lines: list[str], separator: str) -> list[int]:
    """Those that hold numbers in most of the last rows, where any header has long ended."""
    last = [line for line in lines if line.strip(" \t,;") and not line.startswith(("#", ";;"))][-9:]
    patterns = Counter(
        frozenset(found)
        for line in reversed(last)
        if (found := data_columns(split(line, separator)))
    )
    return sorted(patterns.most_common(1)[0][0]) if patterns else []


def _packed_lines(name: str) -> list[str]:
    span = _PACKED.fullmatch(name)
    lowest, highest = sorted(map(int, span.groups())) if span else (0, 0)
    return (
        [f"D{line}" for line in range(lowest, highest + 1)]
        if 0 < highest - lowest < _MOST_PACKED
        else []
    )


class _Header:
    def __init__(
        self, name: str, lines: list[str], rows: list[list[str]], first_row: int, numeric: list[int]
    ) -> None:
        self._name = name
        self._first_row = first_row
        self._numeric = numeric
        self._preamble = "\n".join(lines[: first_row + 20])
        self._rows = rows

        above = [
            row
            for row, line in zip(rows[:first_row], lines, strict=False)
            if any(row) and not line.startswith(("; ", "#"))
        ]
        self._labels = above.pop() if above and len(above[-1]) > numeric[-1] else []
        self._units: list[str] = []
        units = (
            [self._labels[column].lower().strip("[]()") for column in numeric]
            if self._labels
            else [""]
        )
        if set(units[1:] or units) <= _VOLTS or (
            units[0] in SECONDS and set(units[1:]) <= {*_VOLTS, "", "-"}
        ):
            # A row of units, under which some scopes have a row of names.
            named = above and len(above[-1]) > numeric[-1] and _TIME.match(above[-1][numeric[0]])
            self._units, self._labels = self._labels, above[-1] if named else []

        titled = [
            c
            for c in numeric
            if self._labels and re.match(r"time\b", self._labels[c], re.IGNORECASE)
        ]
        numeric.sort(key=lambda column: column not in titled[:1])
        self._first_cells = [
            row[numeric[0]] for row in rows[first_row:] if numeric[0] in data_columns(row)
        ]
        self._first_cells = [
            cell for cell in self._first_cells if number(cell) is not None
        ] or self._first_cells

    def layout(self, separator: str) -> Layout:
        numeric = self._numeric
        title = (self._labels or self._units or [""] * (numeric[0] + 1))[numeric[0]]
        stated = _RATE.search(self._preamble)
        rate = stated_rate("".join(stated[1].split())) if stated else None
        values = [number(cell) or Decimal(0) for cell in self._first_cells]
        increment = self._increment()
        untitled_time = not title and not set(values) <= {0, 1} and sorted(values) == values
        titled = _TIME.match(title) or _UNIT_ALONE.match(title) or _INDEX.match(title)
        has_time = bool(titled or increment or untitled_time or DATE.match(self._first_cells[0]))
        spacing = _SPACING.search(self._preamble)
        columns = numeric[has_time:]
        if not columns:
            raise InputError(
                f"{self._name}: only one column holds numbers, so it is not a waveform. {_WRONG_EXPORT}"
            )
        counts, scale = not has_time or bool(increment or _INDEX.match(title)), 1.0
        if (
            not counts
            and "libsigrok" in self._preamble
            and rate
            and rate >= LEAST_CREDIBLE_RATE
            and title == "Time"
        ):
            # sigrok counts in the largest unit that fits a sample, and drops the remainder: 41 ns at 24 MHz.
            counts, scale = (
                True,
                1
                / (next((1000**power for power in range(6) if 1000**power >= rate), rate) // rate),
            )
        elif not counts:
            scale = self._time_unit(title, values)
        if spacing and not increment and float(spacing[1]) > 0:
            # The times are printed to few digits, so they are rounded to this grid.
            increment = float(spacing[1])
            counts, scale = True, scale / increment if has_time else 1.0
        names = self._names(columns)
        digits = {
            len(match[1])
            if (match := re.fullmatch(r"-?[1-9][.,]?(\d*)[eE][-+]?\d+", cell))
            else None
            for cell, value in zip(self._first_cells, values, strict=True)
            if value
        }
        text_columns, partial_columns = self._unread_columns()
        return Layout(
            separator=separator,
            first_row=self._first_row,
            columns=columns,
            names=names,
            volts=[self._volts_unit(column) for column in columns],
            time_column=numeric[0] if has_time else None,
            time_scale=scale,
            counts_samples=counts,
            rate=1 / increment if increment else rate,
            stated_rate=stated[1] if stated else "",
            mantissa_digits=digits.pop() if len(digits) == 1 else None,
            packed={
                place: lines for place, name in enumerate(names) if (lines := _packed_lines(name))
            },
            width=self._width(),
            text_columns=text_columns,
            partial_columns=partial_columns,
            stated_length=stated_length(self._preamble),
        )

    def _width(self) -> int:
        widths = Counter(
            len(row) for row in self._rows[self._first_row :] if len(row) > max(self._numeric)
        )
        usual = widths.most_common(1)[0][0] if widths else max(self._numeric) + 1
        return max(usual, len(self._labels))

    def _unread_columns(self) -> tuple[list[str], list[str]]:
        """Return the titles of the columns that hold text, and of those that hold numbers only at first."""
        text_columns, partial_columns = [], []
        for column in sorted(set(range(len(self._labels))) - set(self._numeric)):
            cells = [
                row[column]
                for row in self._rows[self._first_row :]
                if column < len(row) and row[column]
            ]
            if not cells or not self._labels[column]:
                continue
            if number(cells[0]) is None:
                text_columns.append(self._labels[column])
            else:
                partial_columns.append(self._labels[column])
        return text_columns, partial_columns

    def _volts_unit(self, column: int) -> float:
        heading = " ".join(row[column] for row in (self._labels, self._units) if row)
        return 1e-3 if re.search(r"\bmV\b", heading) else 1.0

    def _increment(self) -> float | None:
        """Rigol's first column counts samples, and the row under the names has their spacing."""
        for names, values in zip(self._rows[: self._first_row], self._rows[1:], strict=False):
            for title, value in zip_longest(names, values, fillvalue=""):
                if title.lower() == "increment":
                    if not (seconds := number(value)) or seconds < 0:
                        raise InputError(
                            f"{self._name}: it has no time under Increment; export it again"
                        )
                    return float(seconds)
        return None

    def _time_unit(self, title: str, values: list[Decimal]) -> float:
        words = re.findall(
            r"[^\W_]+", f"{title} {self._units[self._numeric[0]] if self._units else ''}".lower()
        )
        unit = next((SECONDS[word] for word in reversed(words) if word in SECONDS), None)
        own_unit = any(re.search(r"s$|:", cell) for cell in self._first_cells)
        bracketed = re.search(r"[\[(](.{1,40})[\])]", title)
        if (
            unit is None
            and not own_unit
            and (bracketed or all(value == int(value) for value in values))
        ):
            raise InputError(
                f"{self._name}: the time column {title!r} has no known unit. Head it like `Time [ns]`"
            )
        return 1.0 if own_unit else unit or 1.0

    def _names(self, columns: list[int]) -> list[str]:
        if self._labels:
            return [
                re.sub(r"\s{0,9}[\[(]m?V[\])]$| in m?V$", "", self._labels[column]) or f"CH{column}"
                for column in columns
            ]
        listed = re.search(r"Channels \(\d+/\d+\): (.*)", self._preamble)
        sources = (
            [listed[1].split(", ")]
            if listed
            else [row[1 : len(columns) + 1] for row in self._rows[:40] if row[:1] == ["Source"]]
        )
        known = next(
            (names for names in sources if len(names) == len(columns) and all(names)), None
        )
        return known or [f"CH{place}" for place in range(1, len(columns) + 1)]
