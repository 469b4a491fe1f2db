"""What an AAT1236 may do after any history, from its datasheet."""

from hil import Led, Limit, Oracle

BR_CTRL, CH_CTRL = 0x00, 0x01
# Table 1 and the channel tables: where each sink's step begins in BR_CTRL, and its bit in CH_CTRL.
BITS = {"A1": (0, 2), "A2": (0, 1), "A3": (0, 0), "B1": (4, 4), "B2": (4, 3)}


class Aat1236Oracle(Oracle):
    """A register is None while it is unknown: no power-on value is given, nor what a low EN leaves."""

    def __init__(self, sheet, supply):
        super().__init__(sheet, supply)
        self.enabled = False
        self.usual_output = None
        self.lose_power()

    def lose_power(self):
        self.registers = {BR_CTRL: None, CH_CTRL: None}
        self._start()

    def enable(self, high):
        if high and not self.enabled:
            self._start()
        if not high:
            self.registers = {BR_CTRL: None, CH_CTRL: None}
        self.enabled = high

    def _start(self):
        # A sink at ground is disabled at start-up, and an open string leaves its pin there too.
        self.tied_off = {sink for sink, led in self.leds.items() if led is Led.UNUSED}
        self.perhaps_tied_off = {sink for sink, led in self.leds.items() if led is Led.OPEN}

    def set_led(self, sink, state):
        super().set_led(sink, state)
        if self.hot and state is Led.OPEN:
            self.perhaps_tied_off.add(sink)  # Its recovery may be a start-up.

    def heat(self, zone=""):
        super().heat()
        self.perhaps_tied_off |= {sink for sink, led in self.leds.items() if led is Led.OPEN}

    def write(self, register, value):
        if self.enabled:
            self.registers[register] = None if self.hot else value

    def is_shut_down(self):
        return not self.enabled

    def _switch(self, sink):
        switches = self.registers[CH_CTRL]
        return None if switches is None else switches >> BITS[sink][1] & 1

    def currents(self, sink):
        sheet = self.sheet
        if (
            not self.enabled
            or self.hot
            or self._switch(sink) == 0
            or self.leds[sink] in (Led.OPEN, Led.UNUSED)
        ):
            return [sheet.dark]
        if Led.OPEN in self.leds.values():
            return [self.up_to(2 * sheet.full_scale)]  # The other strings are no longer regulated.
        steps = self.registers[BR_CTRL]
        codes = sheet.codes if steps is None else [steps >> BITS[sink][0] & 0x0F]
        may_be_off = self._switch(sink) is None or sink in self.tied_off | self.perhaps_tied_off
        return [*map(sheet.step_current, codes), *([sheet.dark] if may_be_off else [])]

    def voltages(self):
        if not self.enabled or self.hot:
            return {"VOUT": [Limit(None, self.supply / 2, "V")]}  # The input switch is open.
        opened = {sink for sink, led in self.leds.items() if led is Led.OPEN}
        if any(self._switch(sink) == 1 for sink in opened - self.perhaps_tied_off - self.tied_off):
            return {"VOUT": [self.protected()]}
        if opened or self.usual_output is None:
            return {"VOUT": [self.not_above_protection()]}
        return {
            "VOUT": [Limit(None, 1.1 * self.usual_output, "V")]
        }  # LEDs need a little more when cold.
