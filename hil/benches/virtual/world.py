"""An emulated chip, wired as a rig's bench file says, among simulated instruments in one virtual time."""

import json
import os
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace as replace_table

from hil.benches.emulator.circuit import Circuit
from hil.benches.rig.config import MARKER, PortTable, RigConfig
from hil.benches.rig.stimulus import HostClock
from hil.benches.virtual import scpi, usb
from hil.benches.virtual.mpsse import DATA_IN
from hil.benches.virtual.probe import Probe
from hil.benches.virtual.simulation import Simulation
from hil.chips.models.base import Led
from hil.errors import InputError
from hil.files import write_text
from hil.trace.quantity import parse
from hil.trace.trace import EXACT_NS, Line, Trace, nanoseconds

_SEND_EVERY = 20_000_000
_current: "World | None" = None


class World:
    """All that lies beyond a rig's cables. Time passes only as the host sleeps or uses USB."""

    config: RigConfig

    def __init__(self, circuit: Circuit, simulation: Simulation) -> None:
        self.circuit = circuit
        self.simulation = simulation
        self.lock = threading.RLock()
        self.relays: set[str] = set()
        self.marker = 0
        self.patterns = 0
        self._marker_edges: list[int] = []
        self._sent_until = 0
        self._source_volts: dict[str, float | None] = {}
        self._meters: list[scpi.Meter] = []
        self._wirings: list[PortWiring] = []
        self._probe: Probe | None = None
        self._unplugged = False
        self.clock = HostClock(lambda: circuit.clock.now * 1e-9, self._sleep)

    @contextmanager
    def running(self, config: RigConfig) -> Iterator[RigConfig]:
        """The rig's own bench file, with its instruments' addresses turned to the simulated ones."""
        global _current
        self.config, file = config, config.file
        with ExitStack() as stack:

            def served(instrument: scpi.Instrument) -> str:
                stack.callback(instrument.close)
                return instrument.resource

            stack.callback(self._write_last_state)
            self._probe = Probe(self.simulation.probed(file.analyzer.channels), parse(file.analyzer.samplerate, "Hz"))
            stack.callback(self._probe.close)
            now = partial(getattr, self.circuit.clock, "now")
            stack.enter_context(
                usb.plugged_in(usb.Backend(self._adapters(), now, self.advance, lambda: not self._unplugged))
            )
            supply = file.supply and replace_table(
                file.supply, resource=served(scpi.Supply(self.lock, self._set_supply))
            )
            self._set_supply(None if supply else self.circuit.chip.sheet.supply)
            sources = {
                node: replace_table(table, resource=served(scpi.Supply(self.lock, partial(self._set_source, node))))
                for node, table in config.sources.items()
            }
            meters = {}
            for name, table in config.meters.items():
                read = partial(self._read, table.measures, table.relays)
                self._meters.append(
                    scpi.Meter(self.lock, read, parse(table.accuracy, "%") / 2, self.simulation.meter_readings)
                )
                meters[name] = replace_table(table, resource=served(self._meters[-1]))
            file = replace_table(
                file,
                analyzer=replace_table(file.analyzer, command=self._probe.command),
                supply=supply,
                temperature=file.temperature and replace_table(file.temperature, factory=f"{__name__}:Chamber"),
                visa="@py",
                lock=self.simulation.lock or f"simulation {os.getpid()}",
            )
            _current = self
            yield replace(config, file=file, meters=meters, sources=sources)

    def advance(self, until: int, send: bool = False) -> None:
        """Run up to nanosecond `until`. With `send`, the analyzer gets its samples at once."""
        circuit, simulation = self.circuit, self.simulation
        with self.lock:
            while circuit.clock.now < until:
                step = min(until - circuit.clock.now, _SEND_EVERY)
                if meter := next((meter for meter in self._meters if meter.remaining), None):
                    step = min(step, meter.remaining)
                    meter.integrate(circuit.means([meter.read], step)[0], step)
                else:
                    circuit.advance(step)
                if circuit.clock.now - self._sent_until >= _SEND_EVERY or self._marker_edges:
                    self._send()
            if send:
                self._send()
            if simulation.has_come(simulation.unplug_after, circuit.clock.now) and not self._unplugged:
                self._unplugged = True
                for wiring in self._wirings:
                    wiring.drive(dict.fromkeys(range(16)))

    def set_marker(self, level: int) -> None:
        """Move the marker line, which goes only to the analyzer."""
        if level != self.marker:
            self.marker = level
            self._marker_edges.append(self.circuit.clock.now)

    def set_relay(self, name: str, energised: bool) -> None:
        """Move a relay such as "open.CS1", and with it the LED or the source that it switches."""
        if (name in self.relays) == energised:
            return
        self.relays ^= {name}
        kind, _, node = name.partition(".")
        if kind == "source":
            self._set_source(node, self._source_volts.get(node))
        elif kind in list(Led) and node in self.circuit.chip.leds:
            self.circuit.chip.set_led(node, next((led for led in Led if f"{led}.{node}" in self.relays), Led.OK))

    def _sleep(self, seconds: float) -> None:
        self.advance(self.circuit.clock.now + max(nanoseconds(seconds), 1), send=seconds <= 1e-3)

    def _send(self) -> None:
        now, probe = self.circuit.clock.now, self._probe
        if not probe or now == self._sent_until:
            return
        if self.simulation.has_come(self.simulation.analyzer_stops_after, now):
            probe.close()
        marker = Line(self.marker ^ (len(self._marker_edges) & 1), np.array(self._marker_edges, np.int64))
        probe.send({**self.circuit.trace(forget=True).lines, MARKER: marker.between(0, now)}, self._sent_until, now)
        self._sent_until, self._marker_edges = now, [tick for tick in self._marker_edges if tick >= now]

    def _set_supply(self, volts: float | None) -> None:
        self.circuit.chip.set_supply(volts or 0.0)

    def _set_source(self, node: str, volts: float | None) -> None:
        self._source_volts[node] = volts
        connected = f"source.{node}" in self.relays or f"source.{node}" not in self.config.relays
        if (connected and volts is not None) or node in self.circuit.chip.forced:
            self.circuit.chip.force(node, volts if connected else None)

    def _read(self, quantity: str, nodes: dict[str, str]) -> float:
        chip = self.circuit.chip
        for node, relay in nodes.items():
            if len(nodes) == 1 or relay in self.relays:
                return chip.current(node) if quantity == "current" else chip.voltage(node)
        return 0.0

    def _adapters(self) -> list[usb.Adapter]:
        tables: dict[tuple[str, str], dict[int, PortTable]] = {}
        for name, table in self.config.ports.items():
            url = re.fullmatch(r"ftdi://ftdi:(?:ft)?(232h|2232h|4232h)(?::(\w+))?/([1-4])", table.url)
            if not url:
                raise InputError(
                    f"{self.config.path}: at `ports.{name}.url`: to be simulated, write it like ftdi://ftdi:232h:SERIAL/1"
                )
            tables.setdefault((url[1], url[2] or "SIMULATED"), {})[int(url[3])] = table

        def wire(ports: dict[int, PortTable], number: int) -> PortWiring:
            self._wirings.append(PortWiring(self, ports.get(number, PortTable(url=""))))
            return self._wirings[-1]

        return [usb.Adapter.make(model, serial, partial(wire, ports)) for (model, serial), ports in tables.items()]

    def _write_last_state(self) -> None:
        if self.simulation.last_state:
            self.circuit.advance(1000)
            chip = self.circuit.chip
            state = {
                "supply": chip.supply,
                "enables": {line: chip.pins[line] for line in ("en", "wen") if line in chip.pins},
            }
            write_text(
                Path(self.simulation.last_state),
                json.dumps(state | {"relays": sorted(self.relays), "forced": chip.forced}),
            )


