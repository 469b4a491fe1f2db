"""
OUTPUT_PYTHON format: ['READ' or 'WRITE', {'address': <int>, 'register': <name>, 'value': <int>}] for each register.
"""

from collections import namedtuple

import sigrokdecode as srd

from .lists import ADDRESSES, GAIN, PRACTICAL_RANGE, REGISTERS, RSET, SLAVE_REGISTERS, STRAPS
from .words import describe, word_of

DEVICE, REGISTER, DATA, WRITE, READ, MISUSE = range(6)
Byte = namedtuple("Byte", ["start", "end", "mosi", "miso"])
Access = namedtuple("Access", ["byte", "name", "value"])


class Decoder(srd.Decoder):
    api_version = 3
    id = "aat2400"
    name = "AAT2400"
    longname = "Skyworks AAT2400 and AAT2401"
    desc = "Sixteen-channel LED driver with dot correction and gray scale."
    license = "mit"
    inputs = ["spi"]
    outputs = ["aat2400"]
    tags = ["IC", "Lighting", "Display"]
    options = (
        {"id": "part", "desc": "Part", "default": "aat2400", "values": ("aat2400", "aat2401")},
        {"id": "rset", "desc": "RSET (kOhm)", "default": RSET / 1e3},
        {"id": "timebase", "desc": "PWM clock", "default": "pll", "values": ("pll", "gsclk")},
    )
    annotations = (
        ("device", "Device address"),
        ("register", "Start register"),
        ("data", "Register's byte"),
        ("write", "Value written"),
        ("read", "Value read"),
        ("misuse", "Misuse"),
    )
    annotation_rows = (
        ("registers", "Registers", (DEVICE, REGISTER, DATA)),
        ("values", "Values", (WRITE, READ)),
        ("warnings", "Warnings", (MISUSE,)),
    )

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.frame = None
        self.broken = False
        self.known = {}  # For each device, its registers by name.

    def start(self) -> None:
        self.out_ann = self.register(srd.OUTPUT_ANN)
        self.out_python = self.register(srd.OUTPUT_PYTHON)
        self.full_scale = GAIN / (self.options["rset"] * 1e3 or RSET)
        alone = self.options["part"] == "aat2401"
        self.registers = {address: REGISTERS[address] for address in (SLAVE_REGISTERS if alone else REGISTERS)}

    def decode(self, ss: int, es: int, data: list) -> None:
        kind, first, second = data
        if kind == "DATA" and self.frame is not None and first is not None:
            self.frame.append(Byte(ss, es, first, second))
        elif kind == "BROKEN":
            self.broken = True
        elif kind == "CS-CHANGE":
            if second is None:
                self.put(ss, es + 1, self.out_ann, [MISUSE, ["Connect CS#, which marks the frames", "No CS#", "?"]])
            if self.frame and self.frame[0].mosi & 0xFE in ADDRESSES:
                self.end_frame(self.frame)
            # A select that is active from the first sample belongs to a frame whose start was missed.
            self.frame = [] if first is not None and second == 0 else None
            self.broken = False

    def mark(self, first: Byte, last: Byte, kind: int, texts: list) -> None:
        self.put(first.start, last.end, self.out_ann, [kind, texts])

    def misuse(self, first: Byte, last: Byte, rule: str, text: str, short: str) -> None:
        self.mark(first, last, MISUSE, [rule + ": " + text, text, short, "!"])

    def end_frame(self, frame: list) -> None:
        head = frame[0]
        address, read = head.mosi & 0xFE, bool(head.mosi & 1)
        verb = "%s %02Xh" % ("Read" if read else "Write", address)
        straps = "ADDR1 %s, ADDR0 %s" % (STRAPS[address >> 3 & 3], STRAPS[address >> 1 & 3])
        self.mark(head, head, DEVICE, ["%s (%s)" % (verb, straps), verb, "%s %02X" % (verb[0], address), verb[0]])
        known = self.known.setdefault(address, {})
        if self.broken:
            if not read:
                known.clear()
            return
        if len(frame) < 3:
            self.misuse(head, frame[-1], "reg.incomplete", "the frame ends before any data", "No data")
        if len(frame) < 2:
            return
        origin = frame[1]
        if origin.mosi not in self.registers:
            self.misuse(origin, origin, "reg.unknown", "no register 0x%02X" % origin.mosi, "No register")
            return
        name = self.registers[origin.mosi][0]
        self.mark(origin, origin, REGISTER, ["From " + name, name, "%02X" % origin.mosi])
        accesses = self.accesses(frame, read)
        known.update((access.name, access.value) for access in accesses)
        self.put_values(address, accesses, read, known)

    def accesses(self, frame: list, read: bool) -> list:
        accesses, forbidden = [], {}
        for address, byte in zip(range(frame[1].mosi, 256, 2), frame[2:]):
            if address not in self.registers or (read and byte.miso is None):
                continue
            name, mask, writable, reserved = self.registers[address]
            value = byte.miso & mask if read else byte.mosi & writable
            self.mark(byte, byte, DATA, ["%s = 0x%02X" % (name, value), name, "%02X" % value])
            if not read and (reserved or not writable):
                forbidden.setdefault("reg.test_mode" if reserved else "reg.read_only", (byte, name))
            if read or writable:
                accesses.append(Access(byte, name, value))
        for rule, (byte, name) in sorted(forbidden.items()):
            self.misuse(byte, byte, rule, "write to " + name, "Forbidden")
        return accesses

    def put_values(self, address: int, accesses: list, read: bool, known: dict) -> None:
        for index, access in enumerate(accesses):
            packet = {"address": address, "register": access.name, "value": access.value}
            self.put(access.byte.start, access.byte.end, self.out_python, ["READ" if read else "WRITE", packet])
            if access.name.endswith("_LSB") and index + 1 < len(accesses):
                continue
            first = accesses[index - 1] if access.name.endswith("_MSB") and index else access
            texts = describe(access.name, access.value, read, known, self.full_scale)
            lead = "%02Xh: %s" % (address, "read " * read)
            self.mark(first.byte, access.byte, READ if read else WRITE, [lead + texts[0]] + texts)
            word = word_of(access.name[:-4], known)
            if (
                word
                and not read
                and self.options["timebase"] == "pll"
                and not PRACTICAL_RANGE[0] <= word <= PRACTICAL_RANGE[1]
            ):
                text = "%s = %d, outside %d to %d" % ((access.name[:-4], word) + tuple(PRACTICAL_RANGE))
                self.misuse(first.byte, access.byte, "reg.range", text, "Range")
