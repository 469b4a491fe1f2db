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
OUTPUT_PYTHON format: that of the 'i2c' decoder, with seven-bit addresses. In addition, just before a STOP or START,
['BROKEN', <clocks>] comes if it breaks a byte off, and ['UNDERSAMPLED', None] if clocks may have
been missed. ['ENABLE', <level>] comes with each level of the enable.
'''

import re
from functools import lru_cache

import sigrokdecode as srd

from .frames import BaseFrame, Bus
from .lists import BRIDGED, EARLY_SHARE, LEAST_LEAD, RULES, SPEEDS, STALL_PERIODS
from .marks import Problem
from .options import LENGTH, WARNINGS, BadOption, show
from .timing import NEVER, Check

EN = 2
LONGEST_HOLD = 0.1 # Seconds for which a line may be low at the end of a capture.
START_HOLD_TOLERANCE = 0.25 # A host repeats its START hold time to within this share.
LEAST_UNFRAMED, LEAST_DATA_MOVES = 2, 3 # Rises of SCL and moves of SDA, after a STOP.
ENDINGS = {
    'i2c.framing': ('which is not a whole number of bytes', 'Broken'),
    'i2c.empty_frame': ('so it has no address', 'Empty'),
    'i2c.stray_clock': ('one more than its bytes need', 'Stray clock'),
    'i2c.early_stop': ('in place of its last NACK', 'No NACK'),
}
READ_PAST_NACK = Problem('i2c.read_nack', True, ['the read goes on after a NACK', 'Read after NACK'])
READ_ENDS_WITH_ACK = Problem('i2c.read_nack', True, ['the last byte of the read has an ACK, and not a NACK', 'No NACK'])
FALSE_STOP = Problem('i2c.framing', True, ['the clock goes on after a STOP within a byte', 'False STOP'])
NO_START = Problem('i2c.no_start', False, ['clocks carry data with no START before them', 'No START'])
NO_ANSWER = Problem('i2c.no_ack', False, ['no address is ever acknowledged', 'No ACK'])
ACKNOWLEDGES = ((('ACK', None), 'ack', ['ACK', 'A']), (('NACK', None), 'nack', ['NACK', 'N']))

# The bus's speeds from the slowest, and then any part with limits of its own.
BUS_SPEEDS = ('standard', 'fast', 'fast-plus')
SPEED_NAMES = BUS_SPEEDS + tuple(sorted(set(SPEEDS) - set(BUS_SPEEDS)))

def read_addresses(options: dict) -> list:
    '''The addresses whose frames are judged. The list is empty if all frames are.'''
    words = options['address_text'].split()
    if not words:
        return [options['address']] if options['address'] >= 0 else []
    if [word.lower() for word in words] == ['all']:
        return []
    return [read_address(word) for word in words]

def read_address(text: str) -> int:
    '''Like 0x36 or 36h. Bare digits might be meant as either hex or decimal.'''
    found = re.match(r'(?:0x([\da-f]+)|([\da-f]+)h)$', text.strip().lower())
    if not found or int(found.group(found.lastindex), 16) > 0x7F:
        raise BadOption('the address cannot be %r; type its seven bits in hex, like 0x36' % text)
    return int(found.group(found.lastindex), 16)

@lru_cache(maxsize=None)
def told_byte(kind: str, is_read: int, value: int) -> tuple:
    '''Its packet, its annotation class and its texts.'''
    direction = 'read' if is_read else 'write'
    texts = ['%s %s: %02X' % (kind, direction, value), '%s %02X' % (direction, value), '%02X' % value]
    return ((kind + ' ' + direction).upper(), value), kind.lower(), texts

@lru_cache(maxsize=256)
def undecided(problem: Problem) -> Problem:
    return Problem(problem.rule, False, problem.words, problem.excess)

class Frame(BaseFrame):
    def __init__(self, start: int, is_lead: bool = False) -> None:
        BaseFrame.__init__(self, start, is_lead)
        self.count = 0  # Of its bits. A bit counts once its clock has fallen.
        self.bits = []  # Of the present byte, as [level, start, end].
        self.value = 0
        self.head = []  # The levels of the address byte and its acknowledge, once that is over.
        self.rises = []  # The first nine.
        self.phases = [] # The clock's first eighteen, a low first.
        self.shortest = self.shortest_in_bytes = NEVER # Of its phases; up to the last acknowledge.
        self.first_nack = None # The number of bytes before the first that has one.
        self.is_repeated = False
        self.start_hold = None

    @property
    def is_read(self) -> bool:
        return bool(self.head and self.head[7])

    @property
    def goes_past_nack(self) -> bool:
        return self.first_nack is not None and self.first_nack < (self.count + 1) // 9 - 1

    @property
    def has_odd_address_clock(self) -> bool:
        periods = sorted(later - earlier for earlier, later in zip(self.rises, self.rises[1:]))
        return 3 * periods[0] < 2 * periods[4]

    def ending(self) -> 'str | None':
        '''The rule that the frame breaks if it ends now, or None after whole bytes.'''
        spare = self.count % 9
        if not spare:
            return None if self.count else 'i2c.empty_frame'
        if self.count < 9 or spare not in (1, 8) or self.goes_past_nack:
            return 'i2c.framing'
        # A spike on the clock has shifted the bits that follow it.
        usual = min(sorted(self.phases[0::2])[4], sorted(self.phases[1::2])[4])
        shortest = self.shortest if spare == 8 else self.shortest_in_bytes
        if 2 * shortest < usual or self.has_odd_address_clock:
            return 'i2c.framing'
        if spare == 8:
            return 'i2c.early_stop' if self.is_read else 'i2c.framing'
        if self.is_read:
            return 'i2c.framing' if self.first_nack is None else 'i2c.stray_clock'
        # A write whose "NACK" is followed by a low bit has its real ACK one clock late.
        is_late_ack = bool(self.first_nack) and self.bits[0][0] == 0
        return 'i2c.framing' if is_late_ack else 'i2c.stray_clock'

    def address_so_far(self) -> tuple:
        levels = (self.head or [bit[0] for bit in self.bits])[:7]
        return sum(level << place for place, level in enumerate(levels[::-1])), len(levels)

    def may_concern_any(self, addresses: list) -> bool:
        return any(self.may_concern(address) for address in addresses)

    def may_concern(self, address: int) -> bool:
        seen, known = self.address_so_far()
        if seen == address >> 7 - known:
            return True
        if self.count < 9:
            return False
        if self.ending() != 'i2c.framing':
            # Unanswered, the address shifted either way is a driver's slip.
            return self.head[8] == 1 and seen in (address >> 1, address << 1 & 0x7F)
        # A spurious clock in the address byte hides whom the frame was for.
        return self.has_odd_address_clock

class Unframed:
    '''What follows a STOP, up to the next condition. A glitch may have made a doubtful STOP.'''

    def __init__(self, start: int, is_doubtful: bool) -> None:
        self.start, self.is_doubtful = start, is_doubtful
        self.clocks = self.moves = 0

    def problem(self) -> 'Problem | None':
        if self.is_doubtful:
            return FALSE_STOP if self.clocks >= LEAST_UNFRAMED else None
        return NO_START if self.clocks >= LEAST_LEAD and self.moves >= LEAST_DATA_MOVES else None

class Decoder(Bus, srd.Decoder):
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
    optional_channels = ({'id': 'en', 'name': 'EN', 'desc': 'Enable of the device, for a stacked decoder'},)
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
    annotation_rows = (('bytes', 'Bytes', (0, 1, 2, 3, 6)), ('warnings', 'Warnings', (4, 5)))

    def configure(self) -> None:
        Bus.configure(self)
        self.addresses = read_addresses(self.options)
        self.limits = SPEEDS.get(self.options['speed'], SPEEDS['fast'])
        self.unstretched_low = self.samples(self.limits['unstretched_low'])
        for rule, (label, unit) in RULES.items():
            # The check of i2c.t_buf becomes self.t_buf, and so on.
            setattr(self, rule.partition('.')[2], Check(rule, label, self.limits[rule], self.samplerate, unit))

    def begin(self, levels: list) -> None:
        Bus.begin(self, levels)
        self.frame = Frame(0, is_lead=True)
        self.rose = self.fell = self.stalled_at = None
        self.condition = None  # The last one in this high phase of the clock.
        self.first_move = self.last_move = None  # Of SDA, in this low phase.
        self.early = None  # A move of SDA, and the last sample at which SCL's fall would show it to be data.
        self.moves_early = self.has_judged = self.is_answered = False
        self.close_until = -1 # A frame that starts by this sample closely follows one of ours.
        self.unframed = self.start_hold = self.held_since = None
        self.last_levels = levels # As of the last `step`.
        self.data_moved = self.enable_moved = 0
        if EN in self.connected:
            self.put(0, 0, self.out_python, ['ENABLE', levels[EN]])

    def follow(self, levels: list) -> None:
        scl, sda, enable = levels
        edges, glance, wait = [{pin: 'e'} for pin in self.connected], self.glance, self.wait
        waits = usual = edges + [{'skip': glance}]
        near_the_end, calm_until = self.last_sample - glance, 0
        while True:
            clock, data, enabled = wait(waits)
            now = self.samplenum
            # Most events are one line's edge in the thick of a frame, and take this shorter way.
            if now < calm_until and enabled == enable:
                if data == sda:
                    if clock:
                        self.on_rise(now)
                    else:
                        self.on_fall(now, sda)
                    scl = clock
                    continue
                if not clock:
                    if scl:
                        self.on_fall(now, sda)
                    self.on_move_while_low(now)
                    scl, sda = clock, data
                    continue
            is_pause = now - self.clocked >= glance
            self.step(now, (scl, sda, enable), (clock, data, enabled))
            self.last_levels = clock, data, enabled
            if not self.frame:
                if now >= self.last_sample:
                    self.finish(now)
                waits, calm_until = self.or_at(edges, min(self.look_for_hold(now), self.last_sample)), 0
            elif self.early or now >= near_the_end or (is_pause and clock == scl):
                due = min(self.look_around(now), self.stall_deadline(), self.look_for_hold(now))
                waits, calm_until = self.or_at(edges, self.early[1] if self.early else due), 0
            else:
                waits, calm_until = usual, min(self.clocked + glance, near_the_end) * self.merges
            scl, sda, enable = clock, data, enabled

    def step(self, now: int, before: tuple, levels: tuple) -> None:
        (scl, sda, enable), (clock, data, enabled) = before, levels
        if now - self.clocked >= self.glance:
            if now >= self.stall_deadline():
                self.on_stall(now)
            if clock != scl:
                self.after_pause(now)
        if self.early and clock and (now >= self.early[1] or data != sda):
            (at, _), self.early = self.early, None
            self.on_condition(at, is_stop=bool(sda))
        if scl and clock and data != sda:
            self.on_move_while_high(now, bool(data))
        elif scl and not clock:
            (self.on_early_data if self.early else self.on_fall)(now, sda)
        if data != sda and not (scl and clock):
            self.on_move_while_low(now)
        if clock and not scl:
            self.on_rise(now)
        if data != sda:
            self.data_moved = now
        if self.unframed and not (scl and clock):
            self.on_unframed(now, clock > scl, data != sda)
        if enabled != enable:
            self.enable_moved = now
            self.put(now, now, self.out_python, ['ENABLE', enabled])
        if self.frame and self.frame.findings:
            self.on_findings(self.frame)

    def on_move_while_low(self, now: int) -> None:
        self.last_move = self.data_moved = now
        if self.first_move is None:
            self.first_move = now

    def on_unframed(self, now: int, is_rise: bool, is_move: bool) -> None:
        self.unframed.clocks += is_rise
        self.unframed.moves += is_move
        problem = self.unframed.problem()
        if problem:
            self.warn([(self.unframed.start, now, problem)])
            self.unframed = None

    def draw_until(self, now: int, is_end: bool) -> None:
        Bus.draw_until(self, now, is_end)
        self.look_for_hold(now)
        if self.has_judged and not self.is_answered:
            self.warn([(0, now, NO_ANSWER)])
            self.is_answered = True

    def look_for_hold(self, now: int) -> float:
        '''Mark a line that stays low, and give the sample at which to look again.

        Where the capture's length is known, this waits for its end, as a stretch that ends is legal.
        '''
        scl, sda, _ = self.last_levels
        if (scl and sda) or not self.samplerate or self.last_sample != NEVER:
            return NEVER
        longest = self.samples(LONGEST_HOLD)
        lines = (('SCL', scl, self.fell or 0), ('SDA', sda, self.data_moved))
        lows = [(name, since) for name, level, since in lines if not level]
        since = min(fell for _, fell in lows)
        if now - since <= longest:
            return since + longest + 1
        if since != self.held_since and not self.is_powered_down(since, longest):
            names = ' and '.join(name for name, fell in lows if now - fell > longest)
            words = ['%s held low for %s' % (names, show((now - since) / self.samplerate, 's')), names + ' low']
            self.warn([(since, now, Problem('i2c.stalled', False, words))])
        self.held_since = since
        return NEVER

    def is_powered_down(self, since: int, longest: float) -> bool:
        scl, sda, enable = self.last_levels
        if EN in self.connected and not enable and self.enable_moved - since <= longest:
            return True
        in_transfer = self.frame and self.frame.clocks and not self.frame.is_lead
        if scl or sda or not since or in_transfer:
            return False
        # A host that hangs just after its START has kept its usual START hold time.
        lag, usual = self.fell - self.data_moved, self.start_hold
        is_start = lag > 0 and (not usual or abs(lag - usual) <= START_HOLD_TOLERANCE * usual + 1)
        return abs(lag) <= longest and not is_start

    def may_be_ours(self, frame: Frame) -> bool:
        if frame.is_lead:
            return frame.clocks >= LEAST_LEAD and not self.addresses
        return frame.is_ours or frame.may_concern_any(self.addresses)

    def on_move_while_high(self, now: int, level: bool) -> None:
        '''Between bytes a START may be due, so a fall there is data only on a bus that has shown early data.'''
        frame = self.frame
        in_frame = frame and not frame.is_lead and frame.clocks and self.condition is None
        if in_frame and (level or frame.clocks % 9 != 1 or frame.clocks == 1 or self.moves_early):
            bridged = max(self.samples(BRIDGED), 1)
            reach = int(min(bridged, (now - self.rose) * EARLY_SHARE / (1 - EARLY_SHARE)))
            self.early = (now, now + reach) if reach else None
        if not self.early:
            self.on_condition(now, is_stop=level)

    def on_early_data(self, now: int, level: int) -> None:
        (at, _), self.early, self.moves_early = self.early, None, True
        self.on_fall(now, 1 - level)
        words = ['SDA moves %d samples before SCL falls' % (now - at), 'Early data']
        self.frame.findings.append((at, now, Problem('i2c.t_hd_dat', now - at > 1, words)))

    def stall_deadline(self) -> float:
        '''After a byte the clock may be stretched, and its next rise may be that of a STOP or a START.'''
        frame, since = self.frame, self.clocked
        if not frame or frame.is_lead or since == self.stalled_at or since - self.period <= frame.start:
            return NEVER
        in_byte = self.period and frame.clocks % 9 != (since == self.rose)
        return since + STALL_PERIODS * self.period + 1 if in_byte else NEVER

    def on_stall(self, now: int) -> None:
        frame, self.stalled_at = self.frame, self.clocked
        words = ["the frame stands still after %d of a byte's 9 clocks" % ((frame.clocks - 1) % 9 + 1), 'Stalled']
        frame.findings.append((self.clocked, now, Problem('i2c.stalled', True, words)))
        frame.is_ours = frame.is_ours or (frame.count < 8 and frame.may_concern_any(self.addresses))
        if frame.is_ours:
            self.warn_after_lead(frame.findings)

    def on_fall(self, now: int, level: int) -> None:
        frame, fell = self.frame, self.fell
        if frame and self.condition is not None:
            self.t_hd_sta.judge(self.condition, now, frame.findings)
            frame.start_hold = now - self.condition
        elif frame and frame.clocks:
            high = now - self.rose
            if high < frame.shortest:
                frame.shortest = high
            if frame.clocks <= 9:
                frame.phases.append(high)
            if high < self.t_high.least:
                self.on_short_phase(self.t_high, self.rose, now)
            frame.count += 1
            if not frame.is_lead:
                frame.bits.append([level, fell, now])
                frame.value = frame.value << 1 | level
                if len(frame.bits) == 8:
                    self.put_byte(frame)
                elif len(frame.bits) == 9:
                    self.put_acknowledge(frame)
        self.period = 0 if fell is None else now - fell
        self.fell = self.clocked = now
        self.condition = self.first_move = None

    def on_rise(self, now: int) -> None:
        frame, fell = self.frame, self.fell
        self.period = 0 if self.rose is None else now - self.rose
        self.rose = self.clocked = now
        if not frame or fell is None:
            return
        low = now - fell
        if low < frame.shortest:
            frame.shortest = low
        if low < self.t_low.least:
            self.on_short_phase(self.t_low, fell, now)
        if frame.clocks and self.period < self.f_scl.least:
            self.f_scl.judge(now - self.period, now, frame.findings)
        frame.clocks += 1
        if frame.clocks <= 9:
            frame.rises.append(now)
            frame.phases.append(low)
            if frame.clocks == 8 and frame.value in self.addresses and frame.count == 7 and not frame.is_lead:
                frame.is_ours = True
        if self.first_move is not None:
            if now - self.last_move < self.t_su_dat.least:
                self.t_su_dat.judge(self.last_move, now, frame.findings)
            if self.first_move - fell > self.t_hd_dat.most:
                self.on_long_hold(frame.findings, now)

    def on_short_phase(self, check: Check, start: int, now: int) -> None:
        check.judge(start, now, self.frame.findings)
        if now - start == 1 and not self.frame.is_undersampled:
            self.on_single_sample(now, self.limits['i2c.t_high'][0])

    def on_long_hold(self, findings: list, now: int) -> None:
        '''The limit does not hold while the clock is stretched.'''
        stretch = now - self.fell - self.unstretched_low
        hold = self.t_hd_dat.judge(self.fell, self.first_move, findings) if stretch < 1 else None
        if hold and stretch > -1:
            findings[-1] = (self.fell, self.first_move, undecided(hold))

    def put_byte(self, frame: Frame) -> None:
        bits, value = frame.bits, frame.value
        start, end = bits[0][1], bits[7][2]
        self.put(start, end, self.out_python, ['BITS', bits[::-1]])
        if frame.head:
            self.emit(start, end, *told_byte('Data', frame.head[7], value))
        else:
            self.emit(start, end, *told_byte('Address', value & 1, value >> 1))

    def put_acknowledge(self, frame: Frame) -> None:
        level, start, end = frame.bits[8]
        if not frame.head:
            frame.head, self.start_hold = [bit[0] for bit in frame.bits], frame.start_hold
            self.is_answered |= frame.is_ours and not level
        if level and frame.first_nack is None:
            frame.first_nack = frame.count // 9 - 1
        frame.shortest_in_bytes = frame.shortest
        frame.bits, frame.value = [], 0
        self.emit(start, end, *ACKNOWLEDGES[level])
        if frame.findings and not self.has_shown_a_fault:
            self.on_findings(frame)

    def on_condition(self, now: int, is_stop: bool) -> None:
        if self.frame and self.frame.is_lead:
            self.lead = self.frame.findings if self.frame.clocks >= LEAST_LEAD else []
            self.frame = None
            if not self.addresses:
                self.warn(self.lead)
        repeated, is_doubtful = self.frame is not None, False
        if self.frame:
            if is_stop and self.condition is None:
                self.t_su_sto.judge(self.rose, now, self.frame.findings)
            is_doubtful = self.end_frame(now)
        self.unframed = Unframed(now, is_doubtful) if is_stop else None
        if not is_stop:
            self.frame = Frame(now)
            self.frame.is_repeated = repeated
            self.frame.is_ours = not self.addresses
            if self.condition is not None:
                self.t_buf.judge(self.condition, now, self.frame.findings)
            elif self.rose is not None:
                self.t_su_sta.judge(self.rose, now, self.frame.findings)
            texts = ['Repeated START', 'Sr'] if repeated else ['START', 'S']
            self.emit(now, now, ['START REPEAT' if repeated else 'START', None], 'condition', texts)
        elif repeated:
            self.emit(now, now, ['STOP', None], 'condition', ['STOP', 'P'])
        self.condition = now

    def end_frame(self, now: int) -> bool:
        '''Say whether it ends with a habit that a glitch on SDA could have imitated.'''
        self.after_pause(now)
        frame, self.frame = self.frame, None
        if frame.is_undersampled:
            self.put(frame.start, now, self.out_python, ['UNDERSAMPLED', None])
        rule = frame.ending()
        if rule == 'i2c.framing':
            self.put(frame.start, now, self.out_python, ['BROKEN', frame.count])
            # A glitch on SDA splits a frame in two, and the second part has a false address.
            frame.is_ours |= frame.start <= self.close_until
        if rule:
            short, (why, label) = 'frame ends after %d clocks' % frame.count, ENDINGS[rule]
            problem = Problem(rule, True, [short + ', ' + why, short, label], clocks=frame.count)
            frame.findings.append((frame.start, now, problem))
        elif frame.is_read and frame.goes_past_nack:
            frame.findings.append((frame.start, now, READ_PAST_NACK))
        elif frame.is_read and frame.count > 9 and frame.first_nack is None:
            frame.findings.append((frame.start, now, READ_ENDS_WITH_ACK))
        is_habit, is_judged = rule in ('i2c.stray_clock', 'i2c.early_stop'), self.may_be_ours(frame)
        seen = frame.address_so_far()[0]
        is_addressed = frame.count >= 8 and seen in self.addresses
        self.close_until = now + (now - frame.start) // frame.count if is_addressed else -1
        if is_judged:
            self.mark_frame(frame, now)
            self.has_judged = True
        elif not self.has_judged and frame.head and any(seen == each >> 1 for each in self.addresses):
            self.has_judged = True
            words = ['0x%02X is not judged; the address is to be given as seven bits' % seen, 'Address']
            self.warn([(frame.start, now, Problem('', False, words))])
        self.lead = []
        return is_judged and (is_habit or (not frame.count and frame.is_repeated))

    def emit(self, start: int, end: int, packet: list, kind: str, texts: list) -> None:
        self.put(start, end, self.out_python, list(packet))
        self.mark(start, end, kind, texts, packet=packet)
