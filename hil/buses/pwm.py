"""PWM: cycles from one rising edge to the next."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.trace.trace import NO_TICKS, Floats, Line, Mask, Ticks, Timebase, Trace
from hil.verdict.readings import Readings, intervals

# Slower than this the eye sees switching, so it is dimming only if it repeats.
SLOWEST_SINGLE_CYCLE = 0.0105
# Our assumption: a cycle that lasts this many times the one before it does not continue the same PWM.
LONG_CYCLE = 1.5


@dataclass(frozen=True)
class Cycles:
    """Every cycle that ended in a piece, and all its closed lows.

    A cycle is not `dimming` if it holds a pause at a steady level, or begins a slower PWM.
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
        columns = (self.start[chosen], self.high[chosen], self.period[chosen], self.dimming[chosen])
        return Cycles(*columns, self.lows, self.timebase)

    def records(self) -> Iterator[dict[str, Any]]:
        """Each cycle as a dictionary, timed in ticks, with its frequency in hertz."""
        for start, high, period in zip(
            self.start.tolist(), self.high.tolist(), self.period.tolist(), strict=True
        ):
            frequency = float(f"{1 / (period * self.timebase.tick):.10g}")
            yield {
                "start": start,
                "end": start + period,
                "frequency": frequency,
                "duty": high / period,
                "complete": True,
            }


class EdgeMemory:
    """Gives each piece of a line with the edges before it in front, so that no interval is lost at a boundary."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self.recent = NO_TICKS

    def extend(self, line: Line) -> Line:
        """The line with the remembered edges in front. Its own last `depth` are remembered in turn."""
        whole = Line(
            line.initial ^ (len(self.recent) & 1), np.concatenate([self.recent, line.edges])
        )
        self.recent = whole.edges[-self._depth :]
        return whole


def phases(name: str, line: Line, since: int) -> tuple[Readings, Readings]:
    """The highs and the lows that end at or after tick `since`."""
    if reported := int(np.searchsorted(line.edges, since)):
        line = line.between(int(line.edges[reported - 1]), int(line.edges[-1]) + 1)
    begin, end = line.edges[:-1], line.edges[1:]
    high, low = slice(line.initial, None, 2), slice(1 - line.initial, None, 2)
    return intervals(f"{name}.t_high", begin[high], end[high]), intervals(
        f"{name}.t_low", begin[low], end[low]
    )


class PwmDecoder:
    """Finds every cycle, and marks which of them are dimming.

    A cycle is not dimming if it is much longer than the one before it, or has a low of `off` seconds. Nor is a
    first cycle below the part's `least_frequency`, as a driver may turn the part on before it dims.
    `lead_in` is the time before the first rising edge: the ticks for which the line was high, and all its ticks.
    """

    def __init__(
        self, line: str = "pwm", off: float | None = None, least_frequency: float | None = None
    ) -> None:
        self._longest_first = 1.05 / least_frequency if least_frequency else SLOWEST_SINGLE_CYCLE
        self._line = line
        self._off = off
        self._memory = EdgeMemory(2)
        self._last_period = 0
        self._running: tuple[int, int, float] | None = (
            None  # The last cycle's end, period and duty.
        )
        self._level = 0
        self._end = 0
        self.lead_in = (0, 0)

    @property
    def running(self) -> bool:
        """Whether cycles still come at the end of what was fed."""
        return self._running is not None and self._end - self._running[0] <= 2 * self._running[1]

    @property
    def duty(self) -> float:
        """That of the last cycle while cycles still come, else the steady level."""
        return self._running[2] if self._running and self.running else float(self._level)

    def feed(self, piece: Trace) -> Iterator[Cycles]:
        """One batch, of the cycles that end in this piece."""
        timebase = piece.timebase
        line = self._memory.extend(piece[self._line])
        self._level, self._end = line.final, piece.end
        rises, falls = line.rises, line.edges[line.initial + 1 :: 2]
        if len(rises) and not self.lead_in[1]:
            self.lead_in = (int(line.edges[0]) if line.initial else 0, int(rises[0]))
        start, period = rises[:-1], np.diff(rises)
        high = falls[: len(start)] - start
        previous = np.append(self._last_period, period)[:-1]
        slack = 2 * timebase.uncertainty
        slow = period > timebase.ticks(SLOWEST_SINGLE_CYCLE)
        dimming = np.where(
            slow,
            np.abs(period - previous) <= previous / 10 + slack,
            period
            <= np.where(
                previous == 0, timebase.ticks(self._longest_first), LONG_CYCLE * previous + slack
            ),
        )
        if self._off is not None:
            dimming &= period - high < timebase.ticks(self._off) - timebase.uncertainty
        if len(period):
            self._last_period = int(period[-1])
            self._running = (
                (int(rises[-1]), self._last_period, float(high[-1] / period[-1]))
                if dimming[-1]
                else None
            )
        yield Cycles(start, high, period, dimming, phases("pwm", line, piece.start)[1], timebase)

    def cut(self, timebase: Timebase) -> Cycles:
        """Return what was fed since the last rising edge, as one cycle that is not dimming."""
        edges = np.append(self._memory.recent, self._end)[-2 if self._level else -3 :]
        start = edges[:1] if self.lead_in[1] else NO_TICKS
        no_lows = Readings("pwm.t_low", NO_TICKS, NO_TICKS)
        return Cycles(start, edges[1:2] - start, self._end - start, start < 0, no_lows, timebase)

    def finish(self) -> Iterator[Cycles]:
        """Nothing, as a cycle that the capture cuts has no period."""
        yield from ()
