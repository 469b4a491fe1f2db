"""The currents and voltages that an AAT1236 may show after any history, by its datasheet."""

from hil import Led, Limit, Oracle

from ..support.limits import regulating_limit

# The two registers, from the datasheet's Table 1 and its channel tables:
#   BR_CTRL  bits 7-4: group B's step; bits 3-0: group A's step
#   CH_CTRL  bits 4-0 enable B1, B2, A1, A2 and A3; the other bits have no meaning
BR_CTRL = 0x00
CH_CTRL = 0x01
STEP_SHIFT = {"A1": 0, "A2": 0, "A3": 0, "B1": 4, "B2": 4}
STEP_MASK = 0x0F
ENABLE_BIT = {"A1": 2, "A2": 1, "A3": 0, "B1": 4, "B2": 3}


class Aat1236Oracle(Oracle):
    """Tracks the enable, the two registers, and the sinks that the chip disabled as it started.

    Attributes:
        registers: Each register's value, or None while it is unknown. The datasheet gives no
            power-on values, and does not say what a low EN leaves.
        tied_off: The sinks that were tied to ground at start-up, which the chip disables.
        perhaps_tied_off: The sinks that were open at start-up. An open string leaves its pin at
            ground too, so the chip may have disabled them.
        usual_output: The output's voltage at full scale, once the scenario has measured it.
    """

    def __init__(self, sheet, supply):
        super().__init__(sheet, supply)
        self.enabled = False
        self.usual_output = None
        self.lose_power()

    def lose_power(self):
        self._forget_registers()
        self._start_up()

    def enable(self, high):
        if not high:
            self._forget_registers()
        elif not self.enabled:
            self._start_up()
        self.enabled = high

    def set_led(self, sink, state):
        super().set_led(sink, state)
        if self.hot and state is Led.OPEN:
            # The chip's recovery from thermal shutdown may count as a start-up.
            self.perhaps_tied_off.add(sink)

    def heat(self, zone=""):
        super().heat()
        self.perhaps_tied_off |= self._sinks_with(Led.OPEN)

    def write(self, register, value):
        """Record a write. A chip in thermal shutdown may or may not take it."""
        if self.enabled:
            self.registers[register] = None if self.hot else value

    def is_shut_down(self):
        return not self.enabled

    @property
    def may_be_disabled(self):
        """The sinks that the chip may have disabled at start-up, whatever CH_CTRL says."""
        return self.tied_off | self.perhaps_tied_off

    def currents(self, sink):
        sheet = self.sheet
        is_off = not self.enabled or self.hot or self._enable_bit(sink) == 0
        if is_off or self.leds[sink] in (Led.OPEN, Led.UNUSED):
            return [sheet.dark]
        if self._sinks_with(Led.OPEN):
            # Beside an open string, the other strings are no longer regulated.
            return [self.up_to(2 * sheet.full_scale)]

        limits = [sheet.step_current(step) for step in self._possible_steps(sink)]
        if self._enable_bit(sink) is None or sink in self.may_be_disabled:
            limits.append(sheet.dark)
        return limits

    def voltages(self):
        return {"VOUT": [self._output_limit()]}

    def _output_limit(self):
        if not self.enabled or self.hot:
            return Limit(None, self.supply / 2, "V")  # The input switch is open.
        open_sinks = self._sinks_with(Led.OPEN)
        if any(self._enable_bit(sink) == 1 for sink in open_sinks - self.may_be_disabled):
            return self.protected()
        if open_sinks or self.usual_output is None:
            return self.not_above_protection()
        return regulating_limit(self.usual_output)

    def _forget_registers(self):
        self.registers = {BR_CTRL: None, CH_CTRL: None}

    def _start_up(self):
        self.tied_off = self._sinks_with(Led.UNUSED)
        self.perhaps_tied_off = self._sinks_with(Led.OPEN)

    def _sinks_with(self, state):
        return {sink for sink, led in self.leds.items() if led is state}

    def _enable_bit(self, sink):
        """Return the sink's bit in CH_CTRL, or None if the register is unknown."""
        value = self.registers[CH_CTRL]
        if value is None:
            return None
        return (value >> ENABLE_BIT[sink]) & 1

    def _possible_steps(self, sink):
        value = self.registers[BR_CTRL]
        if value is None:
            return self.sheet.codes
        return [(value >> STEP_SHIFT[sink]) & STEP_MASK]
