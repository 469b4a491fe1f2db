"""A run reports each option, part, test and verdict that it leaves out."""

import json

import pytest

from tests.support.commands import WITHOUT_NODE, run

MEASURING = """
import hil, pytest

@hil.requirement("aat1402.full-scale")
def test_measures(bench, aat1402):
    bench.expect(bench.current("CS"), hil.Limit(-1, 1, "A"))
"""


@pytest.fixture
def run_own(tmp_path):
    def run_own(source, *command):
        (tmp_path / "test_own.py").write_text(source)
        environment = {**WITHOUT_NODE, "XDG_STATE_HOME": str(tmp_path / "state")}
        return run(*command, cwd=tmp_path, env=environment)

    return run_own


def test_hil_test_does_not_pass_a_run_that_a_test_ended(run_own):
    source = MEASURING + "def test_quits(bench, aat1402): pytest.exit('enough', returncode=0)\n"
    done = run_own(source, "hil", "test", "aat1402", "--", "test_own.py", "-k", "test_own")
    assert done.returncode == 2, done.stdout


def test_empty_options_are_reported(run_own):
    done = run_own(MEASURING, "pytest", "--hil-bench=", "--hil-report=", "--hil-defect=")
    assert "The bench option is empty, so the run used the bench emulator." in done.stdout
    assert "The report option is empty, so no report was written." in done.stdout
    assert "The defect option is empty, so no defect was seeded." in done.stdout


def test_a_named_part_without_a_test_is_reported(run_own):
    done = run_own(MEASURING, "pytest", "--hil-part=aat1402", "--hil-part=aat1236")
    assert "No test ran on aat1236." in done.stdout


def test_a_test_for_a_part_that_was_not_chosen_counts_as_deselected(run_own):
    done = run_own(MEASURING + "def test_other(aat1236): pass\n", "pytest", "--hil-part=aat1402")
    assert "1 passed, 1 deselected" in done.stdout


def test_a_failure_that_the_test_caught_is_no_plain_pass(run_own, tmp_path):
    source = MEASURING + "    with pytest.raises(hil.ChipFailure):\n"
    source += "        bench.expect(bench.current('CS'), hil.Limit(1, 2, 'A'), 'far too much')\n"
    run_own(source, "pytest", "--hil-report=out")
    rows = json.loads((tmp_path / "out/matrix.json").read_text())["parts"][0]["requirements"]
    [row] = [row for row in rows if row["id"] == "aat1402.full-scale"]
    assert row["verdict"] == "warn"
    assert "caught a failure: far too much" in row["warning"]


def test_a_measurement_that_is_no_number_is_not_blamed_on_the_chip(run_own):
    source = MEASURING.replace('bench.current("CS")', 'hil.Measurement(float("nan"), 0, "A")')
    done = run_own(source, "pytest")
    assert "test error" in done.stdout
    assert "ChipFailure" not in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("plugin", ["junitxml", "allure_pytest"])
def test_a_run_needs_no_other_reporting_plugin(run_own, tmp_path, plugin):
    done = run_own(MEASURING, "pytest", "-p", f"no:{plugin}", "--hil-report=out")
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "out/matrix.json").is_file()
    assert f"plugin {plugin} is off" in done.stdout


@pytest.mark.slow
def test_a_fresh_run_says_that_it_discards_a_stopped_one(run_own):
    source = MEASURING + "def test_stops(aat1402): raise KeyboardInterrupt\n"
    # Without a part, each run would first check the rigs of all the other parts.
    command = ["pytest", "--hil-bench=virtual", "--hil-part=aat1402"]
    first = run_own(source, *command)
    assert "discards" not in first.stderr
    second = run_own(source, *command)
    assert "discards 1 verdict of a stopped run" in second.stderr


@pytest.mark.slow
def test_the_hazards_of_every_part_are_announced(run_own):
    done = run_own(
        MEASURING, "pytest", "--hil-bench=virtual", "--hil-part=aat1402", "--hil-part=aat1236"
    )
    assert "Take care: while one string is open" in done.stderr
