"""The SPI mode that traffic shows: the clock's level as a frame begins, and the edge after which data moves."""

from dataclasses import dataclass

import numpy as np

from hil.trace.trace import Line, Mask, Ticks, Trace, join

_CLEAR_SHARE = 0.8
_CLOCK_EDGES = 2000


@dataclass(frozen=True)
class Shown:
    """`polarity` is CPOL and `phase` CPHA. Each is None where the traffic leaves it open."""

    polarity: int | None = None
    phase: int | None = None

    @property
    def mode(self) -> int:
        """With an open phase, the one that takes data on the rising edge, as most chips do."""
        polarity = self.polarity or 0
        return polarity << 1 | (polarity if self.phase is None else self.phase)

    def contradiction(self, mode: int) -> str | None:
        """Words for how the traffic contradicts a mode, if it does."""
        if self.phase is not None and (self.mode in (0, 3)) != (mode in (0, 3)):
            return f"the traffic is in mode {self.mode}: its data moves on the clock edge at which mode {mode} takes it"
        if self.polarity is not None and self.polarity != mode >> 1:
            return f"the clock rests {('low', 'high')[self.polarity]}, as it does in mode {self.mode} and not in {mode}"
        return None


class ModeDetector:
    """The first traffic of a stream, which is the same however the stream is cut into pieces."""

    def __init__(self) -> None:
        self._pieces: list[Trace] = []
        self.is_enough = False

    def add(self, piece: Trace) -> None:
        """The next piece, which is not kept once there is enough."""
        if not self.is_enough and (piece.edge_count or not self._pieces):
            self._pieces = [join([*self._pieces, piece.only(("clk", "mosi", "miso", "cs"))])]
            [held] = self._pieces
            self.is_enough = (
                len(held["clk"].edges) > _CLOCK_EDGES or held.edge_count > 500 * _CLOCK_EDGES
            )

    def detect(self, select_level: int) -> Shown:
        """The mode in it."""
        if not self._pieces:
            return Shown()
        [held] = self._pieces
        end = np.append(held["clk"].edges[_CLOCK_EDGES:][:1], held.end)[0]
        return _shown_mode(held.between(held.start, int(end)), select_level)


def _shown_mode(trace: Trace, select_level: int) -> Shown:
    """MOSI is the better witness, as a chip's answer may lag by much of a clock."""
    clock = trace["clk"]
    if len(clock.edges) < 4:
        return Shown()
    select = trace.lines.get("cs", Line(select_level, clock.edges[:0]))
    polarity = _polarity(clock, select.rises if select_level else select.falls)
    for name in ("mosi", "miso"):
        if name in trace.lines and polarity is not None:
            phase = _phase(trace, trace[name], select, select_level, polarity)
            if phase is not None or len(trace[name].edges):
                return Shown(polarity, phase)
    return Shown(polarity)


def _polarity(clock: Line, starts: Ticks) -> int | None:
    """The level that the clock leaves at a frame's first edge; with no select, the one at which it pauses."""
    if len(starts):
        return _clear(clock.at(starts) == 1)
    phases = np.diff(clock.edges)
    pauses = np.flatnonzero(phases > 4 * np.median(phases))
    return _clear((pauses + clock.initial) & 1 == 0) if len(pauses) else clock.initial


def _phase(trace: Trace, data: Line, select: Line, select_level: int, polarity: int) -> int | None:
    """Data that moves while the clock is away from its rest was sent by the first edge, to be taken by the second."""
    clock = trace["clk"]
    after = np.searchsorted(clock.edges, data.edges, "right")
    inside = (after > 0) & (after < len(clock.edges)) & (select.at(data.edges) == select_level)
    moves, after = data.edges[inside], after[inside]
    previous, following = clock.edges[after - 1], clock.edges[after]
    # A move just short of an edge may be that edge's, seen early, or a short set-up.
    plain = following - moves >= np.minimum(moves - previous, (following - previous) / 4)
    same_frame = np.searchsorted(select.edges, previous, "right") == np.searchsorted(
        select.edges, moves, "right"
    )
    away = ((after + clock.initial) & 1 != polarity)[plain & same_frame]
    return _clear(away) if len(away) else None


def _clear(votes: Mask) -> int | None:
    share = votes.mean()
    return int(share > 0.5) if max(share, 1 - share) >= _CLEAR_SHARE else None
