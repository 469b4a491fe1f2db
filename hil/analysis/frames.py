"""The objects that `hil.decode` yields. Attributes are the keys of `hil decode --format jsonl`."""

from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager
from typing import Any, Generic, Literal, TypeVar

from hil.analysis.decoding import Listing, Record
from hil.errors import Refused


class Frame:
    """The base class of everything decoded. Its attributes come from the dictionary `record`.

    `start` and `end` are in seconds. If the capture has no sample rate they are None, and
    `start_sample` and `end_sample` are set.
    """

    start: float | None
    end: float | None
    start_sample: int | None = None
    end_sample: int | None = None

    def __init__(self, record: Record) -> None:
        vars(self).update(record)

    def __repr__(self) -> str:
        attributes = ", ".join(f"{key}={value!r}" for key, value in vars(self).items())
        return f"{type(self).__name__}({attributes})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and vars(self) == vars(other)

    def as_json(self) -> dict[str, Any]:
        """Return the frame as `hil decode --format jsonl` prints it."""
        return dict(vars(self))


class I2cFrame(Frame):
    """An I2C frame, from a START or repeated START to the next START or STOP.

    Attributes:
        address: The seven-bit address, or None if the frame ends before it is complete.
        address_10bit: The ten-bit address, if any. Its bits also stay in `address` and `data`.
        read: Whether the frame is a read.
        data: The bytes after the address.
        acks: Whether each byte was acknowledged, beginning with the address.
        clocks: The number of bits, acknowledges included.
        complete: False if the capture ends inside the frame.
    """

    address: int | None
    address_10bit: int | None = None
    read: bool | None
    data: list[int]
    acks: list[bool]
    clocks: int
    complete: bool


class SpiFrame(Frame):
    """The words sent during one active chip select. A data line not captured is None."""

    mosi: list[int] | None
    miso: list[int] | None
    bits: int
    word_bits: int = 8
    complete: bool


class S2cBurst(Frame):
    """An S²Cwire burst of rising `edges`. It is `clean` if its timing was within the limits."""

    edges: int
    ending: Literal["latch", "shutdown"] | None
    clean: bool
    complete: bool


class PwmCycle(Frame):
    """A cycle from one rising edge to the next, with `frequency` in Hz and `duty` from 0 to 1."""

    frequency: float
    duty: float
    complete: bool


class ChipEvent(Frame):
    """Something that a part did. Attributes that do not apply to its `kind` are None.

    `chip` is the chip's name in the board file, if the capture is decoded for a board.
    """

    chip: str | None = None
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


class TextOnlyEvent(ChipEvent):
    """An event from the sigrok engine, which has only text. Other attributes raise Refused."""

    def __getattribute__(self, name: str) -> Any:
        if name in ChipEvent.__annotations__ and name not in ("chip", "kind", "text", "rule"):
            raise Refused(
                f"the sigrok engine gives an event only as words; "
                f'for its {name}, use engine="native"'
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
    """An iterator that reads the capture as it goes, and closes it at the end or when dropped."""

    def __init__(self, open_listing: AbstractContextManager[Listing], words_only: bool) -> None:
        self._stream = _stream(
            open_listing, KINDS | {"chip": TextOnlyEvent} if words_only else KINDS
        )
        # Open the capture now, so that a mistake shows at the call and not at the first frame.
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
        """The name of the channel that has each role. On a board, a key is like "keys.scl"."""
        return dict(self._listing.setup.channels)

    @property
    def settings(self) -> dict[str, str | float]:
        """Every setting of the board or the bus, defaults included, with numbers in SI units."""
        return dict(self._listing.setup.settings)

    @property
    def notes(self) -> list[str]:
        """How the capture was read, and what is uncertain. Complete only after the last frame."""
        return self._listing.notes


def _stream(
    open_listing: AbstractContextManager[Listing], kinds: dict[str, type[Frame]]
) -> Generator[Any]:
    """Yield the listing first, and then its frames."""
    with open_listing as listing:
        yield listing
        for batch in listing.batches():
            yield from map(kinds[listing.kind], batch)
