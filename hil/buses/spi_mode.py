"""Detects the SPI mode from the first traffic of a capture.

CPOL is the clock's level when a frame begins. CPHA follows from the clock phase in which data
changes. Each frame or data edge casts a vote, and only a clear majority decides.
"""

from dataclasses import dataclass

import numpy as np

from hil.trace.trace import Line, Mask, Ticks, Trace, join

# All of these are our assumptions. A majority is clear if it has this share of the votes.
_CLEAR_SHARE = 0.8
# The mode is detected from this many clock edges, so the result does not depend on piece sizes.
_CLOCK_EDGES = 2000
_MIN_CLOCK_EDGES = 4
# Bounds the memory if the other lines are busy and the clock is not.
_MAX_EDGES = 500 * _CLOCK_EDGES
# A clock phase of this many times the median is a pause between words.
_PAUSE_PHASES = 4
_MODES_SAMPLING_ON_RISE = (0, 3)


@dataclass(frozen=True)
class DetectedMode:
    """`polarity` is CPOL and `phase` is CPHA. Each is None if the traffic does not show it."""

    polarity: int | None = None
    phase: int | None = None

    @property
    def mode(self) -> int:
        """The mode number. An unknown CPHA is chosen to sample on the rise, as most chips do."""
        polarity = self.polarity or 0
        phase = self.phase
        if phase is None:
            phase = polarity
        return (polarity << 1) | phase

    def contradiction(self, mode: int) -> str | None:
        """Return a message on how the traffic contradicts `mode`, or None if it does not."""
        same_edge = (self.mode in _MODES_SAMPLING_ON_RISE) == (mode in _MODES_SAMPLING_ON_RISE)
        if self.phase is not None and not same_edge:
            return (
                f"the traffic is in mode {self.mode}: "
                f"its data moves on the clock edge at which mode {mode} takes it"
            )
        if self.polarity is not None and self.polarity != mode >> 1:
            level = "high" if self.polarity else "low"
            return f"the clock rests {level}, as it does in mode {self.mode} and not in {mode}"
        return None


class ModeDetector:
    """Collects the first traffic of a capture. `is_enough` says that more would change nothing."""

    def __init__(self) -> None:
        self._traffic: Trace | None = None
        self.is_enough = False

    def add(self, piece: Trace) -> None:
        """Take the next piece, unless there is enough traffic already."""
        if self.is_enough:
            return
        piece_of_bus = piece.only(("clk", "mosi", "miso", "cs"))
        if self._traffic is None:
            self._traffic = piece_of_bus
        elif piece.edge_count:
            self._traffic = join([self._traffic, piece_of_bus])
        clock_edges = len(self._traffic["clk"].edges)
        self.is_enough = clock_edges > _CLOCK_EDGES or self._traffic.edge_count > _MAX_EDGES

    def detect(self, select_level: int) -> DetectedMode:
        """Return the mode of the traffic, for a chip select that is active at `select_level`."""
        if self._traffic is None:
            return DetectedMode()
        clock_edges = self._traffic["clk"].edges
        end = self._traffic.end
        if len(clock_edges) > _CLOCK_EDGES:
            end = int(clock_edges[_CLOCK_EDGES])
        return _detect(self._traffic.between(self._traffic.start, end), select_level)


def _detect(trace: Trace, select_level: int) -> DetectedMode:
    clock = trace["clk"]
    if len(clock.edges) < _MIN_CLOCK_EDGES:
        return DetectedMode()
    always_selected = Line(select_level, clock.edges[:0])
    select = trace.lines.get("cs", always_selected)
    frame_starts = select.rises if select_level else select.falls
    polarity = _polarity(clock, frame_starts)
    if polarity is None:
        return DetectedMode()
    # MOSI is preferred, because a chip's answer may lag by much of a clock period.
    for name in ("mosi", "miso"):
        if name in trace.lines and len(trace[name].edges):
            phase = _phase(clock, trace[name], select, select_level, polarity)
            return DetectedMode(polarity, phase)
    return DetectedMode(polarity)


def _polarity(clock: Line, frame_starts: Ticks) -> int | None:
    """Return the clock's level at the start of a frame, or else its level during pauses."""
    if len(frame_starts):
        return _majority(clock.at(frame_starts) == 1)
    phases = np.diff(clock.edges)
    pauses = np.flatnonzero(phases > _PAUSE_PHASES * np.median(phases))
    if not len(pauses):
        return clock.initial
    # Phase k comes after k + 1 edges.
    is_high = (pauses + 1 + clock.initial) & 1 == 1
    return _majority(is_high)


def _phase(clock: Line, data: Line, select: Line, select_level: int, polarity: int) -> int | None:
    """Return 1 if data changes while the clock is away from its idle level, and 0 if at it.

    With CPOL 0:

        clock         0011001100
        data, CPHA 0  0000111100    changes on or after the second edge of a clock pulse
        data, CPHA 1  0011110000    changes on or after the first edge
    """
    next_edge = np.searchsorted(clock.edges, data.edges, "right")
    between_clocks = (next_edge > 0) & (next_edge < len(clock.edges))
    usable = between_clocks & (select.at(data.edges) == select_level)
    changes = data.edges[usable]
    next_edge = next_edge[usable]
    previous = clock.edges[next_edge - 1]
    following = clock.edges[next_edge]
    # A change in the last quarter of a phase could belong to either clock edge, so it has no vote.
    min_distance = np.minimum(changes - previous, (following - previous) / 4)
    is_unambiguous = following - changes >= min_distance
    frame_of_clock = np.searchsorted(select.edges, previous, "right")
    frame_of_change = np.searchsorted(select.edges, changes, "right")
    clock_level = (next_edge + clock.initial) & 1
    has_vote = is_unambiguous & (frame_of_clock == frame_of_change)
    votes = clock_level[has_vote] != polarity
    if not len(votes):
        return None
    return _majority(votes)


def _majority(votes: Mask) -> int | None:
    """Return 1 or 0 if a clear majority of the votes is true or false, and otherwise None."""
    share = votes.mean()
    if share >= _CLEAR_SHARE:
        return 1
    if 1 - share >= _CLEAR_SHARE:
        return 0
    return None
