"""The emulated AAT2400 and AAT2401.

`PulsingModel` provides the registers and the PWM. This module adds the detection of open and
shorted LED strings, the thermal limits, and the FAULT pin.
"""

from functools import partial

from hil.chips.models.base import NO_CURRENT, Comparator, Led
from hil.errors import unknown
from hil.families.aat2400 import layout
from hil.families.aat2400.pulses import PulsingModel
from hil.families.aat2400.quirks import Aat2400Quirk
from hil.trace.trace import nanoseconds

# A sink's code in the fault registers (datasheet, Tables 11 to 14).
NO_FAULT = 0b00
OPEN = 0b01
SHORT = 0b10
# The temperature code in the OTMP registers (Tables 15 and 16).
THERMAL_WARNING = 0b01
THERMAL_SHUTDOWN = 0b11
# Our assumption: the warning comes at least this many degrees before the shutdown.
MIN_WARNING_MARGIN = 3


class Aat2400Model(PulsingModel):
    """An AAT2400 with its AAT2401, or an AAT2401 alone.

    Attributes:
        faults: The code, OPEN or SHORT, of each flagged sink.
        warned: The thermal warning comparator of the "master" and the "slave".
        hot: The thermal shutdown comparator of the "master" and the "slave".
    """

    sink_methods = ("pulse_of", "reported", "fault_on")

    def idle_outputs(self) -> dict[str, int]:
        return {**super().idle_outputs(), "fault": 1}

    def prepare(self) -> None:
        super().prepare()
        self.chips = layout.chips(self.sheet)
        self.warned = {chip: Comparator() for chip in self.chips}
        self.hot = {chip: Comparator() for chip in self.chips}
        # The base class's comparator stops the converter, which belongs to the first chip.
        self.overheated = next(iter(self.hot.values()))
        # Heat clears the CTL registers, which keeps the sinks off. No other latch is needed.
        self.latches_on_heat = False
        self._keeps_flags = self.specimen.does(Aat2400Quirk.KEEPS_ITS_FLAGS)
        self._read_clears = self.specimen.does(Aat2400Quirk.READ_CLEARS_FLAGS)
        self._shorts_at_first = self.specimen.does(Aat2400Quirk.FLAGS_A_SHORT_AT_FIRST)
        # For the address of each OTMP register: "master" or "slave".
        self._chip_at_otmp = {
            self.sheet.register(f"OTMP{digit}").address: chip for chip, digit in self.chips.items()
        }
        self._fault_fields = {
            sink: layout.fault_field(self.sheet, "FAULT", sink) for sink in self.sheet.sinks
        }
        self._mask_fields = {
            sink: layout.fault_field(self.sheet, "FAULT_REPORTING", sink)
            for sink in self.sheet.sinks
        }
        self.faults: dict[str, int] = {}
        self._unlit: list[str] = []  # The sinks whose string is open or tied off.

    def tune(self) -> None:
        super().tune()
        shutdown = self.figure("thermal-shutdown")
        for chip in self.chips:
            warning = min(self.figure("thermal-warning"), shutdown - MIN_WARNING_MARGIN)
            self.warned[chip].adjust(warning, self.figure("warning-hysteresis"))
            self.hot[chip].adjust(shutdown, self.figure("thermal-hysteresis"))
        self._open_after = nanoseconds(self.figure("open-on-time")) + 1
        # The datasheet (Fault Reporting) gives only a maximum. We assume a minimum of half of it.
        shortest = self.sheet.limit("short-time").high / 2
        self._short_after = nanoseconds(self.figure("short-time", low=shortest))

    def reset(self) -> None:
        self.faults = {}
        super().reset()
        self._update_pin()

    def disable(self) -> None:
        flags = self.faults
        super().disable()
        if self._keeps_flags:
            self.faults = flags

    def wake(self) -> None:
        super().wake()
        self._update_pin()

    def set_temperature(self, celsius: float, zone: str = "") -> None:
        if zone and zone not in self.chips:
            raise unknown("zone", zone, self.chips)
        if zone:
            heated_chips = [zone]
        else:
            heated_chips = list(self.chips)
            self.temperature = celsius
            self.drift()
        for chip in heated_chips:
            self.warned[chip].update(celsius)
            was_hot = self.hot[chip].tripped
            is_hot = self.hot[chip].update(celsius)
            shuts_down_now = is_hot and not was_hot
            if shuts_down_now and self.specimen.does(Aat2400Quirk.LOSES_DATA_WHEN_HOT):
                self._scramble_registers()
        self.on_surroundings()

    def _scramble_registers(self) -> None:
        """Write arbitrary values. After a thermal shutdown only the CTL registers are defined."""
        for address, register in self.sheet.register_at.items():
            if not (register.name.startswith("CTL") or register.reserved):
                arbitrary_value = (address * 37 + 11) & 0xFF
                self.write(address, arbitrary_value)

    def on_surroundings(self) -> None:
        self._unlit = [sink for sink, led in self.leds.items() if led in NO_CURRENT]
        for address in self.cleared_by_heat():
            self.write(address, 0)
        for sink in self.conducting:
            self._schedule_inspections(sink)
        self._update_pin()

    def cleared_by_heat(self) -> list[int]:
        """Return the addresses of the CTL registers that a thermal shutdown holds at zero."""
        stopped = [chip for chip, comparator in self.hot.items() if comparator.tripped]
        if not stopped:
            return []
        if self.specimen.does(Aat2400Quirk.STOPS_BOTH_CHIPS_WHEN_HOT):
            stopped = list(self.chips)
        return [self.sheet.register(f"CTL{self.chips[chip]}").address for chip in stopped]

    def write(self, address: int, value: int) -> None:
        if address in self.cleared_by_heat():
            value = 0
        super().write(address, value)
        if self.faults or address in self._chip_at_otmp:
            if not self._keeps_flags:
                self._clear_flags_of_disabled_sinks()
            self._update_pin()

    def _clear_flags_of_disabled_sinks(self) -> None:
        self.faults = {
            sink: fault for sink, fault in self.faults.items() if self.sink_enabled(sink)
        }

    def read(self, address: int) -> int:
        value = super().read(address)
        chip = self._chip_at_otmp.get(address)
        if chip:
            return value | self._temperature_code(chip)
        for sink, fault in list(self.faults.items()):
            field = self._fault_fields[sink]
            if field.register.address == address:
                value = field.into(value, fault)
                if self._read_clears:
                    del self.faults[sink]
                    self._update_pin()
        return value

    def _temperature_code(self, chip: str) -> int:
        """Return bits 1:0 of the OTMP register of the "master" or the "slave"."""
        if self.hot[chip].tripped:
            return THERMAL_SHUTDOWN
        if self.warned[chip].tripped:
            return THERMAL_WARNING
        return 0

    def switch(self, sink: str, on: bool) -> None:
        super().switch(sink, on)
        if on:
            self._schedule_inspections(sink)
        elif self.faults.get(sink) == SHORT and not self._keeps_flags:
            del self.faults[sink]
            self._update_pin()

    def reported(self, sink: str, fault: int) -> bool:
        """Return whether a sink's fault reaches the FAULT pin.

        Mask bit 0 hides OPEN, and mask bit 1 hides SHORT (datasheet, Tables 17 to 20).
        """
        field = self._mask_fields[sink]
        mask = field.of(self.registers[field.register.address])
        return (mask & fault) == 0

    def warning_reported(self, address: int) -> bool:
        """Return whether the OTMP register at `address` lets a warning reach the FAULT pin."""
        return (self.registers[address] & layout.CONFIG_BIT) == 0

    @property
    def in_over_voltage(self) -> bool:
        drives_open_string = any(map(self.sink_enabled, self._unlit))
        return drives_open_string and self.converting and self.sheet.has("ovp-threshold")

    def voltage(self, node: str) -> float:
        if node != "VCCIO":
            return super().voltage(node)
        if self.awake_since is None:
            return 0.0
        return self.figure("vccio")

    def fault_on(self, sink: str) -> int:
        """Return OPEN, SHORT or NO_FAULT for the state of a conducting sink's LED string."""
        led = self.leds[sink]
        if not self._unlit and led == "ok":  # The usual case, for every pulse.
            return NO_FAULT
        if led in NO_CURRENT:
            return OPEN
        if led is Led.SHORT:
            return SHORT
        if not self.in_over_voltage:
            return NO_FAULT
        # An open string elsewhere has raised the output, so a healthy string may look shorted.
        sink_volts = self.boost_output(progress=1) - self.sheet.number("string")
        if sink_volts > self.figure("short-threshold"):
            return SHORT
        return NO_FAULT

    def _schedule_inspections(self, sink: str) -> None:
        """Arrange to `inspect` a conducting sink when its open and short flags become valid."""
        since = self.conducting[sink]
        flags_false_short = self._shorts_at_first and not self._keeps_flags
        if flags_false_short and self.clock.now == since and sink not in self.faults:
            self.faults[sink] = SHORT
            self._update_pin()
        if self.fault_on(sink) or sink in self.faults:
            for wait in (self._open_after, self._short_after):
                self.clock.at(since + wait, partial(self.inspect, sink, since))

    def inspect(self, sink: str, since: int) -> None:
        """Update the fault flag of a sink, if it is still in the pulse that began at `since`."""
        if self.conducting.get(sink) != since:
            return
        fault = self.fault_on(sink)
        short_is_valid = self.clock.now - since >= self._short_after
        # An open flag follows the string at once. A short flag waits until detection is valid.
        may_clear = short_is_valid or self.faults.get(sink) == OPEN
        if fault == OPEN or (fault and short_is_valid):
            self.faults[sink] = fault
        elif may_clear and not self._keeps_flags:
            self.faults.pop(sink, None)
        self._update_pin()

    def _update_pin(self) -> None:
        """Drive the FAULT pin, which is low while the chip is awake and has something to report."""
        is_active = self.awake_since is not None and self._has_fault_to_report()
        self.emit("fault", int(not is_active))

    def _has_fault_to_report(self) -> bool:
        for address, chip in self._chip_at_otmp.items():
            if self.hot[chip].tripped:
                return True
            if self.warned[chip].tripped and self.warning_reported(address):
                return True
        return any(self.reported(sink, fault) for sink, fault in self.faults.items())


MODEL = Aat2400Model
