"""Builds the shell command that runs one test again, which is shown with each failure."""

import shlex

import pytest

from hil.files import shipped
from hil.plugin.selection import Selection
from hil.testing.target import Target


def command_to_reproduce(item: pytest.Item, target: Target, selection: Selection) -> str:
    """Return a `hil test` command for a shipped test, or a `pytest` command for a user's own."""
    options = _changed_options(target, selection)
    if not _is_shipped(item):
        return shlex.join(["pytest", item.nodeid, *(f"--hil-{option}" for option in options)])

    keywords = [getattr(item, "originalname", item.name), target.row]
    if target.condition:
        keywords.append(target.condition.id)
    expression = " and ".join(keyword for keyword in keywords if keyword)
    flags = [f"--{option}" for option in options]
    return shlex.join(["hil", "test", target.sheet.part, *flags, "--", "-k", expression])


def _is_shipped(item: pytest.Item) -> bool:
    # A worker on another host runs a copy of the shipped suites, which has another path.
    if getattr(item.config, "workerinput", {}).get("hil_runs_shipped"):
        return True
    return item.path.is_relative_to(shipped("suites"))


def _changed_options(target: Target, selection: Selection) -> list[str]:
    """Return the options that differ from their defaults, without a leading "--"."""
    options = []
    if selection.bench_name != "emulator":
        options.append(f"bench={selection.bench_name}")
    if target.corner != "typ":
        options.append(f"corner={target.corner.value}")
    if target.defect:
        options.append(f"defect={target.defect_id}")
    if selection.seed:
        options.append(f"seed={selection.seed}")
    options += [f"set={key}={value}" for key, value in selection.settings.items()]
    options += [f"chip-path={path}" for path in selection.chip_path]
    if selection.strict and not target.defect:  # A defect implies --strict.
        options.append("strict")
    return options
