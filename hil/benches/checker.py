"""Judging what a test measured, by the standing of each limit."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from hil.benches.capability import Capability
from hil.benches.conditions import Condition
from hil.benches.journal import Entry, Journal
from hil.errors import ChipFailure, Inconclusive, Refused
from hil.verdict.limit import Limit, Measurement, Standing, Verdict

_NO_GUARANTEE = "this is no guarantee, but --strict makes it fail"


class BoardFailure(ChipFailure):
    """A setting of the board is outside the datasheet's limit. It says nothing about the chip."""


class Expectations:
    """The half of a bench that gives verdicts. With `strict`, what would warn fails."""

    supply: float
    """The supply at this moment, in volts."""
    temperature: float
    """The junction's at this moment."""

    def __init__(self) -> None:
        self.journal = Journal()
        self.condition = Condition()
        self.strict = False

    def expect(
        self,
        measured: Measurement,
        limit: Limit,
        label: str = "",
        step: float | None = None,
        cell: tuple[str, str] | None = None,
    ) -> None:
        """Fail unless the whole of the measurement's uncertainty is within the limit.

        A limit that is typical, or is stated for other conditions, only warns. One that is open is only noted.
        """
        __tracebackhide__ = True
        if limit.standing is Standing.OPEN:
            self.note(measured, label)
            return
        if not limit.is_bounded:
            raise Refused("that limit has no bound, so it could not fail; bench.note reports a value without one")
        if limit.unit not in ("", measured.unit):
            raise Refused(
                f"the limit is in {limit.unit}, but {measured} is not; give it in {measured.unit or 'no unit'}"
            )
        if math.isnan(measured.value):
            raise Refused(f"{label or measured.name or 'the measurement'} is not a number, so it cannot be judged")
        label, (limit, verdict) = label or measured.name, self._judge(measured, limit)
        strictly = verdict is Verdict.WARN and self.strict
        self._enter(label, measured, limit, Verdict.FAIL if strictly else verdict, step, cell)
        if verdict is Verdict.PASS:
            return
        if measured.name not in label and measured.unit == "A":
            label = f"{measured.name}, {label},"
        if verdict is Verdict.WARN:
            self._warn(f"{label} is {measured}; it is expected to be {limit}")
        elif verdict is Verdict.FAIL:
            raise ChipFailure(f"{label} is {measured}; it must be {limit}")
        else:
            raise Inconclusive(
                f"{label} is {measured}, which may or may not be {limit}: it needs a more accurate instrument"
            )

    def expect_any(self, measured: Measurement, limits: Iterable[Limit], label: str = "") -> None:
        """The same where the datasheet allows several outcomes: the limit that suits it best is taken."""
        __tracebackhide__ = True

        def misfit(limit: Limit) -> tuple[int, float]:
            return self._judge(measured, limit)[1].badness, -limit.margin(measured.value)

        choices = list(limits)
        self.expect(measured, min(choices, key=misfit) if len(choices) > 1 else choices[0], label)

    def expect_equal(self, value: int, wanted: int, label: str, cell: tuple[str, str] | None = None) -> None:
        """The same for a register's value or a level."""
        __tracebackhide__ = True
        unit = "" if isinstance(wanted, bool) else "hex"
        self.expect(Measurement(int(value), unit=unit), Limit(int(wanted), int(wanted), unit), label, cell=cell)

    def check_board(self, value: float, limit: Limit, label: str) -> None:
        """Fail unless a value that follows from the board's settings is within the limit.

        Reports show this as a board check. It is not a measurement, so it cannot pass a chip.

            bench.check_board(datasheet.number("string"), hil.Limit(None, 37, "V"), "the LED string")

        Args:
            value: The value, in the limit's unit.
            limit: The range that the datasheet allows.
            label: What the value is, for the reports.
        """
        __tracebackhide__ = True
        if not limit.is_bounded:
            raise Refused("that limit has no bound, so the board check could not fail")
        setting = Measurement(value, unit=limit.unit)
        verdict = limit.judge(setting)
        self.journal.add(Entry(label, setting, limit, verdict, is_board_check=True))
        if verdict is not Verdict.PASS:
            raise BoardFailure(f"board check: {label} is {setting}; it must be {limit}")

    def note(self, measured: Measurement, label: str = "") -> None:
        """Report a value that the datasheet leaves open."""
        self._enter(label or measured.name, measured, Limit(), Verdict.NOT_OBSERVED)

    def fall_short(self, what: str, *needs: Capability) -> None:
        """The test goes less far than its requirement does, so at best it is partly tested. `needs` would mend that."""
        mends = ", and ".join(capability.value for capability in needs)
        self.journal.shortfalls.setdefault(f"{what}; the rest needs {mends}" if needs else what, needs)

    @contextmanager
    def only_warning(self, unless: bool = False) -> Iterator[None]:
        """For behaviour that is expected but not guaranteed: a chip failure ends the block with a warning."""
        __tracebackhide__ = True
        try:
            yield
        except ChipFailure as failure:
            if unless:
                raise
            if not self.strict:
                self.journal.soften()
            self._warn(str(failure).removesuffix(f"; {_NO_GUARANTEE}").replace("it must be", "it is expected to be"))

    @property
    def surroundings(self) -> str:
        """The conditions at this moment, in words."""
        return self.condition.words(self.supply, self.temperature)

    def _judge(self, measured: Measurement, limit: Limit) -> tuple[Limit, Verdict]:
        """The limit that decides, and its verdict."""
        verdict = limit.judge(measured)
        if verdict is Verdict.PASS or limit.binds(self.supply, self.temperature):
            return limit, verdict
        if limit.backstop and (outer := limit.backstop.judge(measured)) is not Verdict.PASS:
            return limit.backstop, outer
        # A band that the datasheet does not give is no reason to ask for a better instrument, so the reading decides.
        return limit, Verdict.PASS if limit.contains(measured.value, measured.value) else Verdict.WARN

    def _warn(self, message: str) -> None:
        __tracebackhide__ = True
        if self.strict:
            raise ChipFailure(f"{message}; {_NO_GUARANTEE}") from None
        self.journal.warnings.append(message)

    def _enter(
        self,
        label: str,
        measured: Measurement,
        limit: Limit,
        verdict: Verdict,
        step: float | None = None,
        cell: tuple[str, str] | None = None,
    ) -> None:
        self.journal.observed = True  # The value may come from an instrument of the test's own.
        kept = self.journal.entries.get(label)
        if (
            kept
            and verdict is kept.verdict is Verdict.PASS
            and measured.value == kept.measured.value
            and limit == kept.limit
        ):
            return  # No worse than the one that is kept, as is usual in a story.
        self.journal.add(Entry(label, measured, limit, verdict, step, cell, self.supply, self.temperature))
