"""The findings and waveforms of a judged capture, beside the test that failed on it."""

import allure
import pytest

from hil.analysis.result import CheckResult, evidence_of, unpassed
from hil.report.waveform import waveform


def explain(item: pytest.Item, call: pytest.CallInfo[None], report: pytest.TestReport) -> None:
    """However a test failed, show the results that did not pass: those it made, and those of a wider fixture."""
    if call.when == "teardown":
        unpassed.clear()
    if not (report.failed and call.excinfo):
        return
    variables = (value for entry in call.excinfo.traceback for value in entry.frame.f_locals.values())
    held = (value for value in variables if type(value) is CheckResult and not value)
    for result in dict.fromkeys([*unpassed, *held]):
        if str(result) not in str(call.excinfo.value):
            report.sections.append(("A capture that did not pass hil.check", str(result)))
        if item.config.getoption("allure_report_dir", None):
            _attach(result)


def _attach(result: CheckResult) -> None:
    allure.attach(str(result), "Findings", allure.attachment_type.TEXT)
    for tally, trace in evidence_of(result):
        picture = waveform(trace, tally.worst, f"{tally.rule.id}: {tally.rule.title}")
        allure.attach(str(picture), f"Waveform of {tally.rule.id}", allure.attachment_type.SVG)
