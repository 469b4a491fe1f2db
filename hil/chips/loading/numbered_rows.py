"""Expands a numbered row of a `datasheet.toml` into its members.

The row `"PWM{n}" = { count = 3 }` stands for PWM1, PWM2 and PWM3. `count` is the last number, so
`first = 2` leaves PWM2 and PWM3. Only `first = 0` shifts the row, to PWM0, PWM1 and PWM2.
"""

from collections.abc import Iterator
from typing import NamedTuple

from hil.chips import schema
from hil.chips.loading.diagnostics import Diagnostics

# Our assumption: far more than a part with 256 registers can have, and few enough to read at once.
MOST_MEMBERS = 16_384


class Member(NamedTuple):
    """One register, field or sink of a row."""

    name: str
    number: int  # What replaces {n}.
    position: int  # Its distance from the member numbered 1, or from 0 if the row has that.


def with_number(text: str, number: int) -> str:
    """Return `text` with each {n} replaced by `number`."""
    return text.replace("{n}", str(number))


class RowExpander:
    """Expands the rows of one section, such as "registers", and warns of a repeated name."""

    def __init__(self, diagnostics: Diagnostics, section: str) -> None:
        self._diagnostics = diagnostics
        self._section = section
        self._names: set[str] = set()

    def members(self, row_name: str, row: schema.NumberedRow) -> Iterator[Member]:
        """Yield each member of a row. A row with no `count` has one member."""
        key = f"{self._section}.{row_name}"
        if row.count > 1 and "{n}" not in row_name:
            raise self._diagnostics.error(key, "a row must have {n} in its name")

        origin = min(row.first, 1)
        for number in range(row.first, origin + row.count):
            name = with_number(row_name, number)
            if name in self._names:
                problem = f"{name} is listed twice, and only one is kept; rename the other"
                self._diagnostics.warn(key, problem)
            self._names.add(name)
            if len(self._names) > MOST_MEMBERS:
                problem = f"there are over {MOST_MEMBERS:,} {self._section}; lower `count`"
                raise self._diagnostics.error(key, problem)
            yield Member(name, number, position=number - origin)
