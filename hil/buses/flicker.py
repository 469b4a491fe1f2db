"""Finds flicker in PWM: a flash or a dip that is too brief to be a change of brightness.

It takes the cycles from `pwm.PwmDecoder`, and looks for three patterns:

    stuck level  1100 1100 11111111100 1100 1100
    duty jump    1000 1000 1110 1000 1000
    lone pulse   0000000000 1 0000000000
"""

from dataclasses import dataclass, replace

import numpy as np

from hil.buses.pwm import LONG_CYCLE, SLOWEST_SINGLE_CYCLE, Cycles
from hil.trace.quantity import show
from hil.trace.trace import Floats, Mask, Ticks, Timebase

# All of these are our assumptions. No datasheet says what flicker is.
# A disturbance is flicker if the earlier period is back within this many cycles.
RECOVERY_CYCLES = 3
# A level that lasts fewer periods than this was not intended, however slow the PWM is.
BRIEF_PERIODS = 2.5
# A line that sticks at a level this near to its duty does not change the brightness.
UNSEEN_DUTY = 0.02
# A ramp may take a last step of this size to 0 % or 100 %.
RAMP_STEP = 0.25
# One cycle of the usual length is flicker if its duty is this far from both of its neighbours'.
DUTY_JUMP = 0.25

# The cycles that one decision looks at.
_CONTEXT = RECOVERY_CYCLES + 2
# Cycles are kept in a table with a column for each, and these rows. _CHANGED_AT is the tick at
# which the duty last changed, and _DIRECTION is 1 if it rose then and -1 if it fell.
_ROWS = 6
_START, _HIGH, _PERIOD, _DIMMING, _CHANGED_AT, _DIRECTION = range(_ROWS)


