"""Adds notes on what a listing of SPI frames or PWM cycles does not show by itself.

Each `noting_` function wraps the stream of a capture's pieces, and passes them on unchanged.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hil.buses.arrays import members
from hil.buses.spi import SpiFormat, SpiFrames
from hil.buses.spi_select import LEAST_SILENCE, SelectWatch
from hil.buses.spi_undefined import DATA_LINES, UndefinedBits, may_be_undefined
from hil.formats.capture import Capture
from hil.text import plural
from hil.trace.quantity import show
from hil.trace.trace import Ticks, Trace

# Our assumption: it stands in for LEAST_SILENCE in a capture with no sample rate.
_SILENT_SAMPLES = 1000


def moment(capture: Capture, tick: int) -> str:
    """Return a tick as a time, or as a sample number if the capture has no sample rate."""
    if capture.rate_problem:
        return f"sample {tick}"
    return show(capture.timebase.seconds(tick), "s", 7)


@dataclass
class Occurrences:
    """How often something happened, and the tick at which it first did."""

    count: int = 0
    first: int = 0

    def add(self, ticks: Ticks) -> None:
        """Count further occurrences, which are later than those so far."""
        if len(ticks) and not self.count:
            self.first = int(ticks[0])
        self.count += len(ticks)


def noting_chip_select(
    capture: Capture, spi: SpiFormat, pieces: Iterable[Trace]
) -> Iterator[Trace]:
    """Yield the pieces, and then note anything odd about the chip select."""
    watch = SelectWatch(
        spi, _SILENT_SAMPLES if capture.rate_problem else capture.timebase.ticks(LEAST_SILENCE)
    )
    empty, wrong_idle = Occurrences(), Occurrences()
    for piece in pieces:
        if "cs" in piece.lines:
            ended = watch.feed(piece)
            empty.add(ended.start[ended.empty])
            wrong_idle.add(ended.start[ended.wrong_idle])
        yield piece
    cut = watch.cut()
    wrong_idle.add(cut.start[cut.wrong_idle])
    if empty.count:
        pulses = plural(empty.count, "select pulse")
        capture.note(f"{pulses} with no clocks; the first is at {moment(capture, empty.first)}")
    if wrong_idle.count:
        capture.note(
            f"the clock is not at mode {spi.mode}'s idle level "
            f"at the start of {plural(wrong_idle.count, 'frame')}; "
            f"the first is at {moment(capture, wrong_idle.first)}"
        )
    if span := watch.unreleased():
        capture.note(f"the select is active from {moment(capture, span[0])}, and is never released")
    for note in watch.notes():
        capture.note(note)


def noting_undefined_data(
    capture: Capture, spi: SpiFormat, pieces: Iterable[Trace]
) -> Iterator[Trace]:
    """Yield the pieces, and then note the frames in which a data line had no level."""
    decoder = UndefinedBits(spi)
    found = {name: Occurrences() for name in DATA_LINES}

    def count(batches: Iterable[SpiFrames]) -> None:
        for frames in batches:
            frame_of_byte, _ = members(frames.sizes)
            for name, undefined in zip(DATA_LINES, (frames.mosi, frames.miso), strict=True):
                if undefined is not None:
                    found[name].add(frames.start[np.unique(frame_of_byte[undefined != 0])])

    for piece in pieces:
        if may_be_undefined(piece):
            count(decoder.feed(piece))
        yield piece
    count(decoder.finish())
    for name, frames in found.items():
        if frames.count:
            capture.note(
                f"{name.upper()} is x or z in {plural(frames.count, 'frame')}, "
                "and is listed at its last level there; "
                f"the first is at {moment(capture, frames.first)}"
            )


def noting_cut_cycles(capture: Capture, pieces: Iterable[Trace]) -> Iterator[Trace]:
    """Pass the pieces on, and after the last one note the time that lies in no whole PWM cycle."""
    rises = Occurrences()
    last_rise = end = level = 0
    for piece in pieces:
        line = piece["pwm"]
        rises.add(line.rises)
        last_rise = int(line.rises.max(initial=last_rise))
        end = piece.end
        level = line.final
        yield piece
    ending = "the line ends high" if level else "the line ends low"
    if not rises.count:
        capture.note(f"pwm has no rising edge; {ending}")
        return
    before, after = (
        show(capture.timebase.seconds(ticks), "s") for ticks in (rises.first, end - last_rise)
    )
    capture.note(
        f"the capture cuts the {before} before the first rising edge "
        f"and the {after} after the last, "
        f"which are no whole cycles; {ending}"
    )
