"""The AAT1236 in PulseView and sigrok-cli."""

from hil.chips.datasheet import Datasheet
from hil.chips.sigrok.stacks import Layer, Lines, Stack, bus_stack, fresh_option, resistor_option
from hil.chips.sigrok.tables import Tables, bus_tables, resistor_law, step_shares


def stacks(sheet: Datasheet, lines: Lines) -> list[Stack]:
    """Return the aat1236 decoder, stacked on the I2C decoder."""
    chip = Layer("aat1236", resistor_option(sheet) | fresh_option(sheet), "event:misuse:doubt")
    return [bus_stack(sheet, lines, chip)]


def tables(sheet: Datasheet) -> Tables:
    """Return the registers, and where each group's step and each sink's switch lie in them."""
    sinks = sheet.sinks.values()
    return {
        **bus_tables(sheet),
        "aat1236": {
            **resistor_law(sheet),
            "MAP": sheet.map,
            "GROUPS": {sink.name[0]: sink.level.shift for sink in sinks if sink.level},
            "SWITCHES": {sink.name: sink.enable.shift for sink in sinks if sink.enable},
            "SHARES": step_shares(sheet),
        },
    }
