"""Gathers each test's result from pytest's reports. Under xdist, this runs in the controller."""

from collections import Counter
from collections.abc import Generator
from typing import Any

import msgspec
import pytest

from hil.plugin.allure_recorder import AllureRecorder
from hil.plugin.payload import ReportPayload, payload_of, set_payload
from hil.plugin.selection import Selection
from hil.testing.results import Outcome, RequirementResult, Result, rows_of


class Gatherer:
    """A pytest plugin that keeps the results of a run.

    Attributes:
        results: The results, in the order in which they came.
    """

    def __init__(
        self, selection: Selection, recorder: AllureRecorder, collected: Counter[tuple[str, str]]
    ) -> None:
        self._selection = selection
        self._recorder = recorder
        self._collected = collected
        self._setups: dict[str, ReportPayload] = {}  # By the test's id.
        self.results: list[Result] = []

    def parts(self) -> dict[str, list[RequirementResult]]:
        """Return a row for every requirement of each part that has a result."""
        tested = {result.part for result in self.results}
        sheets = (sheet for sheet in self._selection.boards.values() if sheet.part in tested)
        return {sheet.part: rows_of(sheet, self.results, self._collected) for sheet in sheets}

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Keep the report's result, if it has one."""
        payload = payload_of(report)
        if payload.part and report.when == "setup":
            self._setups[report.nodeid] = payload
        if payload.has_bench_result:
            self._collected[payload.part, payload.requirement] = payload.collected
        if payload.result:
            self.results.append(payload.result)

    @pytest.hookimpl(optionalhook=True)
    def pytest_handlecrashitem(self, crashitem: str, report: Any) -> None:
        """Record a bench fault for the test that was running when a worker or its host died."""
        setup = self._setups.get(crashitem)
        if setup is None:  # The worker died before it reported the test's part.
            setup = ReportPayload(part=self._selection.sheets[0].part)
        message = f"{_worker_name(report.node)} stopped before the test ended"
        result = Result(
            test=crashitem,
            part=setup.part,
            requirement=setup.requirement,
            outcome=Outcome.BENCH_FAULT,
            message=message,
        )
        report.longrepr = f"BenchFault: {message}"
        set_payload(report, msgspec.structs.replace(setup, result=result, unvaried_id=""))
        self._recorder.describe_crashed(result)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> Generator[None]:
        """Print one failure for a test that failed under many conditions. All still count."""
        stats = terminalreporter.stats
        kinds: list[str] = ["failed", "error"]
        all_reports = {kind: stats[kind] for kind in kinds if kind in stats}
        for kind, reports in all_reports.items():
            stats[kind] = _first_of_each_test(reports)
        try:
            return (yield)
        finally:
            stats.update(all_reports)


def _worker_name(node: Any) -> str:
    """Return how a message names an xdist worker. On a farm, that includes its place and host."""
    worker_input = node.workerinput
    if "hil_place" not in worker_input:
        return "its worker"
    host = worker_input["hil_host"] or "this computer"
    return f"the worker for {worker_input['hil_place']} on {host}"


def _first_of_each_test(reports: list[pytest.TestReport]) -> list[pytest.TestReport]:
    """Return only the first report of each test, whatever conditions the others ran under."""
    first_reports = {}
    for report in reversed(reports):  # An earlier report overwrites a later one.
        test_id = payload_of(report).unvaried_id or report.nodeid
        first_reports[test_id] = report
    return list(reversed(first_reports.values()))
