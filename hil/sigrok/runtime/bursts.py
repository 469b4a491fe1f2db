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

'''Counting the bursts on an S2Cwire line.'''

import math

from .marks import UNDERSAMPLED
from .timing import NEVER, Check, PhaseCheck

class BurstCounter:
    '''`limits` are in seconds and Hz, by the names of the s2cwire decoder's options.

    The line has been at `level` from the sample `since`. The open burst has had so many `edges`, from its `start`.
    '''

    def __init__(self, limits: dict, samplerate: int, level: int) -> None:
        self._phases = [
            PhaseCheck('s2c.t_' + name, name.title(), (limits[name + '_min'], limits[name + '_max']), rest, samplerate)
            for name, rest in (('low', limits['off']), ('high', limits['latch']))
        ]
        self._rate = Check('s2c.rate', 'Edge rate', (None, limits['rate_max']), samplerate, 'Hz')
        self._may_miss_pulses = samplerate * min(limits['low_min'] or 1, limits['high_min'] or 1) <= 1
        self.level, self.since, self.findings = level, 0, []
        self._is_cut, self._after_rest = True, False
        self.deadline = self._timeout()
        self._begin()

    def step(self, now: int, level: int) -> 'tuple | None':
        '''If the line has rested, gives the burst's start, the rest's start and level, and a dict about the burst.'''
        moved, rest, count = level != self.level, None, len(self.findings)
        phase = self._phases[self.level]
        rests = self.deadline < NEVER and (now >= self.deadline or (moved and now - self.since >= phase.timeout - 1))
        if moved and not self._is_cut:
            self._judge(now, is_pulse=self.deadline < NEVER and not rests, closes=rests)
        if rests:
            burst = dict(self._quality, edges=self.edges, complete=self._after_rest)
            rest = (0 if self._is_cut else self.start, self.since, self.level, burst)
            self._after_rest, self.deadline = True, NEVER
            self._begin()
            # If the line may not have rested, the next burst may count on from this one.
            self._quality['sure'] = len(self.findings) == count
        if moved:
            self.level, self.since, self._is_cut = level, now, False
            self.start = now if self.start is None else self.start
            self.deadline = self._timeout()
            if level:
                self.edges, self._last_rise = self.edges + 1, now
        return rest

    def _begin(self) -> None:
        self.start = self._last_rise = None
        self.edges = 0
        self._quality = {'clean': True, 'sure': True, 'undersampled': False}

    def _timeout(self) -> int:
        return self.since + max(math.ceil(self._phases[self.level].timeout), 1)

    def _judge(self, now: int, is_pulse: bool, closes: bool) -> None:
        problems = [self._phases[self.level].judge(self.since, now, self.findings)]
        if is_pulse and not self.level and self._last_rise is not None:
            problems.append(self._rate.judge(self._last_rise, now, self.findings))
        for problem in filter(None, problems if is_pulse or closes else ()):
            self._quality['clean' if problem.sure and is_pulse else 'sure'] = False
        if now - self.since == 1 and self._may_miss_pulses and not self._quality['undersampled']:
            self._quality.update(sure=False, undersampled=True)
            self.findings.append((self.since, now, UNDERSAMPLED))
