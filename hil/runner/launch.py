"""Running the shipped suites in pytest, whatever the folder that the user is in."""

import gc
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pytest

from hil.benches.files import EmulatorBench, find_bench
from hil.chips.catalog import Catalog
from hil.files import shipped
from hil.plugin.targets import LAUNCHER
from hil.runner.progress import RunProgress
from hil.testing.results import Result

# Each worker collects every test, so more would cost more than they gain.
_MOST_WORKERS = 16
_SINGLE_PROCESS = (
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


class _Collector:
    def __init__(self) -> None:
        self.__name__ = LAUNCHER  # pytest registers a plugin under this name.
        self.results: list[Result] = []
        self.was_interrupted = False

    def pytest_unconfigure(self, config: pytest.Config) -> None:
        if run := config.pluginmanager.get_plugin("hil-run"):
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
    if any(argument.startswith(_SINGLE_PROCESS) or argument == "no:xdist" for argument in given):
        return []
    if not isinstance(find_bench(bench, Catalog(chip_path)), EmulatorBench):
        return []
    return on_all_cores()


def run_suites(arguments: Sequence[str], counts_failures: bool = True) -> tuple[int, list[Result]]:
    """Run the shipped suites, and return pytest's exit code and the results.

    The user's own pytest settings do not apply, and no caches are left.

    Raises:
        KeyboardInterrupt: Ctrl-C or a signal ended the run. Its workers are gone, and its report
            is written.
    """
    gc.set_threshold(10_000)
    suites, collector = shipped("suites"), _Collector()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("HYPOTHESIS_STORAGE_DIRECTORY", scratch)
        settings = Path(scratch, "pytest.ini")
        # hil is already imported, so pytest would warn that it cannot rewrite hil's asserts.
        settings.write_text(
            "[pytest]\nfilterwarnings = ignore::pytest.PytestAssertRewriteWarning\n"
        )
        isolated = [
            "-c",
            str(settings),
            f"--rootdir={suites}",
            f"--confcutdir={suites}",
            "-p",
            "no:cacheprovider",
        ]
        code = pytest.main(
            [str(suites), *isolated, "--import-mode=importlib", "-q", "--tb=short", *arguments],
            [collector, RunProgress(counts_failures)],
        )
    if collector.was_interrupted:
        raise KeyboardInterrupt
    return code, collector.results
