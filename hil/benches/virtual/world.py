"""The top of the virtual rig: an emulated chip among simulated instruments, in one virtual time.

The real rig code runs unchanged against it, through pyftdi, VISA and a stand-in for sigrok-cli.
Some of that code runs in other threads and processes, so waits mix virtual time with real time.
"""

import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from threading import Event

import numpy as np
from msgspec.structs import replace as replace_table

from hil.benches.emulator.circuit import Circuit
from hil.benches.rig.clock import HostClock
from hil.benches.rig.config import RigConfig
from hil.benches.rig.file_schema import MARKER, PortTable
from hil.benches.virtual import scpi, usb
from hil.benches.virtual.analyzer import VirtualAnalyzer
from hil.benches.virtual.board import VirtualBoard
from hil.benches.virtual.rack import Rack
from hil.benches.virtual.simulation import Simulation
from hil.benches.virtual.wiring import PortWiring
from hil.chips.pins import PinKind
from hil.errors import BenchFault, InputError
from hil.files import write_text
from hil.trace.quantity import parse
from hil.trace.trace import Line, nanoseconds

# In virtual nanoseconds. An fx2lafw hands its samples over in blocks of 10 ms. While nobody waits
# for them, the simulation sends larger blocks, which is faster.
_BLOCK = 10_000_000
_LARGEST_BLOCK = 100_000_000
_YIELD = 250_000  # What a sleep of zero seconds is assumed to take.

# In real seconds: how long to wait for the host's other threads and processes, before virtual time
# goes on without them.
_POLL_INTERVAL = 5e-5
_SHORT_WAIT = 1e-3
_WAIT_FOR_SAMPLES = 0.05

_FTDI_URL = re.compile(r"ftdi://ftdi:(?:ft)?(232h|2232h|4232h)(?::(\w+))?/([1-4])")
_current: "World | None" = None


