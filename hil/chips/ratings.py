"""Settings of a board that ask for more than its part is rated for."""

from collections.abc import Iterator

from hil.chips.datasheet import Datasheet
from hil.trace.quantity import show

# The nearest standard resistor may lie this share past a rating.
_ROOM = 0.015
_HEADROOM = 0.6


def has_ratings(sheet: Datasheet) -> bool:
    """Whether any setting could."""
    return any(str(setting.rated) for setting in sheet.settings.values()) or bool(
        sheet.shared_facts.ovp_rating
    )


def least_resistor(sheet: Datasheet) -> float:
    """The least set resistor that draws no finding, or 0."""
    return (
        round(max(sheet.settings[sheet.resistor].rated.loosened(_ROOM).low, 0), 6)
        if sheet.resistor
        else 0
    )


def past_ratings(sheet: Datasheet) -> Iterator[str]:
    """Each in words. A set resistor above its range asks for less current, not for more."""
    for name, setting in sheet.settings.items():
        if not str(setting.rated):
            continue
        value, rated = sheet.number(name), setting.rated.loosened(_ROOM)
        if name == sheet.resistor and value < rated.low:
            most = show(sheet.full_scale * value / setting.rated.low, "A", 3)
            asked = f"{name} of {show(value, rated.unit)} sets {show(sheet.full_scale, 'A', 3)}"
            yield f"{asked}, and the part is rated for {most}, at {show(setting.rated.low, rated.unit)}"
        elif name != sheet.resistor and not rated.contains(value, value):
            yield f"{name} is {show(value, rated.unit)}, and the part is rated for {setting.rated}"
    rating = sheet.shared_facts.ovp_rating
    if rating and sheet.has("ovp-threshold"):
        trip = (
            sheet.requirement("ovp-threshold").typical or sheet.limit("ovp-threshold").high
        ) * sheet.ovp_ratio
        if trip > (1 + _ROOM) * rating:
            asked = f"the over-voltage divider lets the output reach {show(trip, 'V', 3)}"
            yield f"{asked}, and the part is rated for {show(rating, 'V')}"


def highest_trip(sheet: Datasheet) -> float:
    """Return the most volts that a good chip lets its output reach, or 0 if the part states no such limit."""
    if not sheet.has("ovp-threshold") or not {"ovp_top", "ovp_bottom"} <= sheet.settings.keys():
        return 0.0
    return (sheet.limit("ovp-threshold").max or 0.0) * sheet.ovp_ratio


def unregulated(sheet: Datasheet) -> Iterator[str]:
    """Why a boost converter could not regulate this board's strings, so that no good chip would pass on it."""
    if "string" not in sheet.settings or not (
        sheet.has("ovp-threshold") and sheet.has("supply-range")
    ):
        return
    string, least = sheet.number("string"), sheet.limit("supply-range").high + _HEADROOM
    most = sheet.limit("ovp-threshold").low * sheet.ovp_ratio - _HEADROOM
    if not least <= string <= most:
        yield (
            f"the {sheet.part.upper()} cannot regulate strings of {show(string, 'V')}: with its supply range and this "
            f"over-voltage divider, set `string` to {show(least, 'V', 3)} to {show(most, 'V', 3)}"
        )
