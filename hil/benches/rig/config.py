"""The keys of a rig's bench file, and the checks that span several of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

from hil.benches.capability import Capability
from hil.benches.conditions import Reach
from hil.chips.catalog import pins_of
from hil.chips.datasheet import Datasheet
from hil.chips.models.specimen import ROOM_TEMPERATURE
from hil.chips.schema import Byte, Table
from hil.errors import InputError
from hil.files import convert, convert_each
from hil.trace.quantity import parse, show
from hil.verdict.limit import Limit

Pin = Annotated[int, Meta(ge=0, le=15)]
MARKER = "marker"
BUS_PINS = {"i2c": {"scl": 0, "sda": 1}, "spi": {"clk": 0, "mosi": 1, "cs": 3}}
RELAY_KINDS = ("select", "probe", "open", "short", "unused", "source")
FX2LAFW_RATES = (20e3, 25e3, 50e3, 100e3, 200e3, 250e3, 500e3, 1e6, 2e6, 3e6, 4e6, 6e6, 8e6, 12e6, 16e6, 24e6)
# While a port is closed these are TXD, RTS and DTR, which idle high.
_HIGH_WHEN_CLOSED = (0, 2, 4)
_UNITS = {"s": ("settle", "aperture", "timeout", "lock_wait"), "Hz": ("frequency", "samplerate"), "%": ("accuracy",)}


class PortTable(Table, frozen=True, kw_only=True):
    """Each relay table goes from a sink or node to the pin that energises its relay when low."""

    url: str
    bus: Literal["i2c", "spi"] | None = None
    frequency: str = ""
    pins: dict[str, Pin] = {}
    select: dict[str, Pin] = {}
    probe: dict[str, Pin] = {}
    open: dict[str, Pin] = {}
    short: dict[str, Pin] = {}
    unused: dict[str, Pin] = {}
    source: dict[str, Pin] = {}

    @property
    def relays(self) -> dict[str, int]:
        """The pin of each relay, by a name such as "open.CS1"."""
        return {f"{kind}.{node}": pin for kind in RELAY_KINDS for node, pin in getattr(self, kind).items()}

    @property
    def lines(self) -> dict[str, int]:
        """The pin of each logic line, the bus's own included."""
        return {**BUS_PINS.get(self.bus or "", {}), **self.pins}


class AnalyzerTable(Table, frozen=True, kw_only=True):
    """`channels` gives each line's channel, and `command` stands in for sigrok-cli."""

    channels: dict[str, Pin]
    driver: str = "fx2lafw"
    samplerate: str = "24 MHz"
    sample_bytes: Annotated[int, Meta(ge=1, le=8)] | None = None
    command: Annotated[list[str], Meta(min_length=1)] | None = None
    timeout: str = "10 s"


class InstrumentTable(Table, frozen=True, kw_only=True):
    """A value is good to `accuracy` of itself plus `offset`."""

    resource: str
    accuracy: str
    offset: str
    settle: str = "10 ms"
    timeout: str = "3 s"


class MeterTable(InstrumentTable, frozen=True, kw_only=True):
    """A meter on several `nodes` needs a relay for each. `aperture` is how long a reading integrates."""

    measures: Literal["current", "voltage"]
    nodes: Annotated[list[str], Meta(min_length=1)]
    aperture: str = "20 ms"

    @property
    def relays(self) -> dict[str, str]:
        """The relay that connects each node."""
        return {node: f"{'select' if self.measures == 'current' else 'probe'}.{node}" for node in self.nodes}


class SupplyTable(InstrumentTable, frozen=True, kw_only=True):
    """The chip's supply, or a source on an analog pin. The supply's `voltage` replaces the nominal one."""

    current_limit: str
    channel: int | None = None
    voltage: str = ""


class TemperatureTable(Table, frozen=True, kw_only=True):
    """`factory`, as module:name, makes the forcer. A test that asks for what is not from `min` to `max` is skipped."""

    factory: Annotated[str, Meta(pattern=r"^[\w.]+:\w+$")]
    max: str
    tolerance: str
    min: str = "25 C"
    zones: list[str] = []


