"""Reads the CSV export of Vivado's integrated logic analyzer (ILA).

It has a row for each sample, shows each probe in its own radix, and states no sample rate:

    Sample in Buffer,Sample in Window,TRIGGER,scl,state[3:0]
    Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX,HEX
    0,0,0,1,a
"""

import re
from collections.abc import Iterator
from itertools import takewhile

from hil.formats.omissions import note_unread
from hil.formats.probe_table import ProbeColumn, ProbeRow, ProbeTable, counter
from hil.formats.table_cells import split
from hil.formats.text import TextFile

# The group is the separator, which follows the first title.
FIRST_CELL = re.compile(r'[" ]*sample in buffer[" ]*(.?)', re.IGNORECASE)
_RADIXES = {"HEX": 16, "BINARY": 2, "OCTAL": 8, "UNSIGNED": 10, "SIGNED": 10}
# Numbers in these radixes are padded with zeros to the width of the probe.
_PADDED_RADIXES = ("HEX", "BINARY", "OCTAL")
# These columns come before the probes.
_BOOKKEEPING = ("sample in buffer", "sample in window", "trigger", "gap")
_IN_BUFFER = counter(0)
_IN_WINDOW = counter(1)


class IlaTable(ProbeTable):
    """The probes of an ILA. Those that are shown as text or as real numbers are left out."""

    def __init__(self, text: TextFile, rate: float | None) -> None:
        start = text.decode(next(text.blocks()))
        title_line, _, rest = start.partition("\n")
        radix_line, _, _ = rest.partition("\n")
        first_cell = FIRST_CELL.match(title_line)
        separator = first_cell[1] if first_cell and first_cell[1] else ","
        titles = split(title_line, separator)
        radixes = split(radix_line.replace("Radix - ", ""), separator)
        super().__init__(text, separator, titles, header_lines=2)
        if "Radix" not in radix_line or len(radixes) != len(titles) or len(titles) < 2:
            raise self.refuse(
                "it has no row of radixes under its names. Export it again from Vivado, "
                "as CSV or VCD"
            )
        bookkeeping = list(takewhile(lambda title: title in _BOOKKEEPING, map(str.lower, titles)))
        self._gap = counter(bookkeeping.index("gap")) if "gap" in bookkeeping else None
        self._last_column_is_padded = radixes[-1].upper() in _PADDED_RADIXES
        unread = []
        for column in range(len(bookkeeping), len(titles)):
            if radix := _RADIXES.get(radixes[column].upper()):
                self._declare_probe(column, radix)
            elif titles[column]:
                unread.append(titles[column])
        note_unread(self, "probes that are not shown as whole numbers", unread)
        self.use_rate(rate)

    def _declare_probe(self, column: int, radix: int) -> None:
        """Declare a channel for each bit: "state[1:0]" gives "state[0]" and "state[1]"."""
        name = self._titles[column]
        left = right = 0
        if bit_range := re.fullmatch(r"(.*)\[([0-9]{1,4}):([0-9]{1,4})\]", name):
            name = bit_range[1]
            left = int(bit_range[2])
            right = int(bit_range[3])
        probe = ProbeColumn(column, radix, width=abs(left - right) + 1)
        if probe.width == 1:
            self._declare(probe, 0, name)
            return
        direction = 1 if left > right else -1
        for bit in range(probe.width):
            self._declare(probe, bit, f"{name}[{right + direction * bit}]")

    def _samples(self) -> Iterator[list[tuple[int, ProbeRow]]]:
        tick = 0
        previous: tuple[int, int] | None = None
        for rows in self._rows(self._last_column_is_padded):
            for row in rows:
                # Both sample numbers must go up by one from row to row.
                in_buffer = self._value(row, _IN_BUFFER)
                in_window = self._value(row, _IN_WINDOW)
                if previous:
                    previous_in_buffer, previous_in_window = previous
                    if in_buffer != previous_in_buffer + 1:
                        raise self.refuse(
                            f"line {row.line} is not the sample after the line before it; "
                            "export it again"
                        )
                    if in_window != previous_in_window + 1:
                        self.mark_uncertain(
                            "it holds several windows, with an unknown time between them"
                        )
                elif in_buffer:
                    self.mark_uncertain(f"its first {in_buffer:,} samples are missing")
                if self._gap and self._value(row, self._gap):
                    self.mark_uncertain("it marks a gap between its samples")
                previous = in_buffer, in_window
            yield list(enumerate(rows, tick))
            tick += len(rows)
