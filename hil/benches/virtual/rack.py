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
    """One instrument for each resource. `config` is the bench file with their addresses in place of the real ones."""

    def __init__(self, board: VirtualBoard, config: RigConfig, simulation: Simulation) -> None:
        self.instruments: dict[str, Instrument] = {}
        self.meters: list[VirtualMeter] = []
        self.scope: Scope | None = None
        self._board = board
        self._simulation = simulation
        self._real = config

    def connect(self) -> RigConfig:
        """Start them, and give the bench file that reaches them."""
        config, file, board = self._real, self._real.file, self._board
        sources = [*filter(None, [file.supply]), *config.sources.values()]
        for table in sources:
            sharing = [each for each in sources if each.resource == table.resource]
            key, named = (
                ("supply", self._simulation.supply)
                if table is file.supply
                else ("source", self._simulation.source)
            )
            output = self._output(table, key, named or self._suitable(sharing), SUPPLIES)
            if table is file.supply:
                board.connect_supply(output)
            else:
                board.connect_source(output, "source", table.nodes)
        for table in config.loads.values():
            board.connect_source(
                self._output(table, "load", self._simulation.load, LOADS), "load", table.nodes
            )
        self._connect_meters()
        if file.scope:
            self._connect_scope(file.scope, config.inputs.values())
        board.review()
        file = replace_table(
            file,
            supply=file.supply and self._moved(file.supply),
            scope=file.scope and self._moved(file.scope),
        )
        tables = {
            key: {n: self._moved(t) for n, t in getattr(config, key).items()}
            for key in ("meters", "sources", "loads")
        }
        return replace(config, file=file, **tables)  # type: ignore[arg-type]

    def close(self) -> None:
        """Close their sockets."""
        for instrument in self.instruments.values():
            instrument.close()

    def _suitable(self, tables: list[SourceTable]) -> str:
        """The first model that can do what these ask. One source by itself is taken to be a source-measure unit."""
        if (
            len(tables) == 1
            and tables[0] is not self._real.file.supply
            and (tables[0].channel or 1) == 1
        ):
            return "2400"

        def suits(model: type[Supply], table: SourceTable) -> bool:
            place = (table.channel or 1) - 1
            volts, amperes = model.ratings[place] if 0 <= place < len(model.ratings) else (0, 0)
            return volts >= self._board.circuit.chip.sheet.supply_rating and amperes >= parse(
                table.current_limit, "A"
            )

        return next(
            (
                name
                for name, model in SUPPLIES.items()
                if all(suits(model, each) for each in tables)
            ),
            "plain",
        )

    def _output(
        self, table: SourceTable, key: str, name: str, models: Mapping[str, type[Supply]]
    ) -> Output:
        supply = self._instrument(table, key, name, models)
        # With no channel named, a plain supply keeps to the one that is selected.
        place = (table.channel or (len(supply.outputs) if type(supply) is Supply else 1)) - 1
        return supply.outputs[place] if 0 <= place < len(supply.outputs) else Output()

    def _connect_meters(self) -> None:
        simulation, board = self._simulation, self._board
        for table in self._real.meters.values():
            meter = self._instrument(table, "meter", simulation.meter, METERS)
            function, unit = ("CURR", "A") if table.measures == "current" else ("VOLT", "V")
            meter.inputs[function] = partial(board.read, unit, table.relays)
            meter.gain_error, meter.readings_left = (
                parse(table.accuracy, "%") / 2,
                simulation.meter_readings,
            )
            meter.mains = parse(simulation.mains or self._real.file.mains or 60, "Hz")
            if "IIN" in table.nodes:
                board.shunt, meter.changed = partial(getattr, meter, "shunt"), board.review
            self.meters.append(meter)

    def _connect_scope(self, table: ScopeTable, inputs: Iterable[InputTable]) -> None:
        self.scope = scope = self._instrument(table, "scope", self._simulation.scope, SCOPES)
        scope.marker = table.marker

        def at_the_socket(source: InputTable, volts_per_unit: float) -> float:
            return (
                self._board.read("A" if source.shunt else "V", source.relays, ripple=True)
                * volts_per_unit
            )

        for source in inputs:
            scope.inputs[source.channel] = partial(
                at_the_socket, source, parse(source.shunt or 1, "ohm") / source.probe
            )

    def _instrument(
        self, table: InstrumentTable, key: str, name: str, models: Mapping[str, type[Model]]
    ) -> Model:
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

    def _moved(self, table: T) -> T:
        return replace_table(
            table, resource=self.instruments[canonical_resource(table.resource)].resource
        )
