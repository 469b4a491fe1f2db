"""Reads the [registers], [fields] and [commands] of a `datasheet.toml` into a `RegisterMap`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from hil.chips import schema
from hil.chips.facts import Register
from hil.chips.loading.diagnostics import Diagnostics
from hil.chips.loading.magnitudes import LONGEST_LIKELY_WAIT
from hil.chips.loading.numbered_rows import Member, RowExpander
from hil.chips.loading.quantities import read_number
from hil.chips.loading.register_names import MOST_FIELD_BITS, RegisterNames, as_list
from hil.chips.portable.register_map import (
    ANY_VALUE,
    Access,
    Cell,
    Command,
    Condition,
    Effect,
    FieldSpec,
    Output,
    RegisterMap,
    width_of,
)

if TYPE_CHECKING:
    from hil.chips.portable.register_map import Bits

_LAST_ADDRESS = 0xFF
_NO_EFFECT = Effect(busy=0.0, resets=None, copies=(), updates=False)


class _Origin(NamedTuple):
    """The row that a register comes from, and the register's number in that row."""

    key: str
    row: schema.RegisterTable
    number: int


def _all_bits(row: schema.RegisterTable) -> int:
    return (1 << (8 * row.bytes)) - 1


class RegisterReader:
    """Builds one part's register map.

    Call `add_registers` first, because the other tables refer to registers by name, and call
    `register_map` last. Each method raises InputError for a mistake in the file.
    """

    def __init__(self, diagnostics: Diagnostics, table: schema.FamilyTable) -> None:
        self.names = RegisterNames(diagnostics)
        self._diagnostics = diagnostics
        self._table = table
        self._origins: dict[str, _Origin] = {}
        self._commands: dict[int, Command] = {}

    def add_registers(self, rows: Iterable[tuple[str, schema.RegisterTable]]) -> None:
        """Read the rows of [registers]. The registers are kept in order of address."""
        registers = []
        expander = RowExpander(self._diagnostics, "registers")
        for row_name, row in rows:
            key = f"registers.{row_name}"
            if row.address + (row.count - 1) * row.stride > _LAST_ADDRESS:
                raise self._diagnostics.error(key, "a row must end by 0xFF")
            self._check_values_fit(key, row)
            mask = _all_bits(row) if row.mask is None else row.mask
            writable = mask
            if row.writable is not None:
                writable &= row.writable
            for member in expander.members(row_name, row):
                register = Register(
                    name=member.name,
                    address=row.address + member.position * row.stride,
                    source=f"{self._table.document}, {row.source}",
                    default=row.default,
                    mask=mask,
                    writable=writable,
                    reserved=row.reserved,
                    size=row.bytes,
                    byte_order=row.byte_order or self._table.interface.byte_order,
                )
                registers.append(register)
                self._origins[member.name] = _Origin(key, row, member.number)
        registers.sort(key=lambda register: register.address)
        self.names.registers = {register.name: register for register in registers}

    def _check_values_fit(self, key: str, row: schema.RegisterTable) -> None:
        for name in ("default", "mask", "writable", "volatile", "resets"):
            if (getattr(row, name) or 0) > _all_bits(row):
                problem = (
                    f"it does not fit in {8 * row.bytes} bits; "
                    "correct it, or give the register's size as `bytes`"
                )
                raise self._diagnostics.error(f"{key}.{name}", problem)

    def add_fields(self, rows: Iterable[tuple[str, schema.FieldTable]]) -> None:
        """Read the rows of [fields]. A field may be made of earlier fields."""
        expander = RowExpander(self._diagnostics, "fields")
        for row_name, row in rows:
            for member in expander.members(row_name, row):
                self.names.fields[member.name] = self._field(f"fields.{row_name}", row, member)

    def add_commands(self, rows: Iterable[tuple[str, schema.CommandTable]]) -> None:
        """Read the rows of [commands]. A command is a first byte that selects no register."""
        addresses = {register.address for register in self.names.registers.values()}
        for name, row in rows:
            key = f"commands.{name}"
            if row.code in self._commands or row.code in addresses:
                problem = "a register or another command has the same byte"
                raise self._diagnostics.error(f"{key}.code", problem)
            effect = self._effect(key, row, number=0)
            self._commands[row.code] = Command(name, effect, row.takes_data)

    def register_map(
        self,
        outputs: dict[str, Output],
        step_fractions: list[float],
        advised_range: tuple[float, float] | None,
    ) -> RegisterMap:
        """Return the finished map.

        Args:
            outputs: The bits that control each sink.
            step_fractions: Each step's current, as a fraction of full scale.
            advised_range: The lowest and the highest value of a `ranged` field.
        """
        access = self._access()
        cells = {
            register.address: self._cell(register) for register in self.names.registers.values()
        }
        # An S²Cwire code is a count of edges, so it cannot be 0.
        first_code = 1 if access.bus in schema.ONE_WIRE else 0
        return RegisterMap(
            access=access,
            cells=cells,
            commands=self._commands,
            fields=self.names.fields,
            outputs=outputs,
            shares=step_fractions,
            first_code=first_code,
            advised=advised_range,
        )

    def _field(self, key: str, row: schema.FieldTable, member: Member) -> FieldSpec:
        if member.name in self.names.registers:
            problem = f"{member.name} is a register's name too; give the field another"
            raise self._diagnostics.error(key, problem)
        bits = self._field_bits(f"{key}.bits", row, member)
        width = width_of(bits)
        if row.bcd and (row.signed or row.codes):
            problem = "a BCD field can have neither `signed` nor `codes`; remove one of them"
            raise self._diagnostics.error(f"{key}.bcd", problem)

        if isinstance(row.codes, list):
            code_names = dict(enumerate(row.codes))
        else:
            code_names = {code: name for name, code in row.codes.items()}
        if any(not 0 <= code < (1 << width) for code in code_names):
            raise self._diagnostics.error(f"{key}.codes", f"a code does not fit in {width} bits")

        faults = tuple(self.names.code(f"{key}.faults", code_names, text) for text in row.faults)
        self.names.warn_of_unreachable(f"{key}.faults", faults, bits)
        trip = None
        if row.trip:
            trip = self.names.code(f"{key}.trip", code_names, row.trip)
            self.names.warn_of_unreachable(f"{key}.trip", [trip], bits)
        if bool(row.trip) != bool(row.clears):
            raise self._diagnostics.error(key, "`trip` and `clears` go together")
        clears = [self.names.address(f"{key}.clears", name, member.number) for name in row.clears]
        return FieldSpec(
            name=member.name,
            bits=bits,
            codes=code_names,
            signed=row.signed,
            faults=faults,
            trip=trip,
            clears=tuple(clears),
            ranged=row.ranged,
            bcd=row.bcd,
        )

    def _field_bits(self, key: str, row: schema.FieldTable, member: Member) -> "Bits":
        # `packed` fields lie side by side in each register, from its lowest bits up.
        # With bits = "OUT{n}[1:0]" and packed = 4:
        #     field      1          2          3          4          5
        #     bits   OUT1[1:0]  OUT1[3:2]  OUT1[5:4]  OUT1[7:6]  OUT2[1:0]
        register_offset, slot = divmod(member.position, row.packed)
        first_number = member.number - member.position
        register_number = first_number + register_offset

        bits = []
        for text in as_list(row.bits):
            for address, shift, width in self.names.bits(key, text, register_number):
                bits.append((address, shift + slot * width, width))
            # Fields that are made of fields can grow without bound, so stop early.
            if len(bits) > MOST_FIELD_BITS:
                break
        result = tuple(bits[: MOST_FIELD_BITS + 1])

        if width_of(result) > MOST_FIELD_BITS:
            problem = "it has more bits than all registers; name each bit once"
            raise self._diagnostics.error(key, problem)
        widths = {each.address: 8 * each.size for each in self.names.registers.values()}
        if not result or any(shift + width > widths[address] for address, shift, width in result):
            raise self._diagnostics.error(key, "give bits that lie within their registers")
        return result

    def _access(self) -> Access:
        """Return how a host reaches the registers, from [interface]."""
        interface = self._table.interface
        # `increment` is true or false, a flag in the register byte, or a condition on a register.
        flag_bits = interface.flag_bits
        increment: bool | int | Condition
        if isinstance(interface.increment, str):
            [increment] = self.names.conditions("interface.increment", interface.increment)
        else:
            increment = interface.increment
            if not isinstance(increment, bool):
                flag_bits |= increment

        # `read_bit` has a default, which must not apply to a part that has no such bit.
        has_read_bit = interface.bus == "spi" and interface.readable and not interface.write_bit
        return Access(
            bus=interface.bus,
            addresses=tuple(interface.addresses),
            readable=interface.readable and interface.bus != "as2cwire",
            pairs=interface.burst == "pairs",
            step=interface.step,
            read_bit=interface.read_bit if has_read_bit else 0,
            write_bit=interface.write_bit,
            flag_bits=flag_bits,
            increment=increment,
            wraps=tuple((wrap.after, wrap.to, wrap.flags) for wrap in interface.wrap),
            register_byte=interface.register_byte,
            frame_bytes=interface.frame_bytes,
            passes_over=interface.passes_over,
            status=self.names.optional_address("interface.status", interface.status),
            assumes=self.names.conditions("interface.assumes", interface.assumes),
            group_addresses=tuple(interface.group_addresses),
            group_when=self.names.conditions("interface.group_when", interface.group_when),
            general_call_reset=interface.general_call_reset,
        )

    def _cell(self, register: Register) -> Cell:
        key, row, number = self._origins[register.name]
        if row.volatile is None:
            # By default, the chip may change the bits that the host cannot write.
            volatile = ~register.writable
        elif row.volatile is True:
            volatile = register.mask
        else:
            volatile = row.volatile
        if row.unless and not row.mirrors:
            problem = "it is for a register that `mirrors` another"
            raise self._diagnostics.error(f"{key}.unless", problem)
        return Cell(
            name=register.name,
            mask=register.mask,
            writable=register.writable,
            volatile=volatile & register.mask,
            default=register.default,
            reserved=register.reserved,
            mirrors=self.names.optional_address(f"{key}.mirrors", row.mirrors, number),
            unless=self.names.optional_address(f"{key}.unless", row.unless, number),
            effect=self._effect(key, row, number),
            at_once=row.at_once,
            size=register.size,
            byte_order=register.byte_order,
            writable_when=self.names.conditions(f"{key}.writable_when", row.writable_when, number),
        )

    def _effect(
        self, key: str, row: schema.RegisterTable | schema.CommandTable, number: int
    ) -> Effect | None:
        """Return the side effect of writing a register or sending a command, if there is one."""
        copies = self._copies(key, row.copies, number)
        busy = read_number(self._diagnostics, f"{key}.busy", row.busy or "0", "s")
        if not 0 <= busy <= LONGEST_LIKELY_WAIT:
            problem = 'it should lie between zero and an hour, like "5 ms"'
            self._diagnostics.warn(f"{key}.busy", problem)

        # The byte 0 is a value that resets, so it must not be taken for false.
        if row.resets is True:
            resets = ANY_VALUE
        elif row.resets is False:
            resets = None
        else:
            resets = row.resets

        effect = Effect(busy=busy, resets=resets, copies=copies, updates=row.updates)
        if effect == _NO_EFFECT:
            return None
        return effect

    def _copies(self, key: str, copies: dict[str, str], number: int) -> tuple[tuple[int, int], ...]:
        """Return the destination's and the source's address for each copy that a write makes."""
        pairs = []
        for destination, source in copies.items():
            names = [destination]
            if "{n}" not in key:
                # From a single register or a command, "PWM{n}" stands for that whole row.
                names = self._registers_of_row(destination) or names
            for name in names:
                destination_address = self.names.address(f"{key}.copies", name, number)
                source_address = self.names.address(f"{key}.copies", source, number)
                pairs.append((destination_address, source_address))
        return tuple(pairs)

    def _registers_of_row(self, row_name: str) -> list[str]:
        row_key = f"registers.{row_name}"
        return [name for name, origin in self._origins.items() if origin.key == row_key]
