"""The markers that suites are written with."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import pytest

from hil.benches.capability import Capability
from hil.errors import InputError, unknown

if TYPE_CHECKING:
    from hil.chips.datasheet import Datasheet


def _require_arguments(marker: str, arguments: Iterable[object], kind: type, example: str) -> None:
    """Written with no brackets, a marker gets the test itself, and pytest would then not collect that test."""
    __tracebackhide__ = True
    for argument in arguments:
        if not isinstance(argument, kind):
            given = "no brackets" if callable(argument) else repr(argument)
            raise InputError(
                f"hil.{marker} was given {given}; write it like @hil.{marker}({example})"
            )


def requirement(id: str, where: "Callable[[Datasheet], Any] | None" = None) -> pytest.MarkDecorator:
    """Tie a test to "family.key", and run it on each part that has it. The family "*" means any; `where` narrows.

    With "*.*" it runs for every row that has a `method`, which it gets as the fixture `hil_row`.
    """
    __tracebackhide__ = True
    _require_arguments("requirement", [id], str, '"aat1402.step-table"')
    return pytest.mark.hil_requirement(id, where=where)


def needs(*capabilities: Capability, resolution: str | float | None = None) -> pytest.MarkDecorator:
    """Skip the test on a bench that lacks these, or whose samples are further apart than `resolution`."""
    __tracebackhide__ = True
    _require_arguments("needs", capabilities, Capability, "hil.Capability.CURRENT")
    return pytest.mark.hil_needs(*capabilities, resolution=resolution)


def parts(*names: str) -> pytest.MarkDecorator:
    """Run a test that has no requirement on these parts or families."""
    __tracebackhide__ = True
    _require_arguments("parts", names, str, '"aat1402", "aat3195"')
    return pytest.mark.hil_parts(*names)


def conditions(
    *,
    supply: bool = True,
    temperature: bool = True,
    start: bool | Iterable[str] = True,
    mode: bool = True,
    sink: bool = False,
) -> pytest.MarkDecorator:
    """Run a test under each condition that its requirement is stated for: whole if they are few, and else pairwise.

    Those are both ends and the inside of the supply and temperature ranges, each mode, and each `start`: "powered",
    "tied", "lit" and "after-fault". With `sink`, `bench.condition.sink` goes through the sinks too.
    """
    from hil.benches.conditions import Start
    from hil.testing.planning import Dimensions

    known = [each.value for each in Start]
    if isinstance(start, bool):
        start = known if start else known[:1]
    names = [start] if isinstance(start, str) else list(start)
    if not names:
        raise InputError(
            "hil.conditions was given no start; name at least one, or give start=False"
        )
    for stranger in set(names) - set(known):
        raise unknown("start", stranger, known)
    return pytest.mark.hil_conditions(
        Dimensions(supply, temperature, tuple(map(Start, names)), mode, sink)
    )
