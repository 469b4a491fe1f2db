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

'''Following logic lines, and judging their intervals, each of which may be one sample off either way.'''

import math

from .marks import Marking, Problem
from .options import parse, show

NO_RATE = Problem('', False, ['No sample rate, so timing is not judged', 'No sample rate'])
NEVER = float('inf')
_SLACK = 1e-9
_REMEMBERED = 4096
_LONGEST_SKIP = 2**30

def judged(rule: str, name: str, bounds: tuple, limit: tuple, unit: str) -> 'Problem | None':
    '''Of a value with its least and its most, or None for a pass. A bound of None or 0 is no bound.'''
    least, value, most = bounds
    low, high = (limit[0] or 0) * (1 - _SLACK), (limit[1] or NEVER) * (1 + _SLACK)
    if least >= low and most <= high:
        return None
    too_low = limit[0] and least < limit[0]
    wanted = 'min ' + show(limit[0], unit) if too_low else 'max ' + show(limit[1], unit)
    measured = show(value, unit)
    words = ['%s %s, %s' % (name, measured, wanted), '%s, %s' % (measured, wanted), measured]
    return Problem(rule, most < low or least > high, words, low - value if too_low else value - high)

class Check:
    '''A limit on intervals, or in Hz on their rate. From `least` to `most` samples, one surely passes.

    With no sample rate every interval does.
    '''

    def __init__(self, rule: str, name: str, limit: tuple, samplerate: int, unit: str = 's') -> None:
        self._rule, self._name, self._limit, self._samplerate, self._unit = rule, name, limit, samplerate, unit
        self._problems = {}
        shortest, longest = limit if unit == 's' else (each and 1 / each for each in limit[::-1])
        self.least = math.ceil(shortest * samplerate) + 1 if shortest and samplerate else 0
        self.most = int(longest * samplerate) - 1 if longest and samplerate else NEVER

    def judge(self, start: int, end: int, findings: list) -> 'Problem | None':
        '''Any problem is also added to `findings`.'''
        length = end - start
        if self.least <= length <= self.most:
            return None
        if length not in self._problems:
            if len(self._problems) > _REMEMBERED:
                self._problems.clear()
            self._problems[length] = judged(self._rule, self._name, self._bounds(length), self._limit, self._unit)
        problem = self._problems[length]
        if problem:
            findings.append((start, end, problem))
        return problem

    def _bounds(self, length: int) -> tuple:
        if self._unit == 's':
            return tuple(max(length + off, 0) / self._samplerate for off in (-1, 0, 1))
        return tuple(self._samplerate / max(length + off, 1e-9) for off in (1, 0, -1))

class PhaseCheck:
    '''A phase is a pulse within `limit`, or a rest that outlasts `timeout`.'''

    def __init__(self, rule: str, name: str, limit: tuple, timeout: float, samplerate: int) -> None:
        self.timeout = round(timeout * samplerate, 6)
        self._pulse = Check(rule, name, limit, samplerate)
        self._rest = Check(rule, name, (timeout, None), samplerate)

    def judge(self, start: int, end: int, findings: list) -> 'Problem | None':
        excess = end - start - self.timeout
        return None if excess >= 1 else (self._pulse if excess < -1 else self._rest).judge(start, end, findings)

class Logic(Marking):
    '''A decoder of logic lines. It gives `begin(levels)`, `step(now, before, levels)` and `draw_until(now, is_end)`.

    libsigrokdecode 0.5 never says that the capture has ended. So unless the option `length` does, what is still going
    on is drawn each time that the capture has grown by a tenth, or by `least_piece` seconds.
    '''

    least_piece = 0.0
    needs_rate = False
    deadline = NEVER
    '''The sample at which `step` is due even if no line moves.'''

    def reset(self) -> None:
        Marking.reset(self)
        self.is_following = False
        self.last_sample = NEVER

    def samples(self, seconds: float) -> float:
        return round(seconds * self.samplerate, 6)

    def configure(self) -> None:
        if self.options['length'].strip() and self.samplerate:
            length = parse(self.options['length'], 's', "The capture's length")
            self.last_sample = max(round(length * self.samplerate) - 1, 1)

    def decode(self) -> None:
        count = len(getattr(self, 'channels', ())) + len(getattr(self, 'optional_channels', ()))
        # Once only, as libsigrokdecode 0.5 loses a reference on each call.
        self.connected = [pin for pin in range(count) if self.has_channel(pin)]
        levels = self.levels_at([])
        is_ready = self.is_ready()
        if is_ready and self.needs_rate and not self.samplerate:
            self.mark_for_ever('doubt', NO_RATE.texts)
        elif is_ready:
            self.begin(levels)
            self.is_following = True
            try:
                self.follow(levels)
            except EOFError:
                self.finish(self.samplenum)
                raise
        while True:
            self.wait({'skip': _LONGEST_SKIP})

    def end(self) -> None:
        '''DSView's way to say that the capture has ended.'''
        if self.is_following:
            self.finish(self.last_samplenum)

    def finish(self, now: int) -> None:
        self.last_sample = NEVER
        self.draw_until(now, True)

    def draws_states(self, is_end: bool) -> bool:
        '''States wait for an end that is known. Warnings never do, as the length that was given may be too great.'''
        return is_end or self.last_sample == NEVER

    def levels_at(self, conditions: list, due: float = NEVER) -> list:
        '''As a list of our own, since DSView fills one tuple again and again.'''
        return list(self.wait(self.or_at(conditions, due)) if conditions or due < NEVER else self.wait())

    def or_at(self, conditions: list, due: float) -> list:
        if due == NEVER:
            return conditions
        return conditions + [{'skip': min(max(math.ceil(due) - self.samplenum, 1), _LONGEST_SKIP)}]

    def follow(self, before: list) -> None:
        edges, next_piece = [{pin: 'e'} for pin in self.connected], 0
        while True:
            now = self.samplenum
            if now >= self.last_sample:
                self.finish(now + 1)
            elif now >= next_piece:
                self.draw_until(now, False)
                next_piece = now + max(now // 10, self.samples(self.least_piece), 1)
            levels = self.levels_at(edges, min(next_piece, self.last_sample, self.deadline))
            self.step(self.samplenum, before, levels)
            before = levels
