"""Feeding Allure test by test, and writing the report's files at the end."""

import os
import platform
import shlex
import shutil
import signal
import sys
from collections.abc import Generator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pytest

from hil.benches.bench import Bench
from hil.errors import InputError
from hil.files import shipped
from hil.plugin import attachments
from hil.plugin.allure_guard import AllureGuard
from hil.plugin.junit_file import JUnitFile, require_replaceable
from hil.plugin.resume.long_runs import LongRun
from hil.plugin.targets import LAUNCHER, Selection, unvaried_id
from hil.report import allure as allure_report
from hil.report.folder import JUNIT, NAMES, ReportFolder
from hil.report.matrix import write_matrix
from hil.report.ownership import RESULTS
from hil.signals import handling_signals, stop_signals
from hil.testing.results import Outcome, RequirementResult, Result
from hil.testing.target import Target
from hil.text import printable

_ALLURE_PLUGIN = "allure_pytest"
# What a report lacks without each of these pytest plugins.
_WRITERS = {"junitxml": JUNIT, _ALLURE_PLUGIN: "Allure results"}
_UNFINISHED = (Outcome.NOT_RUN, Outcome.SKIPPED, Outcome.PARTLY, Outcome.NOT_OBSERVED)


def _instruments(results: Sequence[Result]) -> dict[str, str]:
    """Return a line for each instrument role. On a farm, a role has an instrument on each rig."""
    by_label: dict[str, list[str]] = {}
    for result in results:
        for role, instrument in result.instruments.items():
            label = "Instruments" if role == "all" else f"Instrument {role}"
            by_label.setdefault(label, []).append(instrument)
    return {label: "; ".join(dict.fromkeys(names)) for label, names in by_label.items()}


def _several_rigs_note(results: Sequence[Result]) -> str:
    """Return a note if a farm spread the tests over several rigs, or else ""."""
    places = sorted(
        {result.instruments["place"] for result in results if "place" in result.instruments}
    )
    if len(places) < 2:
        return ""
    names = ", ".join(places)
    return f"the tests were shared out among those at {names}, so none of them met every test"


