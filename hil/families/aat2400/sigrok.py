"""The AAT2400 and AAT2401 in PulseView and sigrok-cli."""

from dataclasses import replace

from hil.chips.datasheet import Datasheet
from hil.chips.sigrok.stacks import (
    REGISTER_CLASSES,
    Layer,
    Lines,
    Stack,
    bus_stack,
    fresh_option,
    resistor_option,
)
from hil.chips.sigrok.tables import (
    PartRow,
    Tables,
    bounds,
    bus_tables,
    resistor_law,
    rule_labels,
    spi_limits,
)
from hil.families.aat2400 import frame_timing, layout
from hil.families.aat2400.rules import RULES


def stacks(sheet: Datasheet, lines: Lines) -> list[Stack]:
    """Return a stack for SPI, and one for VSYNC and GSCLK."""
    timebase = sheet.choice("timebase")
    if timebase == "auto":
        timebase = "gsclk" if "gsclk" in lines.running else "pll"
    options = {
        "part": sheet.part,
        **resistor_option(sheet),
        **fresh_option(sheet),
        "timebase": timebase,
    }
    spi = bus_stack(sheet, lines, Layer("aat2400", options, REGISTER_CLASSES))

    decoder_stacks = []
    if spi.channels:
        # The chip's decoder watches for a VSYNC that stands still while a sink is on.
        decoder_stacks.append(replace(spi, channels={**spi.channels, **lines.channels("vsync")}))
    if lines.channels("vsync", "gsclk"):
        frames = Layer("aat_vsync", {"timebase": sheet.choice("timebase")})
        decoder_stacks.append(Stack(lines.channels("vsync", "gsclk", "en"), [frames]))
    return decoder_stacks


def tables(sheet: Datasheet) -> Tables:
    """Return the registers and the limits. The limits are also spi_timing's defaults."""
    frame_rules = [rule for rule in RULES if rule.unit]
    return {
        "spi_timing": {"LIMITS": spi_limits(sheet), **bus_tables(sheet)["spi_timing"]},
        "aat_vsync": {
            "RULES": rule_labels(frame_rules),
            "LIMITS": {rule.id: bounds(sheet, rule.id) for rule in frame_rules},
            "LEAST_CLOCKS": frame_timing.LEAST_CLOCKS,
            "SLOWEST_PHASE": frame_timing.SLOWEST_PHASE,
            "RATE_WITH_GSCLK": (None, 1 / sheet.limit("short-frames").low),
        },
        "aat2400": {
            **resistor_law(sheet),
            "LONGEST_FRAME": 1 / sheet.limit("vsync.frequency").low,
            "COUNTS": layout.facts(sheet).counts_per_frame,
            "STRAPS": layout.facts(sheet).straps,
            "FAULTS": layout.meanings(sheet, "CS16_FAULT"),
            "REPORTING": layout.meanings(sheet, "CS16_REPORTING"),
            "TEMPERATURES": layout.meanings(sheet, "SLAVE_TEMPERATURE"),
            "MAPS": PartRow(sheet.part, sheet.map),
        },
    }
