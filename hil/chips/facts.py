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
        return f"{self.family}.{self.key}"


@dataclass(frozen=True)
class Register:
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
        return (1 << self.width) - 1

    def of(self, byte: int) -> int:
        return byte >> self.shift & self.largest

    def into(self, byte: int, value: int) -> int:
        return byte & ~(self.largest << self.shift) | value << self.shift


@dataclass(frozen=True)
class Sink:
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
