"""What a compliance run found, test by test and requirement by requirement."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from hil.benches.conditions import Condition
from hil.benches.journal import Entry
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Requirement
from hil.trace.quantity import show
from hil.verdict.limit import Standing


class Outcome(StrEnum):
    """How a test, a requirement or a part came out.

    The order matters: a requirement takes the first of these that any of its tests has.
    """

    FAIL = "fail"
    BENCH_FAULT = "bench fault"
    TEST_ERROR = "test error"
    INCONCLUSIVE = "inconclusive"
    PARTLY = "partly tested"
    WARN = "warn"
    PASS = "pass"
    RECORDED = "recorded"
    NOT_OBSERVED = "not observed"
    BOARD_CHECK = "board check"
    SKIPPED = "skipped"
    NOT_RUN = "not run"
    UNTESTED = "untested"


_PASSED = {Outcome.PASS, Outcome.WARN}
# The outcomes of a test that did not pass, and yet is no evidence against the chip.
NO_VERDICT = (Outcome.BENCH_FAULT, Outcome.TEST_ERROR, Outcome.INCONCLUSIVE)
_NOTHING_OBSERVED = "the test measured nothing and read nothing from the chip"


@dataclass(frozen=True)
class Result:
    """The result of one test on one part.

    Attributes:
        part: The part's name, or "" for a test that uses no bench.
        shortfall: What a passing test could not prove. With one, it is only partly tested.
        lacks: The capabilities that the bench was missing, in a skipped or partly tested test.
        observed: Whether the test measured or read anything of the chip.
        is_past_rating: Whether it was skipped because it would exceed an absolute maximum rating.
    """

    test: str
    part: str
    requirement: str
    outcome: Outcome
    message: str = ""
    defect: str = ""
    entries: list[Entry] = field(default_factory=list)
    instruments: dict[str, str] = field(default_factory=dict)
    condition: Condition = field(default_factory=Condition)
    shortfall: str = ""
    lacks: list[str] = field(default_factory=list)
    observed: bool = True
    lacks_at: str = ""  # Where a skipped test's capabilities are missing, such as a node.
    is_past_rating: bool = False

    @property
    def measurements(self) -> list[Entry]:
        """The entries that are not board checks."""
        return [entry for entry in self.entries if not entry.is_board_check]

    @property
    def board_checks(self) -> list[Entry]:
        """The entries that compare a setting of the board with a limit."""
        return [entry for entry in self.entries if entry.is_board_check]

    @property
    def is_board_check(self) -> bool:
        """Whether the test only compared the board's settings with limits."""
        return not self.observed and any(entry.is_board_check for entry in self.entries)

    @property
    def verdict(self) -> Outcome:
        """The outcome that reports show. A test passes a requirement only by observing the chip."""
        if self.outcome in _PASSED:
            if self.is_board_check:
                return Outcome.BOARD_CHECK
            if self.requirement and not self.observed:
                return Outcome.NOT_OBSERVED
        return Outcome.PARTLY if self.shortfall else self.outcome

    @property
    def remark(self) -> str:
        """Why the verdict is not a plain pass, or "" if it is."""
        if self.verdict is Outcome.NOT_OBSERVED:
            return _NOTHING_OBSERVED
        return self.shortfall or self.message


@dataclass(frozen=True)
class RequirementResult:
    """One requirement of one part. `expected` is how many of its tests were collected."""

    requirement: Requirement
    results: list[Result]
    expected: int = 0

    @property
    def outcome(self) -> Outcome:
        """The worst outcome of its tests. A pass is partial if some were skipped or did not run."""
        outcomes = {result.verdict for result in self.results}
        if not outcomes:
            return Outcome.UNTESTED if self.requirement.untested else Outcome.NOT_RUN
        has_gaps = (
            outcomes & {Outcome.SKIPPED, Outcome.NOT_OBSERVED} or self._tests_run < self.expected
        )
        if outcomes & _PASSED and has_gaps:
            outcomes.add(Outcome.PARTLY)
        if self.requirement.standing is Standing.OPEN and Outcome.PASS in outcomes:
            outcomes = outcomes - {Outcome.PASS} | {Outcome.RECORDED}
        return next(outcome for outcome in Outcome if outcome in outcomes)

    @property
    def _tests_run(self) -> int:
        # A test whose teardown failed has two results.
        return len({result.test for result in self.results})

    @property
    def board_check(self) -> Entry | None:
        """The board setting that is nearest to its limit, if the tests checked any."""
        return worst_entry(
            entry for result in self.results for entry in result.entries if entry.is_board_check
        )

    @property
    def worst(self) -> Entry | None:
        """The worst measurement of all its tests, if they made any."""
        entries = (entry for result in self.results if result.observed for entry in result.entries)
        return worst_entry(entry for entry in entries if not entry.is_board_check)

    @property
    def worst_conditions(self) -> str:
        """The conditions under which `worst` was measured, as text."""
        entry = self.worst
        if not entry or entry.supply is None or entry.temperature is None:
            return ""
        result = next(
            result for result in self.results if any(other is entry for other in result.entries)
        )
        return result.condition.words(entry.supply, entry.temperature)

    @property
    def warning(self) -> str:
        """The message of the test that warned about the worst measurement, or "" if none warned."""
        warned = [result for result in self.results if result.outcome is Outcome.WARN]
        worst = worst_entry(entry for result in warned for entry in result.entries)
        return next(
            (result.message for result in warned if not worst or worst in result.entries), ""
        )

    @property
    def remark(self) -> str:
        """The message of the test that decided the outcome, or why no bench can measure it."""
        if self.outcome is Outcome.PARTLY:
            gaps = (Outcome.SKIPPED, Outcome.NOT_OBSERVED)
            skips = [result.remark for result in self.results if result.verdict in gaps]
            left_out = f"only {self._tests_run} of its {self.expected} tests ran"
            shortfalls = [result.shortfall for result in self.results]
            return next((reason for reason in shortfalls + skips if reason), left_out)
        messages = (result.remark for result in self.results if result.verdict is self.outcome)
        return next(messages, self.requirement.untested)


