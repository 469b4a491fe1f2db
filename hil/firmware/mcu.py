"""The simulated microcontroller, through which every kind of driver reaches the emulated chip.

This module has the pins. The clock, the interrupts and the I2C and SPI peripherals are in
`mcu_clock.py`, `mcu_interrupts.py` and `mcu_buses.py`.

Time is virtual and in nanoseconds. It passes only in delays and hardware accesses, unless a
`Processor` simulates the code as well.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

from hil.benches.emulator.backend import Emulator
from hil.buses.waveforms import pwm_cycle
from hil.errors import InputError, unknown
from hil.firmware.failure_latch import FailureLatch
from hil.firmware.mcu_buses import McuBuses
from hil.firmware.mcu_clock import McuClock
from hil.firmware.mcu_interrupts import McuInterrupts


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

    Args:
        backend: The emulator that holds the chip.
        pin_write: The seconds that each hardware access takes.
        schedule: The interrupts to insert. See `McuInterrupts`, also for `isr_at`.
        wrap_at: The time at which the driver's clock wraps to zero.

    Attributes:
        processor: The simulated core, if the driver is an AVR image.
        unwired: The pins that the driver used, but that the test's `pins` does not have.
        tied: For each line that shares a pin, the line that it follows.
        timers: The frequency and the duty on each line that has PWM.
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
        self._failures = FailureLatch()
        self.interrupts = McuInterrupts(self.circuit, schedule, isr_at)
        self.clock = McuClock(self.circuit, self.interrupts, self._failures, pin_write, wrap_at)
        self.buses = McuBuses(backend, self.clock, self.interrupts, self._failures)

        self.processor: Processor | None = None
        self.unwired: set[object] = set()
        self.tied: dict[str, str] = {}
        self.timers: dict[str, tuple[float, float]] = {}
        self._idle_levels = self.circuit.chip.idle_inputs()
        self._pushed_high: set[str] = set()  # The chip's outputs that the driver drives high.
        self._rises_in_call = 0

    @property
    def now(self) -> int:
        """Virtual nanoseconds since power-on."""
        return self.circuit.clock.now

    @property
    def longest_period(self) -> float:
        """The longest period of any PWM that is running, in seconds, or 0."""
        periods = [1 / frequency for frequency, _ in self.timers.values()]
        if self.processor:
            periods.append(self.processor.period * 1e-9)
        return max(periods, default=0)

    # Methods that a trial calls.

    def begin_call(self, nack_at: int | None = None) -> None:
        """Record the start of a call. The chip refuses the call's I2C transfer number `nack_at`."""
        self.clock.call_starts.append(self.now)
        self.interrupts.begin_call()
        self.buses.begin_call(nack_at)
        self._rises_in_call = 0

    def end_call(self) -> None:
        """Fail if the driver left interrupts masked, or caught and hid one of our failures."""
        if self._failures.first:
            raise self._failures.first
        self.buses.end_call()
        if self.interrupts.masked_since is not None:
            raise self._failures.record("the driver returned with interrupts masked")

    def idle(self, length: int) -> None:
        """Let `length` nanoseconds pass between calls."""
        if self.processor:
            self.processor.idle(length)
        else:
            self.circuit.advance(length)

    def mean_current(self, sink: str) -> float:
        """Return a sink's amperes, averaged over a cycle of any PWM."""
        if self.processor and self.processor.period:
            return self.processor.mean(partial(self.circuit.chip.current, sink))
        return self.backend.measure(sink, "A").value

    # The pins, as the driver uses them.

    def require_line(self, line: str) -> str:
        """Return `line`, or raise InputError if the chip has no such line."""
        if line not in self.circuit.levels:
            raise unknown("line", line, self.circuit.levels)
        return line

    def read(self, line: str | None) -> int:
        """Return the level on a line. A `line` of None is an unwired pin, which reads low."""
        self.clock.access()
        if not line:
            return 0
        return self.circuit.get(line)

    def write(self, line: str | None, level: int | None) -> None:
        """Write a pin. A `line` of None is an unwired pin, and a `level` of None releases it."""
        self.clock.access()
        if line is not None:
            self.drive(line, level)

    def pwm(self, line: str | None, frequency: float, duty: float) -> None:
        """Run PWM on a line until the next write. A frequency of 0 gives a steady level."""
        toggles = frequency != 0 and 0 < duty < 1
        if line is None or not toggles:
            self.write(line, int(duty >= 1))
            return
        if line in self.tied.values():
            raise InputError(
                f"a timer runs on {line}, which shares its pin in `pins`; give it a pin of its own"
            )
        self.clock.access()
        self.timers[line] = (frequency, duty)
        self.backend.repeat(pwm_cycle(line, frequency, duty))

    def drive(self, line: str, level: int | None) -> None:
        """Set a line as `write` does, but in no time and with no chance of an interrupt."""
        for tied_line, leader in self.tied.items():
            if leader == line:
                self.drive(tied_line, level)

        if level and line in self.circuit.chip.outputs:
            self._pushed_high.add(line)
        else:
            self._pushed_high.discard(line)

        if line in self._idle_levels:
            if level is None:  # The board's resistor takes a released line to its idle level.
                level = self._idle_levels[line]
            self._set_chip_input(line, level)

        for pushed in self._pushed_high:
            if not self.circuit.levels[pushed]:
                raise self._failures.record(
                    f"the driver drives {pushed} high while the chip pulls it low; "
                    "release the pin, or make it open-drain"
                )

    def _set_chip_input(self, line: str, level: int) -> None:
        """Set a line, which stops any PWM on it, and note how far the call has come."""
        self.timers.pop(line, None)
        if level == self.circuit.driven[line]:
            self.backend.set_line(line, level)
            return
        is_i2c_start = line == "sda" and not level and self.circuit.levels["scl"]
        if is_i2c_start:  # The driver makes I2C bit by bit.
            self.buses.begin_transfer("sda")
        self.backend.set_line(line, level)

        if level:
            self._rises_in_call += 1
        if self._rises_in_call:
            edge = f"after edge {self._rises_in_call}"
        else:
            edge = "before edge 1"
        level_name = "high" if level else "low"
        self.interrupts.place = f"{edge}, with {line} {level_name}"
