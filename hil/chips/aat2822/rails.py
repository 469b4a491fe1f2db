"""Rail voltages from the dividers."""

from hil.chips.datasheet import Datasheet

FEEDBACK_PINS = {"AVDD": "FB", "VGH": "FBP", "VGL": "FBN"}


def ratio(sheet: Datasheet, rail: str) -> float:
    return sheet.number(f"{rail.lower()}_top") / sheet.number(f"{rail.lower()}_bottom")


def rail_voltage(sheet: Datasheet, rail: str, feedback: float, reference: float) -> float:
    """VGL's divider ends at REF, and the others' at ground."""
    return feedback + (feedback - (reference if rail == "VGL" else 0)) * ratio(sheet, rail)


def nominal_voltage(sheet: Datasheet, rail: str) -> float:
    feedback, reference = (
        sheet.requirement(key).typical for key in (f"{FEEDBACK_PINS[rail].lower()}-voltage", "reference")
    )
    return rail_voltage(sheet, rail, feedback or 0, reference or 0)
