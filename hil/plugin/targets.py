"""Decides which parts, defects and conditions each test runs on.

Each combination is a `Target`, and becomes one case of the test. The test's fixtures and markers
say what it suits, and the run's `Selection` says what the user chose.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import pytest

from hil.benches.conditions import Condition
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.defects.lookup import defects_of, find_defect
from hil.chips.facts import Requirement
from hil.errors import unknown
from hil.plugin.selection import EACH_DEFECT, Selection
from hil.testing.planning import Dimensions, plan
from hil.testing.target import Target

# The wildcards in `hil.requirement("family.key")`.
ANY_FAMILY = "*"
EVERY_METHOD = "*"  # As the key, it means every row of the datasheet that has a `method`.


def parameters_of(item: pytest.Item) -> dict[str, Any]:
    """Return the parameters of one case of a test. A test that is not parametrized has none."""
    callspec = getattr(item, "callspec", None)
    return getattr(callspec, "params", {})


def target_of(item: pytest.Item) -> Target | None:
    """Return what a test runs on, or None if it uses no bench or suits no part."""
    target = parameters_of(item).get("hil_target")
    return target if isinstance(target, Target) else None


def requirement_key(node: pytest.Item) -> str:
    """Return the requirement that a test proves, without its family, or "" if it names none."""
    marker = node.get_closest_marker("hil_requirement")
    if not marker:
        return ""
    _, _, key = str(marker.args[0]).partition(".")
    target = target_of(node)
    if key == EVERY_METHOD and target:
        return target.row
    return key


def unvaried_id(item: pytest.Item, target: Target) -> str:
    """Return the test's id without its condition, which all its cases on a part have in common."""
    if not target.condition:
        return item.nodeid
    return item.nodeid.replace(f"-{target.condition.id}", "", 1)


def suited_to_fixtures(sheets: Sequence[Datasheet], fixtures: Sequence[str]) -> list[Datasheet]:
    """Return the parts of each family whose fixture a test uses, or all parts if it uses none."""
    in_families = [sheet for sheet in sheets if sheet.family in fixtures]
    return in_families or list(sheets)


def in_family(sheets: Sequence[Datasheet], family: str) -> list[Datasheet]:
    """Return the parts that `family` names. It is a family, a part, or `ANY_FAMILY`."""
    return [sheet for sheet in sheets if family in (ANY_FAMILY, sheet.family, sheet.part)]


def matches_any_family(row: Requirement) -> bool:
    """Return whether "*.key" selects this row. A row with a method has the test of "*.*"."""
    return not (row.untested or row.method)


class TargetFinder:
    """Works out the targets of each test in a run."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        # Many tests share a plan, and making one takes a search.
        self._plans: dict[tuple[Datasheet, str, Dimensions], list[Condition]] = {}

    def targets(self, test: pytest.Function, fixtures: Sequence[str]) -> Iterator[Target]:
        """Yield a target for each part, requirement, defect and condition that a test runs on."""
        marker_key = requirement_key(test)
        for sheet in self._suited_parts(test, fixtures):
            if marker_key != EVERY_METHOD:
                yield from self._targets_on_part(test, sheet, marker_key)
                continue
            for key, row in sheet.requirements.items():
                if row.method:
                    yield from self._targets_on_part(test, sheet, key, names_row=True)

    def _targets_on_part(
        self, test: pytest.Function, sheet: Datasheet, key: str, names_row: bool = False
    ) -> Iterator[Target]:
        """Yield the targets for one requirement. They name its row if the marker does not."""
        conditions = self._conditions(test, sheet, key)
        for defect, condition in product(self._defects(sheet, key), conditions):
            yield Target(
                sheet=sheet,
                bench=self._selection.bench.name,
                corner=self._selection.corner,
                defect=defect,
                condition=condition,
                row=key if names_row else "",
            )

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
            board = self._selection.boards[sheet]
            bench_limits = self._selection.bench_limits[sheet]
            self._plans[cache_key] = plan(board, key, dimensions, bench_limits)
        return self._plans[cache_key]

    def _defects(self, sheet: Datasheet, key: str) -> list[Defect | None]:
        """Return the defects to seed for a requirement's tests. None stands for a good chip."""
        selection = self._selection
        if not selection.defect:
            return [None]
        if selection.defect != EACH_DEFECT:
            return [find_defect(sheet, selection.defect)]
        if selection.seeded:
            prefix = f"{sheet.part}:"
            pairs = [pair for pair in selection.seeded if pair.startswith(prefix)]
            names = [pair.removeprefix(prefix) for pair in pairs]
        else:
            names = list(defects_of(sheet))
        defects = [find_defect(sheet, name) for name in names]
        return [defect for defect in defects if defect and defect.requirement == key]

    def _suited_parts(self, test: pytest.Function, fixtures: Sequence[str]) -> list[Datasheet]:
        """Return the chosen parts that suit a test's fixtures and markers."""
        selection = self._selection
        sheets = suited_to_fixtures(selection.all_sheets, fixtures)
        parts_marker = test.get_closest_marker("hil_parts")
        if parts_marker:
            named = selection.catalog.select(parts_marker.args)
            sheets = [sheet for sheet in named if sheet in sheets]
        requirement_marker = test.get_closest_marker("hil_requirement")
        if requirement_marker and requirement_key(test) != EVERY_METHOD:
            sheets = self._with_requirement(sheets, requirement_marker)
        return [sheet for sheet in sheets if sheet in selection.sheets]

    def _with_requirement(self, sheets: list[Datasheet], marker: pytest.Mark) -> list[Datasheet]:
        """Return the `sheets` that a `hil.requirement` marker selects."""
        requirement_id = marker.args[0]
        family, _, key = requirement_id.partition(".")
        sheets = [sheet for sheet in in_family(sheets, family) if sheet.has(key)]
        if not sheets and family != ANY_FAMILY:
            raise unknown("requirement", requirement_id, self._requirement_ids(family))
        where = marker.kwargs.get("where")
        if where:
            sheets = [sheet for sheet in sheets if where(sheet)]
        if family == ANY_FAMILY:
            sheets = [sheet for sheet in sheets if matches_any_family(sheet.requirement(key))]
        return sheets

    def _requirement_ids(self, family: str) -> list[str]:
        ids = []
        for sheet in self._selection.all_sheets:
            if sheet.family == family:
                ids += [row.id for row in sheet.requirements.values()]
        return list(dict.fromkeys(ids))
