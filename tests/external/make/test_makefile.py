"""What the Makefile's targets would run, as `make --dry-run` prints it."""

import ast
import os
import re
import shlex
import shutil

import pytest

from tests.support.commands import run, tool
from tests.support.paths import ROOT

# The make that runs these tests would pass its options on.
OUTSIDE_MAKE = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}


def commands_of(*arguments):
    """Return what a fresh clone would run, from the creation of the environment on."""
    done = run(tool("make"), "--dry-run", "--always-make", *arguments, cwd=ROOT, env=OUTSIDE_MAKE)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def pytest_arguments(target):
    return [
        shlex.split(line)[1:] for line in commands_of(target) if line.startswith(".venv/bin/pytest")
    ]


def collected(*arguments):
    done = run("pytest", *arguments, "--collect-only", "-q", "-p", "no:cacheprovider", cwd=ROOT)
    assert done.returncode == 0, done.stdout
    return [line for line in done.stdout.splitlines() if line.startswith("tests/") and "::" in line]


def test_the_full_run_has_every_test_exactly_once():
    quick, others = pytest_arguments("test-all")
    assert pytest_arguments("test") == [quick]
    in_lanes = collected(*quick) + collected(*others)
    assert sorted(in_lanes) == sorted(collected())

    # pytest could also miss a whole file, or a function that a later one of the same name hides.
    written = [
        f"{path.relative_to(ROOT).as_posix()}::{node.name}"
        for path in ROOT.glob("tests/**/test_*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.FunctionDef) and node.name.startswith("test_")
    ]
    assert sorted(written) == sorted({test.partition("[")[0] for test in in_lanes})


def test_ci_runs_the_linters_and_the_full_run():
    assert re.findall(r"^make (.*)", (ROOT / ".ci/run").read_text(), re.MULTILINE) == [
        "lint",
        "test-all",
    ]


def test_only_the_full_run_installs_system_packages():
    targets = re.search(r"^\.PHONY: (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1].split()
    installing = [
        target
        for target in targets
        if any(".ci/tools --install" in line for line in commands_of(target))
    ]
    assert installing == ["test-all"]


def test_a_missing_package_is_only_named_unless_installing_is_asked_for(tmp_path):
    for name in ("bash", "grep", "id"):
        (tmp_path / name).symlink_to(shutil.which(name))
    for name in ("sudo", "apt-get"):
        (tmp_path / name).write_text(f"#!/bin/sh\n: > {tmp_path}/called\n")
        (tmp_path / name).chmod(0o755)
    done = run(ROOT / ".ci/tools", "sigrok-cli", env={"PATH": str(tmp_path)})
    assert "sudo apt-get install sigrok-cli" in done.stderr
    assert not (tmp_path / "called").exists()


@pytest.mark.parametrize(("variables", "parts"), [([], []), (["PARTS=aat1402"], ["aat1402"])])
def test_compliance_runs_the_parts_that_are_named(variables, parts):
    assert commands_of("compliance", *variables)[-1].split() == [
        ".venv/bin/hil",
        "test",
        *parts,
        "--report",
        "report",
    ]
