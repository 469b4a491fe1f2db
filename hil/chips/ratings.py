"""Finds board settings that ask more of a part than it is rated for, or than it can regulate."""

from collections.abc import Iterator

from hil.chips.datasheet import Datasheet
from hil.trace.quantity import show

# Our assumption: the nearest standard resistor may lie this fraction past a rating.
_RATING_TOLERANCE = 0.015
# Our assumption: the volts that a string must keep from the supply and from the over-voltage trip.
_HEADROOM_VOLTS = 0.6


def has_ratings(sheet: Datasheet) -> bool:
    """Return whether the part has any rating that a board's settings could exceed."""
    if sheet.shared_facts.ovp_rating:
        return True
    return any(setting.rated.is_bounded for setting in sheet.settings.values())


def least_resistor(sheet: Datasheet) -> float:
    """Return the smallest current-set resistor within the part's rating, or 0 if it has none."""
    if not sheet.resistor:
        return 0
    rated = sheet.settings[sheet.resistor].rated.loosened(_RATING_TOLERANCE)
    return round(max(rated.low, 0), 6)


def past_ratings(sheet: Datasheet) -> Iterator[str]:
    """Yield a sentence for each rating that the board's settings exceed."""
    for name, setting in sheet.settings.items():
        if not setting.rated.is_bounded:
            continue
        value = sheet.number(name)
        allowed = setting.rated.loosened(_RATING_TOLERANCE)
        shown = show(value, allowed.unit)
        if name != sheet.resistor:
            if not allowed.contains(value, value):
                yield f"{name} is {shown}, and the part is rated for {setting.rated}"
        elif value < allowed.low:
            # Only too small a resistor matters, because a larger one sets less current.
            rated_current = show(sheet.full_scale * value / setting.rated.low, "A", 3)
            rated_resistor = show(setting.rated.low, allowed.unit)
            yield (
                f"{name} of {shown} sets {show(sheet.full_scale, 'A', 3)}, "
                f"and the part is rated for {rated_current}, at {rated_resistor}"
            )
    yield from _past_output_rating(sheet)


def _past_output_rating(sheet: Datasheet) -> Iterator[str]:
    rating = sheet.shared_facts.ovp_rating
    if not rating or not sheet.has("ovp-threshold"):
        return
    pin_volts = sheet.requirement("ovp-threshold").typical or sheet.limit("ovp-threshold").high
    output_volts = pin_volts * sheet.ovp_ratio
    if output_volts > (1 + _RATING_TOLERANCE) * rating:
        yield (
            f"the over-voltage divider lets the output reach {show(output_volts, 'V', 3)}, "
            f"and the part is rated for {show(rating, 'V')}"
        )


def highest_trip(sheet: Datasheet) -> float:
    """Return the highest output voltage that a good chip allows, or 0 if none is stated."""
    if not sheet.has("ovp-threshold") or not {"ovp_top", "ovp_bottom"} <= sheet.settings.keys():
        return 0.0
    return (sheet.limit("ovp-threshold").max or 0.0) * sheet.ovp_ratio


def unregulated(sheet: Datasheet) -> Iterator[str]:
    """Yield a sentence if a boost converter cannot regulate this board's LED strings.

    No good chip would pass on such a board.
    """
    is_boost = sheet.has("ovp-threshold") and sheet.has("supply-range")
    if not is_boost or "string" not in sheet.settings:
        return
    string_volts = sheet.number("string")
    lowest = sheet.limit("supply-range").high + _HEADROOM_VOLTS
    highest = sheet.limit("ovp-threshold").low * sheet.ovp_ratio - _HEADROOM_VOLTS
    if not lowest <= string_volts <= highest:
        yield (
            f"the {sheet.part.upper()} cannot regulate strings of {show(string_volts, 'V')}: "
            "with its supply range and this over-voltage divider, "
            f"set `string` to {show(lowest, 'V', 3)} to {show(highest, 'V', 3)}"
        )
