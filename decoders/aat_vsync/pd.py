"""
OUTPUT_PYTHON format: ['FRAME', {'clocks': <rising GSCLK edges>}] from one rise of VSYNC to the next.
"""

import sigrokdecode as srd

from .lists import LEAST_CLOCKS, LIMITS, RATE_WITH_GSCLK, SLOWEST_PHASE
from .timing import NO_RATE, Judge, Timed, show

VIOLATION, DOUBT, FRAME = range(3)
LINES = ("vsync", "gsclk", "en")


class Decoder(Timed, srd.Decoder):
    api_version = 3
    id = "aat_vsync"
    name = "AAT VSYNC"
    longname = "Skyworks AAT2400 frame timing"
    desc = "VSYNC and GSCLK limits of the AAT2400 and AAT2401."
    license = "mit"
    inputs = ["logic"]
    outputs = ["aat_vsync"]
    tags = ["IC", "Display", "Clock/timing"]
    optional_channels = (
        {"id": "vsync", "name": "VSYNC", "desc": "Vertical sync"},
        {"id": "gsclk", "name": "GSCLK", "desc": "Gray scale clock"},
        {"id": "en", "name": "EN", "desc": "Enable; across a shutdown there is no frame"},
    )
    options = ({"id": "timebase", "desc": "PWM clock", "default": "auto", "values": ("auto", "pll", "gsclk")},)
    annotations = (("violation", "Violation"), ("doubt", "Undecided timing"), ("frame", "Frame"))
    annotation_rows = (("frames", "Frames", (FRAME,)), ("warnings", "Warnings", (VIOLATION, DOUBT)))

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.samplerate = 0
        self.moved = {}
        self.frame_start = self.last_clock = None
        self.clocks = 0
        self.held = []  # Edges from the first of GSCLK that may yet turn out to be crosstalk.
        self.run, self.clock_moved = 0, None
        self.enabled = self.whole = True

    def metadata(self, key: int, value: int) -> None:
        if key == srd.SRD_CONF_SAMPLERATE:
            self.samplerate = value

    def start(self) -> None:
        self.out_ann = self.register(srd.OUTPUT_ANN)
        self.out_python = self.register(srd.OUTPUT_PYTHON)

    def decode(self) -> None:
        connected = [index for index in range(len(LINES)) if self.has_channel(index)]
        self.judge = Judge(self.samplerate)
        before = self.wait()
        self.enabled = bool(before[2])
        self.slowest = self.judge.samples(SLOWEST_PHASE) if self.samplerate else float("inf")
        if not self.samplerate:
            self.annotate(0, 1, DOUBT, NO_RATE)
        while True:
            waits = [{index: "e"} for index in connected] or [{"skip": 2**30}]
            pins = self.wait(waits + [{"skip": int(self.slowest) + 1}] if self.held and self.samplerate else waits)
            for index in connected:
                if pins[index] != before[index]:
                    self.take(LINES[index], pins[index], self.samplenum)
            if self.held and self.samplenum - self.clock_moved >= self.slowest:
                self.release(with_clock=False)
            before = pins

    def take(self, line: str, level: int, now: int) -> None:
        if line == "gsclk":
            if self.clock_moved is None or now - self.clock_moved >= self.slowest:
                self.release(with_clock=False)
                self.run = 0
            self.run, self.clock_moved = self.run + 1, now
        is_clock = self.run >= 2 * LEAST_CLOCKS or self.options["timebase"] == "gsclk"
        self.held.append((line, level, now))
        if is_clock or (line != "gsclk" and len(self.held) == 1):
            self.release(with_clock=True)

    def release(self, with_clock: bool) -> None:
        held, self.held = self.held, []
        for edge in held:
            if with_clock or edge[0] != "gsclk":
                self.on_edge(*edge)

    def on_edge(self, line: str, level: int, now: int) -> None:
        if line == "en":
            self.enabled, self.whole = bool(level), False
            return
        phase = "low" if level else "high"
        self.judge_time("%s.t_%s" % (line, phase), "%s %s" % (line.upper(), phase), self.moved.get(line), now)
        self.moved[line] = now
        if level and line == "vsync":
            self.judge_time("vsync.t_h", "VSYNC hold", self.last_clock, now)
            if self.frame_start is not None and self.enabled and self.whole:
                self.frame(self.frame_start, now)
            self.frame_start, self.clocks, self.whole = now, 0, True
        elif level:
            if not self.clocks:
                self.judge_time("vsync.t_su", "VSYNC set-up", self.frame_start, now)
            if self.last_clock is not None:
                self.report(
                    self.judge.rate("gsclk.frequency", "GSCLK", self.last_clock, now, LIMITS["gsclk.frequency"])
                )
            self.last_clock = now
            self.clocks += 1

    def judge_time(self, rule: str, name: str, start: "int | None", end: int) -> None:
        if start is not None:
            self.report(self.judge.time(rule, name, start, end, LIMITS[rule]))

    def frame(self, start: int, end: int) -> None:
        clocked = {"auto": self.clocks > 0, "gsclk": True}.get(self.options["timebase"], False)
        limit = RATE_WITH_GSCLK if clocked else LIMITS["vsync.frequency"]
        self.report(self.judge.rate("vsync.frequency", "VSYNC", start, end, limit))
        rate = show(self.samplerate / (end - start), "Hz") if self.samplerate else "Frame"
        source = "%d GSCLK edges" % self.clocks if self.clocks else "on GSCLK" if clocked else "on the PLL"
        self.annotate(start, end, FRAME, [rate + ", " + source, rate, "F"])
        self.put(start, end, self.out_python, ["FRAME", {"clocks": self.clocks}])
