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

'''Follow the second line that sets the LED current, beside the PWM line.

On the AAT1402 that line is EN/SET, whose S2Cwire code scales the current. On the AAT2822 and
AAT2823 it is WEN, which switches the current on and off. The AAT3195-3 has no second line.
'''

from collections import deque, namedtuple

from .bursts import BurstCounter
from .codes import Codes
from .lists import S2C_LIMITS
from .timing import NEVER

# What the second line does to the current.
#     share           The share of full scale, or None if it is unknown.
#     reason          Words that explain the share in an annotation.
#     is_upper_bound  The real share may be lower.
#     is_sure         False if the share depends on timing that is too near a limit to decide.
Scale = namedtuple('Scale', ['share', 'reason', 'is_upper_bound', 'is_sure'])

FULL = Scale(1, '', is_upper_bound=False, is_sure=True)
_UNKNOWN = Scale(None, 'code unknown', is_upper_bound=False, is_sure=True)
_AT_MOST_FULL = Scale(1, ' at code 1', is_upper_bound=True, is_sure=True)
_WEN_LOW = Scale(0, 'WEN is low', is_upper_bound=False, is_sure=True)
_SHUT_DOWN = Scale(0, 'it is shut down', is_upper_bound=False, is_sure=True)

class EnableLine:
    '''Turns the levels of EN/SET or WEN into changes of scale.

    Args:
        part: The part's row in the table PARTS.
        level: The line's first level, or None if the line is not connected.
        counting: The value of the decoder's option `counting`.

    Attributes:
        changes: A queue of (sample, Scale). A cycle's duty is known only when the cycle ends, so
            the changes within it wait here.
    '''

    def __init__(self, part: dict, samplerate: int, level: 'int | None', counting: str) -> None:
        self._shares = part['shares']
        self._level = level
        self._codes = Codes(len(self._shares), wraps=True, counting=counting)
        self._bursts = None
        self._is_wen = False

        is_connected = level is not None
        if self._shares and is_connected:
            self._bursts = BurstCounter(S2C_LIMITS, samplerate, level)
            first_scale = _UNKNOWN
        elif self._shares:
            first_scale = _AT_MOST_FULL
        elif is_connected and not part['off']:  # With an off time, the PWM line is the enable.
            self._is_wen = True
            first_scale = self._wen_scale()
        else:
            first_scale = FULL
        self.changes = deque([(0, first_scale)])

    @property
    def deadline(self) -> float:
        '''The sample at which `step` is due even if the line does not move.'''
        return self._bursts.deadline if self._bursts else NEVER

    def step(self, now: int, level: int) -> None:
        '''Take the line's level, which need not have changed.'''
        has_moved = level != self._level
        self._level = level
        if has_moved and self._is_wen:
            self.changes.append((now, self._wen_scale()))
        if not self._bursts:
            return

        rest = self._bursts.step(now, level)
        del self._bursts.findings[:]  # The s2cwire decoder annotates those.
        if rest:
            _, _, rests_high, burst = rest
            if not rests_high:
                self._codes.shut_down()
            elif burst['edges']:
                self._codes.latch(burst)
            self.changes.append((now, self._code_scale()))
        # The code is unknown from a burst's first rise until the burst is latched.
        if has_moved and level and self._bursts.edges == 1:
            self.changes.append((now, _UNKNOWN))

    def _wen_scale(self) -> Scale:
        return FULL if self._level else _WEN_LOW

    def _code_scale(self) -> Scale:
        code = self._codes.code
        if code is None:
            return _UNKNOWN
        if code == 0:
            return _SHUT_DOWN
        share = self._shares[code - 1]
        return Scale(share, ' at code %d' % code, is_upper_bound=False, is_sure=self._codes.is_sure)
