"""A rig's parsed bench file, and what can be known from it before any instrument is opened."""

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

ADDRESS = "address"  # The name of the board setting for the chip's address straps.


def split_board_label(label: str) -> tuple[str, str]:
    """Return the setting and the value of a board relay: ("rset", "15k") for "rset=15k"."""
    name, _, value = label.partition("=")
    return name.strip(), value.strip()


@dataclass(frozen=True)
class RigConfig:
    """A rig's bench file, with each table converted to its class in `file_schema.py`.

    A source or load that lists no `nodes` is connected to the node that has its name.
    """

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
        """Convert the `tables` read from `path`. Checks across tables are in `validation.py`."""
        file = convert(tables, RigFile, path)

        def sources(key: str) -> dict[str, SourceTable]:
            named = convert_each(getattr(file, key), SourceTable, path, key)
            return {
                name: replace(table, nodes=table.nodes or [name]) for name, table in named.items()
            }

        scope_inputs = file.scope.inputs if file.scope else {}
        return cls(
            path=path,
            file=file,
            ports=convert_each(file.ports, PortTable, path, "ports"),
            meters=convert_each(file.meters, MeterTable, path, "meters"),
            sources=sources("sources"),
            loads=sources("loads"),
            inputs=convert_each(scope_inputs, InputTable, path, "scope.inputs"),
            dialects=read_dialects(file.dialects, path),
        )

    def error_at(self, key: str, problem: str) -> InputError:
        """Return an error that names the file and the key, for the caller to raise."""
        return InputError(f"{self.path}: at `{key}`: {problem}")

    @property
    def instruments(self) -> list[InstrumentTable]:
        """The table of every SCPI instrument."""
        named = [*self.sources.values(), *self.loads.values(), *self.meters.values()]
        return [table for table in (self.file.supply, self.file.scope, *named) if table]

    @property
    def relays(self) -> set[str]:
        """The names of the relays on all ports."""
        return {relay for port in self.ports.values() for relay in port.relays}

    @property
    def driven_lines(self) -> list[str]:
        """The chip's inputs that an adapter drives."""
        return [line for port in self.ports.values() for line in port.lines if line != MARKER]

    @property
    def has_level_shifters(self) -> bool:
        """Whether the high level on the chip's logic pins follows the chip's own supply."""
        return bool(self.file.supply and self.file.supply.level_shifters)

    def least_supply(self, sheet: Datasheet) -> float:
        """Return the lowest supply at which the adapter's high level is safe for every pin."""
        # Some pins are rated only to a diode drop above the supply.
        is_at_risk = any(sheet.pin_rating(line, 0) < ADAPTER_VOLTS for line in self.driven_lines)
        if is_at_risk and not self.has_level_shifters:
            return ADAPTER_VOLTS - DIODE_MARGIN
        return 0.0

    def variants(self, sheet: Datasheet) -> Iterator[tuple[str, str, float | str]]:
        """Yield the name, the setting and the value of each relay that changes this part's board.

        An example is ("board.rset=15k", "rset", 15000.0). The setting may also be "address".
        """
        for port in self.ports.values():
            for label in port.board:
                name, text = split_board_label(label)
                if name == ADDRESS:
                    yield f"board.{label}", name, int(text, 0)
                elif name in sheet.settings:
                    yield f"board.{label}", name, sheet.settings[name].parse(text)

    def limits(self, sheet: Datasheet) -> BenchLimits:
        """Return what the rig can do with this part."""
        capabilities = self._capabilities(sheet)
        coldest = hottest = ROOM_TEMPERATURE
        move_seconds: float = 0
        forcer = self.file.temperature
        if forcer:
            coldest = min(parse(forcer.min, "C"), ROOM_TEMPERATURE)
            # Even with the forcer's error, the chip must stay within its absolute maximum.
            hottest_safe = sheet.temperature_rating - parse(forcer.tolerance, "C")
            hottest = min(parse(forcer.max, "C"), hottest_safe)
            move_seconds = parse(forcer.move_time, "s")
        temperatures = Limit(coldest, hottest, "C")
        return BenchLimits(capabilities, temperatures, self.least_supply(sheet), move_seconds)

    def _capabilities(self, sheet: Datasheet) -> frozenset[Capability]:
        file = self.file
        metered = {(meter.measures, node) for meter in self.meters.values() for node in meter.nodes}
        inputs, _ = pins_of(sheet)
        waveform_lines = [
            line for line in inputs if sheet.pin(line).kind in (PinKind.PWM, PinKind.SYNC)
        ]
        fault_relays = ("open.", "short.", "unused.")
        has = {
            Capability.CURRENT: any(("current", sink) in metered for sink in sheet.sinks),
            Capability.SUPPLY_CURRENT: ("current", "IIN") in metered,
            Capability.VOLTAGE: any(kind == "voltage" for kind, _ in metered),
            Capability.SUPPLY: file.supply,
            Capability.LEVEL_SHIFTERS: file.supply and not self.least_supply(sheet),
            Capability.TEMPERATURE: file.temperature,
            Capability.LED_FAULTS: any(relay.startswith(fault_relays) for relay in self.relays),
            Capability.SOURCE: self.sources,
            Capability.LOAD: self.loads,
            Capability.SCOPE: self.inputs,
            Capability.BOARD: file.supply and any(self.variants(sheet)),
            Capability.WAVEFORM: all(line in self.driven_lines for line in waveform_lines),
            Capability.EDGE_TIMING: any(port.bus for port in self.ports.values()),
        }
        return frozenset(capability for capability, present in has.items() if present)
