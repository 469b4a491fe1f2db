"""What a compliance run found, test by test and requirement by requirement."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from hil.benches.journal import Entry
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Requirement
from hil.trace.quantity import show


class Outcome(StrEnum):
    """From the one that decides a requirement first to the one that decides it last."""

    FAIL = "fail"
    BENCH_FAULT = "bench fault"
    INCONCLUSIVE = "inconclusive"
    PARTLY = "partly tested"
    PASS = "pass"
    SKIPPED = "skipped"
    NOT_RUN = "not run"
    UNTESTED = "untested"


@dataclass(frozen=True)
class Result:
    """One test on one part."""

    test: str
    part: str
    requirement: str
    outcome: Outcome
    message: str = ""
    defect: str = ""
    entries: list[Entry] = field(default_factory=list)
    instruments: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Row:
    """One requirement of one part. `expected` is how many of its tests were collected."""

    requirement: Requirement
    results: list[Result]
    expected: int = 0

    @property
    def outcome(self) -> Outcome:
        """The worst of its tests'. A pass is only partial while some of them were skipped or did not run."""
        outcomes = {result.outcome for result in self.results}
        if not outcomes:
            return Outcome.UNTESTED if self.requirement.untested else Outcome.NOT_RUN
        if Outcome.PASS in outcomes and (Outcome.SKIPPED in outcomes or len(self.results) < self.expected):
            outcomes.add(Outcome.PARTLY)
        return next(outcome for outcome in Outcome if outcome in outcomes)

    @property
    def worst(self) -> Entry | None:
        """The worst measurement of all its tests, if they made any."""
        return worst_entry(entry for result in self.results for entry in result.entries)

    @property
    def remark(self) -> str:
        """The message of the test that decided the outcome, or why no bench can measure it."""
        deciding = Outcome.SKIPPED if self.outcome is Outcome.PARTLY else self.outcome
        return next(
            (result.message for result in self.results if result.outcome is deciding), self.requirement.untested
        )


def worst_entry(entries: Iterable[Entry]) -> Entry | None:
    """By verdict, and then by the least margin as a share of its limit."""
    return max(entries, key=lambda entry: entry.rank, default=None)


def entry_cells(entry: Entry) -> list[str]:
    """Label, measured value, limit and margin."""
    exact = entry.margin is None or entry.limit.min == entry.limit.max
    margin = "" if exact else show(entry.margin or 0, entry.limit.unit, 3)
    return [entry.label, str(entry.measured), str(entry.limit), margin]


def rows_of(sheet: Datasheet, results: Sequence[Result], collected: dict[tuple[str, str], int]) -> list[Row]:
    """A row for every requirement of the part. `collected` counts the tests by part and requirement."""
    return [
        Row(
            requirement,
            [r for r in results if (r.part, r.requirement) == (sheet.part, key)],
            collected.get((sheet.part, key), 0),
        )
        for key, requirement in sheet.requirements.items()
    ]


def part_outcome(rows: Sequence[Row], results: Sequence[Result]) -> Outcome:
    """A part passes only if every requirement that can be tested did."""
    outcomes = {row.outcome for row in rows} | {result.outcome for result in results}
    if outcomes & {Outcome.PASS, Outcome.PARTLY} and outcomes & {Outcome.SKIPPED, Outcome.NOT_RUN}:
        outcomes.add(Outcome.PARTLY)
    return next((outcome for outcome in Outcome if outcome in outcomes), Outcome.NOT_RUN)


def exit_status(results: Iterable[Result]) -> int:
    """1 for any failure, else 2 for a bench fault, else 3 if anything is undecided or nothing passed."""
    outcomes = {result.outcome for result in results}
    for outcome, status in ((Outcome.FAIL, 1), (Outcome.BENCH_FAULT, 2), (Outcome.INCONCLUSIVE, 3), (Outcome.PASS, 0)):
        if outcome in outcomes:
            return status
    return 3
