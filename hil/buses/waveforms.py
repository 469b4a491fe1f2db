"""From frames to waveforms: bit-banged masters, and patterns for one line. Times are in seconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter
from typing import Literal

import numpy as np

from hil.buses.spi import SpiFormat
from hil.trace.builder import Pins
from hil.trace.trace import EXACT_NS, Line, Trace, nanoseconds


@dataclass(frozen=True)
class I2cTiming:
    """The defaults are 333 kHz, with room to every Fast-mode limit."""

    low: float = 1.8e-6
    high: float = 1.2e-6
    data_hold: float = 0.4e-6
    start_hold: float = 1.2e-6
    start_setup: float = 1.2e-6
    stop_setup: float = 1.2e-6
    bus_free: float = 3e-6


@dataclass(frozen=True)
class I2cMessage:
    """Write `data`, or read `read` bytes, after a START. With no `stop`, the next START is a repeated one.

    A `heedless` write goes on after a NACK, as if to a device that is not fitted. `cut` ends one after so many bits of
    its last byte.
    """

    address: int
    data: bytes = b""
    read: int = 0
    stop: bool = True
    heedless: bool = False
    cut: int | None = None


@dataclass(frozen=True)
class I2cReply:
    """Whether the address and every written byte were acknowledged, and what was read."""

    acknowledged: bool
    data: bytes = b""


class I2cMaster:
    """With `answers`, the master draws the target's acknowledges too, for sketches that have no chip."""

    def __init__(self, pins: Pins, timing: I2cTiming | None = None, answers: bool = False) -> None:
        self._pins = pins
        self._timing = timing or I2cTiming()
        self._answers = answers

    def transfer(self, message: I2cMessage) -> I2cReply:
        """A NACK ends the transfer with a STOP, as real masters do."""
        self.start()
        sent = [message.address << 1 | bool(message.read), *message.data]
        answers = (self.write(byte) for byte in (sent if message.cut is None else sent[:-1]))
        acknowledged = all(list(answers) if message.heedless else answers)
        for shift in range(message.cut or 0):
            self.bit(sent[-1] >> 7 - shift & 1)
        data = (
            bytes(self.read(left > 1) for left in range(message.read, 0, -1))
            if acknowledged
            else b""
        )
        if message.stop or not acknowledged:
            self.stop()
        return I2cReply(acknowledged, data)

    def start(self) -> None:
        """A START after the bus free time, or a repeated one if SCL is low. It leaves SCL low."""
        if self._pins.get("scl"):
            self._wait(self._timing.bus_free)
        else:
            self._raise_clock(1)
            self._wait(self._timing.start_setup)
        self._pins.set("sda", 0)
        self._wait(self._timing.start_hold)
        self._pins.set("scl", 0)

    def stop(self) -> None:
        """A STOP, from a low SCL. The bus free time is left to the next START."""
        self._raise_clock(0)
        self._wait(self._timing.stop_setup)
        self._pins.set("sda", 1)

    def write(self, byte: int) -> bool:
        """Send a byte, and say whether it was acknowledged."""
        for shift in range(7, -1, -1):
            self.bit(byte >> shift & 1)
        return not self.bit(0 if self._answers else 1)

    def read(self, acknowledge: bool) -> int:
        """Clock in a byte with SDA released, and answer it with an ACK or a NACK."""
        byte = sum(self.bit(1) << shift for shift in range(7, -1, -1))
        self.bit(0 if acknowledge else 1)
        return byte

    def bit(self, level: int) -> int:
        """One clock with SDA at `level`. Gives SDA as it was on the rise, which a target may have pulled low."""
        self._raise_clock(level)
        seen = self._pins.get("sda")
        self._wait(self._timing.high)
        self._pins.set("scl", 0)
        return seen

    def _raise_clock(self, data: int) -> None:
        self._wait(self._timing.data_hold)
        self._pins.set("sda", data)
        self._pins.advance(nanoseconds(self._timing.low) - nanoseconds(self._timing.data_hold))
        self._pins.set("scl", 1)

    def _wait(self, seconds: float) -> None:
        self._pins.advance(nanoseconds(seconds))


