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

'''The LED current, which the duty sets together with the enable or the AAT1402's code.'''

from collections import deque, namedtuple

from .bursts import BurstCounter
from .codes import Codes
from .lists import S2C_LIMITS
from .marks import Marking, Stretch, with_question_marks
from .timing import NEVER

# `share` of full scale is None if unknown. `words` say why, and `is_bound` that the share may be lower.
Scale = namedtuple('Scale', ['share', 'words', 'is_bound', 'is_sure'])
_FULL = Scale(1, '', False, True)
_UNKNOWN = Scale(None, 'code unknown', False, True)

class Enable:
    '''Follows the other line from its first `level`, which is None if it is not probed.

    `changes` has each new Scale with its sample, as a duty is known only after the time that it is for.
    '''

    def __init__(self, part: dict, samplerate: int, level: 'int | None', counting: str) -> None:
        self._shares, self._level = part['shares'], level
        self._bursts = BurstCounter(S2C_LIMITS, samplerate, level) if self._shares and level is not None else None
        self._codes = Codes(len(self._shares), True, counting)
        self._is_wen = level is not None and not (self._shares or part['off'])
        unprobed = Scale(1, ' at code 1', True, True) if self._shares else _FULL
        self.changes = deque([(0, _UNKNOWN if self._bursts else self._by_wen() if self._is_wen else unprobed)])

    @property
    def deadline(self) -> float:
        return self._bursts.deadline if self._bursts else NEVER

    def step(self, now: int, level: int) -> None:
        moved, self._level = level != self._level, level
        if moved and self._is_wen:
            self.changes.append((now, self._by_wen()))
        if not self._bursts:
            return
        rest = self._bursts.step(now, level)
        del self._bursts.findings[:]  # The s2cwire decoder marks those.
        if rest:
            _, _, is_latch, burst = rest
            if not is_latch:
                self._codes.shut_down()
            elif burst['edges']:
                self._codes.latch(burst)
            self.changes.append((now, self._by_code()))
        if moved and level and self._bursts.edges == 1:
            self.changes.append((now, _UNKNOWN))

    def _by_wen(self) -> Scale:
        return _FULL if self._level else Scale(0, 'WEN is low', False, True)

    def _by_code(self) -> Scale:
        code = self._codes.code
        if not code:
            return _UNKNOWN if code is None else Scale(0, 'it is shut down', False, True)
        return Scale(self._shares[code - 1], ' at code %d' % code, False, self._codes.is_sure)

class Current:
    '''Draws it over all the time for which the duty is known. `duty_step` is what one sample is of a cycle.'''

    def __init__(self, decoder: Marking, enable: Enable, full_scale: float) -> None:
        self._decoder, self._changes, self._full_scale = decoder, enable.changes, full_scale
        self._stretch = Stretch(decoder)
        self._known_until = self._duty = self.duty_step = 0
        self._scale, self._words = _FULL, ()

    def change(self, start: int, end: int, kind: str, words: tuple, duty: float, **values: object) -> None:
        '''A new duty, with a long and a short name for it.'''
        self._words, self._duty = words, duty
        self._cover(start, end, kind)
        if not self._decoder.merges:
            self._decoder.mark(start, end, kind, self._texts(kind), duty=duty, **values)
        self._begin(end, 'steady')

    def goes_on(self, start: int, end: int) -> None:
        '''The same duty held over this time too.'''
        if start > self._known_until or (self._changes and self._changes[0][0] < end):
            self._cover(start, end, 'steady')
        self._known_until = end

    def draw(self) -> None:
        self._stretch.draw_until(self._known_until)

    def _cover(self, start: int, end: int, kind: str) -> None:
        if start > self._known_until or kind != 'steady':
            self._stretch.begin(self._known_until)
            while self._changes and self._changes[0][0] <= start:
                self._scale = self._changes.popleft()[1]
            self._begin(start, kind)
        while self._changes and self._changes[0][0] < end:
            at, scale = self._changes.popleft()
            if scale != self._scale:
                self._scale = scale
                self._begin(at, kind)
        self._known_until = end

    def _begin(self, now: int, kind: str) -> None:
        self._stretch.begin(now, kind, self._texts(kind) if self._decoder.merges else None)

    def _texts(self, kind: str) -> list:
        (long, short), scale = self._words, self._scale
        if not self._duty:
            return [long, short]
        if scale.share is None:
            return ['%s: %s' % (long, scale.words), scale.words, '?']
        if not scale.share:
            return ['%s: off, as %s' % (long, scale.words), 'off']
        milliamps = self._full_scale * scale.share * 1e3
        current = '%.2f mA' % (milliamps * self._duty)
        if kind == 'steady' and self.duty_step > self._duty / 20:  # A change of one sample would not be noticed.
            current = '%.2f \u00b1 %.2f mA' % (milliamps * self._duty, milliamps * self.duty_step)
        brief = '\u2264 ' + current if scale.is_bound else current
        texts = ['%s: %s%s' % (long, current, scale.words), '%s: %s' % (short, brief), brief, short]
        return texts if scale.is_sure else with_question_marks(texts)
