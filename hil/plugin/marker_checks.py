"""Finds markers that would silently remove a test, or that would silently have no effect."""

import warnings
from collections.abc import Sequence

import pytest

from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
from hil.errors import InputError, unknown
from hil.plugin.targets import (
    ANY_FAMILY,
    EVERY_METHOD,
    in_family,
    matches_any_family,
    suited_to_fixtures,
)

_MARKERS = ("requirement", "parts", "needs", "conditions")
# Of these, only the one nearest to the test counts.
_SINGLE_MARKERS = ("requirement", "parts", "conditions")


def require_a_part(test: pytest.Item, fixtures: Sequence[str], catalog: Catalog) -> None:
    """Raise InputError if the test's fixtures and markers suit no part in the whole catalog."""
    all_sheets = catalog.select([])
    sheets = suited_to_fixtures(all_sheets, fixtures)
    parts_marker = test.get_closest_marker("hil_parts")
    if parts_marker:
        named = catalog.select(parts_marker.args)
        if set(named).isdisjoint(sheets):
            raise InputError(
                f"hil.parts names {_part_names(named)}, "
                f"but the test's fixture is for {_part_names(sheets)}"
            )
        sheets = [sheet for sheet in named if sheet in sheets]
    requirement_marker = test.get_closest_marker("hil_requirement")
    if requirement_marker:
        _check_requirement_marker(requirement_marker, sheets, all_sheets)


def _check_requirement_marker(
    marker: pytest.Mark, test_sheets: Sequence[Datasheet], all_sheets: Sequence[Datasheet]
) -> None:
    """Raise InputError if the marker selects none of `test_sheets`, the parts that suit its test.

    The parts are narrowed one step at a time, so that the message can name the step that failed.
    """
    name = marker.args[0]
    family, _, key = name.partition(".")
    if not key:
        raise InputError(
            f'the requirement {name!r} needs its family, as in "aat1402.{name}" or "*.{name}"'
        )
    family_sheets = in_family(all_sheets, family)
    if not family_sheets:
        raise unknown("family", family, dict.fromkeys(sheet.family for sheet in all_sheets))
    if key == EVERY_METHOD:
        return

    with_requirement = [sheet for sheet in family_sheets if sheet.has(key)]
    if not with_requirement:
        keys = dict.fromkeys(known for sheet in family_sheets for known in sheet.requirements)
        raise unknown("requirement", name, [f"{family}.{known}" for known in keys])
    suited = [sheet for sheet in with_requirement if sheet in test_sheets]
    if not suited:
        raise InputError(
            f"{name} is a requirement of {_part_names(with_requirement)}, "
            f"but the test is for {_part_names(test_sheets)}"
        )

    where = marker.kwargs.get("where")
    if where:
        suited = [sheet for sheet in suited if where(sheet)]
        if not suited:
            raise InputError(f"`where` is false for every part that has the requirement {name}")
    rows = [sheet.requirement(key) for sheet in suited]
    if family == ANY_FAMILY and not any(matches_any_family(row) for row in rows):
        raise InputError(
            f"{name} matches no part, as * leaves out rows that are untested or have a method; "
            f'name the family, as in "{suited[0].family}.{key}"'
        )


def _part_names(sheets: Sequence[Datasheet]) -> str:
    return ", ".join(sheet.part for sheet in sheets)


def warn_of_ignored_markers(test: pytest.Item, uses_bench: bool) -> None:
    """Warn of each marker on the test function that has no effect.

    A module's markers are not checked, because they may be meant for only some of its tests.
    """
    marker_names = [marker.name for marker in test.own_markers]
    for name in _MARKERS:
        count = marker_names.count(f"hil_{name}")
        if count and not uses_bench:
            problem = "has no effect, as the test uses neither `bench` nor a chip fixture"
        elif count > 1 and name in _SINGLE_MARKERS:
            problem = f"is given {count} times, and only the one nearest to the test counts"
        else:
            continue
        _warn(test, f"hil.{name} {problem}")


def _warn(test: pytest.Item, problem: str) -> None:
    """Give a warning that points at the test's own source line."""
    path, line_index, _ = test.reportinfo()
    warning = pytest.PytestCollectionWarning(f"{test.name}: {problem}")
    warnings.warn_explicit(warning, None, filename=str(path), lineno=(line_index or 0) + 1)
