"""Which conditions a test runs under: all that its requirement is stated for, as far as the bench reaches."""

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

# A product of up to this many conditions is walked whole.
_SMALL = 12
Level = tuple[Condition, Capability | None]


@dataclass(frozen=True)
class Dimensions:
    """What `hil.conditions` was asked to vary. `start` is the states to go through."""

    supply: bool
    temperature: bool
    start: Sequence[Start]
    mode: bool
    sink: bool


def plan(sheet: Datasheet, key: str, asked: Dimensions, reach: BenchLimits) -> list[Condition]:
    """The nominal condition comes first. For each capability that would allow more, there is one that `lacks` it."""
    stated = sheet.requirement(key).conditions if sheet.has(key) else Conditions()
    dimensions: list[list[Level]] = [
        list(_supplies(sheet, stated, reach)) if asked.supply else [],
        list(_temperatures(sheet, stated)) if asked.temperature else [],
        list(_starts(sheet, asked.start, reach)),
        [(Condition(mode=mode), None) for mode in _modes(sheet, stated, asked.mode)],
        [(Condition(sink=sink), None) for sink in sheet.sinks] if asked.sink else [],
    ]
    if stated.sweeps == "temperature":
        # Each further condition would take a forcer through its whole range again.
        dimensions = [
            [*levels[:1], *((each, Capability.INSTANT_HEAT) for each, _ in levels[1:])]
            for levels in dimensions
        ]
    lacking: dict[Capability, Condition] = {}
    possible = []
    for levels in dimensions:
        kept = []
        for level, need in levels:
            if need and not (
                need in reach.capabilities and reach.temperatures.contains(*[level.temperature] * 2)
            ):
                lacking.setdefault(need, replace(level, lacks=need))
            else:
                kept.append(level)
        if levels and not kept:
            return list(lacking.values())
        possible.append(kept or [Condition()])
    rows = cover(tuple(map(len, possible)))
    conditions = []
    for index, row in enumerate(rows):
        supply, temperature, start, mode, sink = (
            levels[place] for levels, place in zip(possible, row, strict=True)
        )
        conditions.append(
            Condition(
                supply.supply,
                temperature.temperature,
                start.start,
                mode.mode,
                sink.sink,
                index,
                len(rows),
            )
        )
    return [*conditions, *lacking.values()]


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
    """Those that the part has."""
    faults = [Capability.LED_FAULTS] if sheet.sinks and sheet.has("ovp-recovery") else []
    faults += [Capability.LED_FAULTS] if sheet.sinks and sheet.has("unused-channels") else []
    faults += [Capability.SOURCE] if sheet.shared_facts.fault_levels else []
    for start in asked:
        if start is Start.TIED and sheet.has("tied-enable") and "en" in pins_of(sheet)[0]:
            has_supply = Capability.SUPPLY in reach.capabilities
            yield (
                Condition(start=start),
                Capability.LEVEL_SHIFTERS if has_supply else Capability.SUPPLY,
            )
        elif start is Start.AFTER_FAULT and faults:
            yield (
                Condition(start=start),
                next((each for each in faults if each in reach.capabilities), faults[0]),
            )
        elif start in (Start.POWERED, Start.LIT):
            yield Condition(start=start), None


def _modes(sheet: Datasheet, stated: Conditions, varied: bool) -> list[str]:
    modes = sheet.interface.modes
    if stated.mode in modes:
        return [stated.mode]
    return modes if varied else []


@cache
def cover(sizes: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Rows of levels, all zeros first: the whole product if it is small, else enough to hold every pair of levels."""
    every = list(product(*map(range, sizes)))
    if math.prod(sizes) <= _SMALL:
        return every
    pairs = {row: set(combinations(enumerate(row), 2)) for row in every}
    # Greedy, but each level of the two largest dimensions meets each of the other's once, which is the least possible.
    first, second = sorted(range(len(sizes)), key=lambda place: -sizes[place])[:2]
    wanted = set().union(*pairs.values())
    rows = []
    for one, other in product(range(sizes[first]), range(sizes[second])):
        candidates = (row for row in every if (row[first], row[second]) == (one, other))
        rows.append(max(candidates, key=lambda row: len(pairs[row] & wanted)))
        wanted -= pairs[rows[-1]]
    while wanted:
        rows.append(max(every, key=lambda row: len(pairs[row] & wanted)))
        wanted -= pairs[rows[-1]]
    return rows
