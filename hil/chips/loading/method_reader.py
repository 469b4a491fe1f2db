"""From a row's `method` in a `datasheet.toml` to a Method."""

from collections.abc import Callable, Iterator, Mapping

from hil.chips.facts import Forced, Method, Setting
from hil.chips.schema import MethodTable
from hil.errors import InputError
from hil.trace.quantity import parse, split
from hil.verdict.limit import Limit

Mistake = Callable[[str, str], InputError]
_UNITS = {
    "value": ("A", "V"),
    "threshold": ("V",),
    "change": ("V", "%"),
    "load": ("A",),
    "frequency": ("Hz",),
    "duty": ("%",),
}


def read_method(
    table: MethodTable,
    limit: Limit,
    typical: float | None,
    settings: Mapping[str, Setting],
    mistake: Mistake,
) -> Method:
    """`limit` and `typical` are the row's. `mistake` makes the error for a key of the table."""

    def forced(key: str, text: str) -> Forced:
        try:
            value, unit = (None, "V") if text == "supply" else split(text)
        except InputError as error:
            raise mistake(key, str(error)) from error
        if unit not in ("V", "A"):
            raise mistake(
                key, f'{text!r} cannot be forced; give volts, amperes into the pin, or "supply"'
            )
        return Forced(value, unit)

    def number(key: str, text: str, unit: str) -> float:
        try:
            return parse(text or 0, unit)
        except InputError as error:
            raise mistake(key, str(error)) from error

    method = Method(
        table.kind,
        (table.measure,) if isinstance(table.measure, str) else tuple(table.measure),
        table.state,
        tuple(
            forced("at", text) for text in ([table.at] if isinstance(table.at, str) else table.at)
        ),
        {pin: forced(f"force.{pin}", text) for pin, text in table.force.items()},
        table.leds,
        tuple(number("supplies", text, "V") for text in table.supplies or ()),
        number("per", table.per, "V" if table.supplies else "A"),
        number("within", table.within, "%"),
        number("reference", table.reference, "V"),
        table.above_supply,
    )
    for key, problem in _problems(method, limit, typical, settings):
        raise mistake(key, problem)
    return method


def _problems(
    method: Method, limit: Limit, typical: float | None, settings: Mapping[str, Setting]
) -> Iterator[tuple[str, str]]:
    kind, forces = method.kind, {each.unit for each in method.at}
    if not limit.is_bounded and (typical is None or kind in ("threshold", "board")):
        yield "", "the row needs a figure to judge by"
    if limit.unit not in _UNITS.get(kind, (limit.unit,)):
        yield "kind", f"a {kind} is for a row in {' or '.join(_UNITS[kind])}"
    if kind == "value" and limit.unit in forces:
        yield (
            "at",
            "that would measure what it forces; force volts to measure a current, or amperes to measure volts",
        )
    if kind == "threshold" and (limit.min is None) == (limit.max is None):
        yield "kind", "a threshold's row has either the max of a low, or the min of a high"
    if kind == "change" and not (method.supplies or (forces == {"A"} and len(method.at) == 2)):
        yield "at", "a change is between two currents `at` the pin, or between two `supplies`"
    if kind == "change" and (limit.unit == "%") != bool(method.per):
        yield "per", "give it for a row in %, and for no other"
    if kind == "load" and (forces != {"A"} or len(method.at) != 1 or not (limit.min or typical)):
        yield "at", "a load is one current `at` the pin, for a row with a min or a typ"
    if method.at and kind in ("threshold", "frequency", "duty", "board"):
        yield "at", f"it means nothing for a {kind}"
    if method.state == "driving" and forces != {"A"}:
        yield "state", "it is for an output's level, with a current `at` the pin"
    for name in method.pins if kind == "board" else ():
        names = (f"{name}_top", f"{name}_bottom") if method.reference else (name,)
        if any(each not in settings or settings[each].choices for each in names):
            yield "measure", f"the part needs the setting {' and '.join(names)}, as a number"
        elif not method.reference and settings[name].limit.unit != limit.unit:
            yield "measure", f"{name} is not in the row's unit"
