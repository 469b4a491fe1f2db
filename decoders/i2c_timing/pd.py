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

'''
OUTPUT_PYTHON format: the same as the 'i2c' decoder's, with seven-bit addresses. In addition:

 - ['BROKEN', <clocks>] comes just before a STOP or START that breaks a byte off.
 - ['UNDERSAMPLED', None] comes just before the end of a frame whose clocks may have been missed.
 - ['ENABLE', <level>] comes with the enable's first level, and with each of its edges.

This file declares the decoder, and annotates bytes, conditions and whole frames. The loop over
edges that finds them is in edges.py.
'''

from functools import lru_cache

import sigrokdecode as srd

from .addresses import may_be_for_any, read_addresses
from .edges import I2cEdges
from .i2c_frame import ADDRESS_BITS, CLOCKS_PER_BYTE, DATA_BITS, Frame, UnframedClocks
from .lists import LEAST_LEAD, RULES, SPEEDS
from .marks import Problem
from .options import LENGTH, WARNINGS
from .timing import Check

NO_ANSWER = Problem('i2c.no_ack', False, ['no address is ever acknowledged', 'No ACK'])
# The packet, the annotation class and the texts of an acknowledge, by the level of SDA.
ACKNOWLEDGES = (
    (('ACK', None), 'ack', ['ACK', 'A']),
    (('NACK', None), 'nack', ['NACK', 'N']),
)

# The option offers the bus's speeds from the slowest, and then any part with limits of its own.
BUS_SPEEDS = ('standard', 'fast', 'fast-plus')
SPEED_NAMES = BUS_SPEEDS + tuple(sorted(set(SPEEDS) - set(BUS_SPEEDS)))

@lru_cache(maxsize=None)
def describe_byte(kind: str, is_read: int, value: int) -> tuple:
    '''Return the packet, the annotation class and the texts of an 'Address' or 'Data' byte.'''
    direction = 'read' if is_read else 'write'
    name = kind + ' ' + direction
    texts = ['%s: %02X' % (name, value), '%s %02X' % (direction, value), '%02X' % value]
    return (name.upper(), value), kind.lower(), texts

