"""The findings and waveforms of a judged capture, beside the test that failed on it."""

import allure
import pytest

from hil.analysis.result import CheckResult, evidence_of
from hil.errors import HilError
from hil.report.waveform import waveform


def explain(item: pytest.Item, when: str, raised: pytest.ExceptionInfo[BaseException]) -> None:
    """However the assertion was written, the results that it was about are among the variables on its way up."""
    variables = (value for entry in raised.traceback for value in entry.frame.f_locals.values())
    for result in dict.fromkeys(value for value in variables if type(value) is CheckResult and not value):
        if str(result) not in str(raised.value):
            item.add_report_section(when, "findings of hil.check", str(result))
        if item.config.getoption("allure_report_dir", None):
            _attach(result)


def _attach(result: CheckResult) -> None:
    allure.attach(str(result), "Findings", allure.attachment_type.TEXT)
    try:
        evidence = evidence_of(result)
    except HilError:
        return  # The test has removed its capture.
    for tally, trace in evidence:
        picture = waveform(trace, tally.worst, f"{tally.rule.id}: {tally.rule.title}")
        allure.attach(str(picture), f"Waveform of {tally.rule.id}", allure.attachment_type.SVG)
