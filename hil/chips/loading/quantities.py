"""Reads the numbers of a `datasheet.toml`, which are texts with units such as "1.3 us"."""

from hil.chips.loading.diagnostics import Diagnostics
from hil.trace import quantity
from hil.verdict.limit import Limit


def read_number(diagnostics: Diagnostics, key: str, text: str, unit: str) -> float:
    """Return the value of `key` in SI units. It is a mistake if it has another unit than `unit`."""
    with diagnostics.at_key(key):
        return quantity.parse(text, unit)


def read_range(
    diagnostics: Diagnostics, key: str, given: str | tuple[str, str], unit: str
) -> Limit:
    """Return a range such as ["2.7 V", "5.5 V"]. A single value is a range with equal ends."""
    if isinstance(given, str):
        given = (given, given)
    low = read_number(diagnostics, key, given[0], unit)
    high = read_number(diagnostics, key, given[1], unit)
    if low > high:
        raise diagnostics.error(key, "give the lower value first")
    return Limit(low, high, unit)


def read_limit(
    diagnostics: Diagnostics, key: str, minimum: str, typical: str, maximum: str
) -> tuple[Limit, float | None]:
    """Return a row's limits and its typical value. An empty text is a figure that is not given."""
    values: dict[str, float] = {}
    units: set[str] = set()
    for column, text in (("min", minimum), ("typ", typical), ("max", maximum)):
        if text:
            with diagnostics.at_key(key):
                values[column], unit = quantity.split(text)
            units.add(unit)

    in_order = list(values.values())
    if len(units) > 1 or in_order != sorted(in_order):
        raise diagnostics.error(key, "its values must have one unit, and rise from min to max")
    limit = Limit(values.get("min"), values.get("max"), next(iter(units), ""))
    return limit, values.get("typ")
