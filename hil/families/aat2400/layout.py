"""Where each sink and each chip of a pair stands in the registers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from hil.chips.datasheet import Datasheet
from hil.chips.facts import Field

CONFIG_BIT = 0x04
CHIP_NUMBERS = {"master": 1, "slave": 2}


@dataclass(frozen=True)
class Facts:
    """The family's own [facts]. `straps` gives what the codes 00 to 11 mean."""

    counts_per_frame: int
    straps: list[str]


@lru_cache(64)
def facts(sheet: Datasheet) -> Facts:
    """A part's `Facts`."""
    return sheet.facts_as(Facts)


def number(sink: str) -> int:
    """7 for "CS7", as in the names of its registers."""
    return int(sink.removeprefix("CS"))


def chips(sheet: Datasheet) -> dict[str, int]:
    """The chips that the part has, with the number in their CTL and OTMP registers' names."""
    return {chip: n for chip, n in CHIP_NUMBERS.items() if f"CTL{n}" in sheet.registers}


def fault_field(sheet: Datasheet, row: str, sink: str) -> Field:
    """A sink's two bits in the FAULT or FAULT_REPORTING registers."""
    [(address, shift, width)] = sheet.map.fields[f"{sink}_{row.removeprefix('FAULT_')}"].bits
    return Field(sheet.register_at[address], shift, width)


def meanings(sheet: Datasheet, field: str) -> list[str]:
    """What the codes 00 to 11 of a field mean."""
    return [sheet.map.fields[field].codes.get(code, f"code {code:02b}") for code in range(4)]


def word(sheet: Datasheet, name: str, registers: Mapping[int, int]) -> int | None:
    """A 12-bit value such as GS7, if both its halves are known."""
    return sheet.map.number(sheet.map.fields[name], registers)


def straps(sheet: Datasheet, address: int) -> tuple[str, str]:
    """What ADDR1 and ADDR0 are tied to."""
    return facts(sheet).straps[address >> 3 & 3], facts(sheet).straps[address >> 1 & 3]
