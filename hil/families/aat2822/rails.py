"""The AAT282x's three panel rails, and the voltages that their feedback dividers set."""

from dataclasses import dataclass
from functools import lru_cache

from hil.chips.datasheet import Datasheet

# Datasheet, Pin Descriptions.
FEEDBACK_PINS = {"AVDD": "FB", "VGH": "FBP", "VGL": "FBN"}
# Our assumption: a rail that is still up when EN rises again may fall within this many seconds.
DRAINING = 50e-3


@dataclass(frozen=True)
class RailFacts:
    """The family's own keys in the [facts] table of datasheet.toml.

    Attributes:
        order: The names of the rails' lines, in their start-up order.
        avdd_tops: Values for the top resistor of AVDD's divider (datasheet, Table 1).
        pump_rating: The highest magnitude of VGH and VGL, in volts (datasheet, Features).
    """

    order: list[str]
    avdd_tops: list[str]
    pump_rating: float = 30


Facts = RailFacts  # The name in earlier releases.


@lru_cache(64)
def facts(sheet: Datasheet) -> RailFacts:
    """Return the part's facts about its rails."""
    return sheet.facts_as(RailFacts)


def ratio(sheet: Datasheet, rail: str) -> float:
    """Return the top resistor of a rail's divider, divided by the bottom resistor."""
    return sheet.number(f"{rail.lower()}_top") / sheet.number(f"{rail.lower()}_bottom")


def rail_voltage(sheet: Datasheet, rail: str, feedback: float, reference: float) -> float:
    """Return a rail's voltage, given the volts on its `feedback` pin and on the REF pin."""
    # VGL is negative, so its divider ends at REF. The other dividers end at ground.
    divider_end = reference if rail == "VGL" else 0
    return feedback + (feedback - divider_end) * ratio(sheet, rail)


def nominal_voltage(sheet: Datasheet, rail: str) -> float:
    """Return a rail's voltage on this board, with typical feedback and reference voltages."""
    feedback = sheet.requirement(f"{FEEDBACK_PINS[rail].lower()}-voltage").typical
    reference = sheet.requirement("reference").typical
    return rail_voltage(sheet, rail, feedback or 0, reference or 0)
