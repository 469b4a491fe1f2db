"""Decides how a table gives the time of each row.

This is one step of `table_layout.find_layout`. The first numeric column may hold times in some
unit, or sample numbers. It may also be a channel like the others; each row is then one sample.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import zip_longest

from hil.errors import InputError
from hil.formats.capture import LEAST_CREDIBLE_RATE
from hil.formats.sigrok import stated_rate
from hil.formats.table_cells import DATE, SECONDS, data_columns, number
from hil.formats.table_header import EXPORT_RAW_DATA, TIME_TITLE, TableHeader

# A title that is only a unit, such as "[ms]" or "in s".
_UNIT_TITLE = re.compile(rf"(in\s+)?[\[(]?({'|'.join(SECONDS)})[\])]?$")
# The title of a column of sample numbers, such as "Sample" or "Index".
_INDEX_TITLE = re.compile(r"(samples?|index|sequence|n|no|#)\W*(number|index)?$", re.IGNORECASE)
# A setting such as "Samplerate: 24 MHz" or "Sample Rate,1e9Sa/s".
_SAMPLE_RATE = re.compile(
    r"sample ?rate\W{0,40}?[:=,;\t]\s{0,40}([\d.]{1,40}(?:e[-+]?\d+)?\s?[kMG]?)(?:Hz|Sa?/s|\b)",
    re.IGNORECASE,
)
# The seconds between samples, as in "tInc = 2e-09".
_SAMPLE_PERIOD = re.compile(r"\btInc ?= ?(\d+\.?\d*(?:e[-+]?\d{1,2})?)", re.IGNORECASE)
# A number such as "1.234E-05". The group holds the decimals of its mantissa.
_SCIENTIFIC = re.compile(r"-?[1-9][.,]?(\d*)[eE][-+]?\d+")


@dataclass(frozen=True)
class TimeAxis:
    """How to get the time of a row.

    Attributes:
        column: The index of the time column, or None if each row is simply the next sample.
        scale: The factor that turns the column into seconds, or into sample numbers.
        counts_samples: Whether the scaled column is in samples rather than in seconds.
        rate: The sample rate in hertz, if the header gives one.
        rate_text: The sample rate as the header spells it, for messages.
        mantissa_digits: If all times look like "1.23E-05", the number of digits after the point.
    """

    column: int | None
    scale: float
    counts_samples: bool
    rate: float | None
    rate_text: str
    mantissa_digits: int | None


class _FirstColumn:
    """The first numeric column, which is the only one that can hold the time."""

    def __init__(self, header: TableHeader) -> None:
        self.index = header.numeric_columns[0]
        self.unit = header.units[self.index] if header.units else ""
        self.title = header.titles[self.index] if header.titles else self.unit
        cells = [row[self.index] for row in header.value_rows if self.index in data_columns(row)]
        self.cells = [cell for cell in cells if number(cell) is not None] or cells
        self.values = [number(cell) or Decimal(0) for cell in self.cells]

    def looks_like_time(self) -> bool:
        """Return whether the title or the values show that these are times or sample numbers."""
        if any(pattern.match(self.title) for pattern in (TIME_TITLE, _UNIT_TITLE, _INDEX_TITLE)):
            return True
        is_logic = set(self.values) <= {0, 1}
        is_ascending = sorted(self.values) == self.values
        if not self.title and is_ascending and not is_logic:
            return True
        return bool(DATE.match(self.cells[0]))

    def seconds_per_unit(self, file_name: str) -> float:
        """Return the factor that turns the values into seconds."""
        # `number` has already turned cells such as "12 ms", and dates, into seconds.
        if any(re.search(r"s$|:", cell) for cell in self.cells):
            return 1.0
        words = re.findall(r"[^\W_]+", f"{self.title} {self.unit}".lower())
        for word in reversed(words):
            if word in SECONDS:
                return SECONDS[word]
        # With no unit, fractions are taken as seconds. Whole numbers could be in any unit.
        has_unknown_unit = re.search(r"[\[(](.{1,40})[\])]", self.title)
        if has_unknown_unit or all(value == int(value) for value in self.values):
            raise InputError(
                f"{file_name}: the time column {self.title!r} has no known unit. "
                "Head it like `Time [ns]`"
            )
        return 1.0

    def mantissa_digits(self) -> int | None:
        """Return the number of decimals, if all cells are in the same scientific notation."""
        counts = set()
        for cell, value in zip(self.cells, self.values, strict=True):
            if not value:
                continue
            scientific = _SCIENTIFIC.fullmatch(cell)
            if not scientific:
                return None
            counts.add(len(scientific[1]))
        return counts.pop() if len(counts) == 1 else None


def find_time_axis(header: TableHeader) -> TimeAxis:
    """Return how the table with this header gives its times.

    Raises:
        InputError: The unit of the times is unknown, or the table has nothing but times.
    """
    first = _FirstColumn(header)
    increment = _rigol_increment(header)
    has_time = increment is not None or first.looks_like_time()
    if has_time and len(header.numeric_columns) == 1:
        raise InputError(
            f"{header.file_name}: only one column holds numbers, so it is not a waveform. "
            f"{EXPORT_RAW_DATA}"
        )

    rate, rate_text = _rate_in_settings(header.preamble)
    is_from_sigrok = "libsigrok" in header.preamble and first.title == "Time"
    counts_samples = True
    if not has_time or increment or _INDEX_TITLE.match(first.title):
        scale = 1.0
    elif is_from_sigrok and rate and rate >= LEAST_CREDIBLE_RATE:
        scale = 1 / _sigrok_units_per_sample(rate)
    else:
        counts_samples = False
        scale = first.seconds_per_unit(header.file_name)

    if increment:
        rate = 1 / increment
    elif period := _period_in_settings(header.preamble):
        # Such a table prints its times to few digits, so they are rounded to whole samples.
        rate = 1 / period
        counts_samples = True
        if has_time:
            scale /= period

    return TimeAxis(
        column=first.index if has_time else None,
        scale=scale,
        counts_samples=counts_samples,
        rate=rate,
        rate_text=rate_text,
        mantissa_digits=first.mantissa_digits(),
    )


def _rate_in_settings(preamble: str) -> tuple[float | None, str]:
    """Return the stated sample rate, in hertz and as the file spells it."""
    setting = _SAMPLE_RATE.search(preamble)
    if not setting:
        return None, ""
    return stated_rate("".join(setting[1].split())), setting[1]


def _period_in_settings(preamble: str) -> float | None:
    setting = _SAMPLE_PERIOD.search(preamble)
    return float(setting[1]) if setting else None


def _rigol_increment(header: TableHeader) -> float | None:
    """Return the seconds between samples, which Rigol writes under the title "Increment".

    The first column of such a table counts samples.
    """
    for titles, below in zip(header.rows[: header.first_row], header.rows[1:], strict=False):
        for title, cell in zip_longest(titles, below, fillvalue=""):
            if title.lower() != "increment":
                continue
            seconds = number(cell)
            if seconds is None or seconds <= 0:
                raise InputError(
                    f"{header.file_name}: it has no time under Increment; export it again"
                )
            return float(seconds)
    return None


def _sigrok_units_per_sample(rate: float) -> float:
    """Return the step of sigrok's time column.

    sigrok counts in the largest unit (s, ms, us and so on) that fits into a sample, and drops the
    remainder. At 24 MHz a sample lasts 41.67 ns, and the column goes 0, 41, 82.
    """
    for power in range(6):
        units_per_second: int = 1000**power
        if units_per_second >= rate:
            return units_per_second // rate
    return 1.0
