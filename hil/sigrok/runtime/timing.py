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

'''Check intervals against their limits, and run the decoders that read logic lines.

A measured interval may be one sample too long or too short. If the limit lies within that
uncertainty, the result is undecided.
'''

import math

from .marks import Marking, Problem
from .options import parse, show

NO_RATE = Problem('', False, ['No sample rate, so timing is not judged', 'No sample rate'])
NEVER = float('inf')
# This relative tolerance keeps floating-point rounding from failing a value that is at its limit.
_ROUNDING = 1e-9
_MOST_CACHED_LENGTHS = 4096
_LONGEST_SKIP = 2**30

def check_value(rule: str, name: str, bounds: tuple, limit: tuple, unit: str) -> 'Problem | None':
    '''Return the problem with a measured value, or None if it passes.

    Args:
        bounds: The least possible, the measured, and the greatest possible value.
        limit: The minimum and the maximum. None or 0 means that the side has no limit.
    '''
    least, value, most = bounds
    low = (limit[0] or 0) * (1 - _ROUNDING)
    high = (limit[1] or NEVER) * (1 + _ROUNDING)
    if least >= low and most <= high:
        return None
    if limit[0] and least < limit[0]:
        wanted = 'min ' + show(limit[0], unit)
        excess = low - value
    else:
        wanted = 'max ' + show(limit[1], unit)
        excess = value - high
    measured = show(value, unit)
    words = ['%s %s, %s' % (name, measured, wanted), '%s, %s' % (measured, wanted), measured]
    sure = most < low or least > high
    return Problem(rule, sure, words, excess)

class Check:
    '''A limit on the length of intervals or, if `unit` is 'Hz', on their frequency.

    An interval of `least` to `most` samples certainly passes, so a decoder's inner loop may skip
    `judge` for it. With no sample rate, every interval passes.
    '''

    def __init__(
        self, rule: str, name: str, limit: tuple, samplerate: int, unit: str = 's'
    ) -> None:
        self._rule = rule
        self._name = name
        self._limit = limit
        self._samplerate = samplerate
        self._unit = unit
        self._problems = {}  # A cache, by the interval's length in samples.
        if unit == 's':
            shortest, longest = limit
        else:
            slowest, fastest = limit
            shortest = 1 / fastest if fastest else None
            longest = 1 / slowest if slowest else None
        self.least = 0
        self.most = NEVER
        if shortest and samplerate:
            self.least = math.ceil(shortest * samplerate) + 1
        if longest and samplerate:
            self.most = int(longest * samplerate) - 1

    def judge(self, start: int, end: int, findings: list) -> 'Problem | None':
        '''Return the interval's problem, if it has one, and also add it to `findings`.'''
        length = end - start
        if self.least <= length <= self.most:
            return None
        if length not in self._problems:
            if len(self._problems) > _MOST_CACHED_LENGTHS:
                self._problems.clear()
            self._problems[length] = check_value(
                self._rule, self._name, self._bounds(length), self._limit, self._unit
            )
        problem = self._problems[length]
        if problem:
            findings.append((start, end, problem))
        return problem

    def _bounds(self, length: int) -> tuple:
        if self._unit == 's':
            return tuple(max(length + error, 0) / self._samplerate for error in (-1, 0, 1))
        return tuple(self._samplerate / max(length + error, 1e-9) for error in (1, 0, -1))

class PhaseCheck:
    '''Checks a high or low phase, which must be a pulse within `limit` or outlast `timeout`.'''

    def __init__(self, rule: str, name: str, limit: tuple, timeout: float, samplerate: int) -> None:
        self.timeout = round(timeout * samplerate, 6)  # In samples.
        self._pulse = Check(rule, name, limit, samplerate)
        self._rest = Check(rule, name, (timeout, None), samplerate)

    def judge(self, start: int, end: int, findings: list) -> 'Problem | None':
        excess = end - start - self.timeout
        if excess >= 1:
            return None
        if excess < -1:
            return self._pulse.judge(start, end, findings)
        return self._rest.judge(start, end, findings)

class Logic(Marking):
    '''The base class of the decoders that read logic lines.

    A subclass defines `begin(levels)`, `step(now, before, levels)` and `draw_until(now, is_end)`.

    libsigrokdecode 0.5 never says that the capture has ended. So unless the option `length` gives
    the end, lasting states are drawn each time that the capture has grown by a tenth, or by
    `least_piece` seconds.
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
