"""Helpers for formats that store a timestamp for each change, such as VCD and many tables.

Such a file often does not state its sample rate. The uncertainty of every measurement depends on
that rate, so `PeriodEstimate` works it out from the timestamps.
"""

import math

import numpy as np

from hil.trace.trace import Line, Ticks, Timebase, settled

PICOSECOND = 1e-12
# No tick is later than this, which leaves room to add two ticks in an int64.
LAST_TICK = 1 << 62

# Our list of the usual sample rates of logic analyzers, in ascending order.
_ANALYZER_MHZ = "1 2 2.5 3 4 5 6 6.25 8 10 12 12.5 16 20 24 25 32 40 48 50 64 80 100 125 200"
_ANALYZER_RATES = np.array([float(mhz) for mhz in _ANALYZER_MHZ.split()]) * 1e6
# Our assumptions. A common divisor of up to 10 ns may be only the last printed digit.
_COARSEST_ROUNDING = 10.5e-9
_FINEST_PERIOD = 1e-9
# Only the shortest steps are compared with the usual rates.
_MAX_STEPS = 4096
_LONGEST_STEP_SECONDS = 1e-3


class PeriodEstimate:
    """Finds the longest sample period of which every step between timestamps is a multiple.

    An estimate that is too long is safe, because it only widens the uncertainty.

    Args:
        tick: The unit of the timestamps, in seconds.
    """

    def __init__(self, tick: float) -> None:
        self._tick = tick
        self._common_divisor = 0
        self._shortest_steps = np.empty(0, np.int64)

    def add(self, steps: Ticks) -> None:
        """Take more steps between timestamps, in ticks. Steps of zero or less are ignored."""
        steps = np.unique(steps[steps > 0])
        self._common_divisor = math.gcd(self._common_divisor, int(np.gcd.reduce(steps)))
        self._shortest_steps = np.union1d(self._shortest_steps, steps)[:_MAX_STEPS]

    def timebase(self, rate: float | None, printed_to: float = 0.0) -> Timebase:
        """Return a timebase whose uncertainty is one sample period.

        Args:
            rate: The true sample rate, if it is known. No estimate is needed then.
            printed_to: The value in seconds of the timestamps' last digit. The uncertainty is
                never less than this.
        """
        if rate:
            return Timebase(self._tick, max(1 / rate, printed_to) / self._tick)
        period = (self._common_divisor or 1) * self._tick
        if period <= _COARSEST_ROUNDING and len(self._shortest_steps):
            period = max(period, _FINEST_PERIOD, self._longest_usual_period(period))
        return Timebase(self._tick, max(period, printed_to) / self._tick, estimated=True)

    def _longest_usual_period(self, common_divisor: float) -> float:
        """Return the longest period of a usual rate that fits every step, or 0 if none does.

        Rounding hides a period from the common divisor. At 24 MHz, steps of 42, 83 and 125 ns
        share only 1 ns, but each is within 1 ns of a multiple of 41.67 ns.
        """
        # The factors of 1.01 allow for floating-point noise.
        last_digit = 10 ** math.floor(math.log10(common_divisor * 1.01))
        tolerance = max(last_digit, _FINEST_PERIOD) * 1.01
        periods = 1 / _ANALYZER_RATES
        periods = periods[periods > 4 * tolerance]  # A shorter period would fit by chance.
        steps = self._shortest_steps[self._shortest_steps < _LONGEST_STEP_SECONDS / self._tick]

        # These arrays have a row for each period, and a column for each step.
        samples = steps * self._tick / periods[:, None]
        errors = np.abs(samples - np.round(samples)) * periods[:, None]
        fitting = periods[(errors <= tolerance).all(axis=1)]
        return float(fitting.max(initial=0))


def line_from_levels(initial: int, ticks: Ticks, levels: Ticks) -> Line:
    """Return the line that starts at level `initial` and has `levels[n]` from `ticks[n]` on.

    The ticks are sorted. If several levels are given for one tick, the last one holds.
    """
    if not len(levels):
        return Line(initial, ticks)
    previous_levels = np.append(initial, levels[:-1])
    return settled(initial, ticks[levels != previous_levels])