@dataclass(frozen=True)
class SpiTiming:
    """Around the sampling edge: the clock phases, and how long before it the data moves. The default is 1 MHz."""

    before: float = 500e-9
    after: float = 500e-9
    data_setup: float = 500e-9
    select_setup: float = 1e-6
    gap: float = 1e-6


class SpiMaster:
    """Bit-bangs "clk", "mosi" and "cs" on `pins`, and reads "miso"."""

    def __init__(
        self, pins: Pins, timing: SpiTiming | None = None, format: SpiFormat | None = None
    ) -> None:
        self._pins = pins
        self._timing = timing or SpiTiming()
        self._format = format or SpiFormat()

    def transfer(self, data: bytes, bits: int | None = None, selected: bool = True) -> bytes:
        """Exchange `data`, or only its first `bits`. The result is all zeros where `pins` has no MISO."""
        pins, steps = (
            self._pins,
            _spi_steps(bytes(data), bits, selected, self._timing, self._format),
        )
        advance, drive, sense = pins.advance, pins.set, pins.get
        incoming: list[int] = []
        drive("clk", self._format.idle_clock)
        for delay, line, level, samples in steps:
            if delay:
                advance(delay)
            if samples:
                incoming.append(sense("miso"))
            drive(line, level)
        return np.packbits(
            np.array(incoming, np.uint8), bitorder=_bit_order(self._format)
        ).tobytes()


def _bit_order(form: SpiFormat) -> Literal["big", "little"]:
    return "big" if form.msb_first else "little"


@lru_cache(512)
def _spi_steps(
    data: bytes, bits: int | None, selected: bool, timing: SpiTiming, form: SpiFormat
) -> list[tuple[int, str, int, bool]]:
    """Each edge of a frame: the nanoseconds since the last, its line and level, and whether MISO is read at it."""
    outgoing = np.unpackbits(np.frombuffer(data, np.uint8), bitorder=_bit_order(form))[
        :bits
    ].tolist()
    before, after, setup = map(nanoseconds, (timing.before, timing.after, timing.data_setup))
    sampled = int(form.samples_on_rise)
    # Everything is placed against the sampling edges, then played in order of time.
    lead = nanoseconds(timing.select_setup) + before * (form.mode & 1)
    edges = [(-lead, "cs", form.select_level ^ (not selected), False)]
    for index, bit in enumerate(outgoing):
        edge = index * (before + after)
        edges.append((edge - before, "clk", 1 - sampled, False))
        if not index or bit != outgoing[index - 1]:
            edges.append((edge - setup, "mosi", bit, False))
        edges.append((edge, "clk", sampled, True))
    end = (len(outgoing) - 1) * (before + after) + after
    edges += [
        (end, "clk", form.idle_clock, False),
        (end + before, "cs", 1 - form.select_level, False),
    ]
    edges.sort(key=itemgetter(0))
    earlier = [edges[0][0] - nanoseconds(timing.gap), *map(itemgetter(0), edges)]
    return [
        (time - last, line, level, samples)
        for (time, line, level, samples), last in zip(edges, earlier, strict=False)
    ]


def pattern(line: str, phases: Sequence[tuple[int, float]]) -> Trace:
    """One line that holds each (level, seconds) in turn."""
    kept = [(level, nanoseconds(seconds)) for level, seconds in phases if nanoseconds(seconds) > 0]
    levels, lengths = np.array(kept, np.int64).T
    ends = np.cumsum(lengths)
    return Trace(
        {line: Line(int(levels[0]), ends[:-1][levels[1:] != levels[:-1]])},
        0,
        int(ends[-1]),
        EXACT_NS,
    )


def burst(edges: int, low: float, high: float, rest: float) -> list[tuple[int, float]]:
    """S²Cwire phases for `edges` rising edges, the last of which stays high for `rest`."""
    return [(0, low), (1, high)] * (edges - 1) + [(0, low), (1, rest)]


def pwm_cycle(line: str, frequency: float, duty: float) -> Trace:
    """One period in whole nanoseconds, its high first. `duty` is a fraction."""
    period = nanoseconds(1 / frequency)
    high = round(period * duty)
    return pattern(line, [(1, high * 1e-9), (0, (period - high) * 1e-9)])
