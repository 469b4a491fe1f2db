"""Resolves the texts by which a `datasheet.toml` refers to registers, bits and codes.

Bits are a tuple of (address, shift, width), with the most significant piece first. If CTRL is at
0x02, then "CTRL[7:4]" is ((0x02, 4, 4),).
"""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from hil.chips.facts import Register
from hil.chips.loading.diagnostics import Diagnostics
from hil.chips.loading.numbered_rows import with_number
from hil.chips.portable.register_map import Condition, FieldSpec, width_of
from hil.errors import unknown
from hil.text import shortened

if TYPE_CHECKING:
    from hil.chips.portable.register_map import Bits

MOST_FIELD_BITS = 256 * 8  # Every bit of every register.
# A decimal or hexadecimal number of up to MOST_FIELD_BITS bits.
_NUMBER = re.compile(r"[1-9]\d{0,616}|0|0x[0-9a-fA-F]{1,512}")
# CTRL, CTRL[2] or CTRL[7:4].
_REGISTER_BITS = re.compile(r"(?P<register>\w+)(?:\[(?P<high>\d{1,3})(?::(?P<low>\d{1,3}))?\])?")


def as_list(given: str | list[str]) -> list[str]:
    """Return the texts of a key that takes one text or a list. The empty text means none."""
    if isinstance(given, list):
        return given
    if not given:
        return []
    return [given]


class RegisterNames:
    """Holds the registers and fields that have been read so far, and looks them up by name.

    In each method, `key` is the dotted key that an error names, and `number` replaces {n}.
    """

    def __init__(self, diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics
        self.registers: dict[str, Register] = {}
        self.fields: dict[str, FieldSpec] = {}

    def address(self, key: str, name: str, number: int = 0) -> int:
        """Return the address of the register that has this name."""
        name = with_number(name, number)
        if name not in self.registers:
            raise self._diagnostics.error(key, str(unknown("register", name, self.registers)))
        return self.registers[name].address

    def optional_address(self, key: str, name: str, number: int = 0) -> int | None:
        """Return the address of the register that has this name, or None if the name is empty."""
        if not name:
            return None
        return self.address(key, name, number)

    def bits(self, key: str, text: str, number: int) -> "Bits":
        """Return the bits that `text` names: a field, or CTRL, CTRL[2] or CTRL[7:4]."""
        text = with_number(text, number).strip()
        if text in self.fields:
            return tuple(self.fields[text].bits)

        match = _REGISTER_BITS.fullmatch(text)
        if match and match["register"] in self.registers:
            register = self.registers[match["register"]]
            if match["high"] is None:
                return ((register.address, 0, register.mask.bit_length()),)
            high = int(match["high"])
            low = int(match["low"] or high)
            if low <= high < 8 * register.size:
                return ((register.address, low, high - low + 1),)
        problem = (
            f"{text!r} is not a field, or a listed register with its bits, "
            "like CTRL, CTRL[2] or CTRL[7:4]"
        )
        raise self._diagnostics.error(key, problem)

    def code(self, key: str, code_names: Mapping[int, str], text: str) -> int:
        """Return the value of a field that `text` gives, by one of `code_names` or as a number."""
        by_name = {name: code for code, name in code_names.items()}
        if text in by_name:
            return by_name[text]
        if _NUMBER.fullmatch(text):
            return int(text, 0)
        error = unknown("code", shortened(text), by_name or ["a number"])
        raise self._diagnostics.error(key, str(error))

    def conditions(
        self, key: str, given: str | list[str], number: int = 0
    ) -> tuple[Condition, ...]:
        """Return the conditions in texts such as "ON", "!SLEEP" or "MODE=pwm|group"."""
        return tuple(self._condition(key, text, number) for text in as_list(given))

    def warn_of_unreachable(self, key: str, codes: Iterable[int], bits: "Bits") -> None:
        """Warn of each code that is too large for `bits` to hold."""
        width = width_of(bits)
        for code in codes:
            if code >> width:
                problem = f"{code} does not fit in {width} bits, so it never occurs; correct it"
                self._diagnostics.warn(key, problem)

    def _condition(self, key: str, text: str, number: int) -> Condition:
        name, _, alternatives = text.removeprefix("!").partition("=")
        bits = self.bits(key, name, number)
        codes = []
        if alternatives:
            field = self.fields.get(with_number(name, number).strip())
            code_names = field.codes if field else {}
            codes = [self.code(key, code_names, code.strip()) for code in alternatives.split("|")]
        self.warn_of_unreachable(key, codes, bits)
        return Condition(bits=bits, codes=tuple(codes), negated=text.startswith("!"))
