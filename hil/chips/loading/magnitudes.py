"""Numbers in a chip's file that no real part has.

A number that the engines cannot compute with is refused. A number that is only unlikely gets a
warning, because such a file opened in earlier releases.
"""

import math
from collections.abc import Iterator

from hil.chips.datasheet import Datasheet
from hil.chips.portable.register_map import width_of
from hil.verdict.limit import Limit

# These bounds are our assumptions. Each lies far beyond any datasheet's figure.
ABSURD = 1e15  # In any SI unit.
ABSURD_SECONDS = 1e9  # Ten such waits overflow a 64-bit count of nanoseconds.
LONGEST_LIKELY_WAIT = 3600.0
MOST_LEVEL_BITS = 62  # A sink's codes are counted in a signed 64-bit integer.
MOST_LIKELY_LEVEL_BITS = 24
MOST_CHAINED = 1 << 16

_COPY_IT = "copy the figure from the datasheet"

Problems = Iterator[tuple[str, str]]


def impossible_numbers(sheet: Datasheet) -> Problems:
    """Yield the key and the problem of each number that cannot be used."""
    numbers = [
        ("supply.nominal", sheet.supply, ABSURD),
        ("settle", sheet.settle, ABSURD_SECONDS),
        ("current", sheet.full_scale_at_default, ABSURD),
    ]
    if sheet.steps:
        numbers += [("steps.values", value, ABSURD) for value in sheet.steps.values]
        numbers.append(("steps.rounding", sheet.steps.rounding, ABSURD))
    for key, row in sheet.requirements.items():
        numbers.append((f"requirements.{key}.typ", row.typical or 0, ABSURD))
        if row.method:
            forced = [each.value or 0 for each in (*row.method.at, *row.method.force.values())]
            stated = [*forced, *row.method.supplies, row.method.per, row.method.reference]
            numbers += [(f"requirements.{key}.method", value, ABSURD) for value in stated]
    for key, limit in _limits(sheet):
        # A huge maximum can stand for "no limit", but no value lies above a huge minimum.
        numbers.append((f"{key}.min", max(limit.low, 0), ABSURD))
        numbers.append((f"{key}.max", min(limit.high, 0), ABSURD))
    for name, setting in sheet.settings.items():
        if not setting.choices:
            most = MOST_CHAINED if name == "chain" and sheet.interface.frame_bytes else ABSURD
            numbers.append((f"settings.{name}.default", sheet.number(name), most))

    for key, value, most in numbers:
        if math.isnan(value) or abs(value) > most:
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
        yield (
            "steps.rounding",
            "it exceeds every step, so any current passes; give the table's precision",
        )
    for key, limit in _limits(sheet):
        for side, bound in (("min", limit.min), ("max", limit.max)):
            if bound is not None and abs(bound) > ABSURD:
                yield f"{key}.{side}", f"no value can break a limit of {bound:g}; {_COPY_IT}"
    for key, bits in _level_widths(sheet):
        if bits > MOST_LIKELY_LEVEL_BITS:
            yield key, f"it has {bits} bits, which is more steps than the suites can go through"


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
