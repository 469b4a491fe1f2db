"""Finding markers that would silently remove a test, or that would silently have no effect."""

import warnings
from collections.abc import Sequence

import pytest

from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
from hil.errors import InputError, unknown

_ANY = "*"
_MARKERS = ("requirement", "parts", "needs", "conditions")
# Of these, only the one nearest to the test counts.
_SINGLE_MARKERS = ("requirement", "parts", "conditions")


def require_a_part(test: pytest.Item, fixtures: Sequence[str], catalog: Catalog) -> None:
    """Raise InputError if the test's fixtures and markers suit no part in the whole catalog."""
    all_sheets = catalog.select([])
    sheets = [sheet for sheet in all_sheets if sheet.family in fixtures] or all_sheets
    if marker := test.get_closest_marker("hil_parts"):
        named = catalog.select(marker.args)
        if not set(named) & set(sheets):
            raise InputError(
                f"hil.parts names {_part_names(named)}, "
                f"but the test's fixture is for {_part_names(sheets)}"
            )
        sheets = [sheet for sheet in named if sheet in sheets]
    if marker := test.get_closest_marker("hil_requirement"):
        _check_requirement_marker(marker, sheets, all_sheets)


def _check_requirement_marker(
    marker: pytest.Mark, sheets: Sequence[Datasheet], all_sheets: Sequence[Datasheet]
) -> None:
    name = marker.args[0]
    family, _, key = name.partition(".")
    if not key:
        raise InputError(
            f'the requirement {name!r} needs its family, as in "aat1402.{name}" or "*.{name}"'
        )
    in_family = [sheet for sheet in all_sheets if family in (_ANY, sheet.family, sheet.part)]
    if not in_family:
        raise unknown("family", family, dict.fromkeys(sheet.family for sheet in all_sheets))
    if key == _ANY:
        return
    owners = [sheet for sheet in in_family if sheet.has(key)]
    if not owners:
        known = dict.fromkeys(
            f"{family}.{known_key}" for sheet in in_family for known_key in sheet.requirements
        )
        raise unknown("requirement", name, known)
    suited = [sheet for sheet in owners if sheet in sheets]
    if not suited:
        raise InputError(
            f"{name} is a requirement of {_part_names(owners)}, "
            f"but the test is for {_part_names(sheets)}"
        )
    if where := marker.kwargs.get("where"):
        suited = [sheet for sheet in suited if where(sheet)]
        if not suited:
            raise InputError(f"`where` is false for every part that has the requirement {name}")
    rows = [sheet.requirement(key) for sheet in suited]
    if family == _ANY and all(row.untested or row.method for row in rows):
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
            _warn(
                test,
                f"hil.{name} has no effect, as the test uses neither `bench` nor a chip fixture",
            )
        elif count > 1 and name in _SINGLE_MARKERS:
            _warn(
                test,
                f"hil.{name} is given {count} times, and only the one nearest to the test counts",
            )


def _warn(test: pytest.Item, problem: str) -> None:
    path, line, _ = test.reportinfo()
    warning = pytest.PytestCollectionWarning(f"{test.name}: {problem}")
    warnings.warn_explicit(warning, None, str(path), (line or 0) + 1)
