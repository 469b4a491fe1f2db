"""The PWM decoder, which cuts a line into cycles from one rising edge to the next.

It also marks which cycles are *dimming*, that is, part of a running PWM. The others hold a pause
at a steady level, and must not be judged by the limits on frequency and duty.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hil.trace.trace import NO_TICKS, Floats, Line, Mask, Ticks, Timebase, Trace
from hil.verdict.readings import Readings, intervals

# All of these are our assumptions.
# A cycle of more seconds than this is visible to the eye, so it is dimming only if it repeats.
SLOWEST_SINGLE_CYCLE = 0.0105
# A cycle that lasts this many times the one before it does not continue the same PWM.
LONG_CYCLE = 1.5
# The first cycle is dimming up to this many times the longest period that the part allows.
_FIRST_CYCLE_ALLOWANCE = 1.05
# PWM has stopped once this many periods pass with no new cycle.
_STOPPED_AFTER_PERIODS = 2


class _LastCycle(NamedTuple):
    end: int
    period: int
    duty: float


@dataclass(frozen=True)
class Cycles:
    """A batch of cycles. Each array has one entry for each cycle, and times are in ticks.

    Attributes:
        start: The rising edge.
        high: The time from the rising edge to the falling edge.
        period: The time to the next rising edge.
        dimming: False if the cycle holds a pause at a steady level, or begins a slower PWM.
        lows: Every low phase that ended in the batch, even one that lies in no whole cycle.
    """

    start: Ticks
    high: Ticks
    period: Ticks
    dimming: Mask
    lows: Readings
    timebase: Timebase

    def __len__(self) -> int:
        return len(self.start)

    @property
    def duty(self) -> Floats:
        """Each cycle's high time as a share of its period."""
        return self.high / self.period

    @property
    def timing(self) -> list[Readings]:
        """The frequency and duty of each cycle that is dimming, as readings of their rules."""
        cycles = self.only(self.dimming)
        spread = self.timebase.uncertainty / cycles.period
        return [
            Readings("pwm.frequency", cycles.start, cycles.period, "rate"),
            Readings("pwm.duty", cycles.start, cycles.period, "given", cycles.duty, spread),
        ]

    def only(self, chosen: Mask) -> "Cycles":
        """Return the chosen cycles, with all the lows."""
        if chosen.all():
            return self
        return Cycles(
            start=self.start[chosen],
            high=self.high[chosen],
            period=self.period[chosen],
            dimming=self.dimming[chosen],
            lows=self.lows,
            timebase=self.timebase,
        )

    def records(self) -> Iterator[dict[str, Any]]:
        """Yield each cycle as a dictionary, timed in ticks, with its frequency in hertz."""
        columns = (self.start.tolist(), self.high.tolist(), self.period.tolist())
        for start, high, period in zip(*columns, strict=True):
            # Ten digits keep float noise out of the listing.
            frequency = float(f"{1 / (period * self.timebase.tick):.10g}")
            yield {
                "start": start,
                "end": start + period,
                "frequency": frequency,
                "duty": high / period,
                "complete": True,
            }


