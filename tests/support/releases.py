"""The records in tests/released, and running the projects that they hold."""

import json
import os
import re
import shutil
import sys
import tomllib
from xml.etree import ElementTree

from tests.support.commands import run
from tests.support.paths import ROOT

RELEASED = ROOT / "tests" / "released"

RECORD = tomllib.loads((RELEASED / "surface.toml").read_text())


def lost(recorded, present, place=""):
    """Return the names in a record that `present` lacks.

    The record is nested tables whose leaves are strings of words. `present` has the same tables,
    with a collection in place of each string.
    """
    if isinstance(recorded, str):
        return [f"{place}{word}" for word in recorded.split() if word not in present]
    names = []
    for key, value in recorded.items():
        if key in present:
            names += lost(value, present[key], f"{place}{key}: ")
        else:
            names.append(f"{place}{key}")
    return names


def keys(objects):
    return {key for mapping in objects for key in mapping}


def by_family(ids):
    families = {}
    for dotted in ids:
        family, _, key = dotted.partition(".")
        families.setdefault(family, set()).add(key)
    return families


def copied(folder):
    """Copy the records to a folder, as runs leave files behind and no user's project is in ours."""
    shutil.copytree(RELEASED, folder, dirs_exist_ok=True)
    # With an allure that fails, a report is written without its page, and nothing is downloaded.
    (folder / "allure").write_text("#!/bin/sh\nexit 1\n")
    (folder / "allure").chmod(0o755)
    return folder


def python(folder, *arguments):
    environment = {**os.environ, "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    return run(sys.executable, "-m", *arguments, cwd=folder, env=environment)


def passes(folder, *arguments):
    """Assert that a run passes, and return its tests' names."""
    done = python(folder, *arguments, "--junitxml=ran.xml")
    assert done.returncode == 0, done.stdout + done.stderr
    cases = list(ElementTree.parse(folder / "ran.xml").iter("testcase"))
    # A skip could hide a broken promise.
    assert [case.get("name") for case in cases if case.find("skipped") is not None] == []
    return {case.get("name").partition("[")[0] for case in cases}


def written_in(suite):
    """Return the names of the tests in a stored suite."""
    return set(re.findall(r"^def (test_\w+)", (RELEASED / suite).read_text(), re.MULTILINE))


def matrix_of(folder):
    """Return the keys and ids of a report's matrix in the record's layout, and its rows."""
    matrix = json.loads((folder / "report/matrix.json").read_text())
    rows = [row for part in matrix["parts"] for row in part["requirements"]]
    measured = [row["measured"] for row in rows if row["measured"]]
    surface = {
        "matrix": {
            "keys": matrix,
            "part": keys(matrix["parts"]),
            "requirement": keys(rows),
            "measured": keys(measured),
        },
        "requirements": by_family(row["id"] for row in rows),
    }
    return surface, rows
