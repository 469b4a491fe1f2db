"""A rig's bench file, and what follows from it before any instrument is opened."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from hil.benches.capability import Capability
from hil.benches.conditions import BenchLimits
from hil.benches.rig.dialects import Dialect, read_dialects
from hil.benches.rig.file_schema import (
    ADAPTER_VOLTS,
    MARKER,
    InputTable,
    InstrumentTable,
    MeterTable,
    PortTable,
    RigFile,
    SourceTable,
)
from hil.chips.catalog import pins_of
from hil.chips.datasheet import DIODE_MARGIN, Datasheet
from hil.chips.models.process_variation import ROOM_TEMPERATURE
from hil.chips.pins import PinKind
from hil.errors import InputError
from hil.toml_files import convert, convert_each
from hil.trace.quantity import parse
from hil.verdict.limit import Limit

ADDRESS = "address"


@dataclass(frozen=True)
class RigConfig:
    """With each of its named tables validated. A source or load that lists no `nodes` is on the node of its name."""

    path: Path
    file: RigFile
    ports: dict[str, PortTable]
    meters: dict[str, MeterTable]
    sources: dict[str, SourceTable]
    loads: dict[str, SourceTable]
    inputs: dict[str, InputTable]
    dialects: dict[str, Dialect]
    is_simulated: bool = False  # Whether its instruments are those of a virtual rig.

    @classmethod
    def parse(cls, tables: dict[str, Any], path: Path) -> "RigConfig":
        """Validate each table of the file at `path` by itself."""
        file = convert(tables, RigFile, path)

        def sources(key: str) -> dict[str, SourceTable]:
            named = convert_each(getattr(file, key), SourceTable, path, key)
            return {
                name: replace(table, nodes=table.nodes or [name]) for name, table in named.items()
            }

        return cls(
            path,
            file,
            convert_each(file.ports, PortTable, path, "ports"),
            convert_each(file.meters, MeterTable, path, "meters"),
            sources("sources"),
            sources("loads"),
            convert_each(file.scope.inputs if file.scope else {}, InputTable, path, "scope.inputs"),
            read_dialects(file.dialects, path),
        )

    def error_at(self, key: str, problem: str) -> InputError:
        """An error that names the file and the key, for the caller to raise."""
        return InputError(f"{self.path}: at `{key}`: {problem}")

    @property
    def instruments(self) -> list[InstrumentTable]:
        """The table of every SCPI instrument."""
        named = [*self.sources.values(), *self.loads.values(), *self.meters.values()]
        return [table for table in (self.file.supply, self.file.scope, *named) if table]

    @property
    def relays(self) -> set[str]:
        """The names of those on every port."""
        return {relay for port in self.ports.values() for relay in port.relays}

    @property
    def driven_lines(self) -> list[str]:
        """The chip's inputs that an adapter drives."""
        return [line for port in self.ports.values() for line in port.lines if line != MARKER]

    @property
    def has_level_shifters(self) -> bool:
        """Whether the chip's logic pins follow its own rail."""
        return bool(self.file.supply and self.file.supply.level_shifters)

    def least_supply(self, sheet: Datasheet) -> float:
        """The lowest at which a high from the adapter is within every pin's rating."""
        exposed = any(sheet.pin_rating(line, 0) < ADAPTER_VOLTS for line in self.driven_lines)
        return ADAPTER_VOLTS - DIODE_MARGIN if exposed and not self.has_level_shifters else 0.0

    def variants(self, sheet: Datasheet) -> Iterator[tuple[str, str, float | str]]:
        """Each relay that changes this part's board, with the setting or "address" that it changes, and the value."""
        for port in self.ports.values():
            for label in port.board:
                name, _, text = (each.strip() for each in label.partition("="))
                if name == ADDRESS:
                    yield f"board.{label}", name, int(text, 0)
                elif name in sheet.settings:
                    yield f"board.{label}", name, sheet.settings[name].parse(text)

    def limits(self, sheet: Datasheet) -> BenchLimits:
        """What the rig can do with this part, whose absolute maximum bounds the heat."""
        file = self.file
        metered = {(meter.measures, node) for meter in self.meters.values() for node in meter.nodes}
        inputs, _ = pins_of(sheet)
        waveform_lines = [
            line for line in inputs if sheet.pin(line).kind in (PinKind.PWM, PinKind.SYNC)
        ]
        has = {
            Capability.CURRENT: any(("current", sink) in metered for sink in sheet.sinks),
            Capability.SUPPLY_CURRENT: ("current", "IIN") in metered,
            Capability.VOLTAGE: any(kind == "voltage" for kind, _ in metered),
            Capability.SUPPLY: file.supply,
            Capability.LEVEL_SHIFTERS: file.supply and not self.least_supply(sheet),
            Capability.TEMPERATURE: file.temperature,
            Capability.LED_FAULTS: any(
                relay.startswith(("open.", "short.", "unused.")) for relay in self.relays
            ),
            Capability.SOURCE: self.sources,
            Capability.LOAD: self.loads,
            Capability.SCOPE: self.inputs,
            Capability.BOARD: file.supply and any(self.variants(sheet)),
            Capability.WAVEFORM: all(line in self.driven_lines for line in waveform_lines),
            Capability.EDGE_TIMING: any(port.bus for port in self.ports.values()),
        }
        coldest = hottest = ROOM_TEMPERATURE
        if forcer := file.temperature:
            coldest = min(parse(forcer.min, "C"), ROOM_TEMPERATURE)
            hottest = min(
                parse(forcer.max, "C"), sheet.temperature_rating - parse(forcer.tolerance, "C")
            )
        capabilities = frozenset(capability for capability, present in has.items() if present)
        return BenchLimits(
            capabilities,
            Limit(coldest, hottest, "C"),
            self.least_supply(sheet),
            parse(forcer.move_time, "s") if forcer else 0,
        )
