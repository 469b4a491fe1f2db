"""Chooses the conditions that a test runs under.

A test is varied over up to five dimensions: supply, temperature, starting state, mode and sink.
Each dimension has a few levels, which come from the conditions of the test's requirement. The
plugin calls `plan` to combine the levels that the bench can reach into the test's cases.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

from hil.benches.capability import Capability
from hil.benches.conditions import BenchLimits, Condition, Start
from hil.chips.catalog import pins_of
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Conditions
from hil.chips.models.process_variation import ROOM_TEMPERATURE

# With up to this many combinations of levels, all of them run. This is our own choice.
_MOST_FOR_ALL_COMBINATIONS = 12

# One combination: the index of a level for each dimension.
_Row = tuple[int, ...]


class _Level(NamedTuple):
    """A condition with one dimension set, and the capability that a bench needs to apply it."""

    condition: Condition
    need: Capability | None = None


@dataclass(frozen=True)
class Dimensions:
    """The dimensions that `hil.conditions` was asked to vary. `start` lists the starting states."""

    supply: bool
    temperature: bool
    start: Sequence[Start]
    mode: bool
    sink: bool


def plan(
    sheet: Datasheet, key: str, asked: Dimensions, bench_limits: BenchLimits
) -> list[Condition]:
    """Return the conditions for a test of the requirement `key`, with the nominal one first.

    For each capability that the bench would need to reach more levels, the list ends with one
    condition that `lacks` it. That case is reported as skipped.
    """
    skipped: dict[Capability, Condition] = {}
    usable_by_dimension: list[list[Condition]] = []
    for levels in _levels_by_dimension(sheet, key, asked, bench_limits):
        usable = []
        for condition, need in levels:
            if need is None or _can_apply(bench_limits, condition, need):
                usable.append(condition)
            else:
                skipped.setdefault(need, replace(condition, lacks=need))
        if levels and not usable:
            # The requirement does not hold under any condition that this bench can make.
            return list(skipped.values())
        # A dimension that is not varied stays at its nominal level.
        usable_by_dimension.append(usable or [Condition()])
    return [*_combine(usable_by_dimension), *skipped.values()]


def _levels_by_dimension(
    sheet: Datasheet, key: str, asked: Dimensions, bench_limits: BenchLimits
) -> list[list[_Level]]:
    """Return the levels of each of the five dimensions. One that is not varied has none."""
    stated = sheet.requirement(key).conditions if sheet.has(key) else Conditions()
    supplies: list[_Level] = []
    if asked.supply:
        supplies += _supplies(sheet, stated, bench_limits)
    temperatures: list[_Level] = []
    if asked.temperature:
        temperatures += _temperatures(sheet, stated)
    starts = list(_starts(sheet, asked.start, bench_limits))
    modes = [_Level(Condition(mode=mode)) for mode in _modes(sheet, stated, asked.mode)]
    sinks: list[_Level] = []
    if asked.sink:
        sinks += [_Level(Condition(sink=sink)) for sink in sheet.sinks]

    dimensions = [supplies, temperatures, starts, modes, sinks]
    if stated.sweeps == "temperature":
        # Each further condition would take a temperature forcer through its whole range again.
        for levels in dimensions:
            levels[1:] = [_Level(level.condition, Capability.INSTANT_HEAT) for level in levels[1:]]
    return dimensions


def _can_apply(bench_limits: BenchLimits, condition: Condition, need: Capability) -> bool:
    if need not in bench_limits.capabilities:
        return False
    return bool(bench_limits.temperatures.contains(condition.temperature, condition.temperature))


def _combine(dimensions: list[list[Condition]]) -> list[Condition]:
    """Return a numbered condition for each combination of levels that `cover` chooses."""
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


def _supplies(sheet: Datasheet, stated: Conditions, bench_limits: BenchLimits) -> Iterator[_Level]:
    """Yield the nominal supply if the requirement holds there, and both ends of its range."""
    if stated.sweeps == "supply" or stated.nominal_supply:
        return
    span = stated.supplies
    if not span and sheet.has("supply-range"):
        span = sheet.limit("supply-range")
    if not span or span.min is None or span.max is None:
        return
    if span.contains(sheet.supply, sheet.supply):
        yield _Level(Condition())

    voltages = [span.min, span.max]
    if not span.min < sheet.supply < span.max:
        # The nominal supply does not stand for the inside of the range, so add the middle.
        voltages.append(round((span.min + span.max) / 2, 3))
    has_supply = Capability.SUPPLY in bench_limits.capabilities
    for volts in dict.fromkeys(voltages):
        if volts == sheet.supply:
            continue
        need = Capability.SUPPLY
        if has_supply and volts < bench_limits.least_supply:
            need = Capability.LEVEL_SHIFTERS
        yield _Level(Condition(supply=volts), need)


def _temperatures(sheet: Datasheet, stated: Conditions) -> Iterator[_Level]:
    """Yield room temperature if the requirement holds there, and both ends of its range."""
    if stated.sweeps == "temperature":
        return
    span = stated.temperatures or sheet.temperatures
    if span.contains(ROOM_TEMPERATURE, ROOM_TEMPERATURE):
        yield _Level(Condition())
    for celsius in dict.fromkeys([span.low, span.high]):
        if celsius != ROOM_TEMPERATURE:
            yield _Level(Condition(temperature=celsius), Capability.TEMPERATURE)


def _starts(
    sheet: Datasheet, asked: Sequence[Start], bench_limits: BenchLimits
) -> Iterator[_Level]:
    """Yield each of the `asked` starting states that this part can be put in."""
    fault_need = _need_for_a_fault(sheet, bench_limits)
    for start in asked:
        condition = Condition(start=start)
        if start is Start.TIED and _can_tie_enable(sheet):
            # It needs both of these capabilities. Name the one that a user would add first.
            if Capability.SUPPLY in bench_limits.capabilities:
                yield _Level(condition, Capability.LEVEL_SHIFTERS)
            else:
                yield _Level(condition, Capability.SUPPLY)
        elif start is Start.AFTER_FAULT and fault_need:
            yield _Level(condition, fault_need)
        elif start in (Start.POWERED, Start.LIT):
            yield _Level(condition)


def _can_tie_enable(sheet: Datasheet) -> bool:
    if not sheet.has("tied-enable"):
        return False
    inputs = pins_of(sheet)[0]
    return "en" in inputs


def _need_for_a_fault(sheet: Datasheet, bench_limits: BenchLimits) -> Capability | None:
    """Return a capability that can give this part a fault, preferring one that the bench has."""
    candidates = []
    if sheet.sinks and (sheet.has("ovp-recovery") or sheet.has("unused-channels")):
        candidates.append(Capability.LED_FAULTS)
    if sheet.shared_facts.fault_levels:
        candidates.append(Capability.SOURCE)
    for capability in candidates:
        if capability in bench_limits.capabilities:
            return capability
    return candidates[0] if candidates else None


def _modes(sheet: Datasheet, stated: Conditions, is_varied: bool) -> list[str]:
    """Return the mode that the requirement is stated for, or else all modes if `is_varied`."""
    modes = sheet.interface.modes
    if stated.mode in modes:
        return [stated.mode]
    return modes if is_varied else []


@cache
def cover(sizes: tuple[int, ...]) -> list[_Row]:
    """Return the combinations to run, for dimensions that have `sizes` levels.

    Each row gives a level's index for each dimension, and the first row is all zeros. If there are
    few combinations, all are returned: (2, 2) gives (0, 0), (0, 1), (1, 0) and (1, 1). Otherwise
    the rows are a subset in which every pair of levels occurs together at least once.
    """
    all_rows = list(product(*(range(size) for size in sizes)))
    if math.prod(sizes) <= _MOST_FOR_ALL_COMBINATIONS:
        return all_rows

    # A pair is two (dimension, level) tuples. The row (2, 0, 1) covers three pairs, one of which
    # is ((0, 2), (2, 1)).
    pairs_in = {row: set(combinations(enumerate(row), 2)) for row in all_rows}
    uncovered = set().union(*pairs_in.values())
    chosen: list[_Row] = []

    def choose_best(candidates: list[_Row]) -> None:
        best = max(candidates, key=lambda row: len(pairs_in[row] & uncovered))
        chosen.append(best)
        uncovered.difference_update(pairs_in[best])

    # Each pair of levels of the two largest dimensions needs a row of its own, so start with those.
    by_size = sorted(range(len(sizes)), key=lambda dimension: -sizes[dimension])
    largest, second = by_size[:2]
    for levels in product(range(sizes[largest]), range(sizes[second])):
        choose_best([row for row in all_rows if (row[largest], row[second]) == levels])
    while uncovered:
        choose_best(all_rows)
    return chosen
