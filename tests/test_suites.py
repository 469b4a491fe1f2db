"""The compliance suites themselves: they pass on good chips, and fail on each wrong one."""

import json
import xml.etree.ElementTree as ElementTree
import zipfile

import pytest

from hil.chips.catalog import Catalog
from hil.chips.defects.lookup import defects_of
from tests.support import ROOT, WITHOUT_NODE, run

SHEETS = Catalog().select([])


@pytest.mark.parametrize("corner", ["min", "typ", "max"])
def test_every_testable_requirement_of_every_part_passes(corner, tmp_path):
    done = run("hil", "test", "--corner", corner, cwd=tmp_path)
    assert done.returncode == 0, done.stdout
    rows = [line.split() for line in done.stdout.splitlines()[-len(SHEETS) :]]
    testable = {sheet.part: sum(not row.untested for row in sheet.requirements.values()) for sheet in SHEETS}
    assert {row[0]: (row[1], int(row[3])) for row in rows} == {
        part: ("pass", count) for part, count in testable.items()
    }
    assert list(tmp_path.iterdir()) == []


def test_plain_pytest_with_two_workers():
    done = run(
        "pytest", "suites/aat1236", "suites/common/test_s2cwire.py", "-n", "2", "-q", "-p", "no:cacheprovider", cwd=ROOT
    )
    assert done.returncode == 0, done.stdout
    assert "aat1402    partly tested" in done.stdout


def test_a_chip_set_to_count_on_passes_too():
    done = run("hil", "test", "aat3195-1", "--set", "counting=onward")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("sheet", SHEETS, ids=repr)
def test_every_tested_requirement_has_a_defect(sheet):
    tested = {key for key, requirement in sheet.requirements.items() if not requirement.untested}
    assert tested == {defect.requirement for defect in defects_of(sheet).values()}


def test_every_defect_is_caught_by_its_own_requirement():
    done = run("hil", "defects", "--run")
    assert done.returncode == 0, done.stdout
    assert done.stdout.count(" caught by ") == len({name for sheet in SHEETS for name in defects_of(sheet)}) >= 80


def test_a_failure_reaches_the_report_with_its_example_and_capture(tmp_path):
    stale = tmp_path / "allure-results" / "old-result.json"
    stale.parent.mkdir()
    stale.write_text("{}")
    chosen = ["-k", "any_sequence_of_commands or each_step"]
    done = run(
        "hil", "test", "aat1402", "--defect", "relative-count", "--report", tmp_path, "--", *chosen, env=WITHOUT_NODE
    )
    assert (done.returncode, stale.exists()) == (1, False)
    assert "npx allure" in done.stdout
    results = {
        r["name"].split("[")[0]: r
        for path in stale.parent.glob("*-result.json")
        for r in [json.loads(path.read_text())]
    }
    failed = results["test_any_sequence_of_commands_ends_as_its_last"]
    labels = {label["name"]: label["value"] for label in failed["labels"]}
    assert (failed["status"], labels["parentSuite"], labels["suite"].split(":")[0]) == (
        "failed",
        "AAT1402",
        "aat1402.counting",
    )
    attached = {each["name"]: stale.parent / each["source"] for each in failed["attachments"]}
    assert attached["Smallest failing example"].read_text().count("set_code") == 2
    assert b"synthetic" in zipfile.ZipFile(attached["Synthetic capture for PulseView"]).read("metadata")
    assert "margin" in attached["Measurements"].read_text().lower()
    assert ElementTree.parse(tmp_path / "junit.xml").find("testsuite").get("failures") == "2"


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["aat1263"], 2, "aat1236"),
        (["aat1402", "--defect", "nonesuch"], 2, "unknown defect"),
        (["--bench", "nowhere.toml"], 2, "nowhere.toml"),
        (["aat1402", "--", "-k", "nonesuch"], 3, ""),
    ],
)
def test_a_run_that_tests_nothing_is_no_pass(arguments, status, said):
    done = run("hil", "test", *arguments)
    assert (done.returncode, said in done.stderr, "Traceback" in done.stderr) == (status, True, False)
