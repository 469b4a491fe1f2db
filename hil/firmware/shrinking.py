"""Reduces a failing systematic scenario to a small one, as Hypothesis does for random ones."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from hil.chips.models.base import Corner
from hil.firmware.domains import Arguments
from hil.firmware.mcu_clock import MICROSECOND
from hil.firmware.scenario import FirmwareScenario

# Each attempt costs a run, so single calls are changed only in a scenario of this many or fewer.
_SHORT_SCENARIO = 4
# Only this many of the simplest values are tried in those calls.
_SIMPLEST = 3


def smallest(
    scenario: FirmwareScenario,
    fails: Callable[[FirmwareScenario], bool],
    values: Sequence[Arguments],
    shortest_interrupt: int,
    calls_made: int,
) -> FirmwareScenario:
    """Return the smallest variant of `scenario` that was found to fail.

    Args:
        scenario: A scenario that fails.
        fails: Runs a scenario, and returns whether it failed.
        values: The possible arguments of a call, simplest first.
        shortest_interrupt: The shortest interrupt allowed, in nanoseconds.
        calls_made: How many calls ran before the failure.
    """
    if scenario.schedule:
        return _with_shortest_interrupt(scenario, fails, shortest_interrupt)
    if scenario.wrap_at or scenario.isr_at is not None:
        return scenario  # These moments are valid only for exactly these calls.

    calls = scenario.calls[: max(calls_made, 1)]
    prefixes = [replace(scenario, calls=calls[:count]) for count in range(1, len(calls) + 1)]
    # Bisect for the shortest prefix that fails. The longest is already known to.
    scenario = prefixes[bisect_left(prefixes[:-1], True, key=fails)]
    while True:
        simpler = next(filter(fails, _simpler(scenario, values)), None)
        if simpler is None:
            return scenario
        scenario = simpler


def _with_shortest_interrupt(
    scenario: FirmwareScenario, fails: Callable[[FirmwareScenario], bool], shortest: int
) -> FirmwareScenario:
    """Bisect for the shortest interrupt that still fails, in whole microseconds."""
    [(chance, failing_length)] = scenario.schedule.items()

    def with_length(length: int) -> FirmwareScenario:
        return replace(scenario, schedule={chance: length})

    lengths = range(shortest, failing_length, MICROSECOND)
    index = bisect_left(lengths, True, key=lambda length: fails(with_length(length)))
    if index == len(lengths):
        return scenario
    return with_length(lengths[index])


def _simpler(scenario: FirmwareScenario, values: Sequence[Arguments]) -> Iterator[FirmwareScenario]:
    """Yield variants with the typical corner, with fewer calls, and with simpler arguments."""
    calls = list(scenario.calls)
    if scenario.corner is not Corner.TYP:
        yield replace(scenario, corner=Corner.TYP)
    for count in sorted({1, 2, 3, len(calls) // 2, len(calls) - 1}):
        if 0 < count < len(calls):
            yield replace(scenario, calls=calls[-count:])
    if len(calls) > _SHORT_SCENARIO:
        return
    for index in range(1, len(calls) - 1):
        yield replace(scenario, calls=calls[:index] + calls[index + 1 :])
    for value in values[:_SIMPLEST]:
        less_simple = [
            index
            for index, call in enumerate(calls)
            if values.index(call.arguments) > values.index(value)
        ]
        if not less_simple:
            continue
        # Simplify all of these calls at once, and then one at a time.
        one_at_a_time = [[index] for index in less_simple]
        for changed in (less_simple, *one_at_a_time):
            simpler = list(calls)
            for index in changed:
                simpler[index] = replace(calls[index], arguments=value)
            yield replace(scenario, calls=simpler)
