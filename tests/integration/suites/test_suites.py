"""The compliance suites themselves: they pass on good chips, and fail on each wrong one."""

import json
import os
import re
import sys
import xml.etree.ElementTree as ElementTree
import zipfile

import pytest

from hil.chips.catalog import Catalog
from hil.chips.defects.lookup import defects_of
from tests.support.commands import run
from tests.support.paths import ROOT

SHEETS = Catalog().select([])


@pytest.mark.slow
@pytest.mark.parametrize("part", ["aat1236", "aat1402", "aat2401", "aat2822", "aat3195-3"])
def test_every_testable_requirement_passes_under_every_condition(tmp_path, part):
    """Run one part of each family, as the others share its model. `make campaign` runs them all."""
    as_a_user = {
        name: value for name, value in os.environ.items() if not name.startswith("HYPOTHESIS")
    }
    done = run("hil", "test", part, "--strict", "--", "-n", "0", cwd=tmp_path, env=as_a_user)
    assert done.returncode == 0, done.stdout
    row = done.stdout.splitlines()[-1].split()
    [sheet] = Catalog().select([part])
    testable = sum(not each.untested for each in sheet.requirements.values())
    assert row[0] == part
    assert row[1] == "pass"
    passed, board_checks = int(row[3]), int(row[-1])
    assert passed + board_checks == testable
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("corner", "parts"),
    [
        ("min", ["aat1236", "aat2400", "aat2823-1", "aat3195-1"]),
        ("max", ["aat1402", "aat2401", "aat2825", "aat3195-2"]),
    ],
)
def test_the_corners_pass_with_no_warning(corner, parts):
    """A sample, as a whole corner takes three minutes.

    `make campaign` runs both corners whole, on every part.
    """
    done = run(
        "hil",
        "test",
        *parts,
        "--corner",
        corner,
        "--strict",
        "--",
        "-k",
        "(85C and (2.7V or 28V or 2.5V) or nominal-25C-powered) and not things_that_can_be_done",
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_a_sample_of_drawn_good_chips_passes():
    """Each seed takes a minute under every condition. `make campaign` runs 100 seeds that way."""
    done = run(
        sys.executable,
        "-m",
        "tests.campaigns.good_chips",
        "--seeds=2",
        "--every=24",
        "--workers=1",
        cwd=ROOT,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    tests_of_each_seed = re.findall(r"seed \d: (\d+) tests, 0 false alarms", done.stdout)
    assert len(tests_of_each_seed) == 2
    assert min(map(int, tests_of_each_seed)) > 200


FLAGS_MOVE_AFTER_AN_ENABLE = """
import hil

@hil.parts("aat2401")
def test_flags(bench, chip):
    chip.turn_on()
    chip.shut_down()
    chip.enable()
    assert len({chip.read("FAULT3") for _ in range(1000)}) > 1
"""


@pytest.mark.slow
def test_a_chip_that_lights_again_by_itself_may_move_its_flags(tmp_path):
    """This seed's chip keeps its registers while disabled, and flags a short at each pulse."""
    seed = 511
    (tmp_path / "test_quirk.py").write_text(FLAGS_MOVE_AFTER_AN_ENABLE)
    quirk = run("pytest", "--hil-corner=random", f"--hil-seed={seed}", cwd=tmp_path)
    assert quirk.returncode == 0, f"this seed's chip no longer has the quirk:\n{quirk.stdout}"

    done = run(
        "hil", "test", "aat2401", "--corner", "random", "--seed", seed, "--", "-k", "read_only_bits"
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_a_figure_far_from_typical_warns_and_fails_only_if_strict(tmp_path):
    command = ["hil", "test", "aat1236", "--corner", "random", "--seed", "1", "--nominal"]
    chosen = ["--", "-k", "hysteresis or soft or heat"]
    done = run(*command, "--report", tmp_path, *chosen)
    rows = json.loads((tmp_path / "matrix.json").read_text())["parts"][0]["requirements"]
    warned = [row for row in rows if row["warning"]]
    assert done.returncode == 0
    assert {row["standing"] for row in warned} == {"typical"}
    assert run(*command, "--strict", *chosen).returncode == 1


@pytest.mark.slow
def test_a_sample_of_conditional_defects_is_caught():
    """A sample, as all of them take longer than the rest of the tests.

    `make campaign` has them all.
    """
    done = run("hil", "defects", "--run", "--conditional", "--sample", "20", "--seed", "1")
    assert done.returncode == 0, done.stdout
    assert "20 of 20 conditional" in done.stderr


@pytest.mark.slow
def test_the_matrix_names_the_conditions_of_the_worst_case(tmp_path):
    command = [
        "hil",
        "test",
        "aat1402",
        "--defect",
        "hot-sink@cold",
        "--report",
        tmp_path,
        "--",
        "-k",
        "is_accurate",
    ]
    assert run(*command).returncode == 1
    rows = json.loads((tmp_path / "matrix.json").read_text())["parts"][0]["requirements"]
    [row] = [row for row in rows if row["id"] == "aat1402.full-scale"]
    assert row["verdict"] == "fail"
    assert "-40 °C" in row["measured"]["conditions"]
    assert (
        "Requirements_with_no_test=4 of"
        in (tmp_path / "allure-results/environment.properties").read_text()
    )


@pytest.mark.slow
def test_plain_pytest_with_two_workers():
    done = run(
        "pytest",
        "suites/aat1236",
        "suites/common/test_s2cwire.py",
        "--hil-nominal",
        "-n",
        "2",
        "-q",
        "-p",
        "no:cacheprovider",
        cwd=ROOT,
    )
    assert done.returncode == 0, done.stdout
    assert "aat1402    partly tested" in done.stdout


@pytest.mark.slow
def test_a_chip_set_to_count_on_passes_too():
    done = run("hil", "test", "aat3195-1", "--set", "counting=onward", "--", "-k", "25C")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("sheet", SHEETS, ids=repr)
def test_every_tested_requirement_has_a_defect(sheet):
    tested = {
        key
        for key, requirement in sheet.requirements.items()
        if not requirement.untested
        and requirement.standing != "open"
        and not (requirement.method and requirement.method.kind == "board")
    }
    assert tested == {defect.requirement for defect in defects_of(sheet).values()}


@pytest.mark.slow
def test_a_sample_of_defects_is_caught_by_their_own_requirements():
    """A sample, as there are about 400. `make campaign` has them all."""
    done = run("hil", "defects", "--run", "--sample", "40")
    assert done.returncode == 0, done.stdout
    assert done.stdout.count(" caught by ") == 40, done.stdout


@pytest.mark.slow
def test_a_failure_reaches_the_report_with_its_example_and_capture(tmp_path):
    own = tmp_path / "allure-results" / "notes.json"
    own.parent.mkdir()
    own.write_text("{}")
    chosen = ["-k", "(any_sequence or each_step) and nominal-25C-powered"]
    done = run(
        "hil", "test", "aat1402", "--defect", "relative-count", "--report", tmp_path, "--", *chosen
    )
    assert done.returncode == 1
    assert own.exists()
    assert "npx allure" in done.stdout
    results = {
        r["name"].split("[")[0]: r
        for path in own.parent.glob("*-result.json")
        for r in [json.loads(path.read_text())]
    }
    failed = results["test_any_sequence_of_things_that_can_be_done"]
    labels = {label["name"]: label["value"] for label in failed["labels"]}
    assert failed["status"] == "failed"
    assert labels["parentSuite"] == "AAT1402"
    assert labels["suite"].split(":")[0] == "aat1402.any-history"
    attached = {each["name"]: own.parent / each["source"] for each in failed["attachments"]}
    assert "Smallest failing example" in attached
    assert "after lighting" in failed["statusDetails"]["message"]
    assert b"synthetic" in zipfile.ZipFile(attached["Synthetic capture for PulseView"]).read(
        "metadata"
    )
    assert "margin" in attached["Measurements"].read_text().lower()
    assert ElementTree.parse(tmp_path / "junit.xml").find("testsuite").get("failures") == "2"


@pytest.mark.slow
def test_a_failing_sequence_is_shrunk_to_its_one_step(tmp_path):
    options = ["--defect", "thermal-latch-up", "--nominal", "--report", tmp_path]
    assert run("hil", "test", "aat1402", *options, "--", "-k", "any_sequence").returncode == 1
    [result] = (
        json.loads(path.read_text()) for path in tmp_path.glob("allure-results/*-result.json")
    )
    attached = {each["name"]: each["source"] for each in result["attachments"]}
    example = (tmp_path / "allure-results" / attached["Smallest failing example"]).read_text()
    assert re.findall(r"state\.do\(name='(\w+)'", example) == ["overheat_and_cool"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["aat1263"], "aat1236"),
        (["aat1402", "--defect", "nonesuch"], "unknown defect"),
        (["--bench", "nowhere.toml"], "nowhere.toml"),
    ],
)
def test_a_run_that_cannot_start_says_why(arguments, message):
    done = run("hil", "test", *arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_run_that_selects_nothing_is_no_pass():
    done = run("hil", "test", "aat1402", "--", "-k", "nonesuch")
    assert done.returncode == 3
    assert re.search(r"^\d+ deselected in ", done.stdout, re.MULTILINE)
    assert "Traceback" not in done.stderr


def test_compliance_without_node_writes_the_results_and_says_how_to_get_the_page(tmp_path):
    done = run(
        "hil",
        "test",
        "aat1402",
        "--report",
        "report",
        "--nominal",
        "--",
        "-k",
        "any_sequence",
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stdout
    assert (tmp_path / "report/matrix.json").is_file()
    assert list(tmp_path.glob("report/allure-results/*-result.json"))
    [advice] = [line for line in done.stdout.splitlines() if "Node.js" in line]
    assert "npx allure" in advice


SEES_OLD_OBJECTS = """
import gc

MADE_BEFORE_THE_TESTS = []

def pytest_runtest_call():
    assert any(each is MADE_BEFORE_THE_TESTS for each in gc.get_objects())
"""


def test_a_run_leaves_its_objects_in_sight_of_the_garbage_collector(tmp_path):
    """On Python 3.14, `register_random` warns if `gc.freeze` hides what holds its generator."""
    (tmp_path / "frozen.py").write_text(SEES_OLD_OBJECTS)
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    done = run(
        "hil",
        "test",
        "aat1402",
        "--nominal",
        "--",
        "-k",
        "any_sequence",
        "-p",
        "frozen",
        env=environment,
    )
    assert done.returncode == 0, done.stdout
    assert "register_random" not in done.stdout
