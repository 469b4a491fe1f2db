"""The labels, pictures and tables that Allure shows with a test that uses a bench."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import allure

from hil.benches.bench import Bench
from hil.benches.journal import Entry, Journal
from hil.chips.datasheet import Datasheet
from hil.formats.export import session_bytes
from hil.report import charts
from hil.report.allure import CONDITION, TEST, VARIED, VERDICT
from hil.report.facts import figures, standing
from hil.report.waveform import phase_like, scope_picture, waveform
from hil.testing.results import Outcome, Result, entry_cells, worst_entry
from hil.text import spreadsheet_text

_KINDS = allure.attachment_type
_NOT_OF_THE_CHIP = (Outcome.BOARD_CHECK, Outcome.NOT_OBSERVED)


def label_test(result: Result) -> None:
    """Give the running test its id, and its verdict where Allure's own status would mislead."""
    dynamic: Any = allure.dynamic
    dynamic.label(TEST, result.test)
    if result.verdict in (Outcome.TEST_ERROR, *_NOT_OF_THE_CHIP):
        dynamic.label(VERDICT, result.verdict.value)
        dynamic.tag(result.verdict.value)


def label(sheet: Datasheet, result: Result, varied: str) -> None:
    """File the running test under its part and requirement, and describe it with its limits.

    `varied` is the test's id without its condition, or "" if the test has no conditions.
    """
    dynamic: Any = allure.dynamic
    requirement = sheet.requirements.get(result.requirement)
    group = f"{requirement.id}: {requirement.title}" if requirement else "Other tests"
    if result.is_board_check:
        group = "Board checks: settings, not measurements"
    dynamic.parent_suite(sheet.part.upper())
    dynamic.suite(group)
    label_test(result)
    if place := result.instruments.get("place"):
        dynamic.tag(f"place {place}")
    if result.shortfall:
        dynamic.tag(Outcome.PARTLY.value)
        attach_text("Partly tested", result.shortfall)
    if result.outcome is Outcome.WARN:
        dynamic.tag("warning")
        attach_text("Warning", result.message)
    elif varied and result.verdict not in _NOT_OF_THE_CHIP:
        dynamic.label(VARIED, varied)
        dynamic.label(CONDITION, f"{result.condition.index} {result.condition.id}")
    if requirement:
        requirement = sheet.requirement(requirement.key)
        facts = [requirement.title, figures(requirement), f"Standing: {standing(requirement)}"]
        facts += [f"Source: {requirement.source}", requirement.reading]
        dynamic.description("\n\n".join(fact for fact in facts if fact))


def illustrate(sheet: Datasheet, result: Result, bench: Bench | None) -> None:
    """Attach the test's plots, waveform and measurements, and its capture if it did not pass."""
    title = sheet.part.upper()
    if requirement := sheet.requirements.get(result.requirement):
        title += f": {requirement.title}"

    steps = [entry for entry in result.entries if entry.step is not None]
    if steps:
        allure.attach(str(charts.step_plot(steps, title)), "Current at each step", _KINDS.SVG)
    if any(entry.cell for entry in result.entries):
        grid = charts.grid(result.entries, title)
        allure.attach(str(grid), "Each sink, fault and mask", _KINDS.SVG)
    if bench:
        _attach_signals(sheet, result, bench, title)

    measurements = [entry for entry in result.entries if not entry.is_board_check]
    _attach_table("Measurements", ["measurement", "measured"], measurements)
    settings = [entry for entry in result.entries if entry.is_board_check]
    _attach_table("Board checks", ["setting", "set to"], settings)


def _attach_signals(sheet: Datasheet, result: Result, bench: Bench, title: str) -> None:
    is_emulated = bench.backend.emulated
    has_problem = result.outcome not in (Outcome.PASS, Outcome.SKIPPED)
    picture = _waveform(bench.journal, title, wanted=has_problem or _is_timed(sheet, result))
    if picture:
        allure.attach(picture, "Synthetic waveform" if is_emulated else "Waveform", _KINDS.SVG)
    if has_problem and bench.journal.last_trace:
        capture = session_bytes(bench.journal.last_trace, is_emulated)
        name = "Synthetic capture" if is_emulated else "Capture"
        allure.attach(capture, f"{name} for PulseView", "application/vnd.sigrok.session", "sr")


def _attach_table(name: str, first_columns: list[str], entries: Sequence[Entry]) -> None:
    if not entries:
        return
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow([*first_columns, "limit", "margin", "verdict"])
    writer.writerows(
        [*map(spreadsheet_text, entry_cells(entry)), entry.verdict] for entry in entries
    )
    allure.attach(table.getvalue(), name, _KINDS.CSV)


def attach_text(name: str, text: str) -> None:
    """Attach plain text to the running test."""
    allure.attach(text, name, _KINDS.TEXT)


def _waveform(journal: Journal, title: str, wanted: bool) -> str:
    time = worst_entry(entry for entry in journal.entries.values() if entry.limit.unit == "s")
    if journal.marked:
        return str(waveform(*journal.marked, title))
    if journal.shot and len(journal.shot[2].times) > 1:
        node, unit, record = journal.shot
        return str(scope_picture(record, node, unit, time, title))
    trace = journal.last_trace
    if not (trace and wanted):
        return ""
    interval = phase_like(trace, time) if time else None
    return str(waveform(trace, interval, title))


def _is_timed(sheet: Datasheet, result: Result) -> bool:
    return sheet.has(result.requirement) and sheet.limit(result.requirement).unit in ("s", "Hz")
