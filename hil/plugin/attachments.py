"""What Allure shows with a test: once, whatever the number of examples."""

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
    """File the running test under its part and requirement, with the limits and source as its description.

    `varied` names the test of which this is the run under one condition.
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
        dynamic.description(
            "\n\n".join(
                filter(None, [*facts, f"Source: {requirement.source}", requirement.reading])
            )
        )


def illustrate(sheet: Datasheet, result: Result, bench: Bench | None) -> None:
    """Attach the plots, waveform and measurements that the test has, and after trouble its capture."""
    requirement = sheet.requirements.get(result.requirement)
    title = f"{sheet.part.upper()}{f': {requirement.title}' if requirement else ''}"
    troubled = result.outcome not in (Outcome.PASS, Outcome.SKIPPED)
    if steps := [entry for entry in result.entries if entry.step is not None]:
        allure.attach(str(charts.step_plot(steps, title)), "Current at each step", _KINDS.SVG)
    if any(entry.cell for entry in result.entries):
        allure.attach(
            str(charts.grid(result.entries, title)), "Each sink, fault and mask", _KINDS.SVG
        )
    if bench:
        kind = "Synthetic " if bench.backend.emulated else ""
        if picture := _waveform(bench.journal, title, troubled or _is_timed(sheet, result)):
            allure.attach(picture, f"{kind}waveform".capitalize(), _KINDS.SVG)
        if troubled and bench.journal.last_trace:
            capture = session_bytes(bench.journal.last_trace, bench.backend.emulated)
            allure.attach(
                capture,
                f"{kind}capture".capitalize() + " for PulseView",
                "application/vnd.sigrok.session",
                "sr",
            )
    measurements = [entry for entry in result.entries if not entry.is_board_check]
    _attach_table("Measurements", ["measurement", "measured"], measurements)
    settings = [entry for entry in result.entries if entry.is_board_check]
    _attach_table("Board checks", ["setting", "set to"], settings)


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
    """Plain text, on the test that is running."""
    allure.attach(text, name, _KINDS.TEXT)


def _waveform(journal: Journal, title: str, wanted: bool) -> str:
    time = worst_entry(entry for entry in journal.entries.values() if entry.limit.unit == "s")
    if journal.marked:
        return str(waveform(*journal.marked, title))
    if journal.shot and len(journal.shot[2].times) > 1:
        node, unit, shot = journal.shot
        return str(scope_picture(shot, node, unit, time, title))
    trace = journal.last_trace
    return (
        str(waveform(trace, phase_like(trace, time) if time else None, title))
        if trace and wanted
        else ""
    )


def _is_timed(sheet: Datasheet, result: Result) -> bool:
    return sheet.has(result.requirement) and sheet.limit(result.requirement).unit in ("s", "Hz")
