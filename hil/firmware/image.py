"""Runs an AVR image on the avr8js simulator, with the emulated chip on its pins and buses.

`avr.cjs` runs the simulator in Node.js. We send it an order ("reset", "call" or "idle") as a line
of JSON. It returns lists of events, each [cycle, kind, details...], which `_Core` applies to the
circuit. The last event of a list is "done", or else a question that needs an answer.
"""

import json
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
from hil.firmware.program import Run, read_before

_CYCLE_NS = 62.5  # An Uno runs at 16 MHz.
_PINS = range(20)  # D0 to D13, then A0 to A5.
# The period of analogWrite (490 Hz) in nanoseconds, assumed until the real one has been seen.
_USUAL_PERIOD = 2_040_000
_READ_SIZE = 1 << 20
_SHOWN_ERROR_BYTES = 2000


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
        self._unread = b""
        self._deadline = 0.0
        stack = ExitStack()
        self.close = weakref.finalize(self, stack.close)
        self._errors = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command = [node, str(Path(__file__).with_name("avr.cjs")), str(library)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors, bufsize=0
        )
        stack.enter_context(self._process)
        stack.callback(self._process.kill)

        # The clock can be made to wrap only if the image has the Arduino core's counters.
        counters = [elf.variables.get(name) for name in ("timer0_overflow_count", "timer0_millis")]
        self.clock_wraps = None not in counters
        ready_address = elf.address(ready) if ready else None
        self.send(
            flash=elf.flash.hex(),
            pins=pins,
            ready=ready_address,
            counters=counters,
            abort=elf.address("abort"),
            micros=elf.address("micros"),
            millis=elf.address("millis"),
        )

    @contextmanager
    def start(self, mcu: Mcu) -> Iterator[Run]:
        """Reset the core, and yield a function that runs a statement. The last one is the ISR."""
        for line in self._pins:
            mcu.require_line(line)
        core = _Core(self, mcu)
        mcu.processor = core
        # After a warm reset the new core counts its chances and its cycles from zero.
        past_chances = len(mcu.interrupts.places)
        schedule = {
            chance - past_chances: _cycles(length)
            for chance, length in mcu.interrupts.schedule.items()
        }
        wrap_cycle = 0
        if mcu.clock.wrap_at:
            wrap_cycle = _cycles(mcu.clock.wrap_at - mcu.now)
        core.execute(order="reset", schedule=schedule, wrap=wrap_cycle)

        def run(statement: int, arguments: Mapping[str, object]) -> None:
            calls = _encode_calls(self._statements[statement], arguments)
            isr_calls = None
            if mcu.interrupts.isr_at is not None:
                isr_calls = _encode_calls(self._statements[-1], arguments)
            core.execute(order="call", calls=calls, isr=isr_calls)

        yield run

    def send(self, **message: Any) -> None:
        """Send a message to the simulator. An order also restarts the timeout."""
        assert self._process.stdin
        if "order" in message:
            self._deadline = time.monotonic() + self._timeout
        try:
            data = memoryview(json.dumps(message).encode() + b"\n")
            while data:
                written = self._process.stdin.write(data)
                data = data[written:]
        except BrokenPipeError:
            self.receive()  # Raises an error that says why the simulator stopped.

    def receive(self) -> list[list[Any]]:
        """Return the simulator's next list of events."""
        assert self._process.stdout
        while b"\n" not in self._unread:
            data = read_before(self._deadline, self._process.stdout.fileno(), _READ_SIZE)
            if not data:
                self._errors.seek(0)
                errors = self._errors.read(_SHOWN_ERROR_BYTES).decode(errors="replace")
                raise BenchFault(f"avr8js stopped: {errors}")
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
        self._master = I2cMaster(mcu.circuit, mcu.buses.i2c_timing)
        self._rises: dict[str, int] = {}
        self.period = 0
        self._seen_period = 0
        self._advance: Callable[[int], None] = mcu.circuit.advance

    def idle(self, length: int) -> None:
        if length:
            end_cycle = _cycles(self._mcu.now + length - self._reset_time)
            self.execute(order="idle", until=end_cycle)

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
        """Send an order to the simulator, and apply its events until it is done."""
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
        interrupts = self._mcu.interrupts
        interrupts.longest_masked = max(interrupts.longest_masked, round(masked * _CYCLE_NS))
        if has_pwm:
            self.period = self._seen_period or _USUAL_PERIOD
        else:
            self.period = 0
        if problem:
            raise FirmwareFailure(problem)

    def _on_progress(self) -> None:
        """Do nothing. The simulator sends this event only to wait until we have caught up."""

    def _on_pin(self, line: str, level: int | None, by_a_timer: bool) -> None:
        self._mcu.drive(line, level)
        if level and by_a_timer:
            self._seen_period = self._mcu.now - self._rises.get(line, self._mcu.now)
            self._rises[line] = self._mcu.now
        elif not by_a_timer:
            self._rises.pop(line, None)

    def _on_chance(self) -> None:
        self._mcu.interrupts.note_chance()

    def _on_isr(self) -> bool:
        return self._mcu.interrupts.isr_is_due()

    def _on_clock(self) -> None:
        self._mcu.clock.reads.append(self._mcu.now)

    def _on_levels(self) -> dict[str, int]:
        return self._mcu.circuit.levels

    def _on_start(self, hertz: float, repeated: bool) -> None:
        if not repeated:
            self._mcu.buses.begin_transfer("sda")
            self._mcu.buses.set_i2c_clock(hertz)
            self._master = I2cMaster(self._mcu.circuit, self._mcu.buses.i2c_timing)
        self._master.start()

    def _on_write(self, byte: int) -> bool:
        return self._master.write(byte)

    def _on_read(self, acknowledge: bool) -> int:
        return self._master.read(acknowledge)

    def _on_stop(self) -> None:
        self._master.stop()

    def _on_format(self, hertz: float, mode: int, msb_first: bool) -> None:
        self._mcu.buses.set_spi_format(hertz, mode, msb_first)

    def _on_shift(self, byte: int) -> int:
        self._mcu.buses.begin_transfer("clk")
        return self._mcu.buses.shift(bytes([byte]), selects=False)[0]


def _encode_calls(
    functions: Sequence[Function], arguments: Mapping[str, object]
) -> list[tuple[int, dict[int, int]]]:
    """Return the address of each function, with the registers that hold its arguments."""
    return [(function.address, function.registers(arguments)) for function in functions]


def _cycles(nanoseconds: int) -> int:
    return round(nanoseconds / _CYCLE_NS)
