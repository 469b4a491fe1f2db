"""FTDI ports, through pyftdi. Each is opened once a run, as opening and closing glitch its pins."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pyftdi.ftdi import Ftdi
from pyftdi.usbtools import UsbToolsError

from hil.benches.rig.file_schema import MARKER, PortTable
from hil.chips.datasheet import Datasheet
from hil.errors import BenchFault

CLOCK_PIN, DATA_PIN = 0, 1
BASE_CLOCK = 30e6
MOST_PATTERN_BYTES = 65536
_REPLY_DEADLINE = 3.0
_ADVICE = {
    "No backend": "libusb is missing. On Debian: sudo apt-get install libusb-1.0-0",
    "langid": "no permission to use the adapter. Add a udev rule for vendor 0403, and plug it in again",
    "Access denied": "no permission to use the adapter. Add a udev rule for vendor 0403, and plug it in again",
    "busy": "another program has the adapter open",
    "No USB device": "no adapter matches. Check the cable, and the serial number in the URL",
    "No such device": "the adapter was unplugged",
}
# pyftdi logs each NACK as a warning, and an address scan has a hundred.
logging.getLogger("pyftdi").addHandler(logging.NullHandler())


@contextmanager
def talking_to(url: str) -> Iterator[None]:
    """pyftdi's errors have no common root, and a URL that ends in ? even exits."""
    try:
        yield
    except (OSError, ValueError, UsbToolsError, SystemExit) as error:
        advice = next(
            (advice for sign, advice in _ADVICE.items() if sign in str(error)), str(error)
        )
        raise BenchFault(f"adapter {url}: {advice}") from error


class Port:
    """`levels` shadows the general-purpose outputs, since every write replaces them all.

    While it is `parked`, all of the chip's lines are low, whatever their `levels`: the chip has no supply.
    """

    def __init__(self, table: PortTable, idle: Mapping[str, int]) -> None:
        self.table = table
        self.url = table.url
        self.pins = {**table.pins, **table.relays}
        self.idle = {label: idle.get(label, int(label in table.relays)) for label in self.pins}
        self.levels = dict(self.idle)
        self.released: set[str] = set()
        self.parked = False
        self.ftdi = Ftdi()

    @property
    def value(self) -> int:
        """`levels` as a word, with a bit for each pin."""
        low = self.table.pins.keys() - {MARKER} if self.parked else ()
        return sum(
            level << self.pins[label] for label, level in self.levels.items() if label not in low
        )

    @property
    def direction(self) -> int:
        """A mask of the general-purpose pins that are wired."""
        return sum(1 << pin for pin in self.pins.values())

    @property
    def outputs(self) -> int:
        """A mask of the pins that are driven now; released ones float."""
        return self.direction & ~sum(1 << self.pins[label] for label in self.released)

    def open(self, sheet: Datasheet) -> None:
        """Claim the port, at a bus speed that suits the part, and drive the idle levels."""
        with talking_to(self.url):
            self._open(sheet)
            if self.direction >> self.ftdi.port_width:
                raise BenchFault(
                    f"adapter {self.url} has pins 0 to {self.ftdi.port_width - 1} only"
                )
            # A level given on opening does not survive the first transfer.
            self._write()

    def close(self) -> None:
        """Let go of the port, and leave its pins as they are: as a UART it would drive some into the chip."""
        with talking_to(self.url):
            self.ftdi.close(freeze=True)

    def park(self, parked: bool) -> None:
        """Take the chip's lines low, or give them back their levels."""
        if parked != self.parked:
            self.parked = parked
            self.set({})

    def set(self, levels: Mapping[str, int], wait: bool = True) -> None:
        """Drive these lines or relays. With `wait`, return only once the adapter has done so."""
        self.levels |= levels
        with talking_to(self.url):
            self._write()
            if wait:
                self._flush()

    def _open(self, sheet: Datasheet) -> None:
        raise NotImplementedError

    def _write(self) -> None:
        raise NotImplementedError

    def _flush(self) -> None:
        """A write returns when USB has taken it. A read of the pins is answered only once all of it has been played."""
        self.ftdi.write_data(bytes([Ftdi.GET_BITS_LOW, Ftdi.SEND_IMMEDIATE]))
        deadline = time.monotonic() + _REPLY_DEADLINE
        while not self.ftdi.read_data_bytes(1, 4):
            if time.monotonic() > deadline:
                raise BenchFault(f"adapter {self.url} does not answer. Plug it in again")


