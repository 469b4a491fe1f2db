"""The emulated AAT2400 and AAT2401: LED faults and heat, on top of the registers and the PWM engine."""

from functools import partial

from hil.chips.models.base import NO_CURRENT, Comparator, Led
from hil.errors import unknown
from hil.families.aat2400 import layout
from hil.families.aat2400.pulses import PulsingModel
from hil.families.aat2400.quirks import Aat2400Quirk
from hil.trace.trace import nanoseconds

OPEN, SHORT = 0b01, 0b10


class Aat2400Model(PulsingModel):
    """`faults` holds each flagged sink's code, and `warned` and `hot` a comparator for each chip."""

    sink_methods = ("pulse_of", "reported", "fault_on")

    def idle_outputs(self) -> dict[str, int]:
        return {**super().idle_outputs(), "fault": 1}

    def prepare(self) -> None:
        super().prepare()
        self.chips = layout.chips(self.sheet)
        self.warned = {chip: Comparator() for chip in self.chips}
        self.hot = {chip: Comparator() for chip in self.chips}
        self.overheated = next(iter(self.hot.values()))
        self.latches_on_heat = False  # Its control registers are its latch.
        self._flags_last = self.specimen.does(Aat2400Quirk.KEEPS_ITS_FLAGS)
        self._read_clears = self.specimen.does(Aat2400Quirk.READ_CLEARS_FLAGS)
        self._shorts_at_first = self.specimen.does(Aat2400Quirk.FLAGS_A_SHORT_AT_FIRST)
        self._status = {
            self.sheet.register(f"OTMP{n}").address: chip for chip, n in self.chips.items()
        }
        self._fault_fields = {
            sink: layout.fault_field(self.sheet, "FAULT", sink) for sink in self.sheet.sinks
        }
        self._mask_fields = {
            sink: layout.fault_field(self.sheet, "FAULT_REPORTING", sink)
            for sink in self.sheet.sinks
        }
        self.faults: dict[str, int] = {}
        self._unlit: list[str] = []

    def tune(self) -> None:
        super().tune()
        shutdown = self.figure("thermal-shutdown")
        for chip in self.chips:
            self.warned[chip].adjust(
                min(self.figure("thermal-warning"), shutdown - 3), self.figure("warning-hysteresis")
            )
            self.hot[chip].adjust(shutdown, self.figure("thermal-hysteresis"))
        self._open_after = nanoseconds(self.figure("open-on-time")) + 1
        self._short_after = nanoseconds(
            self.figure("short-time", low=self.sheet.limit("short-time").high / 2)
        )

    def reset(self) -> None:
        self.faults = {}
        super().reset()
        self._update_pin()

    def disable(self) -> None:
        flags = self.faults
        super().disable()
        if self._flags_last:
            self.faults = flags

    def wake(self) -> None:
        super().wake()
        self._update_pin()

    def set_temperature(self, celsius: float, zone: str = "") -> None:
        if zone and zone not in self.chips:
            raise unknown("zone", zone, self.chips)
        if not zone:
            self.temperature = celsius
            self.drift()
        for chip in [zone] if zone else self.chips:
            self.warned[chip].update(celsius)
            was_hot = self.hot[chip].tripped
            if (
                self.hot[chip].update(celsius)
                and not was_hot
                and self.specimen.does(Aat2400Quirk.LOSES_DATA_WHEN_HOT)
            ):
                for address, register in self.sheet.register_at.items():
                    if not (register.name.startswith("CTL") or register.reserved):
                        self.write(address, address * 37 + 11 & 0xFF)
        self.on_surroundings()

    def on_surroundings(self) -> None:
        self._unlit = [sink for sink, led in self.leds.items() if led in NO_CURRENT]
        for address in self.cleared_by_heat():
            self.write(address, 0)
        for sink in self.conducting:
            self._watch(sink)
        self._update_pin()

    def cleared_by_heat(self) -> list[int]:
        """The addresses of the CTL registers that a thermal shutdown now holds at zero."""
        hot = [chip for chip, comparator in self.hot.items() if comparator.tripped]
        if not hot:
            return []
        cleared = self.chips if self.specimen.does(Aat2400Quirk.STOPS_BOTH_CHIPS_WHEN_HOT) else hot
        return [self.sheet.register(f"CTL{self.chips[chip]}").address for chip in cleared]

    def write(self, address: int, value: int) -> None:
        super().write(address, 0 if address in self.cleared_by_heat() else value)
        if self.faults or address in self._status:
            self.faults = {
                sink: fault
                for sink, fault in self.faults.items()
                if self._flags_last or self.sink_enabled(sink)
            }
            self._update_pin()

    def read(self, address: int) -> int:
        value = super().read(address)
        if chip := self._status.get(address):
            return value | (0b11 if self.hot[chip].tripped else int(self.warned[chip].tripped))
        for sink, fault in list(self.faults.items()):
            if (field := self._fault_fields[sink]).register.address == address:
                value = field.into(value, fault)
                if self._read_clears:
                    del self.faults[sink]
                    self._update_pin()
        return value

    def switch(self, sink: str, on: bool) -> None:
        super().switch(sink, on)
        if on:
            self._watch(sink)
        elif self.faults.get(sink) == SHORT and not self._flags_last:
            del self.faults[sink]
            self._update_pin()

    def reported(self, sink: str, fault: int) -> bool:
        """A mask's bit hides the fault that has that bit as its code."""
        field = self._mask_fields[sink]
        return not field.of(self.registers[field.register.address]) & fault

    def warning_reported(self, address: int) -> bool:
        """Whether the OTMP register at `address` lets a thermal warning reach the FAULT pin."""
        return not self.registers[address] & layout.CONFIG_BIT

    @property
    def in_over_voltage(self) -> bool:
        starved = any(map(self.sink_enabled, self._unlit))
        return starved and self.converting and self.sheet.has("ovp-threshold")

    def voltage(self, node: str) -> float:
        if node == "VCCIO":
            return 0.0 if self.awake_since is None else self.figure("vccio")
        return super().voltage(node)

    def fault_on(self, sink: str) -> int:
        """The code for what a conducting sink sees. With the output at its protection, a healthy one sees a short."""
        led = self.leds[sink]
        if not self._unlit and led == "ok":  # The usual case, for every pulse.
            return 0
        if led in NO_CURRENT:
            return OPEN
        if led is Led.SHORT:
            return SHORT
        if not self.in_over_voltage:
            return 0
        return (
            SHORT
            if self.boost_output(1) - self.sheet.number("string") > self.figure("short-threshold")
            else 0
        )

    def _watch(self, sink: str) -> None:
        since = self.conducting[sink]
        if (
            self._shorts_at_first
            and not self._flags_last
            and self.clock.now == since
            and sink not in self.faults
        ):
            self.faults[sink] = SHORT
            self._update_pin()
        if self.fault_on(sink) or sink in self.faults:
            for wait in (self._open_after, self._short_after):
                self.clock.at(since + wait, partial(self.inspect, sink, since))

    def inspect(self, sink: str, since: int) -> None:
        """Look at a sink that has conducted `since` then. Between pulses an open stays flagged, a short not."""
        if self.conducting.get(sink) != since:
            return
        fault, valid = self.fault_on(sink), self.clock.now - since >= self._short_after
        if fault == OPEN or (fault and valid):
            self.faults[sink] = fault
        elif not self._flags_last and (valid or self.faults.get(sink) == OPEN):
            self.faults.pop(sink, None)
        self._update_pin()

    def _update_pin(self) -> None:
        heat = any(
            self.hot[chip].tripped or (self.warned[chip].tripped and self.warning_reported(address))
            for address, chip in self._status.items()
        )
        active = heat or any(self.reported(sink, fault) for sink, fault in self.faults.items())
        self.emit("fault", int(not (active and self.awake_since is not None)))


MODEL = Aat2400Model
