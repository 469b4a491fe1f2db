"""Reads an AVR ELF file, and turns a test's statements into calls of its functions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from elftools.common.exceptions import ELFError
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from hil.errors import InputError

FLASH_BYTES = 32768  # The ATmega328P's flash.
# In avr-gcc's ELF files, RAM has this offset, and the low bits of e_flags give the architecture.
_RAM_AT = 0x800000
_ARCHITECTURE_BITS = 0x7F
_AVR5 = 5
# avr-gcc passes arguments in r25 down to r8.
_PAST_ARGUMENT_REGISTERS = 26
_ARGUMENT_BYTES = 18
_MAX_ARGUMENTS = 8
_ERASED_WORD = b"\xff\xff"
# The letters of the integer types in a mangled C++ name. Long and unsigned long take four
# registers, and the others two.
_INTEGER_TYPES = set("bcahstijlm")
_LONG_TYPES = set("lm")
_INTEGER = re.compile(r"-?(0|[1-9]\d*|0x[0-9a-fA-F]+)")
_CALL = re.compile(r"(\w+)\s*\(([^()]*)\)")


@dataclass(frozen=True)
class Function:
    """A call of the function at a word `address`.

    Each argument is a variable's name or a number, with its size in bytes.
    """

    address: int
    arguments: Sequence[tuple[str | int, int]]

    def registers(self, values: Mapping[str, object]) -> dict[int, int]:
        """Return the byte for each register number: f(0x1234) gives {24: 0x34, 25: 0x12}."""
        registers: dict[int, int] = {}
        first_register = _PAST_ARGUMENT_REGISTERS
        for argument, size in self.arguments:
            value: object = argument
            if isinstance(argument, str):
                value = values[argument]
            bits = 8 * size
            lowest_signed = -(2 ** (bits - 1))
            highest_unsigned = 2**bits - 1
            if not isinstance(value, int) or not lowest_signed <= value <= highest_unsigned:
                raise InputError(
                    f"{argument} is {value!r}, "
                    f"which does not fit the {bits} bits that it has on an AVR"
                )
            first_register -= size
            for index in range(size):
                registers[first_register + index] = (value >> (8 * index)) & 0xFF
        return registers


class Elf:
    """An AVR program.

    Attributes:
        flash: The contents of the whole flash.
        functions: For each name, the word address and mangled parameters of each overload.
        variables: The RAM address of each variable.
    """

    def __init__(self, path: Path) -> None:
        self._name = path.name
        self.functions: dict[str, list[tuple[int, str]]] = {}
        self.variables: dict[str, int] = {}
        try:
            with path.open("rb") as file:
                elf = ELFFile(file)
                architecture = elf["e_flags"] & _ARCHITECTURE_BITS
                if elf["e_machine"] != "EM_AVR" or architecture != _AVR5:
                    raise InputError(
                        f"{path} is not built for an ATmega328P, the only core that hil runs"
                    )
                self.flash = _flash_contents(elf)
                self._read_symbols(elf)
        except OSError as error:
            raise InputError(
                f"cannot read {path}: {error.strerror}; give it relative to the test's file"
            ) from error
        except ELFError as error:
            raise InputError(
                f"{path} is no ELF file. Give the .elf that the build leaves beside its .hex"
            ) from error
        # avr.cjs needs the last word of flash, as the return address of its calls.
        if len(self.flash) > FLASH_BYTES or not self.flash.endswith(_ERASED_WORD):
            raise InputError(f"{path} does not fit an ATmega328P's flash with a word to spare")

    def _read_symbols(self, elf: ELFFile) -> None:
        table = elf.get_section_by_name(".symtab")
        if isinstance(table, SymbolTableSection):
            for symbol in table.iter_symbols():
                self._add_symbol(symbol.name, symbol["st_value"], symbol["st_info"]["type"])

    def _add_symbol(self, name: str, value: int, kind: str) -> None:
        if value >= _RAM_AT:
            self.variables[name.partition(".")[0]] = value - _RAM_AT
            return
        # A function with a suffix, such as "set.part.0", is a copy whose arguments may differ.
        if kind != "STT_FUNC" or "." in name:
            return
        parameters = ""
        # A C++ name has its length in front: "_Z3setih" is set(int, unsigned char).
        mangled = re.fullmatch(r"_ZL?(\d+)(.*)", name)
        if mangled:
            length = int(mangled[1])
            name = mangled[2][:length]
            parameters = mangled[2][length:]
        word_address = value // 2
        self.functions.setdefault(name, []).append((word_address, parameters))

    def address(self, name: str) -> int | None:
        """Return the word address of a function, or None if the program does not have it."""
        if name not in self.functions:
            return None
        address, _ = self.functions[name][0]
        return address

    def calls(self, statement: str, names: Sequence[str]) -> list[Function]:
        """Parse a statement such as "init(); set(n, 2)". `names` are the variables it may use."""
        return [self._call(text.strip(), names) for text in statement.split(";") if text.strip()]

    def _call(self, text: str, names: Sequence[str]) -> Function:
        """Return the call that `text` makes, of the first overload that takes its arguments."""
        function, arguments = _parse_call(text, names)
        if function not in self.functions:
            raise InputError(
                f"{self._name} has no function {function}. If the build inlined or dropped it, "
                "mark it __attribute__((used, noinline)), "
                "and do not build with -flto or strip the file"
            )
        for address, parameters in self.functions[function]:
            sizes = _argument_sizes(parameters, len(arguments))
            if sizes is not None:
                return Function(address, list(zip(arguments, sizes, strict=True)))
        raise InputError(
            f"{function} in {self._name} does not take {len(arguments)} integers in registers"
        )


def _flash_contents(elf: ELFFile) -> bytes:
    flash = bytearray(b"\xff" * FLASH_BYTES)
    for segment in elf.iter_segments("PT_LOAD"):
        start = segment["p_paddr"]
        if start < _RAM_AT:
            flash[start : start + segment["p_filesz"]] = segment.data()
    return bytes(flash)


def _parse_call(text: str, names: Sequence[str]) -> tuple[str, list[str | int]]:
    """Return a call's function and its arguments: "set(n, 2)" gives ("set", ["n", 2])."""
    problem = (
        f"in an image, {text!r} must be a function with arguments or whole numbers, like set(n, 2)"
    )
    call = _CALL.fullmatch(text)
    if not call:
        raise InputError(problem)
    function, argument_text = call.groups()
    arguments: list[str | int] = []
    for word in map(str.strip, argument_text.split(",")):
        if word in names:
            arguments.append(word)
        elif _INTEGER.fullmatch(word):
            arguments.append(int(word, 0))
        elif word:
            raise InputError(problem)
    return function, arguments


def _argument_sizes(parameters: str, count: int) -> list[int] | None:
    """Return the bytes of each of `count` arguments, or None if they cannot all go in registers.

    `parameters` is the end of the function's mangled name, with one letter for each type.
    """
    if parameters:
        types = parameters.replace("v", "")  # "v" stands for no parameters.
    else:  # A C function does not say what it takes, so its arguments are passed as ints.
        types = "i" * count
    if len(types) != count or count > _MAX_ARGUMENTS or not set(types) <= _INTEGER_TYPES:
        return None
    sizes = [4 if letter in _LONG_TYPES else 2 for letter in types]
    if sum(sizes) > _ARGUMENT_BYTES:
        return None
    return sizes
