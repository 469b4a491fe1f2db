"""
OUTPUT_PYTHON format: ['READ' or 'WRITE', {'address': <int>, 'register': <name>, 'value': <int>}] for each register.
"""

import sigrokdecode as srd

from .device import FRESH, Byte, Device
from .lists import GAIN, LEAST_RSET, LONGEST_FRAME, MAPS, RSET, STRAPS
from .phrases import describe
from .stillness import Stillness, is_lit

DEVICE, REGISTER, DATA, WRITE, READ, MISUSE = range(6)


class Decoder(Device, srd.Decoder):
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
        FRESH,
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

    def reset(self) -> None:
        Device.reset(self)
        self.stillness = Stillness()
        self.vsync_moved = self.vsync_phase = 0

    def start(self) -> None:
        Device.start(self)
        rset = self.options["rset"] * 1e3 or RSET
        self.map, self.full_scale = MAPS.get(self.options["part"], MAPS["aat2400"]), GAIN / rset
        if rset < LEAST_RSET:
            self.board_problem = "this RSET sets more current than the part is rated for"

    def decode(self, ss: int, es: int, data: list) -> None:
        if data[0] == "VSYNC":
            self.on_vsync(ss, moved=data[1] is not None)
            return
        Device.decode(self, ss, es, data)
        if self.stillness.since is not None and data[0] in ("ENABLE", "CS-CHANGE"):
            self.on_vsync(ss, moved=False)
            self.stillness.light(ss, self.is_lit())

    def is_lit(self) -> bool:
        return self.enabled and any(is_lit(follower) for follower in self.followers.values())

    def on_vsync(self, now: int, moved: bool) -> None:
        longest = LONGEST_FRAME * self.samplerate + 1
        if self.options["timebase"] == "gsclk":
            longest = max(longest, 1.5 * self.vsync_phase)
        if self.stillness.since is None and self.samplerate and now - self.vsync_moved > longest:
            self.stillness.begin(self.vsync_moved, longest, self.is_lit())
        since = self.stillness.overdue(now)
        if since is not None:
            self.misuse(since, now, "vsync.missing", "VSYNC stands still while a sink is on")
        if moved:
            self.stillness.end()
            self.vsync_moved, self.vsync_phase = now, max(now - self.vsync_moved, self.vsync_phase)

    def heeds(self, rule: str) -> bool:
        return rule != "reg.range" or self.options["timebase"] == "pll"

    def show_head(self, head: Byte, address: int, read: bool) -> None:
        verb = "%s %02Xh" % ("Read" if read else "Write", address)
        straps = "ADDR1 %s, ADDR0 %s" % (STRAPS[address >> 3 & 3], STRAPS[address >> 1 & 3])
        self.mark(
            head.start, head.end, "device", ["%s (%s)" % (verb, straps), verb, "%s %02X" % (verb[0], address), verb[0]]
        )

    def show(self, device: int, start: int, end: int, payload: list, account: object) -> None:
        for place, address in account.selects:
            if address in self.map.cells:
                name = self.map.name(address)
                self.mark(
                    payload[place].start, payload[place].end, "register", ["From " + name, name, "%02X" % address]
                )
        known = {self.map.name(address): value for address, value in self.follower(device).values.items()}
        for index, (place, address, value, read) in enumerate(account.accesses):
            byte, name = payload[place], self.map.name(address)
            self.mark(byte.start, byte.end, "data", ["%s = 0x%02X" % (name, value), name, "%02X" % value])
            packet = {"address": device, "register": name, "value": value}
            self.put(byte.start, byte.end, self.out_python, ["READ" if read else "WRITE", packet])
            if name.endswith("_LSB") and index + 1 < len(account.accesses):
                continue
            first = payload[place - 1] if name.endswith("_MSB") and index else byte
            texts = describe(name, value, read, known, self.full_scale)
            lead = "%02Xh: %s" % (device, "read " * read)
            self.mark(first.start, byte.end, "read" if read else "write", [lead + texts[0]] + texts)
