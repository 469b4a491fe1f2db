"""Announces how long a run on a rig will take, and lets it be resumed, as it may take hours.

`estimate.py` works out the time, and `checkpoint.py` stores the verdicts as they come.
"""

import sys
from collections.abc import Generator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pytest
from msgspec.structs import replace

from hil.files import shipped
from hil.plugin.payload import Estimate, payload_of, set_payload
from hil.plugin.resume import fingerprints
from hil.plugin.resume.checkpoint import Checkpoint
from hil.plugin.resume.estimate import estimate_run
from hil.plugin.selection import Selection
from hil.text import duration, plural, printable

# A run can be resumed only with the same values of these options.
_IDENTIFYING_OPTIONS = (
    "part",
    "corner",
    "strict",
    "nominal",
    "defect",
    "set",
    "seed",
    "engine",
    "serial",
    "lot",
)


def _identity_of_run(config: pytest.Config, selection: Selection) -> dict[str, object]:
    """Return all that must be the same for a run to be resumed. Messages quote the keys."""
    option = config.getoption
    report = option("hil_report")
    if report:
        report = Path(report).resolve()
    identity: dict[str, object] = {name: option(f"hil_{name}") for name in _IDENTIFYING_OPTIONS}
    return identity | {
        "tests": [config.args, option("keyword"), option("markexpr")],
        "version": version("aat-hil"),
        "bench": selection.bench.path.resolve(),
        "board": [dict(sheet.board) for sheet in selection.boards.values()],
        "chip file": [sheet.path.read_bytes() for sheet in selection.sheets],
        "instruments' accuracy": fingerprints.calibration(selection.bench.files()),
        "report": report,
        "folder": config.rootpath,
    }


