"""The simulated microcontroller's I2C and SPI peripherals.

They turn a driver's transfers into edges on the emulated chip's pins, and can inject a NACK.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hil.benches.emulator.backend import Emulator
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiMaster, SpiTiming
from hil.chips.models.registers import RegisterModel
from hil.errors import FirmwareFailure
from hil.firmware.failure_latch import FailureLatch
from hil.firmware.mcu_clock import McuClock
from hil.firmware.mcu_interrupts import McuInterrupts
from hil.trace.builder import Pins

# These are all our assumptions. Frequencies are in hertz.
_DEFAULT_I2C_CLOCK = 100e3
_DEFAULT_SPI_CLOCK = 1e6
_FASTEST_BUS_CLOCK = 250e6
# An I2C peripheral holds SCL low for longer than high, as fast mode requires.
_I2C_LOW_FRACTION = 0.56
_I2C_HIGH_FRACTION = 0.44
# SDA changes this many seconds after SCL falls, or after a quarter of the low time if sooner.
_I2C_DATA_HOLD = 0.3e-6

_SPI_MODE_BITS = 0b11  # Clock polarity and phase.
_FOR_EVER = 1 << 62


class McuBuses:
    """Carries out a driver's I2C and SPI transfers.

    Attributes:
        transfers: The number of transfers in the present call.
        i2c_timing: The timing that `set_i2c_clock` last chose.
    """

    def __init__(
        self, backend: Emulator, clock: McuClock, interrupts: McuInterrupts, failures: FailureLatch
    ) -> None:
        self.transfers = 0
        self._backend = backend
        self._circuit = backend.circuit
        self._clock = clock
        self._interrupts = interrupts
        self._failures = failures
        self._chip_inputs = set(self._circuit.chip.idle_inputs())
        self._nack_at: int | None = None
        self._spi_half_period = 0.5 / _DEFAULT_SPI_CLOCK
        self._spi_format = SpiFormat()
        self.set_i2c_clock(_DEFAULT_I2C_CLOCK)

    def begin_call(self, nack_at: int | None) -> None:
        """Count transfers from zero again. The chip will refuse I2C transfer number `nack_at`."""
        self.transfers = 0
        self._nack_at = nack_at

    def end_call(self) -> None:
        """Make the chip acknowledge again, if the call had a NACK injected."""
        if self._nack_at is not None:
            self._set_nack(False)

    def set_i2c_clock(self, frequency: float) -> None:
        """Set the frequency of SCL, in hertz, for the transfers that follow."""
        _require_plausible(frequency)
        low = _I2C_LOW_FRACTION / frequency
        high = _I2C_HIGH_FRACTION / frequency
        self.i2c_timing = I2cTiming(
            low=low,
            high=high,
            data_hold=min(_I2C_DATA_HOLD, low / 4),
            start_hold=high,
            start_setup=low,
            stop_setup=high,
            bus_free=low,
        )

    def i2c(self, messages: Sequence[I2cMessage]) -> list[I2cReply]:
        """Send the messages, stopping at the first NACK, and return their replies."""
        replies: list[I2cReply] = []
        with self._transfer("sda"):
            for message in messages:
                replies += self._backend.i2c([message], self.i2c_timing)
                if not replies[-1].acknowledged:
                    break
        return replies

    def set_spi_format(self, frequency: float, mode: int, msb_first: bool) -> None:
        """Set the format of later transfers. The clock moves to its idle level at once."""
        _require_plausible(frequency)
        self._spi_half_period = 0.5 / frequency
        self._spi_format = SpiFormat(mode & _SPI_MODE_BITS, msb_first)
        if "clk" in self._chip_inputs:
            self._circuit.set("clk", self._spi_format.idle_clock)

    def spi(self, data: bytes, selects: bool = True) -> bytes:
        """Send `data`, and return the bytes from MISO. `selects` also drives the chip select."""
        with self._transfer("clk"):
            return self.shift(data, selects)

    def shift(self, data: bytes, selects: bool) -> bytes:
        """Transfer as `spi` does, but with no access time and no chance of an interrupt."""
        half_period = self._spi_half_period
        pins: Pins
        if selects:
            pins = self._circuit
            gap = half_period
        else:
            pins = _WithoutChipSelect(self._circuit)
            gap = 0.0
        timing = SpiTiming(
            before=half_period,
            after=half_period,
            data_setup=half_period,
            select_setup=half_period,
            gap=gap,
        )
        return SpiMaster(pins, timing, self._spi_format).transfer(data)

    def begin_transfer(self, line: str) -> None:
        """Count a transfer on the bus that has `line`, and fail if the chip has no such bus."""
        if line not in self._chip_inputs:
            bus = "I2C" if line == "sda" else "SPI"
            part = self._circuit.chip.sheet.part
            raise self._failures.record(f"the driver uses {bus}, which the {part} does not have")
        if self._nack_at is not None:
            self._set_nack(self.transfers == self._nack_at)
        self.transfers += 1
        self._interrupts.place = f"after transfer {self.transfers}"

    def _set_nack(self, refusing: bool) -> None:
        """Make the chip refuse its address, by keeping it busy, or make it answer again."""
        chip = self._circuit.chip
        if isinstance(chip, RegisterModel):
            chip.busy_until = _FOR_EVER if refusing else 0

    @contextmanager
    def _transfer(self, line: str) -> Iterator[None]:
        self._clock.access()
        self.begin_transfer(line)
        began = self._clock.now
        yield
        self._clock.timed_spans.append((began, self._clock.now))


def _require_plausible(frequency: float) -> None:
    if not 1 <= frequency <= _FASTEST_BUS_CLOCK:
        raise FirmwareFailure(f"the driver sets a bus clock of {frequency:g} Hz")


class _WithoutChipSelect:
    """Pins that ignore writes to the chip select, for a driver that moves it itself."""

    def __init__(self, pins: Pins) -> None:
        self._pins = pins

    def set(self, line: str, level: int) -> None:
        if line != "cs":
            self._pins.set(line, level)

    def get(self, line: str) -> int:
        return self._pins.get(line)

    def advance(self, nanoseconds: int) -> None:
        self._pins.advance(nanoseconds)
