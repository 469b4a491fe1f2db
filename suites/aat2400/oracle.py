"""What an AAT2400 and its AAT2401 may do after any history, from their datasheet."""

from functools import cache

from hil import Led, Limit, Oracle

COUNTS = 4096
OPEN = 0b01
SHORT = 0b10
CONFIG = 0b100
ZONES = {"master": 1, "slave": 2}


@cache
def number(sink):
    return int(sink.removeprefix("CS"))


def zone_of(sink):
    return "master" if number(sink) <= 8 else "slave"


class Aat2400Oracle(Oracle):
    """`values` is what each register that can be written may hold: a set, or None for anything. A read settles it.

    `frame` is the period and the counts of a frame while VSYNC runs. `flagged` is the faults that have been there
    since power-on, as how a flag clears is open.
    """

    regulated = ("VCCIO",)

    def __init__(self, sheet, supply):
        super().__init__(sheet, supply)
        self.stored = {
            name: each
            for name, each in sheet.registers.items()
            if each.writable and not each.reserved
        }
        self.zones = [zone for zone, n in ZONES.items() if f"CTL{n}" in sheet.registers]
        self.enabled = False
        self.frame = None
        self.on_gsclk = False
        self.hot_zones = set()
        self.usual_output = None
        self.lose_power()

    def lose_power(self):
        self.values = {name: {register.default} for name, register in self.stored.items()}
        self.flagged = {sink: {0} for sink in self.sheet.sinks}
        self.may_be_stopped = self.enabled  # EN is to rise after the supply.
        self._while_hot()

    def enable(self, high):
        if not high:
            self.may_be_stopped = False
            self.values = {
                name: held and held | {self.stored[name].default}
                for name, held in self.values.items()
            }
        self.enabled = high

    def write(self, name, value):
        if self.enabled and name in self.stored:
            written = {value & self.stored[name].writable}
            self.values[name] = None if self.may_be_stopped or self.hot else written
            self._while_hot()

    def heat(self, zone=""):
        self.hot = True
        self.hot_zones = self.hot_zones | ({zone} if zone else set(self.zones))
        self._while_hot()

    def cool(self):
        self._while_hot()
        self.hot = False
        self.hot_zones = set()

    def _while_hot(self):
        if self.hot:
            for name, held in self.values.items():
                self.values[name] = held and held | {0} if name.startswith("CTL") else None
            self.values |= {f"CTL{ZONES[zone]}": {0} for zone in self.hot_zones}

    @property
    def answers(self):
        return self.enabled and not self.may_be_stopped

    def is_shut_down(self):
        return not self.enabled

    def _known(self, name):
        held = self.values[name]
        return next(iter(held)) if held and len(held) == 1 else None

    def word(self, row, sink):
        low = self._known(f"{row}{number(sink)}_LSB")
        high = self._known(f"{row}{number(sink)}_MSB")
        return None if low is None or high is None else high << 8 | low

    def switch(self, sink):
        switches = self._known(f"CTL{ZONES[zone_of(sink)]}")
        return None if switches is None else switches >> (number(sink) - 1) % 8 & 1

    def pulse(self, sink):
        """Its gray scale and delay in counts, if it surely gives that pulse in every frame."""
        gray = self.word("GS", sink)
        delay = self.word("DLY", sink)
        if (
            not (self.answers and self.frame and self.switch(sink) and gray)
            or delay is None
            or self.hot
        ):
            return None
        practical = self.sheet.limit("reg.range")
        in_range = practical.contains(gray, gray) and (
            not delay or practical.contains(delay, delay)
        )
        return (
            (gray, delay) if in_range or (self.on_gsclk and max(gray, delay) < COUNTS - 1) else None
        )

    def may_conduct(self, sink):
        """A pulse that was under way as the clocks stopped may never end."""
        return (
            self.enabled
            and self.switch(sink) != 0
            and (self.word("GS", sink) != 0 or not self.frame)
        )

    def _level(self, sink):
        dot = self._known(f"DOT{number(sink)}")
        return self.sheet.step_current(255 if dot is None or self.hot else dot)

    def peak(self, sink):
        return self._level(sink).backstop.high if self.may_conduct(sink) else 0

    def currents(self, sink):
        if not self.may_conduct(sink) or self.leds[sink] in (Led.OPEN, Led.UNUSED):
            return [self.sheet.dark]
        if not (pulse := self.pulse(sink)):
            return [self.up_to(self.peak(sink))]
        level = self._level(sink)
        counts = self.frame[1]
        return [level.scaled(pulse[0] / counts).widened(level.high * self.slack(pulse[0]) / counts)]

    def slack(self, gray):
        """How many counts an on time may be off. GSCLK's edges are counted exactly, and the PLL may wander."""
        return 0.5 if self.on_gsclk else 1.25 + gray / 1000

    def _on_time(self, sink):
        pulse = self.pulse(sink)
        return (pulse[0] - self.slack(pulse[0])) * self.frame[0] / self.frame[1] if pulse else 0

    def sure_fault(self, sink):
        """The fault that it surely flags in each frame, if any."""
        on_time = self._on_time(sink)
        sheet = self.sheet
        if not self._known(f"DOT{number(sink)}"):
            return 0
        if self.leds[sink] is Led.OPEN and on_time > 1.1 * sheet.limit("open-on-time").min:
            return OPEN
        if self.leds[sink] is Led.SHORT and on_time > 1.1 * sheet.limit("short-time").max:
            return SHORT
        return 0

    def note_faults(self):
        """Any conducting sink may flag a short: beside an open string, and in its first millisecond."""
        for sink in filter(self.may_conduct, self.sheet.sinks):
            self.flagged[sink] |= {SHORT, OPEN if self.leds[sink] in (Led.OPEN, Led.UNUSED) else 0}

    def flags(self, sink):
        """The codes that its two bits of a fault register may read."""
        return {OPEN} if self.sure_fault(sink) == OPEN else self.flagged[sink]

    def reports(self, sink, fault):
        masks = self._known(f"FAULT_REPORTING{(number(sink) + 3) // 4}")
        return masks is None or not masks >> 2 * ((number(sink) - 1) % 4) & fault

    def fault_pin(self):
        """Whether FAULT may be active at some time in a frame, and whether it may be idle throughout."""
        sinks = self.sheet.sinks
        must = self.hot or any(
            (fault := self.sure_fault(sink)) and self.reports(sink, fault) for sink in sinks
        )
        may = any(
            fault and self.reports(sink, fault) for sink in sinks for fault in self.flagged[sink]
        )
        return must or may, not must

    def voltages(self):
        limits = {"VCCIO": [self.sheet.limit("vccio")]} if self.answers and not self.hot else {}
        if not self.sheet.output:
            return limits
        opened = [sink for sink, led in self.leds.items() if led in (Led.OPEN, Led.UNUSED)]
        if not self.enabled or "master" in self.hot_zones:
            output = Limit(None, self.supply + 0.1, "V")
        elif any(self.sure_fault(sink) and self.pulse(sink)[0] > COUNTS / 2 for sink in opened):
            output = self.protected()
        elif any(self.switch(sink) != 0 for sink in opened) or self.usual_output is None:
            output = self.not_above_protection()
        else:
            output = Limit(None, 1.1 * self.usual_output, "V")  # LEDs need a little more when cold.
        return limits | {"VOUT": [output]}
