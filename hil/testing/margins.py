"""Derives values for tests from a datasheet's typical figures.

Each value leaves room for a good chip that is far from typical.
"""

from hil.chips.datasheet import Datasheet
from hil.verdict.limit import Limit, Standing

# These margins are our own assumptions, not figures from a datasheet.
_MOST_TIMES_TYPICAL = 3
_DEGREES_ABOVE_GUARANTEED = 1
_DEGREES_ABOVE_TYPICAL = 25


def surely_hot(sheet: Datasheet) -> float:
    """Return a temperature in °C at which every good chip of `sheet` is in thermal shutdown."""
    row = sheet.requirement("thermal-shutdown")
    if row.standing is Standing.GUARANTEED:
        return row.limit.high + _DEGREES_ABOVE_GUARANTEED
    return row.limit.high + _DEGREES_ABOVE_TYPICAL


def protected_output(sheet: Datasheet) -> Limit:
    """Return the limit for the output's mean voltage while an LED string is open.

    The output then cycles around the over-voltage threshold that `sheet` gives.
    """
    threshold = sheet.limit("ovp-threshold")
    hysteresis = 0.0
    if sheet.has("ovp-hysteresis"):
        hysteresis = sheet.requirement("ovp-hysteresis").typical or 0.0
    lowest = threshold.low - _MOST_TIMES_TYPICAL * hysteresis
    return Limit(lowest, threshold.max, "V").scaled(sheet.ovp_ratio)
