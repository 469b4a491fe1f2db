"""
OUTPUT_PYTHON format: that of the 'i2c' decoder, with seven-bit addresses. In addition, ['BROKEN', <clocks>] comes
just before a STOP or START that does not follow a whole number of bytes, and ['ENABLE', <level>] with each level of
the enable.
"""

import sigrokdecode as srd

from .lists import BRIDGED, EARLY_SHARE, LEAST_LEAD, SPEEDS, STALL_PERIODS
from .timing import NO_RATE, Finding, Judge, Timed

VIOLATION, DOUBT, CONDITION, ADDRESS, DATA, ACK, NACK = range(7)
NAMES = {
    "f_scl": "SCL",
    "t_low": "SCL low",
    "t_high": "SCL high",
    "t_hd_sta": "START hold",
    "t_su_sta": "START set-up",
    "t_su_dat": "Data set-up",
    "t_hd_dat": "Data hold",
    "t_su_sto": "STOP set-up",
    "t_buf": "Bus free",
}


class Frame:
    def __init__(self, start: int) -> None:
        self.start = start
        self.bits = []  # As [level, start, end]. A bit counts once its clock has fallen.
        self.rises = []
        self.findings = []
        self.is_ours = self.is_lead = False

    def number(self, first: int, count: int) -> int:
        return sum(bit[0] << count - 1 - place for place, bit in enumerate(self.bits[first : first + count]))

    @property
    def malformed(self) -> bool:
        return len(self.bits) % 9 != 0 or not self.bits

    def may_concern(self, address: int) -> bool:
        known = min(len(self.bits), 7)
        if self.number(0, known) == address >> 7 - known:
            return True
        if len(self.bits) < 9:
            return False
        if not self.malformed:
            # Unanswered, the address shifted either way is a driver's slip.
            return self.bits[8][0] == 1 and self.number(0, 7) in (address >> 1, address << 1 & 0x7F)
        # A spurious clock in the address byte hides whom the frame was for.
        periods = sorted(later - earlier for earlier, later in zip(self.rises, self.rises[1:9]))
        return 3 * periods[0] < 2 * periods[4]


