"""Reads the CSV export of Quartus Signal Tap: a list of groups, then a row for each sample.

A group is a vector. Its line in the header lists its members from the highest bit, and its radix:

    Groups:
    n[1..0] =, n[1], n[0],  hex

    Data:
    time unit: ns, scl, n[1..0],
    0, X, X,
    100, 1, 2,
"""

import re
from collections.abc import Iterator
from itertools import chain, islice

from hil.formats.omissions import note_unread
from hil.formats.probe_table import ProbeColumn, ProbeRow, ProbeTable, counter
from hil.formats.table_cells import SECONDS, split
from hil.formats.text import TextFile

# The start of the row of titles. It captures the unit of time and the separator.
_TITLES = re.compile(r'\n"?time unit: ?(\w{1,4})"?([,;\t])')
# By the first three letters of a radix's name. Only "hex" is confirmed by exported files.
_RADIXES = {"hex": 16, "bin": 2, "oct": 8, "dec": 10, "uns": 10}
_TIME_COLUMN = counter(column=0)
# The period is typed in at export. No FPGA samples at 1 ns, which is what an untouched export has.
_UNSET_PERIOD = 1e-9


def is_signaltap(start: str) -> bool:
    """Return whether a file that begins with this text is a Signal Tap export."""
    titles = _TITLES.search(start)
    return titles is not None and "Data:" in start[: titles.start()]


class SignalTapTable(ProbeTable):
    """The signals and group members of an export. `rate` overrides the period in the file."""

    def __init__(self, text: TextFile, rate: float | None) -> None:
        start = text.decode(next(text.blocks()))
        heading = _TITLES.search(start)
        assert heading, "The caller has checked is_signaltap."
        unit, separator = heading.groups()
        header_lines = start[: heading.start()].split("\n")
        title_line, _, _ = start[heading.start() + 1 :].partition("\n")
        titles = split(title_line, separator)
        while not titles[-1]:
            titles.pop()
        super().__init__(text, separator, titles, header_lines=len(header_lines) + 1)
        if unit not in SECONDS:
            raise self.refuse(f"its time unit, {unit!r}, is unknown. Export it again in ns")
        self._declare_columns([split(line, separator) for line in header_lines])
        self._read_sample_period(unit, rate)

    def _read_sample_period(self, unit: str, rate: float | None) -> None:
        """Take the time between the first two rows as the sample period."""
        times = [
            self._value(row, _TIME_COLUMN) for row in islice(chain.from_iterable(self._rows()), 2)
        ]
        if len(times) < 2 or times[1] <= times[0]:
            raise self.refuse(
                "it does not begin with two samples in order of time. Export it again"
            )
        self._first_time = times[0]
        self._step = times[1] - times[0]
        period = self._step * SECONDS[unit]
        if rate or period > _UNSET_PERIOD:
            self.use_rate(rate or 1 / period, f"one sample in {self._step} {unit}")
        else:
            self.rate_problem = "it is from Signal Tap, and its times only count samples"

    def _declare_columns(self, header: list[list[str]]) -> None:
        groups = {}
        for cells in header:
            if cells and cells[0].endswith("="):
                groups[cells[0].removesuffix("=").strip()] = [cell for cell in cells[1:] if cell]
        column_titles = set(self._titles)
        unread = []
        for column, title in enumerate(self._titles[1:], 1):
            if not groups.get(title):
                self._declare(ProbeColumn(column, radix=2, width=1), 0, title)
                continue
            *members, shown_as = groups[title]
            radix = _RADIXES.get(shown_as[:3].lower())
            for bit, member in enumerate(reversed(members)):
                if member in column_titles:
                    continue  # An expanded group has a column for each member too.
                if radix:
                    self._declare(ProbeColumn(column, radix, len(members)), bit, member)
                else:
                    unread.append(member)
        note_unread(self, "members of groups that are not shown as unsigned numbers", unread)

    def _samples(self) -> Iterator[list[tuple[int, ProbeRow]]]:
        """Yield batches of each sample's number and row, without the rows that are all X."""
        previous = -1
        has_begun = False
        for rows in self._rows():
            samples = []
            for row in rows:
                tick, remainder = divmod(
                    self._value(row, _TIME_COLUMN) - self._first_time, self._step
                )
                if remainder or tick <= previous:
                    raise self.refuse(
                        f"the time in line {row.line} is not that of a later sample; "
                        "export it again"
                    )
                if tick > previous + 1:
                    self.mark_uncertain("rows are missing: its times skip some samples")
                previous = tick
                values = row.cells[1 : len(self._titles)]
                is_unknown = all(cell and not cell.strip("X") for cell in values)
                if not is_unknown:
                    has_begun = True
                    samples.append((tick, row))
                elif has_begun:  # Rows of X are normal at the start. Later, samples were lost.
                    self.mark_uncertain("rows of X mark a gap in the recording")
            yield samples
