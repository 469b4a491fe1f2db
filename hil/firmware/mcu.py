"""The simulated microcontroller's pins, buses, clock and interrupts.

Every kind of driver reaches the emulated chip through `Mcu`. Time is virtual and in nanoseconds.
It passes only in delays and hardware accesses, unless a `Processor` simulates the code as well.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from hil.benches.emulator.backend import Emulator
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiMaster, SpiTiming, pwm_cycle
from hil.chips.models.registers import RegisterModel
from hil.errors import FirmwareFailure, InputError, unknown
from hil.trace.builder import Pins
from hil.trace.trace import nanoseconds

# These are all our assumptions.
# After this many clock reads in a row the driver is in a waiting loop, and each further read jumps
# to the clock's next value. runtime.c has the same number.
_POLLING = 50
# Only the first few clock reads in a row are recorded, and are chances for an interrupt.
_RECORDED_POLLS = 3
_LONGEST_CALL = 3600 * 10**9
_FASTEST_BUS_CLOCK = 250e6
# An I2C peripheral holds SCL low for longer than high, as fast mode requires.
_I2C_LOW_FRACTION = 0.56
_I2C_HIGH_FRACTION = 0.44

_MILLISECOND = 10**6
_FOR_EVER = 1 << 62


@dataclass(frozen=True)
class Interrupt:
    """An interrupt that occurred. `call` is the index of the call, and `place` says where in it."""

    begin: int
    length: int
    call: int
    place: str
    is_isr: bool = False


class Processor(Protocol):
    """A simulated core, which goes on running between calls."""

    period: int
    """The period of the PWM that its timers generate, or 0 if there is none."""

    def idle(self, length: int) -> None:
        """Run for `length` nanoseconds."""

    def mean(self, read: Callable[[], float]) -> float:
        """Run for one `period`, and return the mean of `read` over it."""


class Mcu:
    """The hardware that a driver sees, wired to the emulated chip.

    A "chance" is a moment at which an interrupt can come. There is one before each hardware
    access while interrupts are not masked, and they are numbered in order. Delays need none,
    because an interrupt in a delay has the same effect as one at the next access.

    Args:
        backend: The emulator that holds the chip.
        pin_write: The seconds that each hardware access takes.
        schedule: For each chance that gets an interrupt, its length in nanoseconds.
        wrap_at: The time at which the driver's clock wraps to zero.
        isr_at: The chance at which the user's handler runs. These are counted separately.
    """

    def __init__(
        self,
        backend: Emulator,
        pin_write: float,
        schedule: Mapping[int, int],
        wrap_at: int = 0,
        isr_at: int | None = None,
    ) -> None:
        self.backend = backend
        self.circuit = backend.circuit
        self.schedule = schedule
        self.wrap_at = wrap_at
        self.isr_at = isr_at
        self.places: list[tuple[int, str]] = []  # Each chance's call, and where in it.
        self.isr_places: list[tuple[int, str]] = []
        self.isr: Callable[[], None] | None = None
        self.processor: Processor | None = None
        self.clock_reads: list[int] = []  # When the clock was read.
        # The spans whose length the driver chose: delays and transfers.
        self.timed_spans: list[tuple[int, int]] = []
        self.transfers = 0
        self.interrupts: list[Interrupt] = []
        self.calls: list[int] = []  # When each call began. The first is the set-up.
        self.longest_masked = 0
        self.unwired: set[object] = set()
        self.tied: dict[str, str] = {}  # Each line that shares a pin, and the line that it follows.
        # The frequency and the duty on each line that has PWM.
        self.timers: dict[str, tuple[float, float]] = {}
        self._access_time = nanoseconds(pin_write)
        self._pushed_high: set[str] = set()
        self._nack_at: int | None = None
        self._in_isr = False
        self._failed: FirmwareFailure | None = None
        self._idle_levels = self.circuit.chip.idle_inputs()
        self._masked_since: int | None = None
        self._polls = self._rises = 0
        self._place = ""
        self.set_i2c_clock(100e3)
        self._spi_half_period = 0.5e-6
        self._spi_format = SpiFormat()

    @property
    def now(self) -> int:
        """Virtual nanoseconds since power-on. Unlike `clock`, reading it takes no time."""
        return self.circuit.clock.now

    @property
    def longest_period(self) -> float:
        """The longest period of any PWM that is running, in seconds, or 0."""
        periods = [1 / frequency for frequency, _ in self.timers.values()]
        if self.processor:
            periods.append(self.processor.period * 1e-9)
        return max(periods, default=0)

    def idle(self, length: int) -> None:
        """Let nanoseconds pass between calls."""
        if self.processor:
            self.processor.idle(length)
        else:
            self.circuit.advance(length)

    def mean_current(self, sink: str) -> float:
        """Return a sink's amperes, averaged over a cycle of any PWM."""
        if self.processor and self.processor.period:
            return self.processor.mean(partial(self.circuit.chip.current, sink))
        return self.backend.measure(sink, "A").value

    def begin_call(self, nack_at: int | None = None) -> None:
        """Record the start of a call. The chip refuses the call's I2C transfer number `nack_at`."""
        self.calls.append(self.now)
        self._rises = self.transfers = 0
        self._nack_at = nack_at
        self._place = "at the start"

    def end_call(self) -> None:
        """Fail if the driver left interrupts masked, or caught and hid one of our failures."""
        if self._failed:
            raise self._failed
        if self._nack_at is not None:
            self._set_nack(False)
        if self._masked_since is not None:
            raise self._failure("the driver returned with interrupts masked")

    def require_line(self, line: str) -> str:
        """Return `line`, or raise InputError if the chip has no such line."""
        if line not in self.circuit.levels:
            raise unknown("line", line, self.circuit.levels)
        return line

    def write(self, line: str | None, level: int | None) -> None:
        """Write a pin. A `line` of None is an unwired pin, and a `level` of None releases it."""
        self._access()
        if line is not None:
            self.drive(line, level)

    def drive(self, line: str, level: int | None) -> None:
        """Set a line as `write` does, but in no time and with no chance of an interrupt."""
        for follower, leader in self.tied.items():
            if leader == line:
                self.drive(follower, level)
        if level and line in self.circuit.chip.outputs:
            self._pushed_high.add(line)
        else:
            self._pushed_high.discard(line)
        if line in self._idle_levels:
            self._move(line, self._idle_levels[line] if level is None else level)
        for pushed in self._pushed_high:
            if not self.circuit.levels[pushed]:
                advice = "release the pin, or make it open-drain"
                raise self._failure(
                    f"the driver drives {pushed} high while the chip pulls it low; {advice}"
                )

    def _move(self, line: str, level: int) -> None:
        self.timers.pop(line, None)
        if level == self.circuit.driven[line]:
            self.backend.set_line(line, level)
            return
        if line == "sda" and not level and self.circuit.levels["scl"]:
            self.begin_transfer("sda")  # A START, made bit by bit.
        self.backend.set_line(line, level)
        self._rises += level
        edge = f"after edge {self._rises}" if self._rises else "before edge 1"
        self._place = f"{edge}, with {line} {'high' if level else 'low'}"

    def read(self, line: str | None) -> int:
        """Return the level on a line. An unwired pin reads low."""
        self._access()
        return self.circuit.get(line) if line else 0

    def pwm(self, line: str | None, frequency: float, duty: float) -> None:
        """Run PWM on a line until the next write. A frequency of 0 gives a steady level."""
        if line is None or not (frequency and 0 < duty < 1):
            return self.write(line, int(duty >= 1))
        if line in self.tied.values():
            raise InputError(
                f"a timer runs on {line}, which shares its pin in `pins`; give it a pin of its own"
            )
        self._access()
        self.timers[line] = (frequency, duty)
        return self.backend.repeat(pwm_cycle(line, frequency, duty))

    def delay(self, length: int) -> None:
        """Let `length` nanoseconds pass. A call of over an hour fails."""
        self.timed_spans.append((self.now, self.now + length))
        self._advance(length)

    def clock(self, unit: int) -> int:
        """Return the time in units of `unit` nanoseconds. It is negative before `wrap_at`."""
        polls = self._polls
        if polls < _RECORDED_POLLS:
            self.clock_reads.append(self.now)
        if polls < _POLLING:
            self._access(chance=polls < _RECORDED_POLLS)
        else:
            self.delay(unit - (self.now - self.wrap_at) % unit)
        self._polls = polls + 1
        if polls:
            self.timed_spans.append((self.now - 1, self.now))
        if unit < _MILLISECOND or self._masked_since is None:
            return (self.now - self.wrap_at) // unit
        # A millisecond clock is counted by an interrupt, so it stops while they are masked.
        if polls > 2 * _POLLING:
            raise self._failure(
                "the driver waits on millis() with interrupts masked, and then it stands still"
            )
        return (self._masked_since - self.wrap_at) // unit

    def mask(self, masked: bool) -> None:
        """Mask or unmask interrupts. Calls do not nest."""
        self._allow_interrupt()
        if self._masked_since is not None:
            self.longest_masked = max(self.longest_masked, self.now - self._masked_since)
        if not masked:
            self._masked_since = None
        elif self._masked_since is None:
            self._masked_since = self.now

    def set_i2c_clock(self, frequency: float) -> None:
        """Set the frequency of SCL, in hertz, for the transfers that follow."""
        low = _I2C_LOW_FRACTION / _checked_frequency(frequency)
        high = _I2C_HIGH_FRACTION / frequency
        self.i2c_timing = I2cTiming(low, high, min(0.3e-6, low / 4), high, low, high, low)

    def i2c(self, messages: Sequence[I2cMessage]) -> list[I2cReply]:
        """Send the messages, stopping at the first NACK, and return their replies."""
        replies: list[I2cReply] = []
        with self._transfer("sda"):
            for message in messages:
                replies += self.backend.i2c([message], self.i2c_timing)
                if not replies[-1].acknowledged:
                    break
        return replies

    def set_spi_format(self, frequency: float, mode: int, msb_first: bool) -> None:
        """Set the format of later transfers. The clock moves to its idle level at once."""
        self._spi_half_period = 0.5 / _checked_frequency(frequency)
        self._spi_format = SpiFormat(mode & 3, msb_first)
        if "clk" in self._idle_levels:
            self.circuit.set("clk", self._spi_format.idle_clock)

    def spi(self, data: bytes, selects: bool = True) -> bytes:
        """Send `data`, and return the bytes from MISO. `selects` also drives the chip select."""
        with self._transfer("clk"):
            return self.shift(data, selects)

    def shift(self, data: bytes, selects: bool) -> bytes:
        """Transfer as `spi` does, but with no access time and no chance of an interrupt."""
        half = self._spi_half_period
        pins = self.circuit if selects else _WithoutSelect(self.circuit)
        select_time = half if selects else 0.0
        timing = SpiTiming(half, half, half, half, select_time)
        return SpiMaster(pins, timing, self._spi_format).transfer(data)

    def begin_transfer(self, line: str) -> None:
        """Count a transfer on the bus that has `line`, and fail if the chip has no such bus."""
        if line not in self._idle_levels:
            bus = "I2C" if line == "sda" else "SPI"
            raise self._failure(
                f"the driver uses {bus}, which the {self.circuit.chip.sheet.part} does not have"
            )
        if self._nack_at is not None:
            self._set_nack(self.transfers == self._nack_at)
        self.transfers += 1
        self._place = f"after transfer {self.transfers}"

    def note_chance(self) -> int:
        """Count a chance, and return the length of the interrupt scheduled at it, or 0."""
        call = len(self.calls) - 1
        length = self.schedule.get(len(self.places), 0)
        if length:
            self.interrupts.append(Interrupt(self.now, length, call, self._place))
        self.places.append((call, self._place))
        return length

    def isr_is_due(self) -> bool:
        """Count a chance for the user's handler, and return whether it runs now."""
        call = len(self.calls) - 1
        if self.isr_at is None or call < 1:  # The handler never interrupts the set-up.
            return False
        is_due = len(self.isr_places) == self.isr_at
        self.isr_places.append((call, self._place))
        if is_due:
            self.interrupts.append(Interrupt(self.now, 0, call, self._place, is_isr=True))
        return is_due

    def _failure(self, problem: str) -> FirmwareFailure:
        """Return the failure to raise, and keep it for `end_call` in case the driver catches it."""
        self._failed = self._failed or FirmwareFailure(problem)
        return self._failed

    def _set_nack(self, refusing: bool) -> None:
        if isinstance(self.circuit.chip, RegisterModel):
            self.circuit.chip.busy_until = _FOR_EVER if refusing else 0

    @contextmanager
    def _transfer(self, line: str) -> Iterator[None]:
        self._access()
        self.begin_transfer(line)
        began = self.now
        yield
        self.timed_spans.append((began, self.now))

    def _access(self, chance: bool = True) -> None:
        if chance:
            self._allow_interrupt()
        self._advance(self._access_time)

    def _advance(self, length: int) -> None:
        if not 0 <= length <= _LONGEST_CALL - (self.now - self.calls[-1]):
            raise self._failure(
                "the driver is still waiting after an hour of virtual time; did a delay underflow?"
            )
        self._polls = 0
        self.circuit.advance(length)

    def _allow_interrupt(self) -> None:
        if self._masked_since is not None or self._in_isr:
            return
        if self.isr and self.isr_is_due():
            self._in_isr = True
            self.isr()
            self._in_isr = False
        if length := self.note_chance():
            self.circuit.advance(length)


def _checked_frequency(frequency: float) -> float:
    if not 1 <= frequency <= _FASTEST_BUS_CLOCK:
        raise FirmwareFailure(f"the driver sets a bus clock of {frequency:g} Hz")
    return frequency


class _WithoutSelect:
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
