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

'''
OUTPUT_PYTHON format: [<ptype>, <pdata>]

 - 'CYCLE': <pdata> is a dict of 'frequency' (Hz), 'duty' (0 to 1) and 'current' (amperes, at code 1).
 - 'HOLD': the line rests; <pdata> is its level.
'''

import math

import sigrokdecode as srd

from .codes import COUNTING
from .current import Current, Enable
from .flicker import Flicker
from .lists import LONG_CYCLE, PARTS, SLOWEST_SINGLE_CYCLE
from .marks import Problem
from .options import LENGTH, WARNINGS, Quantity, declare, resistor_problem, show
from .timing import NEVER, Check, Logic, PhaseCheck, check_value

PWM, EN, WEN = range(3)
RESISTOR = Quantity('resistor', 'RSET or ballast', 0, 'Ohm', 'Ohm')

class Decoder(Logic, srd.Decoder):
    api_version = 3
    id = 'aat_pwm'
    name = 'AAT PWM'
    longname = 'Skyworks LED driver PWM dimming'
    desc = 'PWM dimming of the AAT1402, AAT3195-3 and AAT2822/3.'
    license = 'mit'
    inputs = ['logic']
    outputs = ['aat_pwm']
    tags = ['IC', 'Lighting']
    channels = ({'id': 'pwm', 'name': 'PWM', 'desc': 'PWM, EN/PWM or WDIM'},)
    optional_channels = (
        {'id': 'en', 'name': 'EN/SET', 'desc': 'Enable and serial input of an AAT1402'},
        {'id': 'wen', 'name': 'WEN', 'desc': 'Enable of the backlight of an AAT2822 or AAT2823'},
    )
    options = declare(
        (RESISTOR,),
        {'id': 'part', 'desc': 'Part', 'default': 'aat1402', 'values': tuple(sorted(PARTS))},
        COUNTING,
        WARNINGS,
        LENGTH,
    )
    annotations = (
        ('change', 'New duty or frequency'),
        ('steady', 'Steady current'),
        ('hold', 'Steady level'),
        ('cycle', 'Cycle'),
        ('violation', 'Violation'),
        ('doubt', 'Undecided timing'),
    )
    annotation_rows = (
        ('cycles', 'Cycles', (3,)),
        ('warnings', 'Warnings', (4, 5)),
        ('currents', 'LED current', (0, 1, 2)),
    )
    needs_rate = True

    def configure(self) -> None:
        Logic.configure(self)
        self.part = PARTS.get(self.options['part'], PARTS['aat1402'])
        usual = self.part['resistor']
        resistor = RESISTOR.read(self.options) or usual
        self.board_problem = resistor_problem(resistor, self.part['least_resistor']) if usual else ''
        self.full_scale = self.part['full_scale'] * (usual / resistor if usual else 1)

    def begin(self, levels: list) -> None:
        part, rate = self.part, self.samplerate
        self.frequency = Check('pwm.frequency', 'Frequency', part['frequency'], rate, 'Hz')
        self.low = part['off'] and PhaseCheck('pwm.t_low', 'Low', part['low'], part['off'], rate)
        self.other = EN if part['shares'] else WEN
        other_level = levels[self.other] if self.other in self.connected else None
        self.enable = Enable(part, rate, other_level, self.options['counting'])
        self.current = Current(self, self.enable, self.full_scale)
        self.findings, self.is_warning = [], False
        self.told = self.rise = self.fall = None
        self.last_period = 0
        self.flicker = Flicker(rate, self.samples(SLOWEST_SINGLE_CYCLE), self.timeout(0) if part['off'] else NEVER)
        self.await_hold(0, levels[PWM])
        self.deadline = min(self.hold_due, self.enable.deadline)

    def timeout(self, level: int) -> int:
        '''The samples that a phase must outlast to be a steady level.'''
        seconds = SLOWEST_SINGLE_CYCLE if level else self.part['off'] or SLOWEST_SINGLE_CYCLE
        return max(math.ceil(self.samples(seconds)), 1)

    def await_hold(self, now: int, level: int) -> None:
        self.since, self.level, self.hold_due = now, level, now + self.timeout(level)

    def step(self, now: int, before: list, levels: list) -> None:
        if self.other in self.connected:
            self.enable.step(now, levels[self.other])
        if self.hold_due == NEVER:
            self.current.goes_on(self.since, now)
        if levels[PWM] != before[PWM]:
            self.on_edge(now, levels[PWM])
        elif now >= self.hold_due:
            self.on_hold(now)
        self.deadline = min(self.hold_due, self.enable.deadline)

    def draw_until(self, now: int, is_end: bool) -> None:
        has_stopped = self.since == 0 or 0 < 2 * self.last_period < now - self.since
        if is_end and has_stopped and self.hold_due < NEVER and self.merges and (self.level or not self.low):
            self.on_hold(now)
        if self.draws_states(is_end):
            self.current.draw()
        if is_end and self.rise is not None:
            self.findings += self.flicker.finish(self.rise, now if self.level else self.fall, now)
        self.warn(self.findings)

    def on_edge(self, now: int, level: int) -> None:
        self.await_hold(now, level)
        if not level:
            self.fall = now
            return
        count = len(self.findings)
        if self.low and self.fall is not None:
            self.low.judge(self.fall, now, self.findings)
        if self.rise is None:
            self.flicker.add(0, self.fall or 0, now, False)
        else:
            is_dimming = self.is_dimming(now - self.rise, now - self.fall)
            self.on_cycle(self.rise, self.fall, now, is_dimming)
            self.findings += self.flicker.add(self.rise, self.fall, now, is_dimming)
        self.last_period, self.rise = 0 if self.rise is None else now - self.rise, now
        # The first bad cycle is marked at once, in case the capture ends; those that follow it are marked as one.
        was_warning, self.is_warning = self.is_warning, len(self.findings) > count
        if not (was_warning and self.is_warning and self.merges):
            self.warn(self.findings)

    def is_dimming(self, period: int, low: int) -> bool:
        if self.low and low >= self.low.timeout - 1:
            return False
        if period > self.samples(SLOWEST_SINGLE_CYCLE):
            return abs(period - self.last_period) <= self.last_period / 10 + 2
        return not self.last_period or period <= LONG_CYCLE * self.last_period + 2

    def on_cycle(self, rise: int, fall: int, end: int, is_dimming: bool) -> None:
        period = end - rise
        duty, frequency = (fall - rise) / period, self.samplerate / period
        percent, hertz = '%.1f %%' % (duty * 100), show(frequency, 'Hz')
        texts = [hertz + ', ' + percent, percent, '%.0f' % (duty * 100)]
        self.mark(rise, end, 'cycle', texts, frequency=frequency, duty=duty)
        cycle = {'frequency': frequency, 'duty': duty, 'current': self.full_scale * duty}
        self.put(rise, end, self.out_python, ['CYCLE', cycle])
        if is_dimming:
            self.frequency.judge(rise, end, self.findings)
            bounds = (duty - 1 / period, duty, duty + 1 / period)
            problem = check_value('pwm.duty', 'Duty', bounds, self.part['duty'], '%')
            if problem:
                self.findings.append((rise, end, problem))
        elif fall - rise > self.timeout(1) or end - fall > self.timeout(0):
            return  # It was shown as a steady level.
        if self.told:
            told_period, told_duty = self.told
            is_same_duty = abs(duty - told_duty) <= 0.005 + (1 + told_duty) / told_period
            if abs(period - told_period) <= told_period / 50 + 2 and is_same_duty:
                self.current.goes_on(rise, end)
                return
        self.told, self.current.duty_step = (period, duty), 1 / period
        self.on_change(rise, end, 'change', ('PWM %s, %s duty' % (hertz, percent), percent), duty, frequency=frequency)

    def on_hold(self, now: int) -> None:
        self.told, self.hold_due, self.is_warning, self.current.duty_step = None, NEVER, False, 0
        held_low = 'shut down' if self.part['off'] else 'held low: off'
        words = ('held high', '100 %') if self.level else (held_low, 'off')
        self.on_change(self.since, now, 'hold', words, self.level, shuts_down=bool(self.part['off']))
        self.put(self.since, now, self.out_python, ['HOLD', self.level])
        self.warn(self.findings)

    def on_change(self, start: int, end: int, kind: str, words: tuple, duty: float, **values: object) -> None:
        self.current.change(start, end, kind, words, duty, **values)
        if self.board_problem:
            self.findings.append((start, end, Problem('board.limit', True, [self.board_problem, 'Resistor'])))
            self.board_problem = ''
