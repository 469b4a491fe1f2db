"""Reads the bench file that `--bench` names (format version 1), and opens its bench.

The file's `kind` is "emulator", "rig", "virtual" (a simulated rig) or "farm" (several rigs behind
labgrid). `find_bench` returns the subclass of `BenchFile` for that kind.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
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
    """The keys of an emulator's bench file. Without a `part`, the bench has every part."""

    kind: Literal["emulator"]
    part: str = ""
    address: Byte | None = None
    board: dict[str, str | float] = {}


class VirtualFile(StrictTable, frozen=True, kw_only=True):
    """The keys of a virtual rig's bench file. `rigs` names a rig's file for each part or family."""

    kind: Literal["virtual"]
    rigs: dict[str, str]
    simulation: Simulation = Simulation()


class BenchFile:
    """A bench as its file describes it, before any instrument is opened.

    A subclass overrides `parts`, and either `rig` or `opened`. It overrides the other methods where
    the defaults, which describe ideal instruments, do not hold.

    Attributes:
        has_models: Whether the bench's chips are emulated.
    """

    has_models = False

    def __init__(self, path: Path, catalog: Catalog) -> None:
        self.path = path
        self.name = path.stem
        self.catalog = catalog

    def parts(self) -> list[Datasheet]:
        """Return the parts that the bench has, without the board's settings applied."""
        raise NotImplementedError

    def fitted(self, wanted: Sequence[str]) -> list[Datasheet]:
        """Return the bench's parts that `wanted` names, or all of them if it is empty."""
        present = self.parts()
        for name in wanted:
            if set(self.catalog.select([name])).isdisjoint(present):
                names = ", ".join(sheet.part for sheet in present)
                raise InputError(
                    f"the bench {self.name} has no {name}, but {names}. "
                    f"`hil bench init --chip {name}` writes a bench file for it"
                )
        return [sheet for sheet in self.catalog.select(wanted) if sheet in present]

    def configured(self, sheet: Datasheet, settings: Mapping[str, str]) -> Datasheet:
        """Return the part with the board's settings applied, and then the run's `settings`."""
        applicable = {name: value for name, value in settings.items() if name in sheet.settings}
        return sheet.configured(applicable)

    def reach(self, sheet: Datasheet) -> BenchLimits:
        """Return what the bench can do with this part."""
        return BenchLimits()

    def hazards(self, sheet: Datasheet) -> list[str]:
        """Describe each way in which the wiring or the board may harm this part.

        Settings that were made on `sheet` override those in the file.
        """
        return []

    def require_safe(self, sheet: Datasheet, settings: Mapping[str, str]) -> None:
        """Raise InputError if these settings would harm a real chip. Nothing is opened."""

    def files(self) -> list[Path]:
        """Return the path of this bench file, and of every bench file that it refers to."""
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
        """Open the instruments and yield the bench. It is left safe when the block ends."""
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
        """Yield the rig, with its instruments not yet opened."""
        raise InputError(
            f"{self.name} is an emulator, which has no instruments; give the bench file of a rig"
        )
        yield

    def _on_board(
        self, sheet: Datasheet, board: Mapping[str, str | float], address: int | None
    ) -> Datasheet:
        """Check the file's `address`, and return the part with the file's `board` applied."""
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
        if self._file.part:
            return [self._part(self._file.part)]
        return self.catalog.select([])

    def configured(self, sheet: Datasheet, settings: Mapping[str, str]) -> Datasheet:
        on_board = self._on_board(sheet, self._file.board, self._file.address)
        return super().configured(on_board, settings)

    @contextmanager
    def opened(
        self,
        sheet: Datasheet,
        corner: Corner,
        defect: Defect | None,
        settings: Mapping[str, str],
        options: RunOptions = DEFAULT_OPTIONS,
    ) -> Iterator[Bench]:
        emulator = Emulator(self.name, corner, defect)
        yield Bench(emulator, self.configured(sheet, settings), self._file.address, options)


