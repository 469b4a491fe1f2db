"""From the tables of a `datasheet.toml` that are about registers to a RegisterMap."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING

from hil.chips import schema
from hil.chips.facts import Field, Register, Sink
from hil.chips.loading.magnitudes import LONGEST_LIKELY_WAIT
from hil.chips.portable.register_map import (
    ANY_VALUE,
    Access,
    Cell,
    Command,
    Condition,
    Effect,
    Factor,
    FieldSpec,
    Output,
    RegisterMap,
    width_of,
)
from hil.errors import InputError, unknown
from hil.text import shortened
from hil.trace import quantity

if TYPE_CHECKING:
    from hil.chips.portable.register_map import Bits

Mistake = Callable[[str, str], InputError]
Warn = Callable[[str, str], None]
# Our assumption: far more than a part with 256 registers can have, and few enough to read at once.
MOST_MEMBERS = 16_384
MOST_FIELD_BITS = 256 * 8  # Every bit of every register.
_CODE = r"[1-9]\d{0,616}|0|0x[0-9a-fA-F]{1,512}"  # A number of up to that many bits.


def numbered(name: str, row: schema.NumberedRow) -> Iterator[tuple[str, int, int]]:
    """Each member of a row: its name, its number, and its place. Rows count from 1, unless `first` is 0."""
    base = min(row.first, 1)
    return ((name.replace("{n}", str(n)), n, n - base) for n in range(row.first, base + row.count))


def _listed(given: "str | list[str]") -> list[str]:
    return [given] if isinstance(given, str) and given else list(given)


class RegisterReader:
    """Registers first, as fields name them, and sinks name both. A mistake is raised with its key."""

    def __init__(self, table: schema.FamilyTable, mistake: Mistake, warn: Warn) -> None:
        self._table = table
        self._warn = warn
        self._names: dict[str, set[str]] = {}  # The members so far, by their section.
        self._mistake = mistake
        self._rows: dict[str, tuple[str, schema.RegisterTable, int]] = {}
        self.registers: dict[str, Register] = {}
        self._fields: dict[str, FieldSpec] = {}
        self._commands: dict[int, Command] = {}
        self._outputs: dict[str, Output] = {}
        self.sinks: dict[str, Sink] = {}

    def add_registers(self, rows: Iterable[tuple[str, schema.RegisterTable]]) -> None:
        """They end up in order of address."""
        found = []
        for key, row in rows:
            if row.address + (row.count - 1) * row.stride > 0xFF:
                raise self._mistake(f"registers.{key}", "a row must end by 0xFF")
            writable = row.mask if row.writable is None else row.writable & row.mask
            source = f"{self._table.document}, {row.source}"
            for name, n, place in self._members("registers", key, row):
                address = row.address + place * row.stride
                found.append(
                    Register(name, address, source, row.default, row.mask, writable, row.reserved)
                )
                self._rows[name] = (f"registers.{key}", row, n)
        self.registers = {
            each.name: each for each in sorted(found, key=lambda register: register.address)
        }

    def add_fields(self, rows: Iterable[tuple[str, schema.FieldTable]]) -> None:
        """In a `packed` row, so many lie side by side in each register, from its lowest bits up."""
        for key, row in rows:
            at = f"fields.{key}"
            codes = (
                dict(enumerate(row.codes))
                if isinstance(row.codes, list)
                else {c: n for n, c in row.codes.items()}
            )
            for name, n, place in self._members("fields", key, row):
                if name in self.registers:
                    raise self._mistake(
                        at, f"{name} is a register's name too; give the field another"
                    )
                group, slot = divmod(place, row.packed)
                number = n if row.packed == 1 else group + n - place
                pieces = (self._bits(f"{at}.bits", text, number) for text in _listed(row.bits))
                spans = (
                    (address, low + slot * width, width)
                    for piece in pieces
                    for address, low, width in piece
                )
                bits = tuple(islice(spans, MOST_FIELD_BITS + 1))
                if width_of(bits) > MOST_FIELD_BITS:
                    raise self._mistake(
                        f"{at}.bits", "it has more bits than all registers; name each bit once"
                    )
                if not bits or any(low + width > 8 for _, low, width in bits):
                    raise self._mistake(f"{at}.bits", "give bits that lie within their registers")
                if any(not 0 <= code < 1 << width_of(bits) for code in codes):
                    raise self._mistake(
                        f"{at}.codes", f"a code does not fit in {width_of(bits)} bits"
                    )
                faults = tuple(self._code(f"{at}.faults", codes, text) for text in row.faults)
                trip = self._code(f"{at}.trip", codes, row.trip) if row.trip else None
                self._warn_of_unreachable(f"{at}.faults", faults, bits)
                self._warn_of_unreachable(f"{at}.trip", [trip or 0], bits)
                if bool(row.trip) != bool(row.clears):
                    raise self._mistake(at, "`trip` and `clears` go together")
                clears = tuple(self._address(f"{at}.clears", text, n) for text in row.clears)
                self._fields[name] = FieldSpec(
                    name, bits, codes, row.signed, faults, trip, clears, row.ranged
                )

    def add_commands(self, rows: Iterable[tuple[str, schema.CommandTable]]) -> None:
        """A command is a first byte that takes no value."""
        for name, row in rows:
            if row.code in self._commands or any(
                row.code == each.address for each in self.registers.values()
            ):
                raise self._mistake(
                    f"commands.{name}.code", "a register or another command has the same byte"
                )
            self._commands[row.code] = Command(name, self._effect(f"commands.{name}", row, 0))

    def add_sinks(self, rows: Iterable[tuple[str, schema.SinkTable]]) -> None:
        """A sink's current is the product of its levels, while all its enables hold."""
        for key, row in rows:
            for name, n, _ in self._members("sinks", key, row):
                given = (
                    row.level if isinstance(row.level, list) else [row.level] if row.level else []
                )
                levels = tuple(
                    self._factor(f"sinks.{key}.level", each, n, not at)
                    for at, each in enumerate(given)
                )
                enables = self._conditions(f"sinks.{key}.enable", row.enable, n)
                self._outputs[name] = Output(levels, enables)
                plain = (each for each in enables if not each.codes and not each.negated)
                self.sinks[name] = Sink(name, self._plain(levels[:1]), self._plain(plain))

    def register_map(self, shares: list[float], advised: tuple[float, float] | None) -> RegisterMap:
        """`shares` is the table of steps, and `advised` the bounds of ranged fields."""
        interface = self._table.interface
        increment: bool | int | Condition
        if isinstance(interface.increment, str):
            [increment] = self._conditions("interface.increment", interface.increment, 0)
        else:
            increment = interface.increment
        flag = 0 if isinstance(increment, bool | Condition) else increment
        on_spi = interface.bus == "spi"
        access = Access(
            interface.bus,
            tuple(interface.addresses),
            interface.readable and interface.bus != "as2cwire",
            interface.burst == "pairs",
            interface.step,
            interface.read_bit if on_spi and interface.readable and not interface.write_bit else 0,
            interface.write_bit,
            interface.flag_bits | flag,
            increment,
            tuple((each.after, each.to, each.flags) for each in interface.wrap),
            interface.register_byte,
            interface.frame_bytes,
            interface.passes_over,
            self._address("interface.status", interface.status, 0) if interface.status else None,
            self._conditions("interface.assumes", interface.assumes, 0),
        )
        cells = {register.address: self._cell(register) for register in self.registers.values()}
        first_code = int(interface.bus in schema.ONE_WIRE)
        return RegisterMap(
            access, cells, self._commands, self._fields, self._outputs, shares, first_code, advised
        )

    def _members(
        self, section: str, key: str, row: schema.NumberedRow
    ) -> Iterator[tuple[str, int, int]]:
        if row.count > 1 and "{n}" not in key:
            raise self._mistake(f"{section}.{key}", "a row must have {n} in its name")
        names = self._names.setdefault(section, set())
        for name, number, place in numbered(key, row):
            if name in names:
                self._warn(
                    f"{section}.{key}",
                    f"{name} is listed twice, and only one is kept; rename the other",
                )
            names.add(name)
            if len(names) > MOST_MEMBERS:
                raise self._mistake(
                    f"{section}.{key}", f"there are over {MOST_MEMBERS:,} {section}; lower `count`"
                )
            yield name, number, place

    def _warn_of_unreachable(self, key: str, codes: Iterable[int], bits: "Bits") -> None:
        for code in codes:
            if code >> width_of(bits):
                self._warn(
                    key,
                    f"{code} does not fit in {width_of(bits)} bits, so it never occurs; correct it",
                )

    def _cell(self, register: Register) -> Cell:
        key, row, n = self._rows[register.name]
        # What the host cannot write is taken to be the chip's to change, unless the file says otherwise.
        volatile = (
            ~register.writable
            if row.volatile is None
            else 0xFF
            if row.volatile is True
            else row.volatile
        )
        if row.unless and not row.mirrors:
            raise self._mistake(f"{key}.unless", "it is for a register that `mirrors` another")
        mirrors, unless = (
            self._address(f"{key}.{name}", text, n) if text else None
            for name, text in (("mirrors", row.mirrors), ("unless", row.unless))
        )
        return Cell(
            register.name,
            register.mask,
            register.writable,
            volatile & register.mask,
            register.default,
            register.reserved,
            mirrors,
            unless,
            self._effect(key, row, n),
            row.at_once,
        )

    def _effect(
        self, key: str, row: schema.RegisterTable | schema.CommandTable, n: int
    ) -> Effect | None:
        copies = []
        for destination, source in row.copies.items():
            # On a single register, a row's name stands for the whole row.
            whole = [
                name for name, (at, _, _) in self._rows.items() if at == f"registers.{destination}"
            ]
            for name in whole if whole and "{n}" not in key else [destination]:
                copies.append(
                    (
                        self._address(f"{key}.copies", name, n),
                        self._address(f"{key}.copies", source, n),
                    )
                )
        try:
            busy = quantity.parse(row.busy, "s") if row.busy else 0.0
        except InputError as error:
            raise self._mistake(f"{key}.busy", str(error)) from error
        if not 0 <= busy <= LONGEST_LIKELY_WAIT:
            self._warn(f"{key}.busy", 'it should lie between zero and an hour, like "5 ms"')
        resets = row.resets if _is_byte(row.resets) else ANY_VALUE if row.resets else None
        effect = Effect(busy, resets, tuple(copies), row.updates)
        return effect if effect != Effect(0.0, None, (), False) else None

    def _address(self, key: str, name: str, n: int) -> int:
        name = name.replace("{n}", str(n))
        if name not in self.registers:
            raise self._mistake(key, str(unknown("register", name, self.registers)))
        return self.registers[name].address

    def _bits(self, key: str, text: str, n: int) -> "Bits":
        text = text.replace("{n}", str(n)).strip()
        if text in self._fields:
            return tuple(self._fields[text].bits)
        match = re.fullmatch(r"(\w+)(?:\[([0-7])(?::([0-7]))?\])?", text)
        if not match or match[1] not in self.registers or (match[3] or "0") > (match[2] or "7"):
            raise self._mistake(
                key,
                f"{text!r} is not a field, or a listed register with its bits, like CTRL, CTRL[2] or CTRL[7:4]",
            )
        register = self.registers[match[1]]
        high = int(match[2]) if match[2] else register.mask.bit_length() - 1
        low = int(match[3] or match[2] or 0)
        return ((register.address, low, high - low + 1),)

    def _code(self, key: str, codes: Mapping[int, str], text: str) -> int:
        by_name = {name: code for code, name in codes.items()}
        if text not in by_name and not re.fullmatch(_CODE, text):
            raise self._mistake(key, str(unknown("code", shortened(text), by_name or ["a number"])))
        return by_name[text] if text in by_name else int(text, 0)

    def _conditions(self, key: str, given: str | list[str], n: int) -> tuple[Condition, ...]:
        """Each like "ON", "!SLEEP" or "MODE=pwm|group"."""
        conditions = []
        for text in _listed(given):
            name, _, codes = text.removeprefix("!").partition("=")
            field = self._fields.get(name.replace("{n}", str(n)).strip())
            bits = self._bits(key, name, n)
            wanted = [
                self._code(key, field.codes if field else {}, each.strip())
                for each in codes.split("|")
                if codes
            ]
            self._warn_of_unreachable(key, wanted, bits)
            conditions.append(Condition(bits, tuple(wanted), text.startswith("!")))
        return tuple(conditions)

    def _factor(self, key: str, given: str | schema.FactorTable, n: int, is_first: bool) -> Factor:
        row = schema.FactorTable(bits=given) if isinstance(given, str) else given
        bits = self._bits(key, row.bits, n)
        stepped = is_first and self._table.steps
        if stepped and (row.of or row.minus):
            raise self._mistake(
                key, "with [steps], the first level is a step, and takes neither `of` nor `minus`"
            )
        of = None if stepped else row.of or (1 << width_of(bits)) - (not row.minus)
        return Factor(
            bits,
            self._bits(key, row.minus, n) if row.minus else (),
            of,
            self._conditions(key, row.when, n),
        )

    def _plain(self, candidates: Iterable[Factor | Condition]) -> Field | None:
        """The first that lies in one register."""
        by_address = {register.address: register for register in self.registers.values()}
        single = (each.bits[0] for each in candidates if len(each.bits) == 1)
        return next(
            (Field(by_address[address], shift, width) for address, shift, width in single), None
        )


def _is_byte(given: bool | int | None) -> bool:
    return given is not None and not isinstance(given, bool)
