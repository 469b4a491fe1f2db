"""Finds parts by name, and the protocol, driver and model classes of each part.

A family is a folder with a `datasheet.toml`. Families come from the user's folders, from
`hil/families`, and from installed packages that have a `hil.chips` entry point, in that order.
"""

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
# A part and its family's folder usually begin alike, as aat2823 and aat2822 do.
_FAMILY_PREFIX_LENGTH = 5
_HERE = Path(__file__).resolve().parent

_family_file = cache(FamilyFile)


@cache
def _datasheet(path: Path, part: str) -> Datasheet:
    return _family_file(path).datasheet(part)


def _parts_if_valid(path: Path) -> list[str]:
    """Return a file's parts, or none if it has a mistake, which must not block another family."""
    try:
        return _family_file(path).parts
    except InputError:
        return []


class Catalog:
    """The shipped families, those in the user's `folders`, and those of installed packages."""

    def __init__(self, folders: Iterable[str | PathLike[str]] = ()) -> None:
        self._user_files = [path for folder in folders for path in _family_files_in(Path(folder))]

    def datasheet(self, part: str) -> Datasheet:
        """Return a part's facts with every setting at its default. The name may have any case."""
        name = part.strip().lower()
        for file in self._files(name):
            if name in file.parts:
                self._warn_of_shadowed(name, file.path)
                return _datasheet(file.path, name)
        raise unknown("part", part, self.parts())

    def parts(self) -> list[str]:
        """Return every part's name, sorted. A name that two families share raises InputError."""
        paths: dict[str, Path] = {}
        for file in self._files():
            for part in file.parts:
                first_path = paths.setdefault(part, file.path)
                if first_path != file.path:
                    raise InputError(
                        f"{first_path}: the part {part} is also in {file.path}; "
                        "give it another name"
                    )
        return sorted(paths)

    def families(self) -> list[str]:
        """Return every family's name, sorted."""
        return sorted({file.family for file in self._files()})

    def select(self, names: Iterable[str]) -> list[Datasheet]:
        """Return the named parts, or all parts if none is named.

        A family's name stands for all its parts, unless a part has the same name.
        """
        part_names = self.parts()
        all_sheets = [self.datasheet(part) for part in part_names]
        chosen: list[Datasheet] = []
        for name in names:
            family = [sheet for sheet in all_sheets if sheet.family == name.lower()]
            if family and name.lower() not in part_names:
                chosen += family
            else:
                chosen.append(self.datasheet(name))
        return list(dict.fromkeys(chosen)) or all_sheets

    def own(self) -> list[Datasheet]:
        """Return the parts in the user's folders."""
        return [
            self.datasheet(part) for path in self._user_files for part in _family_file(path).parts
        ]

    def _warn_of_shadowed(self, part: str, used_path: Path) -> None:
        for path in self._user_files:
            if path != used_path and part in _parts_if_valid(path):
                problem = f"the part {part} is taken from {used_path}; give it another name here"
                warn_of(path, f"{path}: {problem}")

    def _files(self, wanted_part: str = "") -> Iterator[FamilyFile]:
        """Open and yield each family's file, in the order of precedence."""
        # The likeliest shipped folder comes first, so that a command on one part reads one file.
        prefix = wanted_part[:_FAMILY_PREFIX_LENGTH]
        shipped = list(SHIPPED_FAMILIES.glob(f"*/{FACTS}"))
        shipped.sort(key=lambda path: path.parent.name[:_FAMILY_PREFIX_LENGTH] != prefix)
        for path in (*self._user_files, *shipped):
            yield _family_file(path)
        for path in _installed_files():
            if path not in self._user_files:
                yield _family_file(path)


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
    """Return the I2C specification's limits at one speed, such as "fast", in the form of a part."""
    file = _family_file(_HERE / "i2c_bus.toml")
    if speed.lower() not in file.parts:
        raise unknown("speed", speed, file.parts)
    return _datasheet(file.path, speed.lower())


def _family_files_in(folder: Path) -> list[Path]:
    folder = folder.resolve()
    if folder.is_file():
        return [folder]
    found = [*folder.glob(FACTS), *sorted(folder.glob(f"*/{FACTS}"))]
    if not found:
        raise InputError(
            f"{folder} holds no {FACTS}; give the folder of a chip family, or the one above it"
        )
    return found


@cache
def _installed_files() -> list[Path]:
    from importlib.metadata import entry_points

    found = []
    for entry in entry_points(group="hil.chips"):
        try:
            folders = entry.load().__path__
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"the hil.chips entry point {entry.name} does not name a package: {error}"
            ) from error
        found += [path for folder in folders for path in _family_files_in(Path(folder))]
    return found


def pins_of(sheet: Datasheet) -> tuple[dict[str, int], dict[str, int]]:
    """Return the inputs and the outputs of a part's model, each by role with its idle level."""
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
    """Return the class that decodes and judges a part's captures."""
    from hil.chips.protocols.base import Protocol

    if sheet.family == "i2c":
        from hil.chips.protocols.i2c import I2cBusProtocol

        return I2cBusProtocol
    return _implementation(sheet, "protocol", Protocol)


def driver_of(sheet: Datasheet) -> "type[Driver]":
    """Return the class that drives a part on a bench."""
    from hil.chips.drivers.base import Driver

    return _implementation(sheet, "driver", Driver)


def model_of(sheet: Datasheet) -> "type[Model]":
    """Return the class that emulates a part."""
    from hil.chips.models.base import Model

    return _implementation(sheet, "model", Model)


def _implementation(
    sheet: Datasheet, kind: Literal["protocol", "driver", "model"], base: type[T]
) -> type[T]:
    """Return the family's own class of this kind, or else the generic class for the part's bus.

    A family names its class as `DRIVER` in `driver.py`, and likewise for the other kinds. If its
    parts differ in their bus, the value may be a dictionary from bus to class.
    """
    bus = sheet.interface.bus
    folder = sheet.path.parent
    found = getattr(family_module(folder, kind), kind.upper(), None)
    if isinstance(found, dict):
        found = found.get(bus)
    if not found:
        # For example, I2cDriver in hil.chips.drivers.i2c.
        generic_module = importlib.import_module(f"hil.chips.{kind}s.{bus}")
        found = getattr(generic_module, BUS_CLASS_PREFIXES[bus] + kind.title())
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(
            f"{folder / kind}.py: {kind.upper()} must be a class from hil.chips.{kind}s"
        )
    return found
