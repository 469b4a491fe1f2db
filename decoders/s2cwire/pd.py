"""
OUTPUT_PYTHON format: [<ptype>, <pdata>]

 - 'EDGE': a rising edge; <pdata> is its number in the burst, from 1.
 - 'LATCH', 'SHUTDOWN': the line has rested high or low. The span runs from the burst's first edge to the timeout.
   <pdata> is a dict: 'edges' (may be 0), 'clean' (no limit was broken) and 'complete' (the burst's start was seen).
"""

import math

import sigrokdecode as srd

from .lists import LIMITS
from .timing import NO_RATE, Judge, Timed

VIOLATION, DOUBT, EDGE, BURST, LATCH, SHUTDOWN = range(6)


class Decoder(Timed, srd.Decoder):
    api_version = 3
    id = "s2cwire"
    name = "S²Cwire"
    longname = "Simple Serial Control"
    desc = "Single-wire, edge-counting interface of Skyworks LED drivers."
    license = "mit"
    inputs = ["logic"]
    outputs = ["s2cwire"]
    tags = ["Embedded/industrial", "Lighting"]
    channels = ({"id": "en", "name": "EN/SET", "desc": "Enable and serial input"},)
    options = (
        {"id": "low_min", "desc": "Shortest low (us)", "default": LIMITS["low_min"]},
        {"id": "low_max", "desc": "Longest low (us)", "default": LIMITS["low_max"]},
        {"id": "high_min", "desc": "Shortest high (us)", "default": LIMITS["high_min"]},
        {"id": "high_max", "desc": "Longest high (us)", "default": LIMITS["high_max"]},
        {"id": "rate_max", "desc": "Highest edge rate (MHz)", "default": LIMITS["rate_max"]},
        {"id": "latch", "desc": "Latch time (us)", "default": LIMITS["latch"]},
        {"id": "off", "desc": "Off time (us)", "default": LIMITS["off"]},
    )
    annotations = (
        ("violation", "Timing violation"),
        ("doubt", "Undecided timing"),
        ("edge", "Counted edge"),
        ("burst", "Burst"),
        ("latch", "Latch"),
        ("shutdown", "Shutdown"),
    )
    annotation_rows = (
        ("edges", "Edges", (EDGE,)),
        ("bursts", "Bursts", (BURST, LATCH, SHUTDOWN)),
        ("warnings", "Warnings", (VIOLATION, DOUBT)),
    )

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.samplerate = 0
        self.after_rest = False
        self.begin_burst()

    def begin_burst(self) -> None:
        self.burst_start = None
        self.edges = 0
        self.clean = True
        self.last_rise = None

    def metadata(self, key: int, value: int) -> None:
        if key == srd.SRD_CONF_SAMPLERATE:
            self.samplerate = value

    def start(self) -> None:
        self.out_ann = self.register(srd.OUTPUT_ANN)
        self.out_python = self.register(srd.OUTPUT_PYTHON)

    def decode(self) -> None:
        (level,) = self.wait()
        if not self.samplerate:
            self.annotate(0, 1, DOUBT, NO_RATE)
            while True:
                self.wait({0: "e"})
        self.judge = Judge(self.samplerate)
        timeouts = (self.options["off"] * 1e-6, self.options["latch"] * 1e-6)
        since, cut = 0, True
        while True:
            timeout = self.judge.samples(timeouts[level])
            self.wait([{0: "e"}, {"skip": max(math.ceil(timeout), 1)}])
            ended = self.matched[0]
            rested = self.samplenum - since >= timeout - 1
            if rested:
                self.rest(level, since, cut)
            if not ended:
                self.wait({0: "e"})
            if not cut:
                self.judge_phase(level, since, timeouts[level], rested)
            self.on_edge(1 - level)
            level, since, cut = 1 - level, self.samplenum, False

    def judge_phase(self, level: int, since: int, timeout: float, rested: bool) -> None:
        name = "high" if level else "low"
        limit = (self.options[name + "_min"] * 1e-6, self.options[name + "_max"] * 1e-6)
        findings = [self.judge.phase("s2c.t_" + name, name.title(), (since, self.samplenum), limit, timeout)]
        if not level and self.last_rise is not None:
            rate = (None, self.options["rate_max"] * 1e6)
            findings.append(self.judge.rate("s2c.rate", "Edge rate", self.last_rise, self.samplenum, rate))
        for finding in filter(None, findings):
            self.report(finding)
            self.clean = self.clean and (rested or not finding.sure)

    def on_edge(self, level: int) -> None:
        now = self.samplenum
        if self.burst_start is None:
            self.burst_start = now
        if level:
            self.edges += 1
            start, self.last_rise = self.burst_start if self.last_rise is None else self.last_rise, now
            self.annotate(start, now, EDGE, ["Edge %d" % self.edges, str(self.edges)])
            self.put(now, now, self.out_python, ["EDGE", self.edges])

    def rest(self, level: int, since: int, cut: bool) -> None:
        start = 0 if cut else self.burst_start
        if self.edges:
            count = "%d edge%s" % (self.edges, "s" * (self.edges != 1))
            self.annotate(start, since, BURST, ["Burst of " + count, count, str(self.edges)])
        if level:
            self.annotate(since, self.samplenum, LATCH, ["Latch time", "Latch", "L"])
        else:
            self.annotate(since, self.samplenum, SHUTDOWN, ["Off time", "Off", "O"])
        burst = {"edges": self.edges, "clean": self.clean, "complete": self.after_rest}
        self.put(start, self.samplenum, self.out_python, ["LATCH" if level else "SHUTDOWN", burst])
        self.after_rest = True
        self.begin_burst()
