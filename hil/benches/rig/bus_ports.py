"""FTDI ports that are an I2C or SPI master. `bus.py` decides how each frame is sent."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pyftdi.ftdi import Ftdi
from pyftdi.i2c import I2cController, I2cNackError
from pyftdi.spi import SpiController

from hil.benches.rig.ports import BASE_CLOCK, MAX_PATTERN_BYTES, Port, talking_to
from hil.buses.waveforms import I2cMessage, I2cReply
from hil.chips.datasheet import Datasheet
from hil.errors import BenchFault
from hil.trace.quantity import parse

_MAX_I2C_HERTZ = 400e3
_MAX_DEFAULT_SPI_HERTZ = 1e6  # Our choice.
_I2C_ENGINE_FACTOR = 1.5  # For I2C the engine's clock has three phases per bit instead of two.


def _divided_clock(base: float, wanted: float) -> float:
    """Return the fastest frequency `base` / n that is not above `wanted`."""
    return base / math.ceil(round(base / wanted, 3))


class BusPort(Port):
    """A port with a bus. A subclass implements `_open` and `_bus_bits`.

    Normally pyftdi controls the bus pins. To place edges one by one, or to park the bus, we set
    the pins ourselves. `manual_levels` holds their levels during that time, and is None otherwise.
    """

    clock_line: str
    bus_idle: Mapping[str, int]
    manual_levels: dict[str, int] | None = None
    _controller: Any
    _engine_hertz: float

    def pin_command(self, bus: Mapping[str, int]) -> bytes:
        """Return the MPSSE command that sets the bus to these levels, and keeps the other pins."""
        bus_value, bus_outputs = self._bus_bits(bus)
        value = (self.value | bus_value) & 0xFF
        outputs = (self.outputs | bus_outputs) & 0xFF
        return bytes([Ftdi.SET_BITS_LOW, value, outputs])

    def place(self, commands: bytes, final: Mapping[str, int]) -> None:
        """Execute MPSSE commands in one transfer. `final` is the levels that they leave."""
        self.manual_levels = None if final == self.bus_idle else dict(final)
        with talking_to(self.url):
            self.ftdi.write_data(bytes([Ftdi.DISABLE_CLK_DIV5]) + commands)
            self._flush()
            self.ftdi.set_frequency(self._engine_hertz)

    def park(self, parked: bool) -> None:
        """Hold the chip's lines low, or restore their levels.

        The clock falls first and rises last, so that I2C sees neither a START nor a STOP.
        """
        if parked == self.parked:
            return
        self.manual_levels = {**self.bus_idle, self.clock_line: 0}
        self.parked = True
        self.set({})
        self.manual_levels = self._all_low() if parked else dict(self.bus_idle)
        self.parked = parked
        self.set({})
        if not parked:
            self.release_bus()

    def release_bus(self) -> None:
        """Return the bus to its idle levels, and hand it back to pyftdi."""
        if self.manual_levels is not None and not self.parked:
            self.manual_levels = dict(self.bus_idle)
            self.set({})
            self.manual_levels = None
            self.set({})

    def _all_low(self) -> dict[str, int]:
        return dict.fromkeys(self.bus_idle, 0)

    def _bus_bits(self, bus: Mapping[str, int]) -> tuple[int, int]:
        """Return the value mask and the output mask that give the bus these levels."""
        raise NotImplementedError

    def _write(self) -> None:
        # One transfer for a whole frame, so that the host cannot pause inside it.
        self.ftdi.write_data_set_chunksize(2 * MAX_PATTERN_BYTES)
        if self.parked and self.manual_levels is None:
            self.manual_levels = self._all_low()
        if self.manual_levels is not None:
            commands = self.pin_command(self.manual_levels)
            if self.ftdi.has_wide_port:
                commands += bytes([Ftdi.SET_BITS_HIGH, self.value >> 8, self.outputs >> 8])
            self.ftdi.write_data(commands)
            return
        gpio = self._controller.get_gpio()
        gpio.set_direction(self.direction, self.outputs)
        gpio.write(self.value & self.outputs)


class I2cPort(BusPort):
    """An I2C master on pins 0 to 2, at 400 kHz at most."""

    clock_line = "scl"

    def _bus_bits(self, bus: Mapping[str, int]) -> tuple[int, int]:
        # The bus is open-drain: a low line is an output at 0, and a high line is an input.
        low_pins = sum(1 << self.table.lines[line] for line, level in bus.items() if not level)
        return 0, low_pins

    def _open(self, sheet: Datasheet) -> None:
        if self.table.frequency:
            wanted = parse(self.table.frequency, "Hz")
        else:
            wanted = sheet.limit("i2c.f_scl").high * 5 / 6  # A margin below the part's maximum.
        self._controller = I2cController()
        # Only at 4 MHz / n does pyftdi choose the slow engine clock, which its START and STOP
        # times depend on.
        self._default_hertz = _divided_clock(4e6, min(wanted, _MAX_I2C_HERTZ))
        self._hertz = self._default_hertz
        self._controller.configure(self.url, frequency=self._default_hertz, latency=1)
        self._controller.set_retry_count(1)
        self._engine_hertz = _I2C_ENGINE_FACTOR * self._default_hertz
        self.bus_idle = {"scl": 1, "sda": 1}
        self.ftdi = self._controller.ftdi

    def set_clock(self, hertz: float | None) -> None:
        """Slow the clock down, or with None restore it. START and STOP keep their times."""
        hertz = min(hertz or self._default_hertz, self._default_hertz)
        if hertz != self._hertz:
            self._hertz = hertz
            self._engine_hertz = _I2C_ENGINE_FACTOR * hertz
            with talking_to(self.url):
                self.ftdi.set_frequency(self._engine_hertz)

    def transfer(self, messages: Sequence[I2cMessage]) -> list[I2cReply]:
        """Send every message, and return a reply for each. A NACK is a reply, not an error."""
        with talking_to(self.url):
            return [self._transfer(message) for message in messages]

    def _transfer(self, message: I2cMessage) -> I2cReply:
        controller = self._controller
        try:
            if message.read:
                data = controller.read(message.address, message.read, message.stop)
                return I2cReply(True, bytes(data))
            if not message.data:
                acknowledged = controller.poll(message.address, write=True, relax=message.stop)
                return I2cReply(acknowledged)
            controller.write(message.address, message.data, message.stop)
        except I2cNackError:
            return I2cReply(False)
        return I2cReply(True)


class SpiPort(BusPort):
    """An SPI master on pins 0 to 3, in the part's mode."""

    clock_line = "clk"

    def _bus_bits(self, bus: Mapping[str, int]) -> tuple[int, int]:
        pins = self.table.lines
        value = sum(level << pins[line] for line, level in bus.items())
        outputs = sum(1 << pins[line] for line in bus)
        return value, outputs

    def _open(self, sheet: Datasheet) -> None:
        if self.table.frequency:
            wanted = parse(self.table.frequency, "Hz")
        else:
            wanted = min(_MAX_DEFAULT_SPI_HERTZ, sheet.rule_limit("spi.f_sclk").high / 2)
        # pyftdi rounds to the nearest divisor, which may be too fast, so give it an exact one.
        frequency = _divided_clock(BASE_CLOCK, wanted)
        self._controller = SpiController()
        self._controller.configure(self.url, cs_count=1, frequency=frequency, latency=1)
        self._device = self._controller.get_port(0, frequency, sheet.interface.mode)
        self._engine_hertz = frequency
        clock_polarity = sheet.interface.mode >> 1
        self.bus_idle = {"clk": clock_polarity, "mosi": 0, "cs": 1}
        self.ftdi = self._controller.ftdi

    def exchange(self, data: bytes) -> bytes:
        """Send `data` in one frame, and return the bytes received on MISO."""
        with talking_to(self.url):
            reply = bytes(self._device.exchange(data, duplex=True))
        if len(reply) != len(data):
            raise BenchFault(
                f"adapter {self.url} gave {len(reply)} of {len(data)} bytes. Plug it in again"
            )
        return reply
