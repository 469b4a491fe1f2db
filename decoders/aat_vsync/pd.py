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
OUTPUT_PYTHON format: ['FRAME', {'clocks': <rising GSCLK edges>}] from one rise of VSYNC to the next.
'''

import sigrokdecode as srd

from .lists import LEAST_CLOCKS, LIMITS, RATE_WITH_GSCLK, RULES, SLOWEST_PHASE
from .marks import Stretch
from .options import LENGTH, WARNINGS, show
from .timing import NEVER, NO_RATE, Check, Logic

LINES = ('vsync', 'gsclk', 'en')
MOST_FINDINGS = 1 << 16

class Decoder(Logic, srd.Decoder):
    api_version = 3
    id = 'aat_vsync'
    name = 'AAT VSYNC'
    longname = 'Skyworks AAT2400 frame timing'
    desc = 'VSYNC and GSCLK limits of the AAT2400 and AAT2401.'
    license = 'mit'
    inputs = ['logic']
    outputs = ['aat_vsync']
    tags = ['Clock/timing', 'Display', 'IC']
    optional_channels = (
        {'id': 'vsync', 'name': 'VSYNC', 'desc': 'Vertical sync'},
        {'id': 'gsclk', 'name': 'GSCLK', 'desc': 'Gray scale clock'},
        {'id': 'en', 'name': 'EN', 'desc': 'Enable; across a shutdown there is no frame'},
    )
    options = (
        {'id': 'timebase', 'desc': 'PWM clock', 'default': 'auto', 'values': ('auto', 'pll', 'gsclk')},
        WARNINGS,
        LENGTH,
    )
    annotations = (
        ('pulse', 'VSYNC pulse'),
        ('clock', 'GSCLK rate'),
        ('disabled', 'Shut down'),
        ('frame', 'Frame'),
        ('violation', 'Violation'),
        ('doubt', 'Undecided timing'),
    )
    annotation_rows = (
        ('frames', 'Frames', (2, 3)),
        ('warnings', 'Warnings', (4, 5)),
        ('pulses', 'VSYNC high', (0,)),
        ('clocks', 'GSCLK', (1,)),
    )
    least_piece = 1e-4

    def begin(self, levels: list) -> None:
        self.checks = {
            rule: Check(rule, label, LIMITS[rule], self.samplerate, unit) for rule, (label, unit) in RULES.items()
        }
        self.clocked_rate = Check('vsync.frequency', 'VSYNC', RATE_WITH_GSCLK, self.samplerate, 'Hz')
        self.moved, self.findings = {}, []
        self.frame_start = self.first_clock = self.last_clock = None
        self.clocks = 0
        self.held = []  # Edges from the first of GSCLK that may yet turn out to be crosstalk.
        self.run, self.clock_moved = 0, None
        self.slowest = self.samples(SLOWEST_PHASE) or NEVER
        self.last_frame = self.samples(1 / LIMITS['vsync.frequency'][0]) if 0 in self.connected else 0
        self.shut_down = Stretch(self)
        self.on_enable(0, levels[2])
        if not self.samplerate:
            self.mark_for_ever('doubt', NO_RATE.texts)

    def step(self, now: int, before: list, levels: list) -> None:
        for pin in self.connected:
            if levels[pin] != before[pin]:
                self.take(LINES[pin], levels[pin], now)
        if self.held and now - self.clock_moved >= self.slowest:
            self.release(with_clock=False)
        self.deadline = self.clock_moved + self.slowest if self.held else NEVER
        if self.findings and (self.is_urgent(self.findings[-4:]) or len(self.findings) > MOST_FINDINGS):
            self.warn(self.findings)

    def draw_until(self, now: int, is_end: bool) -> None:
        '''Findings wait for the end of their frame, unless it is late or they are the first.'''
        is_first = not self.warned_until
        if is_end or is_first or now - (self.frame_start or 0) > 1.1 * self.last_frame:
            self.warn(self.findings)
        if self.draws_states(is_end) and not self.held:
            self.shut_down.draw_until(now)

    def take(self, line: str, level: int, now: int) -> None:
        if line == 'gsclk':
            if self.clock_moved is None or now - self.clock_moved >= self.slowest:
                self.release(with_clock=False)
                self.run = 0
            self.run, self.clock_moved = self.run + 1, now
        is_clock = self.run >= 2 * LEAST_CLOCKS or self.options['timebase'] == 'gsclk'
        self.held.append((line, level, now))
        if is_clock or (line != 'gsclk' and len(self.held) == 1):
            self.release(with_clock=True)

    def release(self, with_clock: bool) -> None:
        held, self.held = self.held, []
        for edge in held:
            if with_clock or edge[0] != 'gsclk':
                self.on_edge(*edge)

    def on_enable(self, now: int, level: int) -> None:
        self.enabled, self.whole = bool(level), False
        self.shut_down.begin(now, 'disabled', None if level else ['EN low: shut down', 'EN low', 'off'])

    def on_edge(self, line: str, level: int, now: int) -> None:
        if line == 'en':
            self.on_enable(now, level)
            return
        since, self.moved[line] = self.moved.get(line), now
        self.judge(line + ('.t_low' if level else '.t_high'), since, now)
        if line == 'vsync' and level:
            self.judge('vsync.t_h', self.last_clock, now)
            if self.frame_start is not None and self.enabled and self.whole:
                self.on_frame(self.frame_start, now)
            self.warn(self.findings)
            self.frame_start, self.clocks, self.whole = now, 0, True
        elif line == 'vsync' and since is not None and self.samplerate:
            self.mark(since, now, 'pulse', [show((now - since) / self.samplerate, 's')])
        elif level:
            if not self.clocks:
                self.judge('vsync.t_su', self.frame_start, now)
                self.first_clock = now
            self.judge('gsclk.frequency', self.last_clock, now)
            self.last_clock = now
            self.clocks += 1

    def judge(self, rule: str, start: 'int | None', end: int) -> None:
        if start is not None:
            self.checks[rule].judge(start, end, self.findings)

    def on_frame(self, start: int, end: int) -> None:
        clocked = {'auto': self.clocks > 0, 'gsclk': True}.get(self.options['timebase'], False)
        (self.clocked_rate if clocked else self.checks['vsync.frequency']).judge(start, end, self.findings)
        self.last_frame = end - start
        rate = show(self.samplerate / (end - start), 'Hz') if self.samplerate else 'Frame'
        source = '%d GSCLK edges' % self.clocks if self.clocks else 'on GSCLK' if clocked else 'on the PLL'
        self.mark(start, end, 'frame', [rate + ', ' + source, rate, 'F'])
        if self.clocks > 1 and self.samplerate:
            hertz = self.samplerate * (self.clocks - 1) / (self.last_clock - self.first_clock)
            self.mark(self.first_clock, self.last_clock, 'clock', [show(hertz, 'Hz')])
        self.put(start, end, self.out_python, ['FRAME', {'clocks': self.clocks}])
