"""A part's register map as plain data.

The map says how the register pointer moves, what the bits of each register mean, and how they set
the current of each sink. The loader builds it from `datasheet.toml`. Protocols, models, drivers
and the sigrok decoders all read it.
"""

from collections import namedtuple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Mapping

    # The known registers, by address.
    Values = Mapping[int, int]  # novermin
    # The parts of a number as (address, shift, width), with the most significant first.
    # ((5, 0, 4), (4, 0, 8)) is 12 bits: the low nibble of register 5, then all of register 4.
    Bits = tuple[tuple[int, int, int], ...]  # novermin

ANY_VALUE = -1
# A write of this byte to this I2C address resets the devices that support it (UM10204).
GENERAL_CALL = 0x00
SOFTWARE_RESET = 0x06

# The side effect of a command, or of a write to a register.
#   busy:    The seconds for which the chip may ignore the bus afterwards.
#   resets:  The written value that resets the chip, ANY_VALUE, or None.
#   copies:  Pairs of (destination, source) registers.
#   updates: Whether the sinks take up the values in the registers.
Effect = namedtuple("Effect", "busy resets copies updates")

# One register.
#   mask, writable: The bits that exist, and the bits that the host can write.
#   volatile:       The bits that the chip itself may change.
#   default:        The value after a reset, or None if the datasheet gives none.
#   reserved:       Whether the host must not write it.
#   mirrors:        The address of a register for which this one is an alias, or None.
#   unless:         The address of a register whose set bits are not mirrored, or None.
#   effect:         The Effect of a write, or None.
#   at_once:        Whether a write acts without waiting for an update.
#   size:           The number of its bytes. They all share the one address.
#   byte_order:     "big" if the most significant byte is sent first, or else "little".
#   writable_when:  The Conditions without which the chip ignores a write.
Cell = namedtuple(
    "Cell",
    "name mask writable volatile default reserved mirrors unless effect at_once "
    "size byte_order writable_when",
)

# A byte that is sent in place of a register byte.
#   takes_data: Whether the rest of the frame is its data. If not, a register byte may follow.
Command = namedtuple("Command", "name effect takes_data")

# A named field, which may span several registers.
#   codes:  The name of each defined value, if the field is an enumeration.
#   faults: The codes that report a fault.
#   trip:   The code that means that the chip has shut itself down.
#   clears: The registers that such a shutdown sets to zero. The others may be lost.
#   ranged: Whether the map's `advised` range applies to it.
#   bcd:    Whether each four bits are a decimal digit.
FieldSpec = namedtuple("FieldSpec", "name bits codes signed faults trip clears ranged bcd")

# A test of some bits. It holds if they have one of the `codes`. With no codes, it holds if they
# are not zero. `negated` inverts the result.
Condition = namedtuple("Condition", "bits codes negated")

# One factor of a sink's current: (bits - minus) / of. Without `of`, the bits are a code in the
# part's step table. The factor applies only while the conditions in `when` hold.
Factor = namedtuple("Factor", "bits minus of when")

# One sink. Its current is the product of the Factors in `levels`, while all `enables` hold.
Output = namedtuple("Output", "levels enables")

# How frames address the registers.
#   pairs:         Whether each value has a register byte of its own before it.
#   step:          The distance between the addresses of consecutive registers.
#   read_bit, write_bit: The bit of an SPI frame's first byte that marks that direction, or 0.
#   flag_bits:     The bits of the register byte that are not part of the address.
#   increment:     Whether the pointer moves on after a value. It is a bool, a Condition, or the
#                  flag in the register byte that asks for it.
#   wraps:         Jumps of the pointer, as (from, to, the flags that it needs or None).
#   register_byte: Whether frames have one. If not, each frame begins at the first register.
#   frame_bytes:   The fixed length of a frame, or 0.
#   passes_over:   Whether a burst may run through unlisted and read-only registers.
#   status:        The register that the chip sends during the register byte, or None.
#   assumes:       The Conditions under which the map is true.
#   group_addresses: Further I2C addresses, whose writes every device takes.
#   group_when:    The Conditions without which a device ignores its group addresses.
#   general_call_reset: Whether the chip obeys a software reset, or None if that is unknown.
Access = namedtuple(
    "Access",
    "bus addresses readable pairs step read_bit write_bit flag_bits increment wraps "
    "register_byte frame_bytes passes_over status assumes "
    "group_addresses group_when general_call_reset",
)

