"""Maps the exception that ended a phase of a test to its outcome and its message."""

from collections.abc import Callable

import pytest

from hil.benches.bench import Bench
from hil.benches.recorder import BenchMisuse
from hil.errors import BenchFault, HilError, Inconclusive, MissingCapability
from hil.testing.results import Outcome


class Interrupted(BenchFault):
    """Ctrl-C or SIGTERM stopped the test, so it has no verdict."""


class Outcomes:
    """A context manager around one phase of a test.

    A missing capability skips the test. A bench fault or Ctrl-C stops the whole run.
    """

    def __init__(self, session: pytest.Session, bench: Callable[[], Bench | None]) -> None:
        self._session = session
        self._bench = bench

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        __tracebackhide__ = True
        bench = self._bench()
        if isinstance(error, KeyboardInterrupt):
            # Left as it is, allure-pytest would record the test as passed.
            self._session.shouldstop = "interrupted"
            raise Interrupted("interrupted before the test could finish") from None
        raised = error if isinstance(error, BenchFault) else None
        fault = bench.fault if bench else raised
        if error and fault:
            self._session.shouldstop = "the bench has a fault"
            raise fault from None
        if isinstance(error, MissingCapability):
            skip = pytest.skip.Exception(str(error), _use_item_location=True)
            skip.missing = error  # type: ignore[attr-defined]
            raise skip from None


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