class PortWiring:
    """A floating pin is held by the board's resistor, at the level that keeps the chip off and the relays at rest."""

    def __init__(self, world: World, table: PortTable) -> None:
        self._world = world
        self._circuit = world.circuit
        unpulled = world.simulation.unpulled
        self._pulls = {line: level | (line == unpulled) for line, level in world.circuit.chip.idle_inputs().items()}
        self._lines = {pin: line for line, pin in table.lines.items() if line in self._pulls or line == MARKER}
        self._relays = {pin: name for name, pin in table.relays.items()}
        self._input = {"i2c": "sda", "spi": "miso"}.get(table.bus or "")
        self._is_bus = bool(table.bus)
        self._levels: dict[int, int] = {}
        self.clock = world.circuit.clock
        self.byte_stretch_ticks = world.simulation.byte_stretch_ticks
        self.set_pins_ticks = world.simulation.set_pins_ticks

    def drive(self, levels: dict[int, int | None]) -> None:
        """Move the lines and relays on these pins. None lets a pin float."""
        # A clock that falls goes first, and one that rises last, as data does not move while it is high.
        for pin in sorted(levels, reverse=levels.get(0) != 0):
            level, line = levels[pin], self._lines.get(pin, "")
            self._levels[pin] = level = self._pulls.get(line, int(line != MARKER)) if level is None else level
            if line == MARKER:
                self._world.set_marker(level)
            elif line:
                self._circuit.set(line, level)
            elif pin in self._relays:
                self._world.set_relay(self._relays[pin], not level)

    def play(self, lines: dict[int, Line], length: int) -> None:
        """Begin a waveform of `length` nanoseconds on those of its pins that are wired."""
        wired = {self._lines[pin]: line for pin, line in lines.items() if pin in self._lines}
        self._circuit.schedule(Trace(wired, 0, length, EXACT_NS))

    def sense(self, pin: int) -> int:
        """The level on a pin's line, or for a pin with none, what was last driven."""
        line = self._input if pin == DATA_IN and self._input else self._lines.get(pin, MARKER)
        return self._levels.get(pin, 1) if line == MARKER else self._circuit.get(line)

    def stall(self) -> int:
        """Count a pattern, and give the nanoseconds for which USB holds it up. A bus is never held up."""
        if self._is_bus:
            return 0
        self._world.patterns += 1
        return self._world.simulation.stall_of(self._world.patterns)


class Chamber:
    """The simulated temperature forcer."""

    def set(self, celsius: float, zone: str) -> None:
        """Heat the running world's chip, in no time."""
        assert _current
        with _current.lock:
            _current.circuit.chip.set_temperature(celsius, zone)

    def close(self) -> None:
        """There is nothing to release."""
