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
OUTPUT_PYTHON format: ['FRAME', {'clocks': <rising GSCLK edges>}] for each frame, which runs from
one rise of VSYNC to the next.

An unused GSCLK probe can pick up crosstalk. So GSCLK counts as a clock only after LEAST_CLOCKS
pulses in a row, with no phase longer than SLOWEST_PHASE. Until that is decided, the edges of all
three lines wait in a queue, which keeps them in order.
'''

import sigrokdecode as srd

from .lists import LEAST_CLOCKS, LIMITS, RATE_WITH_GSCLK, RULES, SLOWEST_PHASE
from .marks import Stretch
from .options import LENGTH, WARNINGS, show
from .timing import NEVER, NO_RATE, Check, Logic

VSYNC, GSCLK, EN = range(3)
# Findings wait for the end of their frame, unless there are more than this many.
MOST_FINDINGS = 1 << 16
# Only this many of the newest findings are checked for urgency at each step.
NEWEST_FINDINGS = 4
# Our assumption: VSYNC is late once a frame has lasted this many times the frame before it.
LATE_FRAME = 1.1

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
        {'id': 'timebase', 'desc': 'PWM clock', 'default': 'auto',
            'values': ('auto', 'pll', 'gsclk')},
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
    draw_interval = 1e-4

    def begin(self, levels: list) -> None:
        rate = self.samplerate
        self.checks = {}
        for rule, (label, unit) in RULES.items():
            self.checks[rule] = Check(rule, label, LIMITS[rule], rate, unit)
        self.gsclk_frame_check = Check('vsync.frequency', 'VSYNC', RATE_WITH_GSCLK, rate, 'Hz')
        self.findings = []

        # The state of the crosstalk filter.
        self.queue = []  # Each edge is (pin, level, sample).
        self.run_length = 0  # The number of GSCLK edges in a row.
        self.run_end = None  # The last of those edges.
        self.slowest_phase = self.samples(SLOWEST_PHASE) or NEVER

        # The state of the lines after the filter, in samples.
        self.vsync_moved = None
        self.gsclk_moved = None
        self.frame_start = None
        self.clocks = 0  # The rises of GSCLK in this frame.
        self.first_clock = None
        self.last_clock = None
        # Until a frame has been seen, the longest legal one stands in for the previous frame.
        self.last_frame_length = 0
        if VSYNC in self.connected:
            lowest_frequency, _ = LIMITS['vsync.frequency']
            self.last_frame_length = self.samples(1 / lowest_frequency)

        self.shutdown = Stretch(self)
        self.on_enable(0, levels[EN])  # A channel that is not connected reads 255, so enabled.
        if not self.samplerate:
            self.mark_for_ever('doubt', NO_RATE.texts)

    def step(self, now: int, before: list, levels: list) -> None:
        for pin in self.connected:
            if levels[pin] != before[pin]:
                self.queue_edge(pin, levels[pin], now)

        if self.queue and now - self.run_end >= self.slowest_phase:
            self.flush_queue(is_crosstalk=True)
        self.deadline = self.run_end + self.slowest_phase if self.queue else NEVER

        if self.findings:
            is_urgent = self.is_urgent(self.findings[-NEWEST_FINDINGS:])
            if is_urgent or len(self.findings) > MOST_FINDINGS:
                self.warn(self.findings)

    def draw_until(self, now: int, is_end: bool) -> None:
        # Findings wait for the end of their frame, unless that is late or they are the first.
        has_warned = self.warned_until > 0
        frame_age = now - (self.frame_start or 0)
        is_late = frame_age > LATE_FRAME * self.last_frame_length
        if is_end or is_late or not has_warned:
            self.warn(self.findings)
        # A queued edge of EN may still end the shutdown.
        if self.should_draw_states(is_end) and not self.queue:
            self.shutdown.draw_until(now)

    def queue_edge(self, pin: int, level: int, now: int) -> None:
        '''Queue an edge, and flush the queue unless it has GSCLK edges that may be crosstalk.'''
        if pin == GSCLK:
            begins_run = self.run_end is None or now - self.run_end >= self.slowest_phase
            if begins_run:
                self.flush_queue(is_crosstalk=True)
                self.run_length = 0
            self.run_length += 1
            self.run_end = now

        must_wait = pin == GSCLK or bool(self.queue)
        self.queue.append((pin, level, now))
        is_clock = self.run_length >= 2 * LEAST_CLOCKS or self.options['timebase'] == 'gsclk'
        if is_clock or not must_wait:
            self.flush_queue(is_crosstalk=False)

    def flush_queue(self, is_crosstalk: bool) -> None:
        '''Handle the queued edges in order. Those of GSCLK are dropped if they are crosstalk.'''
        queue = self.queue
        self.queue = []
        for pin, level, sample in queue:
            if pin == VSYNC:
                self.on_vsync(sample, level)
            elif pin == EN:
                self.on_enable(sample, level)
            elif not is_crosstalk:
                self.on_gsclk(sample, level)

    def on_enable(self, now: int, level: int) -> None:
        self.is_enabled = bool(level)
        self.enable_has_moved = True  # Since the frame began.
        texts = None if level else ['EN low: shut down', 'EN low', 'off']
        self.shutdown.begin(now, 'disabled', texts)

    def on_vsync(self, now: int, level: int) -> None:
        previous_edge = self.vsync_moved
        self.vsync_moved = now
        if not level:
            self.judge('vsync.t_high', previous_edge, now)
            if previous_edge is not None and self.samplerate:
                width = show((now - previous_edge) / self.samplerate, 's')
                self.mark(previous_edge, now, 'pulse', [width])
            return

        self.judge('vsync.t_low', previous_edge, now)
        self.judge('vsync.t_h', self.last_clock, now)
        if self.frame_start is not None and self.is_enabled and not self.enable_has_moved:
            self.on_frame(self.frame_start, now)
        self.warn(self.findings)
        self.frame_start = now
        self.clocks = 0
        self.enable_has_moved = False

    def on_gsclk(self, now: int, level: int) -> None:
        previous_edge = self.gsclk_moved
        self.gsclk_moved = now
        if not level:
            self.judge('gsclk.t_high', previous_edge, now)
            return

        self.judge('gsclk.t_low', previous_edge, now)
        if not self.clocks:
            self.judge('vsync.t_su', self.frame_start, now)
            self.first_clock = now
        self.judge('gsclk.frequency', self.last_clock, now)
        self.last_clock = now
        self.clocks += 1

    def judge(self, rule: str, start: 'int | None', end: int) -> None:
        '''Check an interval, unless its `start` was not captured.'''
        if start is not None:
            self.checks[rule].judge(start, end, self.findings)

    def on_frame(self, start: int, end: int) -> None:
        '''Check a whole frame's rate against the limit for its timebase, and annotate it.'''
        timebase = self.options['timebase']
        uses_gsclk = timebase == 'gsclk' or (timebase == 'auto' and self.clocks > 0)
        if uses_gsclk:
            self.gsclk_frame_check.judge(start, end, self.findings)
        else:
            self.judge('vsync.frequency', start, end)
        self.last_frame_length = end - start

        rate = 'Frame'
        if self.samplerate:
            rate = show(self.samplerate / (end - start), 'Hz')
        if self.clocks:
            source = '%d GSCLK edges' % self.clocks
        elif uses_gsclk:
            source = 'on GSCLK'
        else:
            source = 'on the PLL'
        self.mark(start, end, 'frame', [rate + ', ' + source, rate, 'F'])

        if self.clocks > 1 and self.samplerate:
            hertz = self.samplerate * (self.clocks - 1) / (self.last_clock - self.first_clock)
            self.mark(self.first_clock, self.last_clock, 'clock', [show(hertz, 'Hz')])
        self.put(start, end, self.out_python, ['FRAME', {'clocks': self.clocks}])
