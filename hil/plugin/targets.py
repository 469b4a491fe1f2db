"""Which parts each test runs on, and under which conditions."""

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
    """What a test runs on, or None if it uses no bench or suits no part."""
    target = getattr(getattr(item, "callspec", None), "params", {}).get("hil_target")
    return target if isinstance(target, Target) else None


def requirement_key(node: pytest.Item) -> str:
    """The requirement that a test proves, without its family; "" if it names none."""
    marker = node.get_closest_marker("hil_requirement")
    key = str(marker.args[0]).partition(".")[2] if marker else ""
    return target.row if key == EVERY_METHOD and (target := target_of(node)) else key


def _is_for_shared_tests(row: Requirement) -> bool:
    return not (row.untested or row.method)


def unvaried_id(item: pytest.Item, target: Target) -> str:
    """What a test's runs under all its conditions have in common."""
    return (
        item.nodeid.replace(f"-{target.condition.id}", "", 1) if target.condition else item.nodeid
    )


class Selection:
    """The run's options, checked."""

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
        self._every = self.catalog.select([])
        self.sheets = self.bench.fitted(option("hil_part"))
        if (self.defect or self.corner is not Corner.TYP) and not self.bench.has_models:
            raise InputError(
                f"--defect and --corner choose an emulated chip, and {self.bench.name} has a real one"
            )
        if self.defect not in ("", EACH_DEFECT):
            known = [name for sheet in self.sheets for name in self._names_like(sheet)]
            self.sheets = [sheet for sheet in self.sheets if find_defect(sheet, self.defect)]
            if not self.sheets:
                raise unknown("defect", self.defect, dict.fromkeys(known))
        # A user's own tests may never use some of the parts, unless the parts were named.
        tests_every_part = option("hil_part") or config.pluginmanager.has_plugin(LAUNCHER)
        if self.engine == "sigrok" and tests_every_part:
            for sheet in self.sheets:
                require_comparable(sheet)
        for name in self.settings:
            if not any(name.lower() in sheet.settings for sheet in self.sheets):
                raise unknown(
                    "setting",
                    name,
                    dict.fromkeys(key for sheet in self.sheets for key in sheet.settings),
                )
        self.boards = {sheet: self.bench.configured(sheet, self.settings) for sheet in self.sheets}
        for sheet in self.sheets:
            self._check_board(sheet)
        self._reaches = {sheet: self.bench.reach(sheet) for sheet in self.sheets}
        self._plans: dict[tuple[Datasheet, str, Dimensions], list[Condition]] = {}

    def _check_board(self, sheet: Datasheet) -> None:
        """Refuse a board that would harm a real chip, and settings on which no good chip could pass."""
        self.bench.require_safe(sheet, self.settings)
        of_the_file = list(unregulated(self.bench.configured(sheet, {})))
        for problem in unregulated(self.boards[sheet]):
            if problem not in of_the_file:
                raise InputError(problem)
            # A bench file that an earlier release opened must still open.
            warnings.warn(f"{self.bench.path}: a good chip will fail, as {problem}", stacklevel=1)

    def reach(self, sheet: Datasheet) -> BenchLimits:
        """What the bench can do with one of the chosen parts."""
        return self._reaches[sheet]

    def targets(self, test: pytest.Function, fixtures: list[str]) -> Iterator[Target]:
        """One for each chosen part that the test suits; with `each`, one for each defect of its requirement."""
        named = requirement_key(test)
        marker = test.get_closest_marker("hil_conditions")
        for sheet in self._candidates(test, fixtures):
            methods = {key: row.method for key, row in sheet.requirements.items() if row.method}
            for key in methods if named == EVERY_METHOD else [named]:
                is_of_the_board = key in methods and methods[key].kind == "board"
                conditions = (
                    self._plan(sheet, key, marker.args[0])
                    if marker and not is_of_the_board
                    else [None]
                )
                for defect, condition in product(self._defects(sheet, key), conditions):
                    yield Target(
                        sheet, self.bench.name, self.corner, defect, condition, key * (key != named)
                    )

    def _plan(self, sheet: Datasheet, key: str, asked: Dimensions) -> Sequence[Condition | None]:
        if (sheet, key, asked) not in self._plans:
            self._plans[sheet, key, asked] = plan(
                self.boards[sheet], key, asked, self._reaches[sheet]
            )
        return self._plans[sheet, key, asked]

    def _defects(self, sheet: Datasheet, key: str) -> list[Defect | None]:
        if self.defect != EACH_DEFECT:
            return [find_defect(sheet, self.defect) if self.defect else None]
        named = [
            pair.partition(":")[2] for pair in self._seeded if pair.startswith(f"{sheet.part}:")
        ]
        every = (
            find_defect(sheet, name) for name in (named if self._seeded else defects_of(sheet))
        )
        return [defect for defect in every if defect and defect.requirement == key]

    def _names_like(self, sheet: Datasheet) -> list[str]:
        """The ids to offer for one that is not known: the gates of its defect, or else every defect."""
        if defect := find_defect(sheet, self.defect.partition("@")[0]):
            return [f"{defect.id(sheet)}@{gate}" for gate in triggers_of(sheet, defect)]
        return list(defects_of(sheet))

    def _candidates(self, test: pytest.Function, fixtures: list[str]) -> list[Datasheet]:
        sheets = [sheet for sheet in self._every if sheet.family in fixtures] or self._every
        if named := test.get_closest_marker("hil_parts"):
            sheets = [sheet for sheet in self.catalog.select(named.args) if sheet in sheets]
        if (marker := test.get_closest_marker("hil_requirement")) and requirement_key(
            test
        ) != EVERY_METHOD:
            family, _, key = marker.args[0].partition(".")
            sheets = [
                sheet
                for sheet in sheets
                if family in ("*", sheet.family, sheet.part) and sheet.has(key)
            ]
            if not sheets and family != "*":
                raise unknown(
                    "requirement",
                    marker.args[0],
                    {
                        r.id: 0
                        for s in self._every
                        for r in s.requirements.values()
                        if s.family == family
                    },
                )
            where = marker.kwargs.get("where") or (lambda sheet: True)
            sheets = [
                s
                for s in sheets
                if where(s) and (family != "*" or _is_for_shared_tests(s.requirement(key)))
            ]
        return [sheet for sheet in sheets if sheet in self.sheets]

    @staticmethod
    def _bench_from_ini(config: pytest.Config) -> str:
        name = config.getini("hil_bench") or "emulator"
        beside_ini = config.rootpath / name
        if name.endswith(".toml") and not beside_ini.is_file():
            raise InputError(f"hil_bench names {beside_ini}, which is not there")
        return str(beside_ini) if beside_ini.is_file() else name
