"""A report replaces only the last report, whole, however its run ends."""

import json
import os
import signal
import subprocess
import time
import uuid
from xml.etree import ElementTree

import pytest

from hil.errors import InputError
from hil.report.allure import OFFLINE
from hil.report.folder import ReportFolder
from tests.support import WITHOUT_NODE, run

RESULT = f"allure-results/{uuid.UUID(int=1)}-result.json"
WITHOUT_MANIFEST = {
    "index.html": f"<head>{OFFLINE}<title> Datasheet compliance </title>",
    "matrix.html": "<h1>Compliance matrix</h1><footer>Made by aat-hil 0.1.0</footer>",
    "matrix.json": json.dumps({"schema": 1, "emulated": True, "environment": {"aat-hil": "0.1.0"}, "parts": []}),
    "junit.xml": '<testsuites><testsuite name="pytest" timestamp="2026" hostname="lab"/></testsuites>',
    RESULT: "{}",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".aat-hil-report.json")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def publish(path, files):
    folder = ReportFolder(path)
    try:
        folder.open()
        write(folder.draft, files)
        folder.publish()
    finally:
        folder.close()


def test_a_report_replaces_the_last_one_and_keeps_the_users_files(tmp_path):
    own = {"index.html": "mine", "notes.txt": "mine", f"allure-results/{uuid.UUID(int=2)}-result.json": "{}"}
    write(tmp_path, own)
    publish(tmp_path, {"index.html": "first", "matrix.json": "first", RESULT: "first"})
    publish(tmp_path, {"index.html": "second", "matrix.json": "second"})
    assert contents(tmp_path) == own | {"index.hil.html": "second", "matrix.json": "second"}


def test_a_report_of_an_earlier_release_is_replaced(tmp_path):
    write(tmp_path, WITHOUT_MANIFEST | {"allure-results/my-result.json": "mine"})
    publish(tmp_path, {"matrix.json": "new"})
    assert contents(tmp_path) == {"matrix.json": "new", "allure-results/my-result.json": "mine"}


def test_a_page_that_the_user_edited_is_kept(tmp_path):
    publish(tmp_path, {"matrix.html": "first", "matrix.json": "first"})
    write(tmp_path, {"matrix.html": "signed"})
    publish(tmp_path, {"matrix.html": "second", "matrix.json": "second"})
    assert contents(tmp_path) == {"matrix.html": "signed", "matrix.hil.html": "second", "matrix.json": "second"}


def test_a_users_junit_file_is_neither_replaced_nor_left_to_pass_for_ours(tmp_path):
    own = {"junit.xml": WITHOUT_MANIFEST["junit.xml"]}
    write(tmp_path, own)
    with pytest.raises(InputError, match="move it"):
        publish(tmp_path, {"junit.xml": "new"})
    assert contents(tmp_path) == own


def test_the_old_report_stays_and_is_marked_while_a_run_has_the_folder(tmp_path):
    publish(tmp_path, {"matrix.json": "old"})
    running = ReportFolder(tmp_path)
    running.open()
    with pytest.raises(InputError, match="another run"):
        publish(tmp_path, {"matrix.json": "second"})
    assert running.draft.is_dir()
    assert "earlier run's" in (tmp_path / "aat-hil-run-unfinished.txt").read_text()
    running.close()
    assert contents(tmp_path) == {"matrix.json": "old"}


@pytest.mark.parametrize("name", ["boot.sr", "out/matrix.json"])
def test_junit_overwrites_no_capture_and_no_other_output(tmp_path, name):
    (tmp_path / "boot.sr").write_text("PK")
    done = run("hil", "test", "aat1402", "--report", "out", "--", "-k", "nothing", "--junitxml", name, cwd=tmp_path)
    assert done.returncode == 2
    assert "choose another name" in done.stderr
    assert contents(tmp_path) == {"boot.sr": "PK"}


@pytest.mark.parametrize("workers", ["0", "1"])
def test_a_full_disk_fails_no_test_and_keeps_the_old_report(tmp_path, workers):
    source = """
import resource

def test_it(bench, aat1402):
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
    bench.note(bench.current("CS"))
"""
    write(tmp_path, {"test_own.py": source})
    publish(tmp_path / "out", {"matrix.json": "old"})
    options = ["-n", workers, "-s", "-p", "no:cacheprovider", "--hil-report=out"]
    done = run("pytest", *options, cwd=tmp_path, env=WITHOUT_NODE | {"PYTHONDONTWRITEBYTECODE": "1"})
    assert done.returncode == 2, done.stdout + done.stderr
    assert "1 passed" in done.stdout
    assert "Traceback" not in done.stderr
    assert "the report could not be written" in done.stderr
    assert "is an earlier run's" in done.stderr
    assert contents(tmp_path / "out") == {"matrix.json": "old"}


# With workers, the first test's result may reach the controller after the second test has begun.
NOTING = """
import os, pathlib

def pytest_runtest_logfinish():
    if "PYTEST_XDIST_WORKER" not in os.environ:
        pathlib.Path("reported").touch()
"""
WAITING = """
import os, pathlib, time

def test_own_first(bench, aat1402):
    bench.current("CS")

def test_own_waiting({fixture}):
    pathlib.Path("pid.part").write_text(str(os.getpid()))
    os.rename("pid.part", "pid")
    time.sleep(300)
"""


@pytest.mark.parametrize(
    ("stop", "workers", "fixture"),
    [(signal.SIGINT, "0", ""), (signal.SIGTERM, "0", "aat1402"), (signal.SIGTERM, "1", "aat1402")],
)
def test_an_interrupted_run_is_not_green_and_leaves_nothing_behind(tmp_path, stop, workers, fixture):
    write(tmp_path, {"test_own.py": WAITING.format(fixture=fixture), "conftest.py": NOTING})
    with subprocess.Popen(
        ["pytest", "-n", workers, "--hil-report=out"],
        cwd=tmp_path,
        env={name: value for name, value in WITHOUT_NODE.items() if name != "PYTEST_XDIST_WORKER"},
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as running:
        while running.poll() is None and not all((tmp_path / name).exists() for name in ("pid", "reported")):
            time.sleep(0.05)
        running.send_signal(stop)

    assert running.returncode == 2
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
    cases = ElementTree.parse(tmp_path / "out/junit.xml").iter("testcase")
    errors = {case.get("name"): case.find("error") for case in cases}
    assert "interrupted" in errors["the run"].get("message")
    assert [name for name, error in errors.items() if error is None] == ["test_own_first[aat1402]"]
    statuses = [json.loads(path.read_text())["status"] for path in tmp_path.glob("out/*/*-result.json")]
    assert statuses.count("passed") == 1
    assert "broken" in statuses
    assert [path.name for path in tmp_path.glob("out/.*")] == [".aat-hil-report.json"]
