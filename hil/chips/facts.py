"""The pieces of a datasheet, as the rest of the code uses them."""

from dataclasses import dataclass

from hil.errors import InputError, unknown
from hil.trace import quantity
from hil.verdict.limit import Limit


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
