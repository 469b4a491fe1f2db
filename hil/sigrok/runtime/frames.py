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

'''The base classes of the I2C and SPI decoders.

They gather a frame's findings into one annotation, and warn of a frame that never ends.
'''

from .marks import UNDERSAMPLED, Problem
from .options import show
from .timing import NEVER, NO_RATE, Logic

# These are our assumptions. A frame has gone silent when its clock has been still for all three.
_LEAST_SILENCE = 200e-6
_SILENT_PERIODS = 50
_SILENT_SAMPLES = 100
# A silent frame is overdue once it has outlasted the bus's longest pause by this factor.
_PAUSE_MARGIN = 1.5
_MOST_FINDINGS = 4096
_LONGEST_POLL_INTERVAL = 1000  # In samples.
_CUT = Problem('', False, ['the capture ends before the frame does', 'Frame not ended'])

class BaseFrame:
    '''The state of the open frame.

    Attributes:
        is_lead: The frame began before the capture did.
        is_ours: The frame is known to be for a device that the decoder checks.
        is_overdue: The frame has been annotated as not ended.
        checked_count: The number of findings that have been checked for urgency.
    '''

    def __init__(self, start: int, is_lead: bool = False) -> None:
        self.start = start
        self.is_lead = is_lead
        self.clocks = 0
        self.checked_count = 0
        self.findings = []
        self.is_ours = False
        self.is_undersampled = False
        self.is_overdue = False

class Bus(Logic):
    '''A decoder of a clocked bus. A subclass sets `frame`, and defines `may_be_ours(frame)`.

    The subclass stores the sample of the last clock edge in `last_clock_edge`, and the last clock
    period in `period`. It calls `check_silence` when the clock has been still for `poll_interval`
    samples. That keeps the rare checks out of the loop over edges.
    '''

    def begin(self, levels: list) -> None:
        self.frame = None
        self.lead = []  # The findings in a frame whose start was missed.
        self.last_clock_edge = self.period = self.longest_pause = 0
        least_silence = self.samples(_LEAST_SILENCE) or NEVER
        self.poll_interval = max(int(min(least_silence, _LONGEST_POLL_INTERVAL)), 1)
        if not self.samplerate:
            self.warn([(0, 1, NO_RATE)])

    def check_silence(self, now: int) -> float:
        '''Warn of a frame that has fallen silent, and give the sample at which to look again.'''
        frame = self.frame
        if now >= self.last_sample:
            self.finish(now)
        if not frame or frame.is_overdue or not self.may_be_ours(frame):
            return self.last_sample
        since = max(self.last_clock_edge, frame.start)
        allowed = max(self.samples(_LEAST_SILENCE), _SILENT_PERIODS * self.period, _SILENT_SAMPLES)
        silent = since + allowed
        overdue = max(silent, since + _PAUSE_MARGIN * self.longest_pause)
        if now >= overdue:
            if self.samplerate:
                silence = show((now - since) / self.samplerate, 's')
            else:
                silence = '%d samples' % (now - since)
            words = ['the frame has not ended %s after its last clock' % silence, 'Frame not ended']
            self.mark_unended(frame, now, Problem('', False, words))
        elif now >= silent and frame.is_ours:
            has_fault = any(problem.sure for _, _, problem in frame.findings)
            if has_fault:
                self.warn_after_lead(frame.findings)
        return min([self.last_sample] + [due for due in (silent, overdue) if due > now])

    def after_pause(self, now: int) -> None:
        '''Note that an overdue frame went on, so that such a pause is not reported again.'''
        if self.frame and self.frame.clocks and self.frame.is_overdue:
            self.longest_pause = max(self.longest_pause, now - self.last_clock_edge)
            self.frame.is_overdue = False

    def draw_until(self, now: int, is_end: bool) -> None:
        if self.frame and not self.frame.is_overdue and self.may_be_ours(self.frame):
            self.mark_unended(self.frame, now, _CUT)

    def mark_unended(self, frame: BaseFrame, now: int, problem: Problem) -> None:
        frame.is_overdue = True
        if frame.is_ours:
            frame.findings.append((frame.start, now, problem))
            self.warn_after_lead(frame.findings)
        else:
            self.warn([(frame.start, now, problem)])

    def on_findings(self, frame: BaseFrame) -> None:
        '''Draw new findings if they are urgent or very many. Others wait for the frame's end.'''
        if frame.is_ours:
            new = frame.findings[frame.checked_count :]
            frame.checked_count = len(frame.findings)
            if frame.checked_count > _MOST_FINDINGS or self.is_urgent(new):
                self.warn_after_lead(frame.findings)
                frame.checked_count = 0
        else:
            del frame.findings[_MOST_FINDINGS:]

    def on_single_sample(self, now: int, shortest: float) -> None:
        '''Warn of a one-sample pulse if the `shortest` legal pulse could fall between samples.'''
        if not self.frame.is_undersampled and shortest * self.samplerate <= 1:
            self.frame.is_undersampled = True
            self.frame.findings.append((now - 1, now, UNDERSAMPLED))

    def mark_frame(self, frame: BaseFrame, now: int) -> None:
        if not self.samplerate:
            frame.findings.append((frame.start, now, NO_RATE))
        self.warn_after_lead(frame.findings)

    def warn_after_lead(self, findings: list) -> None:
        self.warn(self.lead)
        self.warn(findings)
