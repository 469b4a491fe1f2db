"""The pieces of a datasheet, as the rest of the code uses them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hil.errors import InputError, unknown
from hil.trace import quantity
from hil.verdict.limit import Limit, Standing


@dataclass(frozen=True)
class Conditions:
    """What narrows a row from the whole of the part's ranges. `board` has the settings that it is stated for.

    `sweeps` is the "supply" or the "temperature" where the figure is a threshold of that itself.
    """

    nominal_supply: bool = False
    supplies: Limit | None = None
    temperatures: Limit | None = None
    mode: str = ""
    board: Mapping[str, Limit] = field(default_factory=dict)
    sweeps: str = ""

    def __str__(self) -> str:
        supply = "the nominal supply" if self.nominal_supply else self.supplies
        board = (f"{name} {limit}" for name, limit in self.board.items())
        return ", ".join(
            str(each) for each in (supply, self.temperatures, self.mode, *board) if each
        )


class Forced(NamedTuple):
    """Volts ("V"), or amperes ("A") into a pin. A `value` of None is the supply's voltage."""

    value: float | None
    unit: str


@dataclass(frozen=True)
class Method:
    """What to force, and what to measure: each of `pins` in turn, itself forced to each value of `at` in turn."""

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
    """One row of the characteristics, or one stated behaviour. `untested` says why no bench here can measure it."""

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
        """Whether it is guaranteed, typical or open. A typical row's bounds are where it begins to warn."""
        return self.limit.standing

    @property
    def id(self) -> str:
        """The family, a dot and the key, as markers and reports name it."""
        return f"{self.family}.{self.key}"


@dataclass(frozen=True)
class Register:
    """`mask` has the bits that exist, and `writable` those that a write sets. A `reserved` one is for test."""

    name: str
    address: int
    source: str
    default: int | None
    mask: int
    writable: int
    reserved: bool


@dataclass(frozen=True)
class Field:
    """Some adjacent bits of a register."""

    register: Register
    shift: int
    width: int

    @property
    def largest(self) -> int:
        """The value with all the field's bits set, not shifted."""
        return (1 << self.width) - 1

    def of(self, byte: int) -> int:
        """The field's value in a register's byte."""
        return byte >> self.shift & self.largest

    def into(self, byte: int, value: int) -> int:
        """The byte with the field replaced. A value that is too large spills into the bits above."""
        return byte & ~(self.largest << self.shift) | value << self.shift


@dataclass(frozen=True)
class Sink:
    """An LED channel, with the register fields that hold its step and its switch, if it has them."""

    name: str
    level: Field | None = None
    enable: Field | None = None


@dataclass(frozen=True)
class Setting:
    """A value of the board, or a choice where the datasheet is silent."""

    name: str
    help: str
    default: str
    choices: tuple[str, ...] = ()
    limit: Limit = Limit()  # noqa: RUF009 (frozen)
    rated: Limit = Limit()  # noqa: RUF009 (frozen)

    def parse(self, given: str | float) -> str | float:
        """One of the choices in lower case, or a positive number in SI units within the limit."""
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
            raise InputError(
                f"{self.name} is {shown}; it must be {str(self.limit) or 'above zero'}, like {self.default}"
            )
        return value