class Decoder(I2cEdges, srd.Decoder):
    api_version = 3
    id = 'i2c_timing'
    name = 'I²C timing'
    longname = 'Inter-Integrated Circuit, with timing checks'
    desc = 'I²C with its timing and framing faults marked.'
    license = 'mit'
    inputs = ['logic']
    outputs = ['i2c']
    tags = ['Clock/timing', 'Embedded/industrial']
    channels = (
        {'id': 'scl', 'name': 'SCL', 'desc': 'Serial clock line'},
        {'id': 'sda', 'name': 'SDA', 'desc': 'Serial data line'},
    )
    optional_channels = (
        {'id': 'en', 'name': 'EN', 'desc': 'Enable of the device, for a stacked decoder'},
    )
    options = (
        {'id': 'speed', 'desc': 'Limits', 'default': 'fast', 'values': SPEED_NAMES},
        {'id': 'address_text', 'desc': 'Judge only this address, like 0x36', 'default': ''},
        WARNINGS,
        LENGTH,
        {'id': 'address', 'desc': 'For older set-ups: address', 'default': -1, 'values': (-1,)},
    )
    annotations = (
        ('address', 'Address'),
        ('data', 'Data'),
        ('condition', 'START or STOP'),
        ('ack', 'ACK'),
        ('violation', 'Violation'),
        ('doubt', 'Undecided timing'),
        ('nack', 'NACK'),
    )
    annotation_rows = (
        ('bytes', 'Bytes', (0, 1, 2, 3, 6)),
        ('warnings', 'Warnings', (4, 5)),
    )

    def configure(self) -> None:
        I2cEdges.configure(self)
        self.addresses = read_addresses(self.options)
        self.limits = SPEEDS.get(self.options['speed'], SPEEDS['fast'])
        self.unstretched_low = self.samples(self.limits['unstretched_low'])
        for rule, (label, unit) in RULES.items():
            # The check of i2c.t_buf becomes self.t_buf, and so on.
            _, _, name = rule.partition('.')
            setattr(self, name, Check(rule, label, self.limits[rule], self.samplerate, unit))

    def begin(self, levels: list) -> None:
        I2cEdges.begin(self, levels)
        self.has_checked_a_frame = False
        self.is_answered = False  # One of our addresses has been acknowledged.
        # A frame that starts by this sample may be the second part of one of ours.
        self.continues_until = -1

    def draw_until(self, now: int, is_end: bool) -> None:
        I2cEdges.draw_until(self, now, is_end)
        self.check_held_lines(now)
        if self.has_checked_a_frame and not self.is_answered:
            self.warn([(0, now, NO_ANSWER)])
            self.is_answered = True  # So that the warning is given only once.

    def may_be_ours(self, frame: Frame) -> bool:
        if frame.is_lead:
            return frame.clocks >= LEAST_LEAD and not self.addresses
        return frame.is_ours or may_be_for_any(frame, self.addresses)

    def on_byte(self, frame: Frame) -> None:
        '''Annotate the eight bits that have just been clocked.'''
        bits = frame.byte_bits
        value = frame.byte_value
        _, start, _ = bits[0]
        _, _, end = bits[-1]
        self.put(start, end, self.out_python, ['BITS', bits[::-1]])
        if frame.address_levels:
            is_read = frame.address_levels[ADDRESS_BITS]
            self.emit(start, end, *describe_byte('Data', is_read, value))
        else:
            # The address byte is seven bits of address, and then 1 for a read.
            self.emit(start, end, *describe_byte('Address', value & 1, value >> 1))

    def on_acknowledge(self, frame: Frame) -> None:
        '''Annotate the ninth bit of a byte, and begin the next byte.'''
        is_nack, start, end = frame.byte_bits[DATA_BITS]
        if not frame.address_levels:
            frame.address_levels = [level for level, _, _ in frame.byte_bits]
            self.held_lines.usual_start_hold = frame.start_hold
            if frame.is_ours and not is_nack:
                self.is_answered = True
        if is_nack and frame.first_nack is None:
            frame.first_nack = frame.bit_count // CLOCKS_PER_BYTE - 1
        frame.shortest_phase_in_bytes = frame.shortest_phase
        frame.byte_bits = []
        frame.byte_value = 0
        self.emit(start, end, *ACKNOWLEDGES[is_nack])
        if frame.findings and not self.has_shown_a_fault:
            self.on_findings(frame)

    def on_condition(self, now: int, is_stop: bool) -> None:
        '''Handle a START or a STOP.'''
        if self.frame and self.frame.is_lead:
            self.end_lead_frame()
        if is_stop:
            self.on_stop(now)
        else:
            self.on_start(now)
        self.condition_at = now

    def on_start(self, now: int) -> None:
        is_repeated = self.frame is not None
        if is_repeated:
            self.end_frame(now)
        self.unframed = None

        frame = self.frame = Frame(now)
        frame.is_repeated = is_repeated
        frame.is_ours = not self.addresses
        if self.condition_at is not None:
            # SCL has stayed high since the STOP.
            self.t_buf.judge(self.condition_at, now, frame.findings)
        elif self.scl_rose is not None:
            self.t_su_sta.judge(self.scl_rose, now, frame.findings)

        if is_repeated:
            self.emit(now, now, ['START REPEAT', None], 'condition', ['Repeated START', 'Sr'])
        else:
            self.emit(now, now, ['START', None], 'condition', ['START', 'S'])

    def on_stop(self, now: int) -> None:
        may_be_false_stop = False
        if self.frame:
            if self.condition_at is None:
                self.t_su_sto.judge(self.scl_rose, now, self.frame.findings)
            may_be_false_stop = self.end_frame(now)
            self.emit(now, now, ['STOP', None], 'condition', ['STOP', 'P'])
        self.unframed = UnframedClocks(now, may_be_false_stop)

    def end_lead_frame(self) -> None:
        '''End the frame whose START came before the capture began.

        Its address is unknown. If addresses were given, its findings are drawn only if the next
        frame is ours.
        '''
        # A few edges may be no more than the lines powering up.
        self.lead = self.frame.findings if self.frame.clocks >= LEAST_LEAD else []
        self.frame = None
        if not self.addresses:
            self.warn(self.lead)

    def end_frame(self, now: int) -> bool:
        '''End the open frame, and draw its findings if it may be ours.

        Returns:
            True if the frame was checked, and its ending looks like a harmless habit. A glitch on
            SDA can imitate such an ending, in which case the clock will go on.
        '''
        self.after_pause(now)
        frame = self.frame
        self.frame = None
        if frame.is_undersampled:
            self.put(frame.start, now, self.out_python, ['UNDERSAMPLED', None])

        rule = frame.ending_rule()
        if rule == 'i2c.framing':
            self.put(frame.start, now, self.out_python, ['BROKEN', frame.bit_count])
            # A glitch on SDA splits a frame in two, and the second part has a false address.
            if frame.start <= self.continues_until:
                frame.is_ours = True
        problem = frame.ending_problem(rule)
        if problem:
            frame.findings.append((frame.start, now, problem))

        address, _ = frame.address_so_far()
        self.continues_until = -1
        if frame.bit_count >= DATA_BITS and address in self.addresses:
            bit_time = (now - frame.start) // frame.bit_count
            self.continues_until = now + bit_time

        is_checked = self.may_be_ours(frame)
        if is_checked:
            self.mark_frame(frame, now)
            self.has_checked_a_frame = True
        elif frame.address_levels and not self.has_checked_a_frame:
            self.warn_of_eight_bit_option(frame, address, now)
        self.lead = []

        is_empty_repeat = frame.is_repeated and frame.bit_count == 0
        is_habit = is_empty_repeat or rule in ('i2c.stray_clock', 'i2c.early_stop')
        return is_checked and is_habit

    def warn_of_eight_bit_option(self, frame: Frame, address: int, now: int) -> None:
        '''Warn if the frame was skipped because the user typed its address in the 8-bit form.'''
        if any(address == typed >> 1 for typed in self.addresses):
            self.has_checked_a_frame = True
            text = '0x%02X is not judged; the address is to be given as seven bits' % address
            self.warn([(frame.start, now, Problem('', False, [text, 'Address']))])

    def emit(self, start: int, end: int, packet: list, kind: str, texts: list) -> None:
        '''Send a packet to the stacked decoder, and annotate it.'''
        self.put(start, end, self.out_python, list(packet))
        self.mark(start, end, kind, texts, packet=packet)
