"""Finding flicker in PWM: a flash or a dip that is too brief to be a change of brightness."""

from dataclasses import dataclass, replace

import numpy as np

from hil.buses.pwm import LONG_CYCLE, SLOWEST_SINGLE_CYCLE, Cycles
from hil.trace.quantity import show
from hil.trace.trace import Floats, Mask, Ticks, Timebase

# All of these are our assumptions. No datasheet says what flicker is.
# A disturbance is flicker if the earlier period is back within this many cycles.
RECOVERY_CYCLES = 3
# A level that lasts fewer periods than this was not meant, however slow the PWM is.
BRIEF_PERIODS = 2.5
# A line that sticks at a level this near to its duty does not change the brightness.
UNSEEN_DUTY = 0.02
# A ramp may take a last step of this size to 0 % or 100 %.
RAMP_STEP = 0.25
# One cycle of the usual length is flicker if its duty is this far from both of its neighbours'.
DUTY_JUMP = 0.25

# The cycles that one decision looks at.
_CONTEXT = RECOVERY_CYCLES + 2
_START, _HIGH, _PERIOD, _DIMMING, _TURNED_AT, _DIRECTION = range(6)


@dataclass(frozen=True)
class Flickers:
    """The cycles that were decided on, of which some `flicker`.

    A cycle is a `pause` if it is neither dimming nor flicker. `known_at` is the tick at which the
    cycles after it had shown what it is. `uniform` counts further cycles, which were all alike.
    """

    start: Ticks
    high: Ticks
    period: Ticks
    flicker: Mask
    pause: Mask
    known_at: Ticks
    timebase: Timebase
    uniform: int = 0

    def describe(self, index: int) -> str:
        """Return what is odd about the cycle at this index."""
        high, low = (
            show(self.timebase.seconds(int(ticks)), "s")
            for ticks in (self.high[index], self.period[index] - self.high[index])
        )
        return f"the light flickers: a cycle is high for {high} and low for {low}"


