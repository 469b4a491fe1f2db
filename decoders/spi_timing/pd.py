"""
OUTPUT_PYTHON format: that of the 'spi' decoder. In addition, ['BROKEN', <clocks>, None] comes just before the
'CS-CHANGE' that ends a frame which is not a whole number of bytes. ['ENABLE', <level>, None] comes with each level of
the enable, and ['VSYNC', <level>, None] with each edge of VSYNC, or with no level for each millisecond that it stands
still.
"""

from collections import namedtuple

import sigrokdecode as srd

from .lists import AAT2400_FIRST_BYTES, LEAST_LEAD, LIMITS
from .timing import NO_RATE, Finding, Judge, Timed

VIOLATION, DOUBT, MOSI_BYTE, MISO_BYTE, FRAME = range(5)
CLK, CS, MOSI, MISO, EN, VSYNC = range(6)
NAMES = {
    "t_high": "Clock high",
    "t_low": "Clock low",
    "t_su_sdi": "MOSI set-up",
    "t_h_sdi": "MOSI hold",
    "t_su_cs": "CS set-up",
}
Data = namedtuple("Data", ["ss", "es", "val"])


class Frame:
    def __init__(self, start: "int | None") -> None:
        self.start = start
        self.clocks = 0
        self.toggled = self.sampled = self.moved = None
        self.bits = []  # Of the present byte, as (sample, MOSI, MISO).
        self.words = ([], [])
        self.findings = []
        self.is_ours = False


