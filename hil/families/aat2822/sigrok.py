"""The AAT2822 to AAT2825 in PulseView and sigrok-cli."""

from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.chips.sigrok.stacks import Layer, Lines, Stack, dimming_stack
from hil.chips.sigrok.tables import PartRow, Tables, dimming_facts
from hil.families.aat2822 import rails


def stacks(sheet: Datasheet, lines: Lines) -> list[Stack]:
    """Return a stack for the rails and, if the part has a backlight, one for WDIM."""
    annotation_classes = "violation:doubt:enable:rail"
    sequence = Layer("aat282x", {"part": sheet.part}, annotation_classes)
    roles = sheet.roles_of(PinKind.ENABLE, PinKind.RAIL)
    rail_stack = Stack(lines.channels(*roles), [sequence])
    if not sheet.sinks:
        return [rail_stack]
    enables = lines.channels("wen")
    return [rail_stack, dimming_stack(sheet, lines, "pwm", _backlight(sheet), enables=enables)]


def tables(sheet: Datasheet) -> Tables:
    """Return the order and the times of the rails, and the backlight's PWM limits."""
    by_decoder: dict[str, dict[str, object]] = {
        "aat282x": {
            "SOFT_START": sheet.requirement("soft-start").typical,
            "DRAINING": rails.DRAINING,
            "ORDERS": PartRow(sheet.part, [rail.upper() for rail in rails.facts(sheet).order]),
        }
    }
    if "rail_time" in sheet.settings:  # A user's copy from the first release has no such setting.
        by_decoder["aat282x"]["RAIL_TIME"] = sheet.number("rail_time")
    if sheet.sinks:
        by_decoder["aat_pwm"] = {"PARTS": PartRow(_backlight(sheet), dimming_facts(sheet))}
    return by_decoder


def _backlight(sheet: Datasheet) -> str:
    """Return the part's name without "-1", which changes only the order of the rails."""
    return sheet.part.removesuffix("-1")