class EdgeMemory:
    """Remembers a line's last `depth` edges, so that no interval is lost between two pieces."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self.recent = NO_TICKS

    def extend(self, line: Line) -> Line:
        """Return `line` with the remembered edges in front, and remember its last edges in turn."""
        # Going back over an odd number of edges inverts the initial level.
        initial = line.initial ^ (len(self.recent) & 1)
        whole = Line(initial, np.concatenate([self.recent, line.edges]))
        self.recent = whole.edges[-self._depth :]
        return whole


def phases(name: str, line: Line, since: int) -> tuple[Readings, Readings]:
    """Return the readings of `name.t_high` and `name.t_low` that end at or after tick `since`."""
    earlier_edges = int(np.searchsorted(line.edges, since))
    if earlier_edges:
        line = line.between(int(line.edges[earlier_edges - 1]), int(line.edges[-1]) + 1)
    begin = line.edges[:-1]
    end = line.edges[1:]
    # If the line starts low, its first edge rises, so phases 0, 2, 4... are high.
    high = slice(line.initial, None, 2)
    low = slice(1 - line.initial, None, 2)
    highs = intervals(f"{name}.t_high", begin[high], end[high])
    lows = intervals(f"{name}.t_low", begin[low], end[low])
    return highs, lows


class PwmDecoder:
    """Decodes one line. Call `feed` with each piece of a capture.

    Args:
        line: The name of the line.
        off: A low of this many seconds shuts the part down, so its cycle is not dimming.
        least_frequency: The part's lowest PWM frequency. A slower first cycle is not dimming,
            because a driver may turn the part on before it dims.

    Attributes:
        lead_in: The ticks for which the line was high before its first rising edge, and the tick
            of that edge.
    """

    def __init__(
        self, line: str = "pwm", off: float | None = None, least_frequency: float | None = None
    ) -> None:
        self._longest_first = SLOWEST_SINGLE_CYCLE
        if least_frequency:
            self._longest_first = _FIRST_CYCLE_ALLOWANCE / least_frequency
        self._line = line
        self._off = off
        self._memory = EdgeMemory(2)
        self._last_period = 0
        # None unless the latest cycle was dimming.
        self._last_cycle: _LastCycle | None = None
        self._level = 0
        self._end = 0
        self.lead_in = (0, 0)

    @property
    def running(self) -> bool:
        """Whether the latest cycle was dimming, and ended at most two periods ago."""
        last = self._last_cycle
        return last is not None and self._end - last.end <= _STOPPED_AFTER_PERIODS * last.period

    @property
    def duty(self) -> float:
        """The duty of the latest cycle while the PWM is running, or else the steady level."""
        if self._last_cycle and self.running:
            return self._last_cycle.duty
        return float(self._level)

    @property
    def _has_risen(self) -> bool:
        _, first_rise = self.lead_in
        return first_rise > 0

    def feed(self, piece: Trace) -> Iterator[Cycles]:
        """Yield one batch, of the cycles that end in this piece."""
        line = self._memory.extend(piece[self._line])
        self._level = line.final
        self._end = piece.end
        rises = line.rises
        falls_after_rises = line.edges[line.initial + 1 :: 2]
        if len(rises) and not self._has_risen:
            initial_high = int(line.edges[0]) if line.initial else 0
            self.lead_in = (initial_high, int(rises[0]))
        start = rises[:-1]
        period = np.diff(rises)
        high = falls_after_rises[: len(start)] - start
        dimming = self._is_dimming(period, high, piece.timebase)
        if len(period):
            self._last_period = int(period[-1])
            self._last_cycle = None
            if dimming[-1]:
                duty = float(high[-1] / period[-1])
                self._last_cycle = _LastCycle(int(rises[-1]), self._last_period, duty)
        _, lows = phases("pwm", line, piece.start)
        yield Cycles(start, high, period, dimming, lows, piece.timebase)

    def _is_dimming(self, period: Ticks, high: Ticks, timebase: Timebase) -> Mask:
        """Return which cycles continue a PWM, judging each by the period before it.

        period in ms  [1, 1, 8, 1, 50, 50]
        dimming       [1, 1, 0, 1, 0,  1]
        """
        previous = np.append(self._last_period, period)[:-1]
        slack = 2 * timebase.uncertainty
        is_slow = period > timebase.ticks(SLOWEST_SINGLE_CYCLE)
        # Our assumption: a period repeats if it is within a tenth of the previous one.
        repeats = np.abs(period - previous) <= previous / 10 + slack
        longest_first = timebase.ticks(self._longest_first)
        longest = np.where(previous == 0, longest_first, LONG_CYCLE * previous + slack)
        dimming: Mask = np.where(is_slow, repeats, period <= longest)
        if self._off is not None:
            shortest_shutdown = timebase.ticks(self._off) - timebase.uncertainty
            dimming &= period - high < shortest_shutdown
        return dimming

    def cut(self, timebase: Timebase) -> Cycles:
        """Return the time since the last rising edge, as one cycle that is not dimming."""
        # This leaves [rise, end] if the line is high, and [rise, fall, end] if it is low.
        count = 2 if self._level else 3
        ticks = np.append(self._memory.recent, self._end)[-count:]
        start = ticks[:1] if self._has_risen else NO_TICKS
        return Cycles(
            start=start,
            high=ticks[1:2] - start,
            period=self._end - start,
            dimming=np.zeros(len(start), np.bool_),
            lows=Readings("pwm.t_low", NO_TICKS, NO_TICKS),
            timebase=timebase,
        )

    def finish(self) -> Iterator[Cycles]:
        """Yield nothing, because a cycle that the capture cuts off has no period."""
        yield from ()
