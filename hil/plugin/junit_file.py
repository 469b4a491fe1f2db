"""Amends pytest's JUnit file: why the run was no pass, and which failures are really errors."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import pytest
from _pytest.junitxml import xml_key

from hil.errors import InputError
from hil.files import write_text
from hil.testing.results import NO_VERDICT
from hil.text import printable

# The property of a test case whose verdict is not what pytest's outcome suggests.
VERDICT_PROPERTY = "verdict"
_HEAD_BYTES = 4096  # A JUnit file is recognised by this much of its beginning.
_DECLARATION = '<?xml version="1.0" encoding="utf-8"?>'


def require_replaceable(path: Path) -> None:
    """Raise InputError if `path` holds anything but an earlier JUnit file, such as a capture."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.strip() and b"<testsuite" not in head:
        raise InputError(
            f"--junitxml would overwrite {path}, which is not a JUnit file; choose another name"
        )


class JUnitFile:
    """Holds back the file that pytest writes, until the run's verdict is known.

    pytest's writer overwrites its file in place, and ends in a traceback on a full disk.
    It has no hook for either, so this class wraps its last step.

    Attributes:
        path: The file that pytest would have written, once `intercept` has taken it over.
    """

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._document: Element | None = None
        self._error: OSError | None = None
        self.path: Path | None = None

    def intercept(self, scratch: Path | None) -> None:
        """Make pytest's writer, if any, write a draft in `scratch` or else beside its own file."""
        writer = self._config.stash.get(xml_key, None)
        if writer is None or self.path:
            return
        path = Path(writer.logfile)
        # A device such as /dev/stdout cannot be replaced.
        if path.exists() and not path.is_file():
            return
        self.path = path
        draft = (scratch or path.parent) / f".{path.name}.{os.getpid()}.pytest"
        original_write = writer.pytest_sessionfinish

        def write_draft() -> None:
            writer.logfile = str(draft)
            try:
                original_write()
                self._document = ElementTree.parse(draft).getroot()
            except OSError as error:
                self._error = error
            finally:
                writer.logfile = str(path)
                with suppress(OSError):
                    draft.unlink()

        # pytest looks a plugin's hooks up when it is registered, so register the writer again.
        self._config.pluginmanager.unregister(writer)
        writer.pytest_sessionfinish = write_draft  # type: ignore[method-assign]
        self._config.pluginmanager.register(writer)

    def write(self, path: Path, caveats: Sequence[str]) -> None:
        """Write the file, with an error for each of the `caveats` (why the run is no pass)."""
        if self._error:
            raise self._error
        if self._document is None:
            return
        for suite in self._document.iter("testsuite"):
            _amend(suite, caveats)
        write_text(path, _DECLARATION + ElementTree.tostring(self._document, "unicode"))


def _amend(suite: Element, caveats: Sequence[str]) -> None:
    """Turn the failures that are not the chip's into errors, add the caveats, and count again."""
    for case in suite.findall("testcase"):
        if "name" not in case.attrib:
            suite.remove(case)  # It was cut off before its verdict, and would read as a pass.
        verdict = case.find(f"properties/property[@name='{VERDICT_PROPERTY}']")
        if verdict is not None and verdict.get("value") in NO_VERDICT:
            for failure in case.findall("failure"):
                failure.tag = "error"
    for caveat in caveats:
        case = SubElement(suite, "testcase", classname="hil", name="the run", time="0")
        SubElement(case, "error", message=printable(caveat))
    suite.set("tests", str(len(suite.findall("testcase"))))
    suite.set("failures", str(len(suite.findall("testcase/failure"))))
    suite.set("errors", str(len(suite.findall("testcase/error"))))
