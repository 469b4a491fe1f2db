"""What a run on a rig needs, as it takes hours: to say how long it will, and to go on after a fault of the bench."""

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

# Fitted to the virtual rig's own time, and doubled for what real instruments take over each command.
_CYCLES_A_TEST, _POWER_CYCLE, _READINGS_A_SINK, _READING = 2, 1.1, 2, 0.1
_NOMINAL_SHARE = 2.5  # A test goes into more detail under its first condition.
_MOVES_OF_A_CLIMB = 13
_IDENTIFYING = (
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
    readings = _READINGS_A_SINK * max(len(sheet.sinks), 1) * _READING
    usual = _CYCLES_A_TEST * (_POWER_CYCLE + waits) + readings
    return usual * (1 if condition and condition.index else _NOMINAL_SHARE)


class LongRun:
    """A pytest plugin, for any bench but the emulator. In an xdist worker it has no `checkpoint`."""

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
        options: dict[str, object] = {name: option(f"hil_{name}") for name in _IDENTIFYING}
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
            # pytest takes every failure that precedes its loop for a collection error, even a replayed one.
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
        """An xdist controller collects nothing, so it gets the test's sources and the estimate with the reports."""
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
            f"Kept {kept}. To go on from there, change no chip, and run the same command with {flag}."
        ]

    def _estimated(self, items: Sequence[pytest.Item]) -> Estimate:
        testing, moves = 0.0, {}
        for item in items:
            target = target_of(item)
            assert target
            sheet, condition, key = target.sheet, target.condition, requirement_key(item)
            reach = self._selection.reach(sheet)
            needed = {each for marker in item.iter_markers("hil_needs") for each in marker.args}
            if (condition and condition.lacks) or not {
                each for each in needed if each.name != "SMU"
            } <= reach.capabilities:
                continue
            testing += seconds_a_test(sheet, condition)
            if condition and condition.temperature != Condition().temperature:
                moves[sheet.part, str(condition.temperature)] = 1.5 * reach.move_time
            if sheet.has(key) and sheet.requirement(key).conditions.sweeps == "temperature":
                moves[sheet.part, "climb"] = _MOVES_OF_A_CLIMB * reach.move_time
        return Estimate(
            tests=len(items), testing_seconds=testing, heating_seconds=sum(moves.values())
        )

    def _announce(self, estimate: Estimate) -> None:
        if self._has_announced or not estimate.tests:
            return
        self._has_announced, bench = True, self._selection.bench
        moving = estimate.heating_seconds
        seconds = estimate.testing_seconds / estimate.rigs + moving
        words = f"{plural(estimate.tests, 'test')} should take about {duration(seconds)}"
        words += " on real instruments" if bench.has_models else ""
        words += f", of which {duration(moving)} is for the temperature to move" if moving else ""
        hazards = dict.fromkeys(
            hazard for board in self._selection.boards.values() for hazard in bench.hazards(board)
        )
        lines = [f"Take care: {hazard}." for hazard in hazards]
        if self.checkpoint and self.checkpoint.discarded:
            lines.append(
                f"This run starts afresh, and discards {plural(self.checkpoint.discarded, 'verdict')} of a stopped run."
            )
        if self.checkpoint and self.checkpoint.kept:
            lines.append(
                f"Going on from the run of {self.checkpoint.began}, which has {plural(len(self.done), 'verdict')}."
            )
        if self.checkpoint and self.checkpoint.outdated:
            lines.append(
                f"{plural(self.checkpoint.outdated, 'verdict')} of the stopped run came from files that have changed."
            )
        print(*map(printable, [*lines, f"{words}."]), sep="\n", file=sys.stderr)
