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

'''What decoders of register devices share: from a bus's packets to frames, and from those to findings.'''

from .register_tracker import RegisterTracker
from .marks import UNDERSAMPLED, Marking, Problem, doubted
from .words import describe_frame

MOST_DATA_EDGES = 16
ANNOTATIONS = (
    ('write', 'Value written'),
    ('read', 'Value read'),
    ('data', 'Register byte'),
    ('register', 'Register or command'),
    ('misuse', 'Misuse'),
    ('doubt', 'Doubtful frame'),
)
ROWS = (('registers', 'Registers', (2, 3)), ('warnings', 'Warnings', (4, 5)), ('values', 'Values', (0, 1)))
FRESH = {'id': 'fresh', 'desc': 'The capture begins at power-on', 'default': 'no', 'values': ('no', 'yes')}

def from_bits(bits: list, otherwise: 'int | None') -> 'int | None':
    '''A byte as it was on the wire, whichever address format or bit order the decoder below was set to.'''
    return sum(bit[0] << place for place, bit in enumerate(bits)) if bits else otherwise

# sigrok's own decoder passes on nothing of a word that the frame's end cuts short.
NO_WORD = Problem('', False, ['no whole word in the frame; if it has clocks, set the word size to 8', 'Word size'])

class Byte:
    def __init__(self, start: int, end: int, value: int, answer: 'int | None' = None, bits: tuple = ()) -> None:
        self.start = start
        self.end = end
        self.value = value
        self.answer = answer
        self.bits = bits  # Least significant first.
        self.acknowledged = None

