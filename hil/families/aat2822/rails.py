"""Rail voltages from the dividers."""

from dataclasses import dataclass
from functools import lru_cache

from hil.chips.datasheet import Datasheet

FEEDBACK_PINS = {"AVDD": "FB", "VGH": "FBP", "VGL": "FBN"}
# The seconds in which a rail that was still up as EN rose again may yet fall.
DRAINING = 50e-3


@dataclass(frozen=True)
class Facts:
    """The family's own [facts]: the rails' lines as they start, and the datasheet's values for AVDD's divider."""

    order: list[str]
    avdd_tops: list[str]
    pump_rating: float = 30


@lru_cache(64)
def facts(sheet: Datasheet) -> Facts:
    """A part's `Facts`."""
    return sheet.facts_as(Facts)


def ratio(sheet: Datasheet, rail: str) -> float:
    """The top resistor of a rail's divider over its bottom one."""
    return sheet.number(f"{rail.lower()}_top") / sheet.number(f"{rail.lower()}_bottom")


def rail_voltage(sheet: Datasheet, rail: str, feedback: float, reference: float) -> float:
    """VGL's divider ends at REF, and the others' at ground."""
    return feedback + (feedback - (reference if rail == "VGL" else 0)) * ratio(sheet, rail)


def nominal_voltage(sheet: Datasheet, rail: str) -> float:
    """A rail's volts on this board, with the feedback and the reference at their typical values."""
    feedback, reference = (
        sheet.requirement(key).typical
        for key in (f"{FEEDBACK_PINS[rail].lower()}-voltage", "reference")
    )
    return rail_voltage(sheet, rail, feedback or 0, reference or 0)
