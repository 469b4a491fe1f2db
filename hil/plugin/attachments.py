"""Makes the labels, pictures and tables that Allure shows with the test that is running."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import allure

from hil.benches.bench import Bench
from hil.benches.journal import Entry, Journal
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Requirement
from hil.formats.export import session_bytes
from hil.report import charts
from hil.report.allure import CONDITION, TEST, VARIED, VERDICT
from hil.report.facts import figures, standing
from hil.report.waveform import phase_like, scope_picture, waveform
from hil.testing.results import Outcome, Result, entry_cells, worst_entry
from hil.text import spreadsheet_text

_SVG = allure.attachment_type.SVG
# A test with one of these verdicts passed in pytest, and yet says nothing about the chip.
_NOT_OF_THE_CHIP = (Outcome.BOARD_CHECK, Outcome.NOT_OBSERVED)


def label_test(result: Result) -> None:
    """Give the running test its id, and its verdict where Allure's own status would mislead."""
    dynamic: Any = allure.dynamic
    dynamic.label(TEST, result.test)
    if result.verdict in (Outcome.TEST_ERROR, *_NOT_OF_THE_CHIP):
        dynamic.label(VERDICT, result.verdict.value)
        dynamic.tag(result.verdict.value)


def label_bench_test(sheet: Datasheet, result: Result, unvaried_id: str) -> None:
    """File the running test under its part and requirement, and describe it with its limits.

    `unvaried_id` is the test's id without its condition, or "" if the test has no conditions.
    """
    dynamic: Any = allure.dynamic
    requirement = sheet.requirements.get(result.requirement)
    dynamic.parent_suite(sheet.part.upper())
    if result.is_board_check:
        dynamic.suite("Board checks: settings, not measurements")
    elif requirement:
        dynamic.suite(f"{requirement.id}: {requirement.title}")
    else:
        dynamic.suite("Other tests")
    label_test(result)
    place = result.instruments.get("place")
    if place:
        dynamic.tag(f"place {place}")
    if result.shortfall:
        dynamic.tag(Outcome.PARTLY.value)
        attach_text("Partly tested", result.shortfall)
    if result.outcome is Outcome.WARN:
        dynamic.tag("warning")
        attach_text("Warning", result.message)
    elif unvaried_id and result.verdict not in _NOT_OF_THE_CHIP:
        # These labels let the report merge the passed cases of a test into one.
        dynamic.label(VARIED, unvaried_id)
        dynamic.label(CONDITION, f"{result.condition.index} {result.condition.id}")
    if requirement:
        dynamic.description(_description(sheet.requirement(requirement.key)))


def _description(requirement: Requirement) -> str:
    paragraphs = [
        requirement.title,
        figures(requirement),
        f"Standing: {standing(requirement)}",
        f"Source: {requirement.source}",
        requirement.reading,
    ]
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)


def attach_evidence(sheet: Datasheet, result: Result, bench: Bench | None) -> None:
    """Attach the test's plots, waveform and measurements, and its capture if it did not pass."""
    title = sheet.part.upper()
    requirement = sheet.requirements.get(result.requirement)
    if requirement:
        title += f": {requirement.title}"

    steps = [entry for entry in result.entries if entry.step is not None]
    if steps:
        allure.attach(str(charts.step_plot(steps, title)), "Current at each step", _SVG)
    if any(entry.cell for entry in result.entries):
        allure.attach(str(charts.grid(result.entries, title)), "Each sink, fault and mask", _SVG)
    if bench:
        _attach_signals(sheet, result, bench, title)

    _attach_table("Measurements", ["measurement", "measured"], result.measurements)
    _attach_table("Board checks", ["setting", "set to"], result.board_checks)


def _attach_signals(sheet: Datasheet, result: Result, bench: Bench, title: str) -> None:
    is_emulated = bench.backend.emulated
    has_problem = result.outcome not in (Outcome.PASS, Outcome.SKIPPED)
    shows_traffic = has_problem or _is_timing_test(sheet, result)
    picture = _waveform_picture(bench.journal, title, shows_traffic)
    if picture:
        allure.attach(picture, "Synthetic waveform" if is_emulated else "Waveform", _SVG)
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
    for entry in entries:
        cells = [spreadsheet_text(cell) for cell in entry_cells(entry)]
        writer.writerow([*cells, entry.verdict])
    allure.attach(table.getvalue(), name, allure.attachment_type.CSV)


def attach_text(name: str, text: str) -> None:
    """Attach plain text to the running test."""
    allure.attach(text, name, allure.attachment_type.TEXT)


def _waveform_picture(journal: Journal, title: str, shows_traffic: bool) -> str:
    """Return the SVG of the most telling signal that the test recorded, or "" if there is none.

    A place that the test marked comes first, and then its last oscilloscope record. The last
    logic capture is drawn only with `shows_traffic`.
    """
    if journal.marked:
        marked_trace, case = journal.marked
        return str(waveform(marked_trace, case, title))

    worst_time = worst_entry(entry for entry in journal.entries.values() if entry.limit.unit == "s")
    if journal.shot:
        node, unit, record = journal.shot
        if len(record.times) > 1:
            return str(scope_picture(record, node, unit, worst_time, title))

    trace = journal.last_trace
    if not (trace and shows_traffic):
        return ""
    interval = phase_like(trace, worst_time) if worst_time else None
    return str(waveform(trace, interval, title))


def _is_timing_test(sheet: Datasheet, result: Result) -> bool:
    return sheet.has(result.requirement) and sheet.limit(result.requirement).unit in ("s", "Hz")
