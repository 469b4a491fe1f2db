"""A run on a rig takes hours. This plugin estimates its duration, and lets it be resumed."""

import sys
from collections.abc import Generator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pytest
from msgspec.structs import replace

from hil.benches.conditions import Condition
from hil.chips.datasheet import Datasheet
from hil.files import shipped
from hil.plugin.payload import Estimate, payload_of, set_payload
from hil.plugin.resume import fingerprints
from hil.plugin.resume.checkpoint import Checkpoint
from hil.plugin.targets import Selection, requirement_key, target_of
from hil.text import duration, plural, printable

# Our assumptions: fitted to the virtual rig's time, and doubled for real instruments' latency.
_POWER_CYCLES_PER_TEST = 2
_POWER_CYCLE_SECONDS = 1.1
_MEASUREMENTS_PER_SINK = 2
_MEASUREMENT_SECONDS = 0.1
_NOMINAL_SHARE = 2.5  # A test goes into more detail under its first condition.
# The time to reach another temperature, and to sweep it, in units of the chamber's `move_time`.
_MOVES_PER_TEMPERATURE = 1.5
_MOVES_PER_SWEEP = 13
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


def seconds_a_test(sheet: Datasheet, condition: Condition | None) -> float:
    """About how long a test of this part takes on a rig."""
    waits = sum(
        sheet.wait_setting(setting, 0) for setting in ("wake_time", "lock_time", "fault_time")
    )
    measuring = _MEASUREMENTS_PER_SINK * max(len(sheet.sinks), 1) * _MEASUREMENT_SECONDS
    usual = _POWER_CYCLES_PER_TEST * (_POWER_CYCLE_SECONDS + waits) + measuring
    return usual * (1 if condition and condition.index else _NOMINAL_SHARE)


