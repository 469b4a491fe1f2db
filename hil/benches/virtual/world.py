"""An emulated chip, wired as a rig's bench file says, among simulated instruments in one virtual time."""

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

# An fx2lafw hands its samples over in blocks of 10 ms. While nobody waits for them, they go in larger ones.
_BLOCK, _LARGEST_BLOCK = 10_000_000, 100_000_000
_YIELD = 250_000  # What a sleep of no length takes.
# In real seconds: how long a thread or a process of the host is waited for, before virtual time goes on.
_GLANCE, _PATIENCE, _PATIENCE_FOR_SAMPLES = 5e-5, 1e-3, 0.05
_current: "World | None" = None


class World:
    """All that lies beyond a rig's cables. Time passes only as the host sleeps, waits or uses USB."""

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
        self._is_ahead = False  # Time was let pass for a waiter, who has not woken since.
        self._wirings: list[PortWiring] = []
        self._unplugged = False

    @contextmanager
    def running(self) -> Iterator[RigConfig]:
        """The rig's own bench file, with its instruments' addresses turned to the simulated ones."""
        global _current
        with ExitStack() as stack:
            stack.callback(self._finish)
            self._probe = VirtualAnalyzer(self.config.file.analyzer, self.simulation)
            stack.callback(self._probe.close)
            stack.callback(self._rack.close)
            config = self._rack.connect()
            now = partial(getattr, self.circuit.clock, "now")
            stack.enter_context(
                usb.plugged_in(
                    usb.Backend(self._adapters(), now, self.advance, lambda: not self._unplugged)
                )
            )
            file = replace_table(
                config.file,
                analyzer=replace_table(config.file.analyzer, command=self._probe.command),
                temperature=config.file.temperature
                and replace_table(config.file.temperature, factory=f"{__name__}:Chamber"),
                visa="@py",
                lock=self.simulation.lock or f"simulation {os.getpid()}",
            )
            _current = self
            yield replace(config, file=file, is_simulated=True)

    def advance(self, until: int) -> None:
        """Run up to nanosecond `until`. Harm to the chip is a BenchFault, so that no run which does any can pass."""
        circuit, simulation = self.circuit, self.simulation
        while circuit.clock.now < until:
            due = self._block_end() if self._marker_edges else self._sent_until + _LARGEST_BLOCK
            step = max(min(until, due) - circuit.clock.now, 1)
            if meter := next((meter for meter in self._rack.meters if meter.remaining), None):
                step = min(step, meter.remaining)
                meter.integrate(circuit.means([meter.value], step)[0], step)
            else:
                circuit.advance(step)
            if circuit.clock.now >= due:
                self._send()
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
        return (self._marker_edges[0] // _BLOCK + 1) * _BLOCK

    def _mark(self, level: int) -> None:
        if level != self._marker:
            self._marker = level
            self._marker_edges.append(self.circuit.clock.now)
            if self._rack.scope:
                self._rack.scope.mark(level)

    def _serve(self) -> bool:
        served = scpi.serve(list(self._rack.instruments.values()))
        while not self.heat.empty():
            self.circuit.chip.set_temperature(*self.heat.get())
        return served

    def _sleep(self, seconds: float) -> None:
        self._serve()
        if not seconds:
            time.sleep(_PATIENCE if self._samples_are_due else _GLANCE)
            self._samples_are_due = False
        self._pass(seconds)
        self.board.review()  # The chip may draw more by now, through a meter's shunt.

    def _wait(self, event: Event, seconds: float) -> bool:
        """What is on its way in real time is waited for in real time, or a busy host would drown in samples."""
        deadline = time.monotonic() + (
            _PATIENCE_FOR_SAMPLES if self._samples_are_due or self._is_ahead else _PATIENCE
        )
        while not event.is_set():
            if self._serve():
                deadline = time.monotonic() + _PATIENCE_FOR_SAMPLES
            is_virtual = self._marker_edges or any(
                each.is_busy for each in self._rack.instruments.values()
            )
            if is_virtual or time.monotonic() > deadline:
                self._samples_are_due = False
                self._pass(seconds)
                if not is_virtual:
                    self._send()
                    self._is_ahead = True
                    event.wait(_PATIENCE)
                break
            event.wait(_GLANCE)
        self._serve()
        self._is_ahead &= not event.is_set()
        return event.is_set()

    def _pass(self, seconds: float) -> None:
        """A timer ends on the next tick."""
        until = self.circuit.clock.now + (nanoseconds(seconds) or _YIELD)
        self.advance(-(-until // self._tick) * self._tick if seconds and self._tick else until)

    def _send(self) -> None:
        now = self.circuit.clock.now
        if now == self._sent_until:
            return
        marker = Line(
            self._marker ^ (len(self._marker_edges) & 1), np.array(self._marker_edges, np.int64)
        )
        lines = {**self.circuit.trace(forget=True).lines, MARKER: marker.between(0, now)}
        self._probe.send(lines, self._sent_until, now)
        self._samples_are_due = bool(self._marker_edges)
        self._sent_until, self._marker_edges = (
            now,
            [tick for tick in self._marker_edges if tick >= now],
        )

    def _adapters(self) -> list[usb.Adapter]:
        tables: dict[tuple[str, str], dict[int, PortTable]] = {}
        for name, table in self.config.ports.items():
            url = re.fullmatch(
                r"ftdi://ftdi:(?:ft)?(232h|2232h|4232h)(?::(\w+))?/([1-4])", table.url
            )
            if not url:
                raise InputError(
                    f"{self.config.path}: at `ports.{name}.url`: to be simulated, write it like ftdi://ftdi:232h:SERIAL/1"
                )
            tables.setdefault((url[1], url[2] or "SIMULATED"), {})[int(url[3])] = table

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
        """What comes of the last commands counts too."""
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
        """Heat the running world's chip, in no time. This comes from another thread, so the world's own does it."""
        assert _current
        _current.heat.put((celsius, zone))

    def close(self) -> None:
        """There is nothing to release."""
