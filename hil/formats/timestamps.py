"""Captures that give times rather than samples."""

import math

import numpy as np

from hil.trace.trace import Line, Ticks, Timebase, settled

PICOSECOND = 1e-12
LAST_TICK = 1 << 62
_ANALYZER_RATES = (
    np.array(
        [
            1,
            2,
            2.5,
            3,
            4,
            5,
            6,
            6.25,
            8,
            10,
            12,
            12.5,
            16,
            20,
            24,
            25,
            32,
            40,
            48,
            50,
            64,
            80,
            100,
            125,
            200,
        ]
    )
    * 1e6
)


class PeriodEstimate:
    """The longest sample period that explains every step between timestamps. Too long an estimate only adds doubt."""

    def __init__(self, tick: float) -> None:
        self._tick = tick
        self._common = 0
        self._steps = np.empty(0, np.int64)

    def add(self, steps: Ticks) -> None:
        """Take more steps between timestamps, in ticks. Those of zero or less are ignored."""
        steps = np.unique(steps[steps > 0])
        self._common = math.gcd(self._common, int(np.gcd.reduce(steps)))
        self._steps = np.union1d(self._steps, steps)[:4096]

    def timebase(self, rate: float | None, printed_to: float = 0.0) -> Timebase:
        """`printed_to` is the last digit of the timestamps, in seconds, where that is coarse."""
        if rate:
            return Timebase(self._tick, max(1 / rate, printed_to) / self._tick)
        period = (self._common or 1) * self._tick
        if period <= 10.5e-9 and len(self._steps):
            # Periods such as 41.67 ns are printed rounded, which hides them from a common divisor.
            rounding = max(10 ** math.floor(math.log10(period * 1.01)), 1e-9) * 1.01
            periods = 1 / _ANALYZER_RATES[4 * rounding < 1 / _ANALYZER_RATES]
            samples = self._steps[self._steps < 1e-3 / self._tick] * self._tick / periods[:, None]
            fitting = periods[
                (np.abs(samples - np.round(samples)) * periods[:, None] <= rounding).all(axis=1)
            ]
            period = max(period, 1e-9, *fitting[:1])
        return Timebase(self._tick, max(period, printed_to) / self._tick, estimated=True)


def line_from_levels(initial: int, ticks: Ticks, levels: Ticks) -> Line:
    """From the levels that a line is said to have at these sorted ticks. Of several at one tick, the last holds."""
    return (
        settled(initial, ticks[levels != np.append(initial, levels[:-1])])
        if len(levels)
        else Line(initial, ticks)
    )