class LongRun:
    """A pytest plugin for any bench but the emulator. An xdist worker has no `checkpoint`."""

    def __init__(self, config: pytest.Config, selection: Selection) -> None:
        self._config = config
        self._selection = selection
        self._estimate: Estimate | None = None
        self._has_announced = False
        self._sources: dict[Path, dict[str, str]] = {}  # By the test's file.
        self.checkpoint: Checkpoint | None = None
        self.is_unfinished = False
        self._checkpoint_error = ""
        if hasattr(config, "workerinput"):
            self.done = set(config.workerinput.get("hil_done", ()))
            return
        option = config.getoption
        options: dict[str, object] = {name: option(f"hil_{name}") for name in _IDENTIFYING_OPTIONS}
        options |= {
            "tests": [config.args, option("keyword"), option("markexpr")],
            "version": version("aat-hil"),
        }
        options |= {
            "bench": selection.bench.path.resolve(),
            "board": [dict(sheet.board) for sheet in selection.boards.values()],
            "chip file": [sheet.path.read_bytes() for sheet in selection.sheets],
            "instruments' accuracy": fingerprints.calibration(selection.bench.files()),
            "report": option("hil_report") and Path(option("hil_report")).resolve(),
        }
        self.checkpoint = Checkpoint(
            config, options | {"folder": config.rootpath}, option("hil_resume")
        )
        self.done = set(self.checkpoint.kept)

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        """Tell a worker which tests have their verdicts already."""
        node.workerinput["hil_done"] = sorted(self.done)

    @pytest.hookimpl(tryfirst=True, specname="pytest_collection_modifyitems")
    def pytest_stamp_the_sources(self, items: list[pytest.Item]) -> None:
        """Note the files as they were imported, before any test is left out."""
        root, files = self._config.rootpath, list(dict.fromkeys(item.path for item in items))
        helpers = fingerprints.helpers(root, files)
        self._sources = {file: fingerprints.stamp([file, *helpers], root) for file in files}

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        """Leave out what is done, and work out how long the rest will take."""
        items[:] = [item for item in items if item.nodeid not in self.done]
        self._estimate = self._estimated([item for item in items if target_of(item)])

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """The earlier run's results come first, as if they had just been found."""
        option = self._config.option
        cannot_start = session.testsfailed and not option.continue_on_collection_errors
        if cannot_start or option.collectonly:
            return (yield)
        if self.checkpoint:
            self.checkpoint.begin()
            # pytest would take a replayed failure before its loop for a collection error.
            option.continue_on_collection_errors = True
            if session.testscollected:  # Or else pytest's progress would pass 100 %.
                session.testscollected += len(self.done)
            for report in self.checkpoint.replayed():
                self._config.hook.pytest_runtest_logreport(report=report)
        if self.checkpoint and self._estimate:
            self._announce(self._estimate)
        return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item) -> Generator[None, Any, Any]:
        """Send the fingerprints and the estimate to the controller, which collects nothing."""
        report = yield
        if report.when == "setup":
            payload = replace(payload_of(report), fingerprints=self._sources.get(item.path, {}))
            if not self.checkpoint and self._estimate:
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
        self.is_unfinished |= payload.is_bench_fault
        try:
            self.checkpoint.add(report)
        except OSError as error:
            self._checkpoint_error = error.strerror or str(error)

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """Only a run that was stopped leaves its checkpoint."""
        self.is_unfinished |= session.exitstatus in (
            pytest.ExitCode.INTERRUPTED,
            pytest.ExitCode.INTERNAL_ERROR,
        )
        if self.checkpoint and not (self.is_unfinished or self._config.getoption("collectonly")):
            self.checkpoint.discard()

    def remarks(self) -> list[str]:
        """How to go on, if the run was stopped."""
        if not (self.is_unfinished and self.checkpoint and self.checkpoint.count):
            return []
        kept = plural(self.checkpoint.count, "verdict")
        flag = "--resume" if self._config.rootpath == shipped("suites") else "--hil-resume"
        if self._checkpoint_error:
            kept += f", and could not keep the rest ({self._checkpoint_error})"
        return [
            f"Kept {kept}. To go on from there, change no chip, "
            f"and run the same command with {flag}."
        ]

    def _estimated(self, items: Sequence[pytest.Item]) -> Estimate:
        testing_seconds = 0.0
        # By part and temperature. Tests are sorted by those, so each move is made once.
        moves = {}
        for item in items:
            target = target_of(item)
            assert target
            sheet = target.sheet
            condition = target.condition
            limits = self._selection.reach(sheet)
            needed = {need for marker in item.iter_markers("hil_needs") for need in marker.args}
            needed = {need for need in needed if need.name != "SMU"}
            will_skip = (condition and condition.lacks) or not needed <= limits.capabilities
            if will_skip:
                continue

            testing_seconds += seconds_a_test(sheet, condition)
            if condition and condition.temperature != Condition().temperature:
                move_seconds = _MOVES_PER_TEMPERATURE * limits.move_time
                moves[sheet.part, str(condition.temperature)] = move_seconds
            key = requirement_key(item)
            if sheet.has(key) and sheet.requirement(key).conditions.sweeps == "temperature":
                moves[sheet.part, "sweep"] = _MOVES_PER_SWEEP * limits.move_time
        return Estimate(
            tests=len(items), testing_seconds=testing_seconds, heating_seconds=sum(moves.values())
        )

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
        checkpoint = self.checkpoint
        if not checkpoint:
            return []
        lines = []
        if checkpoint.discarded:
            verdicts = plural(checkpoint.discarded, "verdict")
            lines.append(f"This run starts afresh, and discards {verdicts} of a stopped run.")
        if checkpoint.kept:
            verdicts = plural(len(self.done), "verdict")
            lines.append(f"Going on from the run of {checkpoint.began}, which has {verdicts}.")
        if checkpoint.outdated:
            verdicts = plural(checkpoint.outdated, "verdict")
            lines.append(f"{verdicts} of the stopped run came from files that have changed.")
        return lines
