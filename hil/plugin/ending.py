"""How a run ended, where that makes it no pass whatever its tests say."""

from collections.abc import Sequence

import pytest
from xdist.dsession import Interrupted as WorkersStopped  # type: ignore[import-untyped]

from hil.plugin.payload import payload_of
from hil.testing.results import Result, unobserved_parts
from hil.text import plural


class Ending:
    """A pytest plugin. `was_stopped` means any early end, and `was_interrupted` only Ctrl-C or a signal."""

    def __init__(self) -> None:
        self.was_interrupted = False
        self.was_stopped = False
        self._uncollected: set[str] = set()

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        """With workers, pytest goes on without a file that it could not collect."""
        if report.failed:
            self._uncollected.add(report.nodeid)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """An interrupt inside a bench test arrives as that test's result."""
        self.was_interrupted |= payload_of(report).was_interrupted

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        """pytest also calls this for pytest.exit, and when it stops a run by itself."""
        self.was_stopped = True
        is_chosen = isinstance(
            excinfo.value, pytest.Session.Interrupted | WorkersStopped | pytest.exit.Exception
        )
        self.was_interrupted |= not is_chosen

    def pytest_internalerror(self) -> None:
        """An error in pytest or in a plugin ends the run."""
        self.was_stopped = True

    def caveats(self, results: Sequence[Result]) -> list[str]:
        """A sentence for each reason why the run as a whole is no pass."""
        if self.was_interrupted:
            return ["The run was interrupted, so some tests have no verdict."]
        if self._uncollected:
            return [
                f"The tests in {plural(len(self._uncollected), 'file')} could not be collected, and did not run."
            ]
        if self.was_stopped:
            return ["The run stopped early, so some tests have no verdict."]
        if parts := unobserved_parts(results):
            return [
                f"Nothing of the chip was observed, so this run is no pass for {', '.join(parts)}."
            ]
        return []