class PatternPort(Port):
    """General-purpose pins, and a bit pattern on pin 1 that the adapter itself times. Pin 0 can carry its clock."""

    clocked = False

    @property
    def data_line(self) -> str | None:
        """The line on pin 1, the only one that can carry a pattern."""
        return next((line for line, pin in self.table.pins.items() if pin == DATA_PIN), None)

    @property
    def buffer_bytes(self) -> int:
        """How much of a pattern the adapter can hold ahead of playing it."""
        return int(self.ftdi.fifo_sizes[0])

    def _open(self, sheet: Datasheet) -> None:
        # pyftdi sends the direction before any level, which would energise every relay for a moment.
        self.ftdi.open_mpsse_from_url(self.url, direction=0, frequency=BASE_CLOCK, latency=1)
        # One transfer for a whole pattern, so that the host cannot pause inside it.
        self.ftdi.write_data_set_chunksize(2 * MOST_PATTERN_BYTES)

    @property
    def outputs(self) -> int:
        """Pin 0 toggles with every pattern, so it is left floating unless it is wanted as a clock."""
        return (
            super().outputs & ~(1 << CLOCK_PIN)
            if self.data_line and not self.clocked
            else super().outputs
        )

    def _write(self) -> None:
        self.ftdi.write_data(self._pin_commands())

    def _pin_commands(self) -> bytes:
        command = [Ftdi.SET_BITS_LOW, self.value & 0xFF, self.outputs & 0xFF]
        if self.ftdi.has_wide_port:
            command += [Ftdi.SET_BITS_HIGH, self.value >> 8, self.outputs >> 8]
        return bytes(command)

    def prepare(self, divisor: int, clocked: bool = False) -> None:
        """With the fast engine clock, whose pause between bytes is the shorter."""
        self.clocked = clocked
        with talking_to(self.url):
            self.ftdi.write_data(
                bytes(
                    [
                        Ftdi.DISABLE_CLK_DIV5,
                        Ftdi.SET_TCK_DIVISOR,
                        *(divisor - 1).to_bytes(2, "little"),
                    ]
                )
            )
            self._write()

    def shift(self, data: bytes, first: Mapping[str, int] | None = None) -> None:
        """Queue these bits on pin 1, MSB first, right behind any `first` levels. They may still play on return."""
        self.levels |= first or {}
        ahead = self._pin_commands() if first else b""
        self.levels[self.data_line or ""] = data[-1] & 1
        with talking_to(self.url):
            command = bytes([Ftdi.WRITE_BYTES_NVE_MSB, *(len(data) - 1).to_bytes(2, "little")])
            self.ftdi.write_data(ahead + command + data)

    def drain(self) -> None:
        """Wait until all that is queued has been played."""
        with talking_to(self.url):
            self._flush()


class BitBangPort(Port):
    """Ports 3 and 4 of an FT4232H have no MPSSE, but serve for relays."""

    def _open(self, sheet: Datasheet) -> None:
        self._driven = 0
        self.ftdi.open_bitbang_from_url(self.url, direction=0, baudrate=100_000, latency=1)

    def _write(self) -> None:
        """The levels go before a new direction, and again after it, as a change of mode may clear them."""
        self.ftdi.write_data(bytes([self.value & 0xFF]))
        if self._driven != self.outputs:
            self._driven = self.outputs
            self.ftdi.set_bitmode(self.outputs & 0xFF, Ftdi.BitMode.BITBANG)
            self.ftdi.write_data(bytes([self.value & 0xFF]))

    def _flush(self) -> None:
        self.ftdi.read_pins()
