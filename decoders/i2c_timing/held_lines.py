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

'''Tell an I2C bus that is stuck low from a board that was powered down.

Both leave the lines low for a long time, and only the first is reported.
'''

from collections import namedtuple

from .marks import Problem
from .options import show
from .timing import NEVER

# These are our assumptions. I2C itself has no limit on how long a line may be low.
LONGEST_HOLD = 0.1  # In seconds.
_START_HOLD_TOLERANCE = 0.25  # A host repeats its START hold time to within this share.

# The sample at which each line fell. It is None for a line that is high or not connected.
LowSince = namedtuple('LowSince', ['scl', 'sda', 'enable'])

class HeldLines:
    '''Reports SCL or SDA once it has been low for more than `longest` samples.

    Attributes:
        usual_start_hold: The START hold time of the last addressed frame, in samples, or None.
    '''

    def __init__(self, longest: float, samplerate: int) -> None:
        self.usual_start_hold = None
        self._longest = longest
        self._samplerate = samplerate
        self._handled_fall = None  # So that one low is not reported twice.

    def check(self, now: int, low_since: LowSince, in_transfer: bool, findings: list) -> float:
        '''Add a stuck line to `findings`, and return the sample at which to check again.

        At least one of SCL and SDA must be low. `in_transfer` says that a frame has had clocks.
        '''
        lines = (('SCL', low_since.scl), ('SDA', low_since.sda))
        low_lines = [(name, fell) for name, fell in lines if fell is not None]
        first_fall = min(fell for _, fell in low_lines)
        if now - first_fall <= self._longest:
            return first_fall + self._longest + 1
        if first_fall == self._handled_fall:
            return NEVER
        self._handled_fall = first_fall

        if self._was_disabled(low_since, first_fall):
            return NEVER
        if not in_transfer and self._fell_together(low_since):
            return NEVER
        names = ' and '.join(name for name, fell in low_lines if now - fell > self._longest)
        duration = show((now - first_fall) / self._samplerate, 's')
        words = ['%s held low for %s' % (names, duration), names + ' low']
        findings.append((first_fall, now, Problem('i2c.stalled', False, words)))
        return NEVER

    def _was_disabled(self, low_since: LowSince, first_fall: int) -> bool:
        '''Return whether the enable is low, and fell before the bus had been low for too long.'''
        return low_since.enable is not None and low_since.enable - first_fall <= self._longest

    def _fell_together(self, low_since: LowSince) -> bool:
        '''Return whether both lines fell as they do when their pull-ups lose the supply.'''
        # Sample 0 means that the line was already low when the capture began.
        if not low_since.scl or not low_since.sda:
            return False
        start_hold = low_since.scl - low_since.sda
        if abs(start_hold) > self._longest:
            return False
        if start_hold <= 0:
            return True  # In a START, SDA falls first.

        # A host that hangs just after its START also leaves both lines low. It is recognised by
        # its usual START hold time.
        usual = self.usual_start_hold
        if not usual:
            return False
        return abs(start_hold - usual) > _START_HOLD_TOLERANCE * usual + 1
