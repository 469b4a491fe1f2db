"""What an AAT2400 and its AAT2401 may show after any history, by their datasheet."""

from typing import NamedTuple

from hil import Led, Oracle

from ..support.limits import regulating_limit, unboosted_limit
from .pulses import Pulse, pll_tolerance
from .registers import (
    COUNTS,
    OPEN,
    SHORT,
    control_register,
    fault_field,
    sink_number,
    zone_of,
    zones,
)

NO_FAULT = 0
# Our margin: a fault must be flagged if the on time is this many times the datasheet's figure.
ON_TIME_MARGIN = 1.1


class Frame(NamedTuple):
    """One period of VSYNC."""

    seconds: float
    counts: int


class Aat2400Oracle(Oracle):
    """Tracks the registers, the frame timing and the faults of the pair of chips.

    Attributes:
        writable: The registers that can be written, by name.
        values: For each of those, the set of values that it may hold, or None for any value.
        frame: The `Frame` while VSYNC runs, and otherwise None.
        on_gsclk: Whether the counts come from GSCLK and not from the PLL.
        possible_flags: For each sink, the faults that it may have flagged since power-on.
            The datasheet does not say how a flag clears.
        may_be_stopped: Whether EN was high as the supply rose. It is meant to rise afterwards.
        usual_output: The output's voltage at full scale, once the scenario has measured it.
    """

    regulated = ("VCCIO",)

    def __init__(self, sheet, supply):
        super().__init__(sheet, supply)
        self.writable = {
            name: register
            for name, register in sheet.registers.items()
            if register.writable and not register.reserved
        }
        self.zones = zones(sheet)
        self.enabled = False
        self.frame = None
        self.on_gsclk = False
        self.hot_zones = set()
        self.usual_output = None
        self.lose_power()

    # What was done to the chip.

    def lose_power(self):
        self.values = {name: {register.default} for name, register in self.writable.items()}
        self.possible_flags = {sink: {NO_FAULT} for sink in self.sheet.sinks}
        self.may_be_stopped = self.enabled
        self._apply_thermal_reset()

    def enable(self, high):
        """Record a level on EN. While EN is low, a register may keep its value or be reset."""
        if not high:
            self.may_be_stopped = False
            for name, possible in self.values.items():
                if possible:
                    self.values[name] = possible | {self.writable[name].default}
        self.enabled = high

    def write(self, name, value):
        if not self.enabled or name not in self.writable:
            return
        if self.may_be_stopped or self.hot:
            self.values[name] = None
        else:
            self.values[name] = {value & self.writable[name].writable}
        self._apply_thermal_reset()

    def heat(self, zone=""):
        self.hot = True
        self.hot_zones |= {zone} if zone else set(self.zones)
        self._apply_thermal_reset()

    def cool(self):
        self._apply_thermal_reset()
        self.hot = False
        self.hot_zones = set()

    def _apply_thermal_reset(self):
        """Heat clears a hot zone's CTL register, may clear the other, and may change the rest."""
        if not self.hot:
            return
        for name, possible in self.values.items():
            if possible and name.startswith("CTL"):
                self.values[name] = possible | {0}
            else:
                self.values[name] = None
        for zone in self.hot_zones:
            self.values[control_register(zone)] = {0}

    def note_faults(self):
        """Record the faults that the sinks may be flagging now.

        Any conducting sink may flag a short: beside an open string, and in its first millisecond.
        """
        for sink in filter(self.may_conduct, self.sheet.sinks):
            self.possible_flags[sink].add(SHORT)
            if self._has_no_string(sink):
                self.possible_flags[sink].add(OPEN)

    # The registers. These methods return None for a value that is not certain.

    def _known(self, name):
        possible = self.values[name]
        if not possible or len(possible) > 1:
            return None
        return next(iter(possible))

    def _word(self, prefix, sink):
        low = self._known(f"{prefix}{sink_number(sink)}_LSB")
        high = self._known(f"{prefix}{sink_number(sink)}_MSB")
        if low is None or high is None:
            return None
        return (high << 8) | low

    def _enable_bit(self, sink):
        value = self._known(control_register(zone_of(sink)))
        if value is None:
            return None
        bit = (sink_number(sink) - 1) % 8
        return (value >> bit) & 1

    # What the chip may show.

    @property
    def must_answer(self):
        return self.enabled and not self.may_be_stopped

    def is_shut_down(self):
        return not self.enabled

    def pulse(self, sink):
        """Return the `Pulse` that a sink must give in every frame, or None if none is certain."""
        if self.hot or not self.must_answer or not self.frame or not self._enable_bit(sink):
            return None
        gray = self._word("GS", sink)
        delay = self._word("DLY", sink)
        if not gray or delay is None:
            return None
        recommended = self.sheet.limit("reg.range")
        delay_is_in_range = delay == 0 or recommended.contains(delay, delay)
        is_in_range = recommended.contains(gray, gray) and delay_is_in_range
        is_counted_exactly = self.on_gsclk and max(gray, delay) < COUNTS - 1
        return Pulse(gray, delay) if is_in_range or is_counted_exactly else None

    def may_conduct(self, sink):
        if not self.enabled or self._enable_bit(sink) == 0:
            return False
        # A pulse that was under way as the clocks stopped may never end.
        return self._word("GS", sink) != 0 or not self.frame

    def peak(self, sink):
        return self._conducting_limit(sink).backstop.high if self.may_conduct(sink) else 0

    def currents(self, sink):
        if not self.may_conduct(sink) or self._has_no_string(sink):
            return [self.sheet.dark]
        pulse = self.pulse(sink)
        if not pulse:
            return [self.up_to(self.peak(sink))]
        conducting = self._conducting_limit(sink)
        mean = conducting.scaled(pulse.gray / self.frame.counts)
        return [mean.widened(conducting.high * self._tolerance(pulse) / self.frame.counts)]

    def certain_fault(self, sink):
        """Return the fault that a sink must flag in every frame: OPEN, SHORT or NO_FAULT."""
        pulse = self.pulse(sink)
        if not pulse or not self._known(f"DOT{sink_number(sink)}"):
            return NO_FAULT
        on_time = (pulse.gray - self._tolerance(pulse)) * self.frame.seconds / self.frame.counts
        led = self.leds[sink]
        if led is Led.OPEN and on_time > ON_TIME_MARGIN * self.sheet.limit("open-on-time").min:
            return OPEN
        if led is Led.SHORT and on_time > ON_TIME_MARGIN * self.sheet.limit("short-time").max:
            return SHORT
        return NO_FAULT

    def allowed_flags(self, sink):
        """Return the values that a sink's two bits in its fault register may read."""
        return {OPEN} if self.certain_fault(sink) == OPEN else self.possible_flags[sink]

    def fault_must_be_active(self):
        """Return whether the FAULT pin must be active at some time in each frame."""
        sinks = self.sheet.sinks
        return self.hot or any(self._reaches_pin(sink, self.certain_fault(sink)) for sink in sinks)

    def fault_may_be_active(self):
        for sink, faults in self.possible_flags.items():
            if any(self._reaches_pin(sink, fault) for fault in faults):
                return True
        return self.fault_must_be_active()

    def voltages(self):
        limits = {}
        if self.must_answer and not self.hot:
            limits["VCCIO"] = [self.sheet.limit("vccio")]
        if self.sheet.output:
            limits["VOUT"] = [self._output_limit()]
        return limits

    def _output_limit(self):
        if not self.enabled or "master" in self.hot_zones:
            return unboosted_limit(self.supply)
        starved = [sink for sink in self.leds if self._has_no_string(sink)]
        if any(self.certain_fault(sink) and self.pulse(sink).gray > COUNTS / 2 for sink in starved):
            return self.protected()
        if any(self._enable_bit(sink) != 0 for sink in starved) or self.usual_output is None:
            return self.not_above_protection()
        return regulating_limit(self.usual_output)

    def _has_no_string(self, sink):
        return self.leds[sink] in (Led.OPEN, Led.UNUSED)

    def _conducting_limit(self, sink):
        dot = self._known(f"DOT{sink_number(sink)}")
        if dot is None or self.hot:
            dot = 255
        return self.sheet.step_current(dot)

    def _tolerance(self, pulse):
        """Return by how many counts an on time may be off. GSCLK's edges are counted exactly."""
        return 0.5 if self.on_gsclk else pll_tolerance(pulse.gray)

    def _reaches_pin(self, sink, fault):
        if fault == NO_FAULT:
            return False
        register, shift = fault_field(sink)
        masks = self._known(f"FAULT_REPORTING{register}")
        return masks is None or not (masks >> shift) & fault
