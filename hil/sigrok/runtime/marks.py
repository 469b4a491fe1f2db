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

'''The base class of all our decoders, which annotates findings so that they do not overlap.

PulseView takes a hue from the positions of a class and of its row. A decoder's faults are red, and
its undecided findings yellow, only while they keep their positions in `annotations` and
`annotation_rows`.

With HIL_ANNOTATIONS=json in the environment, each annotation is for a program to read. Its only
text is then a JSON object with its 'class', its longest 'text', and the exact values from which
that text was made.
'''

import os
from collections import Counter, OrderedDict
from functools import lru_cache

import sigrokdecode as srd

from .options import BadOption

# No decoder knows where the capture ends. An annotation for the whole capture therefore ends at the
# last sample that Windows can count.
_FOR_EVER = 2**31 - 1

class Problem:
    '''A failed or undecided rule. A finding is a tuple of (start, end, Problem).

    Args:
        rule: The rule's id, or '' for a warning that belongs to no rule.
        sure: True if the rule failed, and False if the capture cannot decide it.
        words: Descriptions from long to short. PulseView shows the longest that fits.
        excess: How far the value is past its limit. It picks the worst problem of a rule.
        values: Further facts for a program that reads the annotation.
    '''

    def __init__(
        self, rule: str, sure: bool, words: list, excess: float = 0, **values: object
    ) -> None:
        self.rule = rule
        self.sure = sure
        self.words = words
        self.excess = excess
        self.values = dict(values, rule=rule, sure=sure, detail=words[0])
        if sure:
            separator = ': '
            shorter = words + ['!']
        else:
            separator = ' undecided: '
            shorter = with_question_marks(words)
        prefix = rule + separator if rule else ''
        self.texts = [prefix + words[0]] + shorter

def with_question_marks(texts: list) -> list:
    '''Return an annotation's texts, changed so that a question mark shows at every zoom.'''
    return [text + '?' for text in texts] + ['?']

UNDERSAMPLED = Problem(
    'capture.rate', False, ['pulses of one sample, so others may have been missed', 'Undersampled']
)

def _worst_first(problem: Problem) -> tuple:
    return not problem.sure, problem.rule, -problem.excess, problem.words

@lru_cache(maxsize=1024)
def merge(counted: frozenset) -> tuple:
    '''Merge (problem, count) pairs into one annotation, which gives the worst case of each rule.

    Returns:
        Whether the annotation is a certain fault, and its texts.
    '''
    counts = dict(counted)
    groups = OrderedDict()  # (rule, sure) -> [the worst problem, the count of all]
    for problem in sorted(counts, key=_worst_first):
        group = groups.setdefault((problem.rule, problem.sure), [problem, 0])
        group[1] += counts[problem]
    worst = list(groups.values())
    worst_of_all = worst[0][0]
    is_undersampled = any(rule == UNDERSAMPLED.rule for rule, _ in groups)
    sure = worst_of_all.sure and not is_undersampled
    total = sum(counts.values())
    if total == 1:
        return sure, worst_of_all.texts

    full, plain, brief = [], [], []
    for problem, count in worst:
        times = ' (%d times)' % count if count > 1 else ''
        full.append(problem.texts[0] + times)
        plain.append(problem.words[0] + times)
        brief.append((problem.rule or problem.words[-1]) + times)
    shorter = ['; '.join(plain), '; '.join(brief), '%d findings' % total]
    if sure:
        shorter.append('!')
    else:
        shorter = with_question_marks(shorter)
    return sure, ['; '.join(full)] + shorter

class Marking:
    '''The base class of our decoders.

    A subclass reads its options in `configure`, which may raise BadOption.
    '''

    samplerate = 0

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.samplerate = 0
        self.warned_until = 0
        self.is_refused = self.has_shown_a_fault = False

    def metadata(self, key: int, value: int) -> None:
        if key == srd.SRD_CONF_SAMPLERATE:
            self.samplerate = value

    def start(self) -> None:
        self.out_ann = self.register(srd.OUTPUT_ANN)
        self.out_python = self.register(srd.OUTPUT_PYTHON)
        self.kinds = {name: index for index, (name, _) in enumerate(self.annotations)}
        self.fault_kind = 'violation' if 'violation' in self.kinds else 'misuse'
        self.merges = self.options['warnings'] != 'each'
        self.writes_json = os.environ.get('HIL_ANNOTATIONS') == 'json'
        self.is_configured = False

    def is_ready(self) -> bool:
        '''Read the options on the first call, and return whether decoding may go on.

        They are read at the first sample, because only then can an error be drawn.
        '''
        if not self.is_configured:
            self.is_configured = True
            try:
                self.configure()
            except BadOption as error:
                self.refuse(str(error), 'Check the options')
        return not self.is_refused

    def refuse(self, why: str, short: str) -> None:
        '''Draw the reason over the rest of the capture, and stop decoding.'''
        self.is_refused = True
        self.mark_for_ever(self.fault_kind, ['Not decoded: ' + why, short, '!'], refusal=why)

    def mark(self, start: int, end: int, kind: str, texts: list, **values: object) -> None:
        '''Put an annotation of the class whose id is `kind`.'''
        if self.writes_json:
            import json  # A host's own Python may lack it, and only sigrok-cli is asked for JSON.

            values.update({'class': kind, 'text': texts[0]})
            texts = [json.dumps(values)]
        self.put(start, end, self.out_ann, [self.kinds[kind], texts])

    def mark_for_ever(self, kind: str, texts: list, **values: object) -> None:
        self.mark(self.warned_until, max(_FOR_EVER, self.warned_until), kind, texts, **values)

    def is_urgent(self, findings: list) -> bool:
        '''Return whether the findings must be drawn before their frame ends.

        The frame may never end, so the first fault is drawn at once. A faulty capture then never
        looks clean.
        '''
        if not self.merges:
            return True
        return not self.has_shown_a_fault and any(problem.sure for _, _, problem in findings)

    def warn(self, findings: list) -> None:
        '''Annotate the findings, and empty the list.

        Unless the option `warnings` is 'each', they become one annotation after the previous one.
        '''
        if not self.merges:
            for start, end, problem in sorted(findings, key=lambda finding: finding[0]):
                kind = self.fault_kind if problem.sure else 'doubt'
                self.mark(start, end, kind, problem.texts, **problem.values)
        elif findings:
            starts, ends, problems = zip(*findings)
            counts = Counter(problems)
            sure, texts = merge(frozenset(counts.items()))
            start = max(min(starts), self.warned_until)
            self.warned_until = max(max(ends), start)
            self.has_shown_a_fault |= any(problem.sure for problem in counts)
            self.mark(start, self.warned_until, self.fault_kind if sure else 'doubt', texts)
        del findings[:]

class Stretch:
    '''Draws a lasting state, such as a steady current.

    The state is drawn when it ends. If the capture may end first, the decoder calls `draw_until` to
    draw it piece by piece.
    '''

    def __init__(self, decoder: Marking) -> None:
        self._decoder = decoder
        self._since = 0
        self._kind = ''
        self._texts = None

    def begin(self, now: int, kind: str = '', texts: 'list | None' = None) -> None:
        '''End the last state and begin a new one. With no texts, the new state is not drawn.'''
        self.draw_until(now)
        self._since = max(now, self._since)
        self._kind = kind
        self._texts = texts

    def draw_until(self, now: int) -> None:
        if self._texts and now > self._since:
            self._decoder.mark(self._since, now, self._kind, self._texts)
            self._since = now
            if self._kind in (self._decoder.fault_kind, 'doubt'):
                self._decoder.warned_until = now
