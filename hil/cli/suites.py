"""Running the shipped suites in pytest, whatever the folder that the user is in."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pytest

from hil.files import shipped
from hil.report.results import Result


class _Collector:
    def __init__(self) -> None:
        self.results: list[Result] = []

    def pytest_unconfigure(self, config: pytest.Config) -> None:
        if run := config.pluginmanager.get_plugin("hil-run"):
            self.results = run.results


def run_suites(arguments: Sequence[str]) -> tuple[int, list[Result]]:
    """pytest's exit code and the results. The user's own pytest settings do not apply, and no caches are left."""
    suites, collector = shipped("suites"), _Collector()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("HYPOTHESIS_STORAGE_DIRECTORY", scratch)
        settings = Path(scratch, "pytest.ini")
        # pytest would warn that it is too late to rewrite the asserts in hil, which this process has imported.
        settings.write_text("[pytest]\nfilterwarnings = ignore::pytest.PytestAssertRewriteWarning\n")
        isolated = ["-c", str(settings), f"--rootdir={suites}", f"--confcutdir={suites}", "-p", "no:cacheprovider"]
        code = pytest.main(
            [str(suites), *isolated, "--import-mode=importlib", "-q", "--tb=short", *arguments], [collector]
        )
    return code, collector.results
