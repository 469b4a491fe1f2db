"""The Allure report: its side files, and the single page."""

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
from typing import Any
from uuid import uuid4

from hil.errors import HilError
from hil.files import replacing, write_text

# The labels of a test that runs under several conditions.
VARIED = "hil_test"
CONDITION = "hil_condition"
TEST = "hil_id"  # Every test has this label, with pytest's id.
VERDICT = "hil_verdict"  # A test has this label if its Allure status alone would mislead.
PACKAGE = "allure@3.18.0"
_TIMEOUT_SECONDS = 240
# These patterns mean the same in Allure 2 (Java, whole message) and in Allure 3 (JavaScript).
_WITH = r"[\s\S]*{}[\s\S]*"
_WITHOUT = r"^(?![\s\S]*{})[\s\S]*"
# Allure can sort a result only by its status and its message, so this begins the message.
TEST_ERROR_PREFIX = "Error in the test: "
_CATEGORIES = [
    {"name": name, "matchedStatuses": [status], "messageRegex": pattern}
    for name, status, pattern in (
        ("Chip failures", "failed", _WITHOUT.format("(?:Firmware|Capture|Board)Failure")),
        ("Failed board checks", "failed", _WITH.format("BoardFailure")),
        ("Failed captures", "failed", _WITH.format("CaptureFailure")),
        ("Firmware failures", "failed", _WITH.format("FirmwareFailure")),
        ("Errors in tests", "broken", rf"^{TEST_ERROR_PREFIX}[\s\S]*"),
        (
            "Inconclusive measurements",
            "broken",
            rf"^(?!{TEST_ERROR_PREFIX}){_WITH.format('Inconclusive')}",
        ),
        ("Bench faults", "broken", _WITHOUT.format(f"(?:Inconclusive|{TEST_ERROR_PREFIX})")),
        ("Missing capabilities", "skipped", _WITH.format("needs")),
    )
]
# The browser itself then refuses whatever the page may try to fetch: lab reports are private.
OFFLINE = (
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'unsafe-inline' 'unsafe-eval' data: blob:; form-action 'none'\">"
)


class NoPage(HilError):
    """The results are there, but the page could not be made."""


def write_side_files(results: Path, environment: Mapping[str, str]) -> None:
    """Write the categories of failure and the environment, which Allure reads with the results."""
    write_text(results / "categories.json", json.dumps(_CATEGORIES, indent=1))
    lines = (
        f"{key.replace(' ', '_')}={_as_property(value)}\n" for key, value in environment.items()
    )
    write_text(results / "environment.properties", "".join(lines))


def _as_property(text: str) -> str:
    return " ".join(text.split()).replace("\\", "\\\\")


def test_of(result: Path) -> str:
    """pytest's id of the test in a file of results, or "" if it has none."""
    try:
        labels = json.loads(result.read_text(encoding="utf-8")).get("labels", [])
    except ValueError:  # Its run was killed as it wrote it.
        return ""
    return next((label["value"] for label in labels if label["name"] == TEST), "")


def write_broken(results: Path, test: str, suite: str, message: str) -> None:
    """Write a result with the status "broken", for a test that could not write its own."""
    name = uuid4().hex
    labels = [{"name": "parentSuite", "value": suite}, {"name": TEST, "value": test}]
    result = {
        "uuid": name,
        "name": test.rpartition("::")[2],
        "fullName": test,
        "labels": labels,
        "status": "broken",
    }
    write_text(
        results / f"{name}-result.json",
        json.dumps(result | {"statusDetails": {"message": message}}),
    )


def take_results(results: Path) -> dict[str, bytes]:
    """Remove the result files from a folder, and return their contents by name."""
    files = {
        path.name: path.read_bytes() for path in results.glob("*") if not path.name.endswith(".tmp")
    }
    for name in files:
        (results / name).unlink()
    return files


def write_results(results: Path, files: Mapping[str, bytes]) -> None:
    """Write the files that `take_results` returned on another host."""
    for name, content in files.items():
        with replacing(results / Path(name).name) as file:
            file.write(content)


