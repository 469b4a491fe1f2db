"""Where the AAT2400's registers keep the bits of each sink, and of the master and the slave."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from hil.chips.datasheet import Datasheet
from hil.chips.facts import Field

# Datasheet, Tables 15 and 16. In OTMP1 and OTMP2, bit 2 keeps a thermal warning off the FAULT pin,
# and bits 1:0 give the temperature: 00 normal, 01 warning, 11 shutdown.
CONFIG_BIT = 0x04
TEMPERATURE_BITS = 0b11
# Tables 6 and 7. CTL1 switches CS1 (bit 0) to CS8, and CTL2 switches CS9 to CS16.
SINKS_PER_CTL_REGISTER = 8
# Tables 11 to 14 and 17 to 20. Each sink has two bits, and the lowest sink has bits 1:0.
SINKS_PER_FAULT_REGISTER = 4
FAULT_CODE_WIDTH = 2
FAULT_CODE_MASK = 0b11
# Each register's address is even, so the next register is two addresses on (Tables 1 to 7).
ADDRESS_STEP = 2
# The digit in the names of each chip's CTL and OTMP registers.
CHIP_NUMBERS = {"master": 1, "slave": 2}


@dataclass(frozen=True)
class Aat2400Facts:
    """The family's own keys in the [facts] table of datasheet.toml.

    Attributes:
        counts_per_frame: The PLL's counts in one VSYNC period (datasheet, PWM Timing).
        straps: What an address pin is tied to, for the codes 00 to 11 (Table 8).
    """

    counts_per_frame: int
    straps: list[str]


Facts = Aat2400Facts  # The name in earlier releases.


@lru_cache(64)
def facts(sheet: Datasheet) -> Aat2400Facts:
    """Return the part's family-specific facts."""
    return sheet.facts_as(Aat2400Facts)


def number(sink: str) -> int:
    """Return the number that a sink has in register names: 7 for "CS7"."""
    return int(sink.removeprefix("CS"))


def chips(sheet: Datasheet) -> dict[str, int]:
    """Return "master" and "slave", or only "slave", with the digit in their registers' names."""
    return {chip: digit for chip, digit in CHIP_NUMBERS.items() if f"CTL{digit}" in sheet.registers}


def fault_field(sheet: Datasheet, row: str, sink: str) -> Field:
    """Return a sink's two bits in the registers of `row`, "FAULT" or "FAULT_REPORTING"."""
    # The fields of CS7 are named CS7_FAULT and CS7_REPORTING.
    field_name = f"{sink}_{row.removeprefix('FAULT_')}"
    [(address, shift, width)] = sheet.map.fields[field_name].bits
    return Field(sheet.register_at[address], shift, width)


def meanings(sheet: Datasheet, field: str) -> list[str]:
    """Return what the codes 00 to 11 of a two-bit field mean."""
    known_codes = sheet.map.fields[field].codes
    return [known_codes.get(code, f"code {code:02b}") for code in (0b00, 0b01, 0b10, 0b11)]


def word(sheet: Datasheet, name: str, registers: Mapping[int, int]) -> int | None:
    """Return a 12-bit value such as GS7, or None unless both of its registers are known."""
    return sheet.map.number(sheet.map.fields[name], registers)


def straps(sheet: Datasheet, address: int) -> tuple[str, str]:
    """Return what ADDR1 and ADDR0 are tied to on the device with this address."""
    # Tables 8 and 9: the address byte is 1 0 1, two bits for ADDR1, two for ADDR0, and R/W.
    addr1 = (address >> 3) & 0b11
    addr0 = (address >> 1) & 0b11
    return facts(sheet).straps[addr1], facts(sheet).straps[addr0]
