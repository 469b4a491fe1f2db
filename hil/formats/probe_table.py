"""The base class for the tables of FPGA logic analyzers, which `ila` and `signaltap` extend.

Such a table has a row for each sample and a column for each *probe*. A probe is a signal of one or
more bits, shown as a number in some radix.
"""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.formats.capture import MAX_CHANNELS, Capture, Channel
from hil.formats.table_cells import split
from hil.formats.table_damage import is_cut
from hil.formats.text import TextFile
from hil.formats.timestamps import line_from_levels
from hil.trace.trace import Trace

# The last row is compared with this many rows before it, to see whether it was cut short.
_ROWS_TO_COMPARE = 20


class ProbeRow(NamedTuple):
    """A row's cells, and the number of its line in the file."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class ProbeColumn:
    """A column whose cells are numbers of `width` bits in base `radix`."""

    column: int
    radix: int
    width: int


class ProbeTable(Capture):
    """A capture in which each bit of a probe is a channel, and a tick is a sample.

    A subclass calls `_declare` for each channel, and overrides `_samples`.

    Args:
        text: The file.
        separator: The character between cells.
        titles: The heading of each column.
        header_lines: The number of lines before the first row.
    """

    def __init__(
        self, text: TextFile, separator: str, titles: list[str], header_lines: int
    ) -> None:
        super().__init__(text.name)
        self._text = text
        self._separator = separator
        self._titles = titles
        self._header_lines = header_lines
        self._bits: list[tuple[ProbeColumn, int]] = []

    @abstractmethod
    def _samples(self) -> Iterator[list[tuple[int, ProbeRow]]]:
        """Yield blocks of the rows that have values, each row with its tick."""

    def _declare(self, probe: ProbeColumn, bit: int, name: str) -> None:
        self.channels.append(Channel(name, len(self._bits), part_of_bus=probe.width > 1))
        self._bits.append((probe, bit))
        if len(self._bits) > MAX_CHANNELS:
            raise self.refuse(
                f"it has more than the limit of {MAX_CHANNELS} channels; "
                "export only the probes in use"
            )

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        levels: dict[str, int] = {}
        position = 0
        for samples in filter(None, self._samples()):
            ticks = np.array([tick for tick, _ in samples])
            lines = {}
            for name, channel in wanted.items():
                probe, bit = self._bits[channel.index]
                bits = np.array([(self._value(row, probe) >> bit) & 1 for _, row in samples])
                lines[name] = line_from_levels(levels.get(name, int(bits[0])), ticks, bits)
                levels[name] = lines[name].final
            end = int(ticks[-1]) + 1
            yield Trace(lines, position, end, self.timebase)
            position = end
        if not position:
            raise self.refuse("it holds no samples. Record it again")

    def _rows(self, last_column_is_padded: bool = False) -> Iterator[list[ProbeRow]]:
        """Yield blocks of rows. Each row has as many cells as there are titles."""
        line = 0
        recent: deque[list[str]] = deque(maxlen=_ROWS_TO_COMPARE)
        for block in self._text.blocks():
            rows = []
            for text in self._text.decode(block).split("\n")[:-1]:
                line += 1
                cells = split(text, self._separator)
                if line <= self._header_lines or not any(cells):
                    continue
                if len(cells) < len(self._titles) or any(cells[len(self._titles) :]):
                    raise self.refuse(
                        f"line {line} has not one cell for each column; export it again"
                    )
                recent.append(cells)
                rows.append(ProbeRow(line, cells))
            self.progress = self._text.progress
            yield rows
        if self._text.ends_inside_a_line and recent:
            *earlier, last = recent
            if is_cut(last, earlier, fixed_width=last_column_is_padded):
                raise self.refuse(
                    f"its last row, line {line}, is cut short; copy or export it again"
                )

    def _value(self, row: ProbeRow, probe: ProbeColumn) -> int:
        try:
            value = int(row.cells[probe.column], probe.radix)
        except ValueError:
            value = None
        # A signed probe reaches down to minus half of its range.
        if value is None or not -(1 << (probe.width - 1)) <= value < (1 << probe.width):
            title = self._titles[probe.column][:60]
            raise self.refuse(f"line {row.line} has no number that fits {title!r}; export it again")
        return value


def counter(column: int) -> ProbeColumn:
    """Return the probe for a column of decimal sample numbers or times."""
    return ProbeColumn(column, radix=10, width=60)
