"""Runs an AVR image on the avr8js simulator, with the emulated chip on its pins and buses.

`avr.cjs` runs the simulator in Node.js. We send it an order ("reset", "call" or "idle") as a line
of JSON. It returns lists of events, each [cycle, kind, details...], which `_Core` applies to the
circuit. The last event of a list is "done", or else a question that needs an answer.
"""

import json
import os
import select
import subprocess
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from hil.buses.waveforms import I2cMaster
from hil.errors import BenchFault, FirmwareFailure, InputError
from hil.firmware.avr_tools import simulator
from hil.firmware.elf import Elf, Function
from hil.firmware.mcu import Mcu
from hil.firmware.program import Hung, Run

_CYCLE_NS = 62.5  # An Uno runs at 16 MHz.
_PINS = range(20)  # D0 to D13, then A0 to A5.
# The period of analogWrite (490 Hz) in nanoseconds, assumed until the real one has been seen.
_USUAL_PERIOD = 2_040_000


class Image:
    """One simulator process, which creates a new core at each power-on.

    The core runs from reset until it enters the function `ready`, and the statements are called
    from there. If `ready` is None, nothing is called, and the image runs whenever time passes.
    """

    def __init__(
        self,
        elf: Elf,
        ready: str | None,
        pins: Mapping[str, int],
        statements: Sequence[Sequence[Function]],
        timeout: float,
    ) -> None:
        for line, pin in pins.items():
            if pin not in _PINS:
                raise InputError(
                    f"an Uno has no pin {pin} for {line}; its pins are 0 to 19, where A0 is 14"
                )
        if ready and elf.address(ready) is None:
            raise InputError(
                f"the image has no function {ready}; "
                "name as `ready` one that it reaches once it is set up"
            )
        node, library = simulator()
        self._pins = pins
        self._statements = statements
        self._timeout = timeout
        stack = ExitStack()
        self.close = weakref.finalize(self, stack.close)
        self._errors = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (closed with the stack)
        command = [node, str(Path(__file__).with_name("avr.cjs")), str(library)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors, bufsize=0
        )
        stack.enter_context(self._process)
        stack.callback(self._process.kill)
        self._unread = b""
        self._deadline = 0.0
        # The clock can be made to wrap only if the image has the Arduino core's counters.
        counters = [elf.variables.get(name) for name in ("timer0_overflow_count", "timer0_millis")]
        self.clock_wraps = None not in counters
        addresses = {name: elf.address(name) for name in ("abort", "micros", "millis")}
        self.send(
            flash=elf.flash.hex(),
            pins=pins,
            ready=ready and elf.address(ready),
            counters=counters,
            **addresses,
        )

    @contextmanager
    def start(self, mcu: Mcu) -> Iterator[Run]:
        """Reset the core, and yield a function that runs a statement. The last one is the ISR."""
        for line in self._pins:
            mcu.require_line(line)
        core = mcu.processor = _Core(self, mcu)
        # After a warm reset the new core counts its chances and its cycles from zero.
        schedule = {
            chance - len(mcu.places): _cycles(length) for chance, length in mcu.schedule.items()
        }
        wrap_cycle = _cycles(mcu.wrap_at - mcu.now) if mcu.wrap_at else 0
        core.execute(order="reset", schedule=schedule, wrap=wrap_cycle)

        def run(statement: int, arguments: Mapping[str, object]) -> None:
            def calls(number: int) -> list[tuple[int, dict[int, int]]]:
                return [
                    (function.address, function.registers(arguments))
                    for function in self._statements[number]
                ]

            statement_calls = calls(statement)
            isr_calls = None if mcu.isr_at is None else calls(-1)
            core.execute(order="call", calls=statement_calls, isr=isr_calls)

        yield run

    def send(self, **message: Any) -> None:
        """Send a message to the simulator. An order also restarts the timeout."""
        assert self._process.stdin
        if "order" in message:
            self._deadline = time.monotonic() + self._timeout
        try:
            data = memoryview(json.dumps(message).encode() + b"\n")
            while data:
                data = data[self._process.stdin.write(data) :]
        except BrokenPipeError:
            self.receive()

    def receive(self) -> list[list[Any]]:
        """Return the simulator's next list of events."""
        assert self._process.stdout
        while b"\n" not in self._unread:
            left = self._deadline - time.monotonic()
            if left <= 0 or not select.select([self._process.stdout], [], [], left)[0]:
                raise Hung
            if not (data := os.read(self._process.stdout.fileno(), 1 << 20)):
                self._errors.seek(0)
                raise BenchFault(
                    f"avr8js stopped: {self._errors.read(2000).decode(errors='replace')}"
                )
            self._unread += data
        line, _, self._unread = self._unread.partition(b"\n")
        events: list[list[Any]] = json.loads(line)
        return events


