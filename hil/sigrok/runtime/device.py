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

'''The base class of the decoders for chips that have registers.

Such a decoder is stacked on an I2C, SPI or S2Cwire decoder. `Device` gathers that decoder's packets
into frames, gives each frame to a `RegisterTracker`, and annotates the accesses and the misuses.
'''

from .register_map import GENERAL_CALL, SOFTWARE_RESET
from .register_tracker import RegisterTracker
from .marks import UNDERSAMPLED, Marking, Problem, with_question_marks
from .words import describe_frame

# On AS2Cwire, a burst of up to this many edges is a value. A longer burst selects a register.
MOST_DATA_EDGES = 16
ANNOTATIONS = (
    ('write', 'Value written'),
    ('read', 'Value read'),
    ('data', 'Register byte'),
    ('register', 'Register or command'),
    ('misuse', 'Misuse'),
    ('doubt', 'Doubtful frame'),
)
ROWS = (
    ('registers', 'Registers', (2, 3)),
    ('warnings', 'Warnings', (4, 5)),
    ('values', 'Values', (0, 1)),
)
FRESH = {
    'id': 'fresh',
    'desc': 'The capture begins at power-on',
    'default': 'no',
    'values': ('no', 'yes'),
}
# sigrok's own decoder passes on nothing of a word that the frame's end cuts short.
NO_WORD = Problem(
    '', False, ['no whole word in the frame; if it has clocks, set the word size to 8', 'Word size']
)

def from_bits(bits: list, otherwise: 'int | None') -> 'int | None':
    '''Return the byte in a BITS packet, or `otherwise` if there are no bits.

    The bits do not depend on the address format or bit order that the decoder below was set to.
    '''
    if not bits:
        return otherwise
    return sum(bit[0] << position for position, bit in enumerate(bits))

class Byte:
    '''One byte of a frame. `answer` is what the chip sent in its place, such as MISO's byte.'''

    def __init__(
        self, start: int, end: int, value: int, answer: 'int | None' = None, bits: tuple = ()
    ) -> None:
        self.start = start
        self.end = end
        self.value = value
        self.answer = answer
        self.bits = bits  # Least significant first.
        self.acknowledged = None

