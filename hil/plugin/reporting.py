"""Writes the report of a run: the compliance matrix, the JUnit file and the Allure page.

At the start, this points pytest's JUnit writer and allure-pytest at a draft in the report's
folder. At the end, it completes the draft and publishes it.
"""

import os
import shutil
import signal
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import pytest

from hil.errors import InputError
from hil.plugin.environment import describe_environment, several_rigs_note
from hil.plugin.junit_file import JUnitFile, require_replaceable
from hil.plugin.resume.long_runs import LongRun
from hil.plugin.selection import LAUNCHER, Selection
from hil.report import allure as allure_report
from hil.report.folder import JUNIT, NAMES, ReportFolder
from hil.report.matrix import write_matrix
from hil.report.ownership import RESULTS
from hil.signals import handling_signals, stop_signals
from hil.testing.results import Outcome, RequirementResult, Result
from hil.text import printable

_ALLURE_PLUGIN = "allure_pytest"
# What a report lacks without each of these pytest plugins.
_OUTPUT_OF_PLUGIN = {"junitxml": JUNIT, _ALLURE_PLUGIN: "Allure results"}


class Reporter:
    """A pytest plugin that writes the report of a run into the folder of `--hil-report`.

    Without that option, it only amends the file of pytest's `--junitxml`, if there is one.

    Attributes:
        write_error: Why a file of the report could not be written, or "" if all were.
    """

    def __init__(
        self, config: pytest.Config, selection: Selection, long_run: LongRun | None
    ) -> None:
        self._config = config
        self._selection = selection
        self._long_run = long_run
        self._junit = JUnitFile(config)
        self._has_user_junit = bool(config.getoption("xmlpath", None))
        self._user_alluredir: Path | None = None
        self.write_error = ""

        self._folder: ReportFolder | None = None
        folder_name = config.getoption("hil_report")
        if folder_name and not config.getoption("collectonly"):
            self._folder = ReportFolder(Path(folder_name))
        if not hasattr(config, "workerinput"):
            self._choose_junit_file()
            if self._folder:
                self._open(self._folder)
        if self._folder and not config.pluginmanager.is_blocked(_ALLURE_PLUGIN):
            config.option.allure_report_dir = str(self._folder.draft_results)
            config.option.clean_alluredir = False
        # With no --hil option, this plugin is made after the session has started.
        self.pytest_sessionstart()

    @property
    def has_folder(self) -> bool:
        """Whether the run writes a report folder."""
        return self._folder is not None

    def pytest_sessionstart(self) -> None:
        """Take over pytest's JUnit writer, which exists by now."""
        self._junit.intercept(self._folder.draft if self._folder else None)

    def note_write_error(self, error: Exception) -> None:
        """Keep the system's message for an error, without the draft's path, which would confuse."""
        cause = error.__cause__ or error
        self.write_error = getattr(cause, "strerror", None) or str(error)

    def finish(
        self,
        parts: Mapping[str, Sequence[RequirementResult]],
        results: Sequence[Result],
        caveats: Sequence[str],
    ) -> list[str]:
        """Write the report, and return remarks to print. `caveats` say why the run is no pass."""
        remarks = []
        rigs_note = several_rigs_note(results)
        if rigs_note:
            remarks.append(f"Chips: {rigs_note}.")
        try:
            if self._has_user_junit and self._junit.path:
                self._junit.write(self._junit.path, caveats)
            if not self._folder or self.write_error:
                return remarks
            # A run in which no test ended leaves an old report alone, as that may have taken hours.
            if results or not self._folder.has_old_report:
                remarks += self._write(self._folder, parts, results, caveats)
        except (OSError, InputError) as error:
            self.note_write_error(error)
        return remarks

    def _choose_junit_file(self) -> None:
        """Point --junitxml into the report's folder, or check the file that the user named."""
        option = self._config.option
        user_file = None
        if self._has_user_junit:
            user_file = Path(os.path.expandvars(option.xmlpath)).expanduser()
        if self._folder:
            root = self._folder.path.resolve()
            if user_file is None or user_file.resolve() == root / JUNIT:
                option.xmlpath = str(root / JUNIT)
                self._has_user_junit = False
                return
            if _belongs_to_report(user_file.resolve(), root):
                raise InputError(
                    f"--junitxml names {user_file}, which belongs to the report; "
                    "choose another name"
                )
        if user_file:
            require_replaceable(user_file)

    def _open(self, folder: ReportFolder) -> None:
        """Lock the report's folder, and note an --alluredir that should get the results too."""
        alluredir = self._config.getoption("allure_report_dir", None)
        if alluredir and Path(alluredir).resolve() != folder.path.resolve() / RESULTS:
            self._user_alluredir = Path(alluredir).resolve()
        self._config.add_cleanup(lambda: self._close(folder))
        folder.open(self._long_run.done if self._long_run else ())

    def _close(self, folder: ReportFolder) -> None:
        folder.close()
        # `hil test` says this itself, as its run may fail before there is a plugin.
        if folder.has_old_report and not self._config.pluginmanager.has_plugin(LAUNCHER):
            note = f"hil: note: the report in {folder.path} is an earlier run's"
            print(printable(note), file=sys.stderr)

    def _write(
        self,
        folder: ReportFolder,
        parts: Mapping[str, Sequence[RequirementResult]],
        results: Sequence[Result],
        caveats: Sequence[str],
    ) -> list[str]:
        """Complete the draft and publish it. Return remarks that say where the files are."""
        checkpoint = self._long_run.checkpoint if self._long_run else None
        environment = describe_environment(self._selection, parts, results, checkpoint)
        emulated = self._selection.bench.has_models and bool(parts)
        if not self._has_user_junit:
            self._junit.write(folder.draft / JUNIT, caveats)
        write_matrix(folder.draft, parts, results, emulated, environment, caveats)
        self._complete_allure_results(folder.draft_results, environment, results, caveats)
        page_error = _build_allure_page(folder, emulated)

        # The swap is quick, and a signal must not leave half of each report.
        with handling_signals(lambda *_: None, signal.SIGINT, *stop_signals()):
            published = folder.publish()

        remarks = self._remarks_on_missing_files(folder, published)
        remarks.append(f"Matrix: {published['matrix.html']}")
        if page_error:
            return [*remarks, f"Results: {folder.path}", page_error]
        return [*remarks, f"Report: {published['index.html']}"]

    def _complete_allure_results(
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
                allure_report.write_broken(
                    folder, test="the run", suite="The run", message=f"Inconclusive: {caveat}"
                )

        # A resumed run may add more conditions to the same tests.
        may_be_resumed = self._long_run and self._long_run.is_unfinished
        if not may_be_resumed:
            allure_report.fold_conditions(folder)
        allure_report.drop_quiet_fixtures(folder)

        # The user gave --alluredir too. Only the tests' files are copied, whose names have a
        # hyphen, because that folder may have the user's own side files.
        if self._user_alluredir:
            self._user_alluredir.mkdir(parents=True, exist_ok=True)
            for path in folder.glob("*-*"):
                shutil.copy(path, self._user_alluredir)

    def _remarks_on_missing_files(
        self, folder: ReportFolder, published: Mapping[str, Path]
    ) -> list[str]:
        """Return a remark for each usual file of a report that this run did not write."""
        remarks = []
        for name in NAMES:
            usual_path = folder.path / name
            if published.get(name) != usual_path and usual_path.exists():
                remarks.append(f"{usual_path} is not from this run, and was left as it is.")
        for plugin, output in _OUTPUT_OF_PLUGIN.items():
            if self._config.pluginmanager.is_blocked(plugin):
                remarks.append(f"The report has no {output}, as pytest's plugin {plugin} is off.")
        return remarks


def _belongs_to_report(path: Path, root: Path) -> bool:
    report_paths = [root / name for name in (*NAMES, RESULTS)]
    return path in report_paths or path.parent == root / RESULTS


def _build_allure_page(folder: ReportFolder, emulated: bool) -> str:
    """Make index.html in the draft. Return why that failed, or "" if it worked."""
    title = "Datasheet compliance (emulator)" if emulated else "Datasheet compliance"
    try:
        allure_report.build_page(
            results=folder.draft_results,
            page=folder.draft / "index.html",
            title=title,
            published=folder.path / RESULTS,
        )
    except allure_report.NoPage as error:
        return str(error)
    except KeyboardInterrupt:
        return "No Allure page, as Allure was interrupted."
    return ""
