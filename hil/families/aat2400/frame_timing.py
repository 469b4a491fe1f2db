"""Measures VSYNC and GSCLK in a capture, for the rules in `rules.py`.

A frame is one period of VSYNC. It is timed by the chip's PLL, or by GSCLK if that runs. An unused
GSCLK pin picks up crosstalk, which is removed first so that it is not mistaken for a clock.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.buses.pwm import EdgeMemory, phases
from hil.chips.datasheet import Datasheet
from hil.families.aat2400 import layout
from hil.trace.trace import NO_TICKS, Line, Ticks, Trace, join
from hil.verdict.limit import Limit
from hil.verdict.readings import Readings, intervals, rates

# All of these are our assumptions, not figures from the datasheet.
# GSCLK is a clock if it has a run of this many pulses, with no high or low time longer than
# SLOWEST_PHASE seconds. Anything less is crosstalk.
LEAST_CLOCKS = 8
SLOWEST_PHASE = 200e-6
# On a slow GSCLK, VSYNC's longest period is this many times that of a whole count.
SLOW_FRAME = 1.5
# A pulse this short and this near to an SPI edge, in seconds, is an echo of that edge.
_ECHO = 25e-9
# Echoes are removed only if they make up this fraction of GSCLK's edges.
_MIN_ECHO_FRACTION = 0.8


def _without_echoes(piece: Trace) -> Line:
    """Return GSCLK without the echoes of SPI edges, if it consists almost entirely of them.

    One SPI transfer causes enough echoes to look like a running clock.
    """
    line = piece["gsclk"]
    near = max(piece.timebase.ticks(_ECHO), 1.5 * piece.timebase.uncertainty)
    # The index of each short pulse's first edge: edges [100, 110, 500, 505] give [0, 2].
    pulses = np.flatnonzero(np.diff(line.edges) <= near)
    if not len(pulses):
        return line
    pulses = pulses[np.diff(pulses, prepend=-2) > 1]  # Two pulses cannot share an edge.
    starts = line.edges[pulses]
    is_echo = np.zeros(len(pulses), np.bool_)
    for name in piece.lines.keys() & {"clk", "mosi", "miso", "cs"}:
        # The two positions differ if an SPI edge lies within `near` of the pulse.
        first = np.searchsorted(piece[name].edges, starts - near)
        past_last = np.searchsorted(piece[name].edges, starts + near, "right")
        is_echo |= past_last > first
    echoes = pulses[is_echo]
    if 2 * len(echoes) < _MIN_ECHO_FRACTION * len(line.edges):
        return line
    return Line(line.initial, np.delete(line.edges, np.append(echoes, echoes + 1)))


class FrameTiming:
    """Measures a capture piece by piece. Call `feed` for each piece, and then `finish`.

    `on_gsclk` is true if GSCLK times the frames, by the `timebase` setting or as observed.
    """

    def __init__(self, sheet: Datasheet) -> None:
        self._timebase = sheet.choice("timebase")
        self._limit_on_gsclk = Limit(None, 1 / sheet.limit("short-frames").low, "Hz")
        self._memories = {"vsync": EdgeMemory(2), "gsclk": EdgeMemory(2)}
        self._held_back: list[Trace] = []
        self._longest = 1 / sheet.limit("vsync.frequency").low
        self._counts = layout.facts(sheet).counts_per_frame
        self._run_until = -(2**60)  # The last edge of GSCLK that was part of a run.
        self._enable_memory = EdgeMemory(1)
        self._last_vsync_edge = 0
        self._is_paused = False
        self._clock_period = 0.0
        self.on_gsclk = self._timebase == "gsclk"
        self._clock_edges = self._judged_clock_edges = 0

    @property
    def ignored_clock_edges(self) -> int:
        """How many edges of GSCLK were taken for crosstalk, once the capture has ended."""
        return self._clock_edges - self._judged_clock_edges

    def pauses(self, piece: Trace) -> list[tuple[int, int | None, float]]:
        """Return where pauses of VSYNC begin and end, as (tick, last edge, longest period).

        A pause begins when the next edge is overdue. At its end, the last edge is None.
        """
        longest_on_gsclk = SLOW_FRAME * self._counts * self._clock_period
        longest = max(piece.timebase.ticks(self._longest), longest_on_gsclk)
        longest += piece.timebase.uncertainty
        # Gap i lies between edges[i] and edges[i + 1]. The last gap is cut by the piece's end.
        edges = np.concatenate([[self._last_vsync_edge], piece["vsync"].edges, [piece.end]])
        edges = edges.astype(np.int64)
        is_pause = np.diff(edges) > longest + 1
        is_pause[0] |= self._is_paused

        changes: list[tuple[int, int | None, float]] = []
        for gap in np.flatnonzero(is_pause).tolist():
            began_earlier = gap == 0 and self._is_paused
            if not began_earlier:
                changes.append((int(edges[gap] + longest) + 1, int(edges[gap]), longest))
            self._is_paused = gap == len(is_pause) - 1
            if not self._is_paused:
                changes.append((int(edges[gap + 1]), None, longest))
        self._last_vsync_edge = int(edges[-2])
        return changes

    def _without_crosstalk(self, piece: Trace, final: bool) -> Trace:
        """Return the piece with only those GSCLK edges that belong to a run of clocks.

        Edges at the end that may yet become a run are held back for the next piece.
        """
        if "gsclk" in piece.lines and not self.on_gsclk:
            piece = replace(piece, lines={**piece.lines, "gsclk": _without_echoes(piece)})
        piece = join([*self._held_back, piece.only(("vsync", "gsclk", "en"))])
        self._held_back = []
        if "gsclk" not in piece.lines or self._timebase == "gsclk" or not len(piece["gsclk"].edges):
            return piece
        line, slowest = piece["gsclk"], piece.timebase.ticks(SLOWEST_PHASE)
        apart = np.diff(line.edges, prepend=self._run_until) >= slowest
        if not apart.any():
            self._run_until = int(line.edges[-1])
            return piece
        # Split the edges into groups at the long gaps. apart = [F, F, T, F, T] gives
        # starts = [2, 4], lengths = [2, 2, 1] and last_edges = [1, 3, 4].
        starts = np.flatnonzero(apart)
        lengths = np.diff(starts, prepend=0, append=len(line.edges))
        is_run = lengths >= 2 * LEAST_CLOCKS
        is_run[0] = True  # It goes on from the piece before.
        kept = np.repeat(is_run, lengths)
        last_edges = np.cumsum(lengths) - 1
        run_ends = last_edges[is_run & (lengths > 0)]
        if len(run_ends):
            self._run_until = int(line.edges[run_ends[-1]])
        end = piece.end
        if not (final or kept[-1]) and piece.end - line.edges[-1] < slowest:
            end = int(line.edges[starts[-1]])
            self._held_back = [piece.between(end, piece.end)]
        # An odd run of blips leaves the line at the other level, so its last edge stays.
        kept[last_edges[lengths & 1 == 1]] = True
        edges = line.edges if is_run.all() else line.edges[kept]
        cleaned = replace(piece, lines={**piece.lines, "gsclk": Line(line.initial, edges)})
        return cleaned.between(0, end)

    def finish(self) -> Iterator[Readings]:
        """Yield the measurements of the edges that were held back."""
        if self._held_back:
            yield from self.feed(self._held_back.pop(), final=True)

    def feed(self, piece: Trace, final: bool = False) -> Iterator[Readings]:
        """Yield the measurements of the next piece of the capture."""
        has_clock = "gsclk" in piece.lines
        if has_clock and not final:  # The final piece was counted before it was held back.
            self._clock_edges += len(piece["gsclk"].edges)
        piece = self._without_crosstalk(piece, final)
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

        # For each rise of VSYNC: the index of the next clock, and the tick of the one before or -1.
        # frames = [5, 25] and clocks = [10, 20, 30] give following = [0, 2], preceding = [-1, 20].
        following = np.searchsorted(clocks, frames)
        preceding: Ticks = np.append(-1, clocks)[following]
        periods = rates("vsync.frequency", frames[:-1], frames[1:])
        if self._timebase == "auto":
            clocked = preceding[1:] >= frames[:-1]
        else:
            clocked = np.full(len(periods), self.on_gsclk)
        running = np.ones(len(periods), np.bool_)
        if "en" in piece.lines:  # Across a shutdown there is no frame.
            enable = self._enable_memory.extend(piece["en"])
            enable_is_steady = np.diff(np.searchsorted(enable.edges, frames)) == 0
            running = enable_is_steady & (enable.at(frames[1:]) == 1)
        yield periods[running & ~clocked]
        # The PLL's range does not apply on GSCLK. Only the shortest frame does (PWM Timing).
        yield replace(periods[running & clocked], limit=self._limit_on_gsclk)

        has_hold = (preceding >= 0) & (frames >= piece.start)
        yield intervals("vsync.t_h", preceding[has_hold], frames[has_hold])
        next_clock = np.append(clocks, -1)[following]
        # If several rises of VSYNC come before one clock, only the last has a set-up time.
        has_setup = (next_clock >= piece.start) & (following != np.append(following[1:], -1))
        yield intervals("vsync.t_su", frames[has_setup], next_clock[has_setup])