def fold_conditions(results: Path) -> None:
    """Merge the passed runs of each test into one result, which lists their conditions.

    Thousands of passed runs would otherwise bury the rest of the report.
    """
    groups: dict[str, list[tuple[int, str, Path, dict[str, Any]]]] = {}
    for path in results.glob("*-result.json"):
        test = json.loads(path.read_text(encoding="utf-8"))
        labels = {label["name"]: label.get("value", "") for label in test.get("labels", [])}
        if VARIED in labels and test.get("status") == "passed":
            index, condition = labels[CONDITION].split()
            groups.setdefault(labels[VARIED], []).append((int(index), condition, path, test))
    for runs in groups.values():
        runs.sort(key=lambda run: run[0])
        _, first, path, test = runs[0]
        conditions = ", ".join(run[1] for run in runs)
        test["name"] = test["name"].replace(f"-{first}", "", 1)
        folded = f"Passed under {conditions}. Attached is {first}; the matrix has the worst case."
        test["description"] = f"{test.get('description', '')}\n\n{folded}"
        write_text(path, json.dumps(test))
        for _, _, other, _ in runs[1:]:
            other.unlink()


def drop_quiet_fixtures(results: Path) -> None:
    """Set-ups and teardowns that went well and show nothing would only bury the measurements."""
    for path in results.glob("*-container.json"):
        container = json.loads(path.read_text(encoding="utf-8"))
        fixtures = [*container.get("befores", []), *container.get("afters", [])]
        if not any(
            f.get("status") in ("failed", "broken") or f.get("attachments") or f.get("steps")
            for f in fixtures
        ):
            path.unlink()


def build_page(results: Path, page: Path, title: str, published: Path) -> None:
    """Make the single-file page with `allure` from the PATH, or else with `npx`.

    `published` is where the user will find the results. Raise NoPage if Allure cannot make it.
    """
    installed, npx = shutil.which("allure"), shutil.which("npx")
    manual_command = f"npx {PACKAGE} awesome {published} --single-file"
    by_hand = f"With Node.js installed, `{manual_command}` makes it from the results"
    if not installed and not npx:
        raise NoPage(f"No Allure page, as neither allure nor npx is on the PATH. {by_hand}.")
    command = [installed] if installed else [str(npx), "--yes", "--prefer-offline", PACKAGE]
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        try:
            if installed and _run([installed, "--version"], scratch).stdout.startswith("2."):
                command += ["generate", "--single-file", "--report-name", title]
            else:
                Path(scratch, "allurerc.json").write_text(json.dumps(_configuration(title)))
                command += ["generate"]
            done = _run([*command, str(results.resolve()), "-o", str(out)], scratch)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise NoPage(f"No Allure page: {error}. {by_hand}.") from error
        if done.returncode or not (out / "index.html").is_file():
            output_lines = (done.stderr or done.stdout).strip().splitlines() or ["no output"]
            raise NoPage(f"No Allure page, as Allure failed: {output_lines[0]}. {by_hand}.")
        write_text(page, offline((out / "index.html").read_text(encoding="utf-8")))


def offline(html: str) -> str:
    """The page without its remote scripts and analytics, and forbidden to fetch anything."""
    html = re.sub(r"<script[^>]*\ssrc=\"(?:https?:)?//[^>]*>\s*</script>", "", html)
    html = re.sub(r"<script>\s*window\.dataLayer.*?</script>", "", html, flags=re.DOTALL)
    return html.replace("<head>", f"<head>{OFFLINE}", 1)


def _configuration(title: str) -> dict[str, object]:
    options = {"singleFile": True, "reportLanguage": "en", "groupBy": ["parentSuite", "suite"]}
    # Allure 3 ignores categories.json.
    return {
        "name": title,
        "categories": {"rules": _CATEGORIES},
        "plugins": {"awesome": {"options": options}},
    }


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
