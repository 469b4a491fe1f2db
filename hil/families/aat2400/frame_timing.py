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
# GSCLK's period is the median over this many of its latest rises.
_RISES_FOR_PERIOD = 16
# A pulse this short and this near to an SPI edge, in seconds, is an echo of that edge.
_ECHO = 25e-9
# In a coarsely sampled capture, the same applies within this many sample periods.
_ECHO_SAMPLES = 1.5
# Echoes are removed only if they make up this fraction of GSCLK's edges.
_MIN_ECHO_FRACTION = 0.8

_LONG_AGO = -(2**60)  # The tick of an edge that has not been seen.


def _without_echoes(piece: Trace) -> Line:
    """Return GSCLK without the echoes of SPI edges, if it consists almost entirely of them.

    One SPI transfer causes enough echoes to look like a running clock.
    """
    line = piece["gsclk"]
    near = max(piece.timebase.ticks(_ECHO), _ECHO_SAMPLES * piece.timebase.uncertainty)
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
    echo_edges = np.append(echoes, echoes + 1)
    if len(echo_edges) < _MIN_ECHO_FRACTION * len(line.edges):
        return line
    return Line(line.initial, np.delete(line.edges, echo_edges))


class FrameTiming:
    """Measures a capture piece by piece. Call `feed` for each piece, and then `finish`.

    `on_gsclk` is true if GSCLK times the frames, by the `timebase` setting or as observed.
    """

    def __init__(self, sheet: Datasheet) -> None:
        self._timebase = sheet.choice("timebase")
        self.on_gsclk = self._timebase == "gsclk"
        self._limit_on_gsclk = Limit(None, 1 / sheet.limit("short-frames").low, "Hz")
        self._longest_pll_frame = 1 / sheet.limit("vsync.frequency").low
        self._counts_per_frame = layout.facts(sheet).counts_per_frame

        # What is carried from one piece to the next.
        self._memories = {"vsync": EdgeMemory(2), "gsclk": EdgeMemory(2)}
        self._enable_memory = EdgeMemory(1)
        self._held_back: list[Trace] = []
        self._run_until = _LONG_AGO  # The last edge of GSCLK that was part of a run.
        self._last_vsync_edge = 0
        self._is_paused = False
        self._clock_period = 0.0
        self._clock_edges = 0
        self._judged_clock_edges = 0

    @property
    def ignored_clock_edges(self) -> int:
        """How many edges of GSCLK were taken for crosstalk, once the capture has ended."""
        return self._clock_edges - self._judged_clock_edges

    def pauses(self, piece: Trace) -> list[tuple[int, int | None, float]]:
        """Return where pauses of VSYNC begin and end, as (tick, last edge, longest period).

        A pause begins when the next edge is overdue. At its end, the last edge is None.
        """
        longest_on_gsclk = SLOW_FRAME * self._counts_per_frame * self._clock_period
        longest = max(piece.timebase.ticks(self._longest_pll_frame), longest_on_gsclk)
        longest += piece.timebase.uncertainty
        # Gap i lies between edges[i] and edges[i + 1]. The last gap is cut by the piece's end.
        edges = np.concatenate([[self._last_vsync_edge], piece["vsync"].edges, [piece.end]])
        edges = edges.astype(np.int64)
        is_pause = np.diff(edges) > longest + 1
        is_pause[0] |= self._is_paused

        changes: list[tuple[int, int | None, float]] = []
        for gap in np.flatnonzero(is_pause).tolist():
            last_edge = int(edges[gap])
            began_earlier = gap == 0 and self._is_paused
            if not began_earlier:
                overdue_at = int(edges[gap] + longest) + 1
                changes.append((overdue_at, last_edge, longest))
            lasts_to_end_of_piece = gap == len(is_pause) - 1
            if not lasts_to_end_of_piece:
                changes.append((int(edges[gap + 1]), None, longest))
            self._is_paused = lasts_to_end_of_piece
        self._last_vsync_edge = int(edges[-2])
        return changes

    def _without_crosstalk(self, piece: Trace, final: bool) -> Trace:
        """Return VSYNC, GSCLK and EN of the piece, with the crosstalk removed from GSCLK."""
        if "gsclk" in piece.lines and not self.on_gsclk:
            piece = replace(piece, lines={**piece.lines, "gsclk": _without_echoes(piece)})
        piece = join([*self._held_back, piece.only(("vsync", "gsclk", "en"))])
        self._held_back = []
        if "gsclk" not in piece.lines or not len(piece["gsclk"].edges):
            return piece
        if self._timebase == "gsclk":  # The user has said that GSCLK is a clock.
            return piece
        return self._keep_clock_runs(piece, final)

    def _keep_clock_runs(self, piece: Trace, final: bool) -> Trace:
        """Return the piece with only those GSCLK edges that belong to a run of clocks.

        Edges at the end that may yet become a run are held back for the next piece.
        """
        line = piece["gsclk"]
        slowest = piece.timebase.ticks(SLOWEST_PHASE)
        follows_gap = np.diff(line.edges, prepend=self._run_until) >= slowest
        if not follows_gap.any():
            self._run_until = int(line.edges[-1])
            return piece

        # Split the edges into groups at the long gaps. follows_gap = [F, F, T, F, T] gives
        # starts = [2, 4], lengths = [2, 2, 1] and last_edges = [1, 3, 4].
        starts = np.flatnonzero(follows_gap)
        lengths = np.diff(starts, prepend=0, append=len(line.edges))
        is_run = lengths >= 2 * LEAST_CLOCKS
        is_run[0] = True  # The first group continues a run from the previous piece.
        keep_edge = np.repeat(is_run, lengths)
        last_edges = np.cumsum(lengths) - 1
        run_ends = last_edges[is_run & (lengths > 0)]
        if len(run_ends):
            self._run_until = int(line.edges[run_ends[-1]])

        end = piece.end
        last_group_may_grow = not final and piece.end - line.edges[-1] < slowest
        if last_group_may_grow and not keep_edge[-1]:
            end = int(line.edges[starts[-1]])
            self._held_back = [piece.between(end, piece.end)]

        # A group with an odd number of edges changes the line's level, so its last edge stays.
        keep_edge[last_edges[lengths % 2 == 1]] = True
        edges = line.edges
        if not is_run.all():
            edges = edges[keep_edge]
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
        frames = rises["vsync"]
        clocks = rises["gsclk"]

        if self._timebase == "auto" and len(clocks) > 1:
            self.on_gsclk = True
        if self.on_gsclk and len(clocks) > 2:
            self._clock_period = float(np.median(np.diff(clocks[-_RISES_FOR_PERIOD:])))
        yield rates("gsclk.frequency", clocks[:-1], clocks[1:])

        # For each rise of VSYNC: the index of the next clock, and the tick of the one before or -1.
        # frames = [5, 25] and clocks = [10, 20, 30] give following = [0, 2], preceding = [-1, 20].
        following = np.searchsorted(clocks, frames)
        preceding: Ticks = np.append(-1, clocks)[following]
        yield from self._frame_rates(piece, frames, preceding)

        has_hold = (preceding >= 0) & (frames >= piece.start)
        yield intervals("vsync.t_h", preceding[has_hold], frames[has_hold])

        next_clock = np.append(clocks, -1)[following]
        # If several rises of VSYNC come before one clock, only the last has a set-up time.
        is_last_before_clock = following != np.append(following[1:], -1)
        has_setup = is_last_before_clock & (next_clock >= piece.start)
        yield intervals("vsync.t_su", frames[has_setup], next_clock[has_setup])

    def _frame_rates(self, piece: Trace, frames: Ticks, clock_before: Ticks) -> Iterator[Readings]:
        """Yield VSYNC's frequency in the frames that the PLL times, then in those on GSCLK.

        `frames` are the rises of VSYNC, and `clock_before` is the last GSCLK rise before each.
        """
        frequencies = rates("vsync.frequency", frames[:-1], frames[1:])
        if self._timebase == "auto":
            uses_gsclk = clock_before[1:] >= frames[:-1]
        else:
            uses_gsclk = np.full(len(frequencies), self.on_gsclk)

        is_frame = np.ones(len(frequencies), np.bool_)
        if "en" in piece.lines:  # Across a shutdown there is no frame.
            enable = self._enable_memory.extend(piece["en"])
            enable_is_steady = np.diff(np.searchsorted(enable.edges, frames)) == 0
            is_frame = enable_is_steady & (enable.at(frames[1:]) == 1)

        yield frequencies[is_frame & ~uses_gsclk]
        # The PLL's range does not apply on GSCLK. Only the shortest frame does (PWM Timing).
        yield replace(frequencies[is_frame & uses_gsclk], limit=self._limit_on_gsclk)
