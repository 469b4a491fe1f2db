"""An AVR program's flash and symbols, and a test's statements as calls of its functions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from elftools.common.exceptions import ELFError
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from hil.errors import InputError

FLASH_BYTES = 32768
_RAM_AT, _AVR5 = 0x800000, 5
_CALL = re.compile(r"(\w+)\s*\(([^()]*)\)")


@dataclass(frozen=True)
class Function:
    """At a word `address`. Each of its `arguments` is a name or a number, with the bytes that it is passed in."""

    address: int
    arguments: Sequence[tuple[str | int, int]]

    def registers(self, values: Mapping[str, object]) -> dict[int, int]:
        """As avr-gcc passes them: from r25 down, the low byte first."""
        filled: dict[int, int] = {}
        after = 26
        for given, size in self.arguments:
            value = values[given] if isinstance(given, str) else given
            if not isinstance(value, int) or not -(1 << 8 * size - 1) <= value < 1 << 8 * size:
                raise InputError(
                    f"{given} is {value!r}, which does not fit the {8 * size} bits that it has on an AVR"
                )
            after -= size
            filled |= {after + place: value >> 8 * place & 0xFF for place in range(size)}
        return filled


class Elf:
    """`functions` are by their names in the source, each with its word address and its mangled parameters."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        self.functions: dict[str, list[tuple[int, str]]] = {}
        self.variables: dict[str, int] = {}
        flash = bytearray(b"\xff" * FLASH_BYTES)
        try:
            with path.open("rb") as file:
                elf = ELFFile(file)
                if elf["e_machine"] != "EM_AVR" or elf["e_flags"] & 0x7F != _AVR5:
                    raise InputError(
                        f"{path} is not built for an ATmega328P, the only core that hil runs"
                    )
                for segment in (
                    each for each in elf.iter_segments("PT_LOAD") if each["p_paddr"] < _RAM_AT
                ):
                    flash[segment["p_paddr"] : segment["p_paddr"] + segment["p_filesz"]] = (
                        segment.data()
                    )
                table = elf.get_section_by_name(".symtab")
                for symbol in table.iter_symbols() if isinstance(table, SymbolTableSection) else ():
                    self._add(symbol.name, symbol["st_value"], symbol["st_info"]["type"])
        except OSError as error:
            raise InputError(
                f"cannot read {path}: {error.strerror}; give it relative to the test's file"
            ) from error
        except ELFError as error:
            raise InputError(
                f"{path} is no ELF file. Give the .elf that the build leaves beside its .hex"
            ) from error
        if len(flash) > FLASH_BYTES or flash[-2:] != b"\xff\xff":
            raise InputError(f"{path} does not fit an ATmega328P's flash with a word to spare")
        self.flash = bytes(flash)

    def _add(self, name: str, value: int, kind: str) -> None:
        if value >= _RAM_AT:
            self.variables[name.partition(".")[0]] = value - _RAM_AT
        elif (
            kind == "STT_FUNC" and "." not in name
        ):  # One with a suffix is a copy whose arguments may have changed.
            mangled = re.fullmatch(r"_ZL?(\d+)(.*)", name)
            name, parameters = (
                (mangled[2][: int(mangled[1])], mangled[2][int(mangled[1]) :])
                if mangled
                else (name, "")
            )
            self.functions.setdefault(name, []).append((value // 2, parameters))

    def address(self, name: str) -> int | None:
        """That of a function, if the program has it."""
        return self.functions[name][0][0] if name in self.functions else None

    def calls(self, statement: str, names: Sequence[str]) -> list[Function]:
        """Calls with semicolons between them, whose arguments are these names or whole numbers."""
        return [self._call(text.strip(), names) for text in statement.split(";") if text.strip()]

    def _call(self, text: str, names: Sequence[str]) -> Function:
        call = _CALL.fullmatch(text)
        words = [word.strip() for word in call[2].split(",") if word.strip()] if call else []
        if not call or not all(
            word in names or re.fullmatch(r"-?(0|[1-9]\d*|0x[0-9a-fA-F]+)", word) for word in words
        ):
            raise InputError(
                f"in an image, {text!r} must be a function with arguments or whole numbers, like set(n, 2)"
            )
        if call[1] not in self.functions:
            raise InputError(
                f"{self._name} has no function {call[1]}. If the build inlined or dropped it, mark it "
                "__attribute__((used, noinline)), and do not build with -flto or strip the file"
            )
        for address, mangled in self.functions[call[1]]:
            # A C function does not say what it takes, so its arguments are passed as ints.
            kinds = mangled.replace("v", "") if mangled else "i" * len(words)
            if len(kinds) == len(words) <= 8 and set(kinds) <= set("bcahstijlm"):
                given = (word if word in names else int(word, 0) for word in words)
                arguments = [
                    (each, 4 if kind in "lm" else 2)
                    for each, kind in zip(given, kinds, strict=True)
                ]
                if sum(size for _, size in arguments) <= 18:
                    return Function(address, arguments)
        raise InputError(
            f"{call[1]} in {self._name} does not take {len(words)} integers in registers"
        )
