"""Maps the exception that ended a phase of a test to its outcome and its message."""

from collections.abc import Callable

import pytest

from hil.benches.bench import Bench
from hil.benches.recorder import BenchMisuse
from hil.errors import BenchFault, HilError, Inconclusive, MissingCapability
from hil.testing.results import Outcome


class Interrupted(BenchFault):
    """Ctrl-C or SIGTERM stopped the test, so it has no verdict."""


class PhaseGuard:
    """A context manager around one phase of a test, which acts on the exception that ends it.

    A missing capability skips the test. A bench fault or Ctrl-C stops the whole run.
    `current_bench` is a function, because the phase itself may open the bench.
    """

    def __init__(self, session: pytest.Session, current_bench: Callable[[], Bench | None]) -> None:
        self._session = session
        self._current_bench = current_bench

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        __tracebackhide__ = True
        if isinstance(error, KeyboardInterrupt):
            # Left as it is, allure-pytest would record the test as passed.
            self._session.shouldstop = "interrupted"
            raise Interrupted("interrupted before the test could finish") from None
        # Once the bench has a fault, any other error may be its effect, so report the fault.
        fault = self._bench_fault(error)
        if error and fault:
            self._session.shouldstop = "the bench has a fault"
            raise fault from None
        if isinstance(error, MissingCapability):
            skip = pytest.skip.Exception(str(error), _use_item_location=True)
            # `missing_of` reads this attribute.
            skip.missing = error  # type: ignore[attr-defined]
            raise skip from None

    def _bench_fault(self, error: BaseException | None) -> BenchFault | None:
        """Return the open bench's fault. With no bench open, return `error` if it is a fault."""
        bench = self._current_bench()
        if bench:
            return bench.fault
        if isinstance(error, BenchFault):
            return error
        return None


def outcome_of(report: pytest.TestReport, error: BaseException | None) -> Outcome:
    """Return the outcome of one phase of a test. `error` is what the phase raised, if anything."""
    if report.passed:
        return Outcome.PASS
    if report.skipped:
        return Outcome.SKIPPED
    if isinstance(error, AssertionError | pytest.fail.Exception | None):
        return Outcome.FAIL
    if isinstance(error, Inconclusive):
        return Outcome.INCONCLUSIVE
    if isinstance(error, BenchFault) and not isinstance(error, BenchMisuse):
        return Outcome.BENCH_FAULT
    return Outcome.TEST_ERROR


def missing_of(error: BaseException | None) -> MissingCapability:
    """Return what the bench lacked if `error` skipped a test for that, or else an empty record."""
    missing = getattr(error, "missing", None)
    return missing if isinstance(missing, MissingCapability) else MissingCapability()


def message_of(error: BaseException | None) -> str:
    """Return an error's first line. Python's own errors get their type, as in "KeyError: 'CS9'"."""
    if error is None:
        return ""
    name = type(error).__name__
    lines = str(error).splitlines()
    if not lines:
        return name
    if isinstance(error, HilError | AssertionError | pytest.fail.Exception | pytest.skip.Exception):
        return lines[0]
    return f"{name}: {lines[0]}"
