"""Reads and amends a folder of Allure results, and has Allure make its page from them.

allure-pytest writes a "*-result.json" file for each test and a "*-container.json" file for each
fixture. The plugin calls this module at the end of a run, to tidy those files.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from hil.errors import HilError
from hil.files import replacing, write_text

# The names of the labels that we put on a test's result.
TEST = "hil_id"  # pytest's id of the test. Every test has this label.
VERDICT = "hil_verdict"  # Our verdict, if the test's Allure status alone would mislead.
VARIED = "hil_test"  # The test's id without its condition, if it runs under several.
CONDITION = "hil_condition"  # The index and the id of that condition, with a space between.

PACKAGE = "allure@3.18.0"
_TIMEOUT_SECONDS = 240

# Allure can sort a result only by its status and its message, so this begins the message.
TEST_ERROR_PREFIX = "Error in the test: "
# Patterns for a message with or without some text. They mean the same in Allure 2 (Java, which
# matches the whole message) and in Allure 3 (JavaScript).
_WITH = r"[\s\S]*{}[\s\S]*"
_WITHOUT = r"^(?![\s\S]*{})[\s\S]*"


def _category(name: str, status: str, message_pattern: str) -> dict[str, object]:
    return {"name": name, "matchedStatuses": [status], "messageRegex": message_pattern}


_CATEGORIES = [
    _category("Chip failures", "failed", _WITHOUT.format("(?:Firmware|Capture|Board)Failure")),
    _category("Failed board checks", "failed", _WITH.format("BoardFailure")),
    _category("Failed captures", "failed", _WITH.format("CaptureFailure")),
    _category("Firmware failures", "failed", _WITH.format("FirmwareFailure")),
    _category("Errors in tests", "broken", rf"^{TEST_ERROR_PREFIX}[\s\S]*"),
    _category(
        "Inconclusive measurements",
        "broken",
        rf"^(?!{TEST_ERROR_PREFIX}){_WITH.format('Inconclusive')}",
    ),
    _category("Bench faults", "broken", _WITHOUT.format(f"(?:Inconclusive|{TEST_ERROR_PREFIX})")),
    _category("Missing capabilities", "skipped", _WITH.format("needs")),
]
# Lab reports are private. With this tag, the browser refuses whatever the page tries to fetch.
OFFLINE = (
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'unsafe-inline' 'unsafe-eval' data: blob:; form-action 'none'\">"
)


class NoPage(HilError):
    """The results are there, but the page could not be made."""


def write_side_files(results: Path, environment: Mapping[str, str]) -> None:
    """Write the categories of failure and the environment, which Allure reads with the results."""
    write_text(results / "categories.json", json.dumps(_CATEGORIES, indent=1))
    lines = []
    for key, value in environment.items():
        lines.append(f"{key.replace(' ', '_')}={_as_property(value)}\n")
    write_text(results / "environment.properties", "".join(lines))


def _as_property(text: str) -> str:
    """Return text as the value of a Java property: on one line, with backslashes escaped."""
    return " ".join(text.split()).replace("\\", "\\\\")


def _labels_of(result: Mapping[str, Any]) -> dict[str, str]:
    return {label["name"]: label.get("value", "") for label in result.get("labels", [])}


def test_of(result: Path) -> str:
    """Return pytest's id of the test in a result file, or "" if the file has none."""
    try:
        content = json.loads(result.read_text(encoding="utf-8"))
    except ValueError:  # A run was killed while it wrote this file.
        return ""
    return _labels_of(content).get(TEST, "")


def write_broken(results: Path, test: str, suite: str, message: str) -> None:
    """Write a result with the status "broken", for a test that could not write its own."""
    uuid = uuid4().hex
    result = {
        "uuid": uuid,
        "name": test.rpartition("::")[2],
        "fullName": test,
        "labels": [{"name": "parentSuite", "value": suite}, {"name": TEST, "value": test}],
        "status": "broken",
        "statusDetails": {"message": message},
    }
    write_text(results / f"{uuid}-result.json", json.dumps(result))


def take_results(results: Path) -> dict[str, bytes]:
    """Remove the result files from a folder, and return their contents by name."""
    files = {}
    for path in results.glob("*"):
        if not path.name.endswith(".tmp"):  # Allure has not finished a .tmp file.
            files[path.name] = path.read_bytes()
    for name in files:
        (results / name).unlink()
    return files


def write_results(results: Path, files: Mapping[str, bytes]) -> None:
    """Write the files that `take_results` returned on another host."""
    for name, content in files.items():
        with replacing(results / Path(name).name) as file:
            file.write(content)


class _PassedCase(NamedTuple):
    """The result file of a test that passed under one of its conditions."""

    condition_index: int
    condition_id: str
    path: Path
    result: dict[str, Any]