class RigBench(BenchFile):
    """Real instruments around one real chip, in the host's time."""

    def __init__(self, path: Path, catalog: Catalog, config: RigConfig) -> None:
        super().__init__(path, catalog)
        check_file(config)
        self.config = config

    def parts(self) -> list[Datasheet]:
        if not self.config.file.part:
            raise self.config.error_at(
                "part", 'give one, like part = "aat1236". Only `hil record --board` needs none'
            )
        return [self._part(self.config.file.part)]

    def reach(self, sheet: Datasheet) -> BenchLimits:
        return self.config.limits(sheet)

    def hazards(self, sheet: Datasheet) -> list[str]:
        on_board = self.configured(sheet, {}).configured(sheet.chosen)
        return list(hazards(self.config, on_board))

    def require_safe(self, sheet: Datasheet, settings: Mapping[str, str]) -> None:
        require_safe(self.config, self.configured(sheet, settings))

    def configured(self, sheet: Datasheet, settings: Mapping[str, str]) -> Datasheet:
        self.parts()  # This refuses a file with no part.
        file = self.config.file
        family = [other for other in self.catalog.select([]) if other.family == sheet.family]
        check_against(self.config, sheet, family)

        board = file.board
        if sheet.part != file.part.lower():
            # A virtual rig serves a whole family from one file, and the parts' settings differ.
            family_settings = {name for member in family for name in member.settings}
            foreign = family_settings - sheet.settings.keys()
            board = {name: value for name, value in board.items() if name.lower() not in foreign}
        sheet = super().configured(self._on_board(sheet, board, file.address), settings)

        supply = sheet.supply
        if file.supply and file.supply.voltage:
            supply = parse(file.supply.voltage, "V")
        settle = sheet.settle
        if file.settle:
            settle = parse(file.settle, "s")
        return replace(sheet, supply=supply, settle=settle)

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
        rigs = self._file.rigs
        all_sheets = self.catalog.select([])
        known_names = {sheet.family for sheet in all_sheets} | set(self.catalog.parts())
        for name in rigs:
            if name not in known_names:
                problem = unknown("part", name, self.catalog.parts())
                raise InputError(f"{self.path}: at `rigs.{name}`: {problem}")
        sheets = [sheet for sheet in all_sheets if sheet.part in rigs or sheet.family in rigs]
        self._warn_of_unknown_lines(sheets)
        return sheets

    def _warn_of_unknown_lines(self, sheets: list[Datasheet]) -> None:
        """Warn if the file puts a wiring fault on a line that none of its rigs probes."""
        faulty_lines = self._file.simulation.named_lines()
        if not faulty_lines:
            return
        probed: set[str] = set()
        for sheet in sheets:
            probed.update(self._simulated(sheet).config.file.analyzer.channels)
        for key, line in faulty_lines:
            if line not in probed:
                problem = unknown("line", line, sorted(probed))
                message = f"{self.path}: at `simulation.{key}`: no fault is simulated: {problem}"
                warnings.warn(message, stacklevel=1)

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

        config = self._simulated(sheet).config
        sheet = self.configured(sheet, settings)
        circuit = Circuit(sheet, corner, defect, [config.file.address])
        world = World(circuit, config, self._file.simulation)
        with world.running() as simulated:
            rig = Rig(self.name, simulated, sheet, world.clock)
            rig.emulated = True
            yield rig

    def _simulated(self, sheet: Datasheet) -> RigBench:
        """Return the rig that is simulated for this part."""
        name = self._file.rigs.get(sheet.part) or self._file.rigs[sheet.family]
        rig = find_bench(name, self.catalog, self.path.parent)
        if not isinstance(rig, RigBench):
            raise InputError(f"{self.path}: at `rigs`: {name} is not the bench file of a rig")
        return rig


class FarmBench(BenchFile):
    """Several rigs behind labgrid. The rig that labgrid grants is reserved while it is in use.

    Attributes:
        granted: The name of a place that is already reserved for this process, if any.
    """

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
        """Return what every place can do, because a test may run on any of them."""
        limits = BenchLimits()
        for name in self.file.places:
            limits &= self._place(name).reach(sheet)
        return limits

    def hazards(self, sheet: Datasheet) -> list[str]:
        found = []
        for name, place in self._places_with(sheet).items():
            found += [f"at {name}, {hazard}" for hazard in place.hazards(sheet)]
        return found

    def require_safe(self, sheet: Datasheet, settings: Mapping[str, str]) -> None:
        """Require every place to be safe, because a test may run on any of them."""
        for place in self._places_with(sheet).values():
            place.require_safe(sheet, settings)

    def _places_with(self, sheet: Datasheet) -> dict[str, BenchFile]:
        """Return the places that have this part. `rig` refuses any other that is granted."""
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
                        f"the place {reserved.name} is on {reserved.host}; run this there, "
                        "with its own bench file"
                    )
                name = reserved.name
            place = self._place(name)
            place.fitted([sheet.part])
            rig = stack.enter_context(place.rig(sheet, corner, defect, settings))
            rig.instruments["place"] = name
            yield rig

    def files(self) -> list[Path]:
        paths = [self.path]
        for name in self.file.places:
            paths += self._place(name).files()
        return paths

    def _place(self, name: str) -> BenchFile:
        place = find_bench(self.file.place(name).bench, self.catalog, self.path.parent)
        if not isinstance(place, RigBench | VirtualBench):
            raise InputError(f"{self.path}: at `places.{name}`: give the bench file of a rig")
        return place


def find_bench(name: str, catalog: Catalog, folder: Path = Path()) -> BenchFile:
    """Read the bench file `name` in `folder`, or else the shipped bench of that name."""
    path = folder / name
    if not path.is_file():
        path = shipped("fixtures") / f"{name}.toml"
    if not path.is_file():
        raise InputError(
            f"no bench {name!r}: give emulator, virtual, "
            "or the path of a bench file (see `hil bench init`)"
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
