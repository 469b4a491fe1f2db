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
    """The whole document. An undecided rule is an error, and one waived or not seen is skipped."""
    root = Element("testsuites", name="hil check")
    for checked in captures:
        suite, result = SubElement(root, "testsuite", name=printable(checked.name)), checked.result
        if result:
            properties = SubElement(suite, "properties")
            for label, text in result.setup.lines:
                SubElement(properties, "property", name=label, value=printable(text))
        if not result or result.verdict is Verdict.NOT_OBSERVED:
            _case(
                suite, "capture", "error", checked.error or "nothing in the capture could be judged"
            )
        for rule, tally in result.rules.items() if result else ():
            troubled = tally.verdict in findings.PROBLEMS
            words = (
                "\n".join(f"{label}: {text}" for label, text in findings.finding(tally))
                if troubled
                else ""
            )
            if result and rule in result.waived:
                _case(suite, rule, "skipped", f"waived\n{words}")
            else:
                _case(
                    suite,
                    rule,
                    _TAGS.get(tally.verdict, "system-out" if troubled else ""),
                    words or "not observed",
                )
        suite.set("tests", str(len(suite.findall("testcase"))))
        for name, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
            suite.set(name, str(len(suite.findall(f"testcase/{tag}"))))
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"


def _case(suite: Element, name: str, tag: str, words: str) -> None:
    case = SubElement(suite, "testcase", classname=suite.attrib["name"], name=name)
    if tag:
        message = {} if tag == "system-out" else {"message": printable(words).splitlines()[0]}
        SubElement(case, tag, message).text = printable(words)