def worst_entry(entries: Iterable[Entry]) -> Entry | None:
    """Return the entry with the worst verdict, and then the least margin relative to its limit."""
    return max(entries, key=lambda entry: entry.rank, default=None)


def entry_cells(entry: Entry) -> list[str]:
    """Return an entry's label, measured value, limit and margin, as the cells of a table."""
    exact = entry.margin is None or entry.limit.min == entry.limit.max
    margin = "" if exact else show(entry.margin or 0, entry.limit.unit, 3)
    return [entry.label, str(entry.measured), str(entry.limit), margin]


def rows_of(
    sheet: Datasheet, results: Sequence[Result], collected: dict[tuple[str, str], int]
) -> list[RequirementResult]:
    """Group a part's results by requirement. `collected` counts tests by part and requirement."""
    by_key: dict[str, list[Result]] = {key: [] for key in sheet.requirements}
    for result in results:
        if result.part == sheet.part and result.requirement:
            by_key[result.requirement].append(result)
    return [
        RequirementResult(sheet.requirement(key), by_key[key], collected.get((sheet.part, key), 0))
        for key in by_key
    ]


def has_observed(results: Iterable[Result]) -> bool:
    """Return whether any test observed a chip and came to a verdict."""
    return any(result.observed and result.outcome in (*_PASSED, Outcome.FAIL) for result in results)


def part_outcome(rows: Sequence[RequirementResult], results: Sequence[Result]) -> Outcome:
    """Return a part's outcome. It passes if every testable requirement passed or only warned."""
    outcomes = {row.outcome for row in rows} | {result.verdict for result in results}
    for outcome in (Outcome.FAIL, *NO_VERDICT):
        if outcome in outcomes:
            return outcome
    if not has_observed(results):
        has_run = any(result.outcome in _PASSED for result in results)
        return Outcome.NOT_OBSERVED if has_run else Outcome.SKIPPED
    has_gaps = outcomes & {Outcome.SKIPPED, Outcome.NOT_RUN, Outcome.NOT_OBSERVED, Outcome.PARTLY}
    if has_gaps or any(result.shortfall for result in results):
        return Outcome.PARTLY
    return Outcome.PASS


def unobserved_parts(results: Sequence[Result]) -> list[str]:
    """Return the parts whose requirements were tested without any test observing the chip.

    A part with a failure or an error is left out. A part whose tests were all skipped is included
    only if no other part was observed, because a skip claims nothing.
    """
    by_part: dict[str, list[Result]] = {}
    for result in results:
        if result.part:
            by_part.setdefault(result.part, []).append(result)
    unobserved = {Outcome.NOT_OBSERVED}
    if not has_observed(results):
        unobserved.add(Outcome.SKIPPED)
    claimed = {result.part for result in results if result.requirement}
    return [
        part
        for part, part_results in by_part.items()
        if part in claimed and part_outcome([], part_results) in unobserved
    ]


def exit_status(results: Sequence[Result]) -> int:
    """Return the exit status of a run.

    It is the first that applies: 1 for a failure, 2 for a bench fault or a test error, 3 if a test
    was inconclusive or a chip was not observed, and otherwise 0.
    """
    outcomes = {result.outcome for result in results}
    if Outcome.FAIL in outcomes:
        return 1
    if outcomes & {Outcome.BENCH_FAULT, Outcome.TEST_ERROR}:
        return 2
    if Outcome.INCONCLUSIVE in outcomes or not has_observed(results) or unobserved_parts(results):
        return 3
    return 0
