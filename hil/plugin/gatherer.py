"""Gathering every test's result from the reports. Under xdist, this happens in the controller."""

from collections import Counter
from collections.abc import Generator
from typing import Any

import msgspec
import pytest

from hil.plugin.payload import ReportPayload, payload_of, set_payload
from hil.plugin.reporting import Reporter
from hil.plugin.targets import Selection
from hil.testing.results import Outcome, RequirementResult, Result, rows_of


class Gatherer:
    """A pytest plugin. `results` has the results in the order in which they came."""

    def __init__(
        self, selection: Selection, reporter: Reporter, collected: Counter[tuple[str, str]]
    ) -> None:
        self._selection = selection
        self._reporter = reporter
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
        setup = self._setups.get(crashitem) or ReportPayload(part=self._selection.sheets[0].part)
        worker_input = report.node.workerinput
        worker = "its worker"
        if "hil_place" in worker_input:
            host = worker_input["hil_host"] or "this computer"
            worker = f"the worker for {worker_input['hil_place']} on {host}"
        message = f"{worker} stopped before the test ended"
        result = Result(crashitem, setup.part, setup.requirement, Outcome.BENCH_FAULT, message)
        report.longrepr = f"BenchFault: {message}"
        set_payload(report, msgspec.structs.replace(setup, result=result, unvaried_id=""))
        self._reporter.describe_lost(result)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> Generator[None]:
        """Print one failure for a test that failed under many conditions. All still count."""
        stats = terminalreporter.stats
        kinds: list[str] = ["failed", "error"]
        all_reports = {kind: stats[kind] for kind in kinds if kind in stats}
        for kind, reports in all_reports.items():
            first_reports = {}
            for report in reversed(reports):
                first_reports[payload_of(report).unvaried_id or report.nodeid] = report
            stats[kind] = list(reversed(first_reports.values()))
        try:
            return (yield)
        finally:
            stats.update(all_reports)
