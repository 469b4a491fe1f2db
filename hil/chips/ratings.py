"""Settings of a board that ask for more than its part is rated for."""

from collections.abc import Iterator

from hil.chips.datasheet import Datasheet
from hil.trace.quantity import show

# The nearest standard resistor may lie this share past a rating.
_ROOM = 0.015


def has_ratings(sheet: Datasheet) -> bool:
    """Whether any setting could."""
    return any(str(setting.rated) for setting in sheet.settings.values()) or bool(sheet.shared_facts.ovp_rating)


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
        trip = (sheet.requirement("ovp-threshold").typical or sheet.limit("ovp-threshold").high) * sheet.ovp_ratio
        if trip > (1 + _ROOM) * rating:
            asked = f"the over-voltage divider lets the output reach {show(trip, 'V', 3)}"
            yield f"{asked}, and the part is rated for {show(rating, 'V')}"
