"""Holds one bench open at a time, and prepares it for each test."""

import sys
from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import replace

import pytest
from hypothesis import is_hypothesis_test

from hil.benches.bench import Bench
from hil.benches.conditions import Condition
from hil.benches.state import RunOptions
from hil.errors import BenchFault, Inconclusive
from hil.plugin.outcomes import PhaseGuard
from hil.plugin.selection import EACH_DEFECT, Selection
from hil.plugin.targets import requirement_key, target_of
from hil.sigrok.agreement import second_opinion
from hil.testing import hypothesis_profile
from hil.testing.target import Target


class BenchHolder:
    """A pytest plugin that opens the bench for each target, and wraps the tests that use it.

    Attributes:
        bench: The bench that is open, if any.
        condition: The condition of the test that is running.
        opening_error: What the last attempt to open a bench raised, if any did.
        closing_fault: A new fault in closing a bench, after which it may not be safe.
        caught_defects: The part and id of each seeded defect that needs no more tests.
    """

    def __init__(self, config: pytest.Config, selection: Selection) -> None:
        self._config = config
        self._selection = selection
        self._target: Target | None = None
        self._open_bench = ExitStack()
        self.bench: Bench | None = None
        self.condition = Condition()
        self.opening_error: Exception | None = None
        self.closing_fault: BenchFault | None = None
        self.caught_defects: set[tuple[str, str]] = set()
        config.add_cleanup(self.close)

    def open(self, target: Target) -> Bench:
        """Return this target's bench. If another target's is open, close that first."""
        if self.bench and self._target == target:
            return self.bench
        self.close()
        selection = self._selection
        sheet = replace(target.sheet, specimen=selection.seed)
        try:
            opening = selection.bench.opened(
                sheet, target.corner, target.defect, selection.settings, self._run_options()
            )
            bench = self._open_bench.enter_context(opening)
        except Exception as error:
            self.opening_error = error
            raise
        bench.start_test(self.condition)
        self._target = target
        self.bench = bench
        return bench

    def _run_options(self) -> RunOptions:
        selection = self._selection
        # Hypothesis's own option --hypothesis-seed overrides ours.
        seed = self._config.getoption("hypothesis_seed", None)
        if seed is None:
            seed = selection.seed
        return RunOptions(
            strict=selection.strict,
            seed=seed,
            # A defect campaign needs only to know that a test fails, and shrinking is slow.
            shrink=selection.defect != EACH_DEFECT,
            second_opinion=second_opinion if selection.engine == "sigrok" else None,
        )

    def close(self) -> None:
        """Close the open bench. A new fault in doing so is kept in `closing_fault`, not raised."""
        bench = self.bench
        self.bench = None
        try:
            self._open_bench.close()
        except BenchFault as fault:
            # An earlier fault has already been reported, and this one follows from it.
            if not (bench and bench.fault):
                self.closing_fault = fault

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None]:
        """Start a new journal, or skip a test that cannot or need not run."""
        target = target_of(item)
        if not target:
            return (yield)
        if (target.sheet.part, target.defect_id) in self.caught_defects:
            pytest.skip("the defect is already caught")
        self.condition = target.condition or Condition()
        item.user_properties += self._selection.chip_identity.items()
        if self.bench:
            self.bench.start_test(self.condition)
        with PhaseGuard(item.session, lambda: self.bench):
            self._require_capabilities(item, target)
            return (yield)

    def _require_capabilities(self, item: pytest.Item, target: Target) -> None:
        """Skip a test that the bench cannot run, naming every missing capability.

        This happens before the fixtures run, so the skip costs no power cycle.
        """
        missing = []
        case_id = ""
        if self.condition.lacks:
            missing.append(self.condition.lacks)
            case_id = self.condition.id
        if self.bench and self._target == target:
            for marker in item.iter_markers("hil_needs"):
                missing += [needed for needed in marker.args if not self.bench.has(needed)]
        if missing:
            first, *others = missing
            raise first.missing("", *others, case=case_id)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None]:
        """Check what the test needs before it, and its traffic after it."""
        __tracebackhide__ = True
        bench = self.bench
        if not target_of(item) or not bench:
            return (yield)
        bench.journal.focus = requirement_key(item)
        test = getattr(item, "obj", None)
        if is_hypothesis_test(test):
            # The settings of a test that is a method are kept on its function.
            hypothesis_profile.adapt(getattr(test, "__func__", test), bench)
        with PhaseGuard(item.session, lambda: self.bench):
            for marker in item.iter_markers("hil_needs"):
                bench.require(*marker.args, **marker.kwargs)
            # The chip fixture's traffic is checked here. In the fixture's teardown, a failure
            # would come after pytest has already reported a pass.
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

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """Close the bench, and fail the run if it may not be safe."""
        self.close()
        if self.closing_fault:
            print(f"\nhil: the bench may not be safe: {self.closing_fault}", file=sys.stderr)
            session.exitstatus = pytest.ExitCode.INTERRUPTED
