"""Feeding Allure test by test, and writing the report's files at the end."""

import platform
import shlex
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import allure
import pytest

from hil.benches.bench import Bench
from hil.errors import InputError
from hil.files import shipped
from hil.formats.export import session_bytes
from hil.plugin.targets import Selection, Target
from hil.report import allure as allure_report
from hil.report.results import Outcome, Result, Row, entry_cells

_RESULT_FILES = ("*-result.json", "*-container.json", "*-attachment*", "categories.json", "environment.properties")


class Reporter:
    def __init__(self, config: pytest.Config, selection: Selection, folder: Path | None, is_worker: bool) -> None:
        self._config = config
        self._selection = selection
        self._folder = folder
        if folder:
            config.option.allure_report_dir = str(folder.resolve() / "allure-results")
            config.option.xmlpath = config.option.xmlpath or str(folder.resolve() / "junit.xml")
        if folder and not is_worker:
            self._clear(folder)

    def setting(self) -> str:
        selection = self._selection
        words = f"on the bench {selection.bench.name}"
        if selection.bench.has_models:
            words += f" (no hardware), corner {selection.corner}"
        return f"{words}, with the defect {selection.defect}" if selection.defect else words

    def reproduce(self, item: pytest.Item, target: Target) -> str:
        selection = self._selection
        options = {
            "bench": [selection.bench_name] * (selection.bench_name != "emulator"),
            "corner": [target.corner.value] * (target.corner != "typ"),
            "defect": [target.defect_id] * bool(target.defect),
            "seed": [str(seed) for seed in [self._config.getoption("hil_seed")] if seed],
            "set": [f"{key}={value}" for key, value in selection.settings.items()],
            "chip-path": [str(path) for path in selection.chip_path],
        }
        flags = [f"{name}={value}" for name, values in options.items() for value in values]
        if item.path.is_relative_to(shipped("suites")):
            name = getattr(item, "originalname", item.name)
            return shlex.join(["hil", "test", target.sheet.part, *(f"--{flag}" for flag in flags), "--", "-k", name])
        return shlex.join(["pytest", item.nodeid, *(f"--hil-{flag}" for flag in flags)])

    def describe(
        self, item: pytest.Item, target: Target, result: Result, bench: Bench | None, error: BaseException | None
    ) -> None:
        """Label and illustrate the test in Allure, once, whatever the number of examples."""
        if not self._config.getoption("allure_report_dir", None):
            return
        sheet = target.sheet
        dynamic: Any = allure.dynamic
        requirement = sheet.requirements.get(result.requirement)
        group = f"{requirement.id}: {requirement.title}" if requirement else "Other tests"
        for label in (dynamic.parent_suite, dynamic.epic):
            label(sheet.part.upper())
        for label in (dynamic.suite, dynamic.feature):
            label(group)
        if result.entries:
            rows = [
                "measurement,measured,limit,margin,verdict",
                *(",".join(f'"{c}"' for c in [*entry_cells(e), e.verdict]) for e in result.entries),
            ]
            allure.attach("\n".join(rows), "Measurements", allure.attachment_type.CSV)
        if requirement:
            dynamic.description(f"{requirement.title}.\n\nSource: {requirement.source}")
        if result.outcome in (Outcome.PASS, Outcome.SKIPPED):
            return
        allure.attach(self.reproduce(item, target), "Command that reproduces it", allure.attachment_type.TEXT)
        if notes := getattr(error, "__notes__", None):
            allure.attach("\n".join(notes), "Smallest failing example", allure.attachment_type.TEXT)
        if bench and bench.journal.last_trace:
            capture = session_bytes(bench.journal.last_trace, bench.station.emulated)
            name = "Synthetic capture" if bench.station.emulated else "Capture"
            allure.attach(capture, f"{name} for PulseView", "application/vnd.sigrok.session", "sr")

    def finish(self, parts: Mapping[str, Sequence[Row]], results: Sequence[Result]) -> list[str]:
        """Write the report, and return what to tell the user."""
        if not self._folder:
            return []
        selection, folder = self._selection, self._folder
        environment = {
            "Bench": self.setting().removeprefix("on the bench "),
            **{f"Instrument {name}": what for result in results for name, what in result.instruments.items()},
            "Corner": selection.corner.value if selection.bench.has_models else "the chip fitted",
            "Seed": str(self._config.getoption("hil_seed")),
            "Python": platform.python_version(),
            **{name: version(name) for name in ("aat-hil", "pytest", "hypothesis")},
        }
        allure_report.write_side_files(folder / "allure-results", environment)
        try:
            allure_report.build_page(
                folder / "allure-results", folder / "index.html", "Datasheet compliance", environment
            )
        except allure_report.NoPage as error:
            return [f"Results: {folder}", str(error)]
        return [f"Report: {folder / 'index.html'}"]

    @staticmethod
    def _clear(folder: Path) -> None:
        """An earlier run's passes must not show in this one's report. Nothing but such files is removed."""
        try:
            (folder / "allure-results").mkdir(parents=True, exist_ok=True)
            stale = [path for pattern in _RESULT_FILES for path in (folder / "allure-results").glob(pattern)]
            for path in stale + [
                folder / name for name in ("index.html", "junit.xml", "matrix.html", "matrix.json") if stale
            ]:
                path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot write the report to {folder}: {error.strerror}. Choose another folder") from error
