"""Describes what a run was made with: its bench, chip, instruments and software versions.

These facts head the compliance matrix, and Allure shows them as the run's "environment".
"""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version

from hil.plugin.resume.checkpoint import Checkpoint
from hil.plugin.selection import Selection
from hil.testing.results import Outcome, RequirementResult, Result

_PACKAGES = ("aat-hil", "pytest", "hypothesis")
_UNFINISHED = (Outcome.NOT_RUN, Outcome.SKIPPED, Outcome.PARTLY, Outcome.NOT_OBSERVED)


def describe_environment(
    selection: Selection,
    parts: Mapping[str, Sequence[RequirementResult]],
    results: Sequence[Result],
    checkpoint: Checkpoint | None,
) -> dict[str, str]:
    """Return the facts about the run by their labels, in the order of display."""
    chip = {name.title(): text for name, text in selection.chip_identity.items()}
    versions = {"Python": platform.python_version()}
    versions |= {package: version(package) for package in _PACKAGES}
    if not parts:
        return chip | versions

    facts = _coverage_gaps(parts) | chip
    facts["Bench"] = describe_bench(selection)
    facts |= _instruments(results)
    rigs_note = several_rigs_note(results)
    if rigs_note:
        facts["Chips"] = rigs_note
    facts["Corner"] = selection.corner.value if selection.bench.has_models else "the chip fitted"
    if selection.settings:
        settings = [f"{key}={value}" for key, value in selection.settings.items()]
        facts["Board settings"] = " ".join(settings)
    facts["Seed"] = str(selection.seed)
    if checkpoint and checkpoint.resumed:
        facts["Resumed"] = f"{len(checkpoint.resumed)} verdicts are from {checkpoint.began}"
    return facts | versions


def describe_bench(selection: Selection) -> str:
    """Return the bench's name, with the corner and any defect of an emulated chip."""
    description = selection.bench.name
    if selection.bench.has_models:
        description += f" (no hardware), corner {selection.corner}"
    if selection.corner == "random":
        description += f", seed {selection.seed}"
    if selection.defect:
        description += f", with the defect {selection.defect}"
    return description


def several_rigs_note(results: Sequence[Result]) -> str:
    """Return a note if a farm spread the tests over several rigs, or else ""."""
    places = {result.instruments["place"] for result in results if "place" in result.instruments}
    if len(places) < 2:
        return ""
    names = ", ".join(sorted(places))
    return f"the tests were shared out among those at {names}, so none of them met every test"


def _coverage_gaps(parts: Mapping[str, Sequence[RequirementResult]]) -> dict[str, str]:
    rows = [row for part_rows in parts.values() for row in part_rows]
    untested = [row for row in rows if row.requirement.untested and not row.expected]
    unfinished = [row for row in rows if row.outcome in _UNFINISHED]
    return {
        "Requirements with no test": f"{len(untested)} of {len(rows)}; the matrix says why",
        "Requirements not run or partly tested": str(len(unfinished)),
    }


def _instruments(results: Sequence[Result]) -> dict[str, str]:
    """Return a line for each instrument role. On a farm, a role has an instrument on each rig."""
    by_label: dict[str, list[str]] = {}
    for result in results:
        for role, instrument in result.instruments.items():
            label = "Instruments" if role == "all" else f"Instrument {role}"
            by_label.setdefault(label, []).append(instrument)
    return {label: "; ".join(dict.fromkeys(names)) for label, names in by_label.items()}
