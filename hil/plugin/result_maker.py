"""Makes the `Result` of each phase of a test, in the process that ran it."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import pytest

from hil.benches.bench import Bench
from hil.benches.conditions import Condition
from hil.benches.journal import Entry, EntryKind, Journal
from hil.errors import HilError
from hil.plugin.allure_recorder import AllureRecorder
from hil.plugin.bench_holder import BenchHolder
from hil.plugin.collection import Collection
from hil.plugin.junit_file import VERDICT_PROPERTY
from hil.plugin.outcomes import Interrupted, message_of, missing_of, outcome_of
from hil.plugin.payload import ReportPayload, set_payload
from hil.plugin.reproduction import command_to_reproduce
from hil.plugin.selection import EACH_DEFECT, Selection
from hil.plugin.targets import requirement_key, target_of, unvaried_id
from hil.testing.results import NO_VERDICT, Outcome, Result, worst_entry
from hil.testing.target import Target
from hil.text import printable


class ResultMaker:
    """A pytest plugin that gives each result to JUnit, to Allure and to the report's payload."""

    def __init__(
        self,
        selection: Selection,
        collection: Collection,
        holder: BenchHolder,
        recorder: AllureRecorder,
    ) -> None:
        self._selection = selection
        self._collection = collection
        self._holder = holder
        self._recorder = recorder

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, Any, Any]:
        """Add our payload to pytest's report."""
        report = yield
        error = call.excinfo.value if call.excinfo else None
        # A setup or a teardown has a result only if it did not pass.
        has_result = call.when == "call" or not report.passed
        target = target_of(item)
        if not target:
            if has_result:
                result = self._record_benchless(item, report, error)
                set_payload(report, ReportPayload(result=result))
            return report

        brief_result = None
        if has_result:
            result = self._record(item, target, report, error)
            brief_result = replace(result, entries=_entries_for_tables(result))
        key = requirement_key(item)
        payload = ReportPayload(
            part=target.sheet.part,
            requirement=key,
            collected=self._collection.counts[target.sheet.part, key],
            result=brief_result,
            unvaried_id=unvaried_id(item, target),
            was_interrupted=isinstance(error, Interrupted),
        )
        set_payload(report, payload)
        return report

    def _record_benchless(
        self, item: pytest.Item, report: pytest.TestReport, error: BaseException | None
    ) -> Result:
        """Return the result of a test that uses no bench, and give it to JUnit and Allure."""
        result = Result(
            test=item.nodeid,
            part="",
            requirement="",
            outcome=outcome_of(report, error),
            message=printable(message_of(error)),
            observed=False,
        )
        _mark_for_junit(item, result)
        self._recorder.describe_benchless(result)
        return result

    def _record(
        self,
        item: pytest.Item,
        target: Target,
        report: pytest.TestReport,
        error: BaseException | None,
    ) -> Result:
        """Return the result of a test that uses a bench, and give it to JUnit and Allure."""
        # The bench's journal belongs to the test's body, and not to its setup or teardown.
        bench = self._holder.bench if report.when == "call" else None
        result = self._result(item, target, outcome_of(report, error), error, bench)
        _mark_for_junit(item, result)
        if result.outcome is Outcome.FAIL and self._selection.defect == EACH_DEFECT:
            self._holder.caught_defects.add((result.part, result.defect))
        if isinstance(error, HilError) and report.failed:
            command = command_to_reproduce(item, target, self._selection)
            report.longrepr = _without_traceback(error, result.message, command)
        self._recorder.describe(item, target, result, bench, error)
        return result

    def _result(
        self,
        item: pytest.Item,
        target: Target,
        outcome: Outcome,
        error: BaseException | None,
        bench: Bench | None,
    ) -> Result:
        """Combine pytest's outcome with what the bench's journal recorded."""
        key = requirement_key(item)
        journal = bench.journal if bench else Journal()
        instruments = bench.backend.instruments if bench else {}
        message = message_of(error)
        if outcome is Outcome.TEST_ERROR and error is self._holder.opening_error:
            outcome = Outcome.BENCH_FAULT  # Whatever its type, it is no error in the test.
        if outcome is Outcome.PASS:
            warning = _warning(journal, has_requirement=bool(key))
            if warning:
                outcome = Outcome.WARN
                message = warning

        if outcome not in (Outcome.PASS, Outcome.SKIPPED):
            if target.condition:
                message += f" ({self._surroundings(target.condition, journal)})"
            if "place" in instruments:
                message += f", at {instruments['place']}"

        # What a test left out matters only if it passed.
        shortfalls = journal.shortfalls if outcome in (Outcome.PASS, Outcome.WARN) else {}
        lacks = [capability.name for needs in shortfalls.values() for capability in needs]
        missing = missing_of(error)
        return Result(
            test=item.nodeid,
            part=target.sheet.part,
            requirement=key,
            outcome=outcome,
            message=message,
            defect=target.defect_id,
            entries=list(journal.entries.values()),
            instruments=instruments,
            condition=self._holder.condition,
            shortfall="; ".join(shortfalls),
            lacks=lacks or list(missing.capabilities),
            observed=journal.observed,
            lacks_at=missing.detail,
            is_past_rating=missing.is_past_rating,
        )

    def _surroundings(self, condition: Condition, journal: Journal) -> str:
        """Describe the conditions at the worst measurement, or else as the test left them."""
        worst = worst_entry(journal.entries.values())
        if worst and worst.verdict.badness:
            supply = worst.supply
            temperature = worst.temperature
            if supply is not None and temperature is not None:
                return condition.words(supply, temperature)
        bench = self._holder.bench
        return bench.surroundings if bench else condition.id


def _warning(journal: Journal, has_requirement: bool) -> str:
    """Return why a test that passed is only a warning, or "" if it is a plain pass."""
    # A failed entry in a test that passed means that the test caught the exception.
    caught = journal.failure
    if caught and has_requirement:
        failure = f"{caught.label} is {caught.measured}; it must be {caught.limit}"
        return f"the test caught a failure: {failure}"
    return journal.worst_warning if journal.warnings else ""


def _mark_for_junit(item: pytest.Item, result: Result) -> None:
    """Record the verdict as a JUnit property, if pytest's own outcome would mislead."""
    if result.verdict in (*NO_VERDICT, Outcome.BOARD_CHECK, Outcome.NOT_OBSERVED):
        item.user_properties.append((VERDICT_PROPERTY, result.verdict.value))


def _without_traceback(error: HilError, message: str, command: str) -> str:
    """Return the text of one of our own errors, whose traceback would tell the user nothing."""
    details = str(error).splitlines()[1:]
    notes = getattr(error, "__notes__", [])
    lines = [f"{type(error).__name__}: {message}", *details, *notes, f"Reproduce: {command}"]
    return "\n".join(lines)


def _entries_for_tables(result: Result) -> list[Entry]:
    """Return the few entries that the run's tables show. A test may have thousands."""
    measurements = result.measurements
    if result.shortfall:
        # Of a timing that the bench could not reach, what matters is how near it came.
        stimuli = [entry for entry in result.entries if entry.kind is EntryKind.STIMULUS]
        if stimuli:
            measurements = stimuli
    shown = [entry for entry in result.entries if entry.kind is EntryKind.MASKED_TIME]
    for worst in (worst_entry(measurements), worst_entry(result.board_checks)):
        if worst:
            shown.append(worst)
    return list(dict.fromkeys(shown))
