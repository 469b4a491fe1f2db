"""What `hil.decode` gives. Attributes are the keys of `hil decode --format jsonl`."""

from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager
from typing import Any, Generic, Literal, TypeVar

from hil.analysis.decoding import Listing, Record
from hil.errors import Refused


class Frame:
    """`start` and `end` are in seconds. In a capture with no sample rate they are None, and the samples are given."""

    start: float | None
    end: float | None
    start_sample: int | None = None
    end_sample: int | None = None

    def __init__(self, record: Record) -> None:
        vars(self).update(record)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in vars(self).items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and vars(self) == vars(other)

    def as_json(self) -> dict[str, Any]:
        """The line that the command prints."""
        return dict(vars(self))


class I2cFrame(Frame):
    """From a START or repeated START to the next condition. `address` is None if it ends sooner.

    Where there is an `address_10bit`, its bits are in `address` and in a write's first byte of `data` too.
    """

    address: int | None
    address_10bit: int | None = None
    read: bool | None
    data: list[int]
    acks: list[bool]
    clocks: int
    complete: bool


class SpiFrame(Frame):
    """One selection. A line that was not captured is None."""

    mosi: list[int] | None
    miso: list[int] | None
    bits: int
    word_bits: int = 8
    complete: bool


class S2cBurst(Frame):
    """Rising edges up to a rest. It is `clean` if its timing kept to the limits."""

    edges: int
    ending: Literal["latch", "shutdown"] | None
    clean: bool
    complete: bool


class PwmCycle(Frame):
    """From one rising edge to the next, however long that is. The cut cycles at the ends are in the notes."""

    frequency: float
    duty: float
    complete: bool


class ChipEvent(Frame):
    """Something that a part did, in words. The further attributes are None where its kind has none."""

    kind: str
    text: str
    address: int | None = None
    registers: dict[str, int] | None = None
    edges: int | None = None
    code: int | None = None
    frequency: float | None = None
    duty: float | None = None
    rule: str | None = None
    en: int | None = None
    wen: int | None = None
    avdd: int | None = None
    vgh: int | None = None
    vgl: int | None = None


class ToldEvent(ChipEvent):
    """An event from sigrok's runtime, which gives only words. Asking for more is refused, as None would mislead."""

    def __getattribute__(self, name: str) -> Any:
        if name in ChipEvent.__annotations__ and name not in ("kind", "text", "rule"):
            raise Refused(
                f'the sigrok engine gives an event only as words; for its {name}, use engine="native"'
            )
        return super().__getattribute__(name)


F = TypeVar("F", bound=Frame)
KINDS: dict[str, type[Frame]] = {
    "i2c": I2cFrame,
    "spi": SpiFrame,
    "s2cwire": S2cBurst,
    "pwm": PwmCycle,
    "chip": ChipEvent,
}


class Frames(Generic[F]):
    """An iterator that reads the capture as it goes, and closes it at the end or when it is dropped."""

    def __init__(self, opening: AbstractContextManager[Listing], words_only: bool) -> None:
        self._stream = _stream(opening, KINDS | {"chip": ToldEvent} if words_only else KINDS)
        # The capture is opened here, so that a mistake shows at the call and not at the first frame.
        self._listing: Listing = next(self._stream)

    def __iter__(self) -> Iterator[F]:
        return self

    def __bool__(self) -> bool:
        raise Refused(
            "frames that are not yet read are neither true nor false; make a list of them"
        )

    def __next__(self) -> F:
        frame: F = next(self._stream)
        return frame

    @property
    def channels(self) -> dict[str, str]:
        """The name of the channel that has each role."""
        return dict(self._listing.setup.channels)

    @property
    def settings(self) -> dict[str, str | float]:
        """Every setting of the board or the bus, defaults included, with numbers in SI units."""
        return dict(self._listing.setup.settings)

    @property
    def notes(self) -> list[str]:
        """How the capture was read, and what is in doubt. It is whole once the last frame has come."""
        return self._listing.notes


def _stream(
    opening: AbstractContextManager[Listing], kinds: dict[str, type[Frame]]
) -> Generator[Any]:
    """The listing, and then its frames."""
    with opening as listing:
        yield listing
        for batch in listing.batches():
            yield from map(kinds[listing.kind], batch)
