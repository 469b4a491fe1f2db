"""Makes a fixture for each chip family, such as `aat1402`.

The fixture gives the same driver as `chip`, and limits its test to that family's parts.
"""

from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import pytest

import hil.families
from hil.errors import HilError
from hil.text import printable

if TYPE_CHECKING:
    from hil.benches.chip import Chip

# A family with one of these names gets no fixture, as it would hide one that every test needs.
_RESERVED = {
    "bench",
    "chip",
    "datasheet",
    "firmware",
    "hil_row",
    "hil_target",
    "request",
    "tmp_path",
}


def chip_path_of(config: pytest.Config) -> list[Path]:
    """Return the folders with the user's own families."""
    from_options = [Path(folder) for folder in config.getoption("hil_chip_path")]
    return [*from_options, *config.getini("hil_chip_path")]


def register_family_fixtures(config: pytest.Config) -> None:
    """Give pytest a fixture for each family in the catalog."""
    # The catalog is slow to import, and a project with no family of its own may not use hil.
    shipped = Path(hil.families.__file__).parent
    families = {path.parent.name for path in shipped.glob("*/datasheet.toml")}
    chip_path = chip_path_of(config)
    if chip_path or entry_points(group="hil.chips"):
        from hil.chips.catalog import Catalog

        try:
            families.update(Catalog(chip_path).families())
        except HilError as error:  # Tests that use no chip must still run.
            config.pluginmanager.register(_CatalogErrorNotice(str(error)))

    # pytest finds fixtures as the attributes of a plugin, so make a module that holds them.
    fixtures = ModuleType(f"{__name__}.generated")
    for family in sorted(families - _RESERVED):
        setattr(fixtures, f"fixture_{family}", _fixture_for(family))
    config.pluginmanager.register(fixtures)


class _CatalogErrorNotice:
    """A pytest plugin that says why the user's own families could not be loaded."""

    def __init__(self, problem: str) -> None:
        self._problem = problem

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        """Give the cause, as pytest says only that a fixture was not found."""
        if terminalreporter.stats.get("error"):
            notice = f"hil: your own families have no fixtures: {self._problem}"
            terminalreporter.write_line(printable(notice))


def _fixture_for(family: str) -> object:
    def fixture(chip: "Chip") -> "Chip":
        return chip

    fixture.__doc__ = f"`chip`, for each part of the {family.upper()} family."
    return pytest.fixture(fixture, name=family)