class World:
    """Everything beyond a rig's cables. Time passes only as the host sleeps, waits or uses USB."""

    def __init__(self, circuit: Circuit, config: RigConfig, simulation: Simulation) -> None:
        self.circuit = circuit
        self.config = config
        self.simulation = simulation
        self.board = VirtualBoard(circuit, config, simulation)
        self.clock = HostClock(lambda: circuit.clock.now * 1e-9, self._sleep, self._wait)
        self.heat: SimpleQueue[tuple[float, str]] = SimpleQueue()  # What the forcer was asked for.
        self._rack = Rack(self.board, config, simulation)
        self._tick = nanoseconds(parse(simulation.timer_tick, "s"))
        self._marker = 0
        self._marker_edges: list[int] = []
        self._sent_until = 0
        self._samples_are_due = False
        # Whether virtual time was advanced for a wait whose event has still not been set.
        self._is_ahead = False
        self._wirings: list[PortWiring] = []
        self._unplugged = False

    @contextmanager
    def running(self) -> Iterator[RigConfig]:
        """Start the instruments, and yield the rig's bench file with their addresses in it."""
        global _current
        with ExitStack() as stack:
            stack.callback(self._finish)
            self._analyzer = VirtualAnalyzer(self.config.file.analyzer, self.simulation)
            stack.callback(self._analyzer.close)
            stack.callback(self._rack.close)
            config = self._rack.connect()
            usb_backend = usb.Backend(
                adapters=self._adapters(),
                now=lambda: self.circuit.clock.now,
                advance=self.advance,
                plugged=lambda: not self._unplugged,
            )
            stack.enter_context(usb.plugged_in(usb_backend))

            temperature = config.file.temperature
            if temperature:
                temperature = replace_table(temperature, factory=f"{__name__}:Chamber")
            file = replace_table(
                config.file,
                analyzer=replace_table(config.file.analyzer, command=self._analyzer.command),
                temperature=temperature,
                visa="@py",
                lock=self.simulation.lock or f"simulation {os.getpid()}",
            )
            _current = self
            yield replace(config, file=file, is_simulated=True)

    def advance(self, until: int) -> None:
        """Run the simulation up to nanosecond `until`.

        Raises:
            BenchFault: The rig did something that would harm a real chip, so the run must not pass.
        """
        circuit, simulation = self.circuit, self.simulation
        while circuit.clock.now < until:
            due = self._block_end() if self._marker_edges else self._sent_until + _LARGEST_BLOCK
            step = max(min(until, due) - circuit.clock.now, 1)
            meter = next((meter for meter in self._rack.meters if meter.remaining), None)
            if meter:
                step = min(step, meter.remaining)
                meter.integrate(circuit.means([meter.value], step)[0], step)
            else:
                circuit.advance(step)
            if circuit.clock.now >= due:
                self._send_samples()
        if simulation.has_come(simulation.unplug_after, circuit.clock.now) and not self._unplugged:
            self._unplugged = True
            for wiring in self._wirings:
                wiring.drive(dict.fromkeys(range(16)))
        self._raise_harm()

    def _raise_harm(self) -> None:
        harms, self.board.harms = self.board.harms, []
        if harms:
            raise BenchFault(f"this rig would harm a real chip: {harms[0]}")

    def _block_end(self) -> int:
        """Return the end of the block of samples that holds the first unsent marker edge."""
        return (self._marker_edges[0] // _BLOCK + 1) * _BLOCK

    def _mark(self, level: int) -> None:
        if level != self._marker:
            self._marker = level
            self._marker_edges.append(self.circuit.clock.now)
            if self._rack.scope:
                self._rack.scope.mark(level)

    def _serve(self) -> bool:
        """Execute waiting SCPI commands and temperature changes. Return whether SCPI had any."""
        served = scpi.serve(list(self._rack.instruments.values()))
        while not self.heat.empty():
            self.circuit.chip.set_temperature(*self.heat.get())
        return served

    def _sleep(self, seconds: float) -> None:
        self._serve()
        if not seconds:
            time.sleep(_SHORT_WAIT if self._samples_are_due else _POLL_INTERVAL)
            self._samples_are_due = False
        self._pass_time(seconds)
        self.board.review()  # The chip may draw more by now, through a meter's shunt.

    def _wait(self, event: Event, seconds: float) -> bool:
        """Wait for an event, as `HostClock` does, and return whether it was set.

        Data that is on its way in real time is waited for in real time. Otherwise virtual time
        would
        race ahead of a busy host, and flood it with samples.
        """
        expects_samples = self._samples_are_due or self._is_ahead
        real_wait = _WAIT_FOR_SAMPLES if expects_samples else _SHORT_WAIT
        deadline = time.monotonic() + real_wait
        while not event.is_set():
            if self._serve():
                deadline = time.monotonic() + _WAIT_FOR_SAMPLES
            is_measuring = any(instrument.is_busy for instrument in self._rack.instruments.values())
            needs_virtual_time = is_measuring or bool(self._marker_edges)
            if needs_virtual_time or time.monotonic() > deadline:
                self._samples_are_due = False
                self._pass_time(seconds)
                if not needs_virtual_time:
                    self._send_samples()
                    self._is_ahead = True
                    event.wait(_SHORT_WAIT)
                break
            event.wait(_POLL_INTERVAL)
        self._serve()
        if event.is_set():
            self._is_ahead = False
        return event.is_set()

    def _pass_time(self, seconds: float) -> None:
        """Let a sleep of the host pass, rounded up to the next tick of the host's timer."""
        until = self.circuit.clock.now + (nanoseconds(seconds) or _YIELD)
        if seconds and self._tick:
            until += -until % self._tick
        self.advance(until)

    def _send_samples(self) -> None:
        """Pass everything that the lines did since the last block to the logic analyzer."""
        now = self.circuit.clock.now
        if now == self._sent_until:
            return
        # Each edge since the last block has inverted the marker once.
        initial_marker = self._marker ^ (len(self._marker_edges) & 1)
        marker = Line(initial_marker, np.array(self._marker_edges, np.int64))
        lines = {**self.circuit.trace(forget=True).lines, MARKER: marker.between(0, now)}
        self._analyzer.send(lines, self._sent_until, now)
        self._samples_are_due = bool(self._marker_edges)
        self._sent_until = now
        self._marker_edges = [edge for edge in self._marker_edges if edge >= now]

    def _adapters(self) -> list[usb.Adapter]:
        """Create the FTDI adapters that the URLs of the bench file's ports name."""
        tables: dict[tuple[str, str], dict[int, PortTable]] = {}
        for name, table in self.config.ports.items():
            url = _FTDI_URL.fullmatch(table.url)
            if not url:
                raise InputError(
                    f"{self.config.path}: at `ports.{name}.url`: to be simulated, "
                    "write it like ftdi://ftdi:232h:SERIAL/1"
                )
            model, serial, port_number = url.groups()
            adapter_ports = tables.setdefault((model, serial or "SIMULATED"), {})
            adapter_ports[int(port_number)] = table

        def wire(ports: dict[int, PortTable], number: int) -> PortWiring:
            table = ports.get(number, PortTable(url=""))
            self._wirings.append(
                PortWiring(self.circuit, table, self.simulation, self.board, self._mark)
            )
            return self._wirings[-1]

        return [
            usb.Adapter.make(model, serial, partial(wire, ports))
            for (model, serial), ports in tables.items()
        ]

    def _finish(self) -> None:
        """Let the last commands take effect, because they too may harm the chip."""
        self.circuit.advance(nanoseconds(0.5))
        if self.simulation.last_state:
            chip = self.circuit.chip
            state = {
                "supply": chip.supply,
                "enables": {
                    line: chip.pins[line]
                    for line in chip.pins
                    if chip.sheet.pin(line).kind is PinKind.ENABLE
                },
                "relays": sorted(self.board.relays),
                "forced": chip.forced,
            }
            write_text(Path(self.simulation.last_state), json.dumps(state))
        self._raise_harm()


class Chamber:
    """The simulated temperature forcer."""

    def set(self, celsius: float, zone: str) -> None:
        """Set the chip's temperature. This runs in another thread, so it only queues the change."""
        assert _current
        _current.heat.put((celsius, zone))

    def close(self) -> None:
        """There is nothing to release."""
