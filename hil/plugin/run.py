"""One pytest run's benches and results."""

import io
import signal
import sys
from collections import Counter
from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import pytest
from hypothesis import is_hypothesis_test

from hil.benches.bench import Bench
from hil.benches.conditions import Condition
from hil.benches.files import EmulatorBench, FarmBench
from hil.benches.journal import EntryKind
from hil.benches.rig.farm import Farm
from hil.benches.state import RunOptions
from hil.errors import BenchFault, HilError, Inconclusive, InputError
from hil.files import shipped
from hil.plugin.ending import Ending
from hil.plugin.farm.hosts import Courier, Hosts
from hil.plugin.junit_file import VERDICT_PROPERTY
from hil.plugin.marker_checks import require_a_part
from hil.plugin.outcomes import Interrupted, Outcomes, message_of, missing_of, outcome_of
from hil.plugin.reporting import LAUNCHER, Reporter
from hil.plugin.resume.long_runs import LongRun
from hil.plugin.targets import EACH_DEFECT, Selection, requirement_key, target_of, unvaried_id
from hil.report.console import console
from hil.report.summary import masked_times, print_summary
from hil.signals import handling_signals, stop_signals
from hil.sigrok.agreement import second_opinion
from hil.testing import hypothesis_profile
from hil.testing.results import NO_VERDICT, Outcome, Result, Row, has_observed, rows_of, worst_entry
from hil.testing.target import Target
from hil.text import printable

_NOTHING_OBSERVED_STATUS = 3


def _is_varied(item: pytest.Item) -> bool:
    target = target_of(item)
    return bool(target and target.condition and (target.condition.index or target.condition.lacks))


def _is_stand_in(item: pytest.Item) -> bool:
    """Whether the test needs a bench, but suits none of the chosen parts."""
    parameters = getattr(getattr(item, "callspec", None), "params", {})
    return "hil_target" in parameters and not target_of(item)