class Decoder(Timed, srd.Decoder):
    api_version = 3
    id = "spi_timing"
    name = "SPI timing"
    longname = "Serial Peripheral Interface, with timing checks"
    desc = "SPI with its timing and framing faults marked."
    license = "mit"
    inputs = ["logic"]
    outputs = ["spi"]
    tags = ["Embedded/industrial", "Clock/timing"]
    channels = (
        {"id": "clk", "name": "CLK", "desc": "Clock"},
        {"id": "cs", "name": "CS#", "desc": "Chip select"},
    )
    optional_channels = (
        {"id": "mosi", "name": "MOSI", "desc": "Master out, slave in"},
        {"id": "miso", "name": "MISO", "desc": "Master in, slave out"},
        {"id": "en", "name": "EN", "desc": "The device's enable, for a stacked decoder"},
        {"id": "vsync", "name": "VSYNC", "desc": "An AAT2400's VSYNC, for a stacked decoder"},
    )
    options = (
        {"id": "mode", "desc": "SPI mode", "default": 0, "values": (0, 1, 2, 3)},
        {"id": "bitorder", "desc": "Bit order", "default": "msb-first", "values": ("msb-first", "lsb-first")},
        {"id": "cs_polarity", "desc": "CS# polarity", "default": "active-low", "values": ("active-low", "active-high")},
        {"id": "frames", "desc": "Judge the frames of", "default": "all", "values": ("all", "aat2400")},
        {"id": "f_sclk", "desc": "Fastest clock (MHz)", "default": LIMITS["f_sclk"]},
        {"id": "t_high", "desc": "Shortest clock high (ns)", "default": LIMITS["t_high"]},
        {"id": "t_low", "desc": "Shortest clock low (ns)", "default": LIMITS["t_low"]},
        {"id": "t_su_sdi", "desc": "Shortest MOSI set-up (ns)", "default": LIMITS["t_su_sdi"]},
        {"id": "t_h_sdi", "desc": "Shortest MOSI hold (ns)", "default": LIMITS["t_h_sdi"]},
        {"id": "t_su_cs", "desc": "Shortest CS# set-up (ns)", "default": LIMITS["t_su_cs"]},
    )
    annotations = (
        ("violation", "Violation"),
        ("doubt", "Undecided timing"),
        ("mosi-byte", "MOSI byte"),
        ("miso-byte", "MISO byte"),
        ("frame", "Frame"),
    )
    annotation_rows = (
        ("mosi-bytes", "MOSI", (MOSI_BYTE,)),
        ("miso-bytes", "MISO", (MISO_BYTE,)),
        ("transfers", "Frames", (FRAME,)),
        ("warnings", "Warnings", (VIOLATION, DOUBT)),
    )

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.samplerate = 0
        self.frame = None
        self.lead = []  # The findings in a frame whose start was missed.

    def metadata(self, key: int, value: int) -> None:
        if key == srd.SRD_CONF_SAMPLERATE:
            self.samplerate = value

    def start(self) -> None:
        self.out_ann = self.register(srd.OUTPUT_ANN)
        self.out_python = self.register(srd.OUTPUT_PYTHON)

    def decode(self) -> None:
        self.connected = (self.has_channel(MOSI), self.has_channel(MISO))
        self.judge = Judge(self.samplerate)
        active = int(self.options["cs_polarity"] == "active-high")
        waits = [{pin: "e"} for pin in (CLK, CS, MOSI, EN, VSYNC) if self.has_channel(pin)]
        tick = max(self.samplerate // 1000, 1) if self.has_channel(VSYNC) and self.samplerate else 0
        before = self.wait()
        self.put(0, 0, self.out_python, ["CS-CHANGE", None, before[CS]])
        if self.has_channel(EN):
            self.put(0, 0, self.out_python, ["ENABLE", before[EN], None])
        if not self.samplerate:
            self.annotate(0, 1, DOUBT, NO_RATE)
        self.frame, due = Frame(None) if before[CS] == active else None, tick
        while True:
            pins = self.wait(waits + [{"skip": due - self.samplenum}] if tick else waits)
            now = self.samplenum
            if tick and (pins[VSYNC] != before[VSYNC] or now >= due):
                self.put(
                    now, now, self.out_python, ["VSYNC", None if pins[VSYNC] == before[VSYNC] else pins[VSYNC], None]
                )
                due = now + tick
            if pins[EN] != before[EN] and pins[EN]:
                self.put(now, now, self.out_python, ["ENABLE", 1, None])
            if pins[CS] != before[CS]:
                self.on_select(now, pins[CS], pins[CS] == active)
            if self.frame and pins[MOSI] != before[MOSI]:
                self.on_move(now)
            if self.frame and pins[CLK] != before[CLK]:
                self.on_clock(now, pins)
            if pins[EN] != before[EN] and not pins[EN]:
                self.put(now, now, self.out_python, ["ENABLE", 0, None])
            if self.frame and self.frame.is_ours and self.frame.findings:
                self.mark_findings(self.frame)
            before = pins

    def mark_findings(self, frame: Frame) -> None:
        """No decoder hears of the capture's end, so findings are marked as soon as it is known whose they are."""
        for finding in self.lead + sorted(frame.findings, key=lambda finding: finding.start):
            self.report(finding)
        self.lead, frame.findings = [], []

    def keep(self, finding: "Finding | None") -> None:
        if finding:
            self.frame.findings.append(finding)

    def is_sampling(self, level: int) -> bool:
        return bool(level) == (self.options["mode"] in (0, 3))

    def time(self, name: str, start: "int | None", end: int) -> None:
        if start is not None:
            limit = (self.options[name] * 1e-9, None)
            self.keep(self.judge.time("spi." + name, NAMES[name], start, end, limit))

    def on_move(self, now: int) -> None:
        if self.frame.moved is None:
            self.time("t_h_sdi", self.frame.sampled, now)
        self.frame.moved = now

    def on_clock(self, now: int, pins: tuple) -> None:
        frame = self.frame
        self.time("t_low" if pins[CLK] else "t_high", frame.toggled, now)
        # In modes 1 and 3 the chip must be selected already for the edge that comes before the first sample.
        shifts_first = self.options["mode"] in (1, 3)
        if (frame.toggled if shifts_first else frame.sampled) is None and (shifts_first or self.is_sampling(pins[CLK])):
            self.time("t_su_cs", frame.start, now)
        frame.toggled = now
        if not self.is_sampling(pins[CLK]):
            return
        self.time("t_su_sdi", frame.moved, now)
        if frame.sampled is not None:
            limit = (None, self.options["f_sclk"] * 1e6)
            self.keep(self.judge.rate("spi.f_sclk", "Clock", frame.sampled, now, limit))
        frame.sampled, frame.moved = now, None
        frame.clocks += 1
        if frame.start is None:
            return
        frame.is_ours = frame.is_ours or self.options["frames"] == "all"
        frame.bits.append((now, pins[MOSI], pins[MISO]))
        if len(frame.bits) == 8:
            self.put_byte(frame.bits)
            frame.bits = []
            frame.is_ours = frame.is_ours or not frame.words[0] or frame.words[0][0].val in AAT2400_FIRST_BYTES

    def put_byte(self, bits: list) -> None:
        start = bits[0][0]
        end = bits[7][0] + (bits[7][0] - start) // 7
        ends = [bit[0] for bit in bits[1:]] + [end]
        levels, values = [None, None], [None, None]
        for line in (0, 1):
            if self.connected[line]:
                levels[line] = [[bit[line + 1], bit[0], until] for bit, until in zip(bits, ends)][::-1]
                ordered = levels[line] if self.options["bitorder"] == "msb-first" else levels[line][::-1]
                values[line] = sum(bit[0] << place for place, bit in enumerate(ordered))
                self.frame.words[line].append(Data(start, end, values[line]))
                self.annotate(start, end, MOSI_BYTE + line, ["%02X" % values[line]])
        self.put(start, end, self.out_python, ["BITS"] + levels)
        self.put(start, end, self.out_python, ["DATA"] + values)

    def on_select(self, now: int, level: int, selected: bool) -> None:
        frame, self.frame = self.frame, Frame(now) if selected else None
        if frame and frame.bits:
            self.put(frame.start, now, self.out_python, ["BROKEN", frame.clocks, None])
            short = "frame ends after %d clocks" % frame.clocks
            texts = [short + ", which is not a whole number of bytes", short, "Broken"]
            frame.findings.append(Finding("spi.framing", frame.start, now, True, texts))
        self.put(now, now, self.out_python, ["CS-CHANGE", 1 - level, level])
        if frame and frame.start is None:
            self.lead = frame.findings if frame.clocks >= LEAST_LEAD else []
            if self.options["frames"] == "all":
                self.mark_findings(Frame(None))
        if not frame or frame.start is None:
            return
        mosi, miso = frame.words
        self.put(frame.start, now, self.out_python, ["TRANSFER", mosi, miso])
        self.annotate(frame.start, now, FRAME, ["%d clocks" % frame.clocks, str(frame.clocks)])
        if frame.clocks and (frame.is_ours or not mosi):
            self.mark_findings(frame)
        if frame.clocks:
            self.lead = []
