"""The progress of `hil test`, in place of pytest's dot for each of thousands of tests."""

import sys
import time
from collections.abc import Sequence

import pytest
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from hil.plugin.payload import payload_of
from hil.text import duration

_REDRAW, _LOG_EVERY = 0.1, 15.0
_ENOUGH_TO_GO_BY = 20


class RunProgress:
    """A pytest plugin. On a terminal it draws a bar, and in a log it writes a line now and then."""

    def __init__(self, counts_failures: bool) -> None:
        self._counts_failures = counts_failures
        self._total = self._done = self._failed = 0
        self._shown = self._began = time.monotonic()
        self._wanted = False
        self._bar: Progress | None = None

    def pytest_sessionstart(self, session: pytest.Session) -> None:
        """With -v, the user asked for pytest's own account."""
        self._wanted = session.config.get_verbosity() < 0

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        """Learn the number of tests."""
        self._total = len(session.items)

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_node_collection_finished(self, ids: Sequence[str]) -> None:
        """The same where workers collect them."""
        self._total = len(ids)

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report: pytest.TestReport) -> tuple[str, str, str] | None:
        """Count each test, and print nothing for it."""
        if not self._wanted or hasattr(report, "wasxfail"):
            return None
        if report.when == "call" or report.skipped:
            return report.outcome, "", ""
        return ("error", "", "") if report.failed else None

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Move on, and redraw if it is time."""
        if report.when == "teardown" and not payload_of(report).is_resumed:
            self._done += 1
        self._failed += report.failed and self._counts_failures
        if self._wanted and time.monotonic() - self._shown > (
            _REDRAW if sys.stderr.isatty() else _LOG_EVERY
        ):
            self._shown = time.monotonic()
            self._show()

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        """Clear the bar before the summary is printed."""
        if self._bar:
            self._bar.stop()

    def _time_left(self) -> str:
        """Once there is enough to go by, and only if it is long."""
        spent = time.monotonic() - self._began
        left = spent * (self._total - self._done) / max(self._done, 1)
        return (
            f", about {duration(left)} to go"
            if self._done >= _ENOUGH_TO_GO_BY and left > 120
            else ""
        )

    def _show(self) -> None:
        failed = f", {self._failed:,} failed" if self._failed else ""
        if not sys.stderr.isatty():
            print(
                f"{self._done:,} of {self._total:,} tests{failed}{self._time_left()}",
                file=sys.stderr,
            )
            return
        if not self._bar:
            columns = (
                TextColumn("{task.description}"),
                BarColumn(),
                MofNCompleteColumn(),
                TimeRemainingColumn(),
            )
            # It is drawn only between tests, as pytest takes the terminal while one runs.
            self._bar = Progress(
                *columns,
                console=Console(file=sys.stderr),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task("", total=self._total)
            self._bar.start()
        self._bar.update(
            self._bar.task_ids[0],
            completed=self._done,
            description=f"Testing{failed}",
            refresh=True,
        )
