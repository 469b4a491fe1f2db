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

'''Count and time the bursts on an S2Cwire line, for the s2cwire and aat_pwm decoders.

A burst is a run of short pulses, whose rising edges the chip counts. A rest ends the burst: a long
high latches the count, and a long low shuts the chip down.
'''

import math

from .marks import UNDERSAMPLED
from .timing import NEVER, Check, PhaseCheck

class BurstCounter:
    '''Follows one line. `limits` are in seconds and Hz, keyed by the s2cwire decoder's options.

    Attributes:
        level: The line's present level.
        since: The sample at which the line took that level.
        start: The first sample of the open burst, or None if no burst is open.
        edges: The number of rising edges in the open burst.
        deadline: The sample at which the present level becomes a rest, or NEVER during a rest.
        findings: The timing problems that the decoder has yet to annotate.
    '''

    def __init__(self, limits: dict, samplerate: int, level: int) -> None:
        low_limit = (limits['low_min'], limits['low_max'])
        high_limit = (limits['high_min'], limits['high_max'])
        # The index is the line's level.
        self._phases = [
            PhaseCheck('s2c.t_low', 'Low', low_limit, limits['off'], samplerate),
            PhaseCheck('s2c.t_high', 'High', high_limit, limits['latch'], samplerate),
        ]
        self._rate = Check('s2c.rate', 'Edge rate', (None, limits['rate_max']), samplerate, 'Hz')
        shortest_pulse = min(limits['low_min'] or 1, limits['high_min'] or 1)
        self._may_miss_pulses = samplerate * shortest_pulse <= 1
        self.level = level
        self.since = 0
        self.findings = []
        # The first level began before the capture did, so its length is unknown.
        self._is_first_level = True
        self._has_seen_rest = False
        self.deadline = self._next_deadline()
        self._begin_burst()

    def step(self, now: int, level: int) -> 'tuple | None':
        '''Take the line's level at an edge or at the deadline.

        Returns:
            None, unless the line has rested. Then (burst's start, rest's start, rest's level,
            burst), where burst is a dict of 'edges', 'complete', 'clean', 'sure', 'undersampled'.
        '''
        moved = level != self.level
        earlier_findings = len(self.findings)
        was_active = self.deadline < NEVER
        # A level that ends one sample short of the timeout may still have reached it.
        may_be_rest = moved and now - self.since >= self._phases[self.level].timeout - 1
        has_rested = was_active and (now >= self.deadline or may_be_rest)
        if moved and not self._is_first_level:
            self._check_phase(now, is_pulse=was_active and not has_rested, ends_burst=has_rested)

        rest = None
        if has_rested:
            burst = dict(self._quality, edges=self.edges, complete=self._has_seen_rest)
            burst_start = 0 if self._is_first_level else self.start
            rest = (burst_start, self.since, self.level, burst)
            self._has_seen_rest = True
            self.deadline = NEVER
            self._begin_burst()
            # If the line may not have rested, the next burst may count on from this one.
            self._quality['sure'] = len(self.findings) == earlier_findings
        if moved:
            self.level = level
            self.since = now
            self._is_first_level = False
            if self.start is None:
                self.start = now
            self.deadline = self._next_deadline()
            if level:
                self.edges += 1
                self._last_rise = now
        return rest

    def _begin_burst(self) -> None:
        self.start = None
        self._last_rise = None
        self.edges = 0
        self._quality = {'clean': True, 'sure': True, 'undersampled': False}

    def _next_deadline(self) -> int:
        return self.since + max(math.ceil(self._phases[self.level].timeout), 1)

    def _check_phase(self, now: int, is_pulse: bool, ends_burst: bool) -> None:
        '''Check the high or low phase that ends at `now`, and lower the burst's quality to suit.'''
        problems = [self._phases[self.level].judge(self.since, now, self.findings)]
        if is_pulse and not self.level and self._last_rise is not None:
            problems.append(self._rate.judge(self._last_rise, now, self.findings))
        if is_pulse or ends_burst:
            for problem in filter(None, problems):
                if problem.sure and is_pulse:
                    self._quality['clean'] = False
                else:
                    self._quality['sure'] = False
        if now - self.since == 1 and self._may_miss_pulses and not self._quality['undersampled']:
            self._quality.update(sure=False, undersampled=True)
            self.findings.append((self.since, now, UNDERSAMPLED))
