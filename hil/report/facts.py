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
    """Its limits and its typical value in words, or "" if it has neither."""
    typical = (
        ""
        if requirement.typical is None
        else f"typ. {show(requirement.typical, requirement.limit.unit)}"
    )
    bounds = str(requirement.limit)
    if requirement.method and requirement.method.kind == "threshold":
        bounds = f"takes {bounds} as {'low' if requirement.limit.min is None else 'high'}"
    if bounds and requirement.standing is Standing.TYPICAL:
        return ", ".join(filter(None, (typical, f"warns unless {bounds}")))
    return ", ".join(filter(None, (bounds, typical)))


def standing(requirement: Requirement) -> str:
    """Whether it is guaranteed, typical or open, and any conditions that narrow it."""
    words = (
        "guaranteed, but the minimum is typical"
        if requirement.min_is_typical
        else requirement.standing.value
    )
    return f"{words}: {requirement.conditions}" if str(requirement.conditions) else words


def coverage(sheet: Datasheet) -> str:
    """One sentence that counts the part's tested and untested requirements."""
    untested = sum(bool(requirement.untested) for requirement in sheet.requirements.values())
    total = len(sheet.requirements)
    return f"{total} requirements: {total - untested} tested, {untested} that no bench here can measure."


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
                [s.name, s.default, s.help + (f": {' or '.join(s.choices)}" if s.choices else "")]
                for s in sheet.settings.values()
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
            [[each.name, f"0x{code:02X}"] for code, each in sheet.map.commands.items()],
        ),
        ("Steps", [">Code", ">Share", ">Nominal", "Limits"], list(_steps(sheet))),
        (
            "Tested requirements (EC is the electrical characteristics)",
            ["Id", "Requirement", "Figures", "Standing", "Source"],
            [
                [r.key, r.title, figures(r), standing(r), place(r.source)]
                for r in requirements
                if not r.untested
            ],
        ),
        (
            "Requirements that no bench here can measure",
            ["Id", "Requirement", "Figures", "Why not"],
            [[r.key, r.title, figures(r), r.untested] for r in requirements if r.untested],
        ),
        (
            "Rules of `hil check`",
            ["Rule", "Holds", "Limit"],
            [[r.id, r.title, str(r.limit)] for r in _rules(sheet)],
        ),
        (
            "Where the datasheet is silent or contradicts itself",
            ["Our reading"],
            [[text] for text in sheet.readings.values()],
        ),
    ]
    return (each for each in tables if each[2])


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
        places = (
            f"{sheet.map.name(at)}[{f'{low + width - 1}:' * (width > 1)}{low}]"
            for at, low, width in bits
        )
        yield [" to ".join(dict.fromkeys([names[0], names[-1]])), ", ".join(places), codes]


def _registers(sheet: Datasheet) -> Iterator[list[str]]:
    """A numbered row of like registers takes one line."""
    rows: dict[tuple[str, int | None, int, int], list[str]] = {}
    for name, register in sheet.registers.items():
        rows.setdefault(
            (
                name.translate(str.maketrans("", "", "0123456789")),
                register.default,
                register.mask,
                register.writable,
            ),
            [],
        ).append(name)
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
            "not given" if first.default is None else f"0x{first.default:02X}",
            f"0x{first.mask:02X}",
            access,
        ]
