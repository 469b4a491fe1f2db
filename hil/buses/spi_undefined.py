"""Finds the SPI bits that have no level (x or z) in the dump of a logic simulator."""

from collections.abc import Iterator
from dataclasses import replace

from hil.buses.spi import SpiDecoder, SpiFrames
from hil.trace.trace import NO_TICKS, Line, Trace

DATA_LINES = ("mosi", "miso")
_ALWAYS_DEFINED = Line(0, NO_TICKS)


def may_be_undefined(piece: Trace) -> bool:
    """Return whether the capture records when a data line has no level."""
    return any(piece[name].undefined for name in DATA_LINES if name in piece.lines)


class UndefinedBits(SpiDecoder):
    """Decodes the same frames as SpiDecoder, but a bit is 1 where its data line had no level."""

    def feed(self, piece: Trace) -> Iterator[SpiFrames]:
        lines = dict(piece.lines)
        for name in DATA_LINES:
            if name in lines:
                lines[name] = lines[name].undefined or _ALWAYS_DEFINED
        return super().feed(replace(piece, lines=lines))
