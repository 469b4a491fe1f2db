"""Finding boards that would take a real chip past its ratings.

A rig refuses to power most such boards. It only warns where the datasheet's own circuit is one.
"""

from collections.abc import Iterator

import numpy as np

from hil.benches.rig.config import ADDRESS, RigConfig
from hil.chips.catalog import protocol_of
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Protocol
from hil.chips.ratings import highest_trip, past_ratings
from hil.errors import InputError
from hil.trace.quantity import show
from hil.trace.trace import Line, Timebase, Trace


def overstresses(sheet: Datasheet) -> list[str]:
    """Return each way in which the board asks for more than its part is rated for.

    These are the findings that the rule `board.limit` gives for a capture of the same board.
    """
    problems = list(past_ratings(sheet))
    protocol = protocol_of(sheet)
    if protocol.board_problems is not Protocol.board_problems:
        # A family's own limits belong to its protocol, which is made from a capture.
        lines = {role: Line(0, np.empty(0, np.int64)) for role in protocol.roles(sheet)}
        idle = Trace(lines, 0, 1, Timebase(1e-9))
        problems += protocol(sheet, idle, False, False).board_problems()
    return problems


def require_rated_boards(config: RigConfig, sheet: Datasheet) -> None:
    """Raise InputError if the fitted board, or one that a relay selects, exceeds a rating."""
    if problems := overstresses(sheet):
        raise InputError(
            f"{config.path}: the rig will not power this {sheet.part.upper()}: "
            f"{'; '.join(problems)}. "
            "Change the board, and give its values under [board] or with --set"
        )
    for relay, name, value in config.variants(sheet):
        if name == ADDRESS:
            continue
        if problems := overstresses(sheet.configured({name: value})):
            raise config.error_at(
                relay,
                f"the rig will not power this {sheet.part.upper()}: with this relay energised, "
                f"{'; '.join(problems)}. Change the part that the relay fits, or remove the relay",
            )


def why_no_string_may_open(sheet: Datasheet) -> str:
    """Return why a rig must not open an LED string on this board, or "" if it may.

    An open string drives the output up to the over-voltage trip, which on a good chip may be as
    high as its maximum threshold. The datasheet's own divider is always allowed, and
    `open_string_hazards` warns about it.
    """
    trip = highest_trip(sheet)
    rating = sheet.shared_facts.ovp_rating
    if not rating or trip <= rating:
        return ""
    defaults = {name: sheet.settings[name].default for name in ("ovp_top", "ovp_bottom")}
    if trip <= highest_trip(sheet.configured(defaults)):
        return ""
    return _describe_overvoltage(sheet)


def open_string_hazards(config: RigConfig, sheet: Datasheet) -> Iterator[str]:
    """Yield the ratings that a good chip may pass when this rig opens one of its strings."""
    trip = highest_trip(sheet)
    facts = sheet.shared_facts
    if not trip or not any(f"open.{sink}" in config.relays for sink in sheet.sinks):
        return
    if reason := why_no_string_may_open(sheet):
        yield f"tests that open a string are skipped: {reason}"
        return
    if facts.ovp_rating and trip > facts.ovp_rating:
        yield (
            "the tests open strings many times, and even on the datasheet's own divider, "
            f"{_describe_overvoltage(sheet)}"
        )
    sink = next(iter(sheet.sinks))
    # On a part with a logic rail of its own, a pin's default rating is that of a logic pin.
    has_known_rating = sink in facts.ratings or not facts.logic_rail
    if len(sheet.sinks) > 1 and "string" in sheet.settings and has_known_rating:
        volts = trip - sheet.number("string")
        rating = sheet.pin_rating(sink, sheet.supply)
        if volts > rating:
            yield (
                f"while one string is open the other sinks may see {show(volts, 'V', 2)}, "
                "and they are rated for "
                f"{show(rating, 'V')}. Whether that damages them is not known. "
                "Use a chip that you can spare, "
                "or remove the `open` relays from the bench file"
            )


def _describe_overvoltage(sheet: Datasheet) -> str:
    rating = sheet.shared_facts.ovp_rating
    max_top_ohms = (rating / sheet.limit("ovp-threshold").high - 1) * sheet.number("ovp_bottom")
    return (
        f"with a string open a good chip may reach {show(highest_trip(sheet), 'V', 3)}, "
        "and the part is rated "
        f"for {show(rating, 'V')}. Fit an `ovp_top` under {show(max_top_ohms, 'ohm', 3)}"
    )
