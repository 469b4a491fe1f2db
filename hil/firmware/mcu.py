"""The microcontroller: pins, buses and a clock in virtual time, and the interrupts that a schedule inserts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hil.benches.emulator.station import Emulator
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiMaster, SpiTiming, pwm_cycle
from hil.errors import FirmwareFailure, unknown
from hil.trace.sketch import Pins
from hil.trace.trace import nanoseconds

# So many readings of the clock in a row are a waiting loop, which is skipped forward to each new reading.
_POLLING = 50
_LONGEST_RUN = 3600 * 10**9


@dataclass(frozen=True)
class Interrupt:
    """One that came, in nanoseconds. `call` is the index of the call that it hit, and `place` says where."""

    begin: int
    length: int
    call: int
    place: str


class Mcu:
    """`schedule` gives the nanoseconds of an interrupt at each chance, numbered in the order that they come.

    A chance comes before each access to the hardware while interrupts are not masked. One during a delay would
    do the same as one at the access that follows.
    """

    def __init__(self, station: Emulator, pin_write: float, schedule: Mapping[int, int]) -> None:
        self.station = station
        self.circuit = station.circuit
        self.chances = 0
        self.interrupts: list[Interrupt] = []
        self.calls: list[int] = []
        self.longest_masked = 0
        self.unwired: set[int] = set()
        self.timers: dict[str, tuple[float, float]] = {}  # The frequency and duty on each line that has PWM.
        self._access_time = nanoseconds(pin_write)
        self._schedule = schedule
        self._pulls = self.circuit.chip.idle_inputs()
        self._masked_since: int | None = None
        self._polls = self._rises = self._transfers = 0
        self._place = ""
        self.set_i2c_clock(100e3)
        self._spi_half, self._spi_format = 0.5e-6, SpiFormat()

    @property
    def now(self) -> int:
        """Virtual nanoseconds since power-on. Unlike `clock`, reading it takes no time."""
        return self.circuit.clock.now

    def begin_call(self) -> None:
        """Note when a call of the driver starts, and count its edges and transfers from there."""
        self.calls.append(self.now)
        self._rises = self._transfers = 0
        self._place = "at the start"

    def end_call(self) -> None:
        """Fail if the driver has left interrupts masked."""
        if self._masked_since is not None:
            raise FirmwareFailure("the driver returned with interrupts masked")

    def require_line(self, line: str) -> str:
        """The name itself, if the chip has such a line; else an InputError."""
        if line not in self.circuit.levels:
            raise unknown("line", line, self.circuit.levels)
        return line

    def write(self, line: str | None, level: int | None) -> None:
        """No line is a pin that goes elsewhere, and no level releases the pin."""
        self._access()
        if line is None or line not in self._pulls:
            return
        self.timers.pop(line, None)
        level, before = self._pulls[line] if level is None else level, self.circuit.driven[line]
        self.station.set_line(line, level)
        if level != before:
            self._rises += level
            edge = f"after edge {self._rises}" if self._rises else "before edge 1"
            self._place = f"{edge}, with {line} {'high' if level else 'low'}"

    def read(self, line: str | None) -> int:
        """The level on a line, after the time that an access takes. No line reads low."""
        self._access()
        return self.circuit.get(line) if line else 0

    def pwm(self, line: str | None, frequency: float, duty: float) -> None:
        """Run a timer on a line until the next write. With no frequency, or a duty of 0 or 1, a steady level."""
        if line is None or not (frequency and 0 < duty < 1):
            return self.write(line, int(duty >= 1))
        self._access()
        self.timers[line] = (frequency, duty)
        return self.station.repeat(pwm_cycle(line, frequency, duty))

    def delay(self, length: int) -> None:
        """Let `length` nanoseconds pass. A run of over an hour fails."""
        if not 0 <= length <= _LONGEST_RUN - self.now:
            raise FirmwareFailure("the driver is still waiting after an hour of virtual time; did a delay underflow?")
        self._polls = 0
        self.circuit.advance(length)

    def clock(self, unit: int) -> int:
        """The time, in units of so many nanoseconds."""
        polls = self._polls
        if polls < _POLLING:
            self._access(chance=polls < 3)
        else:
            self.circuit.advance(unit - self.now % unit)
        self._polls = polls + 1
        return self.now // unit

    def mask(self, masked: bool) -> None:
        """Mask or unmask interrupts, with no nesting. One may still come just before they are masked."""
        self._chance()
        if self._masked_since is not None:
            self.longest_masked = max(self.longest_masked, self.now - self._masked_since)
        if not masked or self._masked_since is None:
            self._masked_since = self.now if masked else None

    def set_i2c_clock(self, frequency: float) -> None:
        """With the long low that I2C peripherals make."""
        low, high = 0.56 / _running(frequency), 0.44 / frequency
        self._i2c_timing = I2cTiming(low, high, min(0.3e-6, low / 4), high, low, high, low)

    def i2c(self, messages: Sequence[I2cMessage]) -> list[I2cReply]:
        """Up to the first that is not acknowledged."""
        self._transfer("sda", "I2C")
        replies: list[I2cReply] = []
        for message in messages:
            replies += self.station.i2c([message], self._i2c_timing)
            if not replies[-1].acknowledged:
                break
        return replies

    def set_spi_format(self, frequency: float, mode: int, msb_first: bool) -> None:
        """For the transfers that follow. The clock goes to the mode's idle level at once."""
        self._spi_half, self._spi_format = 0.5 / _running(frequency), SpiFormat(mode & 3, msb_first)
        if "clk" in self._pulls:
            self.circuit.set("clk", self._spi_format.idle_clock)

    def spi(self, data: bytes, selects: bool = True) -> bytes:
        """Exchange `data`, and give what MISO carried. Without `selects`, the select is left to the driver."""
        self._transfer("clk", "SPI")
        half = self._spi_half
        pins = self.circuit if selects else _WithoutSelect(self.circuit)
        return SpiMaster(pins, SpiTiming(half, half, half, half, half * selects), self._spi_format).transfer(data)

    def _transfer(self, line: str, bus: str) -> None:
        if line not in self._pulls:
            raise FirmwareFailure(f"the driver uses {bus}, which the {self.circuit.chip.sheet.part} does not have")
        self._access()
        self._transfers += 1
        self._place = f"after transfer {self._transfers}"

    def _access(self, chance: bool = True) -> None:
        if chance:
            self._chance()
        self.delay(self._access_time)

    def _chance(self) -> None:
        if self._masked_since is not None:
            return
        if length := self._schedule.get(self.chances):
            self.interrupts.append(Interrupt(self.now, length, len(self.calls) - 1, self._place))
            self.circuit.advance(length)
        self.chances += 1


def _running(frequency: float) -> float:
    if not 1 <= frequency <= 250e6:
        raise FirmwareFailure(f"the driver sets a bus clock of {frequency:g} Hz")
    return frequency


class _WithoutSelect:
    def __init__(self, pins: Pins) -> None:
        self._pins = pins

    def set(self, line: str, level: int) -> None:
        if line != "cs":
            self._pins.set(line, level)

    def get(self, line: str) -> int:
        return self._pins.get(line)

    def advance(self, nanoseconds: int) -> None:
        self._pins.advance(nanoseconds)
