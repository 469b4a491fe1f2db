"""The end of a run: its report, its exit status, and the tables in the terminal."""

import io
import sys

import pytest

from hil.plugin.run import Run
from hil.plugin.targets import EACH_DEFECT, LAUNCHER
from hil.report.console import console
from hil.report.summary import masked_times, print_summary
from hil.testing.results import Outcome, RequirementResult, has_observed
from hil.text import printable

_NOTHING_OBSERVED_STATUS = 3
_WIDTH_IN_A_LOG = 120


class Conclusion:
    """A pytest plugin. An xdist worker has none."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._config = run.config
        self._results = run.gatherer.results
        self._session: pytest.Session | None = None

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """Keep the session, whose exit status can still be changed."""
        self._session = session

    @pytest.hookimpl(trylast=True)
    def pytest_unconfigure(self) -> None:
        """Conclude after pytest's own last line, so that the terminal ends with the tables."""
        if not self._session:
            return
        reporter = self._run.reporter
        if self._run.selection.defect == EACH_DEFECT:
            reporter.finish({}, [], [])
            return
        parts = self._run.gatherer.parts()
        caveats = self._caveats()
        remarks = [*self._left_out(), *reporter.finish(parts, self._results, caveats)]
        self._settle_exit_status(self._session)
        if terminal := self._config.pluginmanager.get_plugin("terminalreporter"):
            self._print_tables(terminal, parts)
            self._print_remarks(terminal, [*caveats, *remarks] if self._results else remarks)
        if reporter.write_error:
            print(
                printable(f"hil: the report could not be written: {reporter.write_error}"),
                file=sys.stderr,
            )

    def _caveats(self) -> list[str]:
        """Return a sentence for each reason why the run as a whole is no pass."""
        caveats = self._run.ending.caveats(self._results)
        if fault := self._run.holder.closing_fault:
            caveats.append(f"The bench may not be safe: {fault}.")
        if not (self._results or caveats or self._config.getoption("collectonly")):
            caveats.append("No test ran.")
        return caveats

    def _left_out(self) -> list[str]:
        """Return remarks on chosen parts with no test, and on empty options.

        An option is empty when it was given an unset shell variable.
        """
        bench = self._run.selection.bench
        consequences = {
            "bench": f"the run used the bench {bench.name}",
            "report": "no report was written",
            "defect": "no defect was seeded",
        }
        remarks = [
            f"The {name} option is empty, so {consequence}."
            for name, consequence in consequences.items()
            if self._config.getoption(f"hil_{name}") == ""
        ]
        named = self._config.getoption("hil_part")
        tested = {result.part for result in self._results}
        untested = [sheet.part for sheet in bench.fitted(named) if sheet.part not in tested]
        if named and tested and untested:
            remarks.append(f"No test ran on {', '.join(untested)}.")
        return remarks

    def _settle_exit_status(self, session: pytest.Session) -> None:
        """Keep pytest from exiting 0 if the report is missing or nothing was observed."""
        is_launched = self._config.pluginmanager.has_plugin(LAUNCHER)
        if is_launched and self._run.ending.was_stopped:
            # A test may have given pytest.exit any status.
            session.exitstatus = pytest.ExitCode.INTERRUPTED
        if session.exitstatus != pytest.ExitCode.OK:
            return
        if self._run.reporter.write_error:
            session.exitstatus = pytest.ExitCode.INTERRUPTED
            return
        if is_launched:
            return  # `hil test` works out its status from the results.
        has_requirements = any(result.requirement for result in self._results)
        if has_requirements and not has_observed(self._results):
            session.exitstatus = _NOTHING_OBSERVED_STATUS

    def _print_tables(
        self, terminal: pytest.TerminalReporter, parts: dict[str, list[RequirementResult]]
    ) -> None:
        if not any(result.requirement for result in self._results):
            return
        chip = [f"{name} {text}" for name, text in self._run.selection.chip_identity.items()]
        setting = printable(", ".join([self._run.reporter.setting(), *chip]))
        width = _WIDTH_IN_A_LOG
        if terminal.isatty():
            width = self._config.get_terminal_writer().fullwidth
        text = io.StringIO()
        print_summary(console(text, width, terminal.hasmarkup), parts, self._results, setting)
        terminal.write("\n" + text.getvalue())

    def _print_remarks(self, terminal: pytest.TerminalReporter, remarks: list[str]) -> None:
        errors = [
            f"Error in the test {result.test}: {result.message}"
            for result in self._results
            if result.outcome is Outcome.TEST_ERROR and result.part and not result.requirement
        ]
        resuming = self._run.long_run.remarks() if self._run.long_run else []
        for remark in [*masked_times(self._results), *errors, *remarks, *resuming]:
            terminal.write_line(printable(remark))
