"""The microcontroller: pins, buses and a clock in virtual time, and the interrupts that a schedule inserts."""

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

# So many readings of the clock in a row are a waiting loop, which is skipped forward to each new reading.
_POLLING = 50
_LONGEST_CALL = 3600 * 10**9
_MILLISECOND, _FOR_EVER = 10**6, 1 << 62


@dataclass(frozen=True)
class Interrupt:
    """One that came, in nanoseconds. `call` is the index of the call that it hit, and `place` says where."""

    begin: int
    length: int
    call: int
    place: str
    is_isr: bool = False


class Processor(Protocol):
    """A simulated core, which goes on running between calls."""

    period: int
    """That of any PWM that its timers make, or 0."""

    def idle(self, length: int) -> None:
        """Run for so many nanoseconds."""

    def mean(self, read: Callable[[], float]) -> float:
        """Run for a `period`, and average."""


class Mcu:
    """`schedule` gives the nanoseconds of an interrupt at each chance, numbered in the order that they come.

    A chance comes before each access to the hardware while interrupts are not masked. One during a delay would
    do the same as one at the access that follows.

    The clock wraps to zero at `wrap_at`. The user's own handler runs at the chance `isr_at`, of a count of its own.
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
        self.schedule, self.wrap_at, self.isr_at = schedule, wrap_at, isr_at
        self.places: list[tuple[int, str]] = []  # Each chance's call, and where in it.
        self.isr_places: list[tuple[int, str]] = []
        self.isr: Callable[[], None] | None = None
        self.processor: Processor | None = None
        self.clock_reads: list[int] = []  # When the clock was read.
        self.timed_spans: list[
            tuple[int, int]
        ] = []  # The spans whose length the driver chose: delays and transfers.
        self.transfers = 0
        self.interrupts: list[Interrupt] = []
        self.calls: list[int] = []
        self.longest_masked = 0
        self.unwired: set[object] = set()
        self.tied: dict[str, str] = {}  # Each line that shares a pin, and the line that it follows.
        self.timers: dict[
            str, tuple[float, float]
        ] = {}  # The frequency and duty on each line that has PWM.
        self._access_time = nanoseconds(pin_write)
        self._pushed_high: set[str] = set()
        self._nack_at: int | None = None
        self._in_isr = False
        self._failed: FirmwareFailure | None = None
        self._pulls = self.circuit.chip.idle_inputs()
        self._masked_since: int | None = None
        self._polls = self._rises = 0
        self._place = ""
        self.set_i2c_clock(100e3)
        self._spi_half, self._spi_format = 0.5e-6, SpiFormat()

    @property
    def now(self) -> int:
        """Virtual nanoseconds since power-on. Unlike `clock`, reading it takes no time."""
        return self.circuit.clock.now

    @property
    def longest_period(self) -> float:
        """In seconds, of the PWM that runs."""
        own = self.processor.period * 1e-9 if self.processor else 0
        return max([own, *(1 / frequency for frequency, _ in self.timers.values())])

    def idle(self, length: int) -> None:
        """Let nanoseconds pass between calls."""
        if self.processor:
            self.processor.idle(length)
        else:
            self.circuit.advance(length)

    def mean_current(self, sink: str) -> float:
        """A sink's amperes, over a cycle of any PWM."""
        if self.processor and self.processor.period:
            return self.processor.mean(partial(self.circuit.chip.current, sink))
        return self.backend.measure(sink, "A").value

    def begin_call(self, nack_at: int | None = None) -> None:
        """Note when a call starts, and count from there. The chip refuses its I2C transfer number `nack_at`."""
        self.calls.append(self.now)
        self._rises = self.transfers = 0
        self._nack_at = nack_at
        self._place = "at the start"

    def end_call(self) -> None:
        """Fail if the driver has left interrupts masked, or has caught a failure as if it were an error of its own."""
        if self._failed:
            raise self._failed
        if self._nack_at is not None:
            self._refuse(False)
        if self._masked_since is not None:
            raise self._failure("the driver returned with interrupts masked")

    def require_line(self, line: str) -> str:
        """The name itself, if the chip has such a line; else an InputError."""
        if line not in self.circuit.levels:
            raise unknown("line", line, self.circuit.levels)
        return line

    def write(self, line: str | None, level: int | None) -> None:
        """No line is a pin that goes elsewhere, and no level releases the pin."""
        self._access()
        if line is not None:
            self.drive(line, level)

    def drive(self, line: str, level: int | None) -> None:
        """The same, in no time."""
        for follower, leader in self.tied.items():
            if leader == line:
                self.drive(follower, level)
        if level and line in self.circuit.chip.outputs:
            self._pushed_high.add(line)
        else:
            self._pushed_high.discard(line)
        if line in self._pulls:
            self._move(line, self._pulls[line] if level is None else level)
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
        """The level on a line, after the time that an access takes. No line reads low."""
        self._access()
        return self.circuit.get(line) if line else 0

    def pwm(self, line: str | None, frequency: float, duty: float) -> None:
        """Run a timer on a line until the next write. With no frequency, or a duty of 0 or 1, a steady level."""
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
        self._pass(length)

    def clock(self, unit: int) -> int:
        """The time, in units of so many nanoseconds. It is negative before `wrap_at`."""
        polls = self._polls
        if polls < 3:
            self.clock_reads.append(self.now)
        if polls < _POLLING:
            self._access(chance=polls < 3)
        else:
            self.delay(unit - (self.now - self.wrap_at) % unit)
        self._polls = polls + 1
        if polls:
            self.timed_spans.append((self.now - 1, self.now))
        if unit < _MILLISECOND or self._masked_since is None:
            return (self.now - self.wrap_at) // unit
        if polls > 2 * _POLLING:
            raise self._failure(
                "the driver waits on millis() with interrupts masked, and then it stands still"
            )
        return (self._masked_since - self.wrap_at) // unit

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
        self.i2c_timing = I2cTiming(low, high, min(0.3e-6, low / 4), high, low, high, low)

    def i2c(self, messages: Sequence[I2cMessage]) -> list[I2cReply]:
        """Up to the first that is not acknowledged."""
        replies: list[I2cReply] = []
        with self._transfer("sda"):
            for message in messages:
                replies += self.backend.i2c([message], self.i2c_timing)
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
        with self._transfer("clk"):
            return self.shift(data, selects)

    def shift(self, data: bytes, selects: bool) -> bytes:
        """The same, with no time for the access."""
        half = self._spi_half
        pins = self.circuit if selects else _WithoutSelect(self.circuit)
        return SpiMaster(
            pins, SpiTiming(half, half, half, half, half * selects), self._spi_format
        ).transfer(data)

    def begin_transfer(self, line: str) -> None:
        """Count one on the bus that has this line."""
        if line not in self._pulls:
            bus = "I2C" if line == "sda" else "SPI"
            raise self._failure(
                f"the driver uses {bus}, which the {self.circuit.chip.sheet.part} does not have"
            )
        if self._nack_at is not None:
            self._refuse(self.transfers == self._nack_at)
        self.transfers += 1
        self._place = f"after transfer {self.transfers}"

    def note_chance(self) -> int:
        """Count one, and give the length of the interrupt that comes at it, or 0."""
        if length := self.schedule.get(len(self.places), 0):
            self.interrupts.append(Interrupt(self.now, length, len(self.calls) - 1, self._place))
        self.places.append((len(self.calls) - 1, self._place))
        return length

    def isr_is_due(self) -> bool:
        """Count a chance for the user's handler, which does not run before the set-up is done."""
        if self.isr_at is None or len(self.calls) < 2:
            return False
        self.isr_places.append((len(self.calls) - 1, self._place))
        if is_due := len(self.isr_places) == self.isr_at + 1:
            self.interrupts.append(
                Interrupt(self.now, 0, len(self.calls) - 1, self._place, is_isr=True)
            )
        return is_due

    def _failure(self, problem: str) -> FirmwareFailure:
        self._failed = self._failed or FirmwareFailure(problem)
        return self._failed

    def _refuse(self, refusing: bool) -> None:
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
            self._chance()
        self._pass(self._access_time)

    def _pass(self, length: int) -> None:
        if not 0 <= length <= _LONGEST_CALL - (self.now - self.calls[-1]):
            raise self._failure(
                "the driver is still waiting after an hour of virtual time; did a delay underflow?"
            )
        self._polls = 0
        self.circuit.advance(length)

    def _chance(self) -> None:
        if self._masked_since is not None or self._in_isr:
            return
        if self.isr and self.isr_is_due():
            self._in_isr = True
            self.isr()
            self._in_isr = False
        if length := self.note_chance():
            self.circuit.advance(length)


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
