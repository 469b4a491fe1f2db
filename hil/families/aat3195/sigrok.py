"""The AAT3195 in PulseView and sigrok-cli. The -3 needs only the PWM decoder."""

from hil.chips.datasheet import Datasheet
from hil.chips.sigrok.stacks import STEP_CLASSES, Layer, Lines, Stack, bus_stack, counting_option
from hil.chips.sigrok.tables import PartRow, Tables, bus_tables, step_shares


def stacks(sheet: Datasheet, lines: Lines) -> list[Stack]:
    """Return the aat3195 decoder stacked on the S2Cwire decoder, or else the PWM decoder."""
    if not sheet.steps:
        return [bus_stack(sheet, lines)]
    chip = Layer("aat3195", {"part": sheet.part, **counting_option(sheet)}, STEP_CLASSES)
    return [bus_stack(sheet, lines, chip)]


def tables(sheet: Datasheet) -> Tables:
    """Return the part's steps, or its PWM limits."""
    if not sheet.steps:
        return bus_tables(sheet)
    variant = {
        "full_scale": sheet.full_scale,
        "shares": step_shares(sheet),
        "wraps": sheet.steps.wraps,
    }
    return {"aat3195": {"VARIANTS": PartRow(sheet.part, variant)}}
