"""The ports of FTDI adapters, which drive the chip's logic lines and the relays through pyftdi.

Each port is opened only once in a run, because opening and closing glitch its pins. MPSSE is the
adapter's serial engine, which executes a stream of command bytes. The ports that are bus masters
are in `bus_ports.py`.
"""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pyftdi.ftdi import Ftdi
from pyftdi.usbtools import UsbToolsError

from hil.benches.rig.file_schema import MARKER, PortTable
from hil.chips.datasheet import Datasheet
from hil.errors import BenchFault

# These are fixed by the MPSSE.
CLOCK_PIN = 0
DATA_PIN = 1
BASE_CLOCK = 30e6  # The bit rate with a divisor of 1.
MAX_PATTERN_BYTES = 65536  # The most that one command can shift out.

_REPLY_SECONDS = 3.0  # Our assumption.
_NO_PERMISSION = (
    "no permission to use the adapter. Add a udev rule for vendor 0403, and plug it in again"
)
# What to advise if pyftdi's error contains the key.
_ADVICE = {
    "No backend": "libusb is missing. On Debian: sudo apt-get install libusb-1.0-0",
    "langid": _NO_PERMISSION,
    "Access denied": _NO_PERMISSION,
    "busy": "another program has the adapter open",
    "No USB device": "no adapter matches. Check the cable, and the serial number in the URL",
    "No such device": "the adapter was unplugged",
}
# pyftdi logs each NACK as a warning, and an address scan has a hundred.
logging.getLogger("pyftdi").addHandler(logging.NullHandler())


@contextmanager
def talking_to(url: str) -> Iterator[None]:
    """Turn any error of pyftdi inside the block into a BenchFault with advice."""
    try:
        yield
    # pyftdi's errors have no common base class, and a URL that ends in "?" makes it exit.
    except (OSError, ValueError, UsbToolsError, SystemExit) as error:
        raise BenchFault(f"adapter {url}: {_advice_for(str(error))}") from error


def _advice_for(message: str) -> str:
    for symptom, advice in _ADVICE.items():
        if symptom in message:
            return advice
    return message


class Port:
    """One port of an adapter. A subclass implements `_open` and `_write`.

    Attributes:
        pins: The pin number of each line and relay.
        idle: The level of each at rest. A relay rests high.
        levels: The wanted level of each. It is kept here because every write sets all the pins.
        released: The lines that are left floating.
        parked: Whether the chip's lines are held low, whatever `levels` says. A port is parked
            while the chip has no supply, so that no input feeds the chip.
    """

    def __init__(self, table: PortTable, idle: Mapping[str, int]) -> None:
        self.table = table
        self.url = table.url
        self.pins = {**table.pins, **table.relays}
        self.idle = {
            label: idle.get(label, 1 if label in table.relays else 0) for label in self.pins
        }
        self.levels = dict(self.idle)
        self.released: set[str] = set()
        self.parked = False
        self.ftdi = Ftdi()

    @property
    def value(self) -> int:
        """The levels to drive, as a word in which bit n is pin n."""
        held_low = self.table.pins.keys() - {MARKER} if self.parked else ()
        return sum(
            level << self.pins[label]
            for label, level in self.levels.items()
            if label not in held_low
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
        """Close the port, and freeze its pins. As a UART it would drive some of them high."""
        with talking_to(self.url):
            self.ftdi.close(freeze=True)

    def park(self, parked: bool) -> None:
        """Hold the chip's lines low, or restore their levels."""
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
        """Claim the port from pyftdi."""
        raise NotImplementedError

    def _write(self) -> None:
        """Send `value` and `outputs` to the adapter."""
        raise NotImplementedError

    def _flush(self) -> None:
        """Wait until the adapter has executed everything that was sent.

        A write returns as soon as USB has taken it, but a read of the pins is answered in turn.
        """
        self.ftdi.write_data(bytes([Ftdi.GET_BITS_LOW, Ftdi.SEND_IMMEDIATE]))
        deadline = time.monotonic() + _REPLY_SECONDS
        while not self.ftdi.read_data_bytes(1, 4):
            if time.monotonic() > deadline:
                raise BenchFault(f"adapter {self.url} does not answer. Plug it in again")


class PatternPort(Port):
    """General-purpose pins, and a bit pattern on pin 1 that the adapter itself times.

    While `clocked` is true, pin 0 carries the pattern's bit clock.
    """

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
        # pyftdi sends the direction before any level, which would briefly energise every relay.
        self.ftdi.open_mpsse_from_url(self.url, direction=0, frequency=BASE_CLOCK, latency=1)
        # One transfer for a whole pattern, so that the host cannot pause inside it.
        self.ftdi.write_data_set_chunksize(2 * MAX_PATTERN_BYTES)

    @property
    def outputs(self) -> int:
        """A mask of the pins that are driven now."""
        if self.data_line and not self.clocked:
            # Pin 0 toggles with every pattern, so it floats unless it is wanted as a clock.
            return super().outputs & ~(1 << CLOCK_PIN)
        return super().outputs

    def _write(self) -> None:
        self.ftdi.write_data(self._pin_commands())

    def _pin_commands(self) -> bytes:
        command = [Ftdi.SET_BITS_LOW, self.value & 0xFF, self.outputs & 0xFF]
        if self.ftdi.has_wide_port:
            command += [Ftdi.SET_BITS_HIGH, self.value >> 8, self.outputs >> 8]
        return bytes(command)

    def prepare(self, divisor: int, clocked: bool = False) -> None:
        """Set the bit rate of the next patterns to BASE_CLOCK / `divisor`."""
        self.clocked = clocked
        with talking_to(self.url):
            # The undivided engine clock gives the shorter pause between bytes.
            command = bytes([Ftdi.DISABLE_CLK_DIV5, Ftdi.SET_TCK_DIVISOR])
            self.ftdi.write_data(command + (divisor - 1).to_bytes(2, "little"))
            self._write()

    def shift(self, data: bytes, first: Mapping[str, int] | None = None) -> None:
        """Queue bits for pin 1, most significant first. They may still be playing on return.

        The levels in `first` are set just before the bits, in the same USB transfer.
        """
        prefix = b""
        if first:
            self.levels |= first
            prefix = self._pin_commands()
        self.levels[self.data_line or ""] = data[-1] & 1  # The pin stays at the last bit.
        with talking_to(self.url):
            command = bytes([Ftdi.WRITE_BYTES_NVE_MSB, *(len(data) - 1).to_bytes(2, "little")])
            self.ftdi.write_data(prefix + command + data)

    def drain(self) -> None:
        """Wait until all that is queued has been played."""
        with talking_to(self.url):
            self._flush()


class BitBangPort(Port):
    """Port 3 or 4 of an FT4232H. These have no MPSSE, but can drive relays."""

    def _open(self, sheet: Datasheet) -> None:
        self._applied_outputs = 0
        self.ftdi.open_bitbang_from_url(self.url, direction=0, baudrate=100_000, latency=1)

    def _write(self) -> None:
        """Send the levels before a new direction and again after it, which may clear them."""
        self.ftdi.write_data(bytes([self.value & 0xFF]))
        if self._applied_outputs != self.outputs:
            self._applied_outputs = self.outputs
            self.ftdi.set_bitmode(self.outputs & 0xFF, Ftdi.BitMode.BITBANG)
            self.ftdi.write_data(bytes([self.value & 0xFF]))

    def _flush(self) -> None:
        self.ftdi.read_pins()