class Run:
    """The plugin that holds one bench open at a time, and gathers every test's result."""

    def __init__(self, config: pytest.Config) -> None:
        self.config = config
        self.selection = Selection(config)
        self.results: list[Result] = []
        self.collected: Counter[tuple[str, str]] = Counter()
        self.is_worker = hasattr(config, "workerinput")
        # These signals would skip every teardown, and leave the outputs live, the workers running and no report.
        signals = ExitStack()
        config.add_cleanup(signals.close)
        signals.enter_context(handling_signals(signal.default_int_handler, *stop_signals()))
        self._session: pytest.Session | None = None
        self._opening_error: Exception | None = None
        self.ending = Ending()
        config.pluginmanager.register(self.ending, "hil-ending")
        folder = config.getoption("hil_report")
        self.long_run = self._on_a_rig()
        self.reporter = Reporter(config, self.selection, Path(folder) if folder else None, self.long_run)
        config.pluginmanager.register(self.reporter, "hil-reporter")
        self._began: dict[str, tuple[str, str, int]] = {}
        self._open: tuple[Target, Bench] | None = None
        self._caught: set[tuple[str, str]] = set()
        self._held = ExitStack()
        self._condition = Condition()
        self.closing_fault: BenchFault | None = None
        config.add_cleanup(self.close_bench)

    def _on_a_rig(self) -> LongRun | None:
        """Register the plugins that only a rig or a farm needs."""
        config, bench = self.config, self.selection.bench
        if isinstance(bench, EmulatorBench):
            if config.getoption("hil_resume"):
                raise InputError("--resume is for a run on a rig; give its --bench")
            return None
        if isinstance(bench, FarmBench) and len(bench.file.places) > 1 and config.getoption("hil_serial"):
            raise InputError(
                "a serial is one chip's, and this farm's tests may land on any of its rigs; "
                "give a farm file with only that chip's place, or only a lot"
            )
        long_run, given = LongRun(config, self.selection), getattr(config, "workerinput", {})
        config.pluginmanager.register(long_run, "hil-long-run")
        if isinstance(bench, FarmBench) and given:
            bench.granted = given.get("hil_place", "")
            if given.get("hil_host"):
                config.pluginmanager.register(Courier(config), "hil-courier")
        elif isinstance(bench, FarmBench) and not config.getoption("collectonly") and (farm := Farm(bench.file)).hosts:
            config.pluginmanager.register(Hosts(config, self.selection, bench, farm), "hil-hosts")
        return long_run

    def parametrize(self, metafunc: pytest.Metafunc) -> None:
        """One case for each target. A test for other parts gets a stand-in, which is dropped after collection."""
        test = metafunc.definition
        try:
            # A shipped test may be meant for a kind of chip that only a user has.
            if not test.path.is_relative_to(shipped("suites")):
                require_a_part(test, metafunc.fixturenames, self.selection.catalog)
            targets = list(self.selection.targets(test, metafunc.fixturenames))
        except HilError as error:
            raise pytest.Collector.CollectError(f"{test.nodeid}: {error}") from None
        each = self.selection.defect == EACH_DEFECT
        ids = []
        for target in targets:
            defect = target.defect.name if each and target.defect else ""
            ids.append(
                "-".join(
                    filter(
                        None, (target.sheet.part, target.row, defect, target.condition.id if target.condition else "")
                    )
                )
            )
        metafunc.parametrize("hil_target", targets or [None], ids=ids or ["none"], indirect=True)

    def open_bench(self, target: Target) -> Bench:
        """The open bench if it is this target's; else that one is closed, and another opened."""
        if self._open and self._open[0] == target:
            return self._open[1]
        self.close_bench()
        selection = self.selection
        sheet = replace(target.sheet, specimen=self.config.getoption("hil_seed"))
        try:
            bench = self._held.enter_context(
                selection.bench.opened(sheet, target.corner, target.defect, selection.settings, self._run_options())
            )
        except Exception as error:
            self._opening_error = error  # Whatever its type, it is no error in the test.
            raise
        bench.start_test(self._condition)
        self._open = (target, bench)
        return bench

    def _run_options(self) -> RunOptions:
        forced_seed = self.config.getoption("hypothesis_seed", None)
        return RunOptions(
            strict=self.selection.strict,
            seed=self.config.getoption("hil_seed") if forced_seed is None else forced_seed,
            shrink=self.selection.defect != EACH_DEFECT,
            second_opinion=second_opinion if self.selection.engine == "sigrok" else None,
        )

    def close_bench(self) -> None:
        """A new fault in closing is kept in `closing_fault`, not raised."""
        bench, self._open = self.bench, None
        try:
            self._held.close()
        except BenchFault as fault:
            # An earlier fault has already been reported, and this one follows from it.
            if not (bench and bench.fault):
                self.closing_fault = fault

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Generator[None]:
        """Drop tests that suit no part, count each requirement's, and order the rest by part."""
        # A user's own tests are counted. Most of the shipped ones are for other parts, which would only be noise.
        suites = shipped("suites")
        unsuited = [item for item in items if _is_stand_in(item) and not item.path.is_relative_to(suites)]
        if unsuited:
            self.config.hook.pytest_deselected(items=unsuited)
        items[:] = [item for item in items if not _is_stand_in(item)]
        self.collected.update((t.sheet.part, requirement_key(item)) for item in items if (t := target_of(item)))
        if self.selection.nominal:
            varied = [item for item in items if _is_varied(item)]
            items[:] = [item for item in items if not _is_varied(item)]
            self.config.hook.pytest_deselected(items=varied)
        written = {item: place for place, item in enumerate(items)}
        yield
        # By part, by temperature, and then as written, so that a rig is opened once and its forcer seldom moves.
        slots = [place for place, item in enumerate(items) if target_of(item)]
        ours = sorted(
            (items[place] for place in slots), key=lambda item: (self._bench_order(item), written.get(item, 0))
        )
        for place, item in zip(slots, ours, strict=True):
            items[place] = item

    @staticmethod
    def _bench_order(item: pytest.Item) -> tuple[str, str, bool, float]:
        """Room temperature first, then from cold to hot."""
        target = target_of(item)
        assert target
        celsius = (target.condition or Condition()).temperature
        return target.sheet.part, target.defect_id, celsius != Condition().temperature, celsius

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None]:
        """Start a new journal, or skip a test whose defect another has caught."""
        target = target_of(item)
        if not target:
            return (yield)
        if (target.sheet.part, target.defect_id) in self._caught:
            pytest.skip("the defect is already caught")
        self._condition = target.condition or Condition()
        item.user_properties += [(name.lower(), text) for name, text in self.reporter.chip.items()]
        if self._open:
            self._open[1].start_test(self._condition)
        with self._outcomes(item):
            # Here a skip costs no power cycle, and names all that the test lacks.
            needed = [each for marker in item.iter_markers("hil_needs") for each in marker.args]
            lacking = [
                each for each in needed if self._open and self._open[0] == target and not self._open[1].has(each)
            ]
            if lacking := [*filter(None, [self._condition.lacks]), *lacking]:
                raise lacking[0].missing("", *lacking[1:], case=self._condition.id if self._condition.lacks else "")
            return (yield)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None]:
        """Check what the test needs before it, and its traffic after it."""
        __tracebackhide__ = True
        if not target_of(item) or not self._open:
            return (yield)
        bench = self._open[1]
        bench.journal.focus = requirement_key(item)
        test = getattr(item, "obj", None)
        if is_hypothesis_test(test):
            hypothesis_profile.adapt(getattr(test, "__func__", test), bench)
        with self._outcomes(item):
            for marker in item.iter_markers("hil_needs"):
                bench.require(*marker.args, **marker.kwargs)
            # A chip fixture's traffic is checked here, as in its teardown a failure would come after the pass.
            try:
                yield
            except (AssertionError, Inconclusive):
                bench.check_traffic(failing=True)
                raise
            except BaseException:
                bench.abandon_traffic()
                raise
            bench.check_traffic()
            if bench.fault:
                raise bench.fault
        return None

    def _outcomes(self, item: pytest.Item) -> Outcomes:
        return Outcomes(item.session, lambda: self.bench)

    @property
    def bench(self) -> Bench | None:
        """The one that is open, if any."""
        return self._open[1] if self._open else None

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: pytest.CallInfo[None]) -> Generator[None, Any, Any]:
        """Put the test's `Result` on its report, and shorten our own errors to their message."""
        report = yield
        target = target_of(item)
        if target and call.when == "setup":
            key = requirement_key(item)
            report.hil_began = (target.sheet.part, key, self.collected[target.sheet.part, key])
        if report.passed and call.when != "call":
            return report
        error = call.excinfo.value if call.excinfo else None
        outcome, message = outcome_of(report, error), message_of(error)
        if not target:
            result = Result(item.nodeid, "", "", outcome, printable(message), observed=False)
            self._mark_for_junit(item, result)
            self.reporter.describe_benchless(result)
            report.hil_benchless = msgspec.json.encode(result).decode()
            return report
        if outcome is Outcome.TEST_ERROR and error is self._opening_error:
            outcome = Outcome.BENCH_FAULT
        bench = self.bench if call.when == "call" else None
        if outcome is Outcome.PASS and bench and bench.journal.warnings:
            outcome, message = Outcome.WARN, bench.journal.worst_warning
        caught = bench.journal.failure if bench else None
        if caught and outcome in (Outcome.PASS, Outcome.WARN) and requirement_key(item):
            outcome = Outcome.WARN
            message = f"the test caught a failure: {caught.label} is {caught.measured}; it must be {caught.limit}"
        if target.condition and outcome not in (Outcome.PASS, Outcome.SKIPPED):
            message = f"{message} ({self._where(target.condition, bench)})"
        if bench and "place" in bench.station.instruments and outcome not in (Outcome.PASS, Outcome.SKIPPED):
            message = f"{message}, at {bench.station.instruments['place']}"
        shortfalls = bench.journal.shortfalls if bench and outcome in (Outcome.PASS, Outcome.WARN) else {}
        missing = missing_of(error)
        result = Result(
            item.nodeid,
            target.sheet.part,
            requirement_key(item),
            outcome,
            message,
            target.defect_id,
            list(bench.journal.entries.values()) if bench else [],
            bench.station.instruments if bench else {},
            self._condition,
            "; ".join(shortfalls),
            [each.name for needs in shortfalls.values() for each in needs] or list(missing.capabilities),
            observed=bool(bench and bench.journal.observed),
            lacks_at=missing.detail,
            is_past_rating=missing.is_past_rating,
        )
        self._mark_for_junit(item, result)
        if outcome is Outcome.FAIL and self.selection.defect == EACH_DEFECT:
            self._caught.add((result.part, result.defect))
        if isinstance(error, HilError) and report.failed:
            notes = getattr(error, "__notes__", [])
            command = self.reporter.reproduce(item, target)
            report.longrepr = "\n".join(
                [f"{type(error).__name__}: {message}", *str(error).splitlines()[1:], *notes, f"Reproduce: {command}"]
            )
        self.reporter.describe(item, target, result, bench, error)
        # As text, which xdist carries to its controller. Measurements may hold numpy's numbers.
        collected = self.collected[result.part, result.requirement]
        # Of a timing that the bench could not reach, what matters is how near it came.
        applied = [entry for entry in result.entries if entry.kind is EntryKind.STIMULUS and result.shortfall]
        telling = [entry for entry in result.entries if entry.kind is EntryKind.MASKED_TIME]
        measurements = [entry for entry in result.entries if not entry.is_board_check]
        settings = [entry for entry in result.entries if entry.is_board_check]
        telling += filter(None, [worst_entry(applied or measurements), worst_entry(settings)])
        report.hil = msgspec.msgpack.encode(
            [replace(result, entries=list(dict.fromkeys(telling))), collected], enc_hook=float
        ).hex()
        report.hil_test, report.hil_is_fault = unvaried_id(item, target), outcome is Outcome.BENCH_FAULT
        report.hil_was_interrupted = isinstance(error, Interrupted)
        return report

    @staticmethod
    def _mark_for_junit(item: pytest.Item, result: Result) -> None:
        if result.verdict in (*NO_VERDICT, Outcome.BOARD_CHECK, Outcome.NOT_OBSERVED):
            item.user_properties.append((VERDICT_PROPERTY, result.verdict.value))

    def _where(self, condition: Condition, bench: Bench | None) -> str:
        """The conditions at the worst measurement, or else as the test left them."""
        worst = worst_entry(bench.journal.entries.values()) if bench else None
        if worst and worst.verdict.badness and worst.supply is not None and worst.temperature is not None:
            return condition.words(worst.supply, worst.temperature)
        return self.bench.surroundings if self.bench else condition.id

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> Generator[None]:
        """Of a test that failed under many conditions, only the first failure is printed. All are counted."""
        stats = terminalreporter.stats
        whole: dict[str, list[Any]] = {kind: stats[kind] for kind in ("failed", "error") if kind in stats}
        for kind, reports in whole.items():
            first = {getattr(report, "hil_test", report.nodeid): report for report in reversed(reports)}
            stats[kind] = list(reversed(first.values()))
        try:
            return (yield)
        finally:
            stats.update(whole)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Gather each result, in the controller where xdist runs the tests."""
        if hasattr(report, "hil_began"):
            self._began[report.nodeid] = report.hil_began
        if hasattr(report, "hil_benchless") and not self.is_worker:
            self.results.append(msgspec.json.decode(report.hil_benchless, type=Result))
        if hasattr(report, "hil") and not self.is_worker:
            result, collected = msgspec.msgpack.decode(bytes.fromhex(report.hil), type=tuple[Result, int])
            self.collected[result.part, result.requirement] = collected
            self.results.append(result)

    @pytest.hookimpl(optionalhook=True)
    def pytest_handlecrashitem(self, crashitem: str, report: Any) -> None:
        """A worker or its host died, which is a fault of the bench and no verdict on the test that it had."""
        part, key, collected = self._began.get(crashitem, (self.selection.sheets[0].part, "", 0))
        given = report.node.workerinput
        where = (
            f"the worker for {given['hil_place']} on {given['hil_host'] or 'this computer'}"
            if "hil_place" in given
            else "its worker"
        )
        result = Result(crashitem, part, key, Outcome.BENCH_FAULT, f"{where} stopped before the test ended")
        report.longrepr = f"BenchFault: {result.message}"
        report.hil, report.hil_is_fault = msgspec.msgpack.encode([result, collected]).hex(), True
        self.reporter.describe_lost(result)

    def parts(self) -> dict[str, list[Row]]:
        """For each part that has a result, a row for every one of its requirements."""
        tested = {result.part for result in self.results}
        sheets = (sheet for sheet in self.selection.boards.values() if sheet.part in tested)
        return {sheet.part: rows_of(sheet, self.results, self.collected) for sheet in sheets}

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """Close the bench, and fail the run if it may not be safe."""
        self._session = session
        self.close_bench()
        if self.closing_fault:
            print(f"\nhil: the bench may not be safe: {self.closing_fault}", file=sys.stderr)
            session.exitstatus = pytest.ExitCode.INTERRUPTED

    @pytest.hookimpl(trylast=True)
    def pytest_unconfigure(self) -> None:
        """After pytest's own last line, so that the terminal ends with the tables."""
        if self.is_worker or not self._session:
            return
        if self.selection.defect == EACH_DEFECT:
            self.reporter.finish({}, [], [])
            return
        parts, caveats = self.parts(), self.ending.caveats(self.results)
        if self.closing_fault:
            caveats.append(f"The bench may not be safe: {self.closing_fault}.")
        if not (self.results or caveats or self.config.getoption("collectonly")):
            caveats.append("No test ran.")
        remarks = [*self._left_out(), *self.reporter.finish(parts, self.results, caveats)]
        self._settle_exit_status(self._session)
        self._print_tables(parts, [*caveats, *remarks] if self.results else remarks)
        if self.reporter.write_error:
            print(printable(f"hil: the report could not be written: {self.reporter.write_error}"), file=sys.stderr)

    def _left_out(self) -> list[str]:
        """Name the chosen parts with no test, and each empty option, which an unset shell variable makes."""
        consequences = {
            "bench": f"the run used the bench {self.selection.bench.name}",
            "report": "no report was written",
            "defect": "no defect was seeded",
        }
        remarks = [
            f"The {name} option is empty, so {consequence}."
            for name, consequence in consequences.items()
            if self.config.getoption(f"hil_{name}") == ""
        ]
        named = self.config.getoption("hil_part")
        tested = {result.part for result in self.results}
        untested = [sheet.part for sheet in self.selection.bench.fitted(named) if sheet.part not in tested]
        if named and tested and untested:
            remarks.append(f"No test ran on {', '.join(untested)}.")
        return remarks

    def _settle_exit_status(self, session: pytest.Session) -> None:
        """pytest would exit 0 with no report, or for requirements of which nothing was observed."""
        is_launched = self.config.pluginmanager.has_plugin(LAUNCHER)
        if is_launched and self.ending.was_stopped:
            session.exitstatus = pytest.ExitCode.INTERRUPTED  # A test may have given pytest.exit any status.
        if session.exitstatus != pytest.ExitCode.OK:
            return
        if self.reporter.write_error:
            session.exitstatus = pytest.ExitCode.INTERRUPTED
        elif is_launched:
            return  # `hil test` works out its status from the results.
        elif any(result.requirement for result in self.results) and not has_observed(self.results):
            session.exitstatus = _NOTHING_OBSERVED_STATUS

    def _print_tables(self, parts: dict[str, list[Row]], remarks: list[str]) -> None:
        terminal = self.config.pluginmanager.get_plugin("terminalreporter")
        if terminal is None:
            return
        chip = [f"{name.lower()} {text}" for name, text in self.reporter.chip.items()]
        if any(result.requirement for result in self.results):
            text = io.StringIO()
            out = console(
                text, self.config.get_terminal_writer().fullwidth if terminal.isatty() else 120, terminal.hasmarkup
            )
            print_summary(out, parts, self.results, printable(", ".join([self.reporter.setting(), *chip])))
            terminal.write("\n" + text.getvalue())
        errors = [
            f"Error in the test {result.test}: {result.message}"
            for result in self.results
            if result.outcome is Outcome.TEST_ERROR and result.part and not result.requirement
        ]
        resuming = self.long_run.remarks() if self.long_run else []
        for remark in [*masked_times(self.results), *errors, *remarks, *resuming]:
            terminal.write_line(printable(remark))
