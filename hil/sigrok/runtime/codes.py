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

'''Turn the bursts on an S2Cwire line into the code that the chip has latched.'''

COUNTING = {
    'id': 'counting',
    'desc': 'A burst after a latch counts',
    'default': 'afresh',
    'values': ('afresh', 'onward'),
}

class Codes:
    '''Tracks the latched code of a chip that has `steps` codes, numbered from 1.

    Attributes:
        code: The latched code. It is 0 when the chip is shut down, and None when unknown.
        is_sure: False if the code depends on timing that is too near a limit to decide.
    '''

    def __init__(self, steps: int, wraps: bool, counting: str) -> None:
        self._steps = steps
        self._wraps = wraps
        self._counts_onward = counting == 'onward'
        self.code = None
        self.is_sure = True

    def shut_down(self) -> None:
        self.code = 0
        self.is_sure = True

    def latch(self, burst: dict) -> None:
        '''Update the code with a finished burst, as `BurstCounter.step` describes it.'''
        is_burst_sure = burst.get('sure', True)
        if self._counts_onward:
            first_code = self.code
            self.is_sure = is_burst_sure and self.is_sure
        else:
            first_code = 0
            self.is_sure = is_burst_sure

        is_countable = not burst.get('undersampled') and burst['clean'] and burst['complete']
        if first_code is None or not is_countable:
            self.code = None
            return
        total = first_code + burst['edges']
        if self._wraps or total <= self._steps:
            self.code = (total - 1) % self._steps + 1
        else:
            self.code = None