class _Core:
    """Applies the simulator's events to the circuit. The method `_on_KIND` handles each kind."""

    def __init__(self, image: Image, mcu: Mcu) -> None:
        self._image = image
        self._mcu = mcu
        self._reset_time = mcu.now
        self._master = I2cMaster(mcu.circuit, mcu.i2c_timing)
        self._rises: dict[str, int] = {}
        self._seen_period = self.period = 0
        self._advance: Callable[[int], None] = mcu.circuit.advance

    def idle(self, length: int) -> None:
        if length:
            self.execute(order="idle", until=_cycles(self._mcu.now + length - self._reset_time))

    def mean(self, read: Callable[[], float]) -> float:
        circuit = self._mcu.circuit
        start = self._mcu.now
        charges = []

        def advance_and_integrate(length: int) -> None:
            charges.append(length * circuit.means([read], length)[0])

        self._advance = advance_and_integrate
        self.idle(self.period)
        self._advance = circuit.advance
        return sum(charges) / (self._mcu.now - start)

    def execute(self, **order: Any) -> None:
        """Give an order, and follow it to its end."""
        self._image.send(**order)
        while True:
            for cycle, kind, *details in self._image.receive():
                length = self._reset_time + round(cycle * _CYCLE_NS) - self._mcu.now
                if length > 0:
                    self._advance(length)
                answer = getattr(self, f"_on_{kind}")(*details)
            if kind == "done":
                return
            self._image.send(answer=answer, cycle=_cycles(self._mcu.now - self._reset_time))

    def _on_done(self, masked: int, has_pwm: bool, problem: str | None) -> None:
        self._mcu.longest_masked = max(self._mcu.longest_masked, round(masked * _CYCLE_NS))
        self.period = (self._seen_period or _USUAL_PERIOD) if has_pwm else 0
        if problem:
            raise FirmwareFailure(problem)

    def _on_progress(self) -> None:
        """The simulator waits here, so that it cannot run far ahead."""

    def _on_pin(self, line: str, level: int | None, by_a_timer: bool) -> None:
        self._mcu.drive(line, level)
        if level and by_a_timer:
            self._seen_period = self._mcu.now - self._rises.get(line, self._mcu.now)
            self._rises[line] = self._mcu.now
        elif not by_a_timer:
            self._rises.pop(line, None)

    def _on_chance(self) -> None:
        self._mcu.note_chance()

    def _on_isr(self) -> bool:
        return self._mcu.isr_is_due()

    def _on_clock(self) -> None:
        self._mcu.clock_reads.append(self._mcu.now)

    def _on_levels(self) -> dict[str, int]:
        return self._mcu.circuit.levels

    def _on_start(self, hertz: float, repeated: bool) -> None:
        if not repeated:
            self._mcu.begin_transfer("sda")
            self._mcu.set_i2c_clock(hertz)
            self._master = I2cMaster(self._mcu.circuit, self._mcu.i2c_timing)
        self._master.start()

    def _on_write(self, byte: int) -> bool:
        return self._master.write(byte)

    def _on_read(self, acknowledge: bool) -> int:
        return self._master.read(acknowledge)

    def _on_stop(self) -> None:
        self._master.stop()

    def _on_format(self, hertz: float, mode: int, msb_first: bool) -> None:
        self._mcu.set_spi_format(hertz, mode, msb_first)

    def _on_shift(self, byte: int) -> int:
        self._mcu.begin_transfer("clk")
        return self._mcu.shift(bytes([byte]), selects=False)[0]


def _cycles(nanoseconds: int) -> int:
    return round(nanoseconds / _CYCLE_NS)
