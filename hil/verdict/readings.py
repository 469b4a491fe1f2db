"""Many measurements of one rule at once."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.trace.trace import Floats, Mask, Ticks, Timebase
from hil.verdict.limit import Limit


@dataclass(frozen=True)
class Readings:
    """Spans of a capture, each with a value: its length, one over its length, or one given in `values`.

    `limit` replaces the rule's own for these readings. With `doubtful`, it is not sure that the rule applies, so a
    reading outside the limit is inconclusive. `advice` says what would settle one where a faster capture would not.
    """

    rule: str
    begin: Ticks
    length: Ticks
    kind: Literal["time", "rate", "given"] = "time"
    values: Floats | None = None
    spread: Floats | None = None
    limit: Limit | None = None
    doubtful: bool = False
    advice: str = ""

    def __len__(self) -> int:
        return len(self.length)

    def __getitem__(self, chosen: Mask | Ticks) -> "Readings":
        values, spread = (
            None if array is None else array[chosen] for array in (self.values, self.spread)
        )
        begin, length = self.begin[chosen], self.length[chosen]
        return Readings(
            self.rule,
            begin,
            length,
            self.kind,
            values,
            spread,
            self.limit,
            self.doubtful,
            self.advice,
        )

    def extremes(self) -> "Readings":
        """The few readings that decide whether all pass."""
        if self.kind == "given":
            return self
        return self[np.array([self.length.argmin(), self.length.argmax()])]

    def bounds(self, timebase: Timebase) -> tuple[Floats, Floats, Floats]:
        """Each value in SI units, and the least and the most that it can truly be."""
        if self.values is not None:
            spread: Floats | float = 0.0 if self.spread is None else self.spread
            return self.values, self.values - spread, self.values + spread
        seconds = np.maximum(self.length, 0) * timebase.tick
        least, most = np.maximum(seconds - timebase.resolution, 0), seconds + timebase.resolution
        if self.kind == "time":
            return seconds, least, most
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(seconds, timebase.tick), 1 / most, 1 / least


def intervals(rule: str, begin: Ticks, end: Ticks) -> Readings:
    """Readings whose values are the times from `begin` to `end`."""
    return Readings(rule, begin, end - begin)


def rates(rule: str, begin: Ticks, end: Ticks) -> Readings:
    """Readings whose values are frequencies, each with one period from `begin` to `end`."""
    return Readings(rule, begin, end - begin, "rate")
