"""The steps that a host takes, such as a write, and a log that keeps millions of them on disk."""

import math
import pickle
from collections.abc import Hashable, Iterator
from enum import IntEnum
from typing import IO, NamedTuple

from hil.chips.protocols.pwm import DUTY_CHANGE, PERIOD_PARTS

_BATCH = 4096


class StepKind(IntEnum):
    """What it means if a step is sent again."""

    SETS = 0  # It stores a value, so the same step again changes nothing.
    ACTS = 1  # It makes the chip do something, as a command does.
    RESETS = 2  # It acts, and may change any register.
    MARKER = 3  # It is no step, and only says that any register may have changed.
    SEPARATOR = 4  # It is no step, and only says that the next step counts even if it is the same.


class Duty(NamedTuple):
    """A PWM setting. A steady level has no `frequency`. `spread` is the duty's uncertainty."""

    duty: float
    frequency: float = 0.0
    spread: float = 0.0


class Step(NamedTuple):
    """One thing that the host did.

    Attributes:
        target: What the step changes, such as the name of a register.
        value: What the target becomes.
        text: The step as a person reads it, such as "BR_CTRL = 0x4B".
    """

    target: str
    value: Hashable
    text: str
    kind: StepKind = StepKind.SETS


# A step, and its time in seconds from the start of the capture.
TimedStep = tuple[Step, float]


def is_same(first: Step, second: Step) -> bool:
    """Return whether two steps mean the same, as far as the captures can tell."""
    return first == second or distance(first, second) <= 1


def distance(first: Step, second: Step) -> float:
    """Return how far apart two duty steps are, with 1 at the tolerance. Others are infinite.

    A protocol reports a new duty only after a certain change, so two captures of one fade have
    their steps at different places. The tolerance covers that change and the sampling.
    """
    one, other = first.value, second.value
    if not isinstance(one, Duty) or not isinstance(other, Duty):
        return math.inf
    sampling = 4 * (one.spread + other.spread)
    duty_distance = abs(one.duty - other.duty) / (DUTY_CHANGE + sampling / 2 + 1e-9)
    if not one.frequency or not other.frequency:
        return duty_distance
    frequency_change = abs(one.frequency - other.frequency) / max(one.frequency, other.frequency)
    return max(duty_distance, frequency_change / (1 / PERIOD_PARTS + sampling))


def lookup_key(step: Step) -> Hashable:
    """Return a key that is equal for equal steps, and usually for duties that are very close."""
    if isinstance(step.value, Duty):
        return round(step.value.duty / DUTY_CHANGE)
    return step


def step_json(step: Step) -> dict[str, object]:
    """Return a step as the JSON of `hil diff` lists it."""
    value: object = step.value
    if isinstance(value, Duty):
        value = round(value.duty, 6)
    elif isinstance(value, bytes):
        value = list(value)
    return {"name": step.target, "value": value, "text": step.text}


class StepLog:
    """A sequence of steps, which can be read any number of times after the last `append`.

    Args:
        file: A private temporary file. Several logs may share it.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._offsets: list[int] = []
        self._batch: list[TimedStep] = []

    def append(self, step: TimedStep) -> None:
        """Add a step at the end."""
        self._batch.append(step)
        if len(self._batch) == _BATCH:
            self._offsets.append(self._file.seek(0, 2))
            pickle.dump(self._batch, self._file)
            self._batch = []

    def is_at_an_end(self, time: float | None) -> bool:
        """Return whether no step comes before `time`, or none comes after it."""
        first = last = None
        for _, last in self:
            if first is None:
                first = last
        return time in (first, last)

    def __iter__(self) -> Iterator[TimedStep]:
        for offset in self._offsets:
            self._file.seek(offset)
            yield from pickle.load(self._file)
        yield from self._batch