class Device(Marking):
    '''A subclass sets `map` and `full_scale` in `configure`, and may set `board_problem`.'''

    def reset(self) -> None:
        Marking.reset(self)
        self.followers, self.findings = {}, []
        self.frame = self.frame_start = self.select = None
        self.bits = ()
        self.reading = self.broken = self.disabled = self.undersampled = False
        self.enabled = self.doubts_word_size = True
        self.board_problem = ''

    def decode(self, ss: int, es: int, data: list) -> None:
        if not self.is_ready():
            return
        if data[0] == 'ENABLE':
            self.on_enable(ss, bool(data[1]))
        elif data[0] == 'BROKEN':
            self.broken = True
        elif data[0] == 'UNDERSAMPLED':
            self.undersampled = True
        else:
            getattr(self, 'on_' + self.map.access.bus)(ss, es, *data)
        if self.findings:
            self.warn(self.findings)

    def tell(self, start: int, end: int, kind: str, texts: list, **values: object) -> None:
        '''Mark what a frame holds, with a question mark if that is in doubt.'''
        self.mark(start, end, kind, doubted(texts) if self.undersampled else texts, detail=texts[0], **values)

    def misuse(self, start: int, end: int, rule: str, text: str) -> None:
        self.findings.append((start, end, Problem(rule, True, [text, rule.partition('.')[2]])))

    def doubt_frame(self, start: int, end: int) -> None:
        if self.undersampled:
            self.findings.append((start, end, UNDERSAMPLED))

    def on_enable(self, now: int, high: bool) -> None:
        self.enabled = high
        self.disabled = self.disabled or not high
        for follower in () if high else self.followers.values():
            follower.disable()

    def begin_frame(self, start: 'int | None') -> None:
        self.frame, self.frame_start = None if start is None else [], start
        self.broken, self.undersampled, self.disabled = False, False, not self.enabled

    def follower(self, device: int) -> RegisterTracker:
        if device not in self.followers:
            self.followers[device] = RegisterTracker(self.map, self.options['fresh'] == 'yes')
        return self.followers[device]

    def on_i2c(self, ss: int, es: int, kind: str, value: object) -> None:
        if kind in ('START', 'START REPEAT', 'STOP'):
            if self.frame:
                self.end_i2c_frame(self.frame_start, ss, self.frame[0], self.frame[1:])
            self.begin_frame(None if kind == 'STOP' else ss)
        elif kind == 'BITS':
            self.bits = value
        elif kind in ('ACK', 'NACK') and self.frame:
            self.frame[-1].acknowledged = kind == 'ACK'
        elif kind.startswith(('ADDRESS', 'DATA')) and self.frame is not None:
            self.reading = kind.endswith('READ')
            if kind.startswith('ADDRESS') and not self.frame:
                value = from_bits(self.bits, value << 1) >> 1
            self.frame.append(Byte(ss, es, value, value, self.bits))
            self.bits = ()

    def end_i2c_frame(self, start: int, end: int, head: Byte, payload: list) -> None:
        addresses, address, read = self.map.access.addresses, head.value, self.reading
        if address not in addresses:
            shifted = [wrong for right in addresses for wrong in (right >> 1, right << 1 & 0x7F)]
            if address in shifted and not head.acknowledged and not self.broken:
                text = 'nothing answers 0x%02X; the address is 0x%02X' % (address, addresses[0])
                self.misuse(start, end, 'dev.address', text)
            return
        self.doubt_frame(start, end)
        if read and not self.map.access.readable:
            self.misuse(start, end, 'dev.read', 'read from 0x%02X, which takes only writes' % address)
            return
        follower = self.follower(address)
        refused = not all(byte.acknowledged for byte in [head] + ([] if read else payload))
        if not (refused or self.broken or self.disabled):
            self.take(address, start, end, payload, read)
            return
        self.drop(start, end, follower, garbles=head.acknowledged and not read)
        busy = not head.acknowledged and self.samplerate and start / self.samplerate <= follower.busy_until
        if head.acknowledged:
            follower.pointer = None
        if refused and not (self.broken or self.disabled or busy):
            self.misuse(start, end, 'dev.nack', '0x%02X does not acknowledge' % address)

    def on_spi(self, ss: int, es: int, kind: str, first: object, second: object) -> None:
        if kind == 'BITS':
            self.bits, self.doubts_word_size = (first, second), False
        elif kind == 'EMPTY':
            self.frame = None
        elif (kind, self.select) in (('DATA', 1), ('TRANSFER', 0)):
            self.refuse('set the SPI decoder to an active-low CS#, as this chip has', 'CS# polarity')
        elif kind == 'DATA':
            mosi, miso = self.bits or (None, None)
            if first is None:
                self.refuse('give the SPI decoder the MOSI line', 'No MOSI')
            elif mosi and len(mosi) != 8:
                self.refuse('set the word size of the SPI decoder to 8, as this chip takes bytes', 'Word size')
            elif self.frame is not None:
                self.frame.append(Byte(ss, es, from_bits(mosi, first), from_bits(miso, second)))
        elif kind == 'CS-CHANGE':
            self.select = second
            if second is None:
                self.refuse('give the SPI decoder the CS# line, which marks the frames', 'No CS#')
            if self.frame:
                self.end_spi_frame(self.frame_start, ss, self.frame)
            elif self.frame is not None and self.doubts_word_size and not self.broken:
                self.doubts_word_size = False
                self.findings.append((self.frame_start, ss, NO_WORD))
            # A select that is active from the first sample belongs to a frame whose start was missed.
            self.begin_frame(ss if first is not None and second == 0 else None)

    def end_spi_frame(self, start: int, end: int, frame: list) -> None:
        access = self.map.access
        read, address = self.map.reads(frame[0].value), frame[0].value & ~(access.read_bit | access.write_bit)
        if access.addresses and address not in access.addresses:
            return
        self.doubt_frame(start, end)
        if access.addresses:
            self.show_head(frame[0], address, read)
        width = access.frame_bytes
        devices = [address] if access.addresses else range(max(self.options['chain'], 1) if width else 1)
        short = len(frame) < width * len(devices) and not (self.broken or self.disabled)
        if short:
            self.misuse(start, end, 'reg.incomplete', 'the frame needs %d bytes' % (width * len(devices)))
        for device in devices:
            if short or self.broken or self.disabled:
                self.drop(start, end, self.follower(device), garbles=not read)
            elif width:
                self.take(device, start, end, frame[len(frame) - width * (device + 1) :][:width], False)
            else:
                self.take(device, start, end, frame[bool(access.addresses) :], read if access.addresses else None)

    def on_as2cwire(self, ss: int, es: int, kind: str, burst: dict) -> None:
        if kind in ('EDGE', 'TIME', 'CUT') or (kind == 'LATCH' and not burst['edges']):
            return
        self.undersampled = kind == 'LATCH' and not burst.get('sure', True)
        follower, selected, self.frame = self.follower(0), self.frame or [], []
        is_value = kind == 'LATCH' and burst['edges'] <= MOST_DATA_EDGES
        if selected and not is_value:
            self.take(0, selected[0].start, es, selected, False)
        if kind == 'SHUTDOWN':
            follower.reset()
        elif burst.get('undersampled') or not (burst['clean'] and burst['complete']):
            follower.forget()
        elif is_value:
            selected = selected or [Byte(ss, ss, min(self.map.cells))]
            self.take(0, selected[0].start, es, selected + [Byte(ss, es, burst['edges'])], False)
        else:
            self.frame = [Byte(ss, es, burst['edges'])]

    def drop(self, start: int, end: int, follower: RegisterTracker, garbles: bool) -> None:
        if self.disabled:
            self.misuse(start, end, 'dev.disabled', 'a frame while EN is low')
        if garbles:
            follower.forget()

    def take(self, device: int, start: int, end: int, payload: list, read: 'bool | None') -> None:
        follower, is_i2c_read = self.follower(device), read and self.map.access.bus == 'i2c'
        sent = [] if is_i2c_read else [byte.value for byte in payload]
        answers = [byte.answer for byte in payload]
        now = end / self.samplerate if self.samplerate else 0
        account = follower.take(sent, None if read is False or None in answers else answers, read, now)
        self.show(device, start, end, payload, account)
        if self.board_problem:
            self.misuse(start, end, 'board.limit', self.board_problem)
            self.board_problem = ''
        for rule, first, last, text in account.findings:
            span = (payload[first].start, payload[last].end) if payload else (start, end)
            if self.heeds(rule):
                self.misuse(span[0], span[1], rule, text)

    def heeds(self, rule: str) -> bool:
        return True

    def show_head(self, head: Byte, address: int, read: bool) -> None:
        self.tell(
            head.start, head.end, 'register', ['%s %02Xh' % ('Read' if read else 'Write', address), '%02X' % address]
        )

    def name_of(self, device: int) -> str:
        '''What begins each line about one device, where there may be several.'''
        access = self.map.access
        if len(access.addresses) > 1:
            return '%02Xh: ' % device
        if access.frame_bytes and not access.addresses and self.options['chain'] > 1:
            return 'chip %d: ' % (device + 1)
        return ''

    def show(self, device: int, start: int, end: int, payload: list, account: object) -> None:
        for place, name in [(place, self.map.name(at)) for place, at in account.selects] + account.commands:
            self.tell(payload[place].start, payload[place].end, 'register', [name, '%02X' % payload[place].value])
        for place, address, value, read in account.accesses:
            byte, name = payload[place], self.map.name(address)
            if address != self.map.access.status:
                self.tell(byte.start, byte.end, 'data', ['%s = 0x%02X' % (name, value), name, '%02X' % value])
            packet = {'address': device, 'register': name, 'value': value}
            self.put(byte.start, byte.end, self.out_python, ['READ' if read else 'WRITE', packet])
        lead = self.name_of(device)
        # The chips of a chain all take their words as the frame ends.
        values = {'true_end': end} if self.map.access.frame_bytes else {}
        for place, read, text in describe_frame(self.follower(device), account, self.full_scale):
            texts = [lead + text, text.partition(': ')[2] or text, text.partition(' = ')[2][:4] or '...']
            self.tell(payload[place].start, payload[place].end, 'read' if read else 'write', texts, **values)
