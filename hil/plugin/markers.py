"""Defines `hil.requirement`, `hil.needs`, `hil.parts` and `hil.conditions`.

Each of these decorators checks its arguments and returns a pytest marker. `targets.py` and
`bench_holder.py` act on the markers.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import pytest

from hil.benches.capability import Capability
from hil.errors import InputError, require_known

if TYPE_CHECKING:
    from hil.chips.datasheet import Datasheet


def _require_arguments(marker: str, arguments: Iterable[object], kind: type, example: str) -> None:
    """Raise InputError unless every argument is a `kind`.

    A marker without brackets gets the test as its argument, and pytest would not collect that test.
    """
    __tracebackhide__ = True
    for argument in arguments:
        if not isinstance(argument, kind):
            given = "no brackets" if callable(argument) else repr(argument)
            raise InputError(
                f"hil.{marker} was given {given}; write it like @hil.{marker}({example})"
            )


def requirement(id: str, where: "Callable[[Datasheet], Any] | None" = None) -> pytest.MarkDecorator:
    """Tie a test to a datasheet requirement, and run it on each part that has the requirement.

        @hil.requirement("aat1402.step-table")
        def test_steps(bench): ...

    Args:
        id: The requirement, as "family.key". The family "*" means any family. With "*.*" the test
            runs for every row that has a `method`, and gets the row as the fixture `hil_row`.
        where: A function of a part's datasheet. The test runs only where it returns true.

    Returns:
        The marker to decorate the test with.

    Raises:
        InputError: `id` is not a string.
    """
    __tracebackhide__ = True
    _require_arguments("requirement", [id], str, '"aat1402.step-table"')
    return pytest.mark.hil_requirement(id, where=where)


def needs(*capabilities: Capability, resolution: str | float | None = None) -> pytest.MarkDecorator:
    """Skip a test on a bench that cannot do what the test needs.

        @hil.needs(hil.Capability.CURRENT)
        def test_current(bench): ...

    Args:
        capabilities: What the bench must be able to do.
        resolution: The longest time between samples that the test accepts, such as "50 ns".

    Returns:
        The marker to decorate the test with.

    Raises:
        InputError: An argument is not a `Capability`.
    """
    __tracebackhide__ = True
    _require_arguments("needs", capabilities, Capability, "hil.Capability.CURRENT")
    return pytest.mark.hil_needs(*capabilities, resolution=resolution)


def parts(*names: str) -> pytest.MarkDecorator:
    """Run a test only on some parts.

        @hil.parts("aat1402", "aat3195")
        def test_power_up(chip): ...

    Args:
        names: Names of parts or of families.

    Returns:
        The marker to decorate the test with.

    Raises:
        InputError: A name is not a string.
    """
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
    """Run a test under the conditions that its requirement is stated for.

    If there are few combinations, all of them run. Otherwise a fixed subset runs that covers
    every pair of values.

        @hil.conditions(temperature=False, start=["powered", "lit"])
        def test_current(bench): ...

    Args:
        supply: Whether to try both ends and the inside of the supply range.
        temperature: Whether to try both ends and the inside of the temperature range.
        start: The states to start from: "powered", "tied", "lit" or "after-fault".
            True means all of them, and False means only "powered".
        mode: Whether to try each of the chip's modes.
        sink: Whether `bench.condition.sink` goes through the current sinks.

    Returns:
        The marker to decorate the test with.

    Raises:
        InputError: `start` is empty, or names an unknown state.
    """
    from hil.benches.conditions import Start
    from hil.testing.planning import Dimensions

    known = [state.value for state in Start]
    if start is True:
        names = known
    elif start is False:
        names = [Start.POWERED.value]
    elif isinstance(start, str):
        names = [start]
    else:
        names = list(start)
    if not names:
        raise InputError(
            "hil.conditions was given no start; name at least one, or give start=False"
        )
    require_known("start", names, known)
    starts = tuple(Start(name) for name in names)
    dimensions = Dimensions(
        supply=supply, temperature=temperature, start=starts, mode=mode, sink=sink
    )
    return pytest.mark.hil_conditions(dimensions)
