"""Reads and checks the `method` of a requirement in a `datasheet.toml`.

A method tells the generic parametric test how to measure a row, so that the row needs no test of
its own. This one forces 5 V on the pin EN, and measures the current into that pin:

    method = { kind = "value", measure = "en", at = "5 V" }

`docs/own-chip.md` describes each kind of method.
"""

from collections.abc import Mapping

from hil.chips.facts import Forced, Method, Setting
from hil.chips.loading.diagnostics import Diagnostics, Problems
from hil.chips.loading.quantities import read_number
from hil.chips.schema import MethodTable
from hil.trace import quantity
from hil.verdict.limit import Limit

# The units that a row may have, by its method's kind. A "board" row may have any unit.
_UNITS_BY_KIND = {
    "value": ("A", "V"),
    "threshold": ("V",),
    "change": ("V", "%"),
    "load": ("A",),
    "frequency": ("Hz",),
    "duty": ("%",),
}
_KINDS_THAT_NEED_LIMITS = ("threshold", "board")  # A typical value is enough for the others.
_KINDS_WITHOUT_AT = ("threshold", "frequency", "duty", "board")


def read_method(diagnostics: Diagnostics, key: str, table: MethodTable) -> Method:
    """Return the method in the table at `key`, with its numbers in SI units."""

    def number(name: str, text: str, unit: str) -> float:
        return read_number(diagnostics, f"{key}.{name}", text or "0", unit)

    at = tuple(_read_forced(diagnostics, f"{key}.at", text) for text in _as_tuple(table.at))
    force = {
        pin: _read_forced(diagnostics, f"{key}.force.{pin}", text)
        for pin, text in table.force.items()
    }
    # A change is stated per volt of supply, or else per ampere of load.
    per_unit = "V" if table.supplies else "A"
    return Method(
        kind=table.kind,
        pins=_as_tuple(table.measure),
        state=table.state,
        at=at,
        force=force,
        leds=table.leds,
        supplies=tuple(number("supplies", text, "V") for text in table.supplies or ()),
        per=number("per", table.per, per_unit),
        within=number("within", table.within, "%"),
        reference=number("reference", table.reference, "V"),
        above_supply=table.above_supply,
    )


def method_problems(
    key: str, method: Method, limit: Limit, typical: float | None, settings: Mapping[str, Setting]
) -> Problems:
    """Yield each reason why the method at `key` cannot measure its row.

    `limit` and `typical` are the row's figures, and `settings` are the part's board settings.
    """
    kind = method.kind
    typical_is_enough = typical is not None and kind not in _KINDS_THAT_NEED_LIMITS
    if not limit.is_bounded and not typical_is_enough:
        yield key, "the row needs a figure to judge by"
    if kind in _UNITS_BY_KIND and limit.unit not in _UNITS_BY_KIND[kind]:
        yield f"{key}.kind", f"a {kind} is for a row in {' or '.join(_UNITS_BY_KIND[kind])}"

    if kind == "value":
        yield from _value_problems(key, method, limit)
    elif kind == "threshold":
        yield from _threshold_problems(key, limit)
    elif kind == "change":
        yield from _change_problems(key, method, limit)
    elif kind == "load":
        yield from _load_problems(key, method, limit, typical)

    if method.at and kind in _KINDS_WITHOUT_AT:
        yield f"{key}.at", f"it means nothing for a {kind}"
    if method.state == "driving" and not _forces_only_current(method):
        yield f"{key}.state", "it is for an output's level, with a current `at` the pin"
    if kind == "board":
        yield from _board_problems(key, method, limit, settings)


def _as_tuple(given: str | list[str]) -> tuple[str, ...]:
    if isinstance(given, str):
        return (given,)
    return tuple(given)


def _read_forced(diagnostics: Diagnostics, key: str, text: str) -> Forced:
    if text == "supply":
        return Forced(None, "V")
    with diagnostics.at_key(key):
        value, unit = quantity.split(text)
    if unit not in ("V", "A"):
        problem = f'{text!r} cannot be forced; give volts, amperes into the pin, or "supply"'
        raise diagnostics.error(key, problem)
    return Forced(value, unit)


def _forces_only_current(method: Method) -> bool:
    return {forced.unit for forced in method.at} == {"A"}


def _value_problems(key: str, method: Method, limit: Limit) -> Problems:
    if any(forced.unit == limit.unit for forced in method.at):
        problem = (
            "that would measure what it forces; "
            "force volts to measure a current, or amperes to measure volts"
        )
        yield f"{key}.at", problem


def _threshold_problems(key: str, limit: Limit) -> Problems:
    has_min = limit.min is not None
    has_max = limit.max is not None
    if has_min == has_max:
        yield f"{key}.kind", "a threshold's row has either the max of a low, or the min of a high"


def _change_problems(key: str, method: Method, limit: Limit) -> Problems:
    has_two_currents = _forces_only_current(method) and len(method.at) == 2
    if not method.supplies and not has_two_currents:
        yield (
            f"{key}.at",
            "a change is between two currents `at` the pin, or between two `supplies`",
        )
    is_relative = limit.unit == "%"
    if is_relative != bool(method.per):
        yield f"{key}.per", "give it for a row in %, and for no other"


def _load_problems(key: str, method: Method, limit: Limit, typical: float | None) -> Problems:
    has_one_current = _forces_only_current(method) and len(method.at) == 1
    rated_load = limit.min or typical
    if not has_one_current or not rated_load:
        yield f"{key}.at", "a load is one current `at` the pin, for a row with a min or a typ"


def _board_problems(
    key: str, method: Method, limit: Limit, settings: Mapping[str, Setting]
) -> Problems:
    """Check a "board" method, whose `measure` names board settings and not pins."""
    numeric_settings = {name for name, setting in settings.items() if not setting.choices}
    for name in method.pins:
        needed = [name]
        if method.reference:
            # The value is a voltage, which a resistor divider sets from the reference.
            needed = [f"{name}_top", f"{name}_bottom"]

        if not numeric_settings.issuperset(needed):
            names = " and ".join(needed)
            yield f"{key}.measure", f"the part needs the setting {names}, as a number"
        elif not method.reference and settings[name].limit.unit != limit.unit:
            yield f"{key}.measure", f"{name} is not in the row's unit"
