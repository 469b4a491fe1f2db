"""The emulated AAT2400 and AAT2401: LED faults and heat, on top of the registers and the PWM engine."""

from functools import partial

from hil.chips.models.base import Comparator, Led
from hil.errors import unknown
from hil.families.aat2400 import layout
from hil.families.aat2400.pulses import PulsingModel
from hil.trace.trace import nanoseconds

OPEN, SHORT = 0b01, 0b10


class Aat2400Model(PulsingModel):
    """`faults` holds each flagged sink's code, and `warned` and `hot` a comparator for each chip."""

    def idle_outputs(self) -> dict[str, int]:
        return {**super().idle_outputs(), "fault": 1}

    def prepare(self) -> None:
        super().prepare()
        self.chips = layout.chips(self.sheet)
        self.warned = {
            chip: Comparator(self.figure("thermal-warning"), self.figure("warning-hysteresis")) for chip in self.chips
        }
        self.hot = {
            chip: Comparator(self.figure("thermal-shutdown"), self.figure("thermal-hysteresis")) for chip in self.chips
        }
        self.overheated = next(iter(self.hot.values()))
        self._open_after = nanoseconds(self.figure("open-on-time")) + 1
        self._short_after = nanoseconds(self.figure("short-time", low=self.sheet.limit("short-time").high / 2))
        self._status = {self.sheet.register(f"OTMP{n}").address: chip for chip, n in self.chips.items()}
        self._fault_fields = {sink: layout.fault_field(self.sheet, "FAULT", sink) for sink in self.sheet.sinks}
        self._mask_fields = {sink: layout.fault_field(self.sheet, "FAULT_REPORTING", sink) for sink in self.sheet.sinks}
        self.faults: dict[str, int] = {}

    def reset(self) -> None:
        self.faults = {}
        super().reset()
        self._update_pin()

    def wake(self) -> None:
        super().wake()
        self._update_pin()

    def set_temperature(self, celsius: float, zone: str = "") -> None:
        if zone and zone not in self.chips:
            raise unknown("zone", zone, self.chips)
        for chip in [zone] if zone else self.chips:
            self.warned[chip].update(celsius)
            self.hot[chip].update(celsius)
        self.on_surroundings()

    def on_surroundings(self) -> None:
        for address in self.cleared_by_heat():
            self.write(address, 0)
        for sink in self.conducting:
            self._watch(sink)
        self._update_pin()

    def cleared_by_heat(self) -> list[int]:
        """The addresses of the CTL registers that a thermal shutdown now holds at zero."""
        return [self.sheet.register(f"CTL{n}").address for chip, n in self.chips.items() if self.hot[chip].tripped]

    def write(self, address: int, value: int) -> None:
        super().write(address, 0 if address in self.cleared_by_heat() else value)
        if self.faults or address in self._status:
            self.faults = {sink: fault for sink, fault in self.faults.items() if self.sink_enabled(sink)}
            self._update_pin()

    def read(self, address: int) -> int:
        value = super().read(address)
        if chip := self._status.get(address):
            return value | (0b11 if self.hot[chip].tripped else int(self.warned[chip].tripped))
        for sink, fault in self.faults.items():
            if (field := self._fault_fields[sink]).register.address == address:
                value = field.into(value, fault)
        return value

    def switch(self, sink: str, on: bool) -> None:
        super().switch(sink, on)
        if on:
            self._watch(sink)
        elif self.faults.get(sink) == SHORT:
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
        starved = any(led in (Led.OPEN, Led.UNUSED) and self.sink_enabled(sink) for sink, led in self.leds.items())
        return starved and self.converting and self.sheet.has("ovp-threshold")

    def voltage(self, node: str) -> float:
        if node == "VCCIO":
            return 0.0 if self.awake_since is None else self.figure("vccio")
        return super().voltage(node)

    def _watch(self, sink: str) -> None:
        if self.leds[sink] is not Led.OK or sink in self.faults:
            since = self.conducting[sink]
            for wait in (self._open_after, self._short_after):
                self.clock.at(since + wait, partial(self._inspect, sink, since))

    def _inspect(self, sink: str, since: int) -> None:
        """An open stays flagged between pulses; a short only while the sink conducts."""
        if self.conducting.get(sink) != since:
            return
        led = self.leds[sink]
        self.faults.pop(sink, None)
        if led in (Led.OPEN, Led.UNUSED):
            self.faults[sink] = OPEN
        elif led is Led.SHORT and self.clock.now - since >= self._short_after:
            self.faults[sink] = SHORT
        self._update_pin()

    def _update_pin(self) -> None:
        heat = any(
            self.hot[chip].tripped or (self.warned[chip].tripped and self.warning_reported(address))
            for address, chip in self._status.items()
        )
        active = heat or any(self.reported(sink, fault) for sink, fault in self.faults.items())
        self.emit("fault", int(not (active and self.awake_since is not None)))


MODEL = Aat2400Model
