"""A run passes only what it observed, and names each kind of trouble."""

import json
import re
from xml.etree import ElementTree

import pytest

from hil.report import allure
from tests.support.commands import run
from tests.support.paths import ROOT
from tests.support.rigs import changed, opened, virtual


def run_pytest(folder, source, *options):
    (folder / "test_own.py").write_text(source)
    return run("pytest", "-q", "--hil-report=out", *options, cwd=folder)


def matrix(folder):
    return json.loads((folder / "out/matrix.json").read_text())


def rows(folder):
    return {row["id"].partition(".")[2]: row for row in matrix(folder)["parts"][0]["requirements"]}


def allure_results(folder):
    results = (
        json.loads(path.read_text()) for path in folder.glob("out/allure-results/*-result.json")
    )
    return {result["name"].partition("[")[0]: result for result in results}


def categories(result):
    message = result["statusDetails"]["message"]
    return [
        category["name"]
        for category in allure._CATEGORIES
        if result["status"] in category["matchedStatuses"]
        and re.fullmatch(category["messageRegex"], message)
    ]


def junit_errors(folder):
    cases = ElementTree.parse(folder / "out/junit.xml").iter("testcase")
    return [case.get("name").partition("[")[0] for case in cases if case.find("error") is not None]


@pytest.mark.slow
def test_a_rig_with_no_meter_passes_no_chip(tmp_path):
    tables = re.split(r"(?m)^(?=\[)", (ROOT / "fixtures/rig-aat1402.toml").read_text())
    kept = [
        table
        for table in tables
        if not re.match(r"\[(meters|sources|scope|temperature|ports.relays)", table)
    ]
    (tmp_path / "rig.toml").write_text("".join(kept))
    options = [
        "--bench",
        virtual(tmp_path, "aat1402", "rig.toml"),
        "--defect",
        "step-off",
        "--nominal",
    ]
    done = run("hil", "test", *options, "--report", tmp_path / "out")

    assert done.returncode == 3, done.stdout
    assert "Nothing of the chip was observed" in done.stdout
    assert matrix(tmp_path)["parts"][0]["verdict"] == "not observed"
    assert {row["verdict"] for row in rows(tmp_path).values()} == {
        "board check",
        "skipped",
        "untested",
    }
    assert {row["measured"] for row in rows(tmp_path).values()} == {None}
    assert rows(tmp_path)["output-voltage"]["board_check"]["value"] == 25.6
    assert "Board check, not measured" in (tmp_path / "out/matrix.html").read_text()
    assert junit_errors(tmp_path) == ["the run"]
    attached = [path.read_text() for path in tmp_path.glob("out/allure-results/*.csv")]
    assert [text.split(",")[0] for text in attached] == ["setting", "setting"]


@pytest.mark.slow
def test_a_requirement_that_was_only_sent_stimuli_does_not_pass(tmp_path):
    source = """
import hil

@hil.requirement("aat1402.s2c.t_low")
def test_blind(bench, chip):
    chip.set_code(3)
    assert bench.level("en") == 1
"""
    done = run_pytest(tmp_path, source)
    assert done.returncode == 3, done.stdout
    assert rows(tmp_path)["s2c.t_low"]["verdict"] == "not observed"
    assert rows(tmp_path)["s2c.t_low"]["measured"] is None
    assert allure_results(tmp_path)["test_blind"]["status"] == "skipped"


@pytest.mark.parametrize(
    ("part", "action", "is_observation"),
    [
        ("aat1236", lambda bench, chip: chip.turn_on(), False),
        ("aat1402", lambda bench, chip: bench.watch("1ms", "en"), False),
        ("aat1402", lambda bench, chip: bench.current("CS"), True),
        ("aat2400", lambda bench, chip: bench.level("fault"), True),
        ("aat2400", lambda bench, chip: (chip.enable(), chip.set_code(5), chip.read("DOT1")), True),
    ],
    ids=["writes", "own stimulus", "meter", "output pin", "register"],
)
def test_what_counts_as_an_observation(part, action, is_observation):
    with opened("emulator", part) as bench:
        with bench.fresh() as chip:
            action(bench, chip)
        assert bench.journal.observed == is_observation


TROUBLE = """
import hil

@hil.requirement("aat1402.full-scale")
def test_typo(bench, chip):
    {}["Inconclusive"]

@hil.parts("aat1402")
def test_unpowered(bench):
    bench.current("CS")

@hil.parts("aat1402")
def test_board(bench):
    bench.check_board(40, hil.Limit(None, 37, "V"), "the string")

def test_illegal(bench, aat1402):
    bench.play(hil.pattern("en", hil.burst(3, 1e-8, 1e-6, 1e-3)))
"""


def test_each_kind_of_trouble_has_its_own_name(tmp_path):
    done = run_pytest(tmp_path, TROUBLE)
    row = rows(tmp_path)["full-scale"]
    assert row["verdict"] == "test error"
    assert row["remark"] == "KeyError: 'Inconclusive'"
    assert "Error in the test test_own.py::test_unpowered" in done.stdout
    assert junit_errors(tmp_path) == ["test_typo", "test_unpowered", "test_illegal"]
    assert {name: categories(result) for name, result in allure_results(tmp_path).items()} == {
        "test_typo": ["Errors in tests"],
        "test_unpowered": ["Errors in tests"],
        "test_board": ["Failed board checks"],
        "test_illegal": ["Bench faults"],
    }


def test_tests_that_use_no_bench_get_a_page(tmp_path):
    done = run_pytest(
        tmp_path, "def test_good(): ...\ndef test_bad(): assert 0\n", "--alluredir=mine"
    )
    assert done.returncode == 1
    assert [test["verdict"] for test in matrix(tmp_path)["other_tests"]] == ["pass", "fail"]
    assert "test_own.py::test_bad" in (tmp_path / "out/matrix.html").read_text()
    assert len(list(tmp_path.glob("mine/*-result.json"))) == 2


@pytest.mark.slow
def test_a_run_goes_on_after_a_failure_and_keeps_it(tmp_path):
    source = """
import os

def test_first(bench, chip):
    assert 0

def test_second(bench, chip):
    if os.path.exists("stop"):
        raise KeyboardInterrupt
"""
    bench = f"--hil-bench={changed(tmp_path, 'aat1402')}"
    (tmp_path / "stop").touch()
    run_pytest(tmp_path, source, bench)
    (tmp_path / "stop").unlink()
    done = run_pytest(tmp_path, source, bench, "--hil-resume")
    assert "1 failed, 1 passed" in done.stdout, done.stdout
    assert done.returncode == 1
    assert sorted(result["status"] for result in allure_results(tmp_path).values()) == [
        "failed",
        "passed",
    ]
