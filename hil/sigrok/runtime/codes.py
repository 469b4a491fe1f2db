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

'''From S2Cwire bursts to codes.'''

COUNTING = {
    'id': 'counting',
    'desc': 'A burst after a latch counts',
    'default': 'afresh',
    'values': ('afresh', 'onward'),
}

class Codes:
    '''`code` is 0 when shut down, and None when unknown. It `is_sure` unless it rests on undecided timing.'''

    def __init__(self, steps: int, wraps: bool, counting: str) -> None:
        self._steps, self._wraps, self._is_onward = steps, wraps, counting == 'onward'
        self.code, self.is_sure = None, True

    def shut_down(self) -> None:
        self.code, self.is_sure = 0, True

    def latch(self, burst: dict) -> None:
        before = self.code if self._is_onward else 0
        self.is_sure = burst.get('sure', True) and (self.is_sure or not self._is_onward)
        if before is None or burst.get('undersampled') or not (burst['clean'] and burst['complete']):
            self.code = None
        else:
            total = before + burst['edges']
            self.code = (total - 1) % self._steps + 1 if self._wraps or total <= self._steps else None
