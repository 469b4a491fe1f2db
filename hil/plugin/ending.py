"""Records whether a run ended early, in which case it is no pass even if its tests passed."""

from collections.abc import Sequence

import pytest
from xdist.dsession import Interrupted as WorkersStopped  # type: ignore[import-untyped]

from hil.plugin.payload import payload_of
from hil.testing.results import Result, unobserved_parts
from hil.text import plural


class Ending:
    """A pytest plugin that watches for the ways in which a run can be incomplete.

    Attributes:
        was_stopped: The run ended early, for any reason.
        was_interrupted: Ctrl-C or a signal ended the run.
    """

    def __init__(self) -> None:
        self.was_interrupted = False
        self.was_stopped = False
        self._uncollected_files: set[str] = set()

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        """Note a file that could not be collected. With workers, pytest goes on without it."""
        if report.failed:
            self._uncollected_files.add(report.nodeid)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Note an interrupt inside a bench test, which arrives as that test's result."""
        if payload_of(report).was_interrupted:
            self.was_interrupted = True

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        """Note Ctrl-C. pytest also calls this for pytest.exit, and when it stops a run itself."""
        self.was_stopped = True
        is_deliberate = isinstance(
            excinfo.value, pytest.Session.Interrupted | WorkersStopped | pytest.exit.Exception
        )
        if not is_deliberate:
            self.was_interrupted = True

    def pytest_internalerror(self) -> None:
        """Note an error in pytest or in a plugin, which ends the run."""
        self.was_stopped = True

    def caveats(self, results: Sequence[Result]) -> list[str]:
        """Return the main reason why the run as a whole is no pass, or an empty list."""
        if self.was_interrupted:
            return ["The run was interrupted, so some tests have no verdict."]
        if self._uncollected_files:
            files = plural(len(self._uncollected_files), "file")
            return [f"The tests in {files} could not be collected, and did not run."]
        if self.was_stopped:
            return ["The run stopped early, so some tests have no verdict."]
        parts = unobserved_parts(results)
        if parts:
            names = ", ".join(parts)
            return [f"Nothing of the chip was observed, so this run is no pass for {names}."]
        return []