@dataclass(frozen=True)
class Flickers:
    """A batch of judged cycles. Each array has one entry for each cycle, and times are in ticks.

    Attributes:
        start: The rising edge.
        high: The time from the rising edge to the falling edge.
        period: The time to the next rising edge.
        flicker: Whether the cycle is flicker.
        pause: Whether the cycle is neither dimming nor flicker.
        known_at: The tick by which the later cycles had shown which of these it is.
        uniform: The number of further cycles, which were all alike and are not in the arrays.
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
        high_ticks = int(self.high[index])
        low_ticks = int(self.period[index]) - high_ticks
        high = show(self.timebase.seconds(high_ticks), "s")
        low = show(self.timebase.seconds(low_ticks), "s")
        return f"the light flickers: a cycle is high for {high} and low for {low}"


class FlickerWatch:
    """Compares each cycle with its neighbours, so it decides `RECOVERY_CYCLES` cycles late.

    The time before the first rising edge and the time after the last one stand in as cycles that
    are not dimming, so that a flash next to either is found too.

    Args:
        timebase: The timebase of the capture.
        shutdown: A low of more ticks than this shuts the part down, so it is taken as intended.
    """

    def __init__(self, timebase: Timebase, shutdown: float) -> None:
        self._shutdown = shutdown
        self._timebase = timebase
        self._steady = timebase.ticks(SLOWEST_SINGLE_CYCLE)
        # A column for each cycle: the last one that was decided on, then those that wait.
        self._waiting = np.empty((_ROWS, 0), np.int64)

    def feed(self, cycles: Cycles, lead_in: tuple[int, int]) -> Flickers:
        """Take the next cycles. `lead_in` is the high time and the length before the first rise."""
        count = len(cycles)
        if count > 2 * _CONTEXT and self._is_uniform(cycles):
            # Only the cycles at each end have neighbours that may differ.
            ends = np.ones(count, np.bool_)
            ends[_CONTEXT:-_CONTEXT] = False
            cycles = cycles.only(ends)
        found = self._decide(self._joined(cycles, lead_in), waiting=RECOVERY_CYCLES)
        return replace(found, uniform=count - len(cycles))

    def finish(self, cut: Cycles, lead_in: tuple[int, int]) -> Flickers:
        """Decide on the cycles that still wait. `cut` is the one that the capture's end cuts."""
        found = self._decide(self._joined(cut, lead_in), waiting=0)
        found.pause[-1:] = False  # The cut cycle might have gone on dimming.
        return found

    def _is_uniform(self, cycles: Cycles) -> bool:
        """Return whether all the cycles are dimming, at one duty and about one period."""
        longest = cycles.period.max()
        if not cycles.dimming.all() or longest > LONG_CYCLE * cycles.period.min():
            return False
        return bool(np.ptp(cycles.duty) <= 2 * self._timebase.uncertainty / longest)

    def _joined(self, cycles: Cycles, lead_in: tuple[int, int]) -> Ticks:
        """Return the table of the waiting cycles, with the new cycles after them."""
        if not len(cycles):
            return self._waiting
        if not self._waiting.size:
            lead_high, lead_length = lead_in
            self._waiting = np.zeros((_ROWS, 1), np.int64)
            self._waiting[_HIGH] = lead_high
            self._waiting[_PERIOD] = max(lead_length, 1)
        waiting = self._waiting.shape[1]
        table = np.zeros((_ROWS, waiting + len(cycles)), np.int64)
        table[:, :waiting] = self._waiting
        table[:_CHANGED_AT, waiting:] = cycles.start, cycles.high, cycles.period, cycles.dimming

        # Each cycle copies _CHANGED_AT and _DIRECTION from the latest cycle whose duty changed:
        #     duty     [0.2, 0.2, 0.3, 0.3, 0.1]    column 0 is the cycle before the new ones
        #     changed       [no,  yes, no,  yes]
        #     latest        [0,   2,   2,   4]
        recent = table[:, waiting - 1 :]
        step = np.diff(_duty(recent))
        changed = np.abs(step) > 2 * self._timebase.uncertainty / cycles.period
        changed &= (recent[_DIMMING, :-1] == 1) & cycles.dimming
        recent[_CHANGED_AT, 1:] = cycles.start
        recent[_DIRECTION, 1:] = np.sign(step)
        latest = np.maximum.accumulate(np.where(changed, np.arange(1, len(step) + 1), 0))
        recent[_CHANGED_AT:, 1:] = recent[_CHANGED_AT:, latest]
        return table

    def _decide(self, table: Ticks, waiting: int) -> Flickers:
        """Decide on every column but the first and the last `waiting`."""
        count = max(table.shape[1] - 1 - waiting, 0)
        self._waiting = table[:, count:].copy()
        # Past the end, the cut cycle repeats. It is not dimming, so it confirms nothing.
        padded = np.concatenate([table, table[:, -1:].repeat(RECOVERY_CYCLES, axis=1)], axis=1)
        # Shifted views line each cycle up with its neighbours. For cycles A B C D E F:
        #     before A B    cycle B C    later C D, D E, E F
        before, cycle, *later = (padded[:, shift : shift + count] for shift in range(_CONTEXT))
        flicker = self._sticks(before, cycle, later) | self._jumps(before, cycle, later[0])
        flicker |= self._is_lone_pulse(before, cycle, later[0])
        pause = (cycle[_DIMMING] == 0) & ~flicker
        known_at = later[-1][_START] + later[-1][_PERIOD]
        return Flickers(
            start=cycle[_START],
            high=cycle[_HIGH],
            period=cycle[_PERIOD],
            flicker=flicker,
            pause=pause,
            known_at=known_at,
            timebase=self._timebase,
        )

    def _sticks(self, before: Ticks, cycle: Ticks, later: list[Ticks]) -> Mask:
        """Return the cycles that stick briefly at one level, before the PWM goes on."""
        longest_usual = LONG_CYCLE * before[_PERIOD] + 2 * self._timebase.uncertainty
        is_long: Mask = (before[_DIMMING] == 1) & (cycle[_PERIOD] > longest_usual)
        if not is_long.any():
            return is_long
        recovers = np.zeros_like(is_long)
        for following in later:
            recovers |= (following[_DIMMING] == 1) & (following[_PERIOD] <= longest_usual)

        is_flash = _duty(cycle) > _duty(before)
        low_time = cycle[_PERIOD] - cycle[_HIGH]
        stuck_for = np.where(is_flash, cycle[_HIGH], low_time)
        is_brief = stuck_for <= np.maximum(self._steady, BRIEF_PERIODS * before[_PERIOD])
        is_brief &= low_time <= self._shutdown

        stuck_duty = np.where(is_flash, 1.0, 0.0)
        duty_step = np.abs(stuck_duty - _duty(before))
        is_visible = duty_step > UNSEEN_DUTY
        # A fade that reaches 0 % or 100 % and turns back is intended.
        continues_last_change = before[_DIRECTION] == np.where(is_flash, 1, -1)
        change_is_recent = cycle[_START] - before[_CHANGED_AT] <= 2 * cycle[_PERIOD]
        ends_a_ramp = continues_last_change & change_is_recent & (duty_step <= RAMP_STEP)
        found: Mask = is_long & recovers & is_brief & is_visible & ~ends_a_ramp
        return found

    def _jumps(self, before: Ticks, cycle: Ticks, after: Ticks) -> Mask:
        """Return the cycles whose duty is far above, or far below, that of both neighbours."""
        duty_uncertainty = 2 * self._timebase.uncertainty / cycle[_PERIOD]
        least_jump = DUTY_JUMP + duty_uncertainty
        duty = _duty(cycle)
        above_before = duty - _duty(before)
        above_after = duty - _duty(after)
        is_flash = np.minimum(above_before, above_after) > least_jump
        is_dip = np.maximum(above_before, above_after) < -least_jump
        found: Mask = is_flash | is_dip
        if found.any():
            found &= (before[_DIMMING] & cycle[_DIMMING] & after[_DIMMING]) == 1
            # The cycles beside such a jump differ from it too, so the neighbours must be alike.
            found &= np.abs(above_before - above_after) <= UNSEEN_DUTY + duty_uncertainty
        return found

    def _is_lone_pulse(self, before: Ticks, cycle: Ticks, after: Ticks) -> Mask:
        """Return the cycles in which one brief pulse interrupts a steady level."""
        alone: Mask = (before[_DIMMING] | cycle[_DIMMING] | after[_DIMMING]) == 0
        if not alone.any():
            return alone
        is_steady_high = cycle[_HIGH] > self._steady
        is_steady_low = cycle[_PERIOD] - cycle[_HIGH] > self._steady
        was_steady_low = before[_PERIOD] - before[_HIGH] > self._steady
        # At the end of the capture, `after` is only a repeat of the last cycle.
        has_next_cycle = after[_START] > cycle[_START]
        returns_to_high = has_next_cycle & (after[_HIGH] > self._steady)
        flash = was_steady_low & ~is_steady_high & is_steady_low
        dip = is_steady_high & ~is_steady_low & returns_to_high
        found: Mask = alone & (flash | dip)
        return found


def _duty(columns: Ticks) -> Floats:
    duty: Floats = columns[_HIGH] / columns[_PERIOD]
    return duty
