"""Making the `Result` of each phase of a test, in the process that ran it."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import pytest

from hil.benches.bench import Bench
from hil.benches.conditions import Condition
from hil.benches.journal import Entry, EntryKind, Journal
from hil.errors import HilError
from hil.plugin.bench_holder import BenchHolder
from hil.plugin.collection import Collection
from hil.plugin.junit_file import VERDICT_PROPERTY
from hil.plugin.outcomes import Interrupted, message_of, missing_of, outcome_of
from hil.plugin.payload import ReportPayload, set_payload
from hil.plugin.reporting import Reporter
from hil.plugin.targets import EACH_DEFECT, Selection, requirement_key, target_of, unvaried_id
from hil.testing.results import NO_VERDICT, Outcome, Result, worst_entry
from hil.testing.target import Target
from hil.text import printable


class ResultMaker:
    """A pytest plugin that gives each result to JUnit, to Allure and to the report's payload."""

    def __init__(
        self, selection: Selection, collection: Collection, holder: BenchHolder, reporter: Reporter
    ) -> None:
        self._selection = selection
        self._collection = collection
        self._holder = holder
        self._reporter = reporter

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, Any, Any]:
        """Add our payload to pytest's report."""
        report = yield
        error = call.excinfo.value if call.excinfo else None
        has_result = call.when == "call" or not report.passed
        if target := target_of(item):
            result = self._record(item, target, report, error) if has_result else None
            key = requirement_key(item)
            payload = ReportPayload(
                part=target.sheet.part,
                requirement=key,
                collected=self._collection.counts[target.sheet.part, key],
                result=replace(result, entries=_entries_for_tables(result)) if result else None,
                unvaried_id=unvaried_id(item, target),
                was_interrupted=isinstance(error, Interrupted),
            )
            set_payload(report, payload)
        elif has_result:
            set_payload(report, ReportPayload(result=self._record_benchless(item, report, error)))
        return report

    def _record_benchless(
        self, item: pytest.Item, report: pytest.TestReport, error: BaseException | None
    ) -> Result:
        message = printable(message_of(error))
        result = Result(item.nodeid, "", "", outcome_of(report, error), message, observed=False)
        _mark_for_junit(item, result)
        self._reporter.describe_benchless(result)
        return result

    def _record(
        self,
        item: pytest.Item,
        target: Target,
        report: pytest.TestReport,
        error: BaseException | None,
    ) -> Result:
        # The bench's journal belongs to the test's body, and not to its setup or teardown.
        bench = self._holder.bench if report.when == "call" else None
        result = self._result(item, target, outcome_of(report, error), error, bench)
        _mark_for_junit(item, result)
        if result.outcome is Outcome.FAIL and self._selection.defect == EACH_DEFECT:
            self._holder.caught_defects.add((result.part, result.defect))
        if isinstance(error, HilError) and report.failed:
            report.longrepr = _without_traceback(
                error, result.message, self._reporter.reproduce(item, target)
            )
        self._reporter.describe(item, target, result, bench, error)
        return result

    def _result(
        self,
        item: pytest.Item,
        target: Target,
        outcome: Outcome,
        error: BaseException | None,
        bench: Bench | None,
    ) -> Result:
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
        if (
            worst
            and worst.verdict.badness
            and worst.supply is not None
            and worst.temperature is not None
        ):
            return condition.words(worst.supply, worst.temperature)
        bench = self._holder.bench
        return bench.surroundings if bench else condition.id


def _warning(journal: Journal, has_requirement: bool) -> str:
    """Return why a test that passed is only a warning, or "" if it is a plain pass."""
    caught = journal.failure
    if caught and has_requirement:
        failure = f"{caught.label} is {caught.measured}; it must be {caught.limit}"
        return f"the test caught a failure: {failure}"
    return journal.worst_warning if journal.warnings else ""


def _mark_for_junit(item: pytest.Item, result: Result) -> None:
    if result.verdict in (*NO_VERDICT, Outcome.BOARD_CHECK, Outcome.NOT_OBSERVED):
        item.user_properties.append((VERDICT_PROPERTY, result.verdict.value))


def _without_traceback(error: HilError, message: str, command: str) -> str:
    """Return the text of one of our own errors, whose traceback would tell the user nothing."""
    details = str(error).splitlines()[1:]
    notes = getattr(error, "__notes__", [])
    return "\n".join(
        [f"{type(error).__name__}: {message}", *details, *notes, f"Reproduce: {command}"]
    )


def _entries_for_tables(result: Result) -> list[Entry]:
    """Return the few entries that the run's tables show. A test may have thousands."""
    measurements = [entry for entry in result.entries if not entry.is_board_check]
    settings = [entry for entry in result.entries if entry.is_board_check]
    if result.shortfall:
        # Of a timing that the bench could not reach, what matters is how near it came.
        stimuli = [entry for entry in result.entries if entry.kind is EntryKind.STIMULUS]
        if stimuli:
            measurements = stimuli
    shown = [entry for entry in result.entries if entry.kind is EntryKind.MASKED_TIME]
    shown += filter(None, [worst_entry(measurements), worst_entry(settings)])
    return list(dict.fromkeys(shown))
