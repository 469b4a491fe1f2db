"""Ends a run: has its report written, sets its exit status, and prints its tables."""

import io
import sys

import pytest

from hil.plugin.environment import describe_bench
from hil.plugin.run import Run
from hil.plugin.selection import EACH_DEFECT, LAUNCHER
from hil.report.console import LOG_WIDTH, console
from hil.report.summary import masked_times, print_summary
from hil.testing.results import Outcome, RequirementResult, has_observed
from hil.text import printable

_NOTHING_OBSERVED_STATUS = 3


class Conclusion:
    """A pytest plugin that acts once all results are in. An xdist worker does not have it."""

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
            # The failures of a defect campaign are expected, and `hil defects` reports on them.
            reporter.finish(parts={}, results=[], caveats=[])
            return
        parts = self._run.gatherer.parts()
        caveats = self._caveats()
        remarks = [*self._remarks_on_empty_options(), *self._remarks_on_untested_parts()]
        remarks += reporter.finish(parts, self._results, caveats)
        self._settle_exit_status(self._session)

        terminal = self._config.pluginmanager.get_plugin("terminalreporter")
        if terminal:
            self._print_tables(terminal, parts)
            # If no test ran, pytest's own last lines have said why.
            if self._results:
                remarks = [*caveats, *remarks]
            self._print_remarks(terminal, remarks)
        if reporter.write_error:
            message = f"hil: the report could not be written: {reporter.write_error}"
            print(printable(message), file=sys.stderr)

    def _caveats(self) -> list[str]:
        """Return a sentence for each reason why the run as a whole is no pass."""
        caveats = self._run.ending.caveats(self._results)
        fault = self._run.holder.closing_fault
        if fault:
            caveats.append(f"The bench may not be safe: {fault}.")
        if not (self._results or caveats or self._config.getoption("collectonly")):
            caveats.append("No test ran.")
        return caveats

    def _remarks_on_empty_options(self) -> list[str]:
        """Return a remark for each option that is empty, as an unset shell variable leaves it."""
        consequences = {
            "bench": f"the run used the bench {self._run.selection.bench.name}",
            "report": "no report was written",
            "defect": "no defect was seeded",
        }
        return [
            f"The {name} option is empty, so {consequence}."
            for name, consequence in consequences.items()
            if self._config.getoption(f"hil_{name}") == ""
        ]

    def _remarks_on_untested_parts(self) -> list[str]:
        """Return a remark if tests ran, but none on some of the parts that the user named."""
        names = self._config.getoption("hil_part")
        if not names or not self._results:
            return []
        tested = {result.part for result in self._results}
        chosen = [sheet.part for sheet in self._run.selection.bench.fitted(names)]
        untested = [part for part in chosen if part not in tested]
        if not untested:
            return []
        return [f"No test ran on {', '.join(untested)}."]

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
        selection = self._run.selection
        phrases = [f"on the bench {describe_bench(selection)}"]
        phrases += [f"{name} {text}" for name, text in selection.chip_identity.items()]
        setting = printable(", ".join(phrases))
        width = LOG_WIDTH
        if terminal.isatty():
            width = self._config.get_terminal_writer().fullwidth
        text = io.StringIO()
        print_summary(console(text, width, terminal.hasmarkup), parts, self._results, setting)
        terminal.write("\n" + text.getvalue())

    def _print_remarks(self, terminal: pytest.TerminalReporter, remarks: list[str]) -> None:
        lines = masked_times(self._results)
        for result in self._results:
            # The tables show only the errors of tests that prove a requirement.
            if result.outcome is Outcome.TEST_ERROR and result.part and not result.requirement:
                lines.append(f"Error in the test {result.test}: {result.message}")
        lines += remarks
        if self._run.long_run:
            lines += self._run.long_run.advice_on_resuming()
        for line in lines:
            terminal.write_line(printable(line))
