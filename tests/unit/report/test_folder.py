"""A report replaces only the last report, whole, however its run ends."""

import json
import uuid

import pytest

from hil.errors import InputError
from hil.report.allure import OFFLINE
from hil.report.folder import ReportFolder
from tests.support.report_folders import contents, publish, write

RESULT = f"allure-results/{uuid.UUID(int=1)}-result.json"
WITHOUT_MANIFEST = {
    "index.html": f"<head>{OFFLINE}<title> Datasheet compliance </title>",
    "matrix.html": "<h1>Compliance matrix</h1><footer>Made by aat-hil 0.1.0</footer>",
    "matrix.json": json.dumps(
        {"schema": 1, "emulated": True, "environment": {"aat-hil": "0.1.0"}, "parts": []}
    ),
    "junit.xml": (
        '<testsuites><testsuite name="pytest" timestamp="2026" hostname="lab"/></testsuites>'
    ),
    RESULT: "{}",
}


def test_a_report_replaces_the_last_one_and_keeps_the_users_files(tmp_path):
    own = {
        "index.html": "mine",
        "notes.txt": "mine",
        f"allure-results/{uuid.UUID(int=2)}-result.json": "{}",
    }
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
    assert contents(tmp_path) == {
        "matrix.html": "signed",
        "matrix.hil.html": "second",
        "matrix.json": "second",
    }


def test_an_edited_matrix_is_not_taken_for_that_of_an_earlier_release(tmp_path):
    publish(tmp_path, WITHOUT_MANIFEST)
    edited = {name: WITHOUT_MANIFEST[name] + "\n" for name in ("matrix.html", "matrix.json")}
    write(tmp_path, edited)
    with pytest.raises(InputError, match="was changed since"):
        publish(tmp_path, WITHOUT_MANIFEST)
    assert contents(tmp_path) == WITHOUT_MANIFEST | edited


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