class Decoder(Timed, srd.Decoder):
    api_version = 3
    id = "i2c_timing"
    name = "I²C timing"
    longname = "Inter-Integrated Circuit, with timing checks"
    desc = "I²C with its timing and framing faults marked."
    license = "mit"
    inputs = ["logic"]
    outputs = ["i2c"]
    tags = ["Embedded/industrial", "Clock/timing"]
    channels = (
        {"id": "scl", "name": "SCL", "desc": "Serial clock line"},
        {"id": "sda", "name": "SDA", "desc": "Serial data line"},
    )
    optional_channels = ({"id": "en", "name": "EN", "desc": "The device's enable, for a stacked decoder"},)
    options = (
        {"id": "speed", "desc": "Limits", "default": "fast", "values": ("standard", "fast", "fast-plus")},
        {"id": "address", "desc": "Judge only this address (decimal; -1 for all)", "default": -1},
    )
    annotations = (
        ("violation", "Violation"),
        ("doubt", "Undecided timing"),
        ("condition", "START or STOP"),
        ("address", "Address"),
        ("data", "Data"),
        ("ack", "ACK"),
        ("nack", "NACK"),
    )
    annotation_rows = (
        ("bytes", "Bytes", (CONDITION, ADDRESS, DATA, ACK, NACK)),
        ("warnings", "Warnings", (VIOLATION, DOUBT)),
    )

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.samplerate = 0
        self.frame = None
        self.rose = self.fell = None
        self.condition = None  # The last one in this high phase of the clock.
        self.moves = []
        self.lead = []  # The findings in a frame whose START was missed.
        self.deadline = None
        self.early = None  # A move of SDA, and the last sample at which SCL's fall would show it to be data.
        self.moves_early = False

    def metadata(self, key: int, value: int) -> None:
        if key == srd.SRD_CONF_SAMPLERATE:
            self.samplerate = value

    def start(self) -> None:
        self.out_ann = self.register(srd.OUTPUT_ANN)
        self.out_python = self.register(srd.OUTPUT_PYTHON)
        self.limits = SPEEDS.get(self.options["speed"], SPEEDS["fast"])

    def decode(self) -> None:
        self.judge = Judge(self.samplerate)
        scl, sda, enable = self.wait()
        edges = [{pin: "e"} for pin in range(3 if self.has_channel(2) else 2)]
        if not self.samplerate:
            self.annotate(0, 1, DOUBT, NO_RATE)
        if self.has_channel(2):
            self.put(0, 0, self.out_python, ["ENABLE", enable])
        self.frame = Frame(0)
        self.frame.is_lead = True
        while True:
            due = self.early[1] if self.early else self.deadline and self.deadline[0]
            waits = edges + [{"skip": max(due - self.samplenum, 1)}] if due else edges
            clock, data, enabled = self.wait(waits)
            now = self.samplenum
            if self.deadline and now >= self.deadline[0]:
                self.on_stall(now)
            if self.early and clock and (now >= self.early[1] or data != sda):
                (at, _), self.early = self.early, None
                self.on_condition(at, is_stop=bool(sda))
            if scl and clock and data != sda:
                self.on_move_while_high(now, bool(data))
            elif scl and not clock and self.early:
                self.on_early_data(now, sda)
            elif scl and not clock:
                self.on_fall(now, sda)
            if data != sda and not (scl and clock):
                self.moves.append(now)
            if clock and not scl:
                self.on_rise(now)
            if enabled != enable:
                self.put(now, now, self.out_python, ["ENABLE", enabled])
            if self.frame and self.frame.is_ours and self.frame.findings:
                self.mark_findings(self.frame)
            scl, sda, enable = clock, data, enabled

    def on_move_while_high(self, now: int, level: bool) -> None:
        """Between bytes a START may be due, so a fall there is data only on a bus that has shown early data."""
        frame = self.frame
        in_frame = frame and not frame.is_lead and frame.rises and self.condition is None
        if in_frame and (level or len(frame.rises) % 9 != 1 or len(frame.rises) == 1 or self.moves_early):
            bridged = max(self.judge.samples(BRIDGED), 1) if self.samplerate else 1
            reach = int(min(bridged, (now - self.rose) * EARLY_SHARE / (1 - EARLY_SHARE)))
            self.early = (now, now + reach) if reach else None
        if not self.early:
            self.on_condition(now, is_stop=level)

    def on_early_data(self, now: int, level: int) -> None:
        (at, _), self.early, self.moves_early = self.early, None, True
        self.on_fall(now, 1 - level)
        texts = ["SDA moves %d samples before SCL falls" % (now - at), "Early data"]
        self.frame.findings.append(Finding("i2c.t_hd_dat", at, now, now - at > 1, texts))

    def watch_for_a_stall(self, now: int, before: "int | None", is_high: bool) -> None:
        """After a byte the clock may be stretched, and its next rise may be that of a STOP or a START."""
        clocks = len(self.frame.rises)
        in_byte = before is not None and before > self.frame.start and clocks % 9 != is_high and not self.frame.is_lead
        self.deadline = (now + STALL_PERIODS * (now - before) + 1, now, (clocks - 1) % 9 + 1) if in_byte else None

    def on_stall(self, now: int) -> None:
        (_, since, clocks), self.deadline = self.deadline, None
        texts = ["the frame stands still after %d of a byte's 9 clocks" % clocks, "Stalled"]
        self.frame.findings.append(Finding("i2c.stalled", since, now, True, texts))
        self.frame.is_ours = self.frame.is_ours or (
            len(self.frame.bits) < 8 and self.frame.may_concern(self.options["address"])
        )

    def mark_findings(self, frame: Frame) -> None:
        """No decoder hears of the capture's end, so findings are marked as soon as it is known whose they are."""
        for finding in self.lead + sorted(frame.findings, key=lambda finding: finding.start):
            self.report(finding)
        self.lead, frame.findings = [], []

    def time(self, name: str, start: int, end: int) -> "Finding | None":
        measure = self.judge.rate if name == "f_scl" else self.judge.time
        finding = measure("i2c." + name, NAMES[name], start, end, self.limits["i2c." + name])
        if finding:
            self.frame.findings.append(finding)
        return finding

    def on_fall(self, now: int, level: int) -> None:
        if self.frame and self.condition is not None:
            self.time("t_hd_sta", self.condition, now)
        elif self.frame and self.frame.rises:
            self.time("t_high", self.rose, now)
            self.add_bit(level, now)
        if self.frame:
            self.watch_for_a_stall(now, self.fell, False)
        self.fell, self.condition, self.moves = now, None, []

    def on_rise(self, now: int) -> None:
        before, self.rose = self.rose, now
        if not self.frame or self.fell is None:
            return
        self.time("t_low", self.fell, now)
        if self.frame.rises:
            self.time("f_scl", self.frame.rises[-1], now)
        self.frame.rises.append(now)
        self.watch_for_a_stall(now, before, True)
        if len(self.frame.rises) == 8 and self.frame.number(0, 7) == self.options["address"] and not self.frame.is_lead:
            self.frame.is_ours = True
        if not self.moves:
            return
        self.time("t_su_dat", self.moves[-1], now)
        stretch = now - self.fell - self.judge.samples(self.limits["unstretched_low"])
        hold = self.time("t_hd_dat", self.fell, self.moves[0]) if stretch < 1 else None
        if hold and stretch > -1:
            self.frame.findings[-1] = Finding(hold.rule, hold.start, hold.end, False, hold.texts[1:-1])

    def add_bit(self, level: int, end: int) -> None:
        frame = self.frame
        frame.bits.append([level, self.fell, end])
        count = len(frame.bits)
        if frame.is_lead:
            return
        if count % 9 == 0:
            name = "NACK" if level else "ACK"
            self.emit(self.fell, end, [name, None], NACK if level else ACK, [name, name[0]])
        elif count % 9 == 8:
            start, value = frame.bits[-8][1], frame.number(count - 8, 8)
            direction = "read" if frame.bits[7][0] else "write"
            self.put(start, end, self.out_python, ["BITS", frame.bits[:-9:-1]])
            kind, value = ("Address", value >> 1) if count == 8 else ("Data", value)
            texts = ["%s %s: %02X" % (kind, direction, value), "%s %02X" % (direction, value), "%02X" % value]
            self.emit(start, end, [(kind + " " + direction).upper(), value], ADDRESS if count == 8 else DATA, texts)

    def on_condition(self, now: int, is_stop: bool) -> None:
        self.deadline = None
        if self.frame and self.frame.is_lead:
            self.lead = self.frame.findings if len(self.frame.rises) >= LEAST_LEAD else []
            self.frame = None
            if self.options["address"] < 0:
                self.mark_findings(Frame(0))
        repeated = self.frame is not None
        if self.frame:
            if is_stop and self.condition is None:
                self.time("t_su_sto", self.rose, now)
            self.end_frame(now)
        if not is_stop:
            self.frame = Frame(now)
            self.frame.is_ours = self.options["address"] < 0
            if self.condition is not None:
                self.time("t_buf", self.condition, now)
            elif self.rose is not None:
                self.time("t_su_sta", self.rose, now)
            texts = ["Repeated START", "Sr"] if repeated else ["START", "S"]
            self.emit(now, now, ["START REPEAT" if repeated else "START", None], CONDITION, texts)
        elif repeated:
            self.emit(now, now, ["STOP", None], CONDITION, ["STOP", "P"])
        self.condition = now

    def end_frame(self, now: int) -> None:
        frame, self.frame = self.frame, None
        clocks = len(frame.bits)
        if frame.malformed:
            self.put(frame.start, now, self.out_python, ["BROKEN", clocks])
            short = "frame ends after %d clocks" % clocks
            texts = [short + ", which is not a whole number of bytes", short, "Broken"]
            frame.findings.append(Finding("i2c.framing", frame.start, now, True, texts))
        if frame.is_ours or frame.may_concern(self.options["address"]):
            self.mark_findings(frame)
        self.lead = []

    def emit(self, start: int, end: int, packet: list, kind: int, texts: list) -> None:
        self.put(start, end, self.out_python, packet)
        self.annotate(start, end, kind, texts)
