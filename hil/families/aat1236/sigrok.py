"""The AAT1236 in PulseView and sigrok-cli."""

from hil.chips.datasheet import Datasheet
from hil.chips.sigrok.stacks import Layer, Lines, Stack, bus_stack, fresh_option, resistor_option
from hil.chips.sigrok.tables import Tables, bus_tables, resistor_law, step_shares


def stacks(sheet: Datasheet, lines: Lines) -> list[Stack]:
    """Return the aat1236 decoder, stacked on the I2C decoder."""
    options = resistor_option(sheet) | fresh_option(sheet)
    annotation_classes = "event:misuse:doubt"
    chip = Layer("aat1236", options, annotation_classes)
    return [bus_stack(sheet, lines, chip)]


def tables(sheet: Datasheet) -> Tables:
    """Return the registers, and where each group's step and each sink's switch lie in them."""
    step_shifts = {}
    switch_shifts = {}
    for sink in sheet.sinks.values():
        if sink.level:
            group = sink.name[0]  # "A" for the sink "A1".
            step_shifts[group] = sink.level.shift
        if sink.enable:
            switch_shifts[sink.name] = sink.enable.shift
    return {
        **bus_tables(sheet),
        "aat1236": {
            **resistor_law(sheet),
            "MAP": sheet.map,
            "GROUPS": step_shifts,
            "SWITCHES": switch_shifts,
            "SHARES": step_shares(sheet),
        },
    }
