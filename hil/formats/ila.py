"""The CSV of Vivado's integrated logic analyzer: a row a sample, each probe in its own radix, and no rate."""

import re
from collections.abc import Iterator
from itertools import takewhile

from hil.formats.omissions import note_unread
from hil.formats.probe_table import ProbeColumn, ProbeRow, ProbeTable, counter
from hil.formats.table_cells import split
from hil.formats.text import TextFile

FIRST_CELL = re.compile(r'[" ]*sample in buffer[" ]*(.?)', re.IGNORECASE)
_RADIXES = {"HEX": 16, "BINARY": 2, "OCTAL": 8, "UNSIGNED": 10, "SIGNED": 10}
_BOOKKEEPING = ("sample in buffer", "sample in window", "trigger", "gap")
_IN_BUFFER, _IN_WINDOW = counter(0), counter(1)


class IlaTable(ProbeTable):
    """Probes that are shown as text or as real numbers are left out, with a note."""

    def __init__(self, text: TextFile, rate: float | None) -> None:
        first, second, *_ = [*text.decode(next(text.blocks())).split("\n", 2), ""]
        separator = (heading[1] if (heading := FIRST_CELL.match(first)) else "") or ","
        titles, radixes = split(first, separator), split(second.replace("Radix - ", ""), separator)
        super().__init__(text, separator, titles, header_lines=2)
        if "Radix" not in second or len(radixes) != len(titles) or len(titles) < 2:
            raise self.refuse(
                "it has no row of radixes under its names. Export it again from Vivado, "
                "as CSV or VCD"
            )
        bookkeeping = list(takewhile(_BOOKKEEPING.__contains__, map(str.lower, titles)))
        self._gap = counter(bookkeeping.index("gap")) if "gap" in bookkeeping else None
        self._last_column_is_padded = radixes[-1].upper() in ("HEX", "BINARY", "OCTAL")
        unread = []
        for column in range(len(bookkeeping), len(titles)):
            if radix := _RADIXES.get(radixes[column].upper()):
                self._declare_probe(column, radix)
            elif titles[column]:
                unread.append(titles[column])
        note_unread(self, "probes that are not shown as whole numbers", unread)
        self.use_rate(rate)

    def _declare_probe(self, column: int, radix: int) -> None:
        title = self._titles[column]
        span = re.fullmatch(r"(.*)\[([0-9]{1,4}):([0-9]{1,4})\]", title)
        base, left, right = (span[1], int(span[2]), int(span[3])) if span else (title, 0, 0)
        probe = ProbeColumn(column, radix, width=abs(left - right) + 1)
        direction = 1 if left > right else -1
        for bit in range(probe.width):
            self._declare(
                probe, bit, base if left == right else f"{base}[{right + direction * bit}]"
            )

    def _samples(self) -> Iterator[list[tuple[int, ProbeRow]]]:
        tick, previous = 0, None
        for rows in self._rows(self._last_column_is_padded):
            for row in rows:
                in_buffer, in_window = self._value(row, _IN_BUFFER), self._value(row, _IN_WINDOW)
                if not previous and in_buffer:
                    self.mark_uncertain(f"its first {in_buffer:,} samples are missing")
                if previous and in_buffer != previous[0] + 1:
                    raise self.refuse(
                        f"line {row.line} is not the sample after the line before it; "
                        "export it again"
                    )
                if previous and in_window != previous[1] + 1:
                    self.mark_uncertain(
                        "it holds several windows, with an unknown time between them"
                    )
                if self._gap and self._value(row, self._gap):
                    self.mark_uncertain("it marks a gap between its samples")
                previous = in_buffer, in_window
            yield list(enumerate(rows, tick))
            tick += len(rows)
