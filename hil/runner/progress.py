"""Shows the progress of `hil test`, in place of pytest's dot for each of thousands of tests."""

import sys
import time
from collections.abc import Sequence

import pytest
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from hil.plugin.payload import payload_of
from hil.text import duration

# The time between updates of the bar on a terminal, and between lines in a log.
_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 15.0
# The time left is shown only after this many tests, and only if it is this long.
_TESTS_BEFORE_ESTIMATE = 20
_SHORTEST_ESTIMATE_SECONDS = 120


class RunProgress:
    """A pytest plugin. On a terminal it draws a bar, and in a log it writes a line now and then."""

    def __init__(self, counts_failures: bool) -> None:
        self._counts_failures = counts_failures
        self._total = 0
        self._done = 0
        self._failed = 0
        self._began = time.monotonic()
        self._last_shown = self._began
        self._is_enabled = False
        self._bar: Progress | None = None

    def pytest_sessionstart(self, session: pytest.Session) -> None:
        """Stay silent with -v, which asks for pytest's own output."""
        self._is_enabled = session.config.get_verbosity() < 0

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        """Learn the number of tests."""
        self._total = len(session.items)

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_node_collection_finished(self, ids: Sequence[str]) -> None:
        """Learn the number of tests from a worker, as an xdist controller collects none."""
        self._total = len(ids)

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report: pytest.TestReport) -> tuple[str, str, str] | None:
        """Give pytest each test's category with no letter and no word, so it prints nothing."""
        if not self._is_enabled or hasattr(report, "wasxfail"):
            return None
        if report.when == "call" or report.skipped:
            return report.outcome, "", ""
        if report.failed:
            return "error", "", ""
        return None

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Count the test, and show the progress if it is due."""
        if report.when == "teardown" and not payload_of(report).is_resumed:
            self._done += 1
        if report.failed and self._counts_failures:
            self._failed += 1
        interval = _REDRAW_SECONDS if sys.stderr.isatty() else _LOG_SECONDS
        if self._is_enabled and time.monotonic() - self._last_shown > interval:
            self._last_shown = time.monotonic()
            self._show()

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        """Clear the bar before the summary is printed."""
        if self._bar:
            self._bar.stop()

    def _time_left(self) -> str:
        """Return a phrase with the time left, or "" if it is short or not yet known."""
        if self._done < _TESTS_BEFORE_ESTIMATE:
            return ""
        elapsed = time.monotonic() - self._began
        remaining = elapsed * (self._total - self._done) / self._done
        if remaining <= _SHORTEST_ESTIMATE_SECONDS:
            return ""
        return f", about {duration(remaining)} to go"

    def _show(self) -> None:
        failed = f", {self._failed:,} failed" if self._failed else ""
        if not sys.stderr.isatty():
            line = f"{self._done:,} of {self._total:,} tests{failed}{self._time_left()}"
            print(line, file=sys.stderr)
            return
        if not self._bar:
            self._bar = _start_bar(self._total)
        [task] = self._bar.task_ids
        self._bar.update(task, completed=self._done, description=f"Testing{failed}", refresh=True)


def _start_bar(total: int) -> Progress:
    bar = Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=Console(file=sys.stderr),
        # The bar is drawn only between tests, as pytest takes the terminal while one runs.
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task("", total=total)
    bar.start()
    return bar
