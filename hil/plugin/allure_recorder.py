"""Gives Allure each test's labels and attachments while the tests run.

`attachments.py` makes them, and `allure_guard.py` corrects each result before it is written.
"""

from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from hil.benches.bench import Bench
from hil.errors import InputError
from hil.plugin import attachments
from hil.plugin.allure_guard import AllureGuard
from hil.plugin.reporting import Reporter
from hil.plugin.reproduction import command_to_reproduce
from hil.plugin.selection import Selection
from hil.plugin.targets import unvaried_id
from hil.report.allure import write_broken
from hil.testing.results import Outcome, Result
from hil.testing.target import Target

# The key under which an xdist worker sends the controller its error in writing results.
_WRITE_ERROR = "hil_write_error"


class AllureRecorder:
    """A pytest plugin that describes each test to Allure, if Allure is recording.

    Make it after the `Reporter`, which points Allure at the report's folder. An error in writing
    a result is handed to the reporter, which then publishes nothing.
    """

    def __init__(self, config: pytest.Config, selection: Selection, reporter: Reporter) -> None:
        self._config = config
        self._selection = selection
        self._reporter = reporter
        self._results_folder: str | None = config.getoption("allure_report_dir", None)
        self._guard = AllureGuard(config) if self._results_folder else None

    def describe(
        self,
        item: pytest.Item,
        target: Target,
        result: Result,
        bench: Bench | None,
        error: BaseException | None,
    ) -> None:
        """Give Allure the labels and attachments of a test that uses a bench."""
        if not self._results_folder:
            return
        shared_id = unvaried_id(item, target) if target.condition else ""
        attachments.label_bench_test(target.sheet, result, shared_id)

        # In our report, the passed cases of a test are merged into its first, so only the first
        # needs pictures.
        is_later_pass = result.verdict is Outcome.PASS and result.condition.index > 0
        if not (is_later_pass and self._reporter.has_folder):
            attachments.attach_evidence(target.sheet, result, bench)

        if result.outcome not in (Outcome.PASS, Outcome.SKIPPED):
            command = command_to_reproduce(item, target, self._selection)
            attachments.attach_text("Command that reproduces it", command)
            notes = getattr(error, "__notes__", None)  # Hypothesis adds its example as notes.
            if notes:
                attachments.attach_text("Smallest failing example", "\n".join(notes))

    def describe_benchless(self, result: Result) -> None:
        """Give Allure the labels of a test that uses no bench."""
        if self._results_folder:
            attachments.label_test(result)

    def describe_crashed(self, result: Result) -> None:
        """Write the Allure result of a test whose worker died before it could write one."""
        if not self._results_folder:
            return
        try:
            write_broken(
                Path(self._results_folder),
                test=result.test,
                suite=result.part.upper(),
                message=result.message,
            )
        except InputError as error:
            self._reporter.note_write_error(error)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_protocol(self) -> Generator[None, object, object]:
        """Note an interrupt, because allure-pytest would record the unfinished test as passed."""
        try:
            return (yield)
        except (KeyboardInterrupt, pytest.exit.Exception):
            if self._guard:
                self._guard.is_cut_off = True
            raise

    def pytest_sessionfinish(self) -> None:
        """Pass on any error in writing results, to the reporter and to an xdist controller."""
        if not (self._guard and self._guard.error):
            return
        self._reporter.write_error = self._guard.error
        if hasattr(self._config, "workeroutput"):
            self._config.workeroutput[_WRITE_ERROR] = self._guard.error

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        """Learn whether an xdist worker could write its results."""
        worker_output = getattr(node, "workeroutput", {})
        if _WRITE_ERROR in worker_output:
            self._reporter.write_error = worker_output[_WRITE_ERROR]
