"""Shows the findings and waveforms of `hil.check` beside the test that failed on them.

This module loads in every pytest run, so it imports the analysis only after a check has failed.
"""

from collections import deque
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from hil.analysis.result import CheckResult

_MOST_RESULTS_SHOWN = 8


class CaptureFindings:
    """A pytest plugin that adds failed results of `hil.check` to the report of a failed test."""

    def __init__(self) -> None:
        self._of_this_test: deque[CheckResult] = deque(maxlen=_MOST_RESULTS_SHOWN)
        self._any_has_failed = False

    def record(self, result: "CheckResult") -> None:
        """Keep a result that did not pass, until its test ends."""
        if not result:  # A CheckResult is true only if it passed.
            self._of_this_test.append(result)
            self._any_has_failed = True

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, Any, Any]:
        """Add the findings to the report of a failure."""
        report = yield
        if call.when == "teardown":
            self._of_this_test.clear()
        if not (self._any_has_failed and report.failed and call.excinfo):
            return report

        already_shown = _result_that_raised(call.excinfo)
        results = [*self._of_this_test, *_results_in_variables(call.excinfo)]
        for result in dict.fromkeys(results):
            if result is not already_shown:
                report.sections.append(("A capture that did not pass hil.check", str(result)))
            if item.config.getoption("allure_report_dir", None):
                _attach(result)
        return report


def _results_in_variables(failure: pytest.ExceptionInfo[BaseException]) -> "list[CheckResult]":
    """Return the failed results in the test's variables, which a wider fixture may have made."""
    from hil.analysis.result import CheckResult

    results = []
    for entry in failure.traceback:
        for value in entry.frame.f_locals.values():
            if type(value) is CheckResult and not value:
                results.append(value)
    return results


def _attach(result: "CheckResult") -> None:
    """Give Allure the findings of a check, and a waveform of each."""
    import allure

    from hil.analysis.result import evidence_of
    from hil.report.waveform import waveform

    allure.attach(str(result), "Findings", allure.attachment_type.TEXT)
    for tally, trace in evidence_of(result):
        picture = waveform(trace, tally.worst, f"{tally.rule.id}: {tally.rule.title}")
        allure.attach(str(picture), f"Waveform of {tally.rule.id}", allure.attachment_type.SVG)


def _result_that_raised(failure: pytest.ExceptionInfo[BaseException]) -> "CheckResult | None":
    """Return the result whose `assert_passes` raised. The error's message has its findings."""
    from hil.analysis.result import CheckResult

    for entry in failure.traceback:
        if entry.frame.code.raw is CheckResult.assert_passes.__code__:
            result: CheckResult = entry.frame.f_locals["self"]
            return result
    return None
