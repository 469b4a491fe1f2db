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
OUTPUT_PYTHON format: [<line>, <level>] for each edge, where <line> is 'EN',
'WEN', 'AVDD', 'VGH' or 'VGL'.

This file checks the order in which the rails come up, and that EN and WEN do not rise together.
`RailWatch` checks each rail against EN.
'''

import sigrokdecode as srd

from .lists import DRAINING, ORDERS, RAIL_TIME, SOFT_START
from .marks import Problem, Stretch, with_question_marks
from .options import LENGTH, WARNINGS, show
from .rail_watch import RailWatch
from .timing import NEVER, Logic

LINES = ('EN', 'WEN', 'AVDD', 'VGH', 'VGL')
EN = 0
OTHER_ENABLE = {'EN': 'WEN', 'WEN': 'EN'}

def is_enable(line: str) -> bool:
    return line in OTHER_ENABLE

def state_of(line: str, level: int) -> str:
    '''Return a text such as "EN high" or "VGH down".'''
    names = ('low', 'high') if is_enable(line) else ('down', 'up')
    return line + ' ' + names[level]

class Decoder(Logic, srd.Decoder):
    api_version = 3
    id = 'aat282x'
    name = 'AAT282x'
    longname = 'Skyworks AAT2822 to AAT2825'
    desc = 'Start-up order of the rails of a TFT panel supply.'
    license = 'mit'
    inputs = ['logic']
    outputs = ['aat282x']
    tags = ['Display', 'IC']
    optional_channels = (
        {'id': 'en', 'name': 'EN', 'desc': 'Enable of the rails'},
        {'id': 'wen', 'name': 'WEN', 'desc': 'Enable of the backlight'},
        {'id': 'avdd', 'name': 'AVDD', 'desc': 'High while AVDD is up'},
        {'id': 'vgh', 'name': 'VGH', 'desc': 'High while VGH is up'},
        {'id': 'vgl', 'name': 'VGL', 'desc': 'High while VGL is up'},
    )
    options = (
        {'id': 'part', 'desc': 'Part', 'default': 'aat2822', 'values': tuple(sorted(ORDERS))},
        WARNINGS,
        LENGTH,
    )
    annotations = (
        ('enable', 'Enable'),
        ('rail', 'Rail'),
        ('sequence', 'Start-up'),
        ('state', 'No further step'),
        ('violation', 'Violation'),
        ('doubt', 'Undecided order'),
    )
    annotation_rows = (
        ('steps', 'Steps', (0, 1, 3)),
        ('warnings', 'Warnings', (4, 5)),
        ('sequences', 'Start-up', (2,)),
    )
    draw_interval = 2e-3

    def begin(self, levels: list) -> None:
        self.order = ORDERS.get(self.options['part'], ORDERS['aat2822'])
        self.rails = [rail for rail in self.order if LINES.index(rail) in self.connected]
        self.last_rise = {}  # A sample for each line that has risen.
        self.findings = []
        self.is_starting = True  # This start-up may still turn out to be in order.
        self.is_order_sure = True  # No two of its rails have risen in the same sample.
        self.last_start_up_end = 0
        self.state = Stretch(self)
        self.fault = Stretch(self)

        self.watch = None
        if EN in self.connected and self.rails:
            watched_levels = {line: levels[LINES.index(line)] for line in ['EN'] + self.rails}
            # With no sample rate, no time limit ever passes.
            rail_time = self.samples(RAIL_TIME) or NEVER
            draining = self.samples(DRAINING) or NEVER
            self.watch = RailWatch(watched_levels, rail_time, draining)
        self.show_state(0, 'state', [state_of(LINES[pin], levels[pin]) for pin in self.connected])
        self.update_deadline()

    def update_deadline(self) -> None:
        '''Ask for a step just after the time at which an awaited rail is late.'''
        self.deadline = NEVER
        if self.watch is None:
            return
        due = self.watch.deadline
        if due is not None and due < NEVER:
            self.deadline = int(due) + 1

    def step(self, now: int, before: list, levels: list) -> None:
        edges = [(LINES[pin], levels[pin]) for pin in self.connected if levels[pin] != before[pin]]
        if edges:
            self.fault.begin(now)
            self.show_edges(now, edges)

        were_all_down = not any(before[LINES.index(rail)] for rail in self.rails)
        if were_all_down or ('EN', 1) in edges:
            self.is_starting = True
            self.is_order_sure = True

        # All the edges of this sample are noted first, so that a tie between rails is seen.
        for line, level in edges:
            self.on_edge(now, line, level)
        for line, level in edges:
            if level and line in self.rails[1:] and levels[EN]:
                self.check_order(now, line, levels)
        if self.watch:
            self.check_rails(now, edges)
        self.show_findings(now)
        self.update_deadline()

    def draw_until(self, now: int, is_end: bool) -> None:
        if self.should_draw_states(is_end):
            self.state.draw_until(now)
        self.fault.draw_until(now)

    def show_edges(self, now: int, edges: list) -> None:
        '''Annotate each edge, up to the next edge.

        If the capture may end before the next edge, the first sample is annotated at once.
        '''
        kinds = ['enable' if is_enable(line) else 'rail' for line, _ in edges]
        states = [state_of(line, level) for line, level in edges]
        is_end_known = self.last_sample < NEVER
        if self.merges and is_end_known and len(edges) == 1:
            self.show_state(now, kinds[0], states)
            return

        self.state.begin(now)
        for (line, level), kind, state in zip(edges, kinds, states):
            values = {'line': line.lower(), 'level': level, 'true_end': now}
            self.mark(now, now + 1, kind, [state, line], **values)
        self.show_state(now + 1, 'state', states)

    def show_state(self, now: int, kind: str, states: list) -> None:
        texts = None
        if states:
            texts = [', '.join(states), states[0]]
        self.state.begin(now, kind, texts)

    def add_finding(self, start: int, end: int, problem: Problem) -> None:
        '''Keep a finding for `show_findings`. It is drawn at least one sample long, so it shows.'''
        problem.values['true_end'] = max(end, start)
        self.findings.append((start, max(end, start + 1), problem))

    def show_findings(self, now: int) -> None:
        '''Draw the findings. A problem that begins at `now` stays drawn until the next edge.'''
        lasting = [problem for start, _, problem in self.findings if start == now]
        if self.findings:
            self.fault.begin(now)
            self.warn(self.findings)
        if lasting and self.merges:
            worst = max(lasting, key=lambda problem: problem.sure)
            kind = 'violation' if worst.sure else 'doubt'
            self.fault.begin(now + 1, kind, worst.texts[1:])

    def on_edge(self, now: int, line: str, level: int) -> None:
        self.put(now, now, self.out_python, [line, level])
        if not level:
            return
        if is_enable(line):
            other_rise = self.last_rise.get(OTHER_ENABLE[line])
            if other_rise is not None and now - other_rise < self.samples(SOFT_START):
                words = ['EN and WEN rise together', 'Together']
                self.add_finding(other_rise, now, Problem('seq.enables', True, words))
        self.last_rise[line] = now

    def check_rails(self, now: int, edges: list) -> None:
        '''Pass the edges to the RailWatch, and keep the faults that it finds.'''
        new_levels = {line: level for line, level in edges if line != 'WEN'}
        for rule, start, fault in self.watch.step(now, new_levels):
            if fault:
                first_word = fault.split()[0]  # It is the name of a rail.
                self.add_finding(start, now, Problem(rule, True, [fault, first_word]))

    def check_order(self, now: int, rail: str, levels: list) -> None:
        '''Check that a rail which has just come up follows all the rails before it in the order.'''
        earlier_rails = self.rails[: self.rails.index(rail)]
        still_down = [name for name in earlier_rails if not levels[LINES.index(name)]]
        if still_down:
            summary = '%s is up before %s' % (rail, still_down[0])
            words = [summary + '; the order is ' + ', '.join(self.order), summary, 'Order']
            self.add_finding(now, now, Problem('seq.order', True, words))
            self.is_starting = False
        elif any(self.last_rise.get(name) == now for name in earlier_rails):
            words = [rail + ' comes up with an earlier rail', 'Tie']
            self.add_finding(now, now, Problem('seq.order', False, words))
            self.is_order_sure = False
        elif rail == self.rails[-1] and self.is_starting:
            self.is_starting = False
            self.show_start_up(now)

    def show_start_up(self, now: int) -> None:
        '''Annotate a start-up whose last rail has just come up in order.'''
        first_rail_rise = self.last_rise.get(self.rails[0], 0)
        start = self.last_rise.get('EN', first_rail_rise)
        text = ', '.join(self.rails) + ' up in order'
        if self.samplerate:
            text += ' in ' + show((now - start) / self.samplerate, 's')
        texts = [text, 'In order', 'OK']
        if not self.is_order_sure:
            texts = with_question_marks(texts)
        self.mark(max(start, self.last_start_up_end), now, 'sequence', texts)
        self.last_start_up_end = now
