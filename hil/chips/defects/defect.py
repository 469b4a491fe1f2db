"""Declaring defects."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Model
from hil.trace.quantity import show

M = TypeVar("M", bound=type[Model])
_OVERSHOOT = 0.04
_DEGREES = 2.5  # A forcer is moved in steps of a degree at best.


@dataclass(frozen=True)
class Defect:
    """`behaviour` is laid over the good model. The tests of `requirement` must then fail.

    `ungated` names the kinds of condition that it is tied to already, or that would hide it, such as "sink mode".
    It is `of_a_sink` if it can befall a single sink, though it replaces no method about one.
    """

    name: str
    requirement: str
    summary: Callable[[Datasheet], str]
    behaviour: type[Model]
    applies: Callable[[Datasheet], Any] = lambda sheet: True
    ungated: str = ""
    of_a_sink: bool = False

    def id(self, sheet: Datasheet) -> str:
        """As `--defect` takes it: the family, a dot and the name."""
        return f"{sheet.family}.{self.name}"

    def apply_to(self, model: type[Model]) -> type[Model]:
        """The good model's class with this behaviour laid over it."""
        if issubclass(self.behaviour, model):
            return self.behaviour
        return type(self.behaviour.__name__, (self.behaviour, model), {})


class Defects(list[Defect]):
    """A module's `DEFECTS`, with the ways to declare them."""

    def add(
        self,
        requirement: str,
        summary: str,
        applies: Callable[[Datasheet], Any] = lambda sheet: True,
        *,
        ungated: str = "",
        of_a_sink: bool = False,
    ) -> Callable[[M], M]:
        """Declare the decorated model a defect, named after its class."""

        def declare(behaviour: M) -> M:
            name = re.sub(r"(?<!^)(?=[A-Z])", "-", behaviour.__name__).lower()
            self.append(
                Defect(
                    name, requirement, lambda sheet: summary, behaviour, applies, ungated, of_a_sink
                )
            )
            return behaviour

        return declare

    def past_limits(self, *requirements: str, of_a_sink: bool = False) -> None:
        """For each limit of each requirement, a chip whose figure lies just past it."""
        self.extend(
            replace(_past_limit(key, side), of_a_sink=of_a_sink)
            for key in requirements
            for side in ("min", "max")
        )

    def too_strict(self, *rules: str, side: str = "min") -> None:
        """For each rule, a chip that cannot follow timing at the very limit."""
        self.extend(_too_strict(rule, side) for rule in rules)


def _past_limit(key: str, side: str) -> Defect:
    def wrong(sheet: Datasheet) -> float:
        limit = sheet.limit(key)
        step = _OVERSHOOT * min(
            abs(limit.low if side == "min" else limit.high), 2 * (limit.high - limit.low)
        )
        step = max(step, _DEGREES) if limit.unit == "C" else step
        return limit.low - step if side == "min" else limit.high + step

    def summary(sheet: Datasheet) -> str:
        limit = sheet.limit(key)
        bound = "the datasheet allows" if limit.standing == "guaranteed" else "a typical chip has"
        return f"has {show(wrong(sheet), limit.unit)} where {bound} {limit}"

    class PastLimit(Model):
        def figure(
            self, name: str, low: float | None = None, otherwise: float | None = None
        ) -> float:
            return wrong(self.sheet) if name == key else super().figure(name, low, otherwise)

    return Defect(
        f"{key}-{'low' if side == 'min' else 'high'}",
        key,
        summary,
        PastLimit,
        lambda sheet: getattr(sheet.limit(key), side) is not None,
    )


def _too_strict(rule: str, side: str) -> Defect:
    """`side` is that of the interval, so for a rate "min" means its top."""

    class TooStrict(Model):
        def tolerates(self, name: str) -> tuple[float, float]:
            least, most = super().tolerates(name)
            if name != rule:
                return least, most
            shortest, longest = self.interval_limits(rule)
            return (
                (shortest * (1 + _OVERSHOOT) + 1, most)
                if side == "min"
                else (least, longest * (1 - _OVERSHOOT))
            )

    def bounded(sheet: Datasheet) -> bool:
        limit = sheet.limit(rule)
        return bool(limit.max if (limit.unit == "Hz") == (side == "min") else limit.min)

    name = (
        f"{rule.replace('.', '-').replace('_', '-')}-{'strict' if side == 'min' else 'impatient'}"
    )
    return Defect(
        name,
        rule,
        lambda sheet: f"needs 4 % more room in {sheet.rules[rule].title} than stated",
        TooStrict,
        bounded,
    )
