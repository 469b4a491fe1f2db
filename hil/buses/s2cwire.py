"""S²Cwire: bursts of rising edges on one line, closed by a long high (latch) or a long low (shutdown)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.trace.trace import NO_TICKS, Mask, Ticks, Timebase, Trace
from hil.verdict.limit import Limit
from hil.verdict.readings import Readings


@dataclass(frozen=True)
class S2cLimits:
    """A pulse's limits, and the seconds after which a high has surely latched and a low has shut down."""

    low: Limit
    high: Limit
    rate: Limit
    latch: float
    off: float


@dataclass(frozen=True)
class Bursts:
    """One entry for each rest of the line, with the burst before it.

    `level` is the resting level: 1 latches, 0 shuts down, and -1 means that the capture ended first. `end` is when
    the timeout ran out. A burst is `complete` if a rest was seen on both sides, and `clean` if it broke no limit.
    It is `sure` if no limit is undecided, and `undersampled` if edges may have been missed.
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
        """Each burst as a dictionary, timed in ticks, whose `ending` is "latch", "shutdown" or None."""
        columns = (self.start, self.end, self.edges, self.level, self.complete, self.clean)
        for start, end, edges, level, complete, clean in zip(
            *(c.tolist() for c in columns), strict=True
        ):
            complete = complete or (not edges and level >= 0)
            ending = {1: "latch", 0: "shutdown", -1: None}[level]
            yield {
                "start": start,
                "end": end,
                "edges": edges,
                "ending": ending,
                "clean": clean,
                "complete": complete,
            }


def _bursts(
    start: Ticks,
    end: Ticks,
    edges: Ticks,
    level: Ticks,
    complete: Mask,
    flaws: Mask,
    timing: list[Readings],
) -> Bursts:
    broken, undecided, single = flaws
    return Bursts(
        start, end, edges, level, complete, ~broken, ~(undecided | single), single, timing
    )


def split_at_timeout(phases: Readings, timeout: float, timebase: Timebase) -> list[Readings]:
    """The phases that are pulses, and those that may or may not have outlasted the timeout. Longer ones are rests."""
    excess = phases.length - timebase.ticks(timeout)
    pulse = excess < -timebase.uncertainty
    borderline = phases[~pulse & (excess < timebase.uncertainty)]
    return [phases[pulse], replace(borderline, limit=Limit(timeout, None, "s"))]


class S2cDecoder:
    """Counts a burst across pieces, holding back no more than two edges."""

    def __init__(self, limits: S2cLimits, line: str = "en") -> None:
        self._limits = limits
        self._line = line
        self._recent = NO_TICKS  # The last two edges.
        self._resting = False  # The present phase has outlasted its timeout, and that was reported.
        self._end = 0
        # The burst that is still open:
        self._start = -1
        self._count = 0
        self._flaws = np.zeros(
            3, np.bool_
        )  # Whether it has a phase that is broken, undecided or of one sample.
        self.after_rest = False

    def feed(self, piece: Trace) -> Iterator[Bursts]:
        """One batch, of the bursts whose timeout runs out in this piece."""
        line, timebase, limits = piece[self._line], piece.timebase, self._limits
        self._end = piece.end
        # Phase k runs from begin[k] to begin[k + 1]. The last is still open, and the first may be cut.
        cut = not len(self._recent)
        begin = np.concatenate([[0] if cut else self._recent[-1:], line.edges])
        length = np.diff(begin, append=piece.end)
        level = (np.arange(len(begin)) + line.initial) & 1
        timeout = np.where(level == 1, timebase.ticks(limits.latch), timebase.ticks(limits.off))
        is_rest = length >= timeout - timebase.uncertainty
        is_rest[-1] = length[-1] >= timeout[-1] + timebase.uncertainty
        is_rest[0] |= self._resting

        timing, flawed = self._timing(begin, length, level, is_rest, cut, timebase)
        rests = np.flatnonzero(is_rest)
        groups = np.append(rests, len(begin) - 1)
        rising = np.cumsum(level) - level[0]
        counts = np.diff(rising[groups], prepend=0)
        flaws = np.diff(np.cumsum(flawed, axis=1)[:, groups], prepend=0) > 0
        start = np.append(begin, -1)[np.append(0, rests) + 1]
        after_rest = np.ones(len(groups), np.bool_)
        counts[0] += self._count
        flaws[:, 0] |= self._flaws
        after_rest[0] = self.after_rest
        if self._start >= 0:
            start[0] = self._start
        elif is_rest[0]:
            start[0] = 0

        fresh = slice(int(self._resting), -1)
        end = np.append(
            begin[rests] + np.minimum(np.ceil(timeout[rests]).astype(np.int64), length[rests]), 0
        )
        ending = np.append(level[rests], -1)
        yield _bursts(
            start[fresh],
            end[fresh],
            counts[fresh],
            ending[fresh],
            after_rest[fresh],
            flaws[:, fresh],
            timing,
        )
        self._start, self._count, self._flaws = int(start[-1]), int(counts[-1]), flaws[:, -1]
        self.after_rest, self._resting = bool(after_rest[-1]), bool(is_rest[-1])
        self._recent = np.append(self._recent, line.edges[-2:])[-2:]

    def finish(self) -> Iterator[Bursts]:
        """The burst that the capture's end cuts, if there is one."""
        if self._start >= 0:
            start, end, count, level = (
                np.array([value]) for value in (self._start, self._end, self._count, -1)
            )
            yield _bursts(start, end, count, level, np.array([False]), self._flaws[:, None], [])

    def _timing(
        self,
        begin: Ticks,
        length: Ticks,
        level: Ticks,
        is_rest: Mask,
        cut: bool,
        timebase: Timebase,
    ) -> tuple[list[Readings], Mask]:
        """The readings of the closed phases, and which surely broke a limit, may have, or last one sample."""
        limits = self._limits
        closed = np.ones(len(begin), np.bool_)
        closed[-1] = False
        closed[0] &= not cut
        broken, undecided, single = flawed = np.zeros((3, len(begin)), np.bool_)
        if timebase.resolution >= min(limits.low.min or 1, limits.high.min or 1):
            single[:] = closed & (length < 1.5 * timebase.uncertainty)
        timing = []
        for rule, limit, timeout, wanted in (
            ("s2c.t_low", limits.low, limits.off, 0),
            ("s2c.t_high", limits.high, limits.latch, 1),
        ):
            index = np.flatnonzero(closed & (level == wanted))
            phases = Readings(rule, begin[index], length[index])
            timing += [phases] if limit.max is None else split_at_timeout(phases, timeout, timebase)
            bounds = phases.bounds(timebase)[1:]
            broken[index] = ~is_rest[index] & ~limit.touches(*bounds)
            barely_rests = phases.length < timebase.ticks(timeout) + timebase.uncertainty
            undecided[index] = np.where(
                is_rest[index], barely_rests & (limit.max is not None), ~limit.contains(*bounds)
            )

        # If the line may not have rested, the next burst may count on from this one.
        undecided[1:] |= (undecided & is_rest)[:-1]

        # A period runs from the rise before a low phase to the rise that ends it.
        rise = np.append(self._recent[0] if len(self._recent) == 2 else -1, begin[:-1])
        rise[1:2] = -1 if cut else rise[1:2]
        index = np.flatnonzero(closed & (level == 0) & ~is_rest & (rise >= 0))
        index = index[
            begin[index] - rise[index] < timebase.ticks(limits.latch) - timebase.uncertainty
        ]
        periods = Readings(
            "s2c.rate", rise[index], begin[index] + length[index] - rise[index], "rate"
        )
        bounds = periods.bounds(timebase)[1:]
        broken[index] |= ~limits.rate.touches(*bounds)
        undecided[index] |= ~limits.rate.contains(*bounds)
        return [*timing, periods], flawed
