"""The options of a run, and the facts that the parts of a bench read from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from hil.benches.journal import Journal
from hil.chips.datasheet import Datasheet
from hil.trace.trace import Trace


@dataclass(frozen=True)
class RunOptions:
    """The choices that hold for every test of a run.

    Attributes:
        strict: Fail on whatever would otherwise only warn.
        seed: The seed for Hypothesis and for random scenarios.
        shrink: Let Hypothesis shrink a failing example, if the bench is fast enough.
        second_opinion: A second decoder of each chip's traffic, which raises if it disagrees.
    """

    strict: bool = False
    seed: int = 0
    shrink: bool = True
    second_opinion: Callable[[Datasheet, Trace], None] | None = None


DEFAULT_OPTIONS = RunOptions()


class BenchState(Protocol):
    """The attributes of a `Bench` that its probes and checkers read. Only the bench sets them."""

    options: RunOptions
    datasheet: Datasheet
    journal: Journal
    supply: float
    temperature: float
