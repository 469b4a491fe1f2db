"""Opening a rig's equipment, and leaving it safe."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial

from hil.benches.rig.analyzer import Analyzer
from hil.benches.rig.bus_ports import BusPort, I2cPort, SpiPort
from hil.benches.rig.clock import HostClock
from hil.benches.rig.config import RigConfig
from hil.benches.rig.dialects import MeterDialect, ScopeDialect, SourceDialect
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

Step = tuple[str, Callable[[], str]]


class Equipment:
    """All that a bench file lists. Nothing is opened until the `steps` are taken."""

    def __init__(self, config: RigConfig, sheet: Datasheet, clock: HostClock) -> None:
        file = config.file
        self.config = config
        self.sheet = sheet
        self.idle, self.outputs = pins_of(sheet)
        self.ports = [_make_port(table, self.idle) for table in config.ports.values()]
        self.stimulus = pacer = Stimulus(self.ports, self.idle, clock, self.capture)
        self.relays = Relays(self.ports, pacer, parse(file.relay_time, "s"))
        self.analyzer = Analyzer(file.analyzer, pacer.pause)
        self.placer = next(
            (EdgePlacer(p, pacer, self.capture) for p in self.ports if isinstance(p, BusPort)), None
        )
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
        self.scope = (
            Oscilloscope(file.scope, self._link("scope", file.scope), pacer) if file.scope else None
        )
        self.forcer: Forcer | None = None
        self.ambient = ROOM_TEMPERATURE  # Where the forcer rests between two chips, as each move takes minutes.
        self.recording_since = 0
        self._clock = clock
        self._live_ports: list[Port] = []
        self._live_sources: list[PowerSource] = []
        self._analyzer_began = 0.0
        self._has_fallen = False
        self._lock = ExitStack()
        self._closers: list[Callable[[], object]] = []
        self.captured_until = self._uncounted_marks = 0

    def steps(self) -> Iterator[Step]:
        """Each opens one piece, and says what it is.

        The chip's lines go low before its supply is switched off, and that before any port which glitches is opened.
        """
        yield "lock", lambda: self._lock.enter_context(locked(self.config)) or "free"
        ports = [
            (f"port {name}", port) for name, port in zip(self.config.ports, self.ports, strict=True)
        ]
        yield from (
            (name, partial(self._open_port, p))
            for name, p in ports
            if not isinstance(p, BitBangPort)
        )
        for source in filter(None, (*self.sources, *self.loads, self.supply)):
            yield source.name, partial(self._open_source, source)
        yield from (
            (name, partial(self._open_port, p)) for name, p in ports if isinstance(p, BitBangPort)
        )
        for meter in self.meters:
            yield meter.name, partial(self._open_meter, meter)
        if self.scope:
            yield self.scope.name, partial(self._open_scope, self.scope)
        if self.config.file.temperature:
            yield "temperature", self._open_forcer
        yield "analyzer", self._open_analyzer

    def power_on(self, volts: float, early: bool = False) -> None:
        """The chip's lines get their levels once the supply is there, or with level shifters also `early`."""
        if early:
            self.park(False)
        if self.supply and not self._has_fallen:
            self.set_supply(0)  # Nothing says that it ever fell before this run.
        self.set_supply(volts)
        self.park(False)

    def set_supply(self, volts: float) -> None:
        """Return once the rail is there. With no programmable supply, nothing happens."""
        if self.supply:
            self._has_fallen = False
            self.supply.set_voltage(volts)
            self._has_fallen = not volts

    def park(self, parked: bool) -> None:
        """Take all of the chip's lines low, or give them back their levels."""
        for port in self._live_ports:
            port.park(parked)

    def make_safe(self) -> None:
        """Lines low and relays at rest, then the sources off, then the supply down, then the heat to `ambient`.

        A step that fails or passes its deadline does not keep the later ones from being taken.
        """
        self.stimulus.forget_streams()
        switched = [relay for relay in self.relays.energised if not relay.startswith("board.")]
        steps: list[Callable[[], object]] = [partial(self._rest, port) for port in self._live_ports]
        steps += [partial(self.relays.switch, {relay: False}, wait=False) for relay in switched]
        steps += [self.relays.settle] if switched else []
        steps += [each.off for each in self._live_sources if each is not self.supply and each.is_on]
        if self.supply in self._live_sources:
            steps += [self._drain_supply, self._switch_supply_off]
        if self.forcer:
            steps.append(partial(self.forcer.set, self.ambient))
        do_all(steps)

    def close(self) -> None:
        """Make safe, close in the reverse order of opening, and free the lock, even if some of it fails."""
        closers, self._closers, self.ambient = self._closers, [], ROOM_TEMPERATURE
        at_rest = partial(self.relays.switch, dict.fromkeys(self.config.relays, False))
        steps: list[Callable[[], object]] = [self.make_safe, at_rest, self._warn_of_live_outputs]
        do_all([*steps, self._forget_what_is_open, *reversed(closers), self._lock.close])

    def _warn_of_live_outputs(self) -> None:
        """This is a warning because the fault that is raised may be an earlier one, or Ctrl-C."""
        live = [
            f"{each.name} at {each.table.resource}" for each in self._live_sources if each.is_on
        ]
        if live:
            warnings.warn(
                f"switch off by hand: {', '.join(live)}. No answer confirmed that the output is off",
                stacklevel=2,
            )

    def _forget_what_is_open(self) -> None:
        self._live_ports, self._live_sources, self.forcer = [], [], None

    def restart_recording(self) -> None:
        """Make later captures begin at this moment. An analyzer that has overflowed is started again."""
        if self.analyzer.has_ended:
            self._start_analyzer()
        self.recording_since = self.capture().end
        self.analyzer.forget(self.recording_since)

    def capture(self, since: int | None = None) -> Trace:
        """From a tick, or else from the last capture, up to now. Samples arrive late, so the marker is waited for."""
        analyzer, stimulus = self.analyzer, self.stimulus
        stimulus.toggle_marker()
        due = stimulus.marks + self._uncounted_marks
        analyzer.wait_for(
            lambda: analyzer.edges[MARKER] >= due, f"the {MARKER} did not move; check its probe"
        )
        self.count_marks_anew()
        whole = analyzer.captured(self.captured_until if since is None else since)
        assert whole
        self.captured_until = int(whole[MARKER].edges[-1]) + 1
        return whole.between(whole.start, self.captured_until)

    def samples_due(self, later: float = 0.0) -> float:
        """How many the analyzer should have taken by now, or so many seconds later."""
        return self.analyzer.timebase.ticks(self._clock.now() + later - self._analyzer_began)

    def count_marks_anew(self) -> None:
        """Take it that the analyzer has seen every move of the marker so far."""
        self._uncounted_marks = self.analyzer.edges.get(MARKER, 0) - self.stimulus.marks

    def _link(self, name: str, table: InstrumentTable) -> Link:
        # Two links to one instrument would each think that their own channel is still selected.
        resource = canonical_resource(table.resource)
        if resource not in self._links:
            self._links[resource] = Link(name, table, self.stimulus)
        return self._links[resource]

    def _source(self, name: str, kind: str, table: SourceTable) -> PowerSource:
        return PowerSource(name, kind, table, self._link(name, table), self.stimulus)

    def _rest(self, port: Port) -> None:
        """The marker stays, as each of its edges is counted."""
        if isinstance(port, PatternPort):
            port.clocked = False
        if lines := {line: port.idle[line] for line in port.table.pins if line != MARKER}:
            port.set(lines)
        if isinstance(port, BusPort):
            port.let_go()
        port.park(self.supply is not None)

    def _drain_supply(self) -> None:
        """With its output off an instrument may read zero or nothing, so the rail is seen to fall with it on."""
        supply = self.supply
        if not supply or not supply.is_on or self._has_fallen:
            return
        if supply.link.is_lost:
            return  # Switching it off must not wait for readings that may never come.
        with supply.link.within(parse(supply.table.deadline, "s")):
            self.set_supply(0)

    def _switch_supply_off(self) -> None:
        if self.supply and self.supply.is_on:
            self.supply.off()

    def _opened(self, link: Link) -> None:
        if link.close not in self._closers:
            self._closers.append(link.close)

    def _open_source(self, source: PowerSource) -> str:
        self._opened(source.link)
        source.adopt(
            source.link.open(
                self.config.file.visa, self.config.dialects, source.kind, SourceDialect
            )
        )
        self._live_sources.append(source)
        return source.link.description

    def _open_meter(self, meter: Meter) -> str:
        self._opened(meter.link)
        meter.adopt(
            meter.link.open(self.config.file.visa, self.config.dialects, "meter", MeterDialect)
        )
        return meter.link.description

    def _open_scope(self, scope: Oscilloscope) -> str:
        self._opened(scope.link)
        scope.adopt(
            scope.link.open(self.config.file.visa, self.config.dialects, "scope", ScopeDialect)
        )
        return scope.link.description

    def _open_port(self, port: Port) -> str:
        self._closers.append(port.close)
        port.parked = self.supply is not None
        port.open(self.sheet)
        self._live_ports.append(port)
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
        self.captured_until = self.recording_since = 0
        self._analyzer_began = self._clock.now()
        self.count_marks_anew()


def _make_port(table: PortTable, idle: Mapping[str, int]) -> Port:
    """The kind that the table's bus, or else its port number, calls for. It is not yet opened."""
    plain = BitBangPort if table.url.endswith(("/3", "/4")) else PatternPort
    return {"i2c": I2cPort, "spi": SpiPort, None: plain}[table.bus](table, idle)
