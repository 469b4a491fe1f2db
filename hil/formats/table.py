"""Tables of samples or of changes, in any CSV dialect. One pass checks every row and keeps it in a compact file."""

import io
import math
import pickle
import tempfile
from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import reduce
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from hil.formats.capture import Capture, Channel
from hil.formats.logic_rows import logic_rows
from hil.formats.number_rows import number_columns
from hil.formats.omissions import note_unread, report_lost_channels
from hil.formats.table_cells import GAP, MAX_NUMBER_LENGTH, number, off_scale, split
from hil.formats.table_damage import huge_number_problem, is_cut, is_footer
from hil.formats.table_layout import find_layout
from hil.formats.table_lines import OtherLines
from hil.formats.text import TextFile
from hil.formats.timestamps import LAST_TICK, PICOSECOND, PeriodEstimate, line_from_levels
from hil.trace.prefetch import mapped_ahead
from hil.trace.quantity import show
from hil.trace.trace import Floats, Mask, Ticks, Timebase, Trace

Values = NDArray[np.float32] | NDArray[np.uint8]
"""A row for each column of the table."""
Parsed = tuple[Floats, Values]
_HEADER_LINES, _BLOCK = 400, 3 << 20

# Beyond this a float64 of seconds no longer holds picoseconds.
_FLOAT_SECONDS = 4000
# SCPI instruments write 9.9E37 for a reading past their range, and 9.91E37 for none.
_OVERLOAD, _SCPI_NAN = 1e15, np.float32(9.91e37)
_LEAST_EVEN_ROWS = 50
# Our assumptions: the end of the file that is kept to compare its last rows, the longest usual cell,
# and the rows by which a table may differ from its stated length or repeat itself at its ends.
_TAIL_BYTES, _USUAL_CELL_BYTES, _END_ROWS = 4096, 30, 2
_ROUNDED = (
    "Its times were probably rounded by a spreadsheet; export it again, and do not save it from one"
)


