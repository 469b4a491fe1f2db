"""Bench files, format version 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hil.benches.bench import Bench
from hil.benches.emulator.station import Emulator
from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import Corner
from hil.chips.schema import Byte, Table
from hil.errors import InputError
from hil.files import convert, read_toml, shipped

SCHEMA = 1


class EmulatorFile(Table, frozen=True, kw_only=True):
    kind: Literal["emulator"]
    part: str = ""
    address: Byte | None = None
    board: dict[str, str | float] = {}


@dataclass(frozen=True)
class BenchChoice:
    """What `--bench` names."""

    name: str
    path: Path
    file: EmulatorFile

    @classmethod
    def find(cls, name: str) -> "BenchChoice":
        named = shipped("fixtures") / f"{name}.toml"
        path = named if named.is_file() and not Path(name).is_file() else Path(name)
        if not path.is_file():
            raise InputError(f"no bench {name!r}: give emulator, or the path of a bench file")
        return cls(path.stem, path, convert(read_toml(path, SCHEMA), EmulatorFile, path))

    has_models = True

    def require_models(self, option: str) -> None:
        pass

    def fitted(self, catalog: Catalog, wanted: Sequence[str]) -> list[Datasheet]:
        """The wanted parts, or all that the bench has."""
        return catalog.select(wanted or filter(None, [self.file.part]))

    def configured(self, sheet: Datasheet, settings: Mapping[str, str]) -> Datasheet:
        return sheet.configured({**self.file.board, **{k: v for k, v in settings.items() if k in sheet.settings}})

    def open(self, sheet: Datasheet, corner: Corner, defect: Defect | None, settings: Mapping[str, str]) -> Bench:
        return Bench(Emulator(self.name, corner, defect), self.configured(sheet, settings), self.file.address)
