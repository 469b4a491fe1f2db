"""A rig as a station."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from hil.benches.capability import Capability
from hil.benches.rig.config import RigConfig
from hil.benches.rig.equipment import Equipment
from hil.benches.rig.ports import I2cPort, SpiPort
from hil.benches.rig.probes import bus_heads, check_probes, measure_stretch
from hil.benches.rig.stimulus import HostClock
from hil.benches.station import PowerOn, Station
from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Led
from hil.errors import BenchFault, MissingCapability
from hil.trace.quantity import parse, show
from hil.trace.trace import Line, Trace
from hil.verdict.limit import Measurement

_FAULT_RELAYS = (Led.OPEN, Led.SHORT, Led.UNUSED)
_RELAY_TIME = 10e-3
_OFF_TIME = 2e-3


class Rig(Station):
    """Adapters, an analyzer and instruments. Its capabilities follow from its bench file."""

    emulated = False

    def __init__(self, name: str, config: RigConfig, sheet: Datasheet, clock: HostClock) -> None:
        self.name = name
        self.equipment = Equipment(config, sheet, clock)
        self.resolution = self.equipment.analyzer.timebase.resolution
        self.instruments = {}
        self._file = config.file
        self._stimulus = self.equipment.stimulus
        self._sent: list[bytes] = []
        self._bus_checked_until = 0
        reach = config.reach(sheet)
        self.capabilities, self.temperatures = reach.capabilities, reach.temperatures

    def open(self) -> None:
        """Whatever stops it half way, an interrupt too, leaves everything safe and free."""
        equipment = self.equipment
        if not equipment.ports:
            raise equipment.config.mistake("ports", "the suites need an adapter; this file serves only `hil record`")
        try:
            self.instruments |= {name: opening() for name, opening in equipment.steps()}
            del self.instruments["lock"]
            self.power(equipment.sheet)
            for _, problem in check_probes(equipment):
                if problem:
                    raise BenchFault(f"{problem}. `hil bench check` tests the wiring")
            self.power(equipment.sheet)
            measure_stretch(equipment)
            equipment.make_safe()
        except BaseException:
            self.close_quietly()
            raise

    def close(self) -> None:
        """Leave the outputs safe, and free the instruments and the lock."""
        self.equipment.close()

    def close_quietly(self) -> None:
        """After a failure, which says more than those that follow from it."""
        try:
            self.close()
        except BenchFault:
            return

    def power(self, sheet: Datasheet) -> None:
        """No pin is driven into an unpowered chip."""
        if self.equipment.supply:
            self.equipment.supply.set(sheet.supply)

    def guard(self, seconds: float) -> float:
        return self._stimulus.tolerance(seconds) + 2 * self.resolution

    def accuracy(self, setting: str, value: float) -> float:
        if setting == "temperature":
            return parse(self._file.temperature.tolerance, "C") if self._file.temperature else 0.0
        instrument = self.equipment.supply if setting == "supply" else self.equipment.sources.get(setting)
        return instrument.accuracy(value) if instrument else 0.0

    def begin(self, sheet: Datasheet, addresses: Sequence[int | None], power: PowerOn) -> None:
        equipment = self.equipment
        equipment.ambient = power.temperature
        equipment.make_safe()
        self.set_bus_clock(None)
        self.wait(equipment.supply.settling_time if equipment.supply else sheet.settle)
        for line in power.tied:
            self.set_line(line, 1)
        if equipment.supply:
            equipment.supply.set(power.supply)
        equipment.restart_recording()
        self._sent, self._bus_checked_until = [], 0
        self.wait(_OFF_TIME)

    def end(self) -> None:
        self.equipment.make_safe()

    def trace(self) -> Trace:
        self._stimulus.check_streams()
        trace = self.equipment.capture()
        self._stimulus.check_levels(trace)
        if self._sent:
            interface = self.equipment.sheet.interface
            if (
                bus_heads(trace.between(self._bus_checked_until, trace.end), interface.bus, interface.mode)
                != self._sent
            ):
                raise BenchFault("the capture does not show the frames that were sent; run `hil bench check`")
            self._sent, self._bus_checked_until = [], trace.end
        known = self.equipment.chip_lines
        lines = {
            name: Line(line.initial, line.edges - trace.start) for name, line in trace.lines.items() if name in known
        }
        return replace(trace, lines=lines, start=0, end=trace.end - trace.start)

    def probed(self) -> Collection[str]:
        return self.equipment.chip_lines & set(self._file.analyzer.channels)

    def set_bus_clock(self, hertz: float | None) -> None:
        for port in self.equipment.ports:
            if isinstance(port, I2cPort):
                port.set_clock(hertz)

    def set_line(self, line: str, level: int) -> None:
        self._stimulus.set(line, level)

    def wait(self, seconds: float) -> None:
        self._stimulus.wait(seconds)

    def play(self, waveform: Trace) -> None:
        self._stimulus.play(waveform)

    def repeat(self, waveform: Trace) -> None:
        self._stimulus.repeat(waveform)

    def i2c(self, messages: Sequence[I2cMessage], timing: I2cTiming | None) -> list[I2cReply]:
        if any(message.heedless or message.cut is not None for message in messages):
            raise Capability.EDGE_TIMING.missing()
        port = next((port for port in self.equipment.ports if isinstance(port, I2cPort)), None)
        if timing or not port:
            raise Capability.EDGE_TIMING.missing() if timing else Capability.WAVEFORM.missing("I2C")
        self._stimulus.feed()
        self._sent += [bytes([message.address]) for message in messages]
        return port.transfer(messages)

    def spi(self, data: bytes, timing: SpiTiming | None, bits: int | None = None, selected: bool = True) -> bytes:
        if bits is not None or not selected:
            raise Capability.EDGE_TIMING.missing()
        port = next((port for port in self.equipment.ports if isinstance(port, SpiPort)), None)
        if timing or not port:
            raise Capability.EDGE_TIMING.missing() if timing else Capability.WAVEFORM.missing("SPI")
        self._stimulus.feed()
        self._sent.append(data)
        return port.exchange(data)

    def measure(self, node: str, unit: str) -> Measurement:
        meter = next((meter for meter in self.equipment.meters if meter.unit == unit and node in meter.nodes), None)
        if not meter:
            if unit == "V":
                raise Capability.VOLTAGE.missing(node)
            raise (Capability.SUPPLY_CURRENT if node == "IIN" else Capability.CURRENT).missing(node)
        if self._switch({relay: each == node for each, relay in meter.nodes.items()}):
            self.wait(meter.settling_time)
        measured = meter.read(node, self._stimulus.period)
        self._stimulus.check_streams()
        return measured

    def set_supply(self, volts: float) -> None:
        if not self.equipment.supply:
            raise Capability.SUPPLY.missing()
        self.equipment.supply.set(volts)

    def set_temperature(self, celsius: float, zone: str) -> None:
        table = self._file.temperature
        rating = self.equipment.sheet.temperature_rating
        if table and celsius + self.accuracy("temperature", celsius) > rating:
            raise MissingCapability(
                f"it would take {show(celsius, 'C')}, and no rig is heated past "
                f"the part's absolute maximum of {show(rating, 'C')}"
            )
        if not table or not self.temperatures.contains(celsius, celsius) or zone not in ("", *table.zones):
            raise Capability.TEMPERATURE.missing(f"{show(celsius, 'C')}{' on the ' + zone if zone else ''}")
        self.equipment.set_temperature(celsius, zone)

    def can_set_led(self, sink: str, state: Led) -> bool:
        return state is Led.OK or f"{state}.{sink}" in self._stimulus.owners

    def set_led(self, sink: str, state: Led) -> None:
        if not self.can_set_led(sink, state):
            raise Capability.LED_FAULTS.missing(f"{state} on {sink}")
        if self._switch({f"{relay}.{sink}": relay is state for relay in _FAULT_RELAYS}):
            self.wait(_RELAY_TIME)

    def force(self, node: str, volts: float | None) -> None:
        source = self.equipment.sources.get(node)
        if not source:
            raise Capability.SOURCE.missing(node)
        # The source is connected only once it has its voltage, and is turned off only once it is not.
        if volts is not None:
            source.set(volts)
        if self._switch({f"source.{node}": volts is not None}):
            self.wait(_RELAY_TIME)
        if volts is None:
            source.off()

    def _switch(self, relays: dict[str, bool]) -> bool:
        """Break before make. Says whether any relay moved."""
        owners = self._stimulus.owners
        moves = [(on, name) for name, on in relays.items() if name in owners and owners[name].levels[name] == on]
        for on, name in sorted(moves):
            self._stimulus.set(name, int(not on))
        return bool(moves)
