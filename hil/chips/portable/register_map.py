"""A part's registers as plain data: how its pointer moves, what its bits mean, and what its sinks make of them."""

from collections import namedtuple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Mapping

    Values = Mapping[int, int]  # novermin
    # Each an address, a shift and a width; the most significant first.
    Bits = tuple[tuple[int, int, int], ...]  # novermin

ANY_VALUE = -1

# `resets` is None, ANY_VALUE or the value that resets. `copies` is pairs of a destination and its source.
Effect = namedtuple("Effect", "busy resets copies updates")
# A cell that `mirrors` another is that one, but for the bits that are set in the register `unless`.
# One that acts `at_once` does not wait for an update.
Cell = namedtuple(
    "Cell", "name mask writable volatile default reserved mirrors unless effect at_once"
)
Command = namedtuple("Command", "name effect")
# A named field. While it reads the code `trip`, the chip has zeroed the registers `clears` and may have lost the rest.
FieldSpec = namedtuple("FieldSpec", "name bits codes signed faults trip clears ranged")
# It holds if its bits have one of the `codes`, or with none given, if they are not zero.
Condition = namedtuple("Condition", "bits codes negated")
# Its bits, less those of `minus`, over `of`; with no `of`, a step of the table. It counts only `when` those hold.
Factor = namedtuple("Factor", "bits minus of when")
Output = namedtuple("Output", "levels enables")
# `increment` is a bool, the flag in the register byte that asks for it, or a Condition.
# `wraps` is triples of a register, the one that follows it, and the flags for which that holds, or None.
# The map is true only while the conditions that it `assumes` hold.
Access = namedtuple(
    "Access",
    "bus addresses readable pairs step read_bit write_bit flag_bits increment wraps register_byte frame_bytes "
    "passes_over status assumes",
)
_Tables = namedtuple("_Tables", "access cells commands fields outputs shares first_code advised")


def value_of(bits: "Bits", values: "Values") -> "int | None":
    """None unless all its registers are known."""
    number = 0
    for address, shift, width in bits:
        if address not in values:
            return None
        number = number << width | values[address] >> shift & (1 << width) - 1
    return number


def width_of(bits: "Bits") -> int:
    """How many bits there are in all."""
    return sum(width for _, _, width in bits)


def holds(conditions: "Iterable[Condition]", values: "Values") -> "bool | None":
    """Whether all of them do. None if that depends on what is not known."""
    answer = True  # type: bool | None
    for bits, codes, negated in conditions:
        number = value_of(bits, values)
        if number is None:
            answer = None
        elif (number in codes if codes else number != 0) == negated:
            return False
    return answer


class RegisterMap(_Tables):
    """`cells` and `commands` are by their bytes, and `fields` and `outputs` by name. `advised` bounds ranged ones."""

    def command(self, header: int) -> "Command | None":
        """The command that a frame's first byte is, if it is one."""
        access = self.access
        commands = self.commands  # type: Mapping[int, Command]
        return commands.get(header & ~(access.read_bit | access.write_bit))

    def select(self, header: int) -> "tuple[int, int]":
        """The register that a first byte names, and its flags. One that is listed with its flags goes first."""
        access = self.access
        if not access.addresses:
            header &= ~(access.read_bit | access.write_bit)
        return (
            header if header in self.cells else header & ~access.flag_bits
        ), header & access.flag_bits

    def reads(self, first_byte: int) -> bool:
        """Whether an SPI frame that begins so is a read."""
        access = self.access
        return bool(
            not first_byte & access.write_bit if access.write_bit else first_byte & access.read_bit
        )

    def header(self, register: int, count: int) -> int:
        """The register byte that a transfer of so many values needs, without its read or write bit."""
        return register | (self.burst_flag if count > 1 else 0)

    @property
    def burst_flag(self) -> int:
        """The flag in the register byte that makes the pointer move, or 0 if there is none."""
        increment = self.access.increment
        return 0 if isinstance(increment, (bool, Condition)) else int(increment)

    def is_pair(self, flags: int) -> bool:
        """Whether a register byte with these flags takes one value, after which comes another such byte."""
        return bool(self.access.pairs and not flags & self.burst_flag)

    def moves(self, flags: int, values: "Values") -> "bool | None":
        """Whether the pointer moves on after each value."""
        increment = self.access.increment
        if isinstance(increment, Condition):
            return holds([increment], values)
        return increment if isinstance(increment, bool) else bool(flags & increment)

    def following(self, register: int, flags: int = 0) -> "int | None":
        """Where a pointer that moves goes next. Past the end is nothing, or with no register byte the start."""
        for after, to, only_with in self.access.wraps:
            if after == register and only_with in (None, flags):
                return int(to)
        following = register + self.access.step
        if not self.access.register_byte and following > max(self.cells):
            return int(min(self.cells))
        return int(following) if following <= 0xFF else None

    @property
    def is_latched(self) -> bool:
        """Whether the sinks take up new values only on an update."""
        return any(
            each.effect and each.effect.updates
            for table in (self.cells, self.commands)
            for each in table.values()
        )

    def step_share(self, code: int) -> "float | None":
        """A step's share of full scale, or None if there is no such step."""
        place = code - self.first_code
        return float(self.shares[place]) if 0 <= place < len(self.shares) else None

    def level(
        self, sink: str, values: "Values", step_share: "Callable[[int], float | None] | None" = None
    ) -> "float | None":
        """The product of a sink's factors. `step_share` gives that of its first, for a chip that is not nominal."""
        product = 1.0  # type: float | None
        for place, (bits, minus, of, when) in enumerate(self.outputs[sink].levels):
            counts = holds(when, values) if when else True
            if counts is False:
                continue
            number, less = value_of(bits, values), value_of(minus, values)
            if counts is None or number is None or less is None:
                product = None
                continue
            number = (number - less) % of if minus else number
            if step_share and not place:
                share = step_share(number)
            else:
                share = min(number / of, 1.0) if of else self.step_share(number)
            if share == 0:
                return 0.0
            product = None if share is None or product is None else product * share
        return product

    def is_enabled(self, sink: str, values: "Values") -> "bool | None":
        """Whether a sink is switched on, or None if what is known does not settle it."""
        return holds(self.outputs[sink].enables, values)

    def share(self, sink: str, values: "Values") -> "float | None":
        """A sink's share of full scale, or None if what is known does not settle it."""
        enabled = self.is_enabled(sink, values)
        level = 0.0 if enabled is False else self.level(sink, values)
        return None if enabled is None and level else level

    def registers_of(self, sink: str) -> "set[int]":
        """Those that bear on a sink."""
        levels, enables = self.outputs[sink]
        conditions = list(enables) + [each for factor in levels for each in factor.when]
        groups = [each.bits for each in conditions] + [
            factor.bits + factor.minus for factor in levels
        ]
        return {address for bits in groups for address, _, _ in bits}

    def name(self, register: int) -> str:
        """A register's name, or words such as "register 0x1F" where none is listed."""
        return (
            str(self.cells[register].name)
            if register in self.cells
            else "register 0x%02X" % register
        )

    def number(self, field: "FieldSpec", values: "Values") -> "int | None":
        """A field's value, with its sign."""
        number, width = value_of(field.bits, values), width_of(field.bits)
        return number - (1 << width) if number and field.signed and number >> width - 1 else number
