"""Bench files, format version 1: the emulator, a rig, a simulation of a rig, or a farm of them."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import reduce
from operator import and_
from pathlib import Path
from typing import Literal

from hil.benches.bench import Bench
from hil.benches.conditions import BenchLimits
from hil.benches.emulator.backend import Emulator
from hil.benches.emulator.circuit import Circuit
from hil.benches.rig.backend import Rig
from hil.benches.rig.clock import HostClock
from hil.benches.rig.config import RigConfig
from hil.benches.rig.farm import Farm, FarmFile
from hil.benches.rig.validation import check_against, check_file, hazards, require_safe
from hil.benches.state import DEFAULT_OPTIONS, RunOptions
from hil.benches.virtual.simulation import Simulation
from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import Corner
from hil.chips.schema import Byte, StrictTable
from hil.errors import InputError, unknown
from hil.files import shipped
from hil.toml_files import convert, read_toml
from hil.trace.quantity import parse

SCHEMA = 1


class EmulatorFile(StrictTable, frozen=True, kw_only=True):
    """With no `part`, the bench has every part. `board` holds settings such as `rset`."""

    kind: Literal["emulator"]
    part: str = ""
    address: Byte | None = None
    board: dict[str, str | float] = {}


class VirtualFile(StrictTable, frozen=True, kw_only=True):
    """`rigs` gives the rig's bench file to simulate, for each part or family."""

    kind: Literal["virtual"]
    rigs: dict[str, str]
    simulation: Simulation = Simulation()


class BenchFile:
    """What `--bench` names. `has_models` says that its chips are emulated."""

    has_models = False

    def __init__(self, path: Path, catalog: Catalog) -> None:
        self.path = path
        self.name = path.stem
        self.catalog = catalog

    def parts(self) -> list[Datasheet]:
        """Those that the bench has, before the board's settings are applied."""
        raise NotImplementedError

    def fitted(self, wanted: Sequence[str]) -> list[Datasheet]:
        """The wanted parts, or all that the bench has."""
        present = self.parts()
        for name in wanted:
            if not set(self.catalog.select([name])) & set(present):
                raise InputError(
                    f"the bench {self.name} has no {name}, but {', '.join(sheet.part for sheet in present)}"
                )
        return [sheet for sheet in self.catalog.select(wanted) if sheet in present]

    def configured(self, sheet: Datasheet, settings: Mapping[str, str]) -> Datasheet:
        """The part on this bench's board, with those of the run's settings that it has."""
        return sheet.configured(
            {name: value for name, value in settings.items() if name in sheet.settings}
        )

    def reach(self, sheet: Datasheet) -> BenchLimits:
        """What the bench can do with this part."""
        return BenchLimits()

    def hazards(self, sheet: Datasheet) -> list[str]:
        """What about its wiring and its board may harm this part. Settings made on `sheet` override the file's."""
        return []

    def require_safe(self, sheet: Datasheet, settings: Mapping[str, str]) -> None:
        """Raise InputError if the bench would harm a real chip with these settings. Nothing is opened."""

    def files(self) -> list[Path]:
        """Its own, and those that it names."""
        return [self.path]

    @contextmanager
    def opened(
        self,
        sheet: Datasheet,
        corner: Corner,
        defect: Defect | None,
        settings: Mapping[str, str],
        options: RunOptions = DEFAULT_OPTIONS,
    ) -> Iterator[Bench]:
        """A bench with this part on it, which is left safe when the block ends."""
        with self.rig(sheet, corner, defect, settings) as rig:
            rig.open()
            try:
                yield Bench(rig, rig.equipment.sheet, rig.equipment.config.file.address, options)
            except BaseException:
                rig.close_quietly()
                raise
            rig.close()

    @contextmanager
    def rig(
        self, sheet: Datasheet, corner: Corner, defect: Defect | None, settings: Mapping[str, str]
    ) -> Iterator[Rig]:
        """The rig, not yet opened."""
        raise InputError(
            f"{self.name} is an emulator, which has no instruments; give the bench file of a rig"
        )
        yield

    def _on_board(
        self, sheet: Datasheet, board: Mapping[str, str | float], address: int | None
    ) -> Datasheet:
        if address is not None and address not in sheet.interface.addresses:
            raise InputError(f"{self.path}: at `address`: {sheet.part} cannot have 0x{address:02X}")
        for name, value in board.items():
            try:
                sheet = sheet.configured({name: value})
            except InputError as error:
                raise InputError(f"{self.path}: at `board.{name}`: {error}") from error
        return sheet

    def _part(self, name: str) -> Datasheet:
        try:
            return self.catalog.datasheet(name)
        except InputError as error:
            raise InputError(f"{self.path}: at `part`: {error}") from error


