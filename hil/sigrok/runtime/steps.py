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

'''From S2Cwire bursts to steps of LED current.

OUTPUT_PYTHON format: ['CODE', {'code': <int>, 'current': <amperes>}]. The code is 0 when shut down; both are None
when unknown.
'''

from .codes import Codes
from .marks import Marking, Problem, Stretch, with_question_marks

ANNOTATIONS = (
    ('code', 'Code'),
    ('lit', 'Steady current'),
    ('dark', 'No current'),
    ('shutdown', 'Shutdown'),
    ('misuse', 'Misuse'),
    ('unknown', 'Unknown or undecided code'),
)
ROWS = (('currents', 'Codes', (0, 3, 5)), ('warnings', 'Warnings', (4,)), ('steady', 'LED current', (1, 2)))

class Steps(Marking):
    '''A subclass gives `table()`: full scale in amperes, each step's share of it, and whether the count wraps.

    `caveat` follows a steady current, if another line may lower it.
    '''

    caveat = ''

    def configure(self) -> None:
        self.board_problem = ''
        self.full_scale, self.shares, self.wraps = self.table()
        self.codes = Codes(len(self.shares), self.wraps, self.options['counting'])
        self.steady = Stretch(self)
        self.burst_start = 0

    def decode(self, ss: int, es: int, data: list) -> None:
        if not self.is_ready():
            return
        kind, value = data
        if kind == 'TIME':
            self.steady.draw_until(es)
        elif kind == 'EDGE':
            self.count_edge(es, value)
        elif kind == 'SHUTDOWN':
            self.codes.shut_down()
            self.show_code(ss, es, value)
        elif kind == 'CUT':
            self.codes.code = None
            self.show_code(ss, es, value)
        elif value['edges']:
            self.codes.latch(value)
            self.show_code(ss, es, value)
        if self.board_problem and kind == 'LATCH':
            self.warn([(ss, es, Problem('board.limit', True, [self.board_problem, 'RSET']))])
            self.board_problem = ''

    def count_edge(self, sample: int, number: int) -> None:
        if number == 1:
            self.burst_start = sample
            self.steady.begin(sample)
        most = len(self.shares) * (2 if self.wraps else 1)
        if number == most + 1:
            words = ['over %d edges in one burst' % most, 'Over %d edges' % most]
            self.warn([(self.burst_start, sample, Problem('s2c.count', True, words))])

    def show_code(self, start: int, end: int, burst: dict) -> None:
        code, edges = self.codes.code, '%d edge%s' % (burst['edges'], 's' * (burst['edges'] != 1))
        current = code and self.full_scale * self.shares[code - 1]
        if code == 0:
            texts = [edges + ' not latched; shut down'] * bool(burst['edges']) + ['shut down', 'off']
            self.mark(start, end, 'shutdown', texts, edges=burst['edges'])
            self.steady.begin(start)
            self.steady.begin(end, 'dark', ['0 mA', '0'])
        elif code is None:
            why = ', as edges may have been missed' if burst.get('undersampled') else ''
            why = why if burst['complete'] else ', as the capture cuts the burst'
            texts = [edges + ': code unknown' + why, 'code unknown', '?']
            reasons = {'complete': burst['complete'], 'undersampled': bool(burst.get('undersampled'))}
            self.mark(start, end, 'unknown', texts, edges=burst['edges'], code=None, **reasons)
        else:
            milliamps = '%.2f mA' % (current * 1e3)
            step = 'code %d, %.3g %%, %s' % (code, self.shares[code - 1] * 100, milliamps)
            texts = [edges + ': ' + step, step, '%d: %s' % (code, milliamps), str(code)]
            if self.codes.is_sure:
                self.mark(start, end, 'code', texts, edges=burst['edges'], code=code)
            else:
                self.mark(start, end, 'unknown', with_question_marks(texts), edges=burst['edges'], code=code)
            steady = [milliamps + self.caveat, '\u2264 ' * bool(self.caveat) + milliamps]
            self.steady.begin(end, 'lit', steady if self.codes.is_sure else with_question_marks(steady))
        self.put(start, end, self.out_python, ['CODE', {'code': code, 'current': current}])
