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

'''The base class of the decoders that turn S2Cwire bursts into steps of LED current.

OUTPUT_PYTHON format: ['CODE', {'code': <int>, 'current': <amperes>}]. The code is 0 when the chip
is shut down. Both values are None when the code is unknown.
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
ROWS = (
    ('currents', 'Codes', (0, 3, 5)),
    ('warnings', 'Warnings', (4,)),
    ('steady', 'LED current', (1, 2)),
)

def _edge_count(burst: dict) -> str:
    return '1 edge' if burst['edges'] == 1 else '%d edges' % burst['edges']

class Steps(Marking):
    '''Annotates each latched code and the LED current that it sets.

    A subclass defines `table()`. It returns the full scale in amperes, each step's share of full
    scale, and whether the count wraps. If another line may lower the current, the subclass sets
    `caveat`, which is appended to each steady current.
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
        code = self.codes.code
        if code is None:
            current = None
            self.show_unknown(start, end, burst)
        elif code == 0:
            current = 0
            self.show_shutdown(start, end, burst)
        else:
            current = self.full_scale * self.shares[code - 1]
            self.show_current(start, end, burst, code, current)
        self.put(start, end, self.out_python, ['CODE', {'code': code, 'current': current}])

    def show_shutdown(self, start: int, end: int, burst: dict) -> None:
        texts = ['shut down', 'off']
        if burst['edges']:
            texts.insert(0, _edge_count(burst) + ' not latched; shut down')
        self.mark(start, end, 'shutdown', texts, edges=burst['edges'])
        self.steady.begin(start)
        self.steady.begin(end, 'dark', ['0 mA', '0'])

    def show_unknown(self, start: int, end: int, burst: dict) -> None:
        undersampled = bool(burst.get('undersampled'))
        text = _edge_count(burst) + ': code unknown'
        if not burst['complete']:
            text += ', as the capture cuts the burst'
        elif undersampled:
            text += ', as edges may have been missed'
        texts = [text, 'code unknown', '?']
        reasons = {'complete': burst['complete'], 'undersampled': undersampled}
        self.mark(start, end, 'unknown', texts, edges=burst['edges'], code=None, **reasons)

    def show_current(self, start: int, end: int, burst: dict, code: int, current: float) -> None:
        milliamps = '%.2f mA' % (current * 1e3)
        step = 'code %d, %.3g %%, %s' % (code, self.shares[code - 1] * 100, milliamps)
        texts = [_edge_count(burst) + ': ' + step, step, '%d: %s' % (code, milliamps), str(code)]
        at_most = '\u2264 ' if self.caveat else ''
        steady = [milliamps + self.caveat, at_most + milliamps]
        kind = 'code'
        if not self.codes.is_sure:
            kind = 'unknown'
            texts = with_question_marks(texts)
            steady = with_question_marks(steady)
        self.mark(start, end, kind, texts, edges=burst['edges'], code=code)
        self.steady.begin(end, 'lit', steady)
