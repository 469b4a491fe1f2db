"""A board, as its file describes it: the chips, what is expected of them, and their order."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from hil.chips.datasheet import Datasheet
from hil.errors import InputError
from hil.text import printable
from hil.verdict.limit import Limit


class Change(StrEnum):
    """The second word of an event in `[[order]]`, as in "panel up" or "RESET rises"."""

    UP = "up"
    DOWN = "down"
    LIT = "lit"
    DARK = "dark"
    RISES = "rises"
    FALLS = "falls"

    @property
    def is_edge(self) -> bool:
        """Whether it is said of a channel. The other words are said of a chip."""
        return self in (Change.RISES, Change.FALLS)

    @property
    def is_light(self) -> bool:
        """Whether it is about a chip's sinks."""
        return self in (Change.LIT, Change.DARK)

    @property
    def turns_on(self) -> bool:
        """Whether it goes from off to on, or from low to high."""
        return self in (Change.UP, Change.LIT, Change.RISES)


@dataclass(frozen=True)
class Happening:
    """One side of an order rule. `subject` is the name of a chip or of a channel."""

    subject: str
    change: Change

    def __str__(self) -> str:
        return f"{self.subject} {self.change}"

    def undoes(self, other: "Happening") -> bool:
        """Return whether this is the opposite change of the same thing, as "dark" is of "lit"."""
        is_same_kind = (
            self.change.is_edge == other.change.is_edge
            and self.change.is_light == other.change.is_light
        )
        return self.subject == other.subject and is_same_kind and self.change != other.change


@dataclass(frozen=True)
class OrderRule:
    """`then` must follow `first`, after a `delay` in seconds. `number` counts from 1."""

    number: int
    first: Happening
    then: Happening
    delay: Limit

    @property
    def id(self) -> str:
        """The rule's id in reports, such as "order.1"."""
        return f"order.{self.number}"


@dataclass(frozen=True)
class BoardChip:
    """One chip on a board.

    Attributes:
        name: The user's name for the chip, such as "backlight".
        sheet: The part, with this chip's settings, and with only its own address if it has one.
        channels: The name or index of the channel for each role that the file maps.
        not_captured: The roles for which the file says that the capture has no channel.
        required: The ids of the rules that must have been observed.
        waivers: The reason for each rule that does not count toward the verdict.
        registers: The value that each of these registers or fields must end with.
        currents: The range in which each of these sinks' currents must end.
    """

    name: str
    sheet: Datasheet
    channels: Mapping[str, str] = field(default_factory=dict)
    not_captured: frozenset[str] = frozenset()
    required: tuple[str, ...] = ()
    waivers: Mapping[str, str] = field(default_factory=dict)
    registers: Mapping[str, int] = field(default_factory=dict)
    currents: Mapping[str, Limit] = field(default_factory=dict)


@dataclass(frozen=True)
class Board:
    """The contents of a board file."""

    name: str
    path: Path
    chips: Mapping[str, BoardChip]
    order: tuple[OrderRule, ...] = ()

    @property
    def happenings(self) -> list[Happening]:
        """Both sides of every order rule, each only once."""
        sides = [side for rule in self.order for side in (rule.first, rule.then)]
        return list(dict.fromkeys(sides))


def mistake(path: Path, key: str, problem: object) -> InputError:
    """Return the error for a mistake at `key` in the board file at `path`."""
    return InputError(printable(f"{path}: at `{key}`: {problem}"))


@contextmanager
def mistakes_at(path: Path, key: str) -> Iterator[None]:
    """Add the board file's `path` and the `key` to an InputError that the block raises."""
    try:
        yield
    except InputError as error:
        raise mistake(path, key, error) from None