class EmulatorBench(BenchFile):
    """Emulated chips with no rig around them, so `opened` works and `rig` is refused."""

    has_models = True

    def __init__(self, path: Path, catalog: Catalog, file: EmulatorFile) -> None:
        super().__init__(path, catalog)
        self._file = file

    def parts(self) -> list[Datasheet]:
        return [self._part(self._file.part)] if self._file.part else self.catalog.select([])

    def configured(self, sheet: Datasheet, settings: Mapping[str, str]) -> Datasheet:
        return super().configured(
            self._on_board(sheet, self._file.board, self._file.address), settings
        )

    @contextmanager
    def opened(
        self,
        sheet: Datasheet,
        corner: Corner,
        defect: Defect | None,
        settings: Mapping[str, str],
        options: RunOptions = DEFAULT_OPTIONS,
    ) -> Iterator[Bench]:
        yield Bench(
            Emulator(self.name, corner, defect),
            self.configured(sheet, settings),
            self._file.address,
            options,
        )


class RigBench(BenchFile):
    """Real instruments around one real chip, in the host's time."""

    def __init__(self, path: Path, catalog: Catalog, config: RigConfig) -> None:
        super().__init__(path, catalog)
        check_file(config)
        self.config = config

    def parts(self) -> list[Datasheet]:
        return [self._part(self.config.file.part)]

    def reach(self, sheet: Datasheet) -> BenchLimits:
        return self.config.limits(sheet)

    def hazards(self, sheet: Datasheet) -> list[str]:
        return list(hazards(self.config, self.configured(sheet, {}).configured(sheet.chosen)))

    def require_safe(self, sheet: Datasheet, settings: Mapping[str, str]) -> None:
        require_safe(self.config, self.configured(sheet, settings))

    def configured(self, sheet: Datasheet, settings: Mapping[str, str]) -> Datasheet:
        file = self.config.file
        family = [each for each in self.catalog.select([]) if each.family == sheet.family]
        check_against(self.config, sheet, family)
        board = file.board
        if sheet.part != file.part.lower():
            # A virtual rig serves a whole family from one file, and not every part has every setting.
            of_others = {name for each in family for name in each.settings} - sheet.settings.keys()
            board = {name: value for name, value in board.items() if name.lower() not in of_others}
        sheet = super().configured(self._on_board(sheet, board, file.address), settings)
        supply = (
            parse(file.supply.voltage, "V") if file.supply and file.supply.voltage else sheet.supply
        )
        return replace(
            sheet, supply=supply, settle=parse(file.settle, "s") if file.settle else sheet.settle
        )

    @contextmanager
    def rig(
        self, sheet: Datasheet, corner: Corner, defect: Defect | None, settings: Mapping[str, str]
    ) -> Iterator[Rig]:
        yield Rig(self.name, self.config, self.configured(sheet, settings), HostClock())


class VirtualBench(BenchFile):
    """A rig's own code and bench file, run on simulated instruments and an emulated chip."""

    has_models = True

    def __init__(self, path: Path, catalog: Catalog, file: VirtualFile) -> None:
        super().__init__(path, catalog)
        self._file = file

    def parts(self) -> list[Datasheet]:
        families = {sheet.family for sheet in self.catalog.select([])}
        for stranger in set(self._file.rigs) - families - set(self.catalog.parts()):
            raise InputError(
                f"{self.path}: at `rigs.{stranger}`: {unknown('part', stranger, self.catalog.parts())}"
            )
        sheets = [
            sheet
            for sheet in self.catalog.select([])
            if {sheet.part, sheet.family} & set(self._file.rigs)
        ]
        if named := self._file.simulation.named_lines():
            probed = {
                each
                for sheet in sheets
                for each in self._simulated(sheet).config.file.analyzer.channels
            }
            for key, line in named:
                if line not in probed:
                    problem = unknown("line", line, sorted(probed))
                    warnings.warn(
                        f"{self.path}: at `simulation.{key}`: no fault is simulated: {problem}",
                        stacklevel=1,
                    )
        return sheets

    def configured(self, sheet: Datasheet, settings: Mapping[str, str]) -> Datasheet:
        return self._simulated(sheet).configured(sheet, settings)

    def reach(self, sheet: Datasheet) -> BenchLimits:
        return self._simulated(sheet).reach(sheet)

    def hazards(self, sheet: Datasheet) -> list[str]:
        return self._simulated(sheet).hazards(sheet)

    def require_safe(self, sheet: Datasheet, settings: Mapping[str, str]) -> None:
        self._simulated(sheet).require_safe(sheet, settings)

    def files(self) -> list[Path]:
        return [self.path, *(self._simulated(sheet).path for sheet in self.parts())]

    @contextmanager
    def rig(
        self, sheet: Datasheet, corner: Corner, defect: Defect | None, settings: Mapping[str, str]
    ) -> Iterator[Rig]:
        from hil.benches.virtual.world import World

        config, sheet = self._simulated(sheet).config, self.configured(sheet, settings)
        world = World(
            Circuit(sheet, corner, defect, [config.file.address]), config, self._file.simulation
        )
        with world.running() as simulated:
            rig = Rig(self.name, simulated, sheet, world.clock)
            rig.emulated = True
            yield rig

    def _simulated(self, sheet: Datasheet) -> RigBench:
        name = self._file.rigs.get(sheet.part) or self._file.rigs[sheet.family]
        rig = find_bench(name, self.catalog, self.path.parent)
        if not isinstance(rig, RigBench):
            raise InputError(f"{self.path}: at `rigs`: {name} is not the bench file of a rig")
        return rig


