"""Keeps the running verdict of one rule over a whole capture, in constant memory.

A chip's protocol has one `Tally` for each `Rule`. The protocol reports every occurrence of the
rule, and the tally keeps the counts and the worst `Case` for the reports.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hil.trace.trace import Floats, Mask, Ticks, Timebase
from hil.verdict.limit import Limit, Verdict
from hil.verdict.readings import Readings
from hil.verdict.time_histogram import TimeHistogram

_MAX_VIOLATION_SPANS = 10_000
# Lengths of fewer ticks than this are counted with np.bincount, which is faster than sorting.
_MAX_BINCOUNT_LENGTH = 1 << 14
# Our choice: a margin counts as at least this share of the value, which bounds the advised rate.
_MIN_MARGIN_SHARE = 0.01


@dataclass(frozen=True)
class Rule:
    """One requirement on a capture, with the limit that a particular part has for it.

    Attributes:
        source: Where the datasheet or specification states the rule.
        causes: The likely reasons for a value below the limit and for one above it.
        reading: Our interpretation, where the datasheet is unclear.
        advisory: A violation only warns.
        supporting: Passing this rule does not by itself make a capture pass.
    """

    id: str
    title: str
    source: str
    limit: Limit = field(default_factory=Limit)
    causes: tuple[str, str] = ("", "")
    reading: str = ""
    advisory: bool = False
    supporting: bool = False


@dataclass(frozen=True)
class Case:
    """One occurrence of a rule, from tick `begin` to tick `end`.

    The true value lies within ± `spread`, if the decoder gave an uncertainty. Otherwise that is 0.
    """

    verdict: Verdict
    begin: int
    end: int
    value: float | None = None
    limit: Limit = field(default_factory=Limit)
    detail: str = ""
    spread: float = 0.0

    @property
    def margin(self) -> float | None:
        """The distance to the nearer bound, negative outside; None for a case with no value."""
        return None if self.value is None else self.limit.margin(self.value)

    @property
    def rank(self) -> tuple[int, float, int]:
        """A sort key that is higher for a worse case. Of two equal cases, the earlier is worse."""
        return self.verdict.severity, -(self.margin or 0.0), -self.begin


class Tally:
    """The counts and the worst case of one rule.

    Attributes:
        count: All occurrences.
        violations: The occurrences that failed.
        undecided: The occurrences that were inconclusive.
        passed_range: The lowest and the highest value, in the batches that passed entirely.
        rate_needed: The sample rate that would settle the inconclusive ones.
        advice: What would settle them, other than a higher sample rate.
        histogram: How often each value occurred. Kept only if `detailed`.
        violation_spans: The ticks of the first violations. Kept only if `detailed`.
        finding_times: Where failed and inconclusive cases lie. Kept only if `detailed`.
    """

    def __init__(self, rule: Rule, timebase: Timebase, detailed: bool = False) -> None:
        self.rule = rule
        self.timebase = timebase
        self.count = 0
        self.violations = 0
        self.undecided = 0
        self.worst: Case | None = None
        self.passed_range = (math.inf, -math.inf)
        self.rate_needed: float | None = None
        self.advice = ""
        self.histogram: Counter[float] = Counter()
        self.violation_spans: list[tuple[int, int]] = []
        self.finding_times = TimeHistogram() if detailed else None
        self._detailed = detailed
        self._blocks_a_pass = False

    @property
    def verdict(self) -> Verdict:
        """The verdict so far. An advisory rule only warns, except after `block_pass`."""
        if self._blocks_a_pass and (self.rule.advisory or not self.violations):
            return Verdict.INCONCLUSIVE
        if self.violations:
            return Verdict.WARN if self.rule.advisory else Verdict.FAIL
        if self.undecided and not self.rule.advisory:
            return Verdict.INCONCLUSIVE
        return Verdict.PASS if self.count else Verdict.NOT_OBSERVED

    @property
    def cause(self) -> str:
        """The likely reason, for the side of the limit on which the worst case lies."""
        if_too_low, if_too_high = self.rule.causes
        worst = self.worst
        if worst and worst.value is not None and worst.value > worst.limit.high:
            return if_too_high
        return if_too_low

    def passed(self, count: int = 1) -> None:
        """Count occurrences that have no value and that pass."""
        self.count += count

    def measure(self, readings: Readings) -> None:
        """Count readings, judge each with its uncertainty, and keep the worst."""
        if not len(readings):
            return
        self.count += len(readings)
        limit = readings.limit or self.rule.limit
        if limit.min == 0 and readings.kind == "time":
            # No interval is negative, so the distance from zero is not a margin worth reporting.
            limit = Limit(None, limit.max, limit.unit)
        extremes = readings.extremes()
        if self._detailed:
            self._add_to_histogram(readings, extremes)
        # Usually everything passes, and the extremes alone show that.
        values, low, high = extremes.bounds(self.timebase)
        if limit.contains(low, high).all():
            self._keep_worst_reading(Verdict.PASS, extremes, values, limit)
            lowest, highest = self.passed_range
            self.passed_range = min(lowest, float(values.min())), max(highest, float(values.max()))
            return
        values, low, high = readings.bounds(self.timebase)
        failed: Mask = ~limit.touches(low, high) & (not readings.doubtful)
        inconclusive: Mask = ~limit.contains(low, high) & ~failed
        if failed.any():
            broken = readings[failed]
            self._count_violations(broken.begin, broken.begin + broken.length)
            self._keep_worst_reading(Verdict.FAIL, broken, values[failed], limit)
        if inconclusive.any():
            self._count_inconclusive(readings.begin[inconclusive])
            self._keep_worst_reading(
                Verdict.INCONCLUSIVE, readings[inconclusive], values[inconclusive], limit
            )
            if readings.advice:
                self.advice = readings.advice
            else:
                self._note_rate_needed(values[inconclusive], (high - low)[inconclusive] / 2, limit)

    def observe(
        self,
        broken: Mask,
        begin: Ticks,
        end: Ticks,
        detail: Callable[[int], str],
        sure: bool = True,
    ) -> None:
        """Count occurrences of a rule that has no value, such as a missing acknowledge.

        Args:
            broken: For each occurrence, whether it violates the rule.
            begin: The first tick of each occurrence.
            end: The last tick of each occurrence.
            detail: Returns the message for the violation at an index.
            sure: If false, the violations count as inconclusive.
        """
        self.count += len(broken)
        if not broken.any():
            return
        first = int(broken.argmax())
        if sure:
            self._count_violations(begin[broken], end[broken])
        else:
            self._count_inconclusive(begin[broken])
        verdict = Verdict.FAIL if sure else Verdict.INCONCLUSIVE
        self._keep_if_worse(Case(verdict, int(begin[first]), int(end[first]), detail=detail(first)))

    def add_violation(self, begin: int, end: int, detail: str) -> None:
        """Count one occurrence that has no value and that violates the rule."""
        self.count += 1
        self._count_violations(np.array([begin]), np.array([end]))
        self._keep_if_worse(Case(Verdict.FAIL, begin, end, detail=detail))

    def block_pass(self, begin: int, end: int, detail: str, advice: str = "") -> None:
        """Count an occurrence that makes the result inconclusive, even if the rule is advisory."""
        self.count += 1
        self._count_inconclusive(np.array([begin]))
        case = Case(Verdict.INCONCLUSIVE, begin, end, detail=detail)
        if self.rule.advisory and not self._blocks_a_pass:
            # An advisory rule's warnings are stored as failures, and would outrank this case.
            self.worst = case
        else:
            self._keep_if_worse(case)
        self._blocks_a_pass = True
        self.advice = advice or self.advice

    def make_inconclusive(self, rate_needed: float, advice: str = "") -> None:
        """Turn violations into inconclusive cases, because the capture may have missed pulses."""
        if self.verdict is Verdict.FAIL:
            self.undecided += self.violations
            self.violations = 0
            self.rate_needed = max(self.rate_needed or 0, rate_needed) or None
        if advice and self.undecided:
            self.advice, self.rate_needed = advice, None

    def _count_violations(self, begin: Ticks, end: Ticks) -> None:
        self.violations += len(begin)
        if self.finding_times:
            self.finding_times.add(begin)
            room = max(_MAX_VIOLATION_SPANS - len(self.violation_spans), 0)
            self.violation_spans += zip(begin[:room].tolist(), end[:room].tolist(), strict=True)

    def _count_inconclusive(self, begin: Ticks) -> None:
        self.undecided += len(begin)
        if self.finding_times:
            self.finding_times.add(begin)

    def _keep_worst_reading(
        self, verdict: Verdict, readings: Readings, values: Floats, limit: Limit
    ) -> None:
        margins = np.minimum(values - limit.low, limit.high - values)
        index = int(margins.argmin())
        begin = int(readings.begin[index])
        end = begin + max(int(readings.length[index]), 0)
        # Twelve digits keep float noise out of the reports.
        value = float(f"{values[index]:.12g}")
        spread = 0.0 if readings.spread is None else float(readings.spread[index])
        self._keep_if_worse(Case(verdict, begin, end, value, limit, spread=spread))

    def _keep_if_worse(self, case: Case) -> None:
        if self._blocks_a_pass and self.rule.advisory:
            return
        if self.worst is None or case.rank > self.worst.rank:
            self.worst = case

    def _note_rate_needed(self, values: Floats, uncertainties: Floats, limit: Limit) -> None:
        """Raise `rate_needed` to the sample rate at which each uncertainty is half its margin."""
        if not self.timebase.resolution or limit.unit == "V":
            return
        margins = np.minimum(np.abs(values - limit.low), np.abs(limit.high - values))
        margins = np.maximum(margins, np.maximum(np.abs(values) * _MIN_MARGIN_SHARE, 1e-15))
        # A period of one sample gives a frequency of infinite uncertainty, so use the value.
        uncertainties = np.where(np.isfinite(uncertainties), uncertainties, values)
        speed_up = max(float(np.max(2 * uncertainties / margins)), 2)
        rate = _round_up(speed_up / self.timebase.resolution)
        self.rate_needed = max(self.rate_needed or 0, rate)

    def _add_to_histogram(self, readings: Readings, extremes: Readings) -> None:
        """Count the values, rounded to three significant digits."""
        distinct, counts = _distinct(readings, extremes)
        values, _, _ = distinct.bounds(self.timebase)
        # The third digit of 1234 has a scale of 10, so that value goes into the bin 1230.
        scale = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(values), 1e-12))) - 2)
        bins, bin_index = np.unique(np.round(values / scale) * scale, return_inverse=True)
        totals = np.bincount(bin_index, counts).astype(int)
        self.histogram.update(dict(zip(bins.tolist(), totals.tolist(), strict=True)))


def _round_up(rate: float) -> float:
    """Round up to two significant digits."""
    step = 10.0 ** (math.floor(math.log10(rate)) - 1)
    return math.ceil(rate / step - 1e-9) * step


def _distinct(readings: Readings, extremes: Readings) -> tuple[Readings, Ticks]:
    """Return readings with each length only once, and how often each length occurred.

    Millions of clock phases have only a few lengths: [5, 6, 5, 5] gives [5, 6] and [3, 1].
    """
    if readings.kind == "given":
        return readings, np.ones(len(readings), np.int64)
    shortest, longest = extremes.length
    if shortest == longest:
        lengths = extremes.length[:1]
        counts = np.array([len(readings)])
    elif shortest >= 0 and longest < _MAX_BINCOUNT_LENGTH:
        counts = np.bincount(readings.length)
        lengths = np.flatnonzero(counts)
        counts = counts[lengths]
    else:
        lengths, counts = np.unique(readings.length, return_counts=True)
    return replace(readings, length=lengths), counts
