"""Turns a part's datasheet facts into tables of text, for `hil chips` and the manual.

The compliance matrix and Allure describe a requirement with `figures` and `standing` too.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hil.chips.catalog import protocol_of
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Register, Requirement
from hil.trace.quantity import show
from hil.verdict.limit import Standing


class FactTable(NamedTuple):
    """One table. A column whose name begins with ">" is aligned to the right."""

    title: str
    columns: list[str]
    rows: list[list[str]]


def figures(requirement: Requirement) -> str:
    """Return a requirement's limits and typical value in words, or "" if it has neither."""
    typical = ""
    if requirement.typical is not None:
        typical = f"typ. {show(requirement.typical, requirement.limit.unit)}"
    bounds = str(requirement.limit)
    if requirement.method and requirement.method.kind == "threshold":
        level = "low" if requirement.limit.min is None else "high"
        bounds = f"takes {bounds} as {level}"
    phrases = [bounds, typical]
    if bounds and requirement.standing is Standing.TYPICAL:
        phrases = [typical, f"warns unless {bounds}"]
    return ", ".join(phrase for phrase in phrases if phrase)


def standing(requirement: Requirement) -> str:
    """Return the specification type, such as "guaranteed", and any conditions that narrow it."""
    text = requirement.standing.value
    if requirement.min_is_typical:
        text = "guaranteed, but the minimum is typical"
    if str(requirement.conditions):
        return f"{text}: {requirement.conditions}"
    return text


def coverage(sheet: Datasheet) -> str:
    """Return a sentence that counts the part's tested and untested requirements."""
    total = len(sheet.requirements)
    untested = len([row for row in sheet.requirements.values() if row.untested])
    tested = total - untested
    return f"{total} requirements: {tested} tested, {untested} that no bench here can measure."


def fact_tables(sheet: Datasheet) -> Iterator[FactTable]:
    """Yield the part's tables in the order of display. A table with no rows is left out."""
    tables = [
        _settings_table(sheet),
        _registers_table(sheet),
        _fields_table(sheet),
        _commands_table(sheet),
        _steps_table(sheet),
        _tested_requirements_table(sheet),
        _untested_requirements_table(sheet),
        _rules_table(sheet),
        _interpretations_table(sheet),
    ]
    return (table for table in tables if table.rows)


def _settings_table(sheet: Datasheet) -> FactTable:
    rows = []
    for setting in sheet.settings.values():
        meaning = setting.help
        if setting.choices:
            meaning += ": " + " or ".join(setting.choices)
        rows.append([setting.name, setting.default, meaning])
    return FactTable("Settings", ["Setting", "Default", "Meaning"], rows)


def _registers_table(sheet: Datasheet) -> FactTable:
    """Return the registers. Those that differ only in their number share one row."""
    groups: dict[tuple[str, int | None, int, int], list[Register]] = {}
    for name, register in sheet.registers.items():
        key = (_without_digits(name), register.default, register.mask, register.writable)
        groups.setdefault(key, []).append(register)

    rows = []
    for registers in groups.values():
        first = registers[0]
        names = _first_to_last([register.name for register in registers])
        addresses = _first_to_last([f"0x{register.address:02X}" for register in registers])
        default = "not given"
        if first.default is not None:
            default = sheet.map.hex(first.address, first.default)
        mask = sheet.map.hex(first.address, first.mask)
        rows.append([names, addresses, default, mask, _access(sheet, first)])
    return FactTable("Registers", ["Register", "Address", "Default", "Bits", "Access"], rows)


def _access(sheet: Datasheet, register: Register) -> str:
    """Return "R", "W" or "RW". If only some bits are writable, their mask follows the "W"."""
    if register.reserved:
        return "reserved"
    read = "R" if sheet.interface.readable else ""
    if not register.writable:
        return read
    if register.writable == register.mask:
        return f"{read}W"
    return f"{read}, W 0x{register.writable:02X}"


def _fields_table(sheet: Datasheet) -> FactTable:
    """Return the fields. Those that differ only in their number share the first one's row."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name, field in sheet.map.fields.items():
        codes = ", ".join(f"{code} {meaning}" for code, meaning in field.codes.items())
        groups.setdefault((_without_digits(name), codes), []).append(name)

    rows = []
    for (_, codes), names in groups.items():
        rows.append([_first_to_last(names), _bits_of_field(sheet, names[0]), codes])
    return FactTable("Fields", ["Field", "Bits", "Codes"], rows)


def _bits_of_field(sheet: Datasheet, name: str) -> str:
    """Return where a field is, such as "CTL1[3:0], CTL2[7]"."""
    pieces = []
    for address, lowest_bit, width in sheet.map.fields[name].bits:
        bit_range = str(lowest_bit)
        if width > 1:
            bit_range = f"{lowest_bit + width - 1}:{lowest_bit}"
        pieces.append(f"{sheet.map.name(address)}[{bit_range}]")
    return ", ".join(pieces)


def _commands_table(sheet: Datasheet) -> FactTable:
    rows = [[command.name, f"0x{code:02X}"] for code, command in sheet.map.commands.items()]
    return FactTable("Commands", ["Command", "Byte"], rows)


def _steps_table(sheet: Datasheet) -> FactTable:
    """Return the current at each brightness code, if the datasheet has a table of them."""
    rows = []
    if sheet.steps:
        for code in sheet.codes:
            fraction = sheet.fraction(code)
            nominal = show(fraction * sheet.full_scale, "A")
            limits = str(sheet.step_current(code)) if sheet.has("full-scale") else ""
            rows.append([str(code), show(fraction, "%", 3), nominal, limits])
    return FactTable("Steps", [">Code", ">Share", ">Nominal", "Limits"], rows)


def _tested_requirements_table(sheet: Datasheet) -> FactTable:
    rows = [
        [row.key, row.title, figures(row), standing(row), _short_source(row.source)]
        for row in sheet.requirements.values()
        if not row.untested
    ]
    title = "Tested requirements (EC is the electrical characteristics)"
    return FactTable(title, ["Id", "Requirement", "Figures", "Standing", "Source"], rows)


def _short_source(source: str) -> str:
    """Return a place in the datasheet without the document's name, which every row would repeat."""
    _, _, place = source.partition(", ")
    return place.replace("Electrical Characteristics", "EC")


def _untested_requirements_table(sheet: Datasheet) -> FactTable:
    rows = [
        [row.key, row.title, figures(row), row.untested]
        for row in sheet.requirements.values()
        if row.untested
    ]
    title = "Requirements that no bench here can measure"
    return FactTable(title, ["Id", "Requirement", "Figures", "Why not"], rows)


def _rules_table(sheet: Datasheet) -> FactTable:
    rows = [
        [rule.id, rule.title, str(rule.limit)]
        for key, rule in sheet.rules.items()
        if protocol_of(sheet).applies(sheet, key)
    ]
    return FactTable("Rules of `hil check`", ["Rule", "Holds", "Limit"], rows)


def _interpretations_table(sheet: Datasheet) -> FactTable:
    rows = [[text] for text in sheet.readings.values()]
    return FactTable("Where the datasheet is silent or contradicts itself", ["Our reading"], rows)


def _without_digits(name: str) -> str:
    return re.sub(r"\d", "", name)


def _first_to_last(names: Sequence[str]) -> str:
    """Return "DOT1 to DOT16" for a list of names, or the name itself if there is only one."""
    if names[0] == names[-1]:
        return names[0]
    return f"{names[0]} to {names[-1]}"
