"""Holds what a compliance run found, and works out the outcomes that follow from it.

A `Result` belongs to one test, and a `RequirementResult` groups the tests of one requirement.
`part_outcome` and `exit_status` give the outcome of a part and of the whole run.
"""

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
# A test with one of these verdicts leaves a gap in its requirement.
_GAPS = {Outcome.SKIPPED, Outcome.NOT_OBSERVED}
# The outcomes of a test that did not pass, and yet is no evidence against the chip.
NO_VERDICT = (Outcome.BENCH_FAULT, Outcome.TEST_ERROR, Outcome.INCONCLUSIVE)
_NOTHING_OBSERVED = "the test measured nothing and read nothing from the chip"


@dataclass(frozen=True)
class Result:
    """The result of one test on one part.

    Attributes:
        test: pytest's id of the test.
        part: The part's name, or "" for a test that uses no bench.
        requirement: The key of the requirement that the test proves, or "".
        outcome: How the test ended. Reports show `verdict`, which also weighs what it observed.
        message: The first line of the test's error or warning.
        defect: The id of the defect that was seeded in the chip, or "".
        entries: What the test compared with limits.
        instruments: The name of the bench's instrument in each role.
        condition: The condition that the test ran under.
        shortfall: What a passing test could not prove. With one, it is only partly tested.
        lacks: The capabilities that the bench was missing, in a skipped or partly tested test.
        observed: Whether the test measured or read anything of the chip.
        lacks_at: Where a skipped test's capabilities are missing, such as a node.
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
    lacks_at: str = ""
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
        return not self.observed and bool(self.board_checks)

    @property
    def verdict(self) -> Outcome:
        """The outcome that reports show. A test passes a requirement only by observing the chip."""
        if self.outcome in _PASSED:
            if self.is_board_check:
                return Outcome.BOARD_CHECK
            if self.requirement and not self.observed:
                return Outcome.NOT_OBSERVED
        if self.shortfall:
            return Outcome.PARTLY
        return self.outcome

    @property
    def remark(self) -> str:
        """Why the verdict is not a plain pass, or "" if it is."""
        if self.verdict is Outcome.NOT_OBSERVED:
            return _NOTHING_OBSERVED
        return self.shortfall or self.message


@dataclass(frozen=True)
class RequirementResult:
    """The results of all the tests of one requirement on one part. It is a row of the matrix.

    Attributes:
        expected: How many of its tests were collected, whether or not they ran.
    """

    requirement: Requirement
    results: list[Result]
    expected: int = 0

    @property
    def outcome(self) -> Outcome:
        """The worst outcome of its tests. A pass is partial if some were skipped or did not run."""
        outcomes = {result.verdict for result in self.results}
        if not outcomes:
            return Outcome.UNTESTED if self.requirement.untested else Outcome.NOT_RUN
        has_gaps = outcomes & _GAPS or self._tests_run < self.expected
        if outcomes & _PASSED and has_gaps:
            outcomes.add(Outcome.PARTLY)
        # Where the datasheet specifies nothing, there is nothing to pass.
        if self.requirement.standing is Standing.OPEN and Outcome.PASS in outcomes:
            outcomes.remove(Outcome.PASS)
            outcomes.add(Outcome.RECORDED)
        return next(outcome for outcome in Outcome if outcome in outcomes)

    @property
    def _tests_run(self) -> int:
        # A test whose teardown failed has two results.
        return len({result.test for result in self.results})

    @property
    def board_check(self) -> Entry | None:
        """The board setting that is nearest to its limit, if the tests checked any."""
        return worst_entry(entry for result in self.results for entry in result.board_checks)

    @property
    def worst(self) -> Entry | None:
        """The worst measurement of all its tests, if they made any."""
        observed = [result for result in self.results if result.observed]
        return worst_entry(entry for result in observed for entry in result.measurements)

    @property
    def worst_conditions(self) -> str:
        """The conditions under which `worst` was measured, as text."""
        entry = self.worst
        if not entry or entry.supply is None or entry.temperature is None:
            return ""
        for result in self.results:
            if any(candidate is entry for candidate in result.entries):
                return result.condition.words(entry.supply, entry.temperature)
        return ""

    @property
    def warning(self) -> str:
        """The message of the test that warned about the worst measurement, or "" if none warned."""
        warned = [result for result in self.results if result.outcome is Outcome.WARN]
        worst = worst_entry(entry for result in warned for entry in result.entries)
        for result in warned:
            if worst is None or worst in result.entries:
                return result.message
        return ""

    @property
    def remark(self) -> str:
        """The message of the test that decided the outcome, or why no bench can measure it."""
        outcome = self.outcome
        if outcome is Outcome.PARTLY:
            return self._why_partly_tested()
        for result in self.results:
            if result.verdict is outcome:
                return result.remark
        return self.requirement.untested

    def _why_partly_tested(self) -> str:
        for result in self.results:
            if result.shortfall:
                return result.shortfall
        for result in self.results:
            if result.verdict in _GAPS and result.remark:
                return result.remark
        return f"only {self._tests_run} of its {self.expected} tests ran"


def worst_entry(entries: Iterable[Entry]) -> Entry | None:
    """Return the entry with the worst verdict, and then the least margin relative to its limit."""
    return max(entries, key=lambda entry: entry.rank, default=None)


def entry_cells(entry: Entry) -> list[str]:
    """Return an entry's label, measured value, limit and margin, as the cells of a table."""
    margin = ""
    is_exact_value = entry.limit.min == entry.limit.max
    if entry.margin is not None and not is_exact_value:
        margin = show(entry.margin or 0, entry.limit.unit, 3)  # `or 0` turns -0.0 into 0.
    return [entry.label, str(entry.measured), str(entry.limit), margin]


def rows_of(
    sheet: Datasheet, results: Sequence[Result], collected: dict[tuple[str, str], int]
) -> list[RequirementResult]:
    """Group a part's results by requirement. `collected` counts tests by part and requirement."""
    by_key: dict[str, list[Result]] = {key: [] for key in sheet.requirements}
    for result in results:
        if result.part == sheet.part and result.requirement:
            by_key[result.requirement].append(result)
    rows = []
    for key, requirement_results in by_key.items():
        expected = collected.get((sheet.part, key), 0)
        rows.append(RequirementResult(sheet.requirement(key), requirement_results, expected))
    return rows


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
        if any(result.outcome in _PASSED for result in results):
            return Outcome.NOT_OBSERVED
        return Outcome.SKIPPED
    has_gaps = outcomes & {*_GAPS, Outcome.NOT_RUN, Outcome.PARTLY}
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
    unobserved_outcomes = {Outcome.NOT_OBSERVED}
    if not has_observed(results):
        unobserved_outcomes.add(Outcome.SKIPPED)

    parts = []
    for part, part_results in by_part.items():
        tests_requirements = any(result.requirement for result in part_results)
        if tests_requirements and part_outcome([], part_results) in unobserved_outcomes:
            parts.append(part)
    return parts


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
