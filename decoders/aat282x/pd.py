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
'''

import sigrokdecode as srd

from .lists import DRAINING, ORDERS, RAIL_TIME, SOFT_START
from .marks import Problem, Stretch, with_question_marks
from .options import LENGTH, WARNINGS, show
from .rail_watch import RailWatch
from .timing import NEVER, Logic

LINES = ('EN', 'WEN', 'AVDD', 'VGH', 'VGL')
EN = 0

def state_of(line: str, level: int) -> str:
    names = ('low', 'high') if line.endswith('EN') else ('down', 'up')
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
    least_piece = 2e-3

    def begin(self, levels: list) -> None:
        self.order = ORDERS.get(self.options['part'], ORDERS['aat2822'])
        self.rails = [rail for rail in self.order if LINES.index(rail) in self.connected]
        self.rose = {}  # The sample of each line's last rise.
        self.findings = []
        self.watch = None
        self.is_starting = True  # This start-up may still turn out to be in order.
        self.is_sure = True  # No two of its rails have risen in the same sample.
        self.started_until = 0
        self.state, self.fault = Stretch(self), Stretch(self)
        if EN in self.connected and self.rails:
            times = (self.samples(time) or NEVER for time in (RAIL_TIME, DRAINING))
            watched = {line: levels[LINES.index(line)] for line in ['EN'] + self.rails}
            self.watch = RailWatch(watched, *times)
        self.show_state(0, 'state', [state_of(LINES[pin], levels[pin]) for pin in self.connected])
        self.await_rails()

    def await_rails(self) -> None:
        due = self.watch and self.watch.deadline
        self.deadline = int(due) + 1 if due and due < NEVER else NEVER

    def step(self, now: int, before: list, levels: list) -> None:
        moved = [(LINES[pin], levels[pin]) for pin in self.connected if levels[pin] != before[pin]]
        if moved:
            self.fault.begin(now)
            self.show_steps(now, moved)
        if ('EN', 1) in moved or not any(before[LINES.index(rail)] for rail in self.rails):
            self.is_starting = self.is_sure = True
        for line, level in moved:
            self.on_edge(now, line, level)
        for line, level in moved:
            if level and line in self.rails[1:] and levels[EN]:
                self.judge_order(now, line, levels)
        cases = ()
        if self.watch:
            cases = self.watch.step(now, {line: level for line, level in moved if line != 'WEN'})
        for rule, since, wrong in cases:
            if wrong:
                self.find(since, now, Problem(rule, True, [wrong, wrong.split()[0]]))
        self.show_findings(now)
        self.await_rails()

    def draw_until(self, now: int, is_end: bool) -> None:
        if self.draws_states(is_end):
            self.state.draw_until(now)
        self.fault.draw_until(now)

    def show_steps(self, now: int, moved: list) -> None:
        '''Annotate each edge, up to the next edge.

        If the capture may end before the next edge, the first sample is annotated at once.
        '''
        steps = []
        for line, level in moved:
            kind = 'enable' if line.endswith('EN') else 'rail'
            steps.append((kind, state_of(line, level)))
        if self.merges and self.last_sample < NEVER and len(steps) == 1:
            self.show_state(now, steps[0][0], [steps[0][1]])
            return
        self.state.begin(now)
        for (kind, text), (line, level) in zip(steps, moved):
            values = {'line': line.lower(), 'level': level, 'true_end': now}
            self.mark(now, now + 1, kind, [text, line], **values)
        self.show_state(now + 1, 'state', [text for _, text in steps])

    def show_state(self, now: int, kind: str, states: list) -> None:
        self.state.begin(now, kind, [', '.join(states)] + states[:1] if states else None)

    def find(self, since: int, now: int, problem: Problem) -> None:
        problem.values['true_end'] = max(now, since)
        self.findings.append((since, max(now, since + 1), problem))

    def show_findings(self, now: int) -> None:
        '''What is wrong from this moment on stays marked up to the next step.'''
        lasting = [problem for start, _, problem in self.findings if start == now]
        if self.findings:
            self.fault.begin(now)
            self.warn(self.findings)
        if lasting and self.merges:
            worst = max(lasting, key=lambda problem: problem.sure)
            self.fault.begin(now + 1, 'violation' if worst.sure else 'doubt', worst.texts[1:])

    def on_edge(self, now: int, line: str, level: int) -> None:
        self.put(now, now, self.out_python, [line, level])
        if not level:
            return
        other = self.rose.get({'EN': 'WEN', 'WEN': 'EN'}.get(line))
        if other is not None and now - other < self.samples(SOFT_START):
            words = ['EN and WEN rise together', 'Together']
            self.find(other, now, Problem('seq.enables', True, words))
        self.rose[line] = now

    def judge_order(self, now: int, rail: str, levels: list) -> None:
        earlier = self.rails[: self.rails.index(rail)]
        down = [name for name in earlier if not levels[LINES.index(name)]]
        if down:
            short = '%s is up before %s' % (rail, down[0])
            words = [short + '; the order is ' + ', '.join(self.order), short, 'Order']
            self.find(now, now, Problem('seq.order', True, words))
            self.is_starting = False
        elif any(self.rose.get(name) == now for name in earlier):
            words = [rail + ' comes up with an earlier rail', 'Tie']
            self.find(now, now, Problem('seq.order', False, words))
            self.is_sure = False
        elif rail == self.rails[-1] and self.is_starting:
            self.is_starting = False
            start = self.rose.get('EN', self.rose.get(earlier[0], 0))
            took = ' in ' + show((now - start) / self.samplerate, 's') if self.samplerate else ''
            texts = [', '.join(self.rails) + ' up in order' + took, 'In order', 'OK']
            if not self.is_sure:
                texts = with_question_marks(texts)
            self.mark(max(start, self.started_until), now, 'sequence', texts)
            self.started_until = now
