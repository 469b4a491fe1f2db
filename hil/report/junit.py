"""Writes the result of `hil check` as JUnit XML.

Each capture is a test suite, and each rule is a test case.
"""

from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from hil.analysis import findings
from hil.analysis.findings import Checked
from hil.text import printable
from hil.verdict.limit import Verdict

_DECLARATION = '<?xml version="1.0" encoding="utf-8"?>'
# The element that a test case gets for each verdict. A case that passed has none.
_TAGS = {Verdict.FAIL: "failure", Verdict.INCONCLUSIVE: "error", Verdict.NOT_OBSERVED: "skipped"}
_WARNING_TAG = "system-out"  # JUnit has no element for a warning.
# The attributes of a suite, and the elements that each of them counts.
_COUNTS = {
    "tests": "testcase",
    "failures": "testcase/failure",
    "errors": "testcase/error",
    "skipped": "testcase/skipped",
}


def junit(captures: Sequence[Checked]) -> str:
    """Return the XML. An inconclusive rule is an error, and a waived or unseen rule is skipped."""
    root = Element("testsuites", name="hil check")
    for checked in captures:
        suite = SubElement(root, "testsuite", name=printable(checked.name))
        _add_cases(suite, checked)
        for attribute, elements in _COUNTS.items():
            suite.set(attribute, str(len(suite.findall(elements))))
    ElementTree.indent(root)
    return f"{_DECLARATION}\n{ElementTree.tostring(root, 'unicode')}\n"


def _add_cases(suite: Element, checked: Checked) -> None:
    result = checked.result
    capture_error = checked.error or "nothing in the capture could be judged"
    if not result:
        _add_case(suite, "capture", "error", capture_error)
        return
    properties = SubElement(suite, "properties")
    for label, text in result.setup.lines:
        SubElement(properties, "property", name=label, value=printable(text))
    if result.verdict is Verdict.NOT_OBSERVED:
        _add_case(suite, "capture", "error", capture_error)

    for rule, tally in result.rules.items():
        tag = _TAGS.get(tally.verdict, "")
        details = ""
        if tally.verdict in findings.PROBLEMS:
            details = "\n".join(f"{label}: {text}" for label, text in findings.finding(tally))
            tag = _TAGS.get(tally.verdict, _WARNING_TAG)
        if rule in result.waived:
            reason = result.waiver_reasons.get(rule)
            waiver = f"waived: {reason}" if reason else "waived"
            _add_case(suite, rule, "skipped", f"{waiver}\n{details}")
        else:
            _add_case(suite, rule, tag, details or "not observed")


def _add_case(suite: Element, name: str, tag: str, text: str) -> None:
    """Add a test case with `text` in an element `tag`. Without a tag, the case is a pass."""
    case = SubElement(suite, "testcase", classname=suite.attrib["name"], name=name)
    if not tag:
        return
    outcome = SubElement(case, tag)
    outcome.text = printable(text)
    if tag != _WARNING_TAG:
        outcome.set("message", outcome.text.splitlines()[0])
