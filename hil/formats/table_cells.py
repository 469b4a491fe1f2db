"""The cells of a table's row: numbers, times and dates, and what instruments and spreadsheets write in their place."""

import csv
import math
import re
from datetime import UTC, datetime
from decimal import Decimal

SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "second": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "ns": 1e-9,
    "ps": 1e-12,
}
SECONDS |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
SECONDS |= {
    "secs": 1.0,
    "msec": 1e-3,
    "millis": 1e-3,
    "usec": 1e-6,
    "µsec": 1e-6,
    "micros": 1e-6,
    "nsec": 1e-9,
}
GAP = "X"
# Our assumption. Written out in full, a float64 of everyday size has under 100 digits.
MAX_NUMBER_LENGTH = 200
_NUMBER = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,2})?)([mnpuµμ]?s)?")
DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[-+]\d\d:?\d\d)?")
_BEYOND = re.compile(
    r"([-+\u2212]?)(?:inf|infinity|\u221e|1\.#inf0*|ol|ovld|over(?:load|range|flow)?)",
    re.IGNORECASE,
)
_NOT_A_NUMBER = re.compile(r"[-+]?(nan|1\.#(ind|qnan)0*|\*+|-{2,})", re.IGNORECASE)
_ERROR = re.compile(r"#[¡¿]?[^\W_][\w/. ]{0,18}[!?]|#N[/.]?[A-Z]|#{3,}|#(?:ERROR|FEHLER)|Err:\d+")


def number(cell: str) -> Decimal | None:
    """A cell's value. One with a unit of time, or a date, is in seconds."""
    cell = cell.strip().removeprefix("=").strip("'\"")
    if len(cell) > MAX_NUMBER_LENGTH:
        return None
    if date := DATE.fullmatch(cell):
        try:
            moment = datetime.fromisoformat(date[1] + (date[3] or ""))
        except ValueError:
            return None
        return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) + Decimal(
            f"0.{date[2] or 0}"
        )
    if cell.upper() in ("TRUE", "FALSE"):
        return Decimal(cell.upper() == "TRUE")
    match = _NUMBER.fullmatch(re.sub(r"\s", "", cell).replace("\u2212", "-"))
    return (
        Decimal(match[1].replace(",", ".")) * Decimal(repr(SECONDS[match[2] or "s"]))
        if match
        else None
    )


def off_scale(cell: str) -> float | None:
    """Infinity for a word that scopes write for a sample past their range, NaN for one they lack, else None."""
    if beyond := _BEYOND.fullmatch(cell):
        return math.inf if beyond[1] in ("", "+") else -math.inf
    return math.nan if _NOT_A_NUMBER.fullmatch(cell) else None


def is_comment(line: str, cells: list[str]) -> bool:
    """A spreadsheet's errors begin with # too."""
    if (
        len(cells) > 1
        and _ERROR.fullmatch(cells[0])
        and all(_is_datum(cell) for cell in cells[1:] if cell)
    ):
        return not any(cells[1:])
    return line.startswith(("#", "; ")) and not (
        len(cells) == 1 and _ERROR.fullmatch(line) and line.strip("#")
    )


def _is_datum(cell: str) -> bool:
    return number(cell) is not None or off_scale(cell) is not None or bool(_ERROR.fullmatch(cell))


def split(line: str, separator: str) -> list[str]:
    """A row's cells, stripped and unquoted. A separator of " " is any run of white space."""
    if separator == " ":
        return line.split()
    try:
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if '"' in line
            else line.split(separator)
        )
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def data_columns(row: list[str]) -> set[int]:
    """The cells that are data. A row of nothing but words is none, whatever they are."""
    found = {
        index
        for index, cell in enumerate(row)
        if _is_datum(cell) or (index and cell.upper() == GAP)
    }
    is_data = any(number(cell) is not None for cell in row) or (
        len(row) > 1 and all(map(_ERROR.fullmatch, row))
    )
    return found if is_data else set()
