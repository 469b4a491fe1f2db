"""Runs the shipped suites in pytest, in the same way whatever folder the user is in."""

import gc
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pytest

from hil.benches.files import EmulatorBench, find_bench
from hil.chips.catalog import Catalog
from hil.files import shipped
from hil.plugin.selection import LAUNCHER
from hil.runner.progress import RunProgress
from hil.testing.results import Result

# Each worker collects every test, so more would cost more than they gain.
_MOST_WORKERS = 16
# If the user gives pytest one of these, we add no workers: the user is choosing a few tests,
# choosing the workers, or debugging.
_OPTIONS_AGAINST_WORKERS = (
    "-k",
    "-n",
    "--numprocesses",
    "--dist",
    "--tx",
    "-s",
    "--capture",
    "--pdb",
    "--trace",
    "-pno:xdist",
)
# Python's default is to look for garbage far more often, which slows a run of many small objects.
_GC_THRESHOLD = 10_000
# hil is already imported, so pytest would warn that it cannot rewrite hil's asserts.
_PYTEST_INI = "[pytest]\nfilterwarnings = ignore::pytest.PytestAssertRewriteWarning\n"


class _Launcher:
    """A pytest plugin that marks a run as started by hil, and takes its results at the end."""

    def __init__(self) -> None:
        self.__name__ = LAUNCHER  # pytest registers a plugin under this name.
        self.results: list[Result] = []
        self.was_interrupted = False

    def pytest_unconfigure(self, config: pytest.Config) -> None:
        run = config.pluginmanager.get_plugin("hil-run")
        if run:
            self.results = run.gatherer.results
            self.was_interrupted = run.ending.was_interrupted


def on_all_cores() -> list[str]:
    """Return pytest's arguments for a worker on each usable core, or none if there is one core."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    if cores == 1:
        return []
    return ["-n", str(min(cores, _MOST_WORKERS)), "--dist=worksteal"]


def default_workers(bench: str, chip_path: Sequence[Path], given: Sequence[str]) -> list[str]:
    """Return pytest's arguments to use all cores on the emulator.

    There are none if the arguments `given` to pytest choose tests or workers, or start a debugger.
    """
    for argument in given:
        if argument.startswith(_OPTIONS_AGAINST_WORKERS) or argument == "no:xdist":
            return []
    if not isinstance(find_bench(bench, Catalog(chip_path)), EmulatorBench):
        return []
    return on_all_cores()


def run_suites(arguments: Sequence[str], counts_failures: bool = True) -> tuple[int, list[Result]]:
    """Run the shipped suites, and return pytest's exit code and the results.

    The user's own pytest settings do not apply, and no caches are left.

    Args:
        arguments: Further arguments for pytest.
        counts_failures: Whether the progress display shows the number of failed tests.

    Raises:
        KeyboardInterrupt: Ctrl-C or a signal ended the run. Its workers are gone, and its report
            is written.
    """
    gc.set_threshold(_GC_THRESHOLD)
    launcher = _Launcher()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("HYPOTHESIS_STORAGE_DIRECTORY", scratch)
        ini_file = Path(scratch, "pytest.ini")
        ini_file.write_text(_PYTEST_INI)
        exit_code = pytest.main(
            [*_fixed_arguments(ini_file), *arguments],
            plugins=[launcher, RunProgress(counts_failures)],
        )
    if launcher.was_interrupted:
        raise KeyboardInterrupt
    return exit_code, launcher.results


def _fixed_arguments(ini_file: Path) -> list[str]:
    """Return the arguments that run the suites apart from the user's ini and conftest files."""
    suites = shipped("suites")
    return [
        str(suites),
        *("-c", str(ini_file)),
        f"--rootdir={suites}",
        f"--confcutdir={suites}",
        *("-p", "no:cacheprovider"),
        "--import-mode=importlib",
        "-q",
        "--tb=short",
    ]