class TableCapture(Capture):
    """Its channels are known only after `load`. A column with anything but 0 and 1 is analog."""

    def __init__(self, text: TextFile, rate: float | None) -> None:
        super().__init__(text.name)
        self._text = text
        blocks, head = text.blocks(_BLOCK), b""
        while head.count(b"\n") < _HEADER_LINES and (block := next(blocks, None)):
            head += block
        lines = head.split(b"\n", _HEADER_LINES)[:-1]
        self._layout = layout = find_layout([text.decode(line) for line in lines], self.name)
        self._rate = rate or layout.rate
        self._rate_is_given = bool(rate)
        self._line = layout.first_row + 1
        self._origin: Decimal | None = None
        self._last: tuple[int, Values] | None = None
        self._rows = self._gaps = 0
        self._places: list[tuple[int, int]] = []  # Each channel's column, and its bit in that.
        self._other_lines = OtherLines(self, layout)
        self._unchanged_rows = 0
        self._largest_time = 0.0
        self._estimate = PeriodEstimate(PICOSECOND)
        self._typical_step = 0.0
        self._is_logic = np.ones(len(layout.columns), np.bool_)
        self._store = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`)
        self._unread = chain(
            [head[sum(len(line) + 1 for line in lines[: layout.first_row]) :]], blocks
        )

    def load(self) -> None:
        layout = self._layout
        tail = b""
        for block, lines, parsed in mapped_ahead(self._parse, self._unread):
            self._take(block, lines, parsed)
            tail = tail[-_TAIL_BYTES:] + block[-_TAIL_BYTES:]
            self.progress = self._text.progress
        if self._text.ends_inside_a_line:
            self._check_last_row(self._text.decode(tail))
        if not self._last:
            raise self.refuse("it has no row with a value for each channel. Export it again")
        for column, name in enumerate(layout.names):
            for bit, line in enumerate(layout.packed.get(column, [name])):
                self.channels.append(Channel(line, len(self._places), not self._is_logic[column]))
                self._places.append((column, bit))
        if self._gaps:
            self.mark_uncertain(f"{self._gaps:,} cells are marked X, as a gap in the recording")
        self._other_lines.report(self._rows)
        note_unread(self, "columns of text", layout.text_columns)
        report_lost_channels(self, layout.partial_columns)
        self._check_stated_length()
        if layout.counts_samples:
            self.use_rate(self._rate, layout.stated_rate)
        elif self._is_logic.all():
            self.timebase = self._timebase_of_levels()
        else:
            self.timebase = self._timebase_of_volts()

    def _check_last_row(self, tail: str) -> None:
        """Refuse a last row that is cut. Editors drop the last line end, so its absence alone proves nothing."""
        lines = [line for line in tail.split("\n")[1:] if line.strip()]
        if not lines or lines[-1].startswith(("#", "; ")) or is_footer(lines[-1]):
            return
        *earlier, last = (split(line, self._layout.separator) for line in lines)
        only_value_is_absent = self._layout.columns == [len(last) - 1] and not last[-1]
        if only_value_is_absent or is_cut(last, earlier):
            raise self.refuse(
                f"its last row, line {self._line - 1}, is cut short; copy or export it again"
            )

    def _check_stated_length(self) -> None:
        stated, layout = self._layout.stated_length, self._layout
        has_only_changes = layout.time_column is not None and self._unchanged_rows <= _END_ROWS
        if not stated or (has_only_changes and self._is_logic.all()):
            return  # A table of changes has fewer rows than samples.
        rows = self._rows + self._other_lines.empty_rows
        # A scope may save only every so many samples of the record whose length it states.
        interval = stated.interval or (1 / layout.rate if layout.rate else None)
        samples_per_row = (
            max(round(self._typical_step * PICOSECOND / interval), 1) if interval else 1
        )
        if (rows + _END_ROWS) * samples_per_row < stated.samples:
            self.mark_uncertain(
                f"it has {rows:,} rows, but its header states {stated.samples:,} samples"
            )

    def _timebase_of_levels(self) -> Timebase:
        digits, last_digit = self._layout.mantissa_digits, 0.0
        if digits is not None and self._largest_time:
            last_digit = 10.0 ** (math.floor(math.log10(self._largest_time)) - digits)
        if digits is not None and digits < 5:
            self.notes.append(f"its times have only {digits + 1} digits. {_ROUNDED}")
        return self._estimate.timebase(self._rate, last_digit)

    def _timebase_of_volts(self) -> Timebase:
        by_rows = Timebase(PICOSECOND, max(self._typical_step, 1), estimated=True)
        if not self._rate:
            return by_rows
        stated = self._estimate.timebase(self._rate)
        # A scope states the rate at which it acquired, also where it saves only every so many samples.
        if not self._rate_is_given and by_rows.resolution > 1.5 * stated.resolution:
            self.note(
                f"its rows are further apart than at its stated {show(self._rate, 'Hz')}, so their step is used"
            )
            return by_rows
        return stated

    @property
    def first_tick(self) -> int:
        """Where its tick 0 lies on the file's own axis of time."""
        return round((self._origin or 0) * (1 if self._layout.counts_samples else 10**12))

    @property
    def length(self) -> int:
        """In ticks, once it is loaded."""
        return self._last[0] + 1 if self._last else 0

    def close(self) -> None:
        self._store.close()

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        levels: dict[str, int] = {}
        position = 0
        for ticks, values in self._stored():
            lines = {}
            for name, channel in wanted.items():
                column, bit = self._places[channel.index]
                bits = values[column].astype(np.int64) >> bit & 1
                lines[name] = line_from_levels(levels.get(name, int(bits[0])), ticks, bits)
            levels = {name: line.final for name, line in lines.items()}
            end = int(ticks[-1]) + 1
            yield Trace(lines, position, end, self.timebase)
            position = end

    def volts(self, channel: Channel) -> Iterator[tuple[Ticks, Floats]]:
        column = self._places[channel.index][0]
        for ticks, values in self._stored():
            yield ticks, np.multiply(values[column], self._layout.volts[column], dtype=np.float64)

    def _stored(self) -> Iterator[tuple[Ticks, Values]]:
        position, size = 0, self._store.seek(0, io.SEEK_END)
        while position < size:
            self._store.seek(position)
            block = pickle.load(self._store)
            position = self._store.tell()
            self.progress = position / size
            yield block

    def _parse(self, block: bytes) -> tuple[bytes, int, Parsed | None]:
        """The block, its count of lines, and if a fast way serves, its times and values. Runs in any thread."""
        layout, is_line_end = self._layout, np.frombuffer(block, np.uint8) == ord("\n")
        lines = int(np.count_nonzero(is_line_end))
        timed = [] if layout.time_column is None else [layout.time_column]
        in_order = timed + layout.columns == list(range(len(timed + layout.columns)))
        if in_order and (
            rows := logic_rows(block, layout.separator, len(layout.columns), bool(timed))
        ):
            return block, lines, rows
        # The fast parsers would take a number of any length, as infinity.
        longest_line = np.diff(np.flatnonzero(is_line_end), prepend=0).max(initial=0)
        is_suspect = longest_line > MAX_NUMBER_LENGTH + _USUAL_CELL_BYTES * layout.width
        if is_suspect and huge_number_problem(self._text.decode(block), first_line=0):
            return block, lines, None
        if not (
            columns := number_columns(block, layout.separator, timed + layout.columns, layout.width)
        ):
            return block, lines, None
        return (
            block,
            lines,
            (columns[0] if timed else np.empty(0), _as_volts(columns[len(timed) :])),
        )

    def _take(self, block: bytes, lines: int, parsed: Parsed | None) -> None:
        first_line, self._line = self._line, self._line + lines
        ticks = self._ticks(parsed[0]) if parsed else None
        if parsed and ticks is not None and not self._other_lines.end_line:
            values = parsed[1]
        else:
            ticks, values, _ = self._cells(block, first_line)
        rows = values.shape[1]
        if not rows:
            return
        if self._layout.time_column is None:
            ticks = np.arange(self._rows, self._rows + rows)
        self._rows += rows
        steps = np.diff(ticks, prepend=self._last[0] if self._last else -1)
        changed = np.empty(rows, np.bool_)
        changed[0] = not self._last or (values[:, 0] != self._last[1]).any()
        changed[1:] = reduce(np.logical_or, (column[1:] != column[:-1] for column in values))
        self._unchanged_rows += rows - int(np.count_nonzero(changed))
        in_order = steps.min() > 0
        if not in_order and (wrong := (steps < 0) | ((steps == 0) & changed)).any():
            line = self._cells(block, first_line)[2][int(wrong.argmax())]
            if steps[wrong][0]:
                raise self.refuse(
                    f"time runs backwards at line {line}; the rows were sorted, or two captures were joined"
                )
            raise self.refuse(
                f"line {line} has the time of the row before it, but other values. {_ROUNDED}"
            )
        if not self._layout.counts_samples:
            self._note_steps(steps[not self._last :], changed[-1])
        self._look_for_holes(steps[not self._last :], changed, values)
        self._last = int(ticks[-1]), values[:, -1]
        for column in np.flatnonzero(self._is_logic).tolist():
            bits = len(self._layout.packed.get(column, "1"))
            fits = (
                np.clip(np.floor(values[column][changed]), 0, 2**bits - 1)
                == values[column][changed]
            )
            self._is_logic[column] = fits.all()
            if bits > 1 and not fits.all():
                line = self._cells(block, first_line)[2][
                    int(np.flatnonzero(changed)[fits.argmin()])
                ]
                raise self.refuse(
                    f"line {line} has no value of {bits} bits for {self._layout.names[column]}"
                )
        changed[-1] = steps[-1] > 0 or changed[-1]
        kept = changed if self._is_logic.all() else steps > 0
        if kept.any():
            self._store.seek(0, io.SEEK_END)
            pickle.dump(
                (ticks, values) if kept.all() else (ticks[kept], values[:, kept]), self._store, 5
            )

    def _note_steps(self, steps: Ticks, ends_on_a_change: bool) -> None:
        if self._is_logic.all():
            # An export's first and last rows mark its ends, which need not lie on the grid of samples.
            inner = steps[(not self._last) : len(steps) - (not ends_on_a_change)]
            self._estimate.add(inner if len(steps) > 3 else steps)
        if len(steps):
            self._typical_step = max(self._typical_step, _usual(steps))

    def _look_for_holes(self, steps: Ticks, changed: Mask, values: Values) -> None:
        """A table with a row for every sample has lost some where a step is several. One of changes has any step."""
        if len(steps) < _LEAST_EVEN_ROWS:
            return
        usual = _usual(steps)
        if not 0 < usual < steps.max() / 2.5 or np.mean(np.abs(steps - usual) < usual / 2) < 0.95:
            return
        if changed.mean() < 0.9 or not (self._layout.packed or np.isin(values, (0, 1)).all()):
            self.mark_uncertain(
                f"rows are missing: one step of its times is {steps.max() / usual:,.0f} times the usual"
            )

    def _ticks(self, column: Floats) -> Ticks | None:
        """None where a float cannot hold the times exactly enough."""
        if not len(column):
            return np.empty(0, np.int64)
        counts_samples = self._layout.counts_samples
        times = column * self._layout.time_scale
        largest = float(max(times.max(), -times.min()))
        if not largest <= (_OVERLOAD if counts_samples else _FLOAT_SECONDS):
            return None
        self._origin = Decimal(times[0]) if self._origin is None else self._origin
        self._largest_time = max(self._largest_time, largest)
        if abs(self._origin) > _OVERLOAD or not (
            counts_samples or abs(self._origin) <= _FLOAT_SECONDS
        ):
            return None
        times -= float(self._origin)
        times /= 1 if counts_samples else PICOSECOND
        return np.rint(times, out=times).astype(np.int64)

    def _cells(self, block: bytes, first_line: int) -> tuple[Ticks, Values, list[int]]:
        """Cell by cell, for units, dates, quotes and gaps, and to name what is wrong. Also gives each row's line."""
        layout = self._layout
        ticks: list[int] = []
        rows: list[list[float]] = []
        lines: list[int] = []
        previous = self._last[1].tolist() if self._last else [0.0] * len(layout.columns)
        content = self._text.decode(block)
        if problem := huge_number_problem(content, first_line):
            raise self.refuse(problem)
        for line, text in enumerate(content.split("\n"), first_line):
            cells = self._other_lines.values_in(text, line, after_a_row=bool(rows or self._last))
            if cells is None:
                continue
            if layout.time_column is not None:
                ticks.append(self._tick(self._number(cells, layout.time_column, line), line))
            gaps = [cells[column].upper() == GAP for column in layout.columns]
            self._gaps += sum(gaps)
            previous = [
                old if gap else self._value(cells, column, line)
                for column, gap, old in zip(layout.columns, gaps, previous, strict=True)
            ]
            rows.append(previous)
            lines.append(line)
        return (
            np.array(ticks, np.int64),
            _as_volts(list(np.array(rows).reshape(-1, len(layout.columns)).T)),
            lines,
        )

    def _value(self, cells: list[str], column: int, line: int) -> float:
        word = off_scale(cells[column])
        return float(self._number(cells, column, line)) if word is None else word

    def _number(self, cells: list[str], column: int, line: int) -> Decimal:
        value = number(cells[column])
        if value is None:
            found = repr(cells[column][:30]) if cells[column] else "nothing"
            raise self.refuse(
                f"line {line}, column {column + 1} has {found} where a number is due; fix that row, or export it again"
            )
        return value

    def _tick(self, time: Decimal, line: int) -> int:
        time *= Decimal(repr(self._layout.time_scale))
        self._origin = time if self._origin is None else self._origin
        self._largest_time = max(self._largest_time, abs(float(time)))
        tick = round((time - self._origin) * (1 if self._layout.counts_samples else 10**12))
        if abs(tick) >= LAST_TICK // 2:
            raise self.refuse(
                f"the time in line {line} is past the limit of 26 days from the first"
            )
        return tick


def _usual(steps: Ticks) -> float:
    """The median of some 500 of them."""
    return float(np.median(steps[:: len(steps) // 500 + 1]))


def _as_volts(columns: list[Floats]) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        values = np.array(columns, np.float32, order="C")
    if values.size and not max(values.max(), -values.min()) < _OVERLOAD:
        values[values == _SCPI_NAN] = np.nan
        values[np.abs(values) >= _OVERLOAD] *= np.inf
    return values
