"""Opening a rig's equipment, and leaving it safe."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial

from hil.benches.rig.analyzer import Analyzer
from hil.benches.rig.config import MARKER, RigConfig
from hil.benches.rig.instruments import Meter, Supply, Temperature, make_temperature
from hil.benches.rig.ports import PatternPort, Port, make_port
from hil.benches.rig.safety import do_all, locked
from hil.benches.rig.stimulus import HostClock, Stimulus
from hil.chips.catalog import pins_of
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import ROOM_TEMPERATURE
from hil.errors import BenchFault
from hil.trace.trace import Trace

Step = tuple[str, Callable[[], str]]
_TEMPERATURE_DEADLINE = 1800


class Equipment:
    """All that a bench file lists. Nothing is opened until the `steps` are taken."""

    def __init__(self, config: RigConfig, sheet: Datasheet, clock: HostClock) -> None:
        file = config.file
        self.config = config
        self.sheet = sheet
        self.idle, outputs = pins_of(sheet)
        self.chip_lines = {*self.idle, *outputs}
        self.ports = [make_port(table, self.idle) for table in config.ports.values()]
        self.stimulus = Stimulus(self.ports, self.idle, clock, self.capture)
        wait = self.stimulus.wait
        self.analyzer = Analyzer(file.analyzer, partial(wait, 1e-3))
        self.supply = Supply("supply", file.supply, wait) if file.supply else None
        self.sources = {node: Supply(f"source {node}", table, wait) for node, table in config.sources.items()}
        self.meters = [Meter(name, table, wait) for name, table in config.meters.items()]
        self.temperature: Temperature | None = None
        self.ambient = ROOM_TEMPERATURE  # Where the forcer rests between two chips, as each move takes minutes.
        self._held_at: float | None = None  # None if that is not known, or not the same in every zone.
        self._live: list[Supply | Port] = []
        self._lock = ExitStack()
        self._closers: list[Callable[[], object]] = []
        self._recording_since = 0

    def steps(self) -> Iterator[Step]:
        """Each opens one piece, and says what it is. Supplies go off before any port is opened and glitches."""
        yield "lock", lambda: self._lock.enter_context(locked(self.config)) or "free"
        for supply in filter(None, (self.supply, *self.sources.values())):
            yield supply.name, partial(self._open_instrument, supply)
        for name, port in zip(self.config.ports, self.ports, strict=True):
            yield f"port {name}", partial(self._open_port, port)
        for meter in self.meters:
            yield meter.name, partial(self._open_instrument, meter)
        if self.config.file.temperature:
            yield "temperature", self._open_temperature
        yield "analyzer", self._open_analyzer

    def make_safe(self) -> None:
        """Enables low and relays at rest, then sources and the supply off, then the heat to `ambient`."""
        self.stimulus.forget_streams()
        steps: list[Callable[[], object]] = [partial(self._rest, each) for each in self._live if isinstance(each, Port)]
        steps += [each.off for each in reversed(self._live) if isinstance(each, Supply)]
        if self.temperature:
            steps.append(partial(self.set_temperature, self.ambient, ""))
        do_all(steps)

    def close(self) -> None:
        """Make safe, close in the reverse order of opening, and free the lock, even if some of it fails."""
        closers, self._closers, self.ambient = self._closers, [], ROOM_TEMPERATURE
        do_all([self.make_safe, self._live.clear, *reversed(closers), self._lock.close])

    def set_temperature(self, celsius: float, zone: str) -> None:
        """In a thread, so that a repeating waveform goes on through a long wait."""
        assert self.temperature
        if celsius == self._held_at:
            return
        self._held_at = None
        pool = ThreadPoolExecutor(1)
        setting: Future[None] = pool.submit(self.temperature.set, celsius, zone)
        pool.shutdown(wait=False)
        for _ in range(_TEMPERATURE_DEADLINE * 500):
            if wait([setting], 0.002).done:
                break
            self.stimulus.feed()
        if not setting.done() or setting.exception():
            why = setting.exception() if setting.done() else "it took over half an hour"
            raise BenchFault(f"the temperature could not be set: {why}")
        self._held_at = None if zone else celsius

    def restart_recording(self) -> None:
        """Make later captures begin at this moment."""
        self._recording_since = self.capture().end

    def capture(self) -> Trace:
        """Everything up to now. Samples arrive late, so the marker is toggled and waited for."""
        analyzer = self.analyzer
        before = analyzer.edges[MARKER]
        self.stimulus.toggle_marker()
        analyzer.wait_for(lambda: analyzer.edges[MARKER] > before, f"the {MARKER} did not move; check its probe")
        whole = analyzer.captured(self._recording_since)
        assert whole
        return whole.between(whole.start, int(whole[MARKER].edges[-1]) + 1)

    def _rest(self, port: Port) -> None:
        if isinstance(port, PatternPort):
            port.clocked = False
        # The marker stays, as each of its edges is counted.
        port.set({label: level for label, level in port.idle.items() if label != MARKER})

    def _open_instrument(self, instrument: Meter | Supply) -> str:
        self._closers.append(instrument.close)
        instrument.open(self.config.file.visa)
        if isinstance(instrument, Supply):
            self._live.append(instrument)
            instrument.off()
        return instrument.identity

    def _open_port(self, port: Port) -> str:
        self._closers.append(port.close)
        port.open(self.sheet)
        self._live.append(port)
        return f"{port.ftdi.ic_name.upper()} at {port.url}"

    def _open_temperature(self) -> str:
        assert self.config.file.temperature
        self.temperature = make_temperature(self.config.file.temperature)
        self._closers.append(self.temperature.close)
        self.set_temperature(ROOM_TEMPERATURE, "")
        return self.config.file.temperature.factory

    def _open_analyzer(self) -> str:
        self._closers.append(self.analyzer.stop)
        self.analyzer.start()
        return f"{self.analyzer.table.driver} at {self.analyzer.table.samplerate}"
