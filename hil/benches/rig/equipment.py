"""Opening a rig's equipment, powering the chip, and leaving everything safe.

The order of the steps in `steps`, `power_on`, `make_safe` and `close` protects the chip. In
particular, no input may be driven high while the chip has no supply.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial

from hil.benches.rig.analyzer import Analyzer
from hil.benches.rig.bus_ports import BusPort, I2cPort, SpiPort
from hil.benches.rig.clock import HostClock
from hil.benches.rig.config import RigConfig
from hil.benches.rig.dialects import DialectT, MeterDialect, ScopeDialect, SourceDialect
from hil.benches.rig.edges import EdgePlacer
from hil.benches.rig.file_schema import MARKER, InstrumentTable, PortTable, SourceTable
from hil.benches.rig.forcer import Forcer
from hil.benches.rig.locks import locked
from hil.benches.rig.meters import Meter
from hil.benches.rig.oscilloscope import Oscilloscope
from hil.benches.rig.ports import BitBangPort, PatternPort, Port
from hil.benches.rig.power_source import PowerSource
from hil.benches.rig.relays import Relays
from hil.benches.rig.resources import canonical_resource
from hil.benches.rig.safety import do_all
from hil.benches.rig.scpi import Link
from hil.benches.rig.stimulus import Stimulus
from hil.chips.catalog import pins_of
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import ROOM_TEMPERATURE
from hil.trace.quantity import parse
from hil.trace.trace import Trace

# The name of a piece of equipment, and a function that opens it and returns its description.
Step = tuple[str, Callable[[], str]]


class Equipment:
    """All the hardware that a bench file lists. Nothing is opened until the `steps` are run.

    Attributes:
        idle: The idle level of each of the chip's inputs.
        outputs: The idle level of each of the chip's outputs.
        placer: The edge placer of the bus port, if the rig has one.
        ambient: The temperature at which `make_safe` leaves the forcer. Between two chips this is
            the test's temperature, because each move takes minutes.
        recording_since: The analyzer's tick at which the present recording began.
        captured_until: The tick at which the last capture ended.
    """

    def __init__(self, config: RigConfig, sheet: Datasheet, clock: HostClock) -> None:
        file = config.file
        self.config = config
        self.sheet = sheet
        self.idle, self.outputs = pins_of(sheet)
        self.ports = [_make_port(table, self.idle) for table in config.ports.values()]
        self.stimulus = Stimulus(self.ports, self.idle, clock, self.capture)
        pacer = self.stimulus
        self.relays = Relays(self.ports, pacer, parse(file.relay_time, "s"))
        self.analyzer = Analyzer(file.analyzer, pacer.pause)
        bus_ports = [port for port in self.ports if isinstance(port, BusPort)]
        self.placer = EdgePlacer(bus_ports[0], pacer, self.capture) if bus_ports else None
        self._links: dict[str, Link] = {}
        self.supply = self._source("supply", "supply", file.supply) if file.supply else None
        self.sources = [
            self._source(f"source {name}", "supply", table)
            for name, table in config.sources.items()
        ]
        self.loads = [
            self._source(f"load {name}", "load", table) for name, table in config.loads.items()
        ]
        self.meters = [
            Meter(f"meter {name}", table, self._link(f"meter {name}", table), pacer, file.mains)
            for name, table in config.meters.items()
        ]
        self.scope: Oscilloscope | None = None
        if file.scope:
            self.scope = Oscilloscope(file.scope, self._link("scope", file.scope), pacer)
        self.forcer: Forcer | None = None

        self.ambient = ROOM_TEMPERATURE
        self.recording_since = 0
        self.captured_until = 0
        self._clock = clock
        self._open_ports: list[Port] = []
        self._open_sources: list[PowerSource] = []
        self._analyzer_began = 0.0
        self._is_discharged = False  # Whether the supply was last seen at zero.
        self._lock = ExitStack()
        self._closers: list[Callable[[], object]] = []
        self._marker_offset = 0  # The marker edges that were captured, minus those that were sent.

    def steps(self) -> Iterator[Step]:
        """Yield the steps that open the equipment, in the order in which they must run.

        The chip's lines go low before its supply is switched off. The supply is off before any
        bit-bang port is opened, because opening one glitches its relays.
        """
        yield "lock", self._take_lock
        ports = dict(zip(self.config.ports, self.ports, strict=True))
        for name, port in ports.items():
            if not isinstance(port, BitBangPort):
                yield f"port {name}", partial(self._open_port, port)
        for source in (*self.sources, *self.loads, self.supply):
            if source:
                yield source.name, partial(self._open_source, source)
        for name, port in ports.items():
            if isinstance(port, BitBangPort):
                yield f"port {name}", partial(self._open_port, port)
        for meter in self.meters:
            yield meter.name, partial(self._open_meter, meter)
        if self.scope:
            yield self.scope.name, partial(self._open_scope, self.scope)
        if self.config.file.temperature:
            yield "temperature", self._open_forcer
        yield "analyzer", self._open_analyzer

    def power_on(self, volts: float, early: bool = False) -> None:
        """Power the chip from zero, and then give its lines their levels.

        With `early`, the lines get their levels first. That is safe only with level shifters.
        """
        if early:
            self.park(False)
        if self.supply and not self._is_discharged:
            self.set_supply(0)  # The rail may still be charged from before this run.
        self.set_supply(volts)
        self.park(False)

    def set_supply(self, volts: float) -> None:
        """Set the supply, if it is programmable, and return once the rail has that voltage."""
        if self.supply:
            self._is_discharged = False
            self.supply.set_voltage(volts)
            self._is_discharged = not volts

    def park(self, parked: bool) -> None:
        """Hold all of the chip's lines low, or restore their levels."""
        for port in self._open_ports:
            port.park(parked)

    def make_safe(self) -> None:
        """Take the lines low, release the relays, switch off the sources and then the supply.

        Last, the forcer goes to `ambient`. Every step is tried, even if an earlier one fails or
        passes its deadline.
        """
        self.stimulus.forget_streams()
        # Board relays stay, because they may switch only while the board has no power.
        relays = [relay for relay in self.relays.energised if not relay.startswith("board.")]
        steps: list[Callable[[], object]] = []
        for port in self._open_ports:
            steps.append(partial(self._idle_port, port))
        for relay in relays:
            steps.append(partial(self.relays.switch, {relay: False}, wait=False))
        if relays:
            steps.append(self.relays.settle)
        for source in self._open_sources:
            if source is not self.supply and source.is_on:
                steps.append(source.off)
        if self.supply in self._open_sources:
            steps += [self._discharge_supply, self._switch_supply_off]
        if self.forcer:
            steps.append(partial(self.forcer.set, self.ambient))
        do_all(steps)

    def close(self) -> None:
        """Make the rig safe, close everything and free the lock, even if some steps fail."""
        closers = self._closers
        self._closers = []
        self.ambient = ROOM_TEMPERATURE
        release_all_relays = partial(self.relays.switch, dict.fromkeys(self.config.relays, False))
        steps: list[Callable[[], object]] = [
            self.make_safe,
            release_all_relays,
            self._warn_of_live_outputs,
            self._forget_what_is_open,
            *reversed(closers),
            self._lock.close,
        ]
        do_all(steps)

    def _warn_of_live_outputs(self) -> None:
        # This is a warning, because the error that is raised may be an earlier one, or Ctrl-C.
        live = [
            f"{source.name} at {source.table.resource}"
            for source in self._open_sources
            if source.is_on
        ]
        if live:
            warnings.warn(
                f"switch off by hand: {', '.join(live)}. "
                "No answer confirmed that the output is off",
                stacklevel=2,
            )

    def _forget_what_is_open(self) -> None:
        self._open_ports = []
        self._open_sources = []
        self.forcer = None

    def restart_recording(self) -> None:
        """Discard everything captured so far. An analyzer that has overflowed is restarted."""
        if self.analyzer.has_ended:
            self._start_analyzer()
        self.recording_since = self.capture().end
        self.analyzer.forget(self.recording_since)

    def capture(self, since: int | None = None) -> Trace:
        """Return the trace up to now, from tick `since` or else from the end of the last capture.

        Samples arrive late. So this toggles the marker, and waits until that edge has arrived.
        """
        analyzer = self.analyzer
        self.stimulus.toggle_marker()
        expected_edges = self.stimulus.marker_edges + self._marker_offset
        analyzer.wait_for(
            lambda: analyzer.edges[MARKER] >= expected_edges,
            f"the {MARKER} did not move; check its probe",
        )
        self.resync_marker()
        trace = analyzer.captured(self.captured_until if since is None else since)
        assert trace
        self.captured_until = int(trace[MARKER].edges[-1]) + 1
        return trace.between(trace.start, self.captured_until)

    def samples_due(self, later: float = 0.0) -> float:
        """Return how many samples the analyzer should have taken `later` seconds from now."""
        return self.analyzer.timebase.ticks(self._clock.now() + later - self._analyzer_began)

    def resync_marker(self) -> None:
        """Assume from now on that every marker edge sent so far has been captured."""
        self._marker_offset = self.analyzer.edges.get(MARKER, 0) - self.stimulus.marker_edges

    def _link(self, name: str, table: InstrumentTable) -> Link:
        # Two links to one instrument would each think that their own channel is still selected.
        resource = canonical_resource(table.resource)
        if resource not in self._links:
            self._links[resource] = Link(name, table, self.stimulus)
        return self._links[resource]

    def _source(self, name: str, kind: str, table: SourceTable) -> PowerSource:
        return PowerSource(name, kind, table, self._link(name, table), self.stimulus)

    def _idle_port(self, port: Port) -> None:
        if isinstance(port, PatternPort):
            port.clocked = False
        # The marker keeps its level, because each of its edges is counted.
        idle_levels = {line: port.idle[line] for line in port.table.pins if line != MARKER}
        if idle_levels:
            port.set(idle_levels)
        if isinstance(port, BusPort):
            port.release_bus()
        port.park(self.supply is not None)

    def _discharge_supply(self) -> None:
        """Set the supply to 0 V, and watch the rail fall.

        The output stays on meanwhile. With it off, an instrument may report zero or nothing,
        whatever the rail does.
        """
        supply = self.supply
        if not supply or not supply.is_on or self._is_discharged:
            return
        if supply.link.is_lost:
            return  # Switching it off must not wait for readings that may never come.
        with supply.link.within(parse(supply.table.deadline, "s")):
            self.set_supply(0)

    def _switch_supply_off(self) -> None:
        if self.supply and self.supply.is_on:
            self.supply.off()

    def _take_lock(self) -> str:
        self._lock.enter_context(locked(self.config))
        return "free"

    def _connect(self, link: Link, kind: str, dialect_type: type[DialectT]) -> DialectT:
        if link.close not in self._closers:
            self._closers.append(link.close)
        return link.open(self.config.file.visa, self.config.dialects, kind, dialect_type)

    def _open_source(self, source: PowerSource) -> str:
        source.initialise(self._connect(source.link, source.kind, SourceDialect))
        self._open_sources.append(source)
        return source.link.description

    def _open_meter(self, meter: Meter) -> str:
        meter.initialise(self._connect(meter.link, "meter", MeterDialect))
        return meter.link.description

    def _open_scope(self, scope: Oscilloscope) -> str:
        scope.initialise(self._connect(scope.link, "scope", ScopeDialect))
        return scope.link.description

    def _open_port(self, port: Port) -> str:
        self._closers.append(port.close)
        port.parked = self.supply is not None
        port.open(self.sheet)
        self._open_ports.append(port)
        return f"{port.ftdi.ic_name.upper()} at {port.url}"

    def _open_forcer(self) -> str:
        assert self.config.file.temperature
        self.forcer = Forcer(self.config.file.temperature, self.stimulus)
        self._closers.append(self.forcer.close)
        self.forcer.set(ROOM_TEMPERATURE)
        return self.config.file.temperature.factory

    def _open_analyzer(self) -> str:
        self._closers.append(self.analyzer.stop)
        self.stimulus.tick = self._clock.tick()
        self._start_analyzer()
        return f"{self.analyzer.table.driver} at {self.analyzer.table.samplerate}"

    def _start_analyzer(self) -> None:
        self.analyzer.start()
        self.captured_until = 0
        self.recording_since = 0
        self._analyzer_began = self._clock.now()
        self.resync_marker()


def _make_port(table: PortTable, idle: Mapping[str, int]) -> Port:
    """Return an unopened port of the class that the table calls for."""
    if table.bus == "i2c":
        return I2cPort(table, idle)
    if table.bus == "spi":
        return SpiPort(table, idle)
    if table.url.endswith(("/3", "/4")):
        return BitBangPort(table, idle)
    return PatternPort(table, idle)