class Reporter:
    """A pytest plugin that writes the report of a run.

    Given a `folder`, it points Allure and JUnit at a draft there, which `finish` publishes.
    `write_error` is why a file of the report could not be written, or "" if all were.
    """

    def __init__(
        self,
        config: pytest.Config,
        selection: Selection,
        folder: Path | None,
        long_run: LongRun | None,
    ) -> None:
        self._config = config
        self._selection = selection
        self._long_run = long_run
        self._junit = JUnitFile(config)
        self._folder: ReportFolder | None = None
        if folder and not config.getoption("collectonly"):
            self._folder = ReportFolder(folder)
        self._has_user_junit = bool(config.getoption("xmlpath", None))
        self._user_alluredir: Path | None = None
        self.write_error = ""
        self._chip = {name.title(): text for name, text in selection.chip_identity.items()}
        if not hasattr(config, "workerinput"):
            self._claim_outputs()
        if self._folder and not config.pluginmanager.is_blocked(_ALLURE_PLUGIN):
            config.option.allure_report_dir = str(self._folder.draft_results)
            config.option.clean_alluredir = False
        self._guard = AllureGuard(config) if config.getoption("allure_report_dir", None) else None
        # With no --hil option, this plugin is made after the session has started.
        self.pytest_sessionstart()

    def _claim_outputs(self) -> None:
        """Check pytest's own output options against the report's, and open its folder."""
        self._claim_junit_file()
        folder = self._folder
        if not folder:
            return
        alluredir = self._config.getoption("allure_report_dir", None)
        if alluredir and Path(alluredir).resolve() != folder.path.resolve() / RESULTS:
            self._user_alluredir = Path(alluredir).resolve()
        self._config.add_cleanup(self._close)
        folder.open(self._long_run.done if self._long_run else ())

    def _claim_junit_file(self) -> None:
        """Point --junitxml into the report's folder, or check the file that the user named."""
        option = self._config.option
        junit = None
        if self._has_user_junit:
            junit = Path(os.path.expandvars(option.xmlpath)).expanduser()
        if self._folder:
            root = self._folder.path.resolve()
            if junit is None or junit.resolve() == root / JUNIT:
                option.xmlpath = str(root / JUNIT)
                self._has_user_junit = False
                return
            report_paths = [root / name for name in (*NAMES, RESULTS)]
            if junit.resolve() in report_paths or junit.resolve().parent == root / RESULTS:
                raise InputError(
                    f"--junitxml names {junit}, which belongs to the report; choose another name"
                )
        if junit:
            require_replaceable(junit)

    def _close(self) -> None:
        assert self._folder
        self._folder.close()
        # `hil test` says this itself, as its run may fail before there is a plugin.
        if self._folder.has_old_report and not self._config.pluginmanager.has_plugin(LAUNCHER):
            print(
                printable(f"hil: note: the report in {self._folder.path} is an earlier run's"),
                file=sys.stderr,
            )

    def pytest_sessionstart(self) -> None:
        """By now pytest has made its JUnit writer."""
        self._junit.intercept(self._folder.draft if self._folder else None)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_protocol(self) -> Generator[None, object, object]:
        """allure-pytest would record a test that an interrupt cut off as passed."""
        try:
            return (yield)
        except (KeyboardInterrupt, pytest.exit.Exception):
            if self._guard:
                self._guard.is_cut_off = True
            raise

    def pytest_sessionfinish(self) -> None:
        """A worker tells the controller if it could not write its results."""
        if self._guard and self._guard.error:
            self.write_error = self._guard.error
            getattr(self._config, "workeroutput", {})["hil_write_error"] = self.write_error

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        """Learn whether a worker could write its results."""
        self.write_error = getattr(node, "workeroutput", {}).get(
            "hil_write_error", self.write_error
        )

    def setting(self) -> str:
        """The bench, and any corner and defect, as words that begin "on the bench"."""
        return f"on the bench {self._bench_description()}"

    def _bench_description(self) -> str:
        selection = self._selection
        words = selection.bench.name
        if selection.bench.has_models:
            words += f" (no hardware), corner {selection.corner}"
        if selection.corner == "random":
            words += f", seed {self._config.getoption('hil_seed')}"
        return f"{words}, with the defect {selection.defect}" if selection.defect else words

    def reproduce(self, item: pytest.Item, target: Target) -> str:
        """Return the shell command that runs this test again with the same options."""
        flags = self._flags_to_reproduce(target)
        # A worker on another host runs a copy of the shipped suites.
        is_copy = getattr(self._config, "workerinput", {}).get("hil_runs_shipped")
        if not (is_copy or item.path.is_relative_to(shipped("suites"))):
            return shlex.join(["pytest", item.nodeid, *(f"--hil-{flag}" for flag in flags)])

        keywords = [getattr(item, "originalname", item.name), target.row]
        if target.condition:
            keywords.append(target.condition.id)
        expression = " and ".join(keyword for keyword in keywords if keyword)
        options = [f"--{flag}" for flag in flags]
        return shlex.join(["hil", "test", target.sheet.part, *options, "--", "-k", expression])

    def _flags_to_reproduce(self, target: Target) -> list[str]:
        """Return the options that differ from their defaults, without a leading "--"."""
        selection = self._selection
        flags = []
        if selection.bench_name != "emulator":
            flags.append(f"bench={selection.bench_name}")
        if target.corner != "typ":
            flags.append(f"corner={target.corner.value}")
        if target.defect:
            flags.append(f"defect={target.defect_id}")
        if seed := self._config.getoption("hil_seed"):
            flags.append(f"seed={seed}")
        flags += [f"set={key}={value}" for key, value in selection.settings.items()]
        flags += [f"chip-path={path}" for path in selection.chip_path]
        if selection.strict and not target.defect:  # A defect implies --strict.
            flags.append("strict")
        return flags

    def describe(
        self,
        item: pytest.Item,
        target: Target,
        result: Result,
        bench: Bench | None,
        error: BaseException | None,
    ) -> None:
        """Give Allure the test's labels and attachments, if it is recording."""
        if not self._config.getoption("allure_report_dir", None):
            return
        attachments.label(
            target.sheet, result, unvaried_id(item, target) if target.condition else ""
        )
        # Runs that pass are folded into their test's first, which alone is worth its pictures.
        if not (self._folder and result.verdict is Outcome.PASS and result.condition.index):
            attachments.illustrate(target.sheet, result, bench)
        if result.outcome not in (Outcome.PASS, Outcome.SKIPPED):
            attachments.attach_text("Command that reproduces it", self.reproduce(item, target))
            if notes := getattr(error, "__notes__", None):
                attachments.attach_text("Smallest failing example", "\n".join(notes))

    def describe_benchless(self, result: Result) -> None:
        """Give Allure the labels of a test that uses no bench, if it is recording."""
        if self._guard:
            attachments.label_test(result)

    def describe_lost(self, result: Result) -> None:
        """Give Allure a test whose worker can no longer do so."""
        if folder := self._config.getoption("allure_report_dir", None):
            try:
                allure_report.write_broken(
                    Path(folder), result.test, result.part.upper(), result.message
                )
            except InputError as error:
                self.write_error = _reason(error)

    def finish(
        self,
        parts: Mapping[str, Sequence[RequirementResult]],
        results: Sequence[Result],
        caveats: Sequence[str],
    ) -> list[str]:
        """Write the report, and return remarks to print. `caveats` say why the run is no pass.

        A run in which no test ended leaves an old report alone, as that may have taken hours.
        """
        shared = _several_rigs_note(results)
        remarks = [f"Chips: {shared}."] if shared else []
        folder = self._folder
        try:
            if self._has_user_junit and self._junit.path:
                self._junit.write(self._junit.path, caveats)
            if folder and (results or not folder.has_old_report) and not self.write_error:
                remarks += self._write(folder, parts, results, caveats)
        except (OSError, InputError) as error:
            self.write_error = _reason(error)
        return remarks

    def _write(
        self,
        folder: ReportFolder,
        parts: Mapping[str, Sequence[RequirementResult]],
        results: Sequence[Result],
        caveats: Sequence[str],
    ) -> list[str]:
        environment = self._environment(parts, results)
        emulated = self._selection.bench.has_models and bool(parts)
        if not self._has_user_junit:
            self._junit.write(folder.draft / JUNIT, caveats)
        write_matrix(folder.draft, parts, results, emulated, environment, caveats)
        self._complete_results(folder.draft_results, environment, results, caveats)

        title = "Datasheet compliance (emulator)" if emulated else "Datasheet compliance"
        no_page = ""
        try:
            allure_report.build_page(
                folder.draft_results, folder.draft / "index.html", title, folder.path / RESULTS
            )
        except allure_report.NoPage as error:
            no_page = str(error)
        except KeyboardInterrupt:
            no_page = "No Allure page, as Allure was interrupted."

        # The swap is quick, and a signal must not leave half of each report.
        with handling_signals(lambda *_: None, signal.SIGINT, *stop_signals()):
            places = folder.publish()
        remarks = [
            f"{folder.path / name} is not from this run, and was left as it is."
            for name in NAMES
            if places.get(name) != folder.path / name and (folder.path / name).exists()
        ]
        for plugin, written in _WRITERS.items():
            if self._config.pluginmanager.is_blocked(plugin):
                remarks.append(f"The report has no {written}, as pytest's plugin {plugin} is off.")
        remarks.append(f"Matrix: {places['matrix.html']}")
        if no_page:
            return [*remarks, f"Results: {folder.path}", no_page]
        return [*remarks, f"Report: {places['index.html']}"]

    def _complete_results(
        self,
        folder: Path,
        environment: Mapping[str, str],
        results: Sequence[Result],
        caveats: Sequence[str],
    ) -> None:
        """Add the files that Allure needs beside the results, and remove the clutter."""
        allure_report.write_side_files(folder, environment)
        # Without these entries, the page of an incomplete run would be all green.
        harmless = (Outcome.PASS, Outcome.WARN, Outcome.SKIPPED)
        if all(result.outcome in harmless for result in results):
            for caveat in caveats:
                allure_report.write_broken(folder, "the run", "The run", f"Inconclusive: {caveat}")

        # A resumed run may add more conditions to the same tests.
        may_be_resumed = self._long_run and self._long_run.is_unfinished
        if not may_be_resumed:
            allure_report.fold_conditions(folder)
        allure_report.drop_quiet_fixtures(folder)

        # The user gave --alluredir too. Side files are not copied, as it may have the user's own.
        if self._user_alluredir:
            self._user_alluredir.mkdir(parents=True, exist_ok=True)
            for path in folder.glob("*-*"):
                shutil.copy(path, self._user_alluredir)

    def _environment(
        self, parts: Mapping[str, Sequence[RequirementResult]], results: Sequence[Result]
    ) -> dict[str, str]:
        """Return the facts about the run that head the report, in the order of display."""
        selection = self._selection
        versions = {"Python": platform.python_version()}
        versions |= {name: version(name) for name in ("aat-hil", "pytest", "hypothesis")}
        if not parts:
            return self._chip | versions

        rows = [row for part_rows in parts.values() for row in part_rows]
        untested = [row for row in rows if row.requirement.untested and not row.expected]
        unfinished = [row for row in rows if row.outcome in _UNFINISHED]
        facts = {
            "Requirements with no test": f"{len(untested)} of {len(rows)}; the matrix says why",
            "Requirements not run or partly tested": str(len(unfinished)),
            **self._chip,
            "Bench": self._bench_description(),
            **_instruments(results),
        }
        if shared := _several_rigs_note(results):
            facts["Chips"] = shared
        facts["Corner"] = (
            selection.corner.value if selection.bench.has_models else "the chip fitted"
        )
        if selection.settings:
            settings = [f"{key}={value}" for key, value in selection.settings.items()]
            facts["Board settings"] = " ".join(settings)
        facts["Seed"] = str(self._config.getoption("hil_seed"))
        checkpoint = self._long_run.checkpoint if self._long_run else None
        if checkpoint and checkpoint.kept:
            facts["Resumed"] = f"{len(checkpoint.kept)} verdicts are from {checkpoint.began}"
        return facts | versions


def _reason(error: Exception) -> str:
    """Return the system's message for an error, without the draft's path, which would confuse."""
    cause = error.__cause__ or error
    return getattr(cause, "strerror", None) or str(error)