def fold_conditions(results: Path) -> None:
    """Merge the passed cases of each test into one result, which lists their conditions.

    Thousands of passed cases would otherwise bury the rest of the report.
    """
    cases_by_test: dict[str, list[_PassedCase]] = {}
    for path in results.glob("*-result.json"):
        result = json.loads(path.read_text(encoding="utf-8"))
        labels = _labels_of(result)
        if VARIED in labels and result.get("status") == "passed":
            index, condition_id = labels[CONDITION].split()
            case = _PassedCase(int(index), condition_id, path, result)
            cases_by_test.setdefault(labels[VARIED], []).append(case)
    for cases in cases_by_test.values():
        _merge_into_first(sorted(cases, key=lambda case: case.condition_index))


def _merge_into_first(cases: list[_PassedCase]) -> None:
    first, *others = cases
    conditions = ", ".join(case.condition_id for case in cases)
    note = (
        f"Passed under {conditions}. "
        f"Attached is {first.condition_id}; the matrix has the worst case."
    )
    result = first.result
    result["name"] = result["name"].replace(f"-{first.condition_id}", "", 1)
    result["description"] = f"{result.get('description', '')}\n\n{note}"
    write_text(first.path, json.dumps(result))
    for case in others:
        case.path.unlink()


def drop_quiet_fixtures(results: Path) -> None:
    """Remove the records of fixtures that passed and show nothing, which bury the measurements."""
    for path in results.glob("*-container.json"):
        container = json.loads(path.read_text(encoding="utf-8"))
        phases = [*container.get("befores", []), *container.get("afters", [])]
        if not any(_is_worth_showing(phase) for phase in phases):
            path.unlink()


def _is_worth_showing(fixture_phase: Mapping[str, Any]) -> bool:
    if fixture_phase.get("status") in ("failed", "broken"):
        return True
    return bool(fixture_phase.get("attachments") or fixture_phase.get("steps"))


def build_page(results: Path, page: Path, title: str, published: Path) -> None:
    """Make the single-file page with `allure` from the PATH, or else with `npx`.

    Args:
        results: The folder of results to read.
        page: The HTML file to write.
        title: The page's title.
        published: Where the user will find the results, for the advice in an error.

    Raises:
        NoPage: Allure is not installed, or it failed.
    """
    manual_command = f"npx {PACKAGE} awesome {published} --single-file"
    advice = f"With Node.js installed, `{manual_command}` makes it from the results"
    if not shutil.which("allure") and not shutil.which("npx"):
        raise NoPage(f"No Allure page, as neither allure nor npx is on the PATH. {advice}.")
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "out")
        try:
            command = _prepare_command(title, scratch)
            process = _run([*command, str(results.resolve()), "-o", str(output)], scratch)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise NoPage(f"No Allure page: {error}. {advice}.") from error
        generated = output / "index.html"
        if process.returncode or not generated.is_file():
            lines = (process.stderr or process.stdout).strip().splitlines() or ["no output"]
            raise NoPage(f"No Allure page, as Allure failed: {lines[0]}. {advice}.")
        write_text(page, offline(generated.read_text(encoding="utf-8")))


def offline(html: str) -> str:
    """Return the page without its remote scripts and analytics, and forbidden to fetch anything."""
    html = re.sub(r"<script[^>]*\ssrc=\"(?:https?:)?//[^>]*>\s*</script>", "", html)
    html = re.sub(r"<script>\s*window\.dataLayer.*?</script>", "", html, flags=re.DOTALL)
    return html.replace("<head>", f"<head>{OFFLINE}", 1)


def _prepare_command(title: str, folder: str) -> list[str]:
    """Return the command that generates the page, and write any settings it needs in `folder`."""
    installed = shutil.which("allure")
    if installed and _run([installed, "--version"], folder).stdout.startswith("2."):
        return [installed, "generate", "--single-file", "--report-name", title]

    # Allure 3 takes its settings from a file, and ignores categories.json.
    options = {"singleFile": True, "reportLanguage": "en", "groupBy": ["parentSuite", "suite"]}
    settings = {
        "name": title,
        "categories": {"rules": _CATEGORIES},
        "plugins": {"awesome": {"options": options}},
    }
    Path(folder, "allurerc.json").write_text(json.dumps(settings))
    if installed:
        return [installed, "generate"]
    return [str(shutil.which("npx")), "--yes", "--prefer-offline", PACKAGE, "generate"]


def _run(command: list[str], folder: str) -> subprocess.CompletedProcess[str]:
    """Run Allure. npx starts a child, so a timeout or an interrupt ends the process group."""
    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            stdout, stderr = process.communicate(timeout=_TIMEOUT_SECONDS)
        except BaseException:
            if hasattr(os, "killpg"):
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            raise
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)