class FarmBench(BenchFile):
    """Whichever rig labgrid grants, reserved for as long as it is in use, or the `granted` one that is held for us."""

    granted = ""

    def __init__(self, path: Path, catalog: Catalog, file: FarmFile) -> None:
        super().__init__(path, catalog)
        self.file = file

    @property
    def has_models(self) -> bool:  # type: ignore[override]
        return any(self._place(name).has_models for name in self.file.places)

    def parts(self) -> list[Datasheet]:
        return [self._part(self.file.part)]

    def reach(self, sheet: Datasheet) -> BenchLimits:
        """What every place can do, as a test may land on any."""
        return reduce(
            and_, (self._place(name).reach(sheet) for name in self.file.places), BenchLimits()
        )

    def hazards(self, sheet: Datasheet) -> list[str]:
        places = self._places_with(sheet)
        return [
            f"at {name}, {hazard}"
            for name, place in places.items()
            for hazard in place.hazards(sheet)
        ]

    def require_safe(self, sheet: Datasheet, settings: Mapping[str, str]) -> None:
        """Every place must be safe, as a test may land on any."""
        for place in self._places_with(sheet).values():
            place.require_safe(sheet, settings)

    def _places_with(self, sheet: Datasheet) -> dict[str, BenchFile]:
        """A place with another part is refused if it is ever granted."""
        places = {name: self._place(name) for name in self.file.places}
        return {name: place for name, place in places.items() if sheet in place.parts()}

    @contextmanager
    def rig(
        self, sheet: Datasheet, corner: Corner, defect: Defect | None, settings: Mapping[str, str]
    ) -> Iterator[Rig]:
        with ExitStack() as stack:
            name = self.granted
            if not name:
                reserved = stack.enter_context(Farm(self.file).reserved())
                if reserved.host:
                    raise InputError(
                        f"the place {reserved.name} is on {reserved.host}; run this there, with its own bench file"
                    )
                name = reserved.name
            place = self._place(name)
            place.fitted([sheet.part])
            rig = stack.enter_context(place.rig(sheet, corner, defect, settings))
            rig.instruments["place"] = name
            yield rig

    def files(self) -> list[Path]:
        return [
            self.path,
            *(path for name in self.file.places for path in self._place(name).files()),
        ]

    def _place(self, name: str) -> BenchFile:
        place = find_bench(self.file.place(name).bench, self.catalog, self.path.parent)
        if not isinstance(place, RigBench | VirtualBench):
            raise InputError(f"{self.path}: at `places.{name}`: give the bench file of a rig")
        return place


def find_bench(name: str, catalog: Catalog, folder: Path = Path()) -> BenchFile:
    """A file, or else one of the shipped benches by its name."""
    path = next(
        (each for each in (folder / name, shipped("fixtures") / f"{name}.toml") if each.is_file()),
        None,
    )
    if not path:
        raise InputError(
            f"no bench {name!r}: give emulator, virtual, or the path of a bench file (see `hil bench init`)"
        )
    tables = read_toml(path, SCHEMA)
    match tables.get("kind"):
        case "emulator":
            return EmulatorBench(path, catalog, convert(tables, EmulatorFile, path))
        case "rig":
            return RigBench(path, catalog, RigConfig.parse(tables, path))
        case "virtual":
            return VirtualBench(path, catalog, convert(tables, VirtualFile, path))
        case "farm":
            return FarmBench(path, catalog, convert(tables, FarmFile, path))
    raise InputError(f"{path}: at `kind`: give emulator, rig, virtual or farm")
