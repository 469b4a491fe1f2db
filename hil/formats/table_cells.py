"""Splits a table's row into cells, and reads the numbers, times and dates in them.

It also knows the words that instruments and spreadsheets write in place of a number.
"""

import csv
import math
import re
from datetime import UTC, datetime
from decimal import Decimal

# The length in seconds of each unit of time, in all its spellings.
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "µsec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-9),
    "ps": 1e-12,
}
# A cell with this text marks a gap in the recording.
GAP = "X"
# Our assumption. Written out in full, a float64 of everyday size has under 100 digits.
MAX_NUMBER_LENGTH = 200
# The groups are the number, with a decimal point or comma, and an optional unit of time.
_NUMBER = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,2})?)([mnpuµμ]?s)?")
# The groups are an ISO date and time, the fraction of a second, and the time zone.
DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[-+]\d\d:?\d\d)?")
# A word for a value past the instrument's range, such as "-Inf". The group is its sign.
_OUT_OF_RANGE = re.compile(
    r"([-+\u2212]?)(?:inf|infinity|\u221e|1\.#inf0*|ol|ovld|over(?:load|range|flow)?)",
    re.IGNORECASE,
)
_NOT_A_NUMBER = re.compile(r"[-+]?(nan|1\.#(ind|qnan)0*|\*+|-{2,})", re.IGNORECASE)
# A spreadsheet's error value in any language, such as "#VALUE!", "#N/A" or "Err:502".
_SHEET_ERROR = re.compile(
    r"#[¡¿]?[^\W_][\w/. ]{0,18}[!?]|#N[/.]?[A-Z]|#{3,}|#(?:ERROR|FEHLER)|Err:\d+"
)


def number(cell: str) -> Decimal | None:
    """Return the value of a cell, or None if it is no number. Times and dates are in seconds."""
    # Spreadsheets protect a number from rounding by writing it as ="0.1".
    cell = cell.strip().removeprefix("=").strip("'\"")
    if len(cell) > MAX_NUMBER_LENGTH:
        return None
    if date := DATE.fullmatch(cell):
        return _seconds_since_1970(date)
    if cell.upper() in ("TRUE", "FALSE"):
        return Decimal(cell.upper() == "TRUE")
    match = _NUMBER.fullmatch(re.sub(r"\s", "", cell).replace("\u2212", "-"))
    if not match:
        return None
    digits, unit = match.groups()
    return Decimal(digits.replace(",", ".")) * Decimal(repr(SECONDS[unit or "s"]))


def _seconds_since_1970(date: re.Match[str]) -> Decimal | None:
    whole_seconds, fraction, zone = date.groups(default="")
    try:
        moment = datetime.fromisoformat(whole_seconds + zone)
    except ValueError:
        return None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return int(moment.timestamp()) + Decimal(f"0.{fraction or 0}")


def off_scale(cell: str) -> float | None:
    """Return infinity if a cell says "out of range", NaN if it says "no value", and else None."""
    if out_of_range := _OUT_OF_RANGE.fullmatch(cell):
        return math.inf if out_of_range[1] in ("", "+") else -math.inf
    return math.nan if _NOT_A_NUMBER.fullmatch(cell) else None


def is_comment(line: str, cells: list[str]) -> bool:
    """Return whether a line is a comment. A spreadsheet's error values begin with # too."""
    if len(cells) == 1 and _SHEET_ERROR.fullmatch(line) and line.strip("#"):
        return False
    if len(cells) > 1 and _SHEET_ERROR.fullmatch(cells[0]):
        later_cells = [cell for cell in cells[1:] if cell]
        if not later_cells:
            return True
        if all(_is_datum(cell) for cell in later_cells):
            return False  # It is a row of values whose first cell is damaged.
    return line.startswith(("#", "; "))


def _is_datum(cell: str) -> bool:
    return (
        number(cell) is not None
        or off_scale(cell) is not None
        or bool(_SHEET_ERROR.fullmatch(cell))
    )


def split(line: str, separator: str) -> list[str]:
    """Return a row's cells, stripped and unquoted. The separator " " is any run of white space."""
    if separator == " ":
        return line.split()
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            return [line]
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def data_columns(row: list[str]) -> set[int]:
    """Return the indices of the cells that hold a value, or a word that stands for a value.

    Such words count only beside a real number, because a title could be "X" or "Overload" too.
    """
    has_number = any(number(cell) is not None for cell in row)
    is_all_errors = len(row) > 1 and all(map(_SHEET_ERROR.fullmatch, row))
    if not has_number and not is_all_errors:
        return set()
    columns = set()
    for index, cell in enumerate(row):
        is_gap = index > 0 and cell.upper() == GAP
        if is_gap or _is_datum(cell):
            columns.add(index)
    return columns