class FlickerWatch:
    """Compares each cycle with its neighbours, so it decides `RECOVERY_CYCLES` cycles late.

    The time before the first rising edge and the time after the last one stand in as cycles that
    are not dimming, so that a flash next to either is found too.

    Args:
        timebase: The capture's.
        shutdown: A low of more ticks than this shuts the part down, and so was meant.
    """

    def __init__(self, timebase: Timebase, shutdown: float) -> None:
        self._shutdown = shutdown
        self._timebase = timebase
        self._steady = timebase.ticks(SLOWEST_SINGLE_CYCLE)
        # A column for each cycle: the last one that was decided on, then those that wait.
        self._held = np.empty((6, 0), np.int64)

    def feed(self, cycles: Cycles, lead_in: tuple[int, int]) -> Flickers:
        """Take the next cycles. `lead_in` is the high time and the length before the first rise."""
        count = len(cycles)
        if count > 2 * _CONTEXT and self._is_uniform(cycles):
            # Only the cycles at each end have neighbours that may differ.
            ends = np.ones(count, np.bool_)
            ends[_CONTEXT:-_CONTEXT] = False
            cycles = cycles.only(ends)
        found = self._decide(self._joined(cycles, lead_in), RECOVERY_CYCLES)
        return replace(found, uniform=count - len(cycles))

    def finish(self, cut: Cycles, lead_in: tuple[int, int]) -> Flickers:
        """Decide on the cycles that still wait. `cut` is the one that the capture's end cuts."""
        found = self._decide(self._joined(cut, lead_in), 0)
        found.pause[-1:] = False
        return found

    def _is_uniform(self, cycles: Cycles) -> bool:
        """Return whether all the cycles are dimming, at one duty and about one period."""
        longest = cycles.period.max()
        if not cycles.dimming.all() or longest > LONG_CYCLE * cycles.period.min():
            return False
        return bool(np.ptp(cycles.duty) <= 2 * self._timebase.uncertainty / longest)

    def _joined(self, cycles: Cycles, lead_in: tuple[int, int]) -> Ticks:
        """Return the held columns with those of the new cycles after them."""
        if not len(cycles):
            return self._held
        if not self._held.size:
            self._held = np.array([[0], [lead_in[0]], [max(lead_in[1], 1)], [0], [0], [0]])
        held = self._held.shape[1]
        table = np.zeros((6, held + len(cycles)), np.int64)
        table[:, :held] = self._held
        table[:_TURNED_AT, held:] = cycles.start, cycles.high, cycles.period, cycles.dimming

        # Each cycle records when the duty last changed, and in which direction.
        recent = table[:, held - 1 :]
        step = np.diff(recent[_HIGH] / recent[_PERIOD])
        changed = np.abs(step) > 2 * self._timebase.uncertainty / cycles.period
        changed &= (recent[_DIMMING, :-1] == 1) & cycles.dimming
        recent[_TURNED_AT, 1:], recent[_DIRECTION, 1:] = cycles.start, np.sign(step)
        latest = np.maximum.accumulate(np.where(changed, np.arange(1, len(step) + 1), 0))
        recent[_TURNED_AT:, 1:] = recent[_TURNED_AT:, latest]
        return table

    def _decide(self, table: Ticks, waiting: int) -> Flickers:
        """Decide on every column but the first and the last `waiting`."""
        count = max(table.shape[1] - 1 - waiting, 0)
        self._held = table[:, count:].copy()
        # Past the end, the cut cycle repeats. It is not dimming, so it confirms nothing.
        padded = np.concatenate([table, table[:, -1:].repeat(RECOVERY_CYCLES, axis=1)], axis=1)
        before, cycle, *later = (padded[:, shift : shift + count] for shift in range(_CONTEXT))
        flicker = self._sticks(before, cycle, later) | self._jumps(before, cycle, later[0])
        flicker |= self._is_lone_pulse(before, cycle, later[0])
        pause = (cycle[_DIMMING] == 0) & ~flicker
        known_at = later[-1][_START] + later[-1][_PERIOD]
        return Flickers(
            cycle[_START], cycle[_HIGH], cycle[_PERIOD], flicker, pause, known_at, self._timebase
        )

    def _sticks(self, before: Ticks, cycle: Ticks, later: list[Ticks]) -> Mask:
        """The line stays briefly at one level, and then the PWM goes on as before."""
        longest_usual = LONG_CYCLE * before[_PERIOD] + 2 * self._timebase.uncertainty
        is_long: Mask = (before[_DIMMING] == 1) & (cycle[_PERIOD] > longest_usual)
        if not is_long.any():
            return is_long
        recovers = np.zeros_like(is_long)
        for each in later:
            recovers |= (each[_DIMMING] == 1) & (each[_PERIOD] <= longest_usual)
        is_flash = _duty(cycle) > _duty(before)
        stuck_for = np.where(is_flash, cycle[_HIGH], cycle[_PERIOD] - cycle[_HIGH])
        is_brief = stuck_for <= np.maximum(self._steady, BRIEF_PERIODS * before[_PERIOD])
        is_brief &= cycle[_PERIOD] - cycle[_HIGH] <= self._shutdown
        distance = np.abs(is_flash - _duty(before))
        ends_a_ramp = (
            (before[_DIRECTION] == np.where(is_flash, 1, -1))
            & (cycle[_START] - before[_TURNED_AT] <= 2 * cycle[_PERIOD])
            & (distance <= RAMP_STEP)
        )
        found: Mask = is_long & recovers & is_brief & (distance > UNSEEN_DUTY) & ~ends_a_ramp
        return found

    def _jumps(self, before: Ticks, cycle: Ticks, after: Ticks) -> Mask:
        """One cycle among others has a very different duty."""
        least = DUTY_JUMP + 2 * self._timebase.uncertainty / cycle[_PERIOD]
        duty = _duty(cycle)
        rise, fall = duty - _duty(before), duty - _duty(after)
        found: Mask = (np.minimum(rise, fall) > least) | (np.maximum(rise, fall) < -least)
        if found.any():
            found &= (before[_DIMMING] & cycle[_DIMMING] & after[_DIMMING]) == 1
            # The cycles beside such a jump differ from it too, so the neighbours must be alike.
            found &= (
                np.abs(rise - fall) <= UNSEEN_DUTY + 2 * self._timebase.uncertainty / cycle[_PERIOD]
            )
        return found

    def _is_lone_pulse(self, before: Ticks, cycle: Ticks, after: Ticks) -> Mask:
        """A steady level is broken by one brief pulse."""
        alone: Mask = (before[_DIMMING] | cycle[_DIMMING] | after[_DIMMING]) == 0
        if not alone.any():
            return alone
        is_steady_high = cycle[_HIGH] > self._steady
        is_steady_low = cycle[_PERIOD] - cycle[_HIGH] > self._steady
        flash = (before[_PERIOD] - before[_HIGH] > self._steady) & ~is_steady_high & is_steady_low
        dip = (
            is_steady_high
            & ~is_steady_low
            & (after[_HIGH] > self._steady)
            & (after[_START] > cycle[_START])
        )
        found: Mask = alone & (flash | dip)
        return found


def _duty(columns: Ticks) -> Floats:
    duty: Floats = columns[_HIGH] / columns[_PERIOD]
    return duty
