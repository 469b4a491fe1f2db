"""Generates bus waveforms: bit-banged I2C and SPI masters, and patterns for a single line.

Benches use these to drive a chip, and tests use them to make captures. Times are in seconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter
from typing import Literal

import numpy as np

from hil.buses.spi import SpiFormat
from hil.trace.builder import Pins
from hil.trace.trace import EXACT_NS, Line, Trace, nanoseconds

_MSB_FIRST = range(7, -1, -1)  # The shift of each bit of a byte, in the order of sending.
# The level of SDA in the ninth clock of an I2C byte.
_ACK = 0
_NACK = 1


@dataclass(frozen=True)
class I2cTiming:
    """The timing of an I2C master, in seconds. The defaults give 333 kHz, within Fast-mode limits.

    Args:
        low: The low time of SCL.
        high: The high time of SCL.
        data_hold: From SCL's fall to the change of SDA. The rest of `low` is the set-up time.
        start_hold: From a START to SCL's fall.
        start_setup: From SCL's rise to a repeated START.
        stop_setup: From SCL's rise to a STOP.
        bus_free: From a STOP to the next START.
    """

    low: float = 1.8e-6
    high: float = 1.2e-6
    data_hold: float = 0.4e-6
    start_hold: float = 1.2e-6
    start_setup: float = 1.2e-6
    stop_setup: float = 1.2e-6
    bus_free: float = 3e-6


@dataclass(frozen=True)
class I2cMessage:
    """One I2C write or read, beginning with a START.

    Args:
        address: The seven-bit address.
        data: The bytes to write.
        read: The number of bytes to read.
        stop: Whether a STOP follows. If not, the next message begins with a repeated START.
        heedless: Whether a write goes on after a NACK, as to a device that is not fitted.
        cut: If given, only this many bits of a write's last byte are sent.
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
    """Bit-bangs "scl" and "sda" on `pins`. With `answers`, it also fakes the target's ACKs."""

    def __init__(self, pins: Pins, timing: I2cTiming | None = None, answers: bool = False) -> None:
        self._pins = pins
        self._timing = timing or I2cTiming()
        self._answers = answers

    def transfer(self, message: I2cMessage) -> I2cReply:
        """Send one message. A NACK ends it with a STOP, as on a real master."""
        self.start()
        read_bit = 1 if message.read else 0
        outgoing = [(message.address << 1) | read_bit, *message.data]
        whole_bytes = outgoing if message.cut is None else outgoing[:-1]
        acknowledged = True
        for byte in whole_bytes:
            if not self.write(byte):
                acknowledged = False
                if not message.heedless:
                    break
        for position in range(message.cut or 0):
            self.bit((outgoing[-1] >> (7 - position)) & 1)
        incoming = bytearray()
        if acknowledged:
            for number in range(1, message.read + 1):
                is_last = number == message.read
                incoming.append(self.read(acknowledge=not is_last))
        if message.stop or not acknowledged:
            self.stop()
        return I2cReply(acknowledged, bytes(incoming))

    def start(self) -> None:
        """Send a START, or a repeated START if SCL is low. SCL is low afterwards."""
        if self._pins.get("scl"):
            self._wait(self._timing.bus_free)
        else:
            self._raise_clock(1)
            self._wait(self._timing.start_setup)
        self._pins.set("sda", 0)
        self._wait(self._timing.start_hold)
        self._pins.set("scl", 0)

    def stop(self) -> None:
        """Send a STOP, from a low SCL. The next START waits for the bus free time."""
        self._raise_clock(0)
        self._wait(self._timing.stop_setup)
        self._pins.set("sda", 1)

    def write(self, byte: int) -> bool:
        """Send a byte, and return whether it was acknowledged."""
        for shift in _MSB_FIRST:
            self.bit((byte >> shift) & 1)
        # A real master releases SDA here, which reads as a NACK unless the target pulls it low.
        answer = self.bit(_ACK if self._answers else _NACK)
        return bool(answer == _ACK)

    def read(self, acknowledge: bool) -> int:
        """Clock in a byte with SDA released, and answer it with an ACK or a NACK."""
        byte = sum(self.bit(1) << shift for shift in _MSB_FIRST)
        self.bit(_ACK if acknowledge else _NACK)
        return byte

    def bit(self, level: int) -> int:
        """Send one clock with SDA at `level`, and return SDA, which a target may pull low."""
        self._raise_clock(level)
        seen = self._pins.get("sda")
        self._wait(self._timing.high)
        self._pins.set("scl", 0)
        return seen

    def _raise_clock(self, data: int) -> None:
        """Spend a low phase of SCL, in which SDA moves to `data`, and then raise SCL."""
        self._wait(self._timing.data_hold)
        self._pins.set("sda", data)
        self._pins.advance(nanoseconds(self._timing.low) - nanoseconds(self._timing.data_hold))
        self._pins.set("scl", 1)

    def _wait(self, seconds: float) -> None:
        self._pins.advance(nanoseconds(seconds))


