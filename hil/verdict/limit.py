"""Limits, measurements and the verdict of one against the other."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from hil.errors import Refused
from hil.trace.quantity import show

# A value that equals its limit must not fail on float noise.
_SLACK = 1e-9


class Verdict(StrEnum):
    """WARN is a broken rule that is only advice, and INCONCLUSIVE a value whose doubt straddles its limit."""

    PASS = "pass"
    WARN = "warn"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    NOT_OBSERVED = "not-observed"

    @property
    def severity(self) -> int:
        """Higher is worse."""
        return _SEVERITIES.get(self, 0)

    @property
    def badness(self) -> int:
        """The same, with a warning worse than a pass."""
        return 2 * self.severity + (self is Verdict.WARN)

    @property
    def exit_status(self) -> int:
        """0 for a pass or a warning, 1 for a failure, and 3 for anything undecided or not seen."""
        return {Verdict.PASS: 0, Verdict.WARN: 0, Verdict.FAIL: 1}.get(self, 3)


_SEVERITIES = {Verdict.FAIL: 2, Verdict.INCONCLUSIVE: 1}


class Standing(StrEnum):
    """What a datasheet promises of a figure. Only a guarantee fails a chip; a typical one warns; the rest is noted."""

    GUARANTEED = "guaranteed"
    TYPICAL = "typical"
    OPEN = "open"


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict of a whole. Warnings leave it a pass; nothing seen is never one."""
    seen = set(verdicts)
    for decisive in (Verdict.FAIL, Verdict.INCONCLUSIVE):
        if decisive in seen:
            return decisive
    return Verdict.PASS if seen & {Verdict.PASS, Verdict.WARN} else Verdict.NOT_OBSERVED


@dataclass(frozen=True)
class Measurement:
    """A value that truly lies within `uncertainty` of `value`."""

    value: float
    uncertainty: float = 0.0
    unit: str = ""
    name: str = ""

    def __bool__(self) -> bool:
        raise Refused(
            "a measurement is neither true nor false; judge it with bench.expect, or use its value"
        )

    def __sub__(self, other: "Measurement") -> "Measurement":
        return Measurement(
            self.value - other.value, self.uncertainty + other.uncertainty, self.unit, self.name
        )

    def scaled(self, factor: float, unit: str | None = None) -> "Measurement":
        """The value and its uncertainty times `factor`, in a new unit if one is given."""
        return Measurement(
            self.value * factor, self.uncertainty * abs(factor), unit or self.unit, self.name
        )

    def __str__(self) -> str:
        doubt = f" ± {show(self.uncertainty, self.unit, 2)}" if self.uncertainty else ""
        return show(self.value, self.unit) + doubt


@dataclass(frozen=True)
class Limit:
    """Inclusive bounds in SI units; None is no bound.

    It binds a chip if its `standing` is guaranteed, within any `supplies` and `temperatures` that it is stated for.
    Where it does not, only its `backstop` does.
    """

    min: float | None = None
    max: float | None = None
    unit: str = ""
    standing: Standing = field(default=Standing.GUARANTEED, compare=False, repr=False)
    backstop: "Limit | None" = field(default=None, compare=False, repr=False)
    supplies: "Limit | None" = field(default=None, compare=False, repr=False)
    temperatures: "Limit | None" = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.min, str) or isinstance(self.max, str):
            raise Refused('a limit takes numbers in SI units, like Limit(14e-3, 18e-3, "A")')

    @classmethod
    def around(cls, value: float, tolerance: float, unit: str) -> "Limit":
        """`tolerance` is in the same unit as `value`, not a share of it."""
        return cls(value - tolerance, value + tolerance, unit)

    @property
    def low(self) -> float:
        """`min`, or minus infinity where there is none."""
        return -math.inf if self.min is None else self.min

    @property
    def high(self) -> float:
        """`max`, or infinity where there is none."""
        return math.inf if self.max is None else self.max

    @property
    def is_bounded(self) -> bool:
        """Whether any value could be outside it."""
        return self.min is not None or self.max is not None

    def scaled(self, factor: float) -> "Limit":
        """Both bounds times `factor`. A negative one swaps them."""
        low, high = (None if bound is None else bound * factor for bound in (self.min, self.max))
        low, high = (low, high) if factor >= 0 else (high, low)
        return self._moved(low, high, self.backstop and self.backstop.scaled(factor))

    def widened(self, by: float) -> "Limit":
        """With each bound moved outward `by` so much, in the limit's unit."""
        low, high = (
            None if self.min is None else self.min - by,
            None if self.max is None else self.max + by,
        )
        return self._moved(low, high, self.backstop and self.backstop.widened(by))

    def _moved(self, low: float | None, high: float | None, backstop: "Limit | None") -> "Limit":
        return Limit(
            low, high, self.unit, self.standing, backstop, self.supplies, self.temperatures
        )

    def loosened(self, share: float) -> "Limit":
        """A guarantee with each bound moved outward by this share of itself."""
        low = None if self.min is None else self.min - share * abs(self.min)
        return Limit(low, None if self.max is None else self.max + share * abs(self.max), self.unit)

    def as_typical(self, backstop: "Limit | None" = None) -> "Limit":
        """The same bounds, past which a chip only draws a warning. Past `backstop` it still fails."""
        return replace(self, standing=Standing.TYPICAL, backstop=backstop or self.backstop)

    def binds(self, supply: float, temperature: float) -> bool:
        """Whether a chip fails outside it, on this supply and at this temperature."""
        stated = ((self.supplies, supply), (self.temperatures, temperature))
        return self.standing is Standing.GUARANTEED and all(
            not span or span.contains(at, at) for span, at in stated
        )

    def contains(self, low: Any, high: Any) -> Any:
        """Whether all from `low` to `high` is within the limit, for numbers and arrays alike."""
        return (low >= self.low - abs(self.low) * _SLACK) & (
            high <= self.high + abs(self.high) * _SLACK
        )

    def touches(self, low: Any, high: Any) -> Any:
        """Whether any of it is."""
        return self.contains(high, low)

    def margin(self, value: float) -> float:
        """The distance to the nearer bound, negative outside."""
        margin = min(value - self.low, self.high - value)
        return 0.0 if abs(margin) <= abs(value) * _SLACK < math.inf else float(f"{margin:.10g}")

    def verdict(self, low: float, high: float) -> Verdict:
        """For a value somewhere from `low` to `high`: inconclusive if only part of that is within."""
        if self.contains(low, high):
            return Verdict.PASS
        return Verdict.INCONCLUSIVE if self.touches(low, high) else Verdict.FAIL

    def judge(self, measured: Measurement) -> Verdict:
        """A pass only if the whole uncertainty is within. Units are not compared."""
        return self.verdict(
            measured.value - measured.uncertainty, measured.value + measured.uncertainty
        )

    def __str__(self) -> str:
        low, high = (
            None if bound is None else show(bound, self.unit) for bound in (self.min, self.max)
        )
        if low and high:
            return low if low == high else f"{low} to {high}"
        if low:
            return f"at least {low}"
        return f"at most {high}" if high else ""
