"""Batches of measurements of one rule. The bus decoders make them, and a `Tally` judges them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.trace.trace import Floats, Mask, Ticks, Timebase
from hil.verdict.limit import Limit


@dataclass(frozen=True)
class Readings:
    """Spans of a capture, each of which gives one measured value.

    Attributes:
        rule: The id of the rule, such as "i2c.t_low".
        begin: The first tick of each span.
        length: The length of each span in ticks.
        kind: The value is the length ("time"), one over it ("rate"), or in `values` ("given").
        values: The given values, in SI units.
        spread: The uncertainty of each given value.
        limit: A limit that replaces the rule's own for these readings.
        doubtful: The rule may not apply, so a value outside the limit is only inconclusive.
        advice: What would settle an inconclusive value, if a higher sample rate would not.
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
        return Readings(
            rule=self.rule,
            begin=self.begin[chosen],
            length=self.length[chosen],
            kind=self.kind,
            values=None if self.values is None else self.values[chosen],
            spread=None if self.spread is None else self.spread[chosen],
            limit=self.limit,
            doubtful=self.doubtful,
            advice=self.advice,
        )

    def extremes(self) -> "Readings":
        """Return readings that pass only if all do: the shortest and longest, or all given ones."""
        if self.kind == "given":
            return self
        return self[np.array([self.length.argmin(), self.length.argmax()])]

    def bounds(self, timebase: Timebase) -> tuple[Floats, Floats, Floats]:
        """Return each value in SI units, and the least and the most that it can truly be."""
        if self.values is not None:
            spread: Floats | float = 0.0 if self.spread is None else self.spread
            return self.values, self.values - spread, self.values + spread
        seconds = np.maximum(self.length, 0) * timebase.tick
        least = np.maximum(seconds - timebase.resolution, 0)
        most = seconds + timebase.resolution
        if self.kind == "time":
            return seconds, least, most
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(seconds, timebase.tick), 1 / most, 1 / least


def intervals(rule: str, begin: Ticks, end: Ticks) -> Readings:
    """Return readings whose values are the times from each `begin` to its `end`."""
    return Readings(rule, begin, end - begin)


def rates(rule: str, begin: Ticks, end: Ticks) -> Readings:
    """Return readings whose values are frequencies, each with one period from `begin` to `end`."""
    return Readings(rule, begin, end - begin, "rate")
