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

'''The state of one I2C frame, and the rules for how a frame may end.

A frame runs from a START to the next START or STOP. The decoder's loop over edges fills it in.
'''

from .frames import BaseFrame
from .lists import LEAST_LEAD
from .marks import Problem
from .timing import NEVER

ADDRESS_BITS = 7
DATA_BITS = 8
CLOCKS_PER_BYTE = 9  # The data bits and the acknowledge.

# These are our assumptions about the activity after a STOP. A host that parks SCL low raises it
# once before its next START. A bus recovery clocks SCL, and hardly moves SDA.
_LEAST_UNFRAMED_CLOCKS = 2
_LEAST_DATA_MOVES = 3

# The end of the long text, and the short text, for each rule that `Frame.ending_rule` can return.
_ENDING_TEXTS = {
    'i2c.framing': ('which is not a whole number of bytes', 'Broken'),
    'i2c.empty_frame': ('so it has no address', 'Empty'),
    'i2c.stray_clock': ('one more than its bytes need', 'Stray clock'),
    'i2c.early_stop': ('in place of its last NACK', 'No NACK'),
}
_READ_PAST_NACK = Problem(
    'i2c.read_nack', True, ['the read goes on after a NACK', 'Read after NACK']
)
_READ_ENDS_WITH_ACK = Problem(
    'i2c.read_nack', True, ['the last byte of the read has an ACK, and not a NACK', 'No NACK']
)
_FALSE_STOP = Problem(
    'i2c.framing', True, ['the clock goes on after a STOP within a byte', 'False STOP']
)
_NO_START = Problem(
    'i2c.no_start', False, ['clocks carry data with no START before them', 'No START']
)

def _median(values: list) -> int:
    return sorted(values)[len(values) // 2]

class Frame(BaseFrame):
    '''An I2C frame. All times are in samples.

    Attributes:
        clocks: The number of rises of SCL.
        bit_count: The number of bits, acknowledges included. A bit counts once SCL has fallen, so
            the rise that prepares a STOP is not a bit.
        byte_bits: The bits of the present byte, each as [level, start, end].
        byte_value: The same bits as a number.
        address_levels: The nine levels of the address byte. It is empty until they are all known.
        address_rises: The nine rises of SCL in the address byte.
        address_phases: The lengths of SCL's phases in the address byte: low, high, low and so on.
        shortest_phase: The shortest phase of SCL so far.
        shortest_phase_in_bytes: The shortest phase of SCL up to the last acknowledge.
        first_nack: The index of the first byte that has a NACK, or None. The address is byte 0.
        is_repeated: The frame began with a repeated START.
        start_hold: The time from the START to the first fall of SCL.
    '''

    def __init__(self, start: int, is_lead: bool = False) -> None:
        BaseFrame.__init__(self, start, is_lead)
        self.bit_count = 0
        self.byte_bits = []
        self.byte_value = 0
        self.address_levels = []
        self.address_rises = []
        self.address_phases = []
        self.shortest_phase = NEVER
        self.shortest_phase_in_bytes = NEVER
        self.first_nack = None
        self.is_repeated = False
        self.start_hold = None

    @property
    def is_read(self) -> bool:
        return bool(self.address_levels) and self.address_levels[ADDRESS_BITS] == 1

    @property
    def is_address_refused(self) -> bool:
        '''Whether the address byte is over, and has a NACK.'''
        return self.first_nack == 0

    @property
    def goes_past_nack(self) -> bool:
        '''Whether a further byte follows the first NACK.'''
        # A byte counts here even if the frame ends before its acknowledge.
        byte_count = (self.bit_count + 1) // CLOCKS_PER_BYTE
        return self.first_nack is not None and self.first_nack < byte_count - 1

    @property
    def has_extra_address_clock(self) -> bool:
        '''Whether a glitch seems to have added a clock to the address byte.

        Our assumption is that one did if a clock period is under two thirds of the median.
        '''
        rises = self.address_rises
        periods = [later - earlier for earlier, later in zip(rises, rises[1:])]
        return 3 * min(periods) < 2 * _median(periods)

    def address_so_far(self) -> tuple:
        '''Return the address bits that have been clocked, as a number, and how many they are.'''
        levels = self.address_levels or [level for level, _, _ in self.byte_bits]
        levels = levels[:ADDRESS_BITS]
        value = 0
        for level in levels:
            value = value << 1 | level
        return value, len(levels)

    def ending_rule(self) -> 'str | None':
        '''Return the rule that the frame breaks if it ends now, or None after whole bytes.

        Some hosts always end a frame one clock late, or end a read one clock early. These harmless
        habits have rules of their own. A glitch can give the same number of clocks, but it shifts
        the bits that follow. So a habit is assumed only if the clock and the acknowledges look
        right.
        '''
        if self.bit_count == 0:
            return 'i2c.empty_frame'
        spare_bits = self.bit_count % CLOCKS_PER_BYTE
        if spare_bits == 0:
            return None
        if self.bit_count < CLOCKS_PER_BYTE or self.goes_past_nack:
            return 'i2c.framing'
        if spare_bits == DATA_BITS and self.is_read and not self._has_spike(self.shortest_phase):
            return 'i2c.early_stop'
        if spare_bits == 1 and self._is_stray_clock():
            return 'i2c.stray_clock'
        return 'i2c.framing'

    def ending_problem(self, rule: 'str | None') -> 'Problem | None':
        '''Return what is wrong with the way the frame ends. `rule` is from `ending_rule`.'''
        if rule:
            reason, label = _ENDING_TEXTS[rule]
            summary = 'frame ends after %d clocks' % self.bit_count
            words = [summary + ', ' + reason, summary, label]
            return Problem(rule, True, words, clocks=self.bit_count)
        if not self.is_read:
            return None
        if self.goes_past_nack:
            return _READ_PAST_NACK
        has_data = self.bit_count > CLOCKS_PER_BYTE
        if has_data and self.first_nack is None:
            return _READ_ENDS_WITH_ACK
        return None

    def _is_stray_clock(self) -> bool:
        '''Return whether the one clock after the last acknowledge is harmless.'''
        if self._has_spike(self.shortest_phase_in_bytes):
            return False
        if self.is_read:
            # After an ACK, the next clock belongs to a byte that the target has begun to send.
            return self.first_nack is not None
        # A write whose "NACK" is followed by a low bit has its real ACK one clock late.
        has_data_nack = self.first_nack is not None and self.first_nack > 0
        stray_level = self.byte_bits[0][0]
        return not (has_data_nack and stray_level == 0)

    def _has_spike(self, shortest_phase: int) -> bool:
        # Our assumption: a phase of under half the usual length is a spike.
        usual_low = _median(self.address_phases[0::2])
        usual_high = _median(self.address_phases[1::2])
        return 2 * shortest_phase < min(usual_low, usual_high) or self.has_extra_address_clock

class UnframedClocks:
    '''Counts the activity between a STOP and the next condition, where the bus should be idle.

    Args:
        start: The sample of the STOP.
        may_be_false_stop: A glitch on SDA may have imitated the STOP.
    '''

    def __init__(self, start: int, may_be_false_stop: bool) -> None:
        self.start = start
        self.may_be_false_stop = may_be_false_stop
        self.clocks = 0
        self.data_moves = 0

    def problem(self) -> 'Problem | None':
        '''Return the problem that the activity so far shows, if any.'''
        if self.may_be_false_stop:
            if self.clocks >= _LEAST_UNFRAMED_CLOCKS:
                return _FALSE_STOP
        elif self.clocks >= LEAST_LEAD and self.data_moves >= _LEAST_DATA_MOVES:
            return _NO_START
        return None
