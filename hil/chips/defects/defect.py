"""The classes with which shared modules and families declare defects."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Model
from hil.trace.quantity import show

M = TypeVar("M", bound=type[Model])
# Our own choices of how far a defective figure lies past its limit: as a share, and at least this
# many degrees for a temperature. A thermal forcer moves in steps of a degree at best.
_OVERSHOOT = 0.04
_DEGREES = 2.5


@dataclass(frozen=True)
class Defect:
    """One fault of an emulated chip, and the requirement whose tests must detect it.

    Attributes:
        name: The defect's id, without the family.
        requirement: The key of the requirement or rule that the defect violates.
        summary: Given the part, returns what the chip does wrong.
        behaviour: A model class whose methods override those of the good model.
        applies: Given the part, returns whether it can have this defect.
        ungated: The kinds of trigger that must not be added, such as "sink mode". The defect
            depends on them already, or they would hide it.
        of_a_sink: Whether the defect can be limited to one sink, although it overrides no method
            that takes a sink.
    """

    name: str
    requirement: str
    summary: Callable[[Datasheet], str]
    behaviour: type[Model]
    applies: Callable[[Datasheet], Any] = lambda sheet: True
    ungated: str = ""
    of_a_sink: bool = False

    def id(self, sheet: Datasheet) -> str:
        """Return the id that `--defect` takes: the family, a dot and the name."""
        return f"{sheet.family}.{self.name}"

    def apply_to(self, model: type[Model]) -> type[Model]:
        """Return a subclass of the good `model` that has this defect."""
        if issubclass(self.behaviour, model):
            return self.behaviour
        return type(self.behaviour.__name__, (self.behaviour, model), {})


class Defects(list[Defect]):
    """The list of defects that a family's `defects.py` names `DEFECTS`.

    DEFECTS = hil.Defects()
    DEFECTS.past_limits("off-time")

    @DEFECTS.add("full-scale", "gives half its current")
    class HalfCurrent(hil.Model):
        def sink_share(self, sink):
            return super().sink_share(sink) / 2
    """

    def add(
        self,
        requirement: str,
        summary: str,
        applies: Callable[[Datasheet], Any] = lambda sheet: True,
        *,
        ungated: str = "",
        of_a_sink: bool = False,
    ) -> Callable[[M], M]:
        """Return a decorator that declares a model class as a defect.

        The class gives the defect its name: `HalfCurrent` becomes "half-current".

        Args:
            requirement: The key of the requirement or rule whose tests must then fail.
            summary: What the chip does wrong, such as "gives half its current".
            applies: Given the part, returns whether it can have this defect.
            ungated: The kinds of trigger that must not be added to it, separated by spaces. The
                kinds are supply, temperature, start, mode and sink.
            of_a_sink: Whether the defect can be limited to one sink, although it overrides no
                method that takes a sink.
        """

        def declare(behaviour: M) -> M:
            defect = Defect(
                name=re.sub(r"(?<!^)(?=[A-Z])", "-", behaviour.__name__).lower(),
                requirement=requirement,
                summary=lambda sheet: summary,
                behaviour=behaviour,
                applies=applies,
                ungated=ungated,
                of_a_sink=of_a_sink,
            )
            self.append(defect)
            return behaviour

        return declare

    def past_limits(self, *requirements: str, of_a_sink: bool = False) -> None:
        """For each limit of each requirement, add a chip whose figure lies just past it.

        Args:
            requirements: The keys of requirements that the model reads with `figure`.
            of_a_sink: Whether these defects can be limited to one sink.
        """
        self.extend(
            replace(_past_limit(key, side), of_a_sink=of_a_sink)
            for key in requirements
            for side in ("min", "max")
        )

    def too_strict(self, *rules: str, side: str = "min") -> None:
        """For each timing rule, add a chip that fails on legal timing at the very limit.

        Args:
            rules: The ids of rules that the model reads with `tolerates`.
            side: "min" for the shortest legal interval, or "max" for the longest. For a rate,
                "min" therefore means the highest rate.
        """
        self.extend(_too_strict(rule, side) for rule in rules)


def _past_limit(key: str, side: str) -> Defect:
    def wrong_value(sheet: Datasheet) -> float:
        limit = sheet.limit(key)
        bound = limit.low if side == "min" else limit.high
        excess = _OVERSHOOT * min(abs(bound), 2 * (limit.high - limit.low))
        if limit.unit == "C":
            excess = max(excess, _DEGREES)
        return bound - excess if side == "min" else bound + excess

    def summary(sheet: Datasheet) -> str:
        limit = sheet.limit(key)
        source = "the datasheet allows" if limit.standing == "guaranteed" else "a typical chip has"
        return f"has {show(wrong_value(sheet), limit.unit)} where {source} {limit}"

    class PastLimit(Model):
        def figure(
            self, name: str, low: float | None = None, otherwise: float | None = None
        ) -> float:
            if name == key:
                return wrong_value(self.sheet)
            return super().figure(name, low, otherwise)

    suffix = "low" if side == "min" else "high"
    return Defect(
        name=f"{key}-{suffix}",
        requirement=key,
        summary=summary,
        behaviour=PastLimit,
        applies=lambda sheet: getattr(sheet.limit(key), side) is not None,
    )


def _too_strict(rule: str, side: str) -> Defect:
    class TooStrict(Model):
        def tolerates(self, name: str) -> tuple[float, float]:
            least, most = super().tolerates(name)
            if name != rule:
                return least, most
            shortest, longest = self.interval_limits(rule)
            if side == "min":
                return shortest * (1 + _OVERSHOOT) + 1, most
            return least, longest * (1 - _OVERSHOOT)

    def has_that_limit(sheet: Datasheet) -> bool:
        limit = sheet.limit(rule)
        if limit.unit == "Hz":
            # The shortest interval is the highest rate.
            return bool(limit.max if side == "min" else limit.min)
        return bool(limit.min if side == "min" else limit.max)

    stem = rule.replace(".", "-").replace("_", "-")
    suffix = "strict" if side == "min" else "impatient"
    return Defect(
        name=f"{stem}-{suffix}",
        requirement=rule,
        summary=lambda sheet: f"needs 4 % more room in {sheet.rules[rule].title} than stated",
        behaviour=TooStrict,
        applies=has_that_limit,
    )
