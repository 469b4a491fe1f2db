"""Numbers in a chip's file that no real part has.

A number that the engines cannot compute with is refused. A number that is only unlikely gets a
warning, because such a file opened in earlier releases.
"""

import math
from collections.abc import Iterator

from hil.chips.datasheet import Datasheet
from hil.chips.facts import Method
from hil.chips.loading.diagnostics import Problems
from hil.chips.portable.register_map import width_of
from hil.verdict.limit import Limit

# These bounds are our assumptions. Each lies far beyond any datasheet's figure.
ABSURD = 1e15  # In any SI unit.
ABSURD_SECONDS = 1e9  # Ten such waits overflow a 64-bit count of nanoseconds.
LONGEST_LIKELY_WAIT = 3600.0  # Seconds.
MOST_LEVEL_BITS = 62  # A sink's codes are counted in a signed 64-bit integer.
MOST_LIKELY_LEVEL_BITS = 24
MOST_CHAINED = 1 << 16

_COPY_IT = "copy the figure from the datasheet"


def impossible_numbers(sheet: Datasheet) -> Problems:
    """Yield the key and the problem of each number that cannot be used."""
    for key, value, largest in _numbers(sheet):
        if math.isnan(value) or abs(value) > largest:
            yield key, f"no part has a figure of {value:g}; {_COPY_IT}"
    for key, bits in _level_widths(sheet):
        if bits > MOST_LEVEL_BITS:
            yield key, f"it has {bits} bits; give a level of at most {MOST_LEVEL_BITS}"


def unlikely_numbers(sheet: Datasheet) -> Problems:
    """Yield the key and the problem of each number that can be used, but is probably a mistake."""
    if not 0 < sheet.supply <= sheet.supply_rating:
        yield "supply.nominal", "it should lie above zero, and not above `absolute_max`"
    if sheet.supply_rating > ABSURD:
        yield "supply.absolute_max", f"it is so large that it protects nothing; {_COPY_IT}"
    if not 0 <= sheet.settle <= LONGEST_LIKELY_WAIT:
        yield "settle", 'it should lie between zero and an hour, like "1 ms"'
    if sheet.full_scale_at_default < 0:
        yield "current", "full scale is negative; give a sink's current as a positive number"
    if sheet.steps and sheet.steps.rounding >= max(sheet.steps.values) > 0:
        problem = "it exceeds every step, so any current passes; give the table's precision"
        yield "steps.rounding", problem
    for key, limit in _limits(sheet):
        for side, bound in (("min", limit.min), ("max", limit.max)):
            if bound is not None and abs(bound) > ABSURD:
                yield f"{key}.{side}", f"no value can break a limit of {bound:g}; {_COPY_IT}"
    for key, bits in _level_widths(sheet):
        if bits > MOST_LIKELY_LEVEL_BITS:
            yield key, f"it has {bits} bits, which is more steps than the suites can go through"


def _numbers(sheet: Datasheet) -> Iterator[tuple[str, float, float]]:
    """Yield each of the part's numbers as its key, its value and its largest usable magnitude."""
    yield "supply.nominal", sheet.supply, ABSURD
    yield "settle", sheet.settle, ABSURD_SECONDS
    yield "current", sheet.full_scale_at_default, ABSURD
    if sheet.steps:
        for value in sheet.steps.values:
            yield "steps.values", value, ABSURD
        yield "steps.rounding", sheet.steps.rounding, ABSURD

    for key, row in sheet.requirements.items():
        yield f"requirements.{key}.typ", row.typical or 0, ABSURD
        if row.method:
            for value in _method_numbers(row.method):
                yield f"requirements.{key}.method", value, ABSURD
    for key, limit in _limits(sheet):
        # A huge maximum can stand for "no limit", but no value lies above a huge minimum.
        yield f"{key}.min", max(limit.low, 0), ABSURD
        yield f"{key}.max", min(limit.high, 0), ABSURD

    for name, setting in sheet.settings.items():
        if setting.choices:
            continue
        largest = ABSURD
        if name == "chain" and sheet.interface.frame_bytes:
            largest = MOST_CHAINED
        yield f"settings.{name}.default", sheet.number(name), largest


def _method_numbers(method: Method) -> list[float]:
    forced_values = [forced.value or 0 for forced in (*method.at, *method.force.values())]
    return [*forced_values, *method.supplies, method.per, method.reference]


def _limits(sheet: Datasheet) -> Iterator[tuple[str, Limit]]:
    for key, row in sheet.requirements.items():
        yield f"requirements.{key}", row.limit
    for key, rule in sheet.rules.items():
        if not sheet.has(key):
            yield f"rules.{key}", rule.limit


def _level_widths(sheet: Datasheet) -> Iterator[tuple[str, int]]:
    for name, output in sheet.map.outputs.items():
        for level in output.levels:
            yield f"sinks.{name}.level", width_of(level.bits)
