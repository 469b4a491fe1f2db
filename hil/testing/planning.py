"""Choosing the conditions that a test runs under.

A test is varied over up to five dimensions: supply, temperature, starting state, mode and sink.
Each dimension has a few levels, which come from the conditions of the test's requirement. The
plugin calls `plan` to combine the levels that the bench can reach into the test's cases.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product

from hil.benches.capability import Capability
from hil.benches.conditions import BenchLimits, Condition, Start
from hil.chips.catalog import pins_of
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Conditions
from hil.chips.models.process_variation import ROOM_TEMPERATURE

# With up to this many combinations of levels, all of them run. This is our own choice.
_MOST_FOR_ALL_COMBINATIONS = 12
# A condition with one dimension set, and the capability that a bench needs to apply it.
Level = tuple[Condition, Capability | None]


@dataclass(frozen=True)
class Dimensions:
    """The dimensions that `hil.conditions` was asked to vary. `start` lists the starting states."""

    supply: bool
    temperature: bool
    start: Sequence[Start]
    mode: bool
    sink: bool


def plan(sheet: Datasheet, key: str, asked: Dimensions, reach: BenchLimits) -> list[Condition]:
    """Return the conditions for a test of the requirement `key`, with the nominal one first.

    For each capability that the bench would need to reach more levels, the list ends with one
    condition that `lacks` it. That case is reported as skipped.
    """
    lacking: dict[Capability, Condition] = {}
    reachable: list[list[Condition]] = []
    for levels in _dimensions(sheet, key, asked, reach):
        usable = []
        for level, need in levels:
            if need is None or _can_apply(reach, level, need):
                usable.append(level)
            else:
                lacking.setdefault(need, replace(level, lacks=need))
        if levels and not usable:
            return list(lacking.values())
        reachable.append(usable or [Condition()])
    return [*_combine(reachable), *lacking.values()]


def _dimensions(
    sheet: Datasheet, key: str, asked: Dimensions, reach: BenchLimits
) -> list[list[Level]]:
    """Return the levels of each of the five dimensions. One that is not varied has none."""
    stated = sheet.requirement(key).conditions if sheet.has(key) else Conditions()
    dimensions: list[list[Level]] = [
        list(_supplies(sheet, stated, reach)) if asked.supply else [],
        list(_temperatures(sheet, stated)) if asked.temperature else [],
        list(_starts(sheet, asked.start, reach)),
        [(Condition(mode=mode), None) for mode in _modes(sheet, stated, asked.mode)],
        [(Condition(sink=sink), None) for sink in sheet.sinks] if asked.sink else [],
    ]
    if stated.sweeps == "temperature":
        # Each further condition would take a temperature forcer through its whole range again.
        for levels in dimensions:
            levels[1:] = [(level, Capability.INSTANT_HEAT) for level, _ in levels[1:]]
    return dimensions


def _can_apply(reach: BenchLimits, level: Condition, need: Capability) -> bool:
    celsius = level.temperature
    return need in reach.capabilities and reach.temperatures.contains(celsius, celsius)


def _combine(dimensions: list[list[Condition]]) -> list[Condition]:
    supplies, temperatures, starts, modes, sinks = dimensions
    rows = cover(tuple(len(levels) for levels in dimensions))
    return [
        Condition(
            supply=supplies[supply].supply,
            temperature=temperatures[temperature].temperature,
            start=starts[start].start,
            mode=modes[mode].mode,
            sink=sinks[sink].sink,
            index=index,
            count=len(rows),
        )
        for index, (supply, temperature, start, mode, sink) in enumerate(rows)
    ]


def _supplies(sheet: Datasheet, stated: Conditions, reach: BenchLimits) -> Iterator[Level]:
    if stated.sweeps == "supply" or stated.nominal_supply:
        return
    span = stated.supplies or (sheet.limit("supply-range") if sheet.has("supply-range") else None)
    if not span or span.min is None or span.max is None:
        return
    is_inside = span.contains(sheet.supply, sheet.supply)
    if is_inside:
        yield Condition(), None
    middle = [] if span.min < sheet.supply < span.max else [round((span.min + span.max) / 2, 3)]
    for volts in dict.fromkeys([span.min, span.max, *middle]):
        if volts != sheet.supply:
            is_too_low = volts < reach.least_supply and Capability.SUPPLY in reach.capabilities
            yield (
                Condition(supply=volts),
                Capability.LEVEL_SHIFTERS if is_too_low else Capability.SUPPLY,
            )


def _temperatures(sheet: Datasheet, stated: Conditions) -> Iterator[Level]:
    if stated.sweeps == "temperature":
        return
    span = stated.temperatures or sheet.temperatures
    if span.contains(ROOM_TEMPERATURE, ROOM_TEMPERATURE):
        yield Condition(), None
    for celsius in dict.fromkeys([span.low, span.high]):
        if celsius != ROOM_TEMPERATURE:
            yield Condition(temperature=celsius), Capability.TEMPERATURE


def _starts(sheet: Datasheet, asked: Sequence[Start], reach: BenchLimits) -> Iterator[Level]:
    """Yield each of the `asked` starting states that this part can be put in."""
    fault_need = _need_for_a_fault(sheet, reach)
    for start in asked:
        level = Condition(start=start)
        if start is Start.TIED and sheet.has("tied-enable") and "en" in pins_of(sheet)[0]:
            has_supply = Capability.SUPPLY in reach.capabilities
            yield level, Capability.LEVEL_SHIFTERS if has_supply else Capability.SUPPLY
        elif start is Start.AFTER_FAULT and fault_need:
            yield level, fault_need
        elif start in (Start.POWERED, Start.LIT):
            yield level, None


def _need_for_a_fault(sheet: Datasheet, reach: BenchLimits) -> Capability | None:
    """Return a capability that can give this part a fault, preferring one that the bench has."""
    ways = []
    if sheet.sinks and (sheet.has("ovp-recovery") or sheet.has("unused-channels")):
        ways.append(Capability.LED_FAULTS)
    if sheet.shared_facts.fault_levels:
        ways.append(Capability.SOURCE)
    for capability in ways:
        if capability in reach.capabilities:
            return capability
    return ways[0] if ways else None


def _modes(sheet: Datasheet, stated: Conditions, varied: bool) -> list[str]:
    modes = sheet.interface.modes
    if stated.mode in modes:
        return [stated.mode]
    return modes if varied else []


@cache
def cover(sizes: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the combinations to run, for dimensions that have `sizes` levels.

    Each row gives a level's index for each dimension, and the first row is all zeros. If there are
    few combinations, all are returned: (2, 2) gives (0, 0), (0, 1), (1, 0) and (1, 1). Otherwise
    the rows are a subset in which every pair of levels occurs together at least once.
    """
    all_rows = list(product(*map(range, sizes)))
    if math.prod(sizes) <= _MOST_FOR_ALL_COMBINATIONS:
        return all_rows
    pairs = {row: set(combinations(enumerate(row), 2)) for row in all_rows}
    # Each pair of levels of the two largest dimensions needs a row of its own, so start with those.
    # Always choose the row that covers the most pairs that are still uncovered.
    first, second = sorted(range(len(sizes)), key=lambda place: -sizes[place])[:2]
    uncovered = set().union(*pairs.values())
    rows = []
    for one, other in product(range(sizes[first]), range(sizes[second])):
        candidates = (row for row in all_rows if (row[first], row[second]) == (one, other))
        rows.append(max(candidates, key=lambda row: len(pairs[row] & uncovered)))
        uncovered -= pairs[rows[-1]]
    while uncovered:
        rows.append(max(all_rows, key=lambda row: len(pairs[row] & uncovered)))
        uncovered -= pairs[rows[-1]]
    return rows
