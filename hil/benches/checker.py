"""Compares a test's measurements with their limits, for `Bench.expect` and its relatives.

The outcome depends on the specification type of the limit. A guaranteed limit can fail the test,
a typical limit only warns, and a value with an unspecified limit is only reported.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from hil.benches.journal import Caution, Entry, EntryKind
from hil.benches.state import BenchState
from hil.errors import ChipFailure, Inconclusive, Refused
from hil.verdict.limit import Limit, Measurement, Standing, Verdict

Cell = tuple[str, str]


class BoardFailure(ChipFailure):
    """A setting of the board is outside the datasheet's limit. It says nothing about the chip."""


class Checker:
    """Judges measurements, and enters each in the journal. `Bench` documents the methods."""

    def __init__(self, bench: BenchState) -> None:
        self._bench = bench

    def expect(
        self,
        measured: Measurement,
        limit: Limit,
        label: str,
        step: float | None = None,
        cell: Cell | None = None,
    ) -> None:
        """Enter the measurement, and then pass, warn, or raise ChipFailure or Inconclusive."""
        __tracebackhide__ = True
        if limit.standing is Standing.OPEN:
            self.note(measured, label)
            return
        if not limit.is_bounded:
            raise Refused(
                "that limit has no bound, so it could not fail; "
                "bench.note reports a value without one"
            )
        if limit.unit not in ("", measured.unit):
            raise Refused(
                f"the limit is in {limit.unit}, but {measured} is not; "
                f"give it in {measured.unit or 'no unit'}"
            )
        if math.isnan(measured.value):
            raise Refused(
                f"{label or measured.name or 'the measurement'} is not a number, "
                "so it cannot be judged"
            )

        label = label or measured.name
        limit, verdict = self._judge(measured, limit)
        reported_verdict = verdict
        if verdict is Verdict.WARN and self._bench.options.strict:
            reported_verdict = Verdict.FAIL
        self._enter(label, measured, limit, reported_verdict, step, cell)
        if verdict is Verdict.PASS:
            return

        # A message about a current must say which sink it is about.
        if measured.name not in label and measured.unit == "A":
            label = f"{measured.name}, {label},"
        if verdict is Verdict.WARN:
            self._warn(_outside_limit(ChipFailure, label, measured, limit))
        elif verdict is Verdict.FAIL:
            raise _outside_limit(ChipFailure, label, measured, limit)
        else:
            raise Inconclusive(
                f"{label} is {measured}, which may or may not be {limit}: "
                "it needs a more accurate instrument"
            )

    def best_fit(self, measured: Measurement, limits: Iterable[Limit]) -> Limit:
        """Return the limit that gives the best verdict. Among equals, take the widest margin."""

        def misfit(limit: Limit) -> tuple[int, float]:
            _, verdict = self._judge(measured, limit)
            return verdict.badness, -limit.margin(measured.value)

        choices = list(limits)
        if len(choices) > 1:
            return min(choices, key=misfit)
        return choices[0]

    def check_board(self, value: float, limit: Limit, label: str) -> None:
        """Enter a value that follows from the board's settings. Raise BoardFailure if it fails."""
        __tracebackhide__ = True
        if not limit.is_bounded:
            raise Refused("that limit has no bound, so the board check could not fail")
        setting = Measurement(value, unit=limit.unit)
        verdict = limit.judge(setting)
        self._bench.journal.add(Entry(label, setting, limit, verdict, kind=EntryKind.BOARD_CHECK))
        if verdict is not Verdict.PASS:
            raise _outside_limit(BoardFailure, f"board check: {label}", setting, limit)

    def note(self, measured: Measurement, label: str) -> None:
        """Enter a value that has no limit."""
        self._enter(label or measured.name, measured, Limit(), Verdict.NOT_OBSERVED)

    @contextmanager
    def only_warning(self, unless: bool) -> Iterator[None]:
        """Turn a ChipFailure in the block into a warning."""
        __tracebackhide__ = True
        try:
            yield
        except ChipFailure as failure:
            if unless:
                raise
            if not self._bench.options.strict:
                self._bench.journal.soften()
            self._warn(failure)

    def _judge(self, measured: Measurement, limit: Limit) -> tuple[Limit, Verdict]:
        """Return the limit that decides, and its verdict."""
        verdict = limit.judge(measured)
        if verdict is Verdict.PASS or limit.binds(self._bench.supply, self._bench.temperature):
            return limit, verdict

        # The limit is not guaranteed here, but a wider one that is guaranteed may still fail.
        if limit.backstop:
            outer_verdict = limit.backstop.judge(measured)
            if outer_verdict is not Verdict.PASS:
                return limit.backstop, outer_verdict
        # Ignore the uncertainty: a limit without a guarantee does not justify a better instrument.
        if limit.contains(measured.value, measured.value):
            return limit, Verdict.PASS
        return limit, Verdict.WARN

    def _warn(self, failure: ChipFailure) -> None:
        """Report a failure of something that the datasheet does not guarantee."""
        __tracebackhide__ = True
        if self._bench.options.strict:
            raise ChipFailure(
                f"{failure.warning}; this is no guarantee, but --strict makes it fail",
                measurement=failure.measurement,
                limit=failure.limit,
                warning=failure.warning,
            ) from None
        self._bench.journal.warnings.append(Caution(failure.warning, failure.measurement))

    def _enter(
        self,
        label: str,
        measured: Measurement,
        limit: Limit,
        verdict: Verdict,
        step: float | None = None,
        cell: Cell | None = None,
    ) -> None:
        bench = self._bench
        bench.journal.observed = True  # The value may come from an instrument of the test's own.

        # A scenario repeats most of its measurements, and making an entry for each is slow.
        previous = bench.journal.entries.get(label)
        if previous is not None and verdict is Verdict.PASS and previous.verdict is Verdict.PASS:
            is_repeat = measured.value == previous.measured.value and limit == previous.limit
            if is_repeat:
                return
        entry = Entry(label, measured, limit, verdict, step, cell, bench.supply, bench.temperature)
        bench.journal.add(entry)


def _outside_limit(
    kind: type[ChipFailure], label: str, measured: Measurement, limit: Limit
) -> ChipFailure:
    return kind(
        f"{label} is {measured}; it must be {limit}",
        measurement=measured,
        limit=limit,
        warning=f"{label} is {measured}; it is expected to be {limit}",
    )
