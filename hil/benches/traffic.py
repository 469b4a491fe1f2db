"""Checking the traffic that a test itself made."""

from collections.abc import Callable, Hashable

from hil.analysis.findings import describe
from hil.analysis.judging import check_trace
from hil.benches.checker import Expectations
from hil.benches.journal import APPLIED, Entry
from hil.chips.catalog import protocol_of
from hil.chips.datasheet import Datasheet
from hil.chips.rules import CHIP_RULES, UNSEEN_CAUSES
from hil.errors import BenchFault, ChipFailure, Inconclusive
from hil.trace.trace import Trace
from hil.verdict.limit import Measurement, Verdict
from hil.verdict.tally import Tally


class IllegalStimulus(BenchFault):
    """The test's own traffic broke the datasheet, so whatever the chip did proves nothing."""


_REMEMBERED = 64
_recent: dict[Hashable, dict[str, Tally]] = {}


def _judged(sheet: Datasheet, trace: Trace) -> dict[str, Tally]:
    """A test often makes the very same traffic under its next condition, which needs no second judging."""
    lines = [(name, trace[name]) for name in protocol_of(sheet).roles(sheet) if name in trace.lines]
    shapes = tuple((name, line.initial, len(line.edges), hash(line.edges.tobytes())) for name, line in lines)
    key = (sheet, trace.start, trace.end, trace.timebase, shapes)
    rules = _recent.pop(key, None) or check_trace(sheet, trace).rules
    _recent[key] = rules
    if len(_recent) > _REMEMBERED:
        del _recent[next(iter(_recent))]
    return rules


class TrafficCheck:
    """For one powering of a chip. `allowed` rules may be broken, and `provoked` ones must be."""

    def __init__(self, sheet: Datasheet, bench: Expectations) -> None:
        self.allowed: set[str] = set()
        self.provoked: set[str] = set()
        self.done = False
        self._sheet = sheet
        self._bench = bench
        self._journal = bench.journal

    def check(self, trace: Trace, failing: bool, second_opinion: Callable[[Datasheet, Trace], None] | None) -> None:
        """With `failing`, the test has already failed, and the only question is whether its stimulus was legal."""
        self.done = True
        self._journal.last_trace = trace
        sheet = self._sheet.without(set(UNSEEN_CAUSES) - self.provoked)
        rules = _judged(sheet, trace)
        self._show_focus(trace, rules.get(self._journal.focus), failing)
        binding = [tally for rule, tally in rules.items() if rule not in self.allowed | self.provoked]
        for tally in binding:
            if tally.verdict is Verdict.FAIL and tally.rule.id not in CHIP_RULES:
                self._journal.marked = (trace, tally.worst) if tally.worst else None
                raise IllegalStimulus(f"the test's own traffic is illegal: {describe(tally)}")
        for tally in binding:
            if tally.verdict is Verdict.INCONCLUSIVE:
                raise Inconclusive(f"the capture cannot show that the test's own traffic is legal: {describe(tally)}")
        if failing:
            return
        for tally in binding:
            if tally.verdict is Verdict.FAIL:
                raise ChipFailure(describe(tally))
        for rule in self.provoked:
            if rule not in rules or rules[rule].verdict not in (Verdict.FAIL, Verdict.WARN):
                raise IllegalStimulus(f"the test meant to break {rule}, and the capture does not show that it did")
        if second_opinion:
            second_opinion(sheet, trace)

    def _show_focus(self, trace: Trace, tally: Tally | None, failing: bool) -> None:
        """For a timing requirement, the measurement is the tightest legal stimulus that the chip was given."""
        case = tally.worst if tally and tally.verdict is Verdict.PASS else None
        if tally and case and case.value is not None:
            doubt = trace.timebase.resolution if case.limit.unit == "s" else 0
            entry = Entry(
                f"{tally.rule.title}{APPLIED}",
                Measurement(case.value, doubt, case.limit.unit),
                case.limit,
                Verdict.PASS,
                supply=self._bench.supply,
                temperature=self._bench.temperature,
            )
            if self._journal.add(entry) or failing:
                self._journal.marked = (trace, case)
