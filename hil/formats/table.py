"""Reads a table in any CSV dialect, with a row for each sample or a row for each change.

`table_layout` finds the dialect, and `table_parser` turns the text into arrays. This module checks
the rows for signs of damage and works out the sample rate. Parsing is slow, so `load` does it once
and keeps the arrays in a temporary file, which `logic` and `volts` read.
"""

import io
import math
import pickle
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from itertools import chain

import numpy as np

from hil.formats.capture import Capture, Channel
from hil.formats.omissions import note_unread, report_lost_channels
from hil.formats.table_cells import split
from hil.formats.table_damage import is_cut, is_footer
from hil.formats.table_layout import find_layout
from hil.formats.table_parser import Block, RowParser, Values
from hil.formats.text import TextFile
from hil.formats.timestamps import PICOSECOND, PeriodEstimate, line_from_levels
from hil.trace.prefetch import mapped_ahead
from hil.trace.quantity import show
from hil.trace.trace import Floats, Mask, Ticks, Timebase, Trace

# The bytes that are parsed at a time.
_BLOCK = 3 << 20

# The figures below are our assumptions.
_HEADER_LINES = 400
# This much of the end of the file is kept, to compare its last rows.
_TAIL_BYTES = 4096
# A table may differ from its stated length, or repeat itself at its ends, by this many rows.
_END_ROWS = 2
# Times with fewer decimals than this in their mantissa were probably rounded by a spreadsheet.
_MIN_MANTISSA_DIGITS = 5
# Rows are evenly spaced if there are enough of them, and nearly all their steps are alike.
_MIN_EVEN_ROWS = 50
_MIN_EVEN_SHARE = 0.95
# Between evenly spaced rows, a step of this many usual steps means that rows are missing.
_HOLE_STEPS = 2.5
# A table of logic levels lists only changes if this share of its rows are changes.
_MIN_SHARE_OF_CHANGES = 0.9
_STEPS_FOR_A_MEDIAN = 500

_ROUNDED = (
    "Its times were probably rounded by a spreadsheet; export it again, and do not save it from one"
)


