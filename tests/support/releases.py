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
    """The record's leaves are words, and `present` has a collection in the place of each."""
    if isinstance(recorded, str):
        return [f"{place}{word}" for word in recorded.split() if word not in present]
    return [
        name
        for key, value in recorded.items()
        for name in (
            lost(value, present[key], f"{place}{key}: ") if key in present else [f"{place}{key}"]
        )
    ]


def keys(objects):
    return {key for each in objects for key in each}


def by_family(ids):
    families = {}
    for each in ids:
        family, _, key = each.partition(".")
        families.setdefault(family, set()).add(key)
    return families


def copied(folder):
    """Runs leave files behind, and the user's project is not inside ours."""
    shutil.copytree(RELEASED, folder, dirs_exist_ok=True)
    # With an allure that fails, a report is written without its page, and nothing is downloaded.
    (folder / "allure").write_text("#!/bin/sh\nexit 1\n")
    (folder / "allure").chmod(0o755)
    return folder


def python(folder, *arguments):
    environment = {**os.environ, "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    return run(sys.executable, "-m", *arguments, cwd=folder, env=environment)


def passes(folder, *arguments):
    """The names of the tests that ran. A skip would hide a break, so there may be none."""
    done = python(folder, *arguments, "--junitxml=ran.xml")
    assert done.returncode == 0, done.stdout + done.stderr
    cases = list(ElementTree.parse(folder / "ran.xml").iter("testcase"))
    assert [case.get("name") for case in cases if case.find("skipped") is not None] == []
    return {case.get("name").partition("[")[0] for case in cases}


def written_in(suite):
    return set(re.findall(r"^def (test_\w+)", (RELEASED / suite).read_text(), re.MULTILINE))


def matrix_of(folder):
    matrix = json.loads((folder / "report/matrix.json").read_text())
    rows = [row for part in matrix["parts"] for row in part["requirements"]]
    measured = [row["measured"] for row in rows if row["measured"]]
    return {
        "matrix": {
            "keys": matrix,
            "part": keys(matrix["parts"]),
            "requirement": keys(rows),
            "measured": keys(measured),
        },
        "requirements": by_family(row["id"] for row in rows),
    }, rows
