"""The running verdict of one rule over a whole capture, in constant memory."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hil.trace.trace import Floats, Mask, Ticks, Timebase
from hil.verdict.limit import Limit, Verdict
from hil.verdict.readings import Readings
from hil.verdict.time_histogram import TimeHistogram

_MOST_SPANS, _MOST_COUNTED = 10_000, 1 << 14


@dataclass(frozen=True)
class Rule:
    """A rule as one part has it.

    Attributes:
        causes: The likely reasons for a value below the limit and for one above it.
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
    """One occurrence of a rule, from tick `begin` to tick `end`."""

    verdict: Verdict
    begin: int
    end: int
    value: float | None = None
    limit: Limit = field(default_factory=Limit)
    detail: str = ""

    @property
    def margin(self) -> float | None:
        """The distance to the nearer bound, negative outside; None for a case with no value."""
        return None if self.value is None else self.limit.margin(self.value)

    @property
    def rank(self) -> tuple[int, float, int]:
        """Higher is worse; of equals, the earlier is."""
        return self.verdict.severity, -(self.margin or 0.0), -self.begin


class Tally:
    """With `detailed`, it also keeps a histogram of values, the `finding_times` of all findings, and the first violations."""

    def __init__(self, rule: Rule, timebase: Timebase, detailed: bool = False) -> None:
        self.rule = rule
        self.timebase = timebase
        self.count = 0
        self.violations = 0
        self.undecided = 0
        self.worst: Case | None = None
        self.rate_needed: float | None = None
        self.advice = ""  # What would settle an undecided case, other than a higher rate.
        self.histogram: Counter[float] = Counter()
        self.violation_spans: list[tuple[int, int]] = []
        self.finding_times = TimeHistogram() if detailed else None
        self._detailed = detailed
        self._blocks_a_pass = False

    @property
    def verdict(self) -> Verdict:
        """Of all that was seen so far. An advisory rule only warns, except after `block_pass`."""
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
        too_high = (
            self.worst and self.worst.value is not None and self.worst.value > self.worst.limit.high
        )
        return self.rule.causes[bool(too_high)]

    def passed(self, count: int = 1) -> None:
        """Count occurrences that have no value and keep the rule."""
        self.count += count

    def measure(self, readings: Readings) -> None:
        """Count readings, judge each with its uncertainty, and keep the worst."""
        if not len(readings):
            return
        self.count += len(readings)
        limit = readings.limit or self.rule.limit
        if limit.min == 0 and readings.kind == "time":
            limit = Limit(
                None, limit.max, limit.unit
            )  # No interval is negative, so zero is no margin to report.
        extremes = readings.extremes()
        if self._detailed:
            self._record(readings, extremes)
        values, low, high = extremes.bounds(self.timebase)
        if limit.contains(low, high).all():
            self._consider(Verdict.PASS, extremes, values, limit)
            return
        values, low, high = readings.bounds(self.timebase)
        failed: Mask = ~limit.touches(low, high) & (not readings.doubtful)
        unsure: Mask = ~limit.contains(low, high) & ~failed
        if failed.any():
            broken = readings[failed]
            self._violated(broken.begin, broken.begin + broken.length)
            self._consider(Verdict.FAIL, broken, values[failed], limit)
        if unsure.any():
            self._left_undecided(readings.begin[unsure])
            self._consider(Verdict.INCONCLUSIVE, readings[unsure], values[unsure], limit)
            if readings.advice:
                self.advice = readings.advice
            else:
                self._note_rate_needed(values[unsure], (high - low)[unsure] / 2, limit)

    def observe(
        self,
        broken: Mask,
        begin: Ticks,
        end: Ticks,
        detail: Callable[[int], str],
        sure: bool = True,
    ) -> None:
        """Count occurrences that have no value. `detail` describes the broken one at an index."""
        self.count += len(broken)
        if not broken.any():
            return
        first = int(broken.argmax())
        if sure:
            self._violated(begin[broken], end[broken])
        else:
            self._left_undecided(begin[broken])
        verdict = Verdict.FAIL if sure else Verdict.INCONCLUSIVE
        self._keep_if_worse(Case(verdict, int(begin[first]), int(end[first]), detail=detail(first)))

    def add_violation(self, begin: int, end: int, detail: str) -> None:
        """The same for one occurrence, which is broken."""
        self.count += 1
        self._violated(np.array([begin]), np.array([end]))
        self._keep_if_worse(Case(Verdict.FAIL, begin, end, detail=detail))

    def block_pass(self, begin: int, end: int, detail: str, advice: str = "") -> None:
        """Count an occurrence that makes the result inconclusive, even if the rule is advisory."""
        self.count += 1
        self._left_undecided(np.array([begin]))
        case = Case(Verdict.INCONCLUSIVE, begin, end, detail=detail)
        if self.rule.advisory and not self._blocks_a_pass:
            self.worst = case  # It outranks the warnings, whose cases are kept as failures.
        else:
            self._keep_if_worse(case)
        self._blocks_a_pass = True
        self.advice = advice or self.advice

    def make_inconclusive(self, rate_needed: float, advice: str = "") -> None:
        """Turn violations into open questions, as the capture may have missed the pulses that explain them."""
        if self.verdict is Verdict.FAIL:
            self.undecided += self.violations
            self.violations = 0
            self.rate_needed = max(self.rate_needed or 0, rate_needed) or None
        if advice and self.undecided:
            self.advice, self.rate_needed = advice, None

    def _violated(self, begin: Ticks, end: Ticks) -> None:
        self.violations += len(begin)
        if self.finding_times:
            self.finding_times.add(begin)
            room = max(_MOST_SPANS - len(self.violation_spans), 0)
            self.violation_spans += zip(begin[:room].tolist(), end[:room].tolist(), strict=True)

    def _left_undecided(self, begin: Ticks) -> None:
        self.undecided += len(begin)
        if self.finding_times:
            self.finding_times.add(begin)

    def _consider(self, verdict: Verdict, readings: Readings, values: Floats, limit: Limit) -> None:
        index = int(np.minimum(values - limit.low, limit.high - values).argmin())
        begin = int(readings.begin[index])
        value = float(f"{values[index]:.12g}")
        self._keep_if_worse(
            Case(verdict, begin, begin + max(int(readings.length[index]), 0), value, limit)
        )

    def _keep_if_worse(self, case: Case) -> None:
        if self._blocks_a_pass and self.rule.advisory:
            return
        if self.worst is None or case.rank > self.worst.rank:
            self.worst = case

    def _note_rate_needed(self, values: Floats, doubts: Floats, limit: Limit) -> None:
        """The rate at which the doubt shrinks to half the margin; a value on its limit is taken as 1 % from it."""
        if not self.timebase.resolution or limit.unit == "V":
            return
        gaps = np.minimum(np.abs(values - limit.low), np.abs(limit.high - values))
        gaps = np.maximum(gaps, np.maximum(np.abs(values) * 0.01, 1e-15))
        factor = float(np.max(2 * np.where(np.isfinite(doubts), doubts, values) / gaps))
        self.rate_needed = max(
            self.rate_needed or 0, _round_up(max(factor, 2) / self.timebase.resolution)
        )

    def _record(self, readings: Readings, extremes: Readings) -> None:
        """To three digits. Lengths are whole ticks and mostly few, so they are counted before they are rounded."""
        if readings.kind == "given":
            counts = np.ones(len(readings), np.int64)
        elif extremes.length[0] == extremes.length[1]:
            counts = np.array([len(readings)])
            readings = replace(readings, length=extremes.length[:1])
        elif 0 <= extremes.length[0] < extremes.length[1] < _MOST_COUNTED:
            counts = np.bincount(readings.length)
            readings, counts = replace(readings, length=np.flatnonzero(counts)), counts[counts > 0]
        else:
            lengths, counts = np.unique(readings.length, return_counts=True)
            readings = replace(readings, length=lengths)
        values = readings.bounds(self.timebase)[0]
        scale = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(values), 1e-12))) - 2)
        bins, place = np.unique(np.round(values / scale) * scale, return_inverse=True)
        self.histogram.update(
            dict(zip(bins.tolist(), np.bincount(place, counts).astype(int).tolist(), strict=True))
        )


def _round_up(rate: float) -> float:
    step = 10.0 ** (math.floor(math.log10(rate)) - 1)
    return math.ceil(rate / step - 1e-9) * step
