"""Making a listed scenario that fails as small as it will go, as Hypothesis does with a drawn one."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from hil.chips.models.base import Corner
from hil.firmware.domains import Arguments
from hil.firmware.scenario import FirmwareScenario

_MICROSECOND, _SHORT_SCENARIO, _SIMPLEST = 1000, 4, 3


def smallest(
    scenario: FirmwareScenario,
    fails: Callable[[FirmwareScenario], bool],
    values: Sequence[Arguments],
    least: int,
    made: int,
) -> FirmwareScenario:
    """`values` are from the simplest up, `least` is the shortest interrupt, and `made` the calls that it got to."""
    if scenario.schedule:
        [(chance, length)] = scenario.schedule.items()
        lengths = range(least, length, _MICROSECOND)
        place = bisect_left(
            lengths, True, key=lambda each: fails(replace(scenario, schedule={chance: each}))
        )
        return (
            replace(scenario, schedule={chance: lengths[place]})
            if place < len(lengths)
            else scenario
        )
    if scenario.wrap_at or scenario.isr_at is not None:
        return scenario  # Their moments hold only for these very calls.
    calls = scenario.calls[: max(made, 1)]
    count = bisect_left(
        range(1, len(calls)), True, key=lambda count: fails(replace(scenario, calls=calls[:count]))
    )
    scenario = replace(scenario, calls=calls[: count + 1])
    while simpler := next(filter(fails, _simpler(scenario, values)), None):
        scenario = simpler
    return scenario


def _simpler(scenario: FirmwareScenario, values: Sequence[Arguments]) -> Iterator[FirmwareScenario]:
    calls = list(scenario.calls)
    if scenario.corner is not Corner.TYP:
        yield replace(scenario, corner=Corner.TYP)
    for kept in sorted({1, 2, 3, len(calls) // 2, len(calls) - 1} & set(range(1, len(calls)))):
        yield replace(scenario, calls=calls[-kept:])
    if len(calls) > _SHORT_SCENARIO:
        return
    for place in range(1, len(calls) - 1):
        yield replace(scenario, calls=calls[:place] + calls[place + 1 :])
    for value in values[:_SIMPLEST]:
        later = [
            place
            for place, call in enumerate(calls)
            if values.index(call.arguments) > values.index(value)
        ]
        for changed in (later, *([place] for place in later)) if later else ():
            simpler = [
                replace(call, arguments=value) if place in changed else call
                for place, call in enumerate(calls)
            ]
            yield replace(scenario, calls=simpler)
