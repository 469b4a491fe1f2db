"""Writes the compliance matrix, which has a row for each requirement, tested or not.

The JSON has format version 1.
"""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.analysis.findings import json_unit
from hil.benches.journal import Entry
from hil.files import write_text
from hil.report.facts import figures, standing
from hil.report.pages import render
from hil.testing.results import Outcome, RequirementResult, Result, entry_cells, part_outcome

SCHEMA = 1


def write_matrix(
    folder: Path,
    parts: Mapping[str, Sequence[RequirementResult]],
    results: Sequence[Result],
    emulated: bool,
    environment: Mapping[str, str],
    caveats: Sequence[str] = (),
) -> None:
    """Write `matrix.json` and `matrix.html` in `folder`. `caveats` say why the run is no pass."""
    benchless = [result for result in results if not result.part]
    verdicts = {}
    other_tests = {}  # The tests of each part that prove no requirement.
    for part, rows in parts.items():
        part_results = [result for result in results if result.part == part]
        verdicts[part] = part_outcome(rows, part_results)
        other_tests[part] = [result for result in part_results if not result.requirement]

    document = {
        "schema": SCHEMA,
        "emulated": emulated,
        "environment": environment,
        "caveats": list(caveats),
        "parts": [
            _part_json(part, verdicts[part], rows, other_tests[part])
            for part, rows in parts.items()
        ],
        "other_tests": [_test_json(result) for result in benchless],
    }
    # `default` converts numpy's numbers.
    write_text(folder / "matrix.json", json.dumps(document, indent=1, default=float) + "\n")

    counts = {part: Counter(row.outcome for row in rows) for part, rows in parts.items()}
    totals = sum(counts.values(), Counter[Outcome]())
    page = render(
        "matrix.html",
        emulated=emulated,
        environment=environment,
        parts=parts,
        verdicts=verdicts,
        others=other_tests,
        benchless=benchless,
        caveats=caveats,
        counts=counts,
        outcomes=[outcome for outcome in Outcome if totals[outcome]],
        figures=figures,
        standing=standing,
        cells=entry_cells,
    )
    write_text(folder / "matrix.html", page)


def _part_json(
    part: str, verdict: Outcome, rows: Sequence[RequirementResult], other_tests: Sequence[Result]
) -> dict[str, Any]:
    return {
        "part": part,
        "verdict": verdict,
        "requirements": [_requirement_json(row) for row in rows],
        "other_tests": [_test_json(result) for result in other_tests],
    }


def _test_json(result: Result) -> dict[str, Any]:
    return {"test": result.test, "verdict": result.verdict, "remark": result.remark}


def _entry_json(entry: Entry) -> dict[str, Any]:
    return {
        "label": entry.label,
        "value": entry.measured.value,
        "unit": json_unit(entry.measured.unit),
        "min": entry.limit.min,
        "max": entry.limit.max,
        "margin": entry.margin,
    }


def _measurement_json(entry: Entry, conditions: str) -> dict[str, Any]:
    return _entry_json(entry) | {
        "uncertainty": entry.measured.uncertainty,
        "conditions": conditions or None,
    }


def _requirement_json(row: RequirementResult) -> dict[str, Any]:
    requirement = row.requirement
    measured = None
    if row.worst:
        measured = _measurement_json(row.worst, row.worst_conditions)
    board_check = None
    if row.board_check:
        board_check = _entry_json(row.board_check)
    return {
        "id": requirement.id,
        "title": requirement.title,
        "source": requirement.source,
        "min": requirement.limit.min,
        "typical": requirement.typical,
        "max": requirement.limit.max,
        "unit": json_unit(requirement.limit.unit),
        "standing": requirement.standing,
        "stated_for": str(requirement.conditions) or None,
        "measured": measured,
        "board_check": board_check,
        "verdict": row.outcome,
        "remark": row.remark or None,
        "warning": row.warning or None,
        "reading": requirement.reading or None,
        "tests": [result.test for result in row.results],
    }
