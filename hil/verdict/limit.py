"""Limits, measurements, and the verdict of a measurement against a limit.

Every measurement has an uncertainty. It passes if the whole range is within the limit, fails if
none of it is, and is otherwise inconclusive.
"""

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
    """The outcome of a check.

    WARN means that an advisory rule was violated. INCONCLUSIVE means that the limit lies within the
    uncertainty of the measurement.
    """

    PASS = "pass"
    WARN = "warn"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    NOT_OBSERVED = "not-observed"

    @property
    def severity(self) -> int:
        """2 for a failure, 1 for an inconclusive result, and 0 for the rest."""
        return _SEVERITIES.get(self, 0)

    @property
    def badness(self) -> int:
        """A sort key like `severity`, but one that ranks a warning above a pass."""
        if self is Verdict.WARN:
            return 1
        return 2 * self.severity

    @property
    def exit_status(self) -> int:
        """0 for a pass or a warning, 1 for a failure, and 3 for anything undecided or not seen."""
        return {Verdict.PASS: 0, Verdict.WARN: 0, Verdict.FAIL: 1}.get(self, 3)


_SEVERITIES = {Verdict.FAIL: 2, Verdict.INCONCLUSIVE: 1}


class Standing(StrEnum):
    """The specification type of a datasheet figure.

    Outside a GUARANTEED figure a chip fails, and outside a TYPICAL one it gets a warning. An OPEN
    figure is unspecified, so its value is only recorded.
    """

    GUARANTEED = "guaranteed"
    TYPICAL = "typical"
    OPEN = "open"


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """Combine verdicts into one. A warning counts as a pass, and none at all as NOT_OBSERVED."""
    seen = set(verdicts)
    for decisive in (Verdict.FAIL, Verdict.INCONCLUSIVE):
        if decisive in seen:
            return decisive
    return Verdict.PASS if seen & {Verdict.PASS, Verdict.WARN} else Verdict.NOT_OBSERVED


@dataclass(frozen=True)
class Measurement:
    """A measured value with its uncertainty.

    Args:
        value: The value in SI units.
        uncertainty: The true value lies within this distance of `value`.
        unit: The SI unit, such as "A".
        name: What was measured, for reports.
    """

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
        """Return the value and its uncertainty times `factor`, in a new `unit` if one is given."""
        return Measurement(
            self.value * factor, self.uncertainty * abs(factor), unit or self.unit, self.name
        )

    def __str__(self) -> str:
        uncertainty = f" ± {show(self.uncertainty, self.unit, 2)}" if self.uncertainty else ""
        return show(self.value, self.unit) + uncertainty


@dataclass(frozen=True)
class Limit:
    """The range in which a value must lie, bounds included, such as `Limit(14e-3, 18e-3, "A")`.

    Args:
        min: The lower bound in SI units, or None for no bound.
        max: The upper bound in SI units, or None for no bound.
        unit: The SI unit.
        standing: Whether the datasheet guarantees the limit. Only a guarantee can fail a chip.
        backstop: A wider limit, which fails a chip even where this one is not guaranteed.
        supplies: The supply voltages for which the guarantee holds, or None for all.
        temperatures: The temperatures for which the guarantee holds, or None for all.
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
        """Return the limit `value` ± `tolerance`. Both are in `unit`; neither is a share."""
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
        """Return the limit with both bounds times `factor`. A negative factor swaps them."""
        low = None if self.min is None else self.min * factor
        high = None if self.max is None else self.max * factor
        if factor < 0:
            low, high = high, low
        backstop = self.backstop.scaled(factor) if self.backstop else None
        return self._with_bounds(low, high, backstop)

    def widened(self, by: float) -> "Limit":
        """Return the limit with each bound moved outward `by` an amount in the limit's unit."""
        low = None if self.min is None else self.min - by
        high = None if self.max is None else self.max + by
        backstop = self.backstop.widened(by) if self.backstop else None
        return self._with_bounds(low, high, backstop)

    def _with_bounds(
        self, low: float | None, high: float | None, backstop: "Limit | None"
    ) -> "Limit":
        return Limit(
            low, high, self.unit, self.standing, backstop, self.supplies, self.temperatures
        )

    def loosened(self, share: float) -> "Limit":
        """Return a guaranteed limit with each bound moved outward by a `share` of itself."""
        low = None if self.min is None else self.min - share * abs(self.min)
        high = None if self.max is None else self.max + share * abs(self.max)
        return Limit(low, high, self.unit)

    def as_typical(self, backstop: "Limit | None" = None) -> "Limit":
        """Return the same bounds as a limit that only warns. Past `backstop` a chip still fails."""
        return replace(self, standing=Standing.TYPICAL, backstop=backstop or self.backstop)

    def binds(self, supply: float, temperature: float) -> bool:
        """Return whether the limit is guaranteed at this `supply` voltage and `temperature`."""
        if self.supplies and not self.supplies.contains(supply, supply):
            return False
        if self.temperatures and not self.temperatures.contains(temperature, temperature):
            return False
        return self.standing is Standing.GUARANTEED

    def contains(self, low: Any, high: Any) -> Any:
        """Return whether all of `low` to `high` is within the limit. They may be arrays."""
        lowest = self.low - abs(self.low) * _SLACK
        highest = self.high + abs(self.high) * _SLACK
        return (low >= lowest) & (high <= highest)

    def touches(self, low: Any, high: Any) -> Any:
        """Return whether any part of `low` to `high` is within the limit. They may be arrays."""
        return self.contains(high, low)

    def margin(self, value: float) -> float:
        """Return the distance from `value` to the nearer bound, which is negative outside."""
        margin = min(value - self.low, self.high - value)
        float_noise = abs(value) * _SLACK
        if math.isfinite(float_noise) and abs(margin) <= float_noise:
            return 0.0
        return float(f"{margin:.10g}")

    def verdict(self, low: float, high: float) -> Verdict:
        """Return the verdict on a value that lies somewhere from `low` to `high`."""
        if self.contains(low, high):
            return Verdict.PASS
        return Verdict.INCONCLUSIVE if self.touches(low, high) else Verdict.FAIL

    def judge(self, measured: Measurement) -> Verdict:
        """Return the verdict on `measured`, with its uncertainty. Units are not compared."""
        return self.verdict(
            measured.value - measured.uncertainty, measured.value + measured.uncertainty
        )

    def __str__(self) -> str:
        low = "" if self.min is None else show(self.min, self.unit)
        high = "" if self.max is None else show(self.max, self.unit)
        if low and high:
            return low if low == high else f"{low} to {high}"
        if low:
            return f"at least {low}"
        return f"at most {high}" if high else ""
