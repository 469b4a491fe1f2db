"""
OUTPUT_PYTHON format: [<ptype>, <pdata>]

 - 'CYCLE': <pdata> is a dict of 'frequency' (Hz), 'duty' (0 to 1) and 'current' (amperes).
 - 'HOLD': the line rests; <pdata> is its level.
"""

import math

import sigrokdecode as srd

from .lists import PARTS, SLOWEST_SINGLE_CYCLE
from .timing import NO_RATE, Finding, Judge, Timed, show

VIOLATION, DOUBT, CYCLE, CHANGE, HOLD = range(5)


class Decoder(Timed, srd.Decoder):
    api_version = 3
    id = "aat_pwm"
    name = "AAT PWM"
    longname = "Skyworks LED driver PWM dimming"
    desc = "PWM dimming of the AAT1402, AAT3195-3, AAT2822 and AAT2823."
    license = "mit"
    inputs = ["logic"]
    outputs = ["aat_pwm"]
    tags = ["IC", "Lighting"]
    channels = ({"id": "pwm", "name": "PWM", "desc": "PWM, EN/PWM or WDIM"},)
    options = (
        {"id": "part", "desc": "Part", "default": "aat1402", "values": tuple(sorted(PARTS))},
        {"id": "resistor", "desc": "Resistor (Ohm; 0 for the usual one)", "default": 0.0},
    )
    annotations = (
        ("violation", "Violation"),
        ("doubt", "Undecided timing"),
        ("cycle", "Cycle"),
        ("change", "New duty or frequency"),
        ("hold", "Steady level"),
    )
    annotation_rows = (
        ("cycles", "Cycles", (CYCLE,)),
        ("currents", "LED current", (CHANGE, HOLD)),
        ("warnings", "Warnings", (VIOLATION, DOUBT)),
    )

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.samplerate = 0
        self.last_period = 0
        self.told = None

    def metadata(self, key: int, value: int) -> None:
        if key == srd.SRD_CONF_SAMPLERATE:
            self.samplerate = value

    def start(self) -> None:
        self.out_ann = self.register(srd.OUTPUT_ANN)
        self.out_python = self.register(srd.OUTPUT_PYTHON)
        self.part = PARTS.get(self.options["part"], PARTS["aat1402"])
        usual = self.part["resistor"]
        self.full_scale = self.part["full_scale"] * (usual / (self.options["resistor"] or usual) if usual else 1)

    def decode(self) -> None:
        (level,) = self.wait()
        if not self.samplerate:
            self.annotate(0, 1, DOUBT, NO_RATE)
            while True:
                self.wait({0: "e"})
        self.judge = Judge(self.samplerate)
        if 0 < self.options["resistor"] < self.part["least_resistor"]:
            texts = ["this resistor sets more current than the part is rated for", "Resistor"]
            self.report(Finding("board.limit", 0, int(self.judge.samples(SLOWEST_SINGLE_CYCLE)), True, texts))
        off = self.part["off"]
        rise = fall = None
        while True:
            since = self.samplenum
            timeout = SLOWEST_SINGLE_CYCLE if level else off or SLOWEST_SINGLE_CYCLE
            self.wait([{0: "e"}, {"skip": max(math.ceil(self.judge.samples(timeout)), 1)}])
            if not self.matched[0]:
                self.hold(since, level)
                self.wait({0: "e"})
            level, now = 1 - level, self.samplenum
            if not level:
                fall = now
                continue
            if off and fall is not None:
                self.report(self.judge.phase("pwm.t_low", "Low", (fall, now), self.part["low"], off))
            if rise is not None and self.is_dimming(now - rise, now - fall):
                self.cycle(rise, fall, now)
            self.last_period, rise = 0 if rise is None else now - rise, now

    def is_dimming(self, period: int, low: int) -> bool:
        if self.part["off"] and low >= self.judge.samples(self.part["off"]) - 1:
            return False
        if period > self.judge.samples(SLOWEST_SINGLE_CYCLE):
            return abs(period - self.last_period) <= self.last_period / 10 + 2
        return not self.last_period or period <= 1.5 * self.last_period + 2

    def cycle(self, rise: int, fall: int, end: int) -> None:
        period = end - rise
        duty, frequency = (fall - rise) / period, self.samplerate / period
        percent, hertz = "%.1f %%" % (duty * 100), show(frequency, "Hz")
        self.annotate(rise, end, CYCLE, [hertz + ", " + percent, percent, "%.0f" % (duty * 100)])
        cycle = {"frequency": frequency, "duty": duty, "current": self.full_scale * duty}
        self.put(rise, end, self.out_python, ["CYCLE", cycle])
        self.report(self.judge.rate("pwm.frequency", "Frequency", rise, end, self.part["frequency"]))
        bounds = (duty - 1 / period, duty, duty + 1 / period)
        self.report(self.judge.value("pwm.duty", "Duty", (rise, end), bounds, self.part["duty"], "%"))
        if self.told:
            told_period, told_duty = self.told
            if abs(period - told_period) <= told_period / 50 + 2 and abs(duty - told_duty) <= 0.005 + 2 / told_period:
                return
        self.told = (period, duty)
        current = self.milliamps(duty)
        long = "PWM %s, %s duty: %s%s" % (hertz, percent, current, self.part["suffix"])
        self.annotate(rise, end, CHANGE, [long, "%s: %s" % (percent, current), current, current.split(".")[0]])

    def hold(self, since: int, level: int) -> None:
        self.told = None
        if level:
            texts = ["held high: " + self.milliamps(1) + self.part["suffix"], self.milliamps(1), "on"]
        else:
            texts = ["shut down" if self.part["off"] else "held low: off", "off"]
        self.annotate(since, self.samplenum, HOLD, texts)
        self.put(since, self.samplenum, self.out_python, ["HOLD", level])

    def milliamps(self, duty: float) -> str:
        return "%.2f mA" % (self.full_scale * duty * 1e3)
