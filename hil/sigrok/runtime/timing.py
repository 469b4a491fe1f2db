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
        '''Return the least possible, the measured, and the greatest possible value.'''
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
        '''Return the phase's problem, if it has one, and also add it to `findings`.'''
        past_timeout = end - start - self.timeout
        if past_timeout >= 1:
            return None
        if past_timeout < -1:
            return self._pulse.judge(start, end, findings)
        # The phase ends within one sample of the timeout, so it may or may not have reached it.
        return self._rest.judge(start, end, findings)

class Logic(Marking):
    '''The base class of the decoders that read logic lines.

    A subclass defines three methods. `levels` has one entry for each of the decoder's channels.

        begin(levels)              Called at the first sample.
        step(now, before, levels)  Called at each edge and at `deadline`, and also at other times.
        draw_until(now, is_end)    Annotates whatever has been waiting for a later edge.

    A subclass that needs a faster loop overrides `decode_edges`.

    libsigrokdecode 0.5 never says that the capture has ended. So unless the option `length` gives
    the end, lasting states are drawn each time that the capture has grown by a tenth.

    Attributes:
        draw_interval: The least time between two calls of `draw_until`, in seconds.
        needs_rate: Whether the decoder can do nothing without a sample rate.
        deadline: The sample at which `step` is due even if no line moves.
        connected: The indices of the channels that the user has assigned.
        last_sample: The capture's last sample, or NEVER if that is unknown or has been passed.
    '''

    draw_interval = 0.0
    needs_rate = False
    deadline = NEVER

    def reset(self) -> None:
        Marking.reset(self)
        self.is_decoding = False
        self.last_sample = NEVER

    def samples(self, seconds: float) -> float:
        '''Return a time in samples, without floating-point noise. With no sample rate it is 0.'''
        return round(seconds * self.samplerate, 6)

    def configure(self) -> None:
        if self.options['length'].strip() and self.samplerate:
            length = parse(self.options['length'], 's', "The capture's length")
            self.last_sample = max(round(length * self.samplerate) - 1, 1)

    def decode(self) -> None:
        '''sigrok calls this once. It never returns: the host ends it inside `wait`.'''
        channels = getattr(self, 'channels', ()) + getattr(self, 'optional_channels', ())
        # Ask only once, because libsigrokdecode 0.5 loses a reference on each has_channel call.
        self.connected = [pin for pin in range(len(channels)) if self.has_channel(pin)]
        levels = list(self.wait())
        if self.is_ready():
            self.decode_capture(levels)
        # The decoder cannot run, so it skips the rest of the capture.
        while True:
            self.wait({'skip': _LONGEST_SKIP})

    def decode_capture(self, levels: list) -> None:
        if self.needs_rate and not self.samplerate:
            self.mark_for_ever('doubt', NO_RATE.texts)
            return
        self.begin(levels)
        self.is_decoding = True
        try:
            self.decode_edges(levels)
        except EOFError:  # Later versions of libsigrokdecode raise this at the capture's end.
            self.finish(self.samplenum)
            raise

    def decode_edges(self, levels: list) -> None:
        '''Call `step` and `draw_until` until the capture ends. `levels` are the first sample's.'''
        any_edge = [{pin: 'e'} for pin in self.connected]
        next_draw = 0
        while True:
            now = self.samplenum
            if now >= self.last_sample:
                self.finish(now + 1)
            elif now >= next_draw:
                self.draw_until(now, False)
                next_draw = now + max(now // 10, self.samples(self.draw_interval), 1)
            before = levels
            due = min(next_draw, self.last_sample, self.deadline)
            # The levels are copied, because DSView refills the same tuple on each call.
            levels = list(self.wait(self.with_timeout(any_edge, due)))
            self.step(self.samplenum, before, levels)

    def with_timeout(self, conditions: list, due: float) -> list:
        '''Return the conditions for `wait`, with one more that ends the wait at sample `due`.'''
        if due == NEVER:
            return conditions
        remaining = max(math.ceil(due) - self.samplenum, 1)
        return conditions + [{'skip': min(remaining, _LONGEST_SKIP)}]

    def end(self) -> None:
        '''DSView calls this when the capture has ended.'''
        if self.is_decoding:
            self.finish(self.last_samplenum)

    def finish(self, now: int) -> None:
        '''Annotate all that is still open at the capture's end.'''
        # The user may have given too short a length, in which case decoding goes on.
        self.last_sample = NEVER
        self.draw_until(now, True)

    def should_draw_states(self, is_end: bool) -> bool:
        '''Return whether `draw_until` should draw lasting states now.

        If the capture's end is known, a state waits for it, so that it is drawn in one piece.
        Warnings never wait, because the length that the user gave may be too great.
        '''
        return is_end or self.last_sample == NEVER
