"""Checks the SPI chip select for empty pulses, a missing release and a wrong idle clock level.

A *selection* is one period in which the chip select is active. The decoder in `spi.py` reads the
data in it. This module needs only the chip select and the clock, and runs beside that decoder.
"""

from dataclasses import dataclass

import numpy as np

from hil.buses.spi import SpiFormat
from hil.text import plural
from hil.trace.trace import NO_TICKS, Mask, Ticks, Trace

# Our assumptions. The clock has stopped once it is still for this many seconds and clock periods.
LEAST_SILENCE = 200e-6
SILENT_PERIODS = 50
# A selection in which the clock stops this often holds several transfers.
MERGED_PAUSES = 3
# A release is overdue only after this many times the longest selection that did end.
OVERDUE = 2
# A clock period takes this many edges to measure.
_PERIOD_EDGES = 3


@dataclass(frozen=True)
class Selections:
    """A batch of selections. One that began before the capture did is left out.

    Attributes:
        start: The tick at which the chip select became active.
        end: The tick at which it was released.
        clocks: The number of clock edges that sample data.
        wrong_idle: Whether the clock was away from its idle level at the start.
    """

    start: Ticks
    end: Ticks
    clocks: Ticks
    wrong_idle: Mask

    @property
    def empty(self) -> Mask:
        """The selections with no clock edge that samples data."""
        empty: Mask = self.clocks == 0
        return empty


@dataclass
class _OpenSelection:
    """A selection that has not ended yet."""

    start: int
    # False if the chip select was already active when the capture began.
    is_seen: bool
    wrong_idle: bool
    # The clock's first edges, which give its period, and its latest edge.
    first_edges: Ticks
    last_edge: int
    clocks: int = 0
    pauses: int = 0

    @classmethod
    def at(cls, start: int, *, is_seen: bool, wrong_idle: bool) -> "_OpenSelection":
        """Return a selection that begins at tick `start`, and has no clocks yet."""
        return cls(start, is_seen, wrong_idle, first_edges=NO_TICKS, last_edge=start)


