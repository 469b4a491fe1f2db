"""Finding parts, ours and the user's, and the classes that serve each."""

import importlib
import importlib.util
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeVar

from hil.chips.chip_path import ChipPath, chip_folders
from hil.chips.datasheet import Datasheet
from hil.chips.family_modules import BUS_CLASS_PREFIXES, SHIPPED_FAMILIES, family_module
from hil.chips.loading.family_file import FamilyFile
from hil.errors import InputError, unknown
from hil.toml_files import warn_of

if TYPE_CHECKING:
    from hil.chips.drivers.base import Driver
    from hil.chips.models.base import Model
    from hil.chips.protocols.base import Protocol

T = TypeVar("T")
FACTS = "datasheet.toml"
_HERE = Path(__file__).resolve().parent

_family_file = cache(FamilyFile)


@cache
def _datasheet(path: Path, part: str) -> Datasheet:
    return _family_file(path).datasheet(part)


def _parts_if_valid(path: Path) -> list[str]:
    """A mistake in one family must not keep another from opening."""
    try:
        return _family_file(path).parts
    except InputError:
        return []


class Catalog:
    """Our families, those in `folders`, and those that installed packages name in the `hil.chips` entry points."""

    def __init__(self, folders: Iterable[str | PathLike[str]] = ()) -> None:
        self._own = [path for folder in folders for path in _facts_under(Path(folder))]

    def datasheet(self, part: str) -> Datasheet:
        """A part's facts with every setting at its default. The name's case does not matter."""
        name = part.strip().lower()
        for file in self._files(name):
            if name in file.parts:
                for path in self._own:
                    if path != file.path and name in _parts_if_valid(path):
                        warn_of(
                            path,
                            f"{path}: the part {name} is taken from {file.path}; give it another name here",
                        )
                return _datasheet(file.path, name)
        raise unknown("part", part, self.parts())

    def parts(self) -> list[str]:
        """Every part's name, sorted. A name that two families share is refused."""
        homes: dict[str, Path] = {}
        for file in self._files():
            for part in file.parts:
                if homes.setdefault(part, file.path) != file.path:
                    raise InputError(
                        f"{homes[part]}: the part {part} is also in {file.path}; give it another name"
                    )
        return sorted(homes)

    def families(self) -> list[str]:
        """Every family's name, sorted."""
        return sorted({file.family for file in self._files()})

    def select(self, names: Iterable[str]) -> list[Datasheet]:
        """The named parts, or all if none is named. A family's name that is no part stands for all its parts."""
        every = [self.datasheet(part) for part in self.parts()]
        chosen: list[Datasheet] = []
        for name in names:
            family = [sheet for sheet in every if sheet.family == name.lower()]
            chosen += (
                family if family and name.lower() not in self.parts() else [self.datasheet(name)]
            )
        return list(dict.fromkeys(chosen)) or every

    def own(self) -> list[Datasheet]:
        """The parts in the user's folders."""
        return [self.datasheet(part) for path in self._own for part in _family_file(path).parts]

    def _files(self, likely: str = "") -> Iterator[FamilyFile]:
        # The likeliest folder comes first, so that a command on one part reads one file.
        ours = sorted(
            SHIPPED_FAMILIES.glob(f"*/{FACTS}"), key=lambda path: path.parent.name[:5] != likely[:5]
        )
        yield from map(_family_file, [*self._own, *ours])
        yield from (_family_file(path) for path in _installed() if path not in self._own)


def datasheet(part: str, chip_path: ChipPath = (), **settings: str | float) -> Datasheet:
    """Return a part's facts, such as `datasheet("aat1402", rset="15k")`.

    Args:
        part: The part's name, in any case.
        chip_path: A folder with families of your own, or several. The default is HIL_CHIP_PATH.
        settings: The board's values for the part's settings.

    Raises:
        InputError: The part or a setting is unknown, or the family's file has a mistake.
    """
    return Catalog(chip_folders(chip_path)).datasheet(part).configured(settings)


def i2c_specification(speed: str) -> Datasheet:
    """The bare bus's limits at one speed, such as "fast", in the form of a part."""
    file = _family_file(_HERE / "i2c_bus.toml")
    if speed.lower() not in file.parts:
        raise unknown("speed", speed, file.parts)
    return _datasheet(file.path, speed.lower())


def _facts_under(folder: Path) -> list[Path]:
    folder = folder.resolve()
    found = (
        [folder] if folder.is_file() else [*folder.glob(FACTS), *sorted(folder.glob(f"*/{FACTS}"))]
    )
    if not found:
        raise InputError(
            f"{folder} holds no {FACTS}; give the folder of a chip family, or the one above it"
        )
    return found


@cache
def _installed() -> list[Path]:
    from importlib.metadata import entry_points

    found = []
    for entry in entry_points(group="hil.chips"):
        try:
            folders = entry.load().__path__
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"the hil.chips entry point {entry.name} does not name a package: {error}"
            ) from error
        found += [path for folder in folders for path in _facts_under(Path(folder))]
    return found


def pins_of(sheet: Datasheet) -> tuple[dict[str, int], dict[str, int]]:
    """A part's inputs and its outputs, each with its idle level."""
    from hil.chips.models.base import Corner
    from hil.chips.models.clock import Clock

    model = model_of(sheet)(sheet, Corner.TYP, Clock())
    return model.idle_inputs(), model.idle_outputs()


def roles_in_code(sheet: Datasheet) -> list[str]:
    """Return the roles that a family's own protocol reads, and the inputs of its own model."""
    roles: list[str] = []
    # A mistake in either module is reported when that module is needed.
    with suppress(Exception):
        if family_module(sheet.path.parent, "protocol"):
            roles += protocol_of(sheet).roles(sheet)
    with suppress(Exception):
        if family_module(sheet.path.parent, "model"):
            inputs, _ = pins_of(sheet)
            roles += inputs
    return roles


def protocol_of(sheet: Datasheet) -> "type[Protocol]":
    """The class that judges a part's captures."""
    from hil.chips.protocols.base import Protocol

    if sheet.family == "i2c":
        from hil.chips.protocols.i2c import I2cBusProtocol

        return I2cBusProtocol
    return _implementation(sheet, "protocol", Protocol)


def driver_of(sheet: Datasheet) -> "type[Driver]":
    """The class that drives a part."""
    from hil.chips.drivers.base import Driver

    return _implementation(sheet, "driver", Driver)


def model_of(sheet: Datasheet) -> "type[Model]":
    """The class that emulates a part."""
    from hil.chips.models.base import Model

    return _implementation(sheet, "model", Model)


def _implementation(
    sheet: Datasheet, kind: Literal["protocol", "driver", "model"], base: type[T]
) -> type[T]:
    """The class that the family's module gives as `PROTOCOL`, `DRIVER` or `MODEL`, else the one for its bus.

    The module may give a dictionary from bus to class, where its parts differ in their bus.
    """
    bus = sheet.interface.bus
    own = getattr(family_module(sheet.path.parent, kind), kind.upper(), None)
    own = own.get(bus) if isinstance(own, dict) else own
    found = own or getattr(
        importlib.import_module(f"hil.chips.{kind}s.{bus}"), BUS_CLASS_PREFIXES[bus] + kind.title()
    )
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(
            f"{sheet.path.parent / kind}.py: {kind.upper()} must be a class from hil.chips.{kind}s"
        )
    return found
