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

'''Annotations that do not paint over one another.

PulseView takes a hue from the places of a class and of its row. A decoder's faults are red, and its doubts yellow,
only while they keep their places in `annotations` and `annotation_rows`.

With HIL_ANNOTATIONS=json in the environment, each annotation is for a program to read. Its only text is then a JSON
object with its 'class', its longest 'text', and the exact values from which that text was made.
'''

import os
from collections import Counter, OrderedDict
from functools import lru_cache

import sigrokdecode as srd

from .options import BadOption

# No decoder knows where the capture ends, so what holds for all of it is drawn to the last sample that Windows counts.
_FOR_EVER = 2**31 - 1

class Problem:
    '''A rule that is broken if `sure`, and else undecided. `words` go from long to short.

    Of two with one rule, that with the greater `excess` is the worse. A finding is a (start, end, Problem).
    `values` are further facts for a program that reads the annotation.
    '''

    def __init__(self, rule: str, sure: bool, words: list, excess: float = 0, **values: object) -> None:
        self.rule, self.sure, self.words, self.excess = rule, sure, words, excess
        self.values = dict(values, rule=rule, sure=sure, detail=words[0])
        lead = rule and rule + (': ' if sure else ' undecided: ')
        self.texts = [lead + words[0]] + (words + ['!'] if sure else doubted(words))

def doubted(texts: list) -> list:
    '''With a question mark at every zoom.'''
    return [text + '?' for text in texts] + ['?']

UNDERSAMPLED = Problem('capture.rate', False, ['pulses of one sample, so others may have been missed', 'Undersampled'])

@lru_cache(maxsize=1024)
def merge(counted: frozenset) -> tuple:
    '''Of (problem, count) pairs: whether any is a sure fault, and the texts, which give the worst of each rule.'''
    counts, groups = dict(counted), OrderedDict()
    for problem in sorted(counts, key=lambda each: (not each.sure, each.rule, -each.excess, each.words)):
        groups.setdefault((problem.rule, problem.sure), [problem, 0])[1] += counts[problem]
    worst = list(groups.values())
    sure = worst[0][0].sure and UNDERSAMPLED.rule not in (rule for rule, _ in groups)
    total = sum(counts.values())
    if total == 1:
        return sure, worst[0][0].texts

    def listed(text_of: object) -> str:
        return '; '.join(text_of(problem) + ' (%d times)' % count * (count > 1) for problem, count in worst)

    shorter = [listed(lambda problem: problem.words[0]), listed(lambda problem: problem.rule or problem.words[-1])]
    shorter.append('%d findings' % total)
    return sure, [listed(lambda problem: problem.texts[0])] + (shorter + ['!'] if sure else doubted(shorter))

class Marking:
    '''What all our decoders share. A subclass reads its options in `configure`, which may raise BadOption.'''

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
        '''The options are read at the first sample, as only then can a host draw what is wrong with them.'''
        if not self.is_configured:
            self.is_configured = True
            try:
                self.configure()
            except BadOption as error:
                self.refuse(str(error), 'Check the options')
        return not self.is_refused

    def refuse(self, why: str, short: str) -> None:
        '''Say so over the rest of the capture, and decode no more of it.'''
        self.is_refused = True
        self.mark_for_ever(self.fault_kind, ['Not decoded: ' + why, short, '!'], refusal=why)

    def mark(self, start: int, end: int, kind: str, texts: list, **values: object) -> None:
        if self.writes_json:
            import json  # A host's own Python may lack it, and only sigrok-cli is asked for JSON.

            values.update({'class': kind, 'text': texts[0]})
            texts = [json.dumps(values)]
        self.put(start, end, self.out_ann, [self.kinds[kind], texts])

    def mark_for_ever(self, kind: str, texts: list, **values: object) -> None:
        self.mark(self.warned_until, max(_FOR_EVER, self.warned_until), kind, texts, **values)

    def is_urgent(self, findings: list) -> bool:
        '''Whether they cannot wait for their frame's end, which may not come: no faulty capture is to look clean.'''
        return not self.merges or (not self.has_shown_a_fault and any(problem.sure for _, _, problem in findings))

    def warn(self, findings: list) -> None:
        '''Mark them as one, after the last warning's end, and empty the list.'''
        if not self.merges:
            for start, end, problem in sorted(findings, key=lambda finding: finding[0]):
                self.mark(start, end, self.fault_kind if problem.sure else 'doubt', problem.texts, **problem.values)
        elif findings:
            starts, ends, problems = zip(*findings)
            counts = Counter(problems)
            start, (sure, texts) = max(min(starts), self.warned_until), merge(frozenset(counts.items()))
            self.warned_until = max(max(ends), start)
            self.has_shown_a_fault |= any(problem.sure for problem in counts)
            self.mark(start, self.warned_until, self.fault_kind if sure else 'doubt', texts)
        del findings[:]

class Stretch:
    '''A state that lasts. It is drawn when it ends, and piece by piece before that if the capture may end first.'''

    def __init__(self, decoder: Marking) -> None:
        self._decoder = decoder
        self._since, self._kind, self._texts = 0, '', None

    def begin(self, now: int, kind: str = '', texts: 'list | None' = None) -> None:
        '''End the last state. With no texts, nothing is drawn from here on.'''
        self.draw_until(now)
        self._since, self._kind, self._texts = max(now, self._since), kind, texts

    def draw_until(self, now: int) -> None:
        if self._texts and now > self._since:
            self._decoder.mark(self._since, now, self._kind, self._texts)
            self._since = now
            if self._kind in (self._decoder.fault_kind, 'doubt'):
                self._decoder.warned_until = now
