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

 - 'EDGE': a rising edge; <pdata> is its number in the burst, from 1.
 - 'LATCH', 'SHUTDOWN': the line has rested high or low. The span runs from the burst's first edge
   to the timeout. <pdata> is a dict: 'edges' (may be 0), 'clean' (no limit was broken), 'sure'
   (none is undecided), 'undersampled' (edges may have been missed) and 'complete' (the burst's
   start was seen).
 - 'CUT': the capture ends in a burst; <pdata> has its 'edges', and 'complete', which is False.
 - 'TIME': the capture lasts at least up to this sample; <pdata> is None.
'''

import sigrokdecode as srd

from .bursts import BurstCounter
from .lists import LIMITS
from .marks import with_question_marks
from .options import LENGTH, WARNINGS, Quantity, declare
from .timing import NEVER, Logic

QUANTITIES = (
    Quantity('low_min', 'Shortest low', LIMITS['low_min'], 's', 'us', may_be_zero=True),
    Quantity('low_max', 'Longest low', LIMITS['low_max'], 's', 'us', may_be_zero=True),
    Quantity('high_min', 'Shortest high', LIMITS['high_min'], 's', 'us', may_be_zero=True),
    Quantity('high_max', 'Longest high', LIMITS['high_max'], 's', 'us', may_be_zero=True),
    Quantity('rate_max', 'Highest edge rate', LIMITS['rate_max'], 'Hz', 'MHz', may_be_zero=True),
    Quantity('latch', 'Latch time', LIMITS['latch'], 's', 'us'),
    Quantity('off', 'Off time', LIMITS['off'], 's', 'us'),
)

class Decoder(Logic, srd.Decoder):
    api_version = 3
    id = 's2cwire'
    name = 'S²Cwire'
    longname = 'Simple Serial Control'
    desc = 'Single-wire, edge-counting bus of Skyworks LED drivers.'
    license = 'mit'
    inputs = ['logic']
    outputs = ['s2cwire']
    tags = ['Embedded/industrial', 'Lighting']
    channels = ({'id': 'en', 'name': 'EN/SET', 'desc': 'Enable and serial input'},)
    options = declare(QUANTITIES, WARNINGS, LENGTH)
    annotations = (
        ('burst', 'Burst'),
        ('latch', 'Latch'),
        ('shutdown', 'Shutdown'),
        ('edge', 'Counted edge'),
        ('violation', 'Timing violation'),
        ('doubt', 'Undecided timing'),
    )
    annotation_rows = (
        ('edges', 'Edges', (3,)),
        ('warnings', 'Warnings', (4, 5)),
        ('bursts', 'Bursts', (0, 1, 2)),
    )
    needs_rate = True
    draw_interval = 1e-3

    def configure(self) -> None:
        Logic.configure(self)
        self.limits = {quantity.name: quantity.read(self.options) for quantity in QUANTITIES}

    def begin(self, levels: list) -> None:
        self.bursts = BurstCounter(self.limits, self.samplerate, levels[0])
        self.deadline = self.bursts.deadline
        # The last rise's sample and number, until the rise is drawn at `edge_until` or sooner.
        self.edge = None
        self.edge_until = NEVER
        self.widest_edge = max(int(self.samples(self.limits['latch'] / 10)), 1)

    def step(self, now: int, before: list, levels: list) -> None:
        bursts = self.bursts
        rises = levels[0] > before[0]
        if self.edge and (rises or now >= self.edge_until):
            self.mark_edge(now)
        rest = bursts.step(now, levels[0])
        if rest:
            self.on_rest(now, *rest)
        if bursts.findings and (rest or self.is_urgent(bursts.findings[-3:])):
            self.warn(bursts.findings)
        if rises:
            self.edge = (now, bursts.edges)
            self.edge_until = now + self.widest_edge
            self.put(now, now, self.out_python, ['EDGE', bursts.edges])
        self.deadline = min(bursts.deadline, self.edge_until)

    def draw_until(self, now: int, is_end: bool) -> None:
        findings = self.bursts.findings
        if findings and (is_end or now - findings[0][0] > self.samples(4 * self.limits['latch'])):
            self.warn(findings)
        if is_end and self.edge:
            self.mark_edge(now)
        if is_end and self.bursts.edges:
            burst = {'edges': self.bursts.edges, 'complete': False}
            self.put(self.bursts.start, now, self.out_python, ['CUT', burst])
        if self.should_draw_states(is_end):
            self.put(now, now, self.out_python, ['TIME', None])

    def mark_edge(self, now: int) -> None:
        start, number = self.edge
        self.edge = None
        self.edge_until = NEVER
        self.mark(start, now, 'edge', ['Edge %d' % number, str(number)])

    def on_rest(self, now: int, start: int, since: int, level: int, burst: dict) -> None:
        if burst['edges']:
            count = '1 edge' if burst['edges'] == 1 else '%d edges' % burst['edges']
            texts = ['Burst of ' + count, count, str(burst['edges'])]
            if not burst['sure']:
                texts = with_question_marks(texts)
            self.mark(start, since, 'burst', texts, edges=burst['edges'])
        if level:
            self.mark(since, now, 'latch', ['Latch time', 'Latch', 'L'])
        else:
            self.mark(since, now, 'shutdown', ['Off time', 'Off', 'O'])
        self.put(start, now, self.out_python, ['LATCH' if level else 'SHUTDOWN', burst])