_Tables = namedtuple("_Tables", "access cells commands fields outputs shares first_code advised")


def value_of(bits: "Bits", values: "Values") -> "int | None":
    """Return the number in `bits`, or None if any of their registers is unknown."""
    number = 0
    for address, shift, width in bits:
        if address not in values:
            return None
        part = (values[address] >> shift) & ((1 << width) - 1)
        number = (number << width) | part
    return number


def width_of(bits: "Bits") -> int:
    """Return the total number of bits."""
    return sum(width for _, _, width in bits)


def from_bcd(bits: int) -> "int | None":
    """Return the number that `bits` are in BCD, such as 59 for 0x59. A digit over 9 gives None."""
    digits = "%x" % bits
    return int(digits) if digits.isdigit() else None


def holds(conditions: "Iterable[Condition]", values: "Values") -> "bool | None":
    """Return whether all conditions hold, or None if that depends on an unknown register."""
    answer = True  # type: bool | None
    for bits, codes, negated in conditions:
        number = value_of(bits, values)
        if number is None:
            answer = None
            continue
        matches = number in codes if codes else number != 0
        if matches == negated:
            return False
    return answer


class RegisterMap(_Tables):
    """The registers of one part, and the questions that can be answered from them.

    Attributes:
        access: How frames address the registers.
        cells: Each `Cell`, by address.
        commands: Each `Command`, by its byte.
        fields: Each `FieldSpec`, by name.
        outputs: Each sink's `Output`, by name.
        shares: The step table, as shares of full scale.
        first_code: The code of the table's first step.
        advised: The least and the most advised value of the ranged fields, if there are any.
    """

    def command(self, header: int) -> "Command | None":
        """Return the command that the register byte `header` stands for, or None."""
        access = self.access
        commands = self.commands  # type: Mapping[int, Command]
        # A code may contain the read or write bit. If it does not, that bit is ignored.
        if header in commands:
            return commands[header]
        return commands.get(header & ~(access.read_bit | access.write_bit))

    def size(self, register: int) -> int:
        """Return the number of bytes in a register. An unlisted register is taken to have one."""
        return int(self.cells[register].size) if register in self.cells else 1

    def hex(self, register: int, value: int, missing_bits: int = 0) -> str:
        """Return a register's value as text, such as "0x4B00", or "0x4B??" if a byte is missing."""
        shifts = range(8 * self.size(register) - 8, -1, -8)
        return "0x" + "".join(
            "??" if (missing_bits >> shift) & 0xFF else "%02X" % ((value >> shift) & 0xFF)
            for shift in shifts
        )

    def select(self, header: int) -> "tuple[int, int]":
        """Return the register that the register byte `header` selects, and the byte's flags."""
        access = self.access
        if not access.addresses:
            # With no device address, the register byte carries the direction.
            header &= ~(access.read_bit | access.write_bit)
        flags = header & access.flag_bits
        # A register may be listed at an address that includes flag bits.
        if header in self.cells:
            return header, flags
        return header & ~access.flag_bits, flags

    def reads(self, first_byte: int) -> bool:
        """Return whether an SPI frame that begins with `first_byte` is a read."""
        access = self.access
        if access.write_bit:
            return not first_byte & access.write_bit
        return bool(first_byte & access.read_bit)

    def header(self, register: int, count: int) -> int:
        """Return the register byte for `count` values, without its read or write bit."""
        if count > 1:
            return register | self.burst_flag
        return register

    @property
    def burst_flag(self) -> int:
        """The flag in the register byte that makes the pointer move, or 0 if there is none."""
        increment = self.access.increment
        return 0 if isinstance(increment, (bool, Condition)) else int(increment)

    def is_pair(self, flags: int) -> bool:
        """Return whether a register byte with `flags` is followed by exactly one value."""
        return bool(self.access.pairs and not flags & self.burst_flag)

    def moves(self, flags: int, values: "Values") -> "bool | None":
        """Return whether the pointer moves on after each value, or None if that is unknown."""
        increment = self.access.increment
        if isinstance(increment, Condition):
            return holds([increment], values)
        if isinstance(increment, bool):
            return increment
        return bool(flags & increment)

    def following(self, register: int, flags: int = 0) -> "int | None":
        """Return the register after `register` in a burst, or None after the last address."""
        for source, target, needed_flags in self.access.wraps:
            if source == register and needed_flags in (None, flags):
                return int(target)
        following = register + self.access.step
        if not self.access.register_byte and following > max(self.cells):
            return int(min(self.cells))
        return int(following) if following <= 0xFF else None

    @property
    def is_latched(self) -> bool:
        """Whether the sinks take up new values only on an update."""
        for table in (self.cells, self.commands):
            if any(entry.effect and entry.effect.updates for entry in table.values()):
                return True
        return False

    def step_share(self, code: int) -> "float | None":
        """Return the share of full scale at `code`, or None if the table has no such step."""
        index = code - self.first_code
        if 0 <= index < len(self.shares):
            return float(self.shares[index])
        return None

    def level(
        self, sink: str, values: "Values", step_share: "Callable[[int], float | None] | None" = None
    ) -> "float | None":
        """Return the product of a sink's factors, or None if it depends on an unknown register.

        An emulated chip passes its own `step_share`, which replaces the nominal first factor.
        """
        product = 1.0  # type: float | None
        for index, (bits, minus, divisor, when) in enumerate(self.outputs[sink].levels):
            applies = holds(when, values) if when else True
            if applies is False:
                continue
            number = value_of(bits, values)
            subtrahend = value_of(minus, values)
            if applies is None or number is None or subtrahend is None:
                # Go on, because a later factor of zero would still decide the result.
                product = None
                continue

            if minus:
                number = (number - subtrahend) % divisor
            if step_share and index == 0:
                share = step_share(number)
            elif divisor:
                share = min(number / divisor, 1.0)
            else:
                share = self.step_share(number)

            if share == 0:
                return 0.0
            if share is None or product is None:
                product = None
            else:
                product *= share
        return product

    def is_enabled(self, sink: str, values: "Values") -> "bool | None":
        """Return whether a sink is switched on, or None if that is unknown."""
        return holds(self.outputs[sink].enables, values)

    def share(self, sink: str, values: "Values") -> "float | None":
        """Return a sink's share of full scale, or None if that is unknown."""
        enabled = self.is_enabled(sink, values)
        if enabled is False:
            return 0.0
        level = self.level(sink, values)
        if enabled is None and level:
            return None
        return level

    def registers_of(self, sink: str) -> "set[int]":
        """Return the addresses of all registers that affect a sink's current."""
        levels, enables = self.outputs[sink]
        groups = [condition.bits for condition in enables]
        for factor in levels:
            groups += [factor.bits, factor.minus]
            groups += [condition.bits for condition in factor.when]
        return {address for bits in groups for address, _, _ in bits}

    def name(self, register: int) -> str:
        """Return a register's name, or text such as "register 0x1F" if it is not listed."""
        if register in self.cells:
            return str(self.cells[register].name)
        return "register 0x%02X" % register

    def number(self, field: "FieldSpec", values: "Values") -> "int | None":
        """Return a field's value, or None if it is unknown or is not valid BCD.

        A signed field is two's complement.
        """
        number = value_of(field.bits, values)
        if number and field.bcd:
            return from_bcd(number)
        if not number or not field.signed:
            return number
        width = width_of(field.bits)
        is_negative = number >> (width - 1)
        return number - (1 << width) if is_negative else number
