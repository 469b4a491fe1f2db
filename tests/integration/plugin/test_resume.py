"""A run on a rig says how long it will take, names its chip, and can go on after a fault."""

import json
import os
import xml.etree.ElementTree as ElementTree

import pytest

from tests.support.commands import run
from tests.support.rigs import changed

SERIAL = '=A1 <b>\\7 "µ"'


@pytest.mark.slow
def test_a_stopped_run_goes_on_from_where_it_stopped(tmp_path):
    def hil_test(*more, serial=SERIAL, board="", **simulation):
        bench = changed(tmp_path, "aat1402", ("[board]", f"[board]\n{board}"), **simulation)
        options = ["--bench", bench, "--report", tmp_path / "out"]
        options += ["--serial", serial, "--lot", "2651", "--defect", "hot-sink@cold", *more]
        return run("hil", "test", *options, "--", "-k", "accurate or the_latch_time and 25C")

    def allure():
        return [
            json.loads(path.read_text())
            for path in tmp_path.glob("out/allure-results/*-result.json")
        ]

    stopped = hil_test(unplug_after="14 s")
    assert stopped.returncode == 2
    assert "--resume" in stopped.stdout
    assert "should take about" in stopped.stderr
    kept = int(stopped.stdout.partition("Kept ")[2].split()[0])
    assert "differs in its serial" in hil_test("--resume", serial="another chip").stderr
    assert "differs in its board" in hil_test("--resume", board='rset = "20k"').stderr

    done = hil_test("--resume")
    assert done.returncode == 1, done.stdout
    assert f"which has {kept} verdicts" in done.stderr
    suite = ElementTree.parse(tmp_path / "out/junit.xml").find("testsuite")
    to_go = int(done.stderr.partition(" tests should")[0].split()[-1])
    assert int(suite.get("tests")) == kept + to_go
    assert suite.get("errors") == "0"
    assert {each.get("value") for each in suite.iter("property")} == {SERIAL, "2651"}
    assert {result["status"] for result in allure()} == {"passed", "failed"}
    matrix = json.loads((tmp_path / "out/matrix.json").read_text())
    assert matrix["environment"]["Serial"] == SERIAL
    assert matrix["environment"]["Resumed"].startswith(str(kept))
    assert "&lt;b&gt;" in (tmp_path / "out/matrix.html").read_text()
    assert "no stopped run" in hil_test("--resume").stderr


OWN_TESTS = """
import os, pytest
from limits import MOST

def test_first(bench, chip):
    assert MOST > 1

def test_second(bench, chip):
    if os.path.exists("stop"):
        raise KeyboardInterrupt
"""


@pytest.mark.slow
def test_a_verdict_is_not_kept_once_what_it_rests_on_has_changed(tmp_path):
    def pytest(*more, changes=()):
        options = ["--hil-bench", changed(tmp_path, "aat1402", *changes), *more]
        return run(
            "pytest",
            "-q",
            *options,
            cwd=tmp_path,
            env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
        )

    for name, text in {"test_own.py": OWN_TESTS, "limits.py": "MOST = 2", "stop": ""}.items():
        (tmp_path / name).write_text(text)
    assert "Kept 1 verdict" in pytest().stdout
    assert "instruments' accuracy" in pytest("--hil-resume", changes=[('"0.05 %"', '"5 %"')]).stderr
    (tmp_path / "stop").unlink()
    (tmp_path / "limits.py").write_text("MOST = 0")
    done = pytest("--hil-resume", changes=[("supply.example", "moved.example")])
    assert done.returncode == 1, done.stdout + done.stderr
    assert "1 failed, 1 passed" in done.stdout


@pytest.mark.slow
def test_pytests_own_progress_counts_the_verdicts_that_are_kept(tmp_path):
    command = ["pytest", "--hil-bench", changed(tmp_path, "aat1402")]
    for name, text in {"test_own.py": OWN_TESTS, "limits.py": "MOST = 2", "stop": ""}.items():
        (tmp_path / name).write_text(text)
    run(*command, cwd=tmp_path)
    (tmp_path / "stop").unlink()
    output = run(*command, "--hil-resume", cwd=tmp_path).stdout
    assert "[100%]" in output, output
    assert "[200%]" not in output
    assert "2 passed" in output


def test_the_emulator_has_nothing_to_resume():
    done = run("hil", "test", "aat1402", "--resume")
    assert done.returncode == 2
    assert "is for a run on a rig" in done.stderr
