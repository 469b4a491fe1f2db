"""
OUTPUT_PYTHON format: [<line>, <level>] for each edge, where <line> is 'EN', 'WEN', 'AVDD', 'VGH' or 'VGL'.
"""

import sigrokdecode as srd

from .lists import DRAINING, ORDERS, RAIL_TIME, SOFT_START
from .rails import RailWatch
from .timing import Finding, Judge, Timed, show

VIOLATION, DOUBT, ENABLE, RAIL, SEQUENCE = range(5)
LINES = ("EN", "WEN", "AVDD", "VGH", "VGL")


class Decoder(Timed, srd.Decoder):
    api_version = 3
    id = "aat282x"
    name = "AAT282x"
    longname = "Skyworks AAT2822 to AAT2825"
    desc = "Start-up order of a TFT panel supply's rails."
    license = "mit"
    inputs = ["logic"]
    outputs = ["aat282x"]
    tags = ["IC", "Display"]
    optional_channels = (
        {"id": "en", "name": "EN", "desc": "Enable of the rails"},
        {"id": "wen", "name": "WEN", "desc": "Enable of the backlight"},
        {"id": "avdd", "name": "AVDD", "desc": "High while AVDD is up"},
        {"id": "vgh", "name": "VGH", "desc": "High while VGH is up"},
        {"id": "vgl", "name": "VGL", "desc": "High while VGL is up"},
    )
    options = ({"id": "part", "desc": "Part", "default": "aat2822", "values": tuple(sorted(ORDERS))},)
    annotations = (
        ("violation", "Violation"),
        ("doubt", "Undecided order"),
        ("enable", "Enable"),
        ("rail", "Rail"),
        ("sequence", "Start-up"),
    )
    annotation_rows = (
        ("steps", "Steps", (ENABLE, RAIL)),
        ("sequences", "Start-up", (SEQUENCE,)),
        ("warnings", "Warnings", (VIOLATION, DOUBT)),
    )

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.samplerate = 0
        self.rose = {}
        self.previous = 0

    def metadata(self, key: int, value: int) -> None:
        if key == srd.SRD_CONF_SAMPLERATE:
            self.samplerate = value

    def start(self) -> None:
        self.out_ann = self.register(srd.OUTPUT_ANN)
        self.out_python = self.register(srd.OUTPUT_PYTHON)
        self.order = ORDERS.get(self.options["part"], ORDERS["aat2822"])

    def decode(self) -> None:
        connected = [index for index in range(len(LINES)) if self.has_channel(index)]
        self.rails = [rail for rail in self.order if LINES.index(rail) in connected]
        before = self.wait()
        edges, watch = [{index: "e"} for index in connected] or [{"skip": 2**30}], None
        if 0 in connected and self.rails:
            times = (Judge(self.samplerate).samples(time) or float("inf") for time in (RAIL_TIME, DRAINING))
            watch = RailWatch({line: before[LINES.index(line)] for line in ["EN"] + self.rails}, *times)
        while True:
            deadline = watch.deadline if watch and self.samplerate else None
            pins = self.wait(edges + [{"skip": int(deadline) + 1 - self.samplenum}] if deadline else edges)
            moved = [(LINES[index], pins[index]) for index in connected if pins[index] != before[index]]
            for line, level in moved:
                self.on_edge(line, level)
            for line, level in moved:
                if level and line in self.rails[1:] and pins[0]:
                    self.judge_order(line, pins)
            cases = watch.step(self.samplenum, {line: level for line, level in moved if line != "WEN"}) if watch else ()
            for rule, since, wrong in cases:
                if wrong:
                    self.report(
                        Finding(rule, min(since, self.previous), self.samplenum, True, [wrong, wrong.split()[0]])
                    )
            before = pins
            if moved:
                self.previous = self.samplenum

    def on_edge(self, line: str, level: int) -> None:
        now, is_enable = self.samplenum, line.endswith("EN")
        word = (("down", "up"), ("low", "high"))[is_enable][level]
        self.annotate(self.previous, now, ENABLE if is_enable else RAIL, [line + " " + word, line, line[-1]])
        self.put(now, now, self.out_python, [line, level])
        if not level:
            return
        other = self.rose.get({"EN": "WEN", "WEN": "EN"}.get(line))
        if other is not None and now - other < Judge(self.samplerate).samples(SOFT_START):
            self.report(Finding("seq.enables", other, now, True, ["EN and WEN rise together", "Together"]))
        self.rose[line] = now

    def judge_order(self, rail: str, pins: tuple) -> None:
        now, earlier = self.samplenum, self.rails[: self.rails.index(rail)]
        down = [name for name in earlier if not pins[LINES.index(name)]]
        order = ", ".join(self.order)
        if down:
            short = "%s is up before %s" % (rail, down[0])
            self.report(
                Finding("seq.order", self.previous, now, True, [short + "; the order is " + order, short, "Order"])
            )
        elif any(self.rose.get(name) == now for name in earlier):
            self.report(
                Finding("seq.order", self.previous, now, False, [rail + " comes up with an earlier rail", "Tie"])
            )
        elif rail == self.rails[-1]:
            start = self.rose.get("EN", self.rose.get(earlier[0], 0))
            took = " in " + show((now - start) / self.samplerate, "s") if self.samplerate else ""
            self.annotate(start, now, SEQUENCE, [", ".join(self.rails) + " up in order" + took, "In order", "OK"])