class RigFile(Table, frozen=True, kw_only=True):
    """The whole file. Its ports, meters and sources are validated one by one, in `RigConfig`."""

    kind: Literal["rig"]
    part: str
    analyzer: AnalyzerTable
    address: Byte | None = None
    settle: str = ""
    lock: str = ""
    lock_wait: str = "5 s"
    visa: str = "@py"
    level_shifters: bool = False
    board: dict[str, str | float] = {}
    ports: dict[str, Any] = {}
    meters: dict[str, Any] = {}
    sources: dict[str, Any] = {}
    supply: SupplyTable | None = None
    temperature: TemperatureTable | None = None


@dataclass(frozen=True)
class RigConfig:
    """A rig's bench file, with each of its named tables validated."""

    path: Path
    file: RigFile
    ports: dict[str, PortTable]
    meters: dict[str, MeterTable]
    sources: dict[str, SupplyTable]

    def reach(self, sheet: Datasheet) -> Reach:
        """What the rig can do with this part, whose absolute maximum bounds the heat."""
        file = self.file
        metered = {(meter.measures, node) for meter in self.meters.values() for node in meter.nodes}
        has = {
            Capability.CURRENT: any(kind == "current" and node != "IIN" for kind, node in metered),
            Capability.SUPPLY_CURRENT: ("current", "IIN") in metered,
            Capability.VOLTAGE: any(kind == "voltage" for kind, _ in metered),
            Capability.SUPPLY: file.supply,
            Capability.LEVEL_SHIFTERS: file.level_shifters,
            Capability.TEMPERATURE: file.temperature,
            Capability.LED_FAULTS: any(relay.startswith(("open.", "short.", "unused.")) for relay in self.relays),
            Capability.SOURCE: self.sources,
        }
        coldest = hottest = ROOM_TEMPERATURE
        if forcer := file.temperature:
            coldest = min(parse(forcer.min, "C"), ROOM_TEMPERATURE)
            hottest = min(parse(forcer.max, "C"), sheet.temperature_rating - parse(forcer.tolerance, "C"))
        return Reach(
            frozenset(capability for capability, present in has.items() if present), Limit(coldest, hottest, "C")
        )

    @classmethod
    def parse(cls, tables: dict[str, Any], path: Path) -> "RigConfig":
        """Validate the tables of the file at `path`. The first mistake is raised, with its key."""
        file = convert(tables, RigFile, path)
        ports, meters = (
            convert_each(file.ports, PortTable, path, "ports"),
            convert_each(file.meters, MeterTable, path, "meters"),
        )
        config = cls(path, file, ports, meters, convert_each(file.sources, SupplyTable, path, "sources"))
        for key, problem in (*config._quantity_mistakes(), *config._wiring_mistakes()):
            raise config.mistake(key, problem)
        for key, problem in config._rate_mistakes():
            raise config.mistake(key, problem)
        return config

    def mistake(self, key: str, problem: str) -> InputError:
        """An error that names the file and the key, for the caller to raise."""
        return InputError(f"{self.path}: at `{key}`: {problem}")

    @property
    def relays(self) -> set[str]:
        """The names of those on every port."""
        return {relay for port in self.ports.values() for relay in port.relays}

    def check_against(self, sheet: Datasheet, family: Sequence[Datasheet]) -> None:
        """Before any power goes on. The wiring may serve any part of the family."""
        for key, problem in self._part_mistakes(sheet, family):
            raise self.mistake(key, problem)

    def _quantity_mistakes(self) -> Iterator[tuple[str, str]]:
        file = self.file
        tables: dict[str, Table | None] = {
            "": file,
            "analyzer.": file.analyzer,
            "supply.": file.supply,
            "temperature.": file.temperature,
        }
        for section in ("ports", "meters", "sources"):
            tables |= {f"{section}.{name}.": table for name, table in getattr(self, section).items()}
        for prefix, table in tables.items():
            units = {key: unit for unit, keys in _UNITS.items() for key in keys}
            units |= {"offset": "A" if getattr(table, "measures", "") == "current" else "V", "voltage": "V"}
            for key, unit in (units | {"current_limit": "A", "max": "C", "tolerance": "C"}).items():
                text = getattr(table, key, "")
                try:
                    if text and (parse(text, unit) < 0 or (unit == "%" and "%" not in text)):
                        yield prefix + key, f"{text!r} must be a positive value in {unit}"
                except InputError as error:
                    yield prefix + key, str(error)
        try:
            parse(self.file.temperature.min if self.file.temperature else 0, "C")
        except InputError as error:
            yield "temperature.min", str(error)

    def _wiring_mistakes(self) -> Iterator[tuple[str, str]]:
        channels = self.file.analyzer.channels
        if len(set(channels.values())) != len(channels) or not channels:
            yield "analyzer.channels", "give each line a channel of its own"
        analyzer = self.file.analyzer
        if not (analyzer.sample_bytes or analyzer.command or analyzer.driver.partition(":")[0] == "fx2lafw"):
            yield (
                "analyzer.sample_bytes",
                "give it for this driver: it is the `unitsize` in a .sr that the driver saves",
            )
        if analyzer.sample_bytes and max(channels.values(), default=0) >= 8 * analyzer.sample_bytes:
            yield "analyzer.sample_bytes", "it is too few for the channels"
        used: set[str] = set()
        for name, port in self.ports.items():
            wired = {**port.pins, **port.relays}
            taken = {"i2c": [0, 1, 2], "spi": [0, 1, 2, 3]}.get(port.bus or "", [])
            for label in (port.url, *port.lines, *port.relays):
                if label in used:
                    yield f"ports.{name}", f"{label} is used twice"
                used.add(label)
            for label, pin in wired.items():
                key = f"ports.{name}.{label if '.' in label else 'pins.' + label}"
                if pin in taken:
                    yield key, f"pin {pin} is already in use"
                taken.append(pin)
                if pin == 0 and label != "gsclk" and not port.bus and 1 in port.pins.values():
                    yield key, "pin 0 toggles with each waveform on pin 1, so it can carry only gsclk; use another"
                if label in ("en", "wen") and pin in _HIGH_WHEN_CLOSED:
                    yield (
                        key,
                        f"pin {pin} is high while the port is closed, which enables the chip; use 1, 3 or 5 and up, "
                        "with a pull-down",
                    )
            for line in set(port.lines) - set(channels):
                yield "analyzer.channels", f"{line} is driven but has no channel; verdicts rest on what was captured"
        if self.ports and MARKER not in used:
            yield "ports", f"wire a spare pin to the analyzer as `{MARKER}`; it tells when the capture has caught up"
        for name, meter in self.meters.items():
            for relay in set(meter.relays.values()) - used if len(meter.nodes) > 1 else ():
                yield f"meters.{name}.nodes", f"a meter on several nodes needs the relay `{relay}` on some port"

    def _rate_mistakes(self) -> Iterator[tuple[str, str]]:
        analyzer = self.file.analyzer
        rate = parse(analyzer.samplerate, "Hz")
        rates = [each for each in FX2LAFW_RATES if each <= (12e6 if max(analyzer.channels.values()) > 7 else 24e6)]
        if (analyzer.driver.startswith("fx2lafw") and rate not in rates) or not rate:
            yield (
                "analyzer.samplerate",
                f"with these channels fx2lafw has {', '.join(show(each, 'Hz') for each in rates[-6:])}",
            )

    def _part_mistakes(self, sheet: Datasheet, family: Sequence[Datasheet]) -> Iterator[tuple[str, str]]:
        inputs = {line for each in family for line in pins_of(each)[0]} | {MARKER}
        lines = inputs | {line for each in family for line in pins_of(each)[1]}
        sinks = {sink for each in family for sink in each.sinks}
        for line in set(self.file.analyzer.channels) - lines:
            yield f"analyzer.channels.{line}", f"{sheet.part} has no such line; choose from {', '.join(sorted(lines))}"
        for name, port in self.ports.items():
            for line in set(port.lines) - inputs:
                yield f"ports.{name}", f"{sheet.part} has no input {line}; choose from {', '.join(sorted(inputs))}"
            for kind in ("open", "short", "unused"):
                for sink in set(getattr(port, kind)) - sinks:
                    yield f"ports.{name}.{kind}.{sink}", f"{sheet.part} has no such sink"
        for name, meter in self.meters.items():
            for node in set(meter.nodes) - sinks - {"IIN"} if meter.measures == "current" else ():
                yield f"meters.{name}.nodes", f"{sheet.part} has no sink {node}; the supply's current is IIN"
        if self.file.supply and self.file.supply.voltage:
            volts = parse(self.file.supply.voltage, "V")
            allowed = sheet.limit("supply-range") if sheet.has("supply-range") else None
            if volts > sheet.supply_rating or (allowed and not allowed.contains(volts, volts)):
                yield "supply.voltage", f"{show(volts, 'V')} is refused: {sheet.part} runs on {allowed or 'less'}"
