"""A part's facts as tables, for `hil chips` and the manual."""

import re
from collections.abc import Iterator

from hil.chips.catalog import protocol_of
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Requirement
from hil.trace.quantity import show
from hil.verdict.limit import Standing
from hil.verdict.tally import Rule

FactTable = tuple[str, list[str], list[list[str]]]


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
    """One sentence that counts the part's tested and untested requirements."""
    untested = sum(bool(requirement.untested) for requirement in sheet.requirements.values())
    total = len(sheet.requirements)
    tested = total - untested
    return f"{total} requirements: {tested} tested, {untested} that no bench here can measure."


def fact_tables(sheet: Datasheet) -> Iterator[FactTable]:
    """Each table's title, columns and rows. Empty ones are left out."""

    def place(source: str) -> str:
        return source.partition(", ")[2].replace("Electrical Characteristics", "EC")

    requirements = sheet.requirements.values()
    tables: list[FactTable] = [
        (
            "Settings",
            ["Setting", "Default", "Meaning"],
            [
                [
                    setting.name,
                    setting.default,
                    setting.help + (f": {' or '.join(setting.choices)}" if setting.choices else ""),
                ]
                for setting in sheet.settings.values()
            ],
        ),
        (
            "Registers",
            ["Register", "Address", "Default", "Bits", "Access"],
            list(_registers(sheet)),
        ),
        ("Fields", ["Field", "Bits", "Codes"], list(_fields(sheet))),
        (
            "Commands",
            ["Command", "Byte"],
            [[command.name, f"0x{code:02X}"] for code, command in sheet.map.commands.items()],
        ),
        ("Steps", [">Code", ">Share", ">Nominal", "Limits"], list(_steps(sheet))),
        (
            "Tested requirements (EC is the electrical characteristics)",
            ["Id", "Requirement", "Figures", "Standing", "Source"],
            [
                [row.key, row.title, figures(row), standing(row), place(row.source)]
                for row in requirements
                if not row.untested
            ],
        ),
        (
            "Requirements that no bench here can measure",
            ["Id", "Requirement", "Figures", "Why not"],
            [
                [row.key, row.title, figures(row), row.untested]
                for row in requirements
                if row.untested
            ],
        ),
        (
            "Rules of `hil check`",
            ["Rule", "Holds", "Limit"],
            [[row.id, row.title, str(row.limit)] for row in _rules(sheet)],
        ),
        (
            "Where the datasheet is silent or contradicts itself",
            ["Our reading"],
            [[text] for text in sheet.readings.values()],
        ),
    ]
    return ((title, columns, rows) for title, columns, rows in tables if rows)


def _rules(sheet: Datasheet) -> list[Rule]:
    return [rule for key, rule in sheet.rules.items() if protocol_of(sheet).applies(sheet, key)]


def _steps(sheet: Datasheet) -> Iterator[list[str]]:
    for code in sheet.codes if sheet.steps else ():
        share = sheet.fraction(code)
        limits = str(sheet.step_current(code)) if sheet.has("full-scale") else ""
        yield [str(code), show(share, "%", 3), show(share * sheet.full_scale, "A"), limits]


def _fields(sheet: Datasheet) -> Iterator[list[str]]:
    """A numbered row of like fields takes one line, with the bits of its first."""
    rows: dict[tuple[str, str], list[str]] = {}
    for name, field in sheet.map.fields.items():
        codes = ", ".join(f"{code} {words}" for code, words in field.codes.items())
        rows.setdefault((re.sub(r"\d+", "", name), codes), []).append(name)
    for (_, codes), names in rows.items():
        bits = sheet.map.fields[names[0]].bits
        places = []
        for address, low, width in bits:
            bit_range = f"{low + width - 1}:{low}" if width > 1 else str(low)
            places.append(f"{sheet.map.name(address)}[{bit_range}]")
        yield [" to ".join(dict.fromkeys([names[0], names[-1]])), ", ".join(places), codes]


def _registers(sheet: Datasheet) -> Iterator[list[str]]:
    """A numbered row of like registers takes one line."""
    rows: dict[tuple[str, int | None, int, int], list[str]] = {}
    for name, register in sheet.registers.items():
        stem = re.sub("[0-9]", "", name)
        group = (stem, register.default, register.mask, register.writable)
        rows.setdefault(group, []).append(name)
    for names in rows.values():
        first, last = sheet.registers[names[0]], sheet.registers[names[-1]]
        read = "R" if sheet.interface.readable else ""
        if first.reserved:
            access = "reserved"
        elif not first.writable:
            access = read
        elif first.writable == first.mask:
            access = f"{read}W"
        else:
            access = f"{read}, W 0x{first.writable:02X}"
        yield [
            " to ".join(dict.fromkeys([first.name, last.name])),
            " to ".join(dict.fromkeys(f"0x{register.address:02X}" for register in (first, last))),
            "not given" if first.default is None else sheet.map.hex(first.address, first.default),
            sheet.map.hex(first.address, first.mask),
            access,
        ]
