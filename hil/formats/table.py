"""Tables of samples or of changes, in any CSV dialect. One pass checks every row and keeps it in a compact file."""

import io
import math
import pickle
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import reduce
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from hil.formats.capture import Capture, Channel
from hil.formats.logic_rows import logic_rows
from hil.formats.table_layout import GAP, find_layout, number, split
from hil.formats.text import TextFile
from hil.formats.timestamps import LAST_TICK, PICOSECOND, PeriodEstimate, line_from_levels
from hil.trace.trace import Floats, Ticks, Timebase, Trace

Values = NDArray[np.float32] | NDArray[np.uint8]
_HEADER_LINES = 400

# Beyond this a float64 of seconds no longer holds picoseconds.
_FLOAT_SECONDS = 4000
_ROUNDED = "Its times were probably rounded by a spreadsheet; export it again, and do not save it from one"


class Table(Capture):
    """Its channels are known only after `load`. A column with anything but 0 and 1 is analog."""

    def __init__(self, text: TextFile, rate: float | None) -> None:
        super().__init__(text.name)
        self._text = text
        blocks, head = text.blocks(), b""
        while head.count(b"\n") < _HEADER_LINES and (block := next(blocks, None)):
            head += block
        lines = head.split(b"\n", _HEADER_LINES)[:-1]
        self._layout = layout = find_layout([text.decode(line) for line in lines], self.name)
        self._rate = rate or layout.rate
        self._line = layout.first_row + 1
        self._origin: Decimal | None = None
        self._last: tuple[int, Values] | None = None
        self._rows = self._gaps = 0
        self._largest_time = 0.0
        self._estimate = PeriodEstimate(PICOSECOND)
        self._typical_step = 0.0
        self._is_logic = np.ones(len(layout.columns), np.bool_)
        self._store = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`)
        self._unread = chain([head[sum(len(line) + 1 for line in lines[: layout.first_row]) :]], blocks)

    def load(self) -> None:
        layout = self._layout
        for block in self._unread:
            self._take(block)
            self.progress = self._text.progress
        kinds = zip(layout.names, self._is_logic.tolist(), strict=True)
        self.channels = [Channel(name, index, not is_logic) for index, (name, is_logic) in enumerate(kinds)]
        if self._gaps:
            self.doubt(f"{self._gaps:,} cells are marked X, as a gap in the recording")
        if layout.counts_samples:
            self.use_rate(self._rate, layout.stated_rate)
        elif not self._is_logic.all() and not self._rate:
            self.timebase = Timebase(PICOSECOND, max(self._typical_step, 1), estimated=True)
        else:
            digits = layout.mantissa_digits if self._is_logic.all() else None
            last_digit = (
                0
                if digits is None or not self._largest_time
                else 10.0 ** (math.floor(math.log10(self._largest_time)) - digits)
            )
            self.timebase = self._estimate.timebase(self._rate, last_digit)
            if digits is not None and digits < 5:
                self.notes.append(f"its times have only {digits + 1} digits. {_ROUNDED}")

    def close(self) -> None:
        self._store.close()

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        levels: dict[str, int] = {}
        position = 0
        for ticks, values in self._stored():
            levels = levels or {name: int(values[0, channel.index]) for name, channel in wanted.items()}
            lines = {
                name: line_from_levels(levels[name], ticks, values[:, c.index].astype(np.int64))
                for name, c in wanted.items()
            }
            levels = {name: line.final for name, line in lines.items()}
            yield Trace(lines, position, position := int(ticks[-1]) + 1, self.timebase)

    def volts(self, channel: Channel) -> Iterator[tuple[Ticks, Floats]]:
        for ticks, values in self._stored():
            yield ticks, values[:, channel.index].astype(np.float64) * self._layout.volts[channel.index]

    def _stored(self) -> Iterator[tuple[Ticks, Values]]:
        position, size = 0, self._store.seek(0, io.SEEK_END)
        while position < size:
            self._store.seek(position)
            block = pickle.load(self._store)
            position = self._store.tell()
            self.progress = position / size
            yield block

    def _take(self, block: bytes) -> None:
        first_line, self._line = self._line, self._line + block.count(b"\n")
        ticks, values = self._digits(block) or self._floats(block) or self._cells(block, first_line)[:2]
        if not len(values):
            return
        if self._layout.time_column is None:
            ticks = np.arange(self._rows, self._rows + len(values))
        self._rows += len(values)
        steps = np.diff(ticks, prepend=self._last[0] if self._last else -1)
        changed = np.empty(len(values), np.bool_)
        changed[0] = not self._last or (values[0] != self._last[1]).any()
        changed[1:] = reduce(np.logical_or, (column[1:] != column[:-1] for column in values.T))
        wrong = (steps < 0) | ((steps == 0) & changed)
        if wrong.any():
            line = self._cells(block, first_line)[2][int(wrong.argmax())]
            if steps[wrong][0]:
                raise self.refuse(
                    f"time runs backwards at line {line}; the rows were sorted, or two captures were joined"
                )
            raise self.refuse(f"line {line} has the time of the row before it, but other values. {_ROUNDED}")
        if not self._layout.counts_samples:
            later = steps[not self._last :]
            # An export's first and last rows mark its ends, which need not lie on the grid of samples.
            self._estimate.add(later[(not self._last) : len(later) - (not changed[-1])] if len(later) > 3 else later)
            self._typical_step = max(self._typical_step, float(np.median(later)) if len(later) else 0)
        self._last = int(ticks[-1]), values[-1]
        distinct = values[changed]
        self._is_logic &= ((distinct == 0) | (distinct == 1)).all(axis=0)
        changed[-1] = steps[-1] > 0 or changed[-1]
        kept = changed if self._is_logic.all() else steps > 0
        if kept.any():
            self._store.seek(0, io.SEEK_END)
            pickle.dump((ticks[kept], values[kept]), self._store)

    def _digits(self, block: bytes) -> tuple[Ticks, Values] | None:
        layout = self._layout
        timed, count = layout.time_column is not None, len(layout.columns)
        in_order = layout.columns == list(range(timed, timed + count)) and not layout.time_column
        if not (rows := in_order and logic_rows(block, layout.separator, count, timed)):
            return None
        ticks = self._ticks(rows[0]) if timed else np.empty(0, np.int64)
        return None if ticks is None else (ticks, rows[1])

    def _floats(self, block: bytes) -> tuple[Ticks, Values] | None:
        """numpy's parser, for rows of plain numbers."""
        layout = self._layout
        timed = [] if layout.time_column is None else [layout.time_column]
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(
                    io.BytesIO(block if layout.separator == "," else block.replace(b",", b".")),
                    delimiter=layout.separator.strip(" ") or None,
                    usecols=timed + layout.columns,
                    ndmin=2,
                    comments=None,
                    encoding="latin-1",
                )
        except ValueError:
            return None
        if not len(table) or not (np.abs(table) < 1e15).all():
            return None
        if not timed:
            return np.empty(0, np.int64), table.astype(np.float32)
        ticks = self._ticks(table[:, 0])
        return None if ticks is None else (ticks, table[:, 1:].astype(np.float32))

    def _ticks(self, column: Floats) -> Ticks | None:
        """None where a float cannot hold the times exactly enough."""
        counts_samples = self._layout.counts_samples
        times = column * self._layout.time_scale
        largest = float(np.abs(times).max())
        if not counts_samples and largest > _FLOAT_SECONDS:
            return None
        self._origin = Decimal(times[0]) if self._origin is None else self._origin
        self._largest_time = max(self._largest_time, largest)
        ticks = (times - float(self._origin)) / (1 if counts_samples else PICOSECOND)
        return np.round(ticks).astype(np.int64) if np.abs(ticks).max() < LAST_TICK else None

    def _cells(self, block: bytes, first_line: int) -> tuple[Ticks, Values, list[int]]:
        """Cell by cell, for units, dates, quotes and gaps, and to name what is wrong. Also gives each row's line."""
        layout = self._layout
        ticks: list[int] = []
        rows: list[list[float]] = []
        lines: list[int] = []
        previous = self._last[1].tolist() if self._last else [0.0] * len(layout.columns)
        for line, text in enumerate(self._text.decode(block).split("\n"), first_line):
            cells = split(text, layout.separator)
            cells += [""] * (max(layout.columns[-1], layout.time_column or 0) + 1 - len(cells))
            # Some scopes end with a row that has a time and nothing else.
            if not any(cells[column] for column in layout.columns) or re.match("#|; ", text):
                continue
            if layout.time_column is not None:
                ticks.append(self._tick(self._number(cells, layout.time_column, line), line))
            gaps = [cells[column].upper() == GAP for column in layout.columns]
            self._gaps += sum(gaps)
            previous = [
                old if gap else float(self._number(cells, column, line))
                for column, gap, old in zip(layout.columns, gaps, previous, strict=True)
            ]
            rows.append(previous)
            lines.append(line)
        return (
            np.array(ticks, np.int64),
            np.clip(np.array(rows).reshape(-1, len(layout.columns)), -1e30, 1e30).astype(np.float32),
            lines,
        )

    def _number(self, cells: list[str], column: int, line: int) -> Decimal:
        value = number(cells[column])
        if value is None:
            found = repr(cells[column][:30]) if cells[column] else "nothing"
            raise self.refuse(
                f"line {line}, column {column + 1} has {found} where a number is due; mend or remove that row"
            )
        return value

    def _tick(self, time: Decimal, line: int) -> int:
        time *= Decimal(repr(self._layout.time_scale))
        self._origin = time if self._origin is None else self._origin
        self._largest_time = max(self._largest_time, abs(float(time)))
        tick = round((time - self._origin) * (1 if self._layout.counts_samples else 10**12))
        if abs(tick) >= LAST_TICK // 2:
            raise self.refuse(f"the time in line {line} is past the limit of 26 days from the first")
        return tick
