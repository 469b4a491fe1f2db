"""The S²Cwire decoder. On this one-wire bus, the number of rising edges in a burst is the data.

A *phase* is the time between two edges. A phase that outlasts its timeout is a *rest*, and ends
the burst: a high rest latches the count, and a low rest shuts the chip down.

    EN/SET  000000 1 0 1 0 111111    a rest, and then three rising edges that are latched
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.trace.trace import NO_TICKS, Floats, Mask, Ticks, Timebase, Trace
from hil.verdict.limit import Limit
from hil.verdict.readings import Readings

_NO_TICK = -1
# The resting level of a burst that the end of the capture cuts off.
_NO_REST = -1
_ENDINGS = {1: "latch", 0: "shutdown", _NO_REST: None}
# A phase of fewer sample periods than this lasted one sample.
_ONE_SAMPLE = 1.5
# The kinds of flaw that `S2cDecoder._timing` flags: violated, inconclusive and undersampled.
_FLAW_KINDS = 3


@dataclass(frozen=True)
class S2cLimits:
    """A part's S²Cwire timing.

    Attributes:
        low: The limit on the low time of a pulse.
        high: The limit on the high time of a pulse.
        rate: The limit on the frequency of the rising edges.
        latch: A high of this many seconds latches the count.
        off: A low of this many seconds shuts the part down.
    """

    low: Limit
    high: Limit
    rate: Limit
    latch: float
    off: float


@dataclass(frozen=True)
class Bursts:
    """A batch of bursts. Each array has one entry for each rest, and describes the burst before it.

    Attributes:
        start: The tick of the burst's first edge.
        end: The tick at which the timeout ran out.
        edges: The number of rising edges.
        level: The resting level: 1 latches, 0 shuts down, and -1 means the capture ended first.
        complete: Whether a rest was seen on both sides.
        clean: Whether no timing limit was certainly violated.
        sure: Whether the sample rate was high enough to decide every limit.
        undersampled: Whether a phase lasted one sample, so that edges may have been missed.
        timing: The timing readings of the whole batch.
    """

    start: Ticks
    end: Ticks
    edges: Ticks
    level: Ticks
    complete: Mask
    clean: Mask
    sure: Mask
    undersampled: Mask
    timing: list[Readings]

    def __len__(self) -> int:
        return len(self.start)

    def records(self) -> Iterator[dict[str, Any]]:
        """Yield each burst as a dictionary, timed in ticks."""
        arrays = (self.start, self.end, self.edges, self.level, self.complete, self.clean)
        columns = [array.tolist() for array in arrays]
        for start, end, edges, level, complete, clean in zip(*columns, strict=True):
            # A rest with no edges before it has no count that the capture could have cut short.
            is_bare_rest = not edges and level != _NO_REST
            yield {
                "start": start,
                "end": end,
                "edges": edges,
                "ending": _ENDINGS[level],
                "clean": clean,
                "complete": complete or is_bare_rest,
            }


@dataclass(frozen=True)
class _Phases:
    """The phases in one piece. The last is still open, and the first began before the piece.

    `first_is_cut` means that the first began before the capture did, so its length is unknown.
    """

    begin: Ticks
    length: Ticks
    level: Ticks
    timeout: Floats
    is_rest: Mask
    first_is_cut: bool


def _bursts(
    *,
    start: Ticks,
    end: Ticks,
    edges: Ticks,
    level: Ticks,
    complete: Mask,
    flaws: Mask,
    timing: list[Readings],
) -> Bursts:
    """Build a batch. `flaws` has the three rows that `S2cDecoder._timing` describes."""
    violated, inconclusive, undersampled = flaws
    return Bursts(
        start=start,
        end=end,
        edges=edges,
        level=level,
        complete=complete,
        clean=~violated,
        sure=~(inconclusive | undersampled),
        undersampled=undersampled,
        timing=timing,
    )


def split_at_timeout(phases: Readings, timeout: float, timebase: Timebase) -> list[Readings]:
    """Return the phases that are pulses, and those too near the timeout to tell. Omit the rests."""
    excess = phases.length - timebase.ticks(timeout)
    pulse = excess < -timebase.uncertainty
    borderline = phases[~pulse & (excess < timebase.uncertainty)]
    return [phases[pulse], replace(borderline, limit=Limit(timeout, None, "s"))]


class S2cDecoder:
    """Decodes one line. Call `feed` with each piece of a capture, and then `finish`."""

    def __init__(self, limits: S2cLimits, line: str = "en") -> None:
        self._limits = limits
        self._line = line
        self._last_two_edges = NO_TICKS
        # The current phase has outlasted its timeout, and that was reported.
        self._resting = False
        self._end = 0
        # The unfinished burst: its start, its rising edges, its flaws, and whether a rest led it.
        self._start = _NO_TICK
        self._count = 0
        self._flaws = np.zeros(_FLAW_KINDS, np.bool_)
        self.after_rest = False

    def feed(self, piece: Trace) -> Iterator[Bursts]:
        """Yield one batch, of the bursts whose timeout runs out in this piece."""
        self._end = piece.end
        phases = self._phases(piece)
        timing, phase_flaws = self._timing(phases, piece.timebase)

        # Each burst ends at a rest, and one more, unfinished, ends at the last phase. A burst's
        # total is the difference between the running sums at its end and at the previous end:
        #     level       [0, 1, 0, 1, 0, 1]    phases 0 and 3 are rests
        #     rises       [0, 1, 1, 2, 2, 3]
        #     last_phase  [0,       3,    5]
        #     counts      [0,       2,    1]
        rests = np.flatnonzero(phases.is_rest)
        last_phase = np.append(rests, len(phases.begin) - 1)
        rises = np.cumsum(phases.level) - phases.level[0]
        counts = np.diff(rises[last_phase], prepend=0)
        flaws_so_far = np.cumsum(phase_flaws, axis=1)[:, last_phase]
        flaws = np.diff(flaws_so_far, prepend=0) > 0
        # A burst begins with the phase after a rest. After a rest that is still open, none has.
        first_phase = np.append(0, rests) + 1
        start = np.append(phases.begin, _NO_TICK)[first_phase]
        after_rest = np.ones(len(last_phase), np.bool_)

        # The first burst continues the one that the previous piece left unfinished.
        counts[0] += self._count
        flaws[:, 0] |= self._flaws
        after_rest[0] = self.after_rest
        if self._start != _NO_TICK:
            start[0] = self._start
        elif phases.is_rest[0]:
            start[0] = 0

        timeouts = np.ceil(phases.timeout[rests]).astype(np.int64)
        end = phases.begin[rests] + np.minimum(timeouts, phases.length[rests])
        # Leave out the unfinished burst, and a first rest that was reported with an earlier piece.
        first_new = 1 if self._resting else 0
        new = slice(first_new, len(rests))
        yield _bursts(
            start=start[new],
            end=end[new],
            edges=counts[new],
            level=phases.level[rests][new],
            complete=after_rest[new],
            flaws=flaws[:, new],
            timing=timing,
        )

        # Carry the unfinished burst over to the next piece.
        self._start = int(start[-1])
        self._count = int(counts[-1])
        self._flaws = flaws[:, -1]
        self.after_rest = bool(after_rest[-1])
        self._resting = bool(phases.is_rest[-1])
        self._last_two_edges = np.append(self._last_two_edges, piece[self._line].edges[-2:])[-2:]

    def finish(self) -> Iterator[Bursts]:
        """Yield the burst that the end of the capture cuts off, if there is one."""
        if self._start == _NO_TICK:
            return
        yield _bursts(
            start=np.array([self._start]),
            end=np.array([self._end]),
            edges=np.array([self._count]),
            level=np.array([_NO_REST]),
            complete=np.array([False]),
            flaws=self._flaws[:, None],
            timing=[],
        )

    def _phases(self, piece: Trace) -> _Phases:
        line = piece[self._line]
        timebase = piece.timebase
        first_is_cut = not len(self._last_two_edges)
        previous_edge = 0 if first_is_cut else self._last_two_edges[-1]
        begin = np.append(previous_edge, line.edges)
        length = np.diff(begin, append=piece.end)
        level = (np.arange(len(begin)) + line.initial) & 1
        latch = timebase.ticks(self._limits.latch)
        timeout = np.where(level == 1, latch, timebase.ticks(self._limits.off))
        # A closed phase is a rest if it may have reached its timeout; the open one only if it has.
        is_rest = length >= timeout - timebase.uncertainty
        is_rest[-1] = length[-1] >= timeout[-1] + timebase.uncertainty
        is_rest[0] |= self._resting
        return _Phases(begin, length, level, timeout, is_rest, first_is_cut)

    def _timing(self, phases: _Phases, timebase: Timebase) -> tuple[list[Readings], Mask]:
        """Return the readings of the closed phases, and three rows of flags for each phase.

        Row 0 flags the phases that violated a limit, row 1 those that may have, and row 2 those
        that lasted only one sample.
        """
        limits = self._limits
        is_rest = phases.is_rest
        closed = np.ones(len(is_rest), np.bool_)
        closed[-1] = False
        closed[0] &= not phases.first_is_cut
        flaws = np.zeros((_FLAW_KINDS, len(is_rest)), np.bool_)
        violated, inconclusive, undersampled = flaws
        shortest_legal_pulse = min(limits.low.min or 1, limits.high.min or 1)
        if timebase.resolution >= shortest_legal_pulse:
            undersampled[:] = closed & (phases.length < _ONE_SAMPLE * timebase.uncertainty)

        timing = []
        lows = ("s2c.t_low", limits.low, limits.off, 0)
        highs = ("s2c.t_high", limits.high, limits.latch, 1)
        for rule, limit, timeout, level in (lows, highs):
            index = np.flatnonzero(closed & (phases.level == level))
            readings = Readings(rule, phases.begin[index], phases.length[index])
            _, least, most = readings.bounds(timebase)
            violated[index] = ~is_rest[index] & ~limit.touches(least, most)
            inconclusive[index] = ~is_rest[index] & ~limit.contains(least, most)
            if limit.max is None:
                timing.append(readings)
            else:
                timing += split_at_timeout(readings, timeout, timebase)
                near_timeout = readings.length < timebase.ticks(timeout) + timebase.uncertainty
                inconclusive[index] |= is_rest[index] & near_timeout

        # If the line may not have rested, the next burst may count on from this one.
        inconclusive[1:] |= (inconclusive & is_rest)[:-1]

        index, periods = self._periods(phases, closed, timebase)
        _, least, most = periods.bounds(timebase)
        violated[index] |= ~limits.rate.touches(least, most)
        inconclusive[index] |= ~limits.rate.contains(least, most)
        return [*timing, periods], flaws

    def _periods(self, phases: _Phases, closed: Mask, timebase: Timebase) -> tuple[Ticks, Readings]:
        """Return the low phases inside bursts, and the rise-to-rise period that each one ends."""
        edge_before_piece = _NO_TICK
        if len(self._last_two_edges) == 2:
            edge_before_piece = self._last_two_edges[0]
        previous_begin = np.append(edge_before_piece, phases.begin[:-1])
        if phases.first_is_cut:
            previous_begin[1:2] = _NO_TICK
        is_low_pulse = closed & (phases.level == 0) & ~phases.is_rest
        index = np.flatnonzero(is_low_pulse & (previous_begin != _NO_TICK))
        # A low that follows a latch begins a new burst, so it ends no period.
        high_time = phases.begin[index] - previous_begin[index]
        index = index[high_time < timebase.ticks(self._limits.latch) - timebase.uncertainty]
        rise = previous_begin[index]
        next_rise = phases.begin[index] + phases.length[index]
        return index, Readings("s2c.rate", rise, next_rise - rise, "rate")