class LongRun:
    """A pytest plugin for any bench but the emulator.

    Attributes:
        checkpoint: The stored verdicts. It is None in an xdist worker, as the controller has it.
        done: The ids of the tests that have their verdicts from the run that is resumed.
        is_unfinished: Whether a bench fault or an interrupt stopped this run.
    """

    def __init__(self, config: pytest.Config, selection: Selection) -> None:
        self._config = config
        self._selection = selection
        self._estimate: Estimate | None = None
        self._has_announced = False
        self._fingerprints: dict[Path, dict[str, str]] = {}  # By the test's file.
        self._checkpoint_error = ""
        self.is_unfinished = False
        self.checkpoint: Checkpoint | None = None
        if hasattr(config, "workerinput"):
            self.done = set(config.workerinput.get("hil_done", ()))
        else:
            identity = _identity_of_run(config, selection)
            self.checkpoint = Checkpoint(config, identity, resume=config.getoption("hil_resume"))
            self.done = set(self.checkpoint.resumed)

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        """Tell a worker which tests have their verdicts already."""
        node.workerinput["hil_done"] = sorted(self.done)

    @pytest.hookimpl(tryfirst=True, specname="pytest_collection_modifyitems")
    def pytest_take_fingerprints(self, items: list[pytest.Item]) -> None:
        """Take the digests of the source files as they were imported, before tests are left out."""
        root = self._config.rootpath
        test_files = list(dict.fromkeys(item.path for item in items))
        helpers = fingerprints.helper_modules(root, test_files)
        self._fingerprints = {
            file: fingerprints.of_files([file, *helpers], root) for file in test_files
        }

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        """Leave out what is done, and work out how long the rest will take."""
        items[:] = [item for item in items if item.nodeid not in self.done]
        self._estimate = estimate_run(items, self._selection)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """Before the first test, report the earlier run's results and announce the estimate."""
        option = self._config.option
        cannot_start = session.testsfailed and not option.continue_on_collection_errors
        if cannot_start or option.collectonly:
            return (yield)
        if self.checkpoint:
            self.checkpoint.begin()
            self._replay(self.checkpoint, session)
            if self._estimate:
                self._announce(self._estimate)
        return (yield)

    def _replay(self, checkpoint: Checkpoint, session: pytest.Session) -> None:
        """Give pytest the stored reports, as if their tests had just run."""
        # pytest would take a replayed failure before its loop for a collection error.
        self._config.option.continue_on_collection_errors = True
        if session.testscollected:  # Or else pytest's progress would pass 100 %.
            session.testscollected += len(self.done)
        for report in checkpoint.replayed():
            self._config.hook.pytest_runtest_logreport(report=report)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item) -> Generator[None, Any, Any]:
        """Send the fingerprints and the estimate to the controller, which collects nothing."""
        report = yield
        if report.when == "setup":
            digests = self._fingerprints.get(item.path, {})
            payload = replace(payload_of(report), fingerprints=digests)
            is_worker = self.checkpoint is None
            if is_worker and self._estimate:
                rigs = self._config.workerinput["workercount"]  # type: ignore[attr-defined]
                payload = replace(payload, estimate=replace(self._estimate, rigs=rigs))
                self._estimate = None
            set_payload(report, payload)
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Keep each new verdict at once, as the process may yet be killed."""
        payload = payload_of(report)
        if not self.checkpoint or payload.is_resumed:
            return
        if payload.estimate:
            self._announce(payload.estimate)
        if payload.is_bench_fault:
            self.is_unfinished = True
        try:
            self.checkpoint.add(report)
        except OSError as error:
            self._checkpoint_error = error.strerror or str(error)

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """Remove the checkpoint, unless the run was stopped."""
        if session.exitstatus in (pytest.ExitCode.INTERRUPTED, pytest.ExitCode.INTERNAL_ERROR):
            self.is_unfinished = True
        if self.checkpoint and not (self.is_unfinished or self._config.getoption("collectonly")):
            self.checkpoint.discard()

    def advice_on_resuming(self) -> list[str]:
        """Return a line that says how to resume the run, or no line if it cannot be resumed."""
        if not (self.is_unfinished and self.checkpoint and self.checkpoint.count):
            return []
        verdicts = plural(self.checkpoint.count, "verdict")
        flag = "--resume" if self._config.rootpath == shipped("suites") else "--hil-resume"
        if self._checkpoint_error:
            verdicts += f", and could not keep the rest ({self._checkpoint_error})"
        return [
            f"Kept {verdicts}. To go on from there, change no chip, "
            f"and run the same command with {flag}."
        ]

    def _announce(self, estimate: Estimate) -> None:
        """Print the hazards, the state of the checkpoint and the estimate, once."""
        if self._has_announced or not estimate.tests:
            return
        self._has_announced = True
        bench = self._selection.bench
        boards = self._selection.boards.values()
        hazards = dict.fromkeys(hazard for board in boards for hazard in bench.hazards(board))
        lines = [f"Take care: {hazard}." for hazard in hazards]
        lines += self._checkpoint_lines()

        heating = estimate.heating_seconds
        seconds = estimate.testing_seconds / estimate.rigs + heating
        sentence = f"{plural(estimate.tests, 'test')} should take about {duration(seconds)}"
        if bench.has_models:
            sentence += " on real instruments"
        if heating:
            sentence += f", of which {duration(heating)} is for the temperature to move"
        for line in [*lines, f"{sentence}."]:
            print(printable(line), file=sys.stderr)

    def _checkpoint_lines(self) -> list[str]:
        """Return lines that say what became of the verdicts of a stopped run."""
        checkpoint = self.checkpoint
        if not checkpoint:
            return []
        lines = []
        if checkpoint.discarded:
            verdicts = plural(checkpoint.discarded, "verdict")
            lines.append(f"This run starts afresh, and discards {verdicts} of a stopped run.")
        if checkpoint.resumed:
            verdicts = plural(len(self.done), "verdict")
            lines.append(f"Going on from the run of {checkpoint.began}, which has {verdicts}.")
        if checkpoint.outdated:
            verdicts = plural(checkpoint.outdated, "verdict")
            lines.append(f"{verdicts} of the stopped run came from files that have changed.")
        return lines
