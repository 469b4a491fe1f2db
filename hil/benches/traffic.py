"""Checks the bus traffic of a test against the datasheet, when `Bench.fresh` ends.

A chip may misbehave on illegal input, so a verdict counts only if the test's own stimulus was
legal.
"""

from collections.abc import Hashable

from hil.analysis.findings import describe
from hil.analysis.judging import check_trace
from hil.benches.journal import Entry, EntryKind
from hil.benches.state import BenchState
from hil.chips.catalog import protocol_of
from hil.chips.datasheet import Datasheet
from hil.chips.rules import blaming
from hil.errors import BenchFault, ChipFailure, Inconclusive
from hil.trace.trace import Trace
from hil.verdict.limit import Measurement, Verdict
from hil.verdict.tally import Tally


class IllegalStimulus(BenchFault):
    """The test's own traffic broke the datasheet, so whatever the chip did proves nothing."""


class TrafficCheck:
    """Checks the traffic of one chip, from power-on to power-off.

    Attributes:
        allowed: The rules that the traffic may break.
        provoked: The rules that the traffic must break.
        done: Whether the traffic has been checked, or is to be left unchecked.
    """

    def __init__(self, bench: BenchState, known_good: set[Hashable]) -> None:
        """`known_good` holds the fingerprints of traffic that already passed on this bench."""
        self.allowed: set[str] = set()
        self.provoked: set[str] = set()
        self.done = False
        self._bench = bench
        self._journal = bench.journal
        self._known_good = known_good

    def check(self, trace: Trace, failing: bool) -> None:
        """Check the trace. With `failing`, the test has failed, so check only its stimulus.

        Raises:
            IllegalStimulus: The test broke a rule without allowing it, or failed to provoke one.
            Inconclusive: The capture is too coarse to show that the traffic is legal.
            ChipFailure: The chip's own answers broke a rule.
        """
        self.done = True
        self._journal.last_trace = trace
        # A rule that cannot tell whether the host or the chip is at fault is left out.
        ambiguous_rules = blaming("unknown", self._bench.datasheet) - self.provoked
        sheet = self._bench.datasheet.without(ambiguous_rules)

        # A test often repeats the same traffic under its next condition, and one check is enough.
        # A timing test is the exception, because its journal needs the measured timing.
        fingerprint = self._fingerprint(sheet, trace)
        if fingerprint not in self._known_good or self._journal.focus in sheet.rules:
            self._judge(sheet, trace, failing)
        if failing:
            return
        self._known_good.add(fingerprint)

        second_opinion = self._bench.options.second_opinion
        if second_opinion:
            second_opinion(sheet, trace)

    def _fingerprint(self, sheet: Datasheet, trace: Trace) -> Hashable:
        """Return a small value that stands for everything on which the verdict depends."""
        lines = {
            role: trace[role] for role in protocol_of(sheet).roles(sheet) if role in trace.lines
        }
        shapes = tuple(
            (role, line.initial, len(line.edges), hash(line.edges.tobytes()))
            for role, line in lines.items()
        )
        return (
            sheet,
            frozenset(self.allowed),
            frozenset(self.provoked),
            trace.start,
            trace.end,
            trace.timebase,
            shapes,
        )

    def _judge(self, sheet: Datasheet, trace: Trace, failing: bool) -> None:
        rules = check_trace(sheet, trace).rules
        if self._journal.focus in rules:
            self._enter_tightest_stimulus(trace, rules[self._journal.focus], failing)

        excused = self.allowed | self.provoked
        binding = [tally for rule, tally in rules.items() if rule not in excused]
        self._require_legal_stimulus(trace, binding)
        if failing:
            return

        for tally in binding:
            if tally.verdict is Verdict.FAIL:
                raise ChipFailure(describe(tally), warning=describe(tally, as_warning=True))
        for rule in self.provoked:
            if rule not in rules or rules[rule].verdict not in (Verdict.FAIL, Verdict.WARN):
                raise IllegalStimulus(
                    f"the test meant to break {rule}, and the capture does not show that it did"
                )

    def _require_legal_stimulus(self, trace: Trace, tallies: list[Tally]) -> None:
        for tally in tallies:
            if tally.verdict is not Verdict.FAIL:
                continue
            if tally.rule.id not in blaming("chip", self._bench.datasheet):
                self._journal.marked = (trace, tally.worst) if tally.worst else None
                raise IllegalStimulus(f"the test's own traffic is illegal: {describe(tally)}")
        for tally in tallies:
            if tally.verdict is Verdict.INCONCLUSIVE:
                raise Inconclusive(
                    "the capture cannot show that the test's own traffic is legal: "
                    f"{describe(tally)}"
                )

    def _enter_tightest_stimulus(self, trace: Trace, tally: Tally, failing: bool) -> None:
        """Enter the tightest legal timing that the chip got, as a timing test's measurement."""
        case = tally.worst
        if tally.verdict is not Verdict.PASS or case is None or case.value is None:
            return
        uncertainty = trace.timebase.resolution if case.limit.unit == "s" else 0
        entry = Entry(
            label=f"{tally.rule.title}, as applied",
            measured=Measurement(case.value, uncertainty, case.limit.unit),
            limit=case.limit,
            verdict=Verdict.PASS,
            supply=self._bench.supply,
            temperature=self._bench.temperature,
            kind=EntryKind.STIMULUS,
        )
        is_tightest = self._journal.add(entry)
        if is_tightest or failing:
            self._journal.marked = (trace, case)
