"""The simulated instruments that a rig's bench file lists, connected to the board."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeVar, cast

from msgspec.structs import replace as replace_table

from hil.benches.rig.config import RigConfig
from hil.benches.rig.file_schema import InputTable, InstrumentTable, ScopeTable, SourceTable
from hil.benches.rig.resources import canonical_resource
from hil.benches.virtual.board import VirtualBoard
from hil.benches.virtual.meters import METERS, VirtualMeter
from hil.benches.virtual.scopes import SCOPES, Scope
from hil.benches.virtual.scpi import Instrument
from hil.benches.virtual.simulation import Simulation
from hil.benches.virtual.supplies import LOADS, SUPPLIES, Output, Supply
from hil.errors import InputError, unknown
from hil.trace.quantity import parse

T = TypeVar("T", bound=InstrumentTable)
Model = TypeVar("Model", bound=Instrument)


class Rack:
    """Creates one simulated instrument for each VISA resource in the rig's bench file."""

    def __init__(self, board: VirtualBoard, config: RigConfig, simulation: Simulation) -> None:
        self.instruments: dict[str, Instrument] = {}
        self.meters: list[VirtualMeter] = []
        self.scope: Scope | None = None
        self._board = board
        self._simulation = simulation
        self._real = config

    def connect(self) -> RigConfig:
        """Start the instruments, and return the bench file with their addresses filled in."""
        config = self._real
        file = config.file
        self._connect_outputs()
        self._connect_meters()
        if file.scope:
            self._connect_scope(file.scope, config.inputs.values())
        self._board.review()

        if file.supply:
            file = replace_table(file, supply=self._redirected(file.supply))
        if file.scope:
            file = replace_table(file, scope=self._redirected(file.scope))
        return replace(
            config,
            file=file,
            meters={name: self._redirected(table) for name, table in config.meters.items()},
            sources={name: self._redirected(table) for name, table in config.sources.items()},
            loads={name: self._redirected(table) for name, table in config.loads.items()},
        )

    def _connect_outputs(self) -> None:
        """Connect the supply, the sources and the loads to the board."""
        supply = self._real.file.supply
        tables = list(self._real.sources.values())
        if supply:
            tables.insert(0, supply)
        for table in tables:
            # Several tables may be channels of one instrument, which must suit them all.
            sharing = [other for other in tables if other.resource == table.resource]
            if table is supply:
                model = self._simulation.supply or self._suitable_model(sharing)
                self._board.connect_supply(self._output(table, "supply", model, SUPPLIES))
            else:
                model = self._simulation.source or self._suitable_model(sharing)
                output = self._output(table, "source", model, SUPPLIES)
                self._board.connect_source(output, "source", table.nodes)
        for table in self._real.loads.values():
            output = self._output(table, "load", self._simulation.load, LOADS)
            self._board.connect_source(output, "load", table.nodes)

    def close(self) -> None:
        """Close their sockets."""
        for instrument in self.instruments.values():
            instrument.close()

    def _suitable_model(self, tables: list[SourceTable]) -> str:
        """Return the name of the first model of supply that has the ratings for these channels."""
        is_lone_source = len(tables) == 1 and tables[0] is not self._real.file.supply
        if is_lone_source and (tables[0].channel or 1) == 1:
            return "2400"  # A source by itself is taken to be a source-measure unit.
        needed_volts = self._board.circuit.chip.sheet.supply_rating

        def suits(model: type[Supply], table: SourceTable) -> bool:
            index = (table.channel or 1) - 1
            if not 0 <= index < len(model.ratings):
                return False
            volts, amperes = model.ratings[index]
            return volts >= needed_volts and amperes >= parse(table.current_limit, "A")

        for name, model in SUPPLIES.items():
            if all(suits(model, table) for table in tables):
                return name
        return "plain"

    def _output(
        self, table: SourceTable, key: str, name: str, models: Mapping[str, type[Supply]]
    ) -> Output:
        supply = self._instrument(table, key, name, models)
        if table.channel:
            channel = table.channel
        elif type(supply) is Supply:
            channel = len(supply.outputs)  # The plain supply starts on its last channel.
        else:
            channel = 1
        if 1 <= channel <= len(supply.outputs):
            return supply.outputs[channel - 1]
        return Output()  # The instrument will refuse this channel, so nothing drives it.

    def _connect_meters(self) -> None:
        simulation, board = self._simulation, self._board
        for table in self._real.meters.values():
            meter = self._instrument(table, "meter", simulation.meter, METERS)
            function, unit = ("CURR", "A") if table.measures == "current" else ("VOLT", "V")
            meter.inputs[function] = partial(board.read, unit, table.relays)
            meter.gain_error = parse(table.accuracy, "%") / 2
            meter.readings_left = simulation.meter_readings
            meter.mains = parse(simulation.mains or self._real.file.mains or 60, "Hz")
            if "IIN" in table.nodes:
                board.shunt = partial(getattr, meter, "shunt")
                meter.changed = board.review
            self.meters.append(meter)

    def _connect_scope(self, table: ScopeTable, inputs: Iterable[InputTable]) -> None:
        self.scope = scope = self._instrument(table, "scope", self._simulation.scope, SCOPES)
        scope.marker = table.marker

        def volts_at_input(source: InputTable, volts_per_unit: float) -> float:
            unit = "A" if source.shunt else "V"
            return self._board.read(unit, source.relays, ripple=True) * volts_per_unit

        for source in inputs:
            volts_per_unit = parse(source.shunt or 1, "ohm") / source.probe
            scope.inputs[source.channel] = partial(volts_at_input, source, volts_per_unit)

    def _instrument(
        self, table: InstrumentTable, key: str, name: str, models: Mapping[str, type[Model]]
    ) -> Model:
        """Return the instrument at the table's resource, creating it as model `name` if new."""
        if name not in models:
            raise InputError(f"at `simulation.{key}`: {unknown('model', name, models)}")
        resource = canonical_resource(table.resource)
        if resource not in self.instruments:
            self.instruments[resource] = models[name](self._board.circuit.clock)
        instrument = self.instruments[resource]
        if not isinstance(instrument, tuple(models.values())):
            raise InputError(
                f"{self._real.path}: {table.resource} is named for two kinds of instrument"
            )
        return cast("Model", instrument)

    def _redirected(self, table: T) -> T:
        """Return the table with the simulated instrument's address in place of the real one."""
        return replace_table(
            table, resource=self.instruments[canonical_resource(table.resource)].resource
        )
