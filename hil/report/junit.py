"""The result of `hil check` as JUnit XML: a suite for each capture, and a case for each rule."""

from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from hil.analysis import findings
from hil.analysis.findings import Checked
from hil.text import printable
from hil.verdict.limit import Verdict

_TAGS = {Verdict.FAIL: "failure", Verdict.INCONCLUSIVE: "error", Verdict.NOT_OBSERVED: "skipped"}


def junit(captures: Sequence[Checked]) -> str:
    """Return the XML. An inconclusive rule is an error, and a waived or unseen rule is skipped."""
    root = Element("testsuites", name="hil check")
    for checked in captures:
        suite = SubElement(root, "testsuite", name=printable(checked.name))
        _add_cases(suite, checked)
        suite.set("tests", str(len(suite.findall("testcase"))))
        for name, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
            suite.set(name, str(len(suite.findall(f"testcase/{tag}"))))
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"


def _add_cases(suite: Element, checked: Checked) -> None:
    result = checked.result
    capture_error = checked.error or "nothing in the capture could be judged"
    if not result:
        _case(suite, "capture", "error", capture_error)
        return
    properties = SubElement(suite, "properties")
    for label, text in result.setup.lines:
        SubElement(properties, "property", name=label, value=printable(text))
    if result.verdict is Verdict.NOT_OBSERVED:
        _case(suite, "capture", "error", capture_error)

    for rule, tally in result.rules.items():
        tag = _TAGS.get(tally.verdict, "")
        details = ""
        if tally.verdict in findings.PROBLEMS:
            details = "\n".join(f"{label}: {text}" for label, text in findings.finding(tally))
            tag = tag or "system-out"  # JUnit has no tag for a warning.
        if rule in result.waived:
            reason = result.waiver_reasons.get(rule)
            waiver = f"waived: {reason}" if reason else "waived"
            _case(suite, rule, "skipped", f"{waiver}\n{details}")
        else:
            _case(suite, rule, tag, details or "not observed")


def _case(suite: Element, name: str, tag: str, words: str) -> None:
    case = SubElement(suite, "testcase", classname=suite.attrib["name"], name=name)
    if tag:
        message = {} if tag == "system-out" else {"message": printable(words).splitlines()[0]}
        SubElement(case, tag, message).text = printable(words)
