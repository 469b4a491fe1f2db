"""The report of a run that cannot start, is interrupted or fills the disk."""

import json
import os
import signal
import subprocess
import time
from xml.etree import ElementTree

import pytest

from tests.support.commands import WITHOUT_NODE, run
from tests.support.report_folders import contents, publish, write


@pytest.mark.parametrize("name", ["boot.sr", "out/matrix.json"])
def test_junit_overwrites_no_capture_and_no_other_output(tmp_path, name):
    (tmp_path / "boot.sr").write_text("PK")
    done = run(
        "hil",
        "test",
        "aat1402",
        "--report",
        "out",
        "--",
        "-k",
        "nothing",
        "--junitxml",
        name,
        cwd=tmp_path,
    )
    assert done.returncode == 2
    assert "choose another name" in done.stderr
    assert contents(tmp_path) == {"boot.sr": "PK"}


@pytest.mark.slow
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
    done = run(
        "pytest", *options, cwd=tmp_path, env=WITHOUT_NODE | {"PYTHONDONTWRITEBYTECODE": "1"}
    )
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "workers", "fixture"),
    [(signal.SIGINT, "0", ""), (signal.SIGTERM, "0", "aat1402"), (signal.SIGTERM, "1", "aat1402")],
)
def test_an_interrupted_run_is_not_green_and_leaves_nothing_behind(
    tmp_path, stop, workers, fixture
):
    write(tmp_path, {"test_own.py": WAITING.format(fixture=fixture), "conftest.py": NOTING})
    with subprocess.Popen(
        ["pytest", "-n", workers, "--hil-report=out"],
        cwd=tmp_path,
        env={name: value for name, value in WITHOUT_NODE.items() if name != "PYTEST_XDIST_WORKER"},
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as running:
        while running.poll() is None and not all(
            (tmp_path / name).exists() for name in ("pid", "reported")
        ):
            time.sleep(0.05)
        running.send_signal(stop)

    assert running.returncode == 2
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
    cases = ElementTree.parse(tmp_path / "out/junit.xml").iter("testcase")
    errors = {case.get("name"): case.find("error") for case in cases}
    assert "interrupted" in errors["the run"].get("message")
    assert [name for name, error in errors.items() if error is None] == ["test_own_first[aat1402]"]
    statuses = [
        json.loads(path.read_text())["status"] for path in tmp_path.glob("out/*/*-result.json")
    ]
    assert statuses.count("passed") == 1
    assert "broken" in statuses
    assert [path.name for path in tmp_path.glob("out/.*")] == [".aat-hil-report.json"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "mistake", [["--bench", "none.toml"], ["--set", "rset=blue"], ["--", "--no-such-flag"]]
)
def test_a_run_that_cannot_start_says_that_the_report_is_old(tmp_path, mistake):
    (tmp_path / "matrix.json").write_text("{}")
    done = run("hil", "test", "aat1402", "--report", tmp_path, *mistake)
    assert done.returncode == 2
    assert "is an earlier run's" in done.stderr
    assert (tmp_path / "matrix.json").read_text() == "{}"
