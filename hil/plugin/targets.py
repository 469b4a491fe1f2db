"""Checks the run's options, and decides which parts and conditions each test runs on."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import product

import pytest

from hil.benches.conditions import BenchLimits, Condition
from hil.benches.files import find_bench
from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.defects.lookup import defects_of, find_defect
from hil.chips.defects.triggers import triggers_of
from hil.chips.facts import Requirement
from hil.chips.models.base import Corner
from hil.chips.ratings import unregulated
from hil.errors import InputError, unknown
from hil.plugin.family_fixtures import chip_path_of
from hil.sigrok.agreement import require_comparable
from hil.sigrok.engine import find_tool
from hil.testing.planning import Dimensions, plan
from hil.testing.target import Target
from hil.text import assignments

# The name of the plugin by which `hil test` starts pytest.
LAUNCHER = "hil-launcher"
EACH_DEFECT = "each"
EVERY_METHOD = "*"


def target_of(item: pytest.Item) -> Target | None:
    """Return what a test runs on, or None if it uses no bench or suits no part."""
    target = getattr(getattr(item, "callspec", None), "params", {}).get("hil_target")
    return target if isinstance(target, Target) else None


def requirement_key(node: pytest.Item) -> str:
    """Return the requirement that a test proves, without its family, or "" if it names none."""
    marker = node.get_closest_marker("hil_requirement")
    if not marker:
        return ""
    key = str(marker.args[0]).partition(".")[2]
    target = target_of(node)
    if key == EVERY_METHOD and target:
        return target.row
    return key


def _is_for_shared_tests(row: Requirement) -> bool:
    return not (row.untested or row.method)


def unvaried_id(item: pytest.Item, target: Target) -> str:
    """Return the test's id without its condition, which all its runs have in common."""
    if not target.condition:
        return item.nodeid
    return item.nodeid.replace(f"-{target.condition.id}", "", 1)


