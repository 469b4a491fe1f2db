##
## This file is part of the aat-hil project.
##
## Copyright (c) 2026 The aat-hil authors
##
## This program is free software under the MIT licence, and comes with no
## warranty. The file LICENSE of the project has its terms.
##
## SPDX-License-Identifier: MIT
##

'''Find flicker in PWM: a flash or a dip that is too brief to be a change of brightness.

There are three patterns:

    stuck level  1100 1100 11111111100 1100 1100
    duty jump    1000 1000 1110 1000 1000
    lone pulse   0000000000 1 0000000000

The thresholds in lists.py are our assumptions. hil/buses/flicker.py explains each of them.
'''

from collections import deque, namedtuple

from .lists import BRIEF_PERIODS, DUTY_JUMP, LONG_CYCLE, RAMP_STEP, RECOVERY_CYCLES, UNSEEN_DUTY
from .marks import Problem
from .options import show

# Two lengths that are really equal may differ by this many samples, as each may be off by one.
SAMPLING_ERROR = 2

# The sample at which the duty changed, and whether it rose.
DutyChange = namedtuple('DutyChange', ['sample', 'is_rise'])
# A cycle runs from one rise to the next, and its times are in samples. It `is_dimming` if it is
# part of a regular PWM signal. `last_change` is the latest DutyChange up to and including it.
Cycle = namedtuple(
    'Cycle', ['start', 'high', 'low', 'period', 'duty', 'is_dimming', 'last_change']
)

class FlickerWatch:
    '''Compares each cycle with its neighbours, so it decides RECOVERY_CYCLES cycles late.

    Args:
        steady: A phase of more samples than this is a steady level.
        shutdown: A low of more samples than this shuts the part down, and so was intended.
    '''

    def __init__(self, samplerate: int, steady: float, shutdown: float) -> None:
        self._samplerate = samplerate
        self._steady = steady
        self._shutdown = shutdown
        # The last cycle that was decided, the one to decide, and the ones after it.
        self._cycles = deque(maxlen=RECOVERY_CYCLES + 2)
        self._last_change = DutyChange(0, is_rise=None)

    def add(self, rise: int, fall: int, end: int, is_dimming: bool) -> list:
        '''Take the next cycle, and return the new findings.

        The time before the first rise must be given first, as a cycle that is not dimming.
        '''
        cycles = self._cycles
        high = fall - rise
        low = end - fall
        period = max(end - rise, 1)
        duty = high / period
        if is_dimming and cycles[-1].is_dimming:
            duty_step = duty - cycles[-1].duty
            if abs(duty_step) > SAMPLING_ERROR / period:
                self._last_change = DutyChange(rise, duty_step > 0)
        cycles.append(Cycle(rise, high, low, period, duty, is_dimming, self._last_change))
        if len(cycles) < cycles.maxlen:
            return []
        return self._check(*cycles)

    def finish(self, rise: int, fall: int, end: int) -> list:
        '''Take the cycle that the capture's end cuts, and return all the remaining findings.'''
        findings = self.add(rise, fall, end, is_dimming=False)
        # These are the cycles that are still undecided, and the one before them.
        remaining = list(self._cycles)[-(RECOVERY_CYCLES + 1) :]
        for first in range(len(remaining) - 1):
            findings += self._check(*remaining[first:])
        return findings

    def _check(self, before: Cycle, cycle: Cycle, *later: Cycle) -> list:
        '''Return one finding if `cycle` is flicker, and none otherwise.'''
        is_flicker = (
            self._is_stuck_level(before, cycle, later)
            or self._is_lone_pulse(before, cycle, later)
            or self._is_duty_jump(before, cycle, later)
        )
        if not is_flicker:
            return []
        high = show(cycle.high / self._samplerate, 's')
        low = show(cycle.low / self._samplerate, 's')
        text = 'the light flickers: a cycle is high for %s and low for %s' % (high, low)
        problem = Problem('pwm.flicker', True, [text, 'Flicker'])
        return [(cycle.start, cycle.start + cycle.period, problem)]

    def _is_stuck_level(self, before: Cycle, cycle: Cycle, later: tuple) -> bool:
        '''Return whether the line sticks briefly at one level, before the PWM goes on.'''
        longest_usual = LONG_CYCLE * before.period + SAMPLING_ERROR
        if not before.is_dimming or cycle.period <= longest_usual or cycle.low > self._shutdown:
            return False
        recovers = any(after.is_dimming and after.period <= longest_usual for after in later)
        if not recovers:
            return False

        is_flash = cycle.duty > before.duty
        if is_flash:
            stuck_for = cycle.high
            duty_step = 1 - before.duty
        else:
            stuck_for = cycle.low
            duty_step = before.duty

        # A ramp that reaches 0 % or 100 % also stays at one level, but that is intended.
        change = before.last_change
        was_ramping = change.is_rise == is_flash and cycle.start - change.sample <= 2 * cycle.period
        if was_ramping and duty_step <= RAMP_STEP:
            return False
        is_brief = stuck_for <= max(self._steady, BRIEF_PERIODS * before.period)
        return is_brief and duty_step > UNSEEN_DUTY

    def _is_duty_jump(self, before: Cycle, cycle: Cycle, later: tuple) -> bool:
        '''Return whether the duty is far above, or far below, that of both neighbours.'''
        if not later:
            return False
        after = later[0]
        uncertainty = SAMPLING_ERROR / cycle.period
        above_before = cycle.duty - before.duty
        above_after = cycle.duty - after.duty
        if min(abs(above_before), abs(above_after)) <= DUTY_JUMP + uncertainty:
            return False
        lies_between_them = above_before * above_after < 0
        all_are_dimming = before.is_dimming and cycle.is_dimming and after.is_dimming
        if lies_between_them or not all_are_dimming:
            return False
        # The cycles beside a jump differ from it too, so the two neighbours must be alike.
        return abs(above_before - above_after) <= UNSEEN_DUTY + uncertainty

    def _is_lone_pulse(self, before: Cycle, cycle: Cycle, later: tuple) -> bool:
        '''Return whether one brief pulse interrupts a steady level.'''
        if before.is_dimming or cycle.is_dimming:
            return False
        if later and later[0].is_dimming:
            return False
        if cycle.high <= self._steady:
            return before.low > self._steady and cycle.low > self._steady  # A flash.
        if not later:
            return False
        return cycle.low <= self._steady and later[0].high > self._steady  # A dip.
