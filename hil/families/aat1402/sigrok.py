"""The AAT1402 in PulseView and sigrok-cli."""

from hil.chips.datasheet import Datasheet
from hil.chips.sigrok.stacks import (
    STEP_CLASSES,
    Layer,
    Lines,
    Stack,
    bus_stack,
    counting_option,
    dimming_stack,
    resistor_option,
)
from hil.chips.sigrok.tables import (
    PartRow,
    Tables,
    dimming_facts,
    resistor_law,
    s2c_limits,
    step_facts,
)


def stacks(sheet: Datasheet, lines: Lines) -> list[Stack]:
    """Return a stack for EN/SET, and one for PWM, which reads the code from EN/SET too."""
    options = resistor_option(sheet) | counting_option(sheet)
    chip = Layer("aat1402", options, STEP_CLASSES)
    return [
        bus_stack(sheet, lines, chip),
        dimming_stack(sheet, lines, "pwm", enables=lines.channels("en")),
    ]


def tables(sheet: Datasheet) -> Tables:
    """Return the steps and the limits, which are also the s2cwire decoder's defaults."""
    return {
        "s2cwire": {"LIMITS": s2c_limits(sheet)},
        "aat1402": resistor_law(sheet) | step_facts(sheet),
        "aat_pwm": {
            "S2C_LIMITS": s2c_limits(sheet),
            "PARTS": PartRow(sheet.part, dimming_facts(sheet)),
        },
    }
