"""`hil check --board`: one verdict, one JSON object and one JUnit file."""

import runpy
import shutil
from xml.etree import ElementTree

import pytest

import hil as package
from tests.support.boards import EXAMPLE
from tests.support.commands import hil, json_lines

BOARD = ("--board", EXAMPLE / "board.toml")


def test_the_example_captures_are_fresh(tmp_path):
    runpy.run_path(str(EXAMPLE / "draw.py"))["draw"](tmp_path)
    for name in ("good.sr", "regressed.sr"):
        fresh = package.check(tmp_path / name, board=EXAMPLE / "board.toml").as_json()
        stored = package.check(EXAMPLE / name, board=EXAMPLE / "board.toml").as_json()
        for chip in fresh["chips"]:
            assert fresh["chips"][chip]["rules"] == stored["chips"][chip]["rules"]


def test_json_has_one_object_for_each_capture():
    done = hil("check", EXAMPLE / "good.sr", EXAMPLE / "regressed.sr", *BOARD, "--format", "json")
    assert done.returncode == 1
    good, regressed = json_lines(done.stdout)
    assert good["board"] == "Front panel"
    assert good["verdict"] == "pass"
    verdicts = {name: chip["verdict"] for name, chip in regressed["chips"].items()}
    assert verdicts == {"keys": "pass", "panel": "pass", "backlight": "fail"}
    [order] = regressed["order"]
    assert order["first"] == "panel up"
    assert order["then"] == "backlight lit"
    assert order["verdict"] == "fail"


def test_junit_has_the_failures_and_the_waivers_reason(tmp_path):
    hil("check", EXAMPLE / "regressed.sr", *BOARD, "--junit", tmp_path / "board.xml")
    root = ElementTree.parse(tmp_path / "board.xml")
    failed = [case.get("name") for case in root.findall(".//testcase[failure]")]
    assert failed == ["expect.current.CS", "order.1"]
    waived = root.find(".//testcase[@name='i2c.t_buf']/skipped")
    assert waived.get("message") == "waived: Accepted in ECO 114"


def test_no_output_replaces_the_board_file(tmp_path):
    board = shutil.copy(EXAMPLE / "board.toml", tmp_path)
    done = hil("check", EXAMPLE / "good.sr", "--board", board, "--junit", board)
    assert done.returncode == 2
    assert (tmp_path / "board.toml").read_text().startswith("# A fictional front panel")


def test_a_board_and_a_chip_exclude_each_other():
    done = hil("check", EXAMPLE / "good.sr", *BOARD, "--chip", "aat1236")
    assert done.returncode == 2
    assert "either --chip PART" in done.stderr


def test_a_failed_board_raises_with_its_findings():
    result = package.check(EXAMPLE / "regressed.sr", board=EXAMPLE / "board.toml")
    with pytest.raises(package.CaptureFailure, match=r"25\.08 mA, where it must be 17 mA to 21 mA"):
        result.assert_passes()
