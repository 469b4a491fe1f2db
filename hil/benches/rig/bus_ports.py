"""FTDI ports that are an I2C or SPI master."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pyftdi.ftdi import Ftdi
from pyftdi.i2c import I2cController, I2cNackError
from pyftdi.spi import SpiController

from hil.benches.rig.ports import BASE_CLOCK, MOST_PATTERN_BYTES, Port, talking_to
from hil.buses.waveforms import I2cMessage, I2cReply
from hil.chips.datasheet import Datasheet
from hil.errors import BenchFault
from hil.trace.quantity import parse


class BusPort(Port):
    """pyftdi makes its frames, and pin commands its own edges. `held` is the bus's levels while the latter have it."""

    clock_line: str
    bus_idle: Mapping[str, int]
    held: dict[str, int] | None = None
    _controller: Any
    _engine_hertz: float

    def pin_command(self, bus: Mapping[str, int]) -> bytes:
        """The MPSSE command that gives the bus these levels."""
        value, outputs = self._bus_bits(bus)
        return bytes(
            [Ftdi.SET_BITS_LOW, (self.value | value) & 0xFF, (self.outputs | outputs) & 0xFF]
        )

    def place(self, commands: bytes, final: Mapping[str, int]) -> None:
        """Play MPSSE commands in one transfer, which leave the bus at these `final` levels."""
        self.held = None if final == self.bus_idle else dict(final)
        with talking_to(self.url):
            self.ftdi.write_data(bytes([Ftdi.DISABLE_CLK_DIV5]) + commands)
            self._flush()
            self.ftdi.set_frequency(self._engine_hertz)

    def park(self, parked: bool) -> None:
        """The clock falls first and rises last, so that I2C sees neither a START nor a STOP."""
        if parked == self.parked:
            return
        self.held, self.parked = {**self.bus_idle, self.clock_line: 0}, True
        self.set({})
        self.held, self.parked = self._all_low() if parked else dict(self.bus_idle), parked
        self.set({})
        if not parked:
            self.let_go()

    def let_go(self) -> None:
        """Give the bus back to pyftdi, idle."""
        if self.held is not None and not self.parked:
            self.held = dict(self.bus_idle)
            self.set({})
            self.held = None
            self.set({})

    def _all_low(self) -> dict[str, int]:
        return dict.fromkeys(self.bus_idle, 0)

    def _bus_bits(self, bus: Mapping[str, int]) -> tuple[int, int]:
        """The values and the directions of the bus's pins."""
        raise NotImplementedError

    def _write(self) -> None:
        self.ftdi.write_data_set_chunksize(
            2 * MOST_PATTERN_BYTES
        )  # So that the host cannot pause inside a frame.
        if self.parked and self.held is None:
            self.held = self._all_low()
        if self.held is not None:
            high = (
                [Ftdi.SET_BITS_HIGH, self.value >> 8, self.outputs >> 8]
                if self.ftdi.has_wide_port
                else []
            )
            self.ftdi.write_data(self.pin_command(self.held) + bytes(high))
            return
        gpio = self._controller.get_gpio()
        gpio.set_direction(self.direction, self.outputs)
        gpio.write(self.value & self.outputs)


class I2cPort(BusPort):
    """An I2C master on pins 0 to 2, at 400 kHz at most."""

    clock_line = "scl"

    def _bus_bits(self, bus: Mapping[str, int]) -> tuple[int, int]:
        """A high is a pin that is let go of."""
        return 0, sum(1 << self.table.lines[line] for line, level in bus.items() if not level)

    def _open(self, sheet: Datasheet) -> None:
        # Only at 4 MHz / n does pyftdi choose the slow engine clock, which its START and STOP times count on.
        wanted = (
            parse(self.table.frequency, "Hz")
            if self.table.frequency
            else sheet.limit("i2c.f_scl").high * 5 / 6
        )
        self._controller = I2cController()
        self._usual = self._clock = 4e6 / math.ceil(round(4e6 / min(wanted, 400e3), 3))
        self._controller.configure(self.url, frequency=self._usual, latency=1)
        self._controller.set_retry_count(1)
        self._engine_hertz = 1.5 * self._usual  # The engine's clock has three phases a bit.
        self.bus_idle = {"scl": 1, "sda": 1}
        self.ftdi = self._controller.ftdi

    def set_clock(self, hertz: float | None) -> None:
        """Slow the clock, or with None put it back. START and STOP keep their times."""
        hertz = min(hertz or self._usual, self._usual)
        if hertz != self._clock:
            self._clock, self._engine_hertz = hertz, 1.5 * hertz
            with talking_to(self.url):
                self.ftdi.set_frequency(self._engine_hertz)

    def transfer(self, messages: Sequence[I2cMessage]) -> list[I2cReply]:
        """A reply for each message. A NACK is a reply, not an error, and the rest are still sent."""
        with talking_to(self.url):
            return [self._transfer(message) for message in messages]

    def _transfer(self, message: I2cMessage) -> I2cReply:
        try:
            if message.read:
                return I2cReply(
                    True, bytes(self._controller.read(message.address, message.read, message.stop))
                )
            if not message.data:
                return I2cReply(
                    self._controller.poll(message.address, write=True, relax=message.stop)
                )
            self._controller.write(message.address, message.data, message.stop)
        except I2cNackError:
            return I2cReply(False)
        return I2cReply(True)


class SpiPort(BusPort):
    """An SPI master on pins 0 to 3, in the part's mode."""

    clock_line = "clk"

    def _bus_bits(self, bus: Mapping[str, int]) -> tuple[int, int]:
        pins = self.table.lines
        return sum(level << pins[line] for line, level in bus.items()), sum(
            1 << pins[line] for line in bus
        )

    def _open(self, sheet: Datasheet) -> None:
        # pyftdi rounds to the nearest divisor, which may be faster than asked; this one is exact.
        wanted = parse(
            self.table.frequency or min(1e6, sheet.rule_limit("spi.f_sclk").high / 2), "Hz"
        )
        frequency = BASE_CLOCK / math.ceil(round(BASE_CLOCK / wanted, 3))
        self._controller = SpiController()
        self._controller.configure(self.url, cs_count=1, frequency=frequency, latency=1)
        self._device = self._controller.get_port(0, frequency, sheet.interface.mode)
        self._engine_hertz = frequency
        self.bus_idle = {"clk": sheet.interface.mode >> 1, "mosi": 0, "cs": 1}
        self.ftdi = self._controller.ftdi

    def exchange(self, data: bytes) -> bytes:
        """Send `data` in one frame, and give what MISO carried."""
        with talking_to(self.url):
            reply = bytes(self._device.exchange(data, duplex=True))
        if len(reply) != len(data):
            raise BenchFault(
                f"adapter {self.url} gave {len(reply)} of {len(data)} bytes. Plug it in again"
            )
        return reply