class Device(Marking):
    '''Decodes the register accesses of one kind of chip.

    A subclass sets `map` and `full_scale` in `configure`, and may set `board_problem` there.
    It may override `show`, `show_head` and `reports_rule`.
    '''

    def reset(self) -> None:
        Marking.reset(self)
        self.trackers = {}  # By the device's address, or its position in a chain.
        self.seen = set()  # The I2C addresses that have had a frame of their own.
        self.group_prefix = None  # What names the device while a group write is annotated.
        self.findings = []
        self.frame = None  # The open frame's bytes, or None if no frame is being collected.
        self.frame_start = None
        self.chip_select = None
        self.bits = ()
        self.enabled = True
        self.may_warn_of_word_size = True
        self.board_problem = ''
        # These four describe the open frame.
        self.reading = False
        self.broken = False
        self.disabled = False
        self.undersampled = False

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
            # This is on_i2c, on_spi or on_as2cwire.
            getattr(self, 'on_' + self.map.access.bus)(ss, es, *data)
        if self.findings:
            self.warn(self.findings)

    def emit(self, start: int, end: int, kind: str, texts: list, **values: object) -> None:
        '''Annotate a frame's content, with a question mark if the frame is undersampled.'''
        shown = with_question_marks(texts) if self.undersampled else texts
        self.mark(start, end, kind, shown, detail=texts[0], **values)

    def misuse(self, start: int, end: int, rule: str, text: str) -> None:
        '''Record that the host broke `rule`.'''
        short_text = rule.partition('.')[2]
        self.findings.append((start, end, Problem(rule, True, [text, short_text])))

    def warn_if_undersampled(self, start: int, end: int) -> None:
        if self.undersampled:
            self.findings.append((start, end, UNDERSAMPLED))

    def on_enable(self, now: int, high: bool) -> None:
        self.enabled = high
        if not high:
            self.disabled = True
            for tracker in self.trackers.values():
                tracker.disable()

    def begin_frame(self, start: 'int | None') -> None:
        '''Begin to collect a frame at the sample `start`. With None, collect nothing.'''
        self.frame = None if start is None else []
        self.frame_start = start
        self.broken = False
        self.undersampled = False
        self.disabled = not self.enabled

    def tracker(self, device: int) -> RegisterTracker:
        '''Return the tracker of one device's registers, which is made on first use.'''
        if device not in self.trackers:
            self.trackers[device] = RegisterTracker(self.map, self.options['fresh'] == 'yes')
        return self.trackers[device]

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
                # The address is the upper seven bits. The lowest bit is R/W.
                value = from_bits(self.bits, value << 1) >> 1
            self.frame.append(Byte(ss, es, value, answer=value, bits=self.bits))
            self.bits = ()

    def end_i2c_frame(self, start: int, end: int, head: Byte, payload: list) -> None:
        '''Decode a finished I2C frame. `head` is its address byte.'''
        address = head.value
        read = self.reading
        if address in self.map.access.group_addresses:
            self.end_group_frame(start, end, head, payload)
            return
        if address == GENERAL_CALL and not read:
            self.end_general_call(head, payload)
        if address not in self.map.access.addresses:
            self.check_other_address(start, end, head)
            return
        self.warn_if_undersampled(start, end)
        if read and not self.map.access.readable:
            text = 'read from 0x%02X, which takes only writes' % address
            self.misuse(start, end, 'dev.read', text)
            return

        self.seen.add(address)
        self.take_i2c_frame(address, start, end, head, payload)

    def take_i2c_frame(
        self, device: int, start: int, end: int, head: Byte, payload: list, may_refuse: bool = False
    ) -> None:
        '''Check the acknowledges of a frame that the device hears, and apply the frame.'''
        read = self.reading
        tracker = self.tracker(device)
        # In a read, the chip acknowledges only the address.
        received = [head] if read else [head] + payload
        refused = not all(byte.acknowledged for byte in received)
        is_invalid = self.broken or self.disabled
        if not refused and not is_invalid:
            self.apply_frame(device, start, end, payload, read)
            return

        self.drop_frame(start, end, tracker, may_have_written=head.acknowledged and not read)
        is_busy = False
        if head.acknowledged:
            tracker.pointer = None
        elif self.samplerate:
            is_busy = start / self.samplerate <= tracker.busy_until
        if refused and not (is_invalid or is_busy or may_refuse):
            self.misuse(start, end, 'dev.nack', '0x%02X does not acknowledge' % head.value)

    def end_group_frame(self, start: int, end: int, head: Byte, payload: list) -> None:
        '''Give a frame to every device, and annotate it for those that are known to exist.'''
        self.warn_if_undersampled(start, end)
        addresses = sorted(self.map.access.addresses)
        # Until a device has had a frame of its own, the first address stands in for all.
        shown = sorted(self.seen) or addresses[:1]
        is_good = all(byte.acknowledged for byte in [head] + payload)
        is_good = is_good and not (self.broken or self.disabled)
        for device in addresses:
            tracker = self.tracker(device)
            listens = tracker.is_in_group()
            if listens is False or (listens is None and not head.acknowledged):
                continue
            if self.reading:
                # Several chips may answer at once, so the data says nothing of any one.
                if head.acknowledged:
                    tracker.pointer = None
            elif device in shown:
                name = self.name_of(device) if self.seen else ''
                self.group_prefix = '%sgroup %02Xh: ' % (name, head.value)
                # A missing acknowledge is reported once.
                self.take_i2c_frame(device, start, end, head, payload, device != shown[0])
                self.group_prefix = None
            elif is_good:
                tracker.take([byte.value for byte in payload], None, False, self.seconds_at(end))
            elif head.acknowledged:
                tracker.forget()

    def end_general_call(self, head: Byte, payload: list) -> None:
        '''Apply a software reset that a device on the bus acknowledged.'''
        if not payload or payload[0].value != SOFTWARE_RESET:
            return
        if not head.acknowledged or payload[0].acknowledged is False:
            return
        is_certain = len(payload) == 1 and not (self.broken or self.disabled)
        if is_certain and self.map.access.general_call_reset:
            for device in self.map.access.addresses:
                self.tracker(device).take_general_call()
            self.emit(head.start, payload[0].end, 'write', ['general call: reset', 'Reset'])
        else:
            for tracker in self.trackers.values():
                tracker.take_general_call(is_certain=False)

    def seconds_at(self, sample: int) -> float:
        return sample / self.samplerate if self.samplerate else 0

    def check_other_address(self, start: int, end: int, head: Byte) -> None:
        '''Report an unanswered address that is the chip's own, shifted by one bit.'''
        addresses = self.map.access.addresses
        shifted = [wrong for right in addresses for wrong in (right >> 1, right << 1 & 0x7F)]
        if head.value in shifted and not head.acknowledged and not self.broken:
            text = 'nothing answers 0x%02X; the address is 0x%02X' % (head.value, addresses[0])
            self.misuse(start, end, 'dev.address', text)

    def on_spi(self, ss: int, es: int, kind: str, first: object, second: object) -> None:
        '''Take an SPI packet. Its values are MOSI and MISO, or the old and new level of CS#.'''
        if kind == 'BITS':
            self.bits = (first, second)
            self.may_warn_of_word_size = False
        elif kind == 'EMPTY':
            self.frame = None
        elif (kind, self.chip_select) in (('DATA', 1), ('TRANSFER', 0)):
            # The decoder below finds data while CS# is high, or ends a transfer as CS# falls.
            why = 'set the SPI decoder to an active-low CS#, as this chip has'
            self.refuse(why, 'CS# polarity')
        elif kind == 'DATA':
            mosi, miso = self.bits or (None, None)
            if first is None:
                self.refuse('give the SPI decoder the MOSI line', 'No MOSI')
            elif mosi and len(mosi) != 8:
                why = 'set the word size of the SPI decoder to 8, as this chip takes bytes'
                self.refuse(why, 'Word size')
            elif self.frame is not None:
                self.frame.append(Byte(ss, es, from_bits(mosi, first), from_bits(miso, second)))
        elif kind == 'CS-CHANGE':
            self.on_chip_select(ss, first, second)

    def on_chip_select(self, now: int, old_level: 'int | None', level: 'int | None') -> None:
        self.chip_select = level
        if level is None:
            self.refuse('give the SPI decoder the CS# line, which marks the frames', 'No CS#')
        if self.frame:
            self.end_spi_frame(self.frame_start, now, self.frame)
        elif self.frame is not None and self.may_warn_of_word_size and not self.broken:
            self.may_warn_of_word_size = False
            self.findings.append((self.frame_start, now, NO_WORD))
        # A chip select that is low from the first sample belongs to a frame whose start was missed.
        has_fallen = old_level is not None and level == 0
        self.begin_frame(now if has_fallen else None)

    def end_spi_frame(self, start: int, end: int, frame: list) -> None:
        '''Decode a finished SPI frame, for one addressed chip or for each chip of a chain.'''
        access = self.map.access
        head = frame[0]
        read = self.map.reads(head.value)
        address = head.value & ~(access.read_bit | access.write_bit)
        if access.addresses and address not in access.addresses:
            return
        self.warn_if_undersampled(start, end)

        word_size = access.frame_bytes
        if access.addresses:
            self.show_head(head, address, read)
            devices = [address]
        elif word_size:
            devices = range(max(self.options['chain'], 1))
        else:
            devices = [0]

        needed = word_size * len(devices)
        is_invalid = self.broken or self.disabled
        is_short = len(frame) < needed and not is_invalid
        if is_short:
            self.misuse(start, end, 'reg.incomplete', 'the frame needs %d bytes' % needed)
        for device in devices:
            if is_short or is_invalid:
                self.drop_frame(start, end, self.tracker(device), may_have_written=not read)
            elif word_size:
                # The last word that was shifted in stays in the first chip of the chain.
                offset = len(frame) - word_size * (device + 1)
                self.apply_frame(device, start, end, frame[offset:][:word_size], read=False)
            elif access.addresses:
                self.apply_frame(device, start, end, frame[1:], read)
            else:
                self.apply_frame(device, start, end, frame, read=None)

    def on_as2cwire(self, ss: int, es: int, kind: str, burst: dict) -> None:
        '''Take a burst. A register's address waits in `frame` for the value in the next burst.'''
        if kind in ('EDGE', 'TIME', 'CUT'):
            return
        is_latch = kind == 'LATCH'
        if is_latch and not burst['edges']:
            return
        self.undersampled = is_latch and not burst.get('sure', True)
        tracker = self.tracker(0)
        selected = self.frame or []
        self.frame = []
        is_value = is_latch and burst['edges'] <= MOST_DATA_EDGES
        if selected and not is_value:
            self.apply_frame(0, selected[0].start, es, selected, read=False)

        if kind == 'SHUTDOWN':
            tracker.reset()
        elif burst.get('undersampled') or not (burst['clean'] and burst['complete']):
            tracker.forget()
        elif is_value:
            if not selected:
                # A value with no address before it goes to the lowest register.
                selected = [Byte(ss, ss, min(self.map.cells))]
            payload = selected + [Byte(ss, es, burst['edges'])]
            self.apply_frame(0, selected[0].start, es, payload, read=False)
        else:
            self.frame = [Byte(ss, es, burst['edges'])]

    def drop_frame(
        self, start: int, end: int, tracker: RegisterTracker, may_have_written: bool
    ) -> None:
        '''Skip an invalid frame. If it may have written, the registers become unknown.'''
        if self.disabled:
            self.misuse(start, end, 'dev.disabled', 'a frame while EN is low')
        if may_have_written:
            tracker.forget()

    def apply_frame(
        self, device: int, start: int, end: int, payload: list, read: 'bool | None'
    ) -> None:
        '''Give a valid frame to the device's tracker, and annotate the result.

        `read` is None if only the payload says whether the frame is a read.
        '''
        if read and self.map.access.bus == 'i2c':
            sent = []
        else:
            sent = [byte.value for byte in payload]
        answers = [byte.answer for byte in payload]
        if read is False or None in answers:
            answers = None
        result = self.tracker(device).take(sent, answers, read, self.seconds_at(end))
        self.show(device, start, end, payload, result)

        if self.board_problem:
            self.misuse(start, end, 'board.limit', self.board_problem)
            self.board_problem = ''
        for rule, first, last, text in result.findings:
            if not self.reports_rule(rule):
                continue
            if payload:
                self.misuse(payload[first].start, payload[last].end, rule, text)
            else:
                self.misuse(start, end, rule, text)

    def reports_rule(self, rule: str) -> bool:
        '''Return whether the tracker's findings for `rule` apply with the present options.'''
        return True

    def show_head(self, head: Byte, address: int, read: bool) -> None:
        '''Annotate the address byte of an SPI frame.'''
        direction = 'Read' if read else 'Write'
        texts = ['%s %02Xh' % (direction, address), '%02X' % address]
        self.emit(head.start, head.end, 'register', texts)

    def name_of(self, device: int) -> str:
        '''Return the prefix that names a device in its annotations, or '' for the only device.'''
        access = self.map.access
        if len(access.addresses) > 1:
            return '%02Xh: ' % device
        if access.frame_bytes and not access.addresses and self.options['chain'] > 1:
            return 'chip %d: ' % (device + 1)
        return ''

    def show(self, device: int, start: int, end: int, payload: list, result: object) -> None:
        '''Annotate a frame. `result` is its FrameResult, whose indices point into `payload`.'''
        selections = [(index, self.map.name(address)) for index, address in result.selects]
        for index, name in selections + result.commands:
            byte = payload[index]
            self.emit(byte.start, byte.end, 'register', [name, '%02X' % byte.value])

        for index, address, value, read in result.accesses:
            first, last = payload[index], payload[result.last_index(index)]
            name = self.map.name(address)
            missing_bits = result.missing_bits.get(index, 0)
            if address != self.map.access.status:
                shown = self.map.hex(address, value, missing_bits)
                self.emit(first.start, last.end, 'data', [name + ' = ' + shown, name, shown[2:]])
            if not missing_bits:
                packet = {'address': device, 'register': name, 'value': value}
                kind = 'READ' if read else 'WRITE'
                self.put(first.start, last.end, self.out_python, [kind, packet])

        prefix = self.group_prefix or self.name_of(device)
        values = {}
        if self.map.access.frame_bytes or self.group_prefix:
            # The chips of a chain or a group all take their words as the frame ends.
            values['true_end'] = end
        for index, read, text in describe_frame(self.tracker(device), result, self.full_scale):
            span = payload[index].start, payload[result.last_index(index)].end
            meaning = text.partition(': ')[2] or text
            shortest = text.partition(' = ')[2].partition(':')[0] or '...'
            texts = [prefix + text, meaning, shortest]
            self.emit(span[0], span[1], 'read' if read else 'write', texts, **values)
