"""Reads and checks the options of a run: its bench, parts, corner, defect and board settings."""

import warnings

import pytest

from hil.benches.conditions import BenchLimits
from hil.benches.files import find_bench
from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
from hil.chips.defects.lookup import defects_of, find_defect
from hil.chips.defects.triggers import triggers_of
from hil.chips.models.base import Corner
from hil.chips.ratings import unregulated
from hil.errors import InputError, unknown
from hil.plugin.family_fixtures import chip_path_of
from hil.sigrok.agreement import require_comparable
from hil.sigrok.engine import find_tool
from hil.text import assignments

# The name of the plugin by which `hil test` starts pytest.
LAUNCHER = "hil-launcher"
# The value of --hil-defect that tries every defect on the tests of its own requirement.
EACH_DEFECT = "each"


class Selection:
    """The run's options, checked. A bad option raises InputError before any test is collected.

    Attributes:
        bench: The description of the bench. Nothing is opened yet.
        bench_name: The bench as the user named it.
        sheets: The datasheets of the chosen parts.
        boards: For each of `sheets`, the datasheet with the bench's and the user's settings.
        bench_limits: For each of `sheets`, what the bench can do with that part.
        settings: The board settings that the user gave.
        defect: The id of the defect to seed, `EACH_DEFECT`, or "" for a good chip.
        seeded: The "PART:DEFECT" pairs that narrow `EACH_DEFECT`. If empty, all are tried.
        nominal: Whether to run each test only under its nominal condition.
        chip_identity: The chip's serial number and lot, where given.
    """

    def __init__(self, config: pytest.Config) -> None:
        option = config.getoption
        self.chip_path = chip_path_of(config)
        self.catalog = Catalog(self.chip_path)
        self.bench_name: str = option("hil_bench") or _bench_from_ini(config)
        self.bench = find_bench(self.bench_name, self.catalog)
        self.corner = Corner(option("hil_corner"))
        self.seed: int = option("hil_seed")
        self.engine: str = option("hil_engine")
        if self.engine == "sigrok":
            find_tool("sigrok-cli")
        self.defect: str = option("hil_defect") or ""
        self.seeded: list[str] = option("hil_seeded").split(",") if option("hil_seeded") else []
        self.strict: bool = option("hil_strict") or bool(self.defect)
        self.nominal: bool = option("hil_nominal")
        self.chip_identity = _chip_identity(config)
        self.settings = assignments(option("hil_set"), "--set")

        self.all_sheets = self.catalog.select([])
        self.sheets = self.bench.fitted(option("hil_part"))
        self._check_emulator_options()
        if self.defect not in ("", EACH_DEFECT):
            self.sheets = self._sheets_with_defect()
        # A user's own tests may never use some of the parts, unless the parts were named.
        tests_every_part = option("hil_part") or config.pluginmanager.has_plugin(LAUNCHER)
        if self.engine == "sigrok" and tests_every_part:
            for sheet in self.sheets:
                require_comparable(sheet)

        self._check_setting_names()
        self.boards = {sheet: self.bench.configured(sheet, self.settings) for sheet in self.sheets}
        for sheet in self.sheets:
            self._check_board(sheet)
        self.bench_limits: dict[Datasheet, BenchLimits] = {
            sheet: self.bench.reach(sheet) for sheet in self.sheets
        }

    def _check_emulator_options(self) -> None:
        needs_emulator = self.defect or self.corner is not Corner.TYP
        if needs_emulator and not self.bench.has_models:
            raise InputError(
                "--defect and --corner choose an emulated chip, "
                f"and {self.bench.name} has a real one"
            )

    def _sheets_with_defect(self) -> list[Datasheet]:
        """Return the chosen parts in which the named defect can be seeded."""
        sheets = [sheet for sheet in self.sheets if find_defect(sheet, self.defect)]
        if not sheets:
            known = [name for sheet in self.sheets for name in self._defect_suggestions(sheet)]
            raise unknown("defect", self.defect, dict.fromkeys(known))
        return sheets

    def _defect_suggestions(self, sheet: Datasheet) -> list[str]:
        """Return the ids to suggest in place of an unknown "DEFECT" or "DEFECT@TRIGGER"."""
        defect_name, _, _ = self.defect.partition("@")
        defect = find_defect(sheet, defect_name)
        if not defect:
            return list(defects_of(sheet))
        return [f"{defect.id(sheet)}@{trigger}" for trigger in triggers_of(sheet, defect)]

    def _check_setting_names(self) -> None:
        known = dict.fromkeys(name for sheet in self.sheets for name in sheet.settings)
        for name in self.settings:
            if name.lower() not in known:
                raise unknown("setting", name, known)

    def _check_board(self, sheet: Datasheet) -> None:
        """Refuse a board that would harm a real chip, or on which no good chip could pass."""
        self.bench.require_safe(sheet, self.settings)
        bench_file_problems = list(unregulated(self.bench.configured(sheet, {})))
        for problem in unregulated(self.boards[sheet]):
            if problem not in bench_file_problems:
                raise InputError(problem)
            # A bench file that an earlier release opened must still open.
            warnings.warn(f"{self.bench.path}: a good chip will fail, as {problem}", stacklevel=1)


def _chip_identity(config: pytest.Config) -> dict[str, str]:
    identity = {"serial": config.getoption("hil_serial"), "lot": config.getoption("hil_lot")}
    return {name: text for name, text in identity.items() if text}


def _bench_from_ini(config: pytest.Config) -> str:
    """Return the bench that the ini file names. A file's path is taken from pytest's rootdir."""
    name: str = config.getini("hil_bench") or "emulator"
    path = config.rootpath / name
    if path.is_file():
        return str(path)
    if name.endswith(".toml"):
        raise InputError(f"hil_bench names {path}, which is not there")
    return name