@dataclass(frozen=True)
class SpiTiming:
    """The timing of an SPI master, in seconds. The defaults give 1 MHz.

    Args:
        before: The clock phase before each sampling edge.
        after: The clock phase after each sampling edge.
        data_setup: From a change of MOSI to the sampling edge.
        select_setup: From the chip select to the first clock edge.
        gap: The idle time before the chip select becomes active.
    """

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
        """Exchange `data`, or its first `bits`. Without a MISO line, the result is all zeros."""
        steps = _spi_steps(bytes(data), bits, selected, self._timing, self._format)
        # The loop runs for every edge, so the methods are looked up once.
        advance = self._pins.advance
        drive = self._pins.set
        sense = self._pins.get
        incoming: list[int] = []
        drive("clk", self._format.idle_clock)
        for delay, line, level, samples in steps:
            if delay:
                advance(delay)
            if samples:
                incoming.append(sense("miso"))
            drive(line, level)
        received_bits = np.array(incoming, np.uint8)
        return np.packbits(received_bits, bitorder=_bit_order(self._format)).tobytes()


def _bit_order(form: SpiFormat) -> Literal["big", "little"]:
    return "big" if form.msb_first else "little"


@lru_cache(512)
def _spi_steps(
    data: bytes, bits: int | None, selected: bool, timing: SpiTiming, form: SpiFormat
) -> list[tuple[int, str, int, bool]]:
    """Return each edge of a frame as (nanoseconds to wait, line, level, whether to read MISO)."""
    all_bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder=_bit_order(form))
    outgoing = all_bits[:bits].tolist()
    before = nanoseconds(timing.before)
    after = nanoseconds(timing.after)
    setup = nanoseconds(timing.data_setup)
    sampling_level = int(form.samples_on_rise)
    inactive = 1 - form.select_level
    active = form.select_level if selected else inactive

    # Time 0 is the first sampling edge. With CPHA 1, another clock edge comes before it.
    lead = nanoseconds(timing.select_setup)
    if form.mode & 1:
        lead += before
    edges = [(-lead, "cs", active, False)]
    for index, bit in enumerate(outgoing):
        sample = index * (before + after)
        edges.append((sample - before, "clk", 1 - sampling_level, False))
        if not index or bit != outgoing[index - 1]:
            edges.append((sample - setup, "mosi", bit, False))
        edges.append((sample, "clk", sampling_level, True))
    end = (len(outgoing) - 1) * (before + after) + after
    edges.append((end, "clk", form.idle_clock, False))
    edges.append((end + before, "cs", inactive, False))
    edges.sort(key=itemgetter(0))

    steps = []
    now = edges[0][0] - nanoseconds(timing.gap)
    for time, line, level, reads_miso in edges:
        steps.append((time - now, line, level, reads_miso))
        now = time
    return steps


def pattern(line: str, phases: Sequence[tuple[int, float]]) -> Trace:
    """Return a trace of one line that holds each level in turn.

        pattern("en", [(0, 1e-3), (1, 2e-6), (0, 1e-3)])

    Args:
        line: The role of the line, such as "en".
        phases: Pairs of a level, 0 or 1, and the seconds for which it lasts.
    """
    rows = []
    for level, seconds in phases:
        length = nanoseconds(seconds)
        if length > 0:
            rows.append((level, length))
    levels, lengths = np.array(rows, np.int64).T
    ends = np.cumsum(lengths)
    level_changes = levels[1:] != levels[:-1]
    edges = ends[:-1][level_changes]
    return Trace({line: Line(int(levels[0]), edges)}, 0, int(ends[-1]), EXACT_NS)


def burst(edges: int, low: float, high: float, rest: float) -> list[tuple[int, float]]:
    """Return the phases of one S²Cwire burst, for `pattern`.

    Args:
        edges: The number of rising edges.
        low: The seconds of each low phase.
        high: The seconds of each high phase but the last.
        rest: The seconds of the last high phase, which latches the count.
    """
    return [(0, low), (1, high)] * (edges - 1) + [(0, low), (1, rest)]


def pwm_cycle(line: str, frequency: float, duty: float) -> Trace:
    """Return one PWM period, high first, rounded to nanoseconds. `duty` is from 0 to 1."""
    period = nanoseconds(1 / frequency)
    high = round(period * duty)
    return pattern(line, [(1, high * 1e-9), (0, (period - high) * 1e-9)])