class TableCapture(Capture):
    """A capture in a table. A column that holds anything but 0 and 1 is an analog channel.

    The channels are known only after `load`. `rate` overrides the sample rate in the file.
    """

    def __init__(self, text: TextFile, rate: float | None) -> None:
        super().__init__(text.name)
        self._text = text
        blocks = text.blocks(_BLOCK)
        head = b""
        while head.count(b"\n") < _HEADER_LINES and (block := next(blocks, None)):
            head += block
        lines = head.split(b"\n", _HEADER_LINES)[:-1]
        layout = find_layout([text.decode(line) for line in lines], self.name)
        header_bytes = sum(len(line) + 1 for line in lines[: layout.first_row])

        self._layout = layout
        self._parser = RowParser(self, text, layout)
        self._unread_blocks = chain([head[header_bytes:]], blocks)
        self._rate = rate or layout.time.rate
        self._rate_is_given = bool(rate)
        # For each channel, its position in `layout.columns` and its bit in that column.
        self._channel_bits: list[tuple[int, int]] = []
        self._store = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`)

        # What the rows have shown so far.
        self._next_line = layout.first_row + 1
        self._row_count = 0
        self._unchanged_rows = 0
        self._last_tick = -1
        self._last_values: Values | None = None
        self._is_logic = np.ones(len(layout.columns), np.bool_)
        self._period_estimate = PeriodEstimate(PICOSECOND)
        self._typical_step = 0.0

    @property
    def first_tick(self) -> int:
        """Where tick 0 lies on the file's own axis of time."""
        return self._parser.first_tick

    @property
    def length(self) -> int:
        """The length of the loaded capture, in ticks."""
        return self._last_tick + 1

    def load(self) -> None:
        tail = b""
        for block in mapped_ahead(self._parser.prepare, self._unread_blocks):
            self._add_block(block)
            tail = tail[-_TAIL_BYTES:] + block.text[-_TAIL_BYTES:]
            self.progress = self._text.progress
        if self._text.ends_inside_a_line:
            self._check_last_row(self._text.decode(tail))
        if not self._row_count:
            raise self.refuse("it has no row with a value for each channel. Export it again")

        self._declare_channels()
        self._report_omissions()
        self._check_stated_length()
        if self._layout.time.counts_samples:
            self.use_rate(self._rate, self._layout.time.rate_text)
        elif self._is_logic.all():
            self.timebase = self._timebase_of_levels()
        else:
            self.timebase = self._timebase_of_volts()

    def close(self) -> None:
        self._store.close()

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        levels: dict[str, int] = {}
        start = 0
        for ticks, values in self._stored_rows():
            lines = {}
            for name, channel in wanted.items():
                column, bit = self._channel_bits[channel.index]
                bits = (values[column].astype(np.int64) >> bit) & 1
                lines[name] = line_from_levels(levels.get(name, int(bits[0])), ticks, bits)
                levels[name] = lines[name].final
            end = int(ticks[-1]) + 1
            yield Trace(lines, start, end, self.timebase)
            start = end

    def volts(self, channel: Channel) -> Iterator[tuple[Ticks, Floats]]:
        column, _ = self._channel_bits[channel.index]
        volts_per_unit = self._layout.volts_per_unit[column]
        for ticks, values in self._stored_rows():
            yield ticks, np.multiply(values[column], volts_per_unit, dtype=np.float64)

    def _add_block(self, block: Block) -> None:
        """Check the rows of the next block, and store them."""
        ticks, values = self._parser.rows(block, self._next_line, self._last_values)
        line_of_row = partial(self._parser.line_of_row, block, self._next_line, self._last_values)
        self._next_line += block.line_count
        row_count = values.shape[1]
        if not row_count:
            return
        if self._layout.time.column is None:
            ticks = np.arange(self._row_count, self._row_count + row_count)

        # Both arrays compare each row with the row before it.
        steps = np.diff(ticks, prepend=self._last_tick)
        changed = self._changed_rows(values)
        self._check_order(steps, changed, line_of_row)
        # The first row of the file has no row before it, so its step means nothing.
        true_steps = steps if self._row_count else steps[1:]
        if not self._layout.time.counts_samples:
            self._learn_sample_period(true_steps, ends_on_a_change=changed[-1])
        self._look_for_holes(true_steps, changed, values)
        self._classify_columns(values, changed, line_of_row)

        self._row_count += row_count
        self._unchanged_rows += row_count - int(np.count_nonzero(changed))
        self._last_tick = int(ticks[-1])
        self._last_values = values[:, -1]
        self._store_rows(ticks, values, steps, changed)

    def _changed_rows(self, values: Values) -> Mask:
        """Mark each row in which some value differs from the row before."""
        changed = np.empty(values.shape[1], np.bool_)
        changed[0] = self._last_values is None or (values[:, 0] != self._last_values).any()
        changed[1:] = reduce(np.logical_or, (column[1:] != column[:-1] for column in values))
        return changed

    def _check_order(self, steps: Ticks, changed: Mask, line_of_row: Callable[[int], int]) -> None:
        """Refuse rows whose times do not advance. An exact repeat of a row is harmless."""
        if steps.min() > 0:
            return
        is_wrong = (steps < 0) | ((steps == 0) & changed)
        if not is_wrong.any():
            return
        row = int(is_wrong.argmax())
        line = line_of_row(row)
        if steps[row] < 0:
            raise self.refuse(
                f"time runs backwards at line {line}; the rows were sorted, "
                "or two captures were joined"
            )
        raise self.refuse(
            f"line {line} has the time of the row before it, but other values. {_ROUNDED}"
        )

    def _learn_sample_period(self, steps: Ticks, ends_on_a_change: bool) -> None:
        if self._is_logic.all():
            on_grid = steps
            # An export's first and last rows mark its ends, which need not lie on a sample.
            # They are left out if enough steps remain.
            if len(steps) > 3:
                if not self._row_count:
                    on_grid = on_grid[1:]
                if not ends_on_a_change:
                    on_grid = on_grid[:-1]
            self._period_estimate.add(on_grid)
        if len(steps):
            self._typical_step = max(self._typical_step, _median_step(steps))

    def _look_for_holes(self, steps: Ticks, changed: Mask, values: Values) -> None:
        """Mark the capture as uncertain if it has a row for each sample, but for one long step."""
        if len(steps) < _MIN_EVEN_ROWS:
            return
        usual = _median_step(steps)
        has_long_step = 0 < usual < steps.max() / _HOLE_STEPS
        if not has_long_step:
            return
        even_share = np.mean(np.abs(steps - usual) < usual / 2)
        if even_share < _MIN_EVEN_SHARE:
            return
        # A table that lists only changes has a long step wherever the lines are idle.
        is_logic = self._layout.packed or np.isin(values, (0, 1)).all()
        if is_logic and changed.mean() >= _MIN_SHARE_OF_CHANGES:
            return
        self.mark_uncertain(
            f"rows are missing: one step of its times is {steps.max() / usual:,.0f} times the usual"
        )

    def _classify_columns(
        self, values: Values, changed: Mask, line_of_row: Callable[[int], int]
    ) -> None:
        """Mark a column as analog once it holds a value that is not a logic level."""
        for column in np.flatnonzero(self._is_logic).tolist():
            packed_channels = self._layout.packed.get(column)
            bits = len(packed_channels) if packed_channels else 1
            new_values = values[column][changed]
            fits = np.clip(np.floor(new_values), 0, 2**bits - 1) == new_values
            if fits.all():
                continue
            if packed_channels:
                line = line_of_row(int(np.flatnonzero(changed)[fits.argmin()]))
                raise self.refuse(
                    f"line {line} has no value of {bits} bits for {self._layout.names[column]}"
                )
            self._is_logic[column] = False

    def _store_rows(self, ticks: Ticks, values: Values, steps: Ticks, changed: Mask) -> None:
        """Append rows to the temporary file. Of logic levels, only the changes are needed."""
        if self._is_logic.all():
            keep = changed
            keep[-1] |= steps[-1] > 0  # The last row shows how long the block lasts.
        else:
            keep = steps > 0
        if not keep.any():
            return
        if not keep.all():
            ticks = ticks[keep]
            values = values[:, keep]
        self._store.seek(0, io.SEEK_END)
        pickle.dump((ticks, values), self._store, protocol=5)

    def _stored_rows(self) -> Iterator[tuple[Ticks, Values]]:
        size = self._store.seek(0, io.SEEK_END)
        position = 0
        while position < size:
            # Several channels may be read side by side, so each keeps its own position.
            self._store.seek(position)
            rows = pickle.load(self._store)
            position = self._store.tell()
            self.progress = position / size
            yield rows

    def _check_last_row(self, tail: str) -> None:
        """Refuse a last row that is cut short.

        A missing line end alone proves nothing, because editors drop the last one.
        """
        lines = [line for line in tail.split("\n")[1:] if line.strip()]
        if not lines or lines[-1].startswith(("#", "; ")) or is_footer(lines[-1]):
            return
        *earlier, last = (split(line, self._layout.separator) for line in lines)
        only_value_is_absent = self._layout.columns == [len(last) - 1] and not last[-1]
        if only_value_is_absent or is_cut(last, earlier):
            raise self.refuse(
                f"its last row, line {self._next_line - 1}, is cut short; copy or export it again"
            )

    def _declare_channels(self) -> None:
        for column, title in enumerate(self._layout.names):
            is_analog = not self._is_logic[column]
            for bit, name in enumerate(self._layout.packed.get(column, [title])):
                self.channels.append(Channel(name, len(self.channels), analog=is_analog))
                self._channel_bits.append((column, bit))

    def _report_omissions(self) -> None:
        if gaps := self._parser.gap_cells:
            self.mark_uncertain(f"{gaps:,} cells are marked X, as a gap in the recording")
        self._parser.other_lines.report(self._row_count)
        note_unread(self, "columns of text", self._layout.text_columns)
        report_lost_channels(self, self._layout.partial_columns)

    def _check_stated_length(self) -> None:
        """Mark the capture as uncertain if it has fewer rows than its header promises."""
        stated = self._layout.stated_length
        if not stated:
            return
        axis = self._layout.time
        has_only_changes = axis.column is not None and self._unchanged_rows <= _END_ROWS
        if has_only_changes and self._is_logic.all():
            return  # A table of changes has fewer rows than samples.

        # A scope may save only every Nth sample of the record whose length it states.
        interval = stated.interval
        if not interval and axis.rate:
            interval = 1 / axis.rate
        samples_per_row = 1
        if interval:
            samples_per_row = max(round(self._typical_step * PICOSECOND / interval), 1)

        rows = self._row_count + self._parser.other_lines.empty_rows
        if (rows + _END_ROWS) * samples_per_row < stated.samples:
            self.mark_uncertain(
                f"it has {rows:,} rows, but its header states {stated.samples:,} samples"
            )

    def _timebase_of_levels(self) -> Timebase:
        digits = self._layout.time.mantissa_digits
        largest_time = self._parser.largest_time
        # Times such as 1.234E-02 are no more exact than their last digit, here 10 us.
        last_digit = 0.0
        if digits is not None and largest_time:
            last_digit = 10.0 ** (math.floor(math.log10(largest_time)) - digits)
        if digits is not None and digits < _MIN_MANTISSA_DIGITS:
            self.notes.append(f"its times have only {digits + 1} digits. {_ROUNDED}")
        return self._period_estimate.timebase(self._rate, last_digit)

    def _timebase_of_volts(self) -> Timebase:
        by_rows = Timebase(PICOSECOND, max(self._typical_step, 1), estimated=True)
        if not self._rate:
            return by_rows
        stated = self._period_estimate.timebase(self._rate)
        # A scope states the rate at which it acquired, even if it saves only every Nth sample.
        rows_skip_samples = by_rows.resolution > 1.5 * stated.resolution
        if rows_skip_samples and not self._rate_is_given:
            self.note(
                f"its rows are further apart than at its stated {show(self._rate, 'Hz')}, "
                "so their step is used"
            )
            return by_rows
        return stated


def _median_step(steps: Ticks) -> float:
    """Estimate the median from a few hundred of the steps, which is much faster than from all."""
    stride = len(steps) // _STEPS_FOR_A_MEDIAN + 1
    return float(np.median(steps[::stride]))
