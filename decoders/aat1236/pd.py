"""
OUTPUT_PYTHON format: ['WRITE', {'register': <name>, 'value': <int>}] for each register that the chip took.
"""

import sigrokdecode as srd

from .lists import ADDRESS, GAIN, GROUPS, REGISTERS, RSET, SHARES, SWITCHES

REGISTER, VALUE, FIELD, EVENT, MISUSE = range(5)


class Byte:
    def __init__(self, start: int, end: int, value: int, bits: list) -> None:
        self.start = start
        self.end = end
        self.value = value
        self.bits = bits  # Least significant first.
        self.acknowledged = None


class Decoder(srd.Decoder):
    api_version = 3
    id = "aat1236"
    name = "AAT1236"
    longname = "Skyworks AAT1236"
    desc = "Five-channel boost LED driver with two brightness groups."
    license = "mit"
    inputs = ["i2c"]
    outputs = ["aat1236"]
    tags = ["IC", "Lighting"]
    options = ({"id": "rset", "desc": "RSET (kOhm)", "default": RSET / 1e3},)
    annotations = (
        ("register", "Register"),
        ("value", "Value"),
        ("field", "Field"),
        ("event", "LED current"),
        ("misuse", "Misuse"),
    )
    annotation_rows = (
        ("fields", "Fields", (FIELD,)),
        ("registers", "Registers", (REGISTER, VALUE)),
        ("currents", "LED current", (EVENT,)),
        ("warnings", "Warnings", (MISUSE,)),
    )

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.frame_start = None
        self.bytes = []
        self.bits = []
        self.reading = self.broken = False

    def start(self) -> None:
        self.out_ann = self.register(srd.OUTPUT_ANN)
        self.out_python = self.register(srd.OUTPUT_PYTHON)
        self.full_scale = GAIN / (self.options["rset"] * 1e3 or RSET)

    def decode(self, ss: int, es: int, data: list) -> None:
        kind, value = data
        if kind in ("START", "START REPEAT", "STOP"):
            if self.frame_start is not None and self.bytes:
                self.end_frame(self.frame_start, ss)
            self.reset()
            self.frame_start = None if kind == "STOP" else ss
        elif kind == "BITS":
            self.bits = value
        elif kind == "BROKEN":
            self.broken = True
        elif kind in ("ACK", "NACK") and self.bytes:
            self.bytes[-1].acknowledged = kind == "ACK"
        elif kind.startswith(("ADDRESS", "DATA")):
            self.reading = kind.endswith("READ")
            self.bytes.append(Byte(ss, es, value, self.bits))

    def misuse(self, start: int, end: int, rule: str, text: str, short: str) -> None:
        self.put(start, end, self.out_ann, [MISUSE, [rule + ": " + text, text, short, "!"]])

    def end_frame(self, start: int, end: int) -> None:
        head = self.bytes[0]
        if head.value != ADDRESS:
            if head.value in (ADDRESS >> 1, ADDRESS << 1) and not head.acknowledged and not self.broken:
                text = "nothing answers 0x%02X; the address is 0x%02X" % (head.value, ADDRESS)
                self.misuse(start, end, "dev.address", text, "Wrong address")
        elif self.reading:
            self.misuse(start, end, "dev.read", "read from 0x%02X, which takes only writes" % ADDRESS, "Read")
        elif self.broken:
            return
        elif not all(byte.acknowledged for byte in self.bytes):
            self.misuse(start, end, "dev.nack", "0x%02X does not acknowledge" % ADDRESS, "NACK")
        else:
            self.take_pairs(start, end, self.bytes[1:])

    def take_pairs(self, start: int, end: int, payload: list) -> None:
        written = {}
        for register in payload[::2]:
            name = self.name_of(register)
            self.put(register.start, register.end, self.out_ann, [REGISTER, [name, name[:2]]])
        for register, byte in zip(payload[::2], payload[1::2]):
            self.put(byte.start, byte.end, self.out_ann, [VALUE, ["= 0x%02X" % byte.value, "%02X" % byte.value]])
            if register.value in REGISTERS:
                name = self.name_of(register)
                written[name] = byte.value
                self.put_fields(name, byte)
                self.put(register.start, byte.end, self.out_python, ["WRITE", {"register": name, "value": byte.value}])
        for stray in [byte for byte in payload[::2] if byte.value not in REGISTERS][:1]:
            self.misuse(stray.start, stray.end, "reg.unknown", "no register 0x%02X" % stray.value, "No register")
        if len(payload) % 2:
            last = payload[-1]
            self.misuse(last.start, end, "reg.incomplete", "no value follows " + self.name_of(last), "No value")
        if written:
            self.put(start, end, self.out_ann, [EVENT, self.describe(written)])

    def name_of(self, register: Byte) -> str:
        return REGISTERS.get(register.value, "register 0x%02X" % register.value)

    def put_fields(self, name: str, byte: Byte) -> None:
        def field(low: int, high: int, texts: list) -> None:
            if len(byte.bits) == 8:
                self.put(byte.bits[high][1], byte.bits[low][2], self.out_ann, [FIELD, texts])

        if name == "BR_CTRL":
            for group, shift in sorted(GROUPS.items(), reverse=True):
                step = byte.value >> shift & 0xF
                field(shift, shift + 3, ["Group %s: step %d" % (group, step), "%s: %d" % (group, step), group])
        else:
            for sink, bit in sorted(SWITCHES.items(), key=lambda item: -item[1]):
                on = byte.value >> bit & 1
                field(bit, bit, [sink + (" on" if on else " off"), sink if on else "-"])

    def describe(self, written: dict) -> list:
        long, short = [], []
        for group, shift in sorted(GROUPS.items()):
            if "BR_CTRL" in written:
                share = SHARES[written["BR_CTRL"] >> shift & 0xF]
                milliamps = self.full_scale * share * 1e3
                long.append("group %s %.3g %%, %.2f mA" % (group, share * 100, milliamps))
                short.append("%s %.1f mA" % (group, milliamps))
            if "CH_CTRL" in written:
                lit = [
                    sink for sink in sorted(SWITCHES) if sink[0] == group and written["CH_CTRL"] >> SWITCHES[sink] & 1
                ]
                long.append(" ".join(lit) + " on" if lit else "group %s off" % group)
                short.append(" ".join(lit) or group + " off")
        return ["; ".join(long), ", ".join(short), "Set"]
