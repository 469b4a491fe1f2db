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

'''Draw the row "LED current".

The current is full scale, times the duty, times the share that the enable pin sets (its "scale").

The option `warnings` also controls this row. With `merged`, the row is continuous: a new duty is
drawn over its first cycle, and a 'steady' annotation follows up to the next change. With `each`,
only the changes are drawn.
'''

from .enable import FULL, EnableLine
from .marks import Marking, Stretch, with_question_marks

# Our choice: the uncertainty is shown once it exceeds one part in this many of the current.
_PARTS_OF_CURRENT = 20

class CurrentRow:
    '''Draws the current for all the time in which the duty is known. `full_scale` is in amperes.

    Attributes:
        duty_resolution: The sample period divided by the PWM period. The decoder sets it.
    '''

    def __init__(self, decoder: Marking, enable: EnableLine, full_scale: float) -> None:
        self.duty_resolution = 0
        self._decoder = decoder
        self._scale_changes = enable.changes
        self._full_scale = full_scale
        self._stretch = Stretch(decoder)
        self._known_until = 0  # The duty is known up to this sample.
        self._duty = 0
        self._duty_names = ()
        self._scale = FULL

    def change(
        self, start: int, end: int, kind: str, names: tuple, duty: float, **values: object
    ) -> None:
        '''Take a new duty, which was measured from `start` to `end`.

        Args:
            kind: The annotation class, 'change', or 'hold' for a line that stays high or low.
            names: A long and a short description of the duty.
            values: Further facts for a program that reads the annotation.
        '''
        self._duty_names = names
        self._duty = duty
        self._advance(start, end, kind)
        if not self._decoder.merges:
            self._decoder.mark(start, end, kind, self._texts(kind), duty=duty, **values)
        self._begin_annotation(end, 'steady')

    def extend(self, start: int, end: int) -> None:
        '''Note that the duty was unchanged from `start` to `end`.'''
        changes = self._scale_changes
        if start > self._known_until or (changes and changes[0][0] < end):
            self._advance(start, end, 'steady')
        self._known_until = end

    def draw(self) -> None:
        '''Draw the open annotation as far as the duty is known.'''
        self._stretch.draw_until(self._known_until)

    def _advance(self, start: int, end: int, kind: str) -> None:
        '''Cover the time from `start` to `end`, with a new annotation at each change of scale.'''
        changes = self._scale_changes
        follows_gap = start > self._known_until
        if follows_gap or kind != 'steady':
            # An annotation with no texts ends the last one, and leaves the gap blank.
            self._stretch.begin(self._known_until)
            while changes and changes[0][0] <= start:
                _, self._scale = changes.popleft()
            self._begin_annotation(start, kind)
        while changes and changes[0][0] < end:
            sample, scale = changes.popleft()
            if scale != self._scale:
                self._scale = scale
                self._begin_annotation(sample, kind)
        self._known_until = end

    def _begin_annotation(self, now: int, kind: str) -> None:
        texts = self._texts(kind) if self._decoder.merges else None
        self._stretch.begin(now, kind, texts)

    def _texts(self, kind: str) -> list:
        '''Return the texts for the present duty and scale, from long to short.'''
        long_name, short_name = self._duty_names
        scale = self._scale
        if not self._duty:
            return [long_name, short_name]
        if scale.share is None:
            return ['%s: %s' % (long_name, scale.reason), scale.reason, '?']
        if scale.share == 0:
            return ['%s: off, as %s' % (long_name, scale.reason), 'off']

        current = self._current_text(kind)
        short_current = current
        if scale.is_upper_bound:
            short_current = '\u2264 ' + current  # "Less than or equal to".
        texts = [
            '%s: %s%s' % (long_name, current, scale.reason),
            '%s: %s' % (short_name, short_current),
            short_current,
            short_name,
        ]
        if not scale.is_sure:
            return with_question_marks(texts)
        return texts

    def _current_text(self, kind: str) -> str:
        peak_milliamps = self._full_scale * self._scale.share * 1e3
        milliamps = peak_milliamps * self._duty
        # A pulse width that changes by one sample is not reported, so show that uncertainty.
        is_coarse = self.duty_resolution > self._duty / _PARTS_OF_CURRENT
        if kind == 'steady' and is_coarse:
            return '%.2f \u00b1 %.2f mA' % (milliamps, peak_milliamps * self.duty_resolution)
        return '%.2f mA' % milliamps
