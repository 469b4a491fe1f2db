"""What an SPI select does apart from framing data: empty pulses, a missing release, a wrong idle clock."""

from dataclasses import dataclass

import numpy as np

from hil.buses.spi import SpiFormat
from hil.text import plural
from hil.trace.trace import NO_TICKS, Mask, Ticks, Trace

# Our assumptions. The clock has stopped once it is still for this many seconds and clock periods.
LEAST_SILENCE, SILENT_PERIODS = 200e-6, 50
# A selection in which the clock stops this often holds several transfers.
MERGED_PAUSES = 3
# A select is overdue only after this many times the longest selection that did end.
OVERDUE = 2
# A clock period takes this many edges to measure.
_PERIOD_EDGES = 3


@dataclass(frozen=True)
class Selections:
    """The times for which the select was active, without one whose start the capture missed."""

    start: Ticks
    end: Ticks
    clocks: Ticks
    wrong_idle: Mask

    @property
    def empty(self) -> Mask:
        """Those with no clock edge that takes data."""
        empty: Mask = self.clocks == 0
        return empty


@dataclass
class _OpenSelection:
    """A selection that has not ended yet. `first_edges` and `last_edge` are the clock's."""

    start: int
    is_seen: bool
    wrong_idle: bool
    clocks: int
    first_edges: Ticks
    last_edge: int
    pauses: int = 0


class SelectWatch:
    """Follows the select and the clock, in memory and time that do not grow with a frame's length.

    Args:
        format: The mode and the select's polarity.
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
        """Return the selections that end in this piece."""
        select, clock = piece["cs"], piece["clk"]
        self._end = piece.end
        self._is_powered = any(
            piece[name].final for name in ("clk", "mosi", "miso", "cs") if name in piece.lines
        )
        was_active = select.initial == self._format.select_level
        if was_active and not self._open:
            self._open = _OpenSelection(piece.start, False, False, 0, NO_TICKS, piece.start)

        # Phase k of the select lasts from bounds[k] to bounds[k + 1].
        bounds = np.concatenate([[piece.start], select.edges, [piece.end]]).astype(np.int64)
        edges_before = np.searchsorted(clock.edges, bounds)
        first_edge_samples = clock.initial != self._format.samples_on_rise
        clocks = np.diff((edges_before + first_edge_samples) // 2)
        active = slice(int(not was_active), None, 2)
        self._unselected_clocks += int(clocks.sum() - clocks[active].sum())
        start, end, clocks = bounds[:-1][active], bounds[1:][active], clocks[active]
        first_edge = edges_before[:-1][active]
        wrong_idle = (first_edge + clock.initial) & 1 != self._format.idle_clock
        if len(clock.edges):
            # A clock that moves on the select's own sample may have reached its idle level first.
            wrong_idle &= clock.edges.take(first_edge, mode="clip") != start

        judged = np.ones(len(start), np.bool_)
        if carried := self._open:
            start[0], wrong_idle[0], judged[0] = carried.start, carried.wrong_idle, carried.is_seen
            clocks[0] += carried.clocks
        self._open = None
        if select.final == self._format.select_level:
            begin = int(start[-1])
            still_open = None if len(select.edges) else carried
            self._open = still_open or _OpenSelection(
                begin, True, bool(wrong_idle[-1]), 0, NO_TICKS, begin
            )
            self._open.clocks, judged[-1] = int(clocks[-1]), False
            self._follow_clock(self._open, clock.edges[first_edge[-1] :])
        self._longest = max(self._longest, int((end - start)[judged].max(initial=0)))
        return Selections(
            start[judged], end[judged], clocks[judged], (wrong_idle & (clocks > 0))[judged]
        )

    def cut(self) -> Selections:
        """Return the selection that the capture's end cuts, if its start was seen and it has clocks."""
        last = self._open
        rows = (
            [(last.start, self._end, last.clocks, last.wrong_idle)]
            if last and last.is_seen and last.clocks
            else []
        )
        start, end, clocks, wrong_idle = np.array(rows, np.int64).reshape(-1, 4).T
        return Selections(start, end, clocks, wrong_idle == 1)

    def unreleased(self) -> tuple[int, int] | None:
        """Return the span of a selection that should have ended before the capture did."""
        last = self._open
        if not last or not (len(last.first_edges) == _PERIOD_EDGES or self._is_powered):
            return None  # With no clocks and every line low, the board has lost its supply.
        overdue = OVERDUE * self._longest
        has_stopped = self._end - last.last_edge > max(self._silence(last), overdue)
        has_merged = last.pauses >= MERGED_PAUSES and self._end - last.start > overdue
        return (last.start, self._end) if has_stopped or has_merged else None

    def notes(self) -> list[str]:
        """Return what was seen and belongs to no frame and to no rule."""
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
        if not len(edges):
            return
        unknown = _PERIOD_EDGES - len(selection.first_edges)
        selection.first_edges = np.append(selection.first_edges, edges[:unknown])
        gaps = np.diff(edges, prepend=selection.last_edge)[unknown:]
        selection.pauses += int((gaps > self._silence(selection)).sum())
        selection.last_edge = int(edges[-1])

    def _silence(self, selection: _OpenSelection) -> float:
        """Return the ticks without an edge after which the clock of this selection has stopped."""
        edges = selection.first_edges
        period = int(edges[-1] - edges[0]) if len(edges) == _PERIOD_EDGES else 0
        return max(self._least_silence, SILENT_PERIODS * period)
