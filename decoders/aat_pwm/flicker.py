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

'''Flicker: a flash or a dip that is too brief to be a change of brightness.'''

from collections import deque, namedtuple

from .lists import BRIEF_PERIODS, DUTY_JUMP, LONG_CYCLE, RAMP_STEP, RECOVERY_CYCLES, UNSEEN_DUTY
from .marks import Problem
from .options import show

# `turn` is the sample at which the duty last changed, and whether it rose then.
Cycle = namedtuple('Cycle', ['start', 'high', 'low', 'period', 'duty', 'is_dimming', 'turn'])

class Flicker:
    '''Judges each cycle once those after it are known.

    A phase of over `steady` samples is a steady level, and a low of over `shutdown` samples turns the part off.
    '''

    def __init__(self, samplerate: int, steady: float, shutdown: float) -> None:
        self._samplerate, self._steady, self._shutdown = samplerate, steady, shutdown
        self._cycles = deque(maxlen=RECOVERY_CYCLES + 2)
        self._turn = (0, None)

    def add(self, rise: int, fall: int, end: int, is_dimming: bool) -> list:
        '''Take the next cycle, of which the first is the time before any rise. Return the new findings.'''
        cycles, period = self._cycles, max(end - rise, 1)
        duty = (fall - rise) / period
        if is_dimming and cycles[-1].is_dimming and abs(duty - cycles[-1].duty) > 2 / period:
            self._turn = (rise, duty > cycles[-1].duty)
        cycles.append(Cycle(rise, fall - rise, end - fall, period, duty, is_dimming, self._turn))
        return self._judge(*cycles) if len(cycles) == cycles.maxlen else []

    def finish(self, rise: int, fall: int, end: int) -> list:
        '''Take the cycle that the capture's end cuts, and return the findings on all that still wait.'''
        findings = self.add(rise, fall, end, False)
        waiting = list(self._cycles)[-RECOVERY_CYCLES - 1 :]
        for first in range(len(waiting) - 1):
            findings += self._judge(*waiting[first:])
        return findings

    def _judge(self, before: Cycle, cycle: Cycle, *later: Cycle) -> list:
        is_odd = self._sticks(before, cycle, later) or self._is_lone_pulse(before, cycle, later)
        if not (is_odd or (later and self._jumps(before, cycle, later[0]))):
            return []
        high, low = (show(samples / self._samplerate, 's') for samples in (cycle.high, cycle.low))
        words = ['the light flickers: a cycle is high for %s and low for %s' % (high, low), 'Flicker']
        return [(cycle.start, cycle.start + cycle.period, Problem('pwm.flicker', True, words))]

    def _sticks(self, before: Cycle, cycle: Cycle, later: tuple) -> bool:
        longest_usual = LONG_CYCLE * before.period + 2
        if not before.is_dimming or cycle.period <= longest_usual or cycle.low > self._shutdown:
            return False
        if not any(each.is_dimming and each.period <= longest_usual for each in later):
            return False
        is_flash = cycle.duty > before.duty
        distance = abs(is_flash - before.duty)
        turned_at, rose = before.turn
        if rose == is_flash and cycle.start - turned_at <= 2 * cycle.period and distance <= RAMP_STEP:
            return False  # A ramp has reached its end.
        stuck_for = cycle.high if is_flash else cycle.low
        return distance > UNSEEN_DUTY and stuck_for <= max(self._steady, BRIEF_PERIODS * before.period)

    def _jumps(self, before: Cycle, cycle: Cycle, after: Cycle) -> bool:
        slack = 2 / cycle.period
        rise, fall = cycle.duty - before.duty, cycle.duty - after.duty
        if min(abs(rise), abs(fall)) <= DUTY_JUMP + slack or rise * fall < 0:
            return False
        is_among_others = before.is_dimming and cycle.is_dimming and after.is_dimming
        return is_among_others and abs(rise - fall) <= UNSEEN_DUTY + slack

    def _is_lone_pulse(self, before: Cycle, cycle: Cycle, later: tuple) -> bool:
        if before.is_dimming or cycle.is_dimming or (later and later[0].is_dimming):
            return False
        if cycle.high <= self._steady:
            return min(before.low, cycle.low) > self._steady
        return bool(later) and cycle.low <= self._steady < later[0].high
