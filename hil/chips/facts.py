"""The pieces of a `Datasheet`, such as requirements and registers. Numbers are in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from hil.errors import InputError, unknown
from hil.trace import quantity
from hil.verdict.limit import Limit, Standing


@dataclass(frozen=True)
class Conditions:
    """The conditions under which a requirement holds. By default, it holds over the whole range.

    Attributes:
        nominal_supply: The row holds only at the nominal supply.
        supplies: The supply voltages at which it holds.
        temperatures: The temperatures at which it holds.
        mode: The interface mode in which it holds, such as "fast".
        board: The values of the board settings that it is stated for, by name.
        sweeps: "supply" or "temperature", if the figure is itself a threshold of that quantity.
    """

    nominal_supply: bool = False
    supplies: Limit | None = None
    temperatures: Limit | None = None
    mode: str = ""
    board: Mapping[str, Limit] = field(default_factory=dict)
    sweeps: str = ""

    def __str__(self) -> str:
        supply = "the nominal supply" if self.nominal_supply else self.supplies
        settings = [f"{name} {limit}" for name, limit in self.board.items()]
        conditions = (supply, self.temperatures, self.mode, *settings)
        return ", ".join(str(condition) for condition in conditions if condition)


class Forced(NamedTuple):
    """Volts ("V"), or amperes ("A") into a pin. A `value` of None is the supply's voltage."""

    value: float | None
    unit: str


@dataclass(frozen=True)
class Method:
    """How the generic parametric test measures a requirement.

    Attributes:
        kind: The kind of measurement, such as "value" or "threshold".
        pins: The pins to measure, one after another. For the kind "board", these are settings.
        state: The chip's state during the measurement, such as "off" or "lit".
        at: The values to which the measured pin is forced, one after another.
        force: The values at which other pins are held, by pin.
        leds: The LED strings that are "open", "short" or "unused", by sink.
        supplies: The two supply voltages between which a "change" is measured.
        per: The volts or amperes per which a "change" in % is stated.
        within: The fraction by which a "load" may make the output sag.
        reference: The volts from which a "board" divider sets its voltage.
        above_supply: Whether a "board" value is judged by its excess over the highest supply.
    """

    kind: str
    pins: tuple[str, ...]
    state: str = "lit"
    at: tuple[Forced, ...] = ()
    force: Mapping[str, Forced] = field(default_factory=dict)
    leds: Mapping[str, str] = field(default_factory=dict)
    supplies: tuple[float, ...] = ()
    per: float = 0.0
    within: float = 0.0
    reference: float = 0.0
    above_supply: bool = False


@dataclass(frozen=True)
class Requirement:
    """One row of the electrical characteristics, or one behaviour that the datasheet states.

    Attributes:
        family: The family's name.
        key: The row's name in the file, such as "off-time".
        title: What the row demands.
        source: The document, and the place in it.
        limit: The row's minimum and maximum.
        typical: The row's typical value.
        reading: Our interpretation, where the datasheet is unclear.
        untested: Why no bench here can measure the row. It is empty for a row that is tested.
        code: The brightness step that the limits are for.
        conditions: The conditions under which the row holds.
        min_is_typical: Whether the minimum of a timing rule is only a typical figure.
        scales_with: The board setting to which the figures are proportional.
        method: How the generic test measures the row, if it has no test of its own.
    """

    family: str
    key: str
    title: str
    source: str
    limit: Limit
    typical: float | None = None
    reading: str = ""
    untested: str = ""
    code: int | None = None
    conditions: Conditions = field(default_factory=Conditions)
    min_is_typical: bool = False
    scales_with: str = ""
    method: Method | None = field(default=None, compare=False)

    @property
    def standing(self) -> Standing:
        """Guaranteed, typical or open (unspecified). The limits of a typical row only warn."""
        return self.limit.standing

    @property
    def id(self) -> str:
        """The family, a dot and the key, as markers and reports name it."""
        return f"{self.family}.{self.key}"


@dataclass(frozen=True)
class Register:
    """One register. Its value is one number, however many bytes it has.

    Attributes:
        name: The datasheet's name.
        address: The register's address.
        source: The document, and the place in it.
        default: The value after a reset, or None if the datasheet gives none.
        mask: The bits that exist.
        writable: The bits that a write sets.
        reserved: Whether the register is only for the maker's tests.
        size: The number of its bytes.
        byte_order: "big" if the most significant byte is sent first, or else "little".
    """

    name: str
    address: int
    source: str
    default: int | None
    mask: int
    writable: int
    reserved: bool
    size: int = 1
    byte_order: Literal["big", "little"] = "big"

    def to_bytes(self, value: int) -> bytes:
        """Return `value` as it is sent on the bus."""
        return value.to_bytes(self.size, self.byte_order)

    def from_bytes(self, data: bytes) -> int:
        """Return the value in `data`, which is in the order of the bus."""
        return int.from_bytes(data, self.byte_order)

    def pattern(self, byte: int) -> int:
        """Return a test value that begins with `byte`. Its bytes differ, so that a swap shows."""
        return self.from_bytes(bytes(byte ^ (7 * position) for position in range(self.size)))


@dataclass(frozen=True)
class Field:
    """Adjacent bits of a register. For example, bits 6 to 4 have `shift` 4 and `width` 3."""

    register: Register
    shift: int
    width: int

    @property
    def largest(self) -> int:
        """The value with all the field's bits set, not shifted."""
        return (1 << self.width) - 1

    def of(self, byte: int) -> int:
        """Return the field's value in a register's byte."""
        return (byte >> self.shift) & self.largest

    def into(self, byte: int, value: int) -> int:
        """Return `byte` with the field replaced. Too large a value spills into the bits above."""
        other_bits = byte & ~(self.largest << self.shift)
        return other_bits | (value << self.shift)


@dataclass(frozen=True)
class Sink:
    """An LED channel. `level` holds its brightness step, and `enable` switches it on."""

    name: str
    level: Field | None = None
    enable: Field | None = None


@dataclass(frozen=True)
class Setting:
    """A value of the board, such as a resistor, or a choice where the datasheet is silent.

    A number outside `limit` is refused. A number outside `rated` is accepted, but exceeds what the
    part is rated for.
    """

    name: str
    help: str
    default: str
    choices: tuple[str, ...] = ()
    limit: Limit = Limit()  # noqa: RUF009 (frozen)
    rated: Limit = Limit()  # noqa: RUF009 (frozen)

    def parse(self, given: str | float) -> str | float:
        """Return `given` as a lower-case choice or a number in SI units, or raise InputError."""
        if self.choices:
            choice = str(given).lower()
            if choice not in self.choices:
                raise unknown(f"{self.name} setting", choice, self.choices)
            return choice
        try:
            value = quantity.parse(given, self.limit.unit)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from error
        if not value > 0 or not self.limit.contains(value, value):
            shown = quantity.show(value, self.limit.unit)
            allowed = str(self.limit) or "above zero"
            raise InputError(f"{self.name} is {shown}; it must be {allowed}, like {self.default}")
        return value
