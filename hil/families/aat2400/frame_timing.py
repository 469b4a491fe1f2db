"""The timing of VSYNC and GSCLK."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.buses.pwm import EdgeMemory, phases
from hil.chips.datasheet import Datasheet
from hil.families.aat2400 import layout
from hil.trace.trace import NO_TICKS, Line, Ticks, Trace, join
from hil.verdict.limit import Limit
from hil.verdict.readings import Readings, intervals, rates

# GSCLK is a clock where it has so many pulses in a row, with no phase longer than this. Anything less is crosstalk.
LEAST_CLOCKS, SLOWEST_PHASE = 8, 200e-6
# On a slow GSCLK, VSYNC's longest period is this many times that of a whole count.
SLOW_FRAME = 1.5
# A pulse this short, and this near to an edge of the bus, is that edge's echo.
_ECHO = 25e-9


def _without_echoes(piece: Trace) -> Line:
    """GSCLK without its pulses, if nearly all of them are echoes. A frame brings enough of those to look like a run."""
    line, near = piece["gsclk"], max(piece.timebase.ticks(_ECHO), 1.5 * piece.timebase.uncertainty)
    pulses = np.flatnonzero(np.diff(line.edges) <= near)
    if not len(pulses):
        return line
    pulses = pulses[np.diff(pulses, prepend=-2) > 1]
    echoes = np.zeros(len(pulses), np.bool_)
    for bus in (piece[name].edges for name in ("clk", "mosi", "miso", "cs") if name in piece.lines):
        echoes |= np.searchsorted(bus, line.edges[pulses] + near, "right") > np.searchsorted(
            bus, line.edges[pulses] - near
        )
    if 2 * echoes.sum() < 0.8 * len(line.edges):
        return line
    return Line(line.initial, np.delete(line.edges, np.append(pulses[echoes], pulses[echoes] + 1)))


class FrameTiming:
    """`on_gsclk` says that GSCLK times the frames, by the setting or because it was seen to run."""

    def __init__(self, sheet: Datasheet) -> None:
        self._timebase = sheet.choice("timebase")
        self._with_gsclk = Limit(None, 1 / sheet.limit("short-frames").low, "Hz")
        self._memories = {"vsync": EdgeMemory(2), "gsclk": EdgeMemory(2)}
        self._held: list[Trace] = []
        self._longest = 1 / sheet.limit("vsync.frequency").low
        self._counts = layout.facts(sheet).counts_per_frame
        self._run_until, self._disabling = -(2**60), EdgeMemory(1)
        self._last_move, self._is_still, self._clock_period = 0, False, 0.0
        self.on_gsclk = self._timebase == "gsclk"
        self._clock_edges = self._judged_clock_edges = 0

    @property
    def ignored_clock_edges(self) -> int:
        """How many edges of GSCLK were taken for crosstalk, once the capture has ended."""
        return self._clock_edges - self._judged_clock_edges

    def pauses(self, piece: Trace) -> list[tuple[int, int | None, float]]:
        """Each tick at which VSYNC becomes overdue, with its last edge and its longest period; or moves again."""
        longest = max(
            piece.timebase.ticks(self._longest), SLOW_FRAME * self._counts * self._clock_period
        )
        longest += piece.timebase.uncertainty
        edges = np.concatenate([[self._last_move], piece["vsync"].edges, [piece.end]]).astype(
            np.int64
        )
        changes: list[tuple[int, int | None, float]] = []
        for index in np.flatnonzero(
            (np.diff(edges) > longest + 1) | (np.arange(len(edges) - 1) < self._is_still)
        ).tolist():
            if not (self._is_still and not index):
                changes.append((int(edges[index] + longest) + 1, int(edges[index]), longest))
            self._is_still = index + 2 == len(edges)
            if not self._is_still:
                changes.append((int(edges[index + 1]), None, longest))
        self._last_move = int(edges[-2])
        return changes

    def _without_blips(self, piece: Trace, final: bool) -> Trace:
        """With only those edges of GSCLK that belong to a run. One that may yet become a run is held back."""
        if "gsclk" in piece.lines and not self.on_gsclk:
            piece = replace(piece, lines={**piece.lines, "gsclk": _without_echoes(piece)})
        piece = join([*self._held, piece.only(("vsync", "gsclk", "en"))])
        self._held = []
        if "gsclk" not in piece.lines or self._timebase == "gsclk" or not len(piece["gsclk"].edges):
            return piece
        line, slowest = piece["gsclk"], piece.timebase.ticks(SLOWEST_PHASE)
        apart = np.diff(line.edges, prepend=self._run_until) >= slowest
        if not apart.any():
            self._run_until = int(line.edges[-1])
            return piece
        starts = np.flatnonzero(apart)
        lengths = np.diff(starts, prepend=0, append=len(line.edges))
        is_run = lengths >= 2 * LEAST_CLOCKS
        is_run[0] = True  # It goes on from the piece before.
        kept = np.repeat(is_run, lengths)
        last_edges = np.cumsum(lengths) - 1
        if len(ends := last_edges[is_run & (lengths > 0)]):
            self._run_until = int(line.edges[ends[-1]])
        end = piece.end
        if not (final or kept[-1]) and piece.end - line.edges[-1] < slowest:
            end = int(line.edges[starts[-1]])
            self._held = [piece.between(end, piece.end)]
        # An odd run of blips leaves the line at the other level, so its last edge stays.
        kept[last_edges[lengths & 1 == 1]] = True
        edges = line.edges if is_run.all() else line.edges[kept]
        return replace(piece, lines={**piece.lines, "gsclk": Line(line.initial, edges)}).between(
            0, end
        )

    def finish(self) -> Iterator[Readings]:
        """The readings of what was held back."""
        if self._held:
            yield from self.feed(self._held.pop(), final=True)

    def feed(self, piece: Trace, final: bool = False) -> Iterator[Readings]:
        """The next piece's readings. Frames on GSCLK are held to the shortest frame, not to the PLL's range."""
        has_clock = "gsclk" in piece.lines
        if has_clock and not final:  # The final piece was counted before it was held back.
            self._clock_edges += len(piece["gsclk"].edges)
        piece = self._without_blips(piece, final)
        if has_clock:
            self._judged_clock_edges += len(piece["gsclk"].edges)
        rises = dict.fromkeys(self._memories, NO_TICKS)
        for name in self._memories.keys() & piece.lines.keys():
            line = self._memories[name].extend(piece[name])
            rises[name] = line.rises
            yield from phases(name, line, piece.start)
        frames, clocks = rises["vsync"], rises["gsclk"]
        self.on_gsclk |= self._timebase == "auto" and len(clocks) > 1
        if len(clocks) > 2 and self.on_gsclk:
            self._clock_period = float(np.median(np.diff(clocks[-2 * LEAST_CLOCKS :])))
        yield rates("gsclk.frequency", clocks[:-1], clocks[1:])

        following = np.searchsorted(clocks, frames)
        preceding: Ticks = np.append(-1, clocks)[following]
        periods = rates("vsync.frequency", frames[:-1], frames[1:])
        clocked = (
            preceding[1:] >= frames[:-1]
            if self._timebase == "auto"
            else np.full(len(periods), self.on_gsclk)
        )
        running = np.ones(len(periods), np.bool_)
        if "en" in piece.lines:  # Across a shutdown there is no frame.
            enable = self._disabling.extend(piece["en"])
            running = (np.diff(np.searchsorted(enable.edges, frames)) == 0) & (
                enable.at(frames[1:]) == 1
            )
        yield periods[running & ~clocked]
        yield replace(periods[running & clocked], limit=self._with_gsclk)

        held = (preceding >= 0) & (frames >= piece.start)
        yield intervals("vsync.t_h", preceding[held], frames[held])
        next_clock = np.append(clocks, -1)[following]
        set_up = (next_clock >= piece.start) & (following != np.append(following[1:], -1))
        yield intervals("vsync.t_su", frames[set_up], next_clock[set_up])