class Selection:
    """The run's options, checked. A bad option raises InputError before any test is collected.

    Attributes:
        sheets: The datasheets of the chosen parts.
        boards: For each of `sheets`, the datasheet with the bench's and the user's settings.
        defect: The id of the defect to seed, `EACH_DEFECT`, or "" for a good chip.
        chip_identity: The chip's serial number and lot, where given.
    """

    def __init__(self, config: pytest.Config) -> None:
        option = config.getoption
        self.chip_path = chip_path_of(config)
        self.catalog = Catalog(self.chip_path)
        self.bench_name: str = option("hil_bench") or self._bench_from_ini(config)
        self.bench = find_bench(self.bench_name, self.catalog)
        self.corner = Corner(option("hil_corner"))
        self.engine: str = option("hil_engine")
        if self.engine == "sigrok":
            find_tool("sigrok-cli")
        self.defect: str = option("hil_defect") or ""
        self.strict: bool = option("hil_strict") or bool(self.defect)
        self.chip_identity = {
            name: text for name in ("serial", "lot") if (text := option(f"hil_{name}"))
        }
        self.nominal: bool = option("hil_nominal")
        self._seeded: list[str] = option("hil_seeded").split(",") if option("hil_seeded") else []
        self.settings = assignments(option("hil_set"), "--set")
        self._all_sheets = self.catalog.select([])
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
        self._bench_limits = {sheet: self.bench.reach(sheet) for sheet in self.sheets}
        self._plans: dict[tuple[Datasheet, str, Dimensions], list[Condition]] = {}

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

    def reach(self, sheet: Datasheet) -> BenchLimits:
        """Return what the bench can do with one of the chosen parts."""
        return self._bench_limits[sheet]

    def targets(self, test: pytest.Function, fixtures: list[str]) -> Iterator[Target]:
        """Yield a target for each part, requirement, defect and condition that a test runs on."""
        named_key = requirement_key(test)
        for sheet in self._candidates(test, fixtures):
            if named_key == EVERY_METHOD:
                keys = [key for key, row in sheet.requirements.items() if row.method]
            else:
                keys = [named_key]
            for key in keys:
                # A target names its row only if the test's marker does not.
                row_key = "" if key == named_key else key
                conditions = self._conditions(test, sheet, key)
                for defect, condition in product(self._defects(sheet, key), conditions):
                    yield Target(sheet, self.bench.name, self.corner, defect, condition, row_key)

    def _conditions(
        self, test: pytest.Function, sheet: Datasheet, key: str
    ) -> Sequence[Condition | None]:
        """Return the conditions to run a test under, or [None] if the test is not varied."""
        marker = test.get_closest_marker("hil_conditions")
        row = sheet.requirements.get(key)
        is_board_check = row and row.method and row.method.kind == "board"
        if not marker or is_board_check:
            return [None]
        dimensions = marker.args[0]
        cache_key = (sheet, key, dimensions)
        if cache_key not in self._plans:
            self._plans[cache_key] = plan(
                self.boards[sheet], key, dimensions, self._bench_limits[sheet]
            )
        return self._plans[cache_key]

    def _defects(self, sheet: Datasheet, key: str) -> list[Defect | None]:
        """Return the defects to seed for a requirement's tests. None stands for a good chip."""
        if not self.defect:
            return [None]
        if self.defect != EACH_DEFECT:
            return [find_defect(sheet, self.defect)]
        if self._seeded:
            prefix = f"{sheet.part}:"
            names = [pair.removeprefix(prefix) for pair in self._seeded if pair.startswith(prefix)]
        else:
            names = list(defects_of(sheet))
        defects = [find_defect(sheet, name) for name in names]
        return [defect for defect in defects if defect and defect.requirement == key]

    def _defect_suggestions(self, sheet: Datasheet) -> list[str]:
        """Return ids to suggest for an unknown one: its defect's triggers, or else all defects."""
        if defect := find_defect(sheet, self.defect.partition("@")[0]):
            return [f"{defect.id(sheet)}@{trigger}" for trigger in triggers_of(sheet, defect)]
        return list(defects_of(sheet))

    def _candidates(self, test: pytest.Function, fixtures: list[str]) -> list[Datasheet]:
        """Return the chosen parts that suit a test's fixtures and markers."""
        sheets = [
            sheet for sheet in self._all_sheets if sheet.family in fixtures
        ] or self._all_sheets
        parts_marker = test.get_closest_marker("hil_parts")
        if parts_marker:
            sheets = [sheet for sheet in self.catalog.select(parts_marker.args) if sheet in sheets]
        requirement_marker = test.get_closest_marker("hil_requirement")
        if requirement_marker and requirement_key(test) != EVERY_METHOD:
            sheets = self._with_requirement(sheets, requirement_marker)
        return [sheet for sheet in sheets if sheet in self.sheets]

    def _with_requirement(self, sheets: list[Datasheet], marker: pytest.Mark) -> list[Datasheet]:
        """Return the `sheets` that a `hil.requirement` marker selects."""
        family, _, key = marker.args[0].partition(".")
        sheets = [sheet for sheet in sheets if family in ("*", sheet.family, sheet.part)]
        sheets = [sheet for sheet in sheets if sheet.has(key)]
        if not sheets and family != "*":
            in_family = [sheet for sheet in self._all_sheets if sheet.family == family]
            known = [row.id for sheet in in_family for row in sheet.requirements.values()]
            raise unknown("requirement", marker.args[0], dict.fromkeys(known))
        if where := marker.kwargs.get("where"):
            sheets = [sheet for sheet in sheets if where(sheet)]
        if family == "*":
            sheets = [sheet for sheet in sheets if _is_for_shared_tests(sheet.requirement(key))]
        return sheets

    @staticmethod
    def _bench_from_ini(config: pytest.Config) -> str:
        name = config.getini("hil_bench") or "emulator"
        beside_ini = config.rootpath / name
        if name.endswith(".toml") and not beside_ini.is_file():
            raise InputError(f"hil_bench names {beside_ini}, which is not there")
        return str(beside_ini) if beside_ini.is_file() else name