class SelectWatch:
    """Follows the chip select and the clock, in memory that does not grow with a frame's length.

    Args:
        format: The mode and the polarity of the chip select.
        least_silence: `LEAST_SILENCE` in ticks.
    """

    def __init__(self, format: SpiFormat, least_silence: float) -> None:
        self._format = format
        self._least_silence = least_silence
        self._open: _OpenSelection | None = None
        self._longest = 0
        self._end = 0
        self._is_powered = False
        self._unselected_clocks = 0

    def feed(self, piece: Trace) -> Selections:
        """Take the next piece, and return the selections that end in it."""
        select = piece["cs"]
        clock = piece["clk"]
        self._end = piece.end
        bus_lines = piece.lines.keys() & {"clk", "mosi", "miso", "cs"}
        self._is_powered = any(piece[name].final for name in bus_lines)
        was_active = select.initial == self._format.select_level
        if was_active and not self._open:
            self._open = _OpenSelection.at(piece.start, is_seen=False, wrong_idle=False)

        # The chip select's edges cut the piece into phases, and every second phase is active:
        #     bounds        [0, 10, 90, 100]    selected from tick 10 to tick 90
        #     edges_before  [0, 0,  16, 16]     the clock edges before each bound
        #     clocks        [0, 8,  0]          the sampling edges in each phase
        bounds = np.concatenate([[piece.start], select.edges, [piece.end]]).astype(np.int64)
        edges_before = np.searchsorted(clock.edges, bounds)
        # Every second clock edge samples. If the first one does, an odd count rounds up.
        first_edge_samples = clock.initial != self._format.samples_on_rise
        rounding = 1 if first_edge_samples else 0
        clocks = np.diff((edges_before + rounding) // 2)
        first_active = 0 if was_active else 1
        active = slice(first_active, None, 2)
        self._unselected_clocks += int(clocks.sum() - clocks[active].sum())

        start = bounds[:-1][active]
        first_edge = edges_before[:-1][active]
        wrong_idle = ((first_edge + clock.initial) & 1) != self._format.idle_clock
        if len(clock.edges):
            # A clock that moves in the same sample as the chip select may have been idle in time.
            wrong_idle &= clock.edges.take(first_edge, mode="clip") != start
        found = Selections(start, bounds[1:][active], clocks[active], wrong_idle)
        return self._join_across_pieces(found, piece, first_edge)

    def _join_across_pieces(self, found: Selections, piece: Trace, first_edge: Ticks) -> Selections:
        """Merge the first selection with the one left open, and hold back the last if it is open.

        `first_edge` has the index of each selection's first clock edge in the piece.
        """
        select = piece["cs"]
        is_reported = np.ones(len(found.start), np.bool_)
        carried = self._open
        if carried:
            found.start[0] = carried.start
            found.wrong_idle[0] = carried.wrong_idle
            found.clocks[0] += carried.clocks
            is_reported[0] = carried.is_seen

        self._open = None
        if select.final == self._format.select_level:
            if carried and not len(select.edges):
                self._open = carried
            else:
                start = int(found.start[-1])
                wrong_idle = bool(found.wrong_idle[-1])
                self._open = _OpenSelection.at(start, is_seen=True, wrong_idle=wrong_idle)
            self._open.clocks = int(found.clocks[-1])
            is_reported[-1] = False
            self._follow_clock(self._open, piece["clk"].edges[first_edge[-1] :])

        lengths = (found.end - found.start)[is_reported]
        self._longest = max(self._longest, int(lengths.max(initial=0)))
        return Selections(
            start=found.start[is_reported],
            end=found.end[is_reported],
            clocks=found.clocks[is_reported],
            wrong_idle=(found.wrong_idle & ~found.empty)[is_reported],
        )

    def cut(self) -> Selections:
        """Return the selection that is open at the end, if its start was seen and it has clocks."""
        last = self._open
        rows = []
        if last and last.is_seen and last.clocks:
            rows.append((last.start, self._end, last.clocks, last.wrong_idle))
        start, end, clocks, wrong_idle = np.array(rows, np.int64).reshape(-1, 4).T
        return Selections(start, end, clocks, wrong_idle == 1)

    def unreleased(self) -> tuple[int, int] | None:
        """Return the span of a selection that should have ended before the capture did."""
        last = self._open
        if not last:
            return None
        has_clocked = len(last.first_edges) == _PERIOD_EDGES
        if not has_clocked and not self._is_powered:
            return None  # With no clocks and every line low, the board has lost its supply.
        overdue = OVERDUE * self._longest
        has_stopped = self._end - last.last_edge > max(self._silence(last), overdue)
        has_merged = last.pauses >= MERGED_PAUSES and self._end - last.start > overdue
        if has_stopped or has_merged:
            return last.start, self._end
        return None

    def notes(self) -> list[str]:
        """Return notes for the user on activity that no frame and no rule accounts for."""
        notes = []
        if self._unselected_clocks:
            clocks = plural(self._unselected_clocks, "clock")
            notes.append(f"{clocks} with the select inactive, as for another device, not decoded")
        if self._open and not self._open.clocks and not self.unreleased():
            notes.append(
                "the capture ends with the select active, and no clock since it became active"
            )
        return notes

    def _follow_clock(self, selection: _OpenSelection, edges: Ticks) -> None:
        """Count the pauses among these further clock `edges` of an open selection."""
        if not len(edges):
            return
        # A pause can be recognised only once the first edges have given the period.
        still_needed = _PERIOD_EDGES - len(selection.first_edges)
        selection.first_edges = np.append(selection.first_edges, edges[:still_needed])
        gaps = np.diff(edges, prepend=selection.last_edge)[still_needed:]
        selection.pauses += int((gaps > self._silence(selection)).sum())
        selection.last_edge = int(edges[-1])

    def _silence(self, selection: _OpenSelection) -> float:
        """Return the ticks without an edge after which the clock of this selection has stopped."""
        edges = selection.first_edges
        if len(edges) < _PERIOD_EDGES:
            return self._least_silence
        period = int(edges[-1] - edges[0])
        return max(self._least_silence, SILENT_PERIODS * period)
