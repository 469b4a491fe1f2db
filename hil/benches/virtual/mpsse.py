"""One port of a simulated FTDI chip: its MPSSE command engine, its buffer and its pins.

MPSSE is FTDI's serial engine. A command is an opcode and its arguments, and pyftdi's ftdi.py lists
the opcodes. Each command is turned into events on the virtual clock, in nanoseconds.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from hil.chips.models.clock import Clock
from hil.errors import BenchFault
from hil.trace.trace import Line, Ticks

CLOCK, DATA_OUT, DATA_IN = 0, 1, 2
_RESET, _BIT_BANG, _MPSSE = 0, 1, 2
_UART_OUTPUTS = 0b10101  # TXD, RTS and DTR.
_TXDEN = 1 << 8
_FAST_CLOCK_HZ = 60e6
_SLOW_CLOCK_HZ = 12e6

# Opcodes. "Low" is pins 0 to 7, and "high" is pins 8 to 15.
_SET_LOW = 0x80
_READ_LOW = 0x81
_SET_HIGH = 0x82
_READ_HIGH = 0x83
_LOOPBACK_OFF = 0x85
_SET_DIVISOR = 0x86
_SEND_NOW = 0x87
_FAST_CLOCK = 0x8A
_SLOW_CLOCK = 0x8B
_THREE_PHASE_ON = 0x8C
_THREE_PHASE_OFF = 0x8D
_FILLER = 0x97  # It turns adaptive clocking off. The rig sends it only to take up time.
_SET_OPEN_DRAIN = 0x9E
_WRITE_BYTES = 0x11  # The shift command with which the rig plays a pattern.
_WITH_TWO_ARGUMENTS = (_SET_LOW, _SET_HIGH, _SET_DIVISOR, _SET_OPEN_DRAIN)
_WITHOUT_ARGUMENTS = (
    _READ_LOW,
    _READ_HIGH,
    _LOOPBACK_OFF,
    _SEND_NOW,
    _FAST_CLOCK,
    _SLOW_CLOCK,
    _THREE_PHASE_ON,
    _THREE_PHASE_OFF,
)

# The opcode of a shift command is a set of flags. It is followed by the length less one (one byte
# if it counts bits, and two if it counts bytes), and then by any data to write.
_WRITES_ON_FALL = 0x01
_BITS = 0x02
_READS_ON_FALL = 0x04
_WRITES = 0x10
_READS = 0x20
_SHIFTS = (0x10, 0x11, 0x12, 0x13, 0x20, 0x22, 0x24, 0x26, 0x31, 0x33, 0x34, 0x36)


class PortPins(Protocol):
    """What a port's pins are wired to. A level of None is a pin that floats."""

    clock: Clock
    byte_stretch_ticks: float
    set_pins_ticks: float

    def drive(self, levels: dict[int, int | None]) -> None:
        """Put these levels on these pins now, leaving the others alone."""

    def play(self, lines: dict[int, Line], length: int) -> None:
        """Begin a waveform of `length` nanoseconds, with a line for each pin that it drives."""

    def sense(self, pin: int) -> int:
        """Return the level on a pin now."""

    def stall(self, placed: bool) -> int:
        """Return the nanoseconds for which USB holds up a pattern, or a run of `placed` edges."""


class MpssePort:
    """Executes the bytes that pyftdi writes on the pins of `wiring`. Answers go to `replies`."""

    def __init__(
        self, wiring: PortPins, buffer_bytes: int, width: int, has_txden: bool = False
    ) -> None:
        self._wiring = wiring
        self._clock = wiring.clock
        self._buffer_bytes = buffer_bytes
        self._width = width
        self._has_txden = has_txden
        self.latency = 16_000_000
        self.replies = bytearray()
        self.busy_until = 0
        self.expected_replies = 0
        self._unparsed = bytearray()
        self._queued: deque[tuple[int, int, int]] = deque()  # Each command's start, end and size.
        self.set_mode(_RESET, 0)

    def set_mode(self, mode: int, direction: int) -> None:
        """Reset the port into a mode. `direction` has a 1 for each pin that is an output."""
        self._mode = mode
        if mode == _RESET:
            # The port is now a UART: three of its pins idle high, and any TXDEN low.
            self._value = _UART_OUTPUTS
            self._direction = _UART_OUTPUTS
            if self._has_txden:
                self._direction |= _TXDEN
        else:
            self._value = 0
            self._direction = direction
        self._open_drain = 0
        self._engine_hz = _SLOW_CLOCK_HZ
        self._divisor = 0
        self._three_phase = False
        self._at(self._clock.now, partial(self._wiring.drive, self._levels(range(self._width))))

    def read_pins(self) -> int:
        """Return pins 0 to 7 as a byte, at once and ahead of any queued command."""
        return sum(self._wiring.sense(pin) << pin for pin in range(8))

    def accept(self, data: bytes) -> int:
        """Queue the commands in `data`, and return the time at which the host's write returns."""
        if self._mode == _BIT_BANG:
            self._value = data[-1]
            self._wiring.drive(self._levels(range(8)))
            return self._clock.now
        self._unparsed += data
        # A run of placed edges (pin changes spaced by fillers) begins by choosing the fast clock.
        # A simulated USB stall falls in its middle.
        stall_at = 0
        if _FILLER in data and data[0] == _FAST_CLOCK:
            stall_at = len(data) // 2
        while size := self._next_size():
            command = bytes(self._unparsed[:size])
            del self._unparsed[:size]
            start = max(self.busy_until, self._clock.now)
            if len(self._unparsed) < stall_at:
                start += self._wiring.stall(placed=True)
                stall_at = 0
            self.busy_until = start + self._execute(command, start)
            self._queued.append((start, self.busy_until, size))
        return self._time_when_buffered()

    def _time_when_buffered(self) -> int:
        """Return the time at which all that is left of the queue fits in the chip's buffer."""
        while self._queued and self._queued[0][1] <= self._clock.now:
            self._queued.popleft()
        room = self._buffer_bytes
        for start, end, size in reversed(self._queued):
            if size > room:
                return end - (end - start) * room // size
            room -= size
        return self._clock.now

    def _next_size(self) -> int:
        """Return the size of the next command, or 0 if the rest of it is in a later USB write."""
        data = self._unparsed
        if not data:
            return 0
        opcode = data[0]
        if opcode == _FILLER:  # A run of them is taken as one.
            size = len(data[:1024]) - len(data[:1024].lstrip(bytes([_FILLER])))
        elif opcode in _SHIFTS and opcode & _BITS:
            size = 3 if opcode & _WRITES else 2
        elif opcode in _SHIFTS:
            size = 3
            if opcode & _WRITES:
                size += int.from_bytes(data[1:3], "little") + 1
        elif opcode in _WITH_TWO_ARGUMENTS:
            size = 3
        elif opcode in _WITHOUT_ARGUMENTS:
            size = 1
        else:
            # A real chip only answers FA, which pyftdi ignores.
            raise BenchFault(f"the simulated adapter does not know the opcode {opcode:02X}")
        return size if len(data) >= size else 0

    def _execute(self, command: bytes, start: int) -> int:
        """Schedule a command's effects from `start`, and return how long the command takes."""
        opcode = command[0]
        if opcode in _SHIFTS:
            return self._shift(command, start)
        if opcode in (_SET_LOW, _SET_HIGH):
            first_pin = 8 if opcode == _SET_HIGH else 0
            other_pins = ~(0xFF << first_pin)
            self._value = (self._value & other_pins) | (command[1] << first_pin)
            self._direction = (self._direction & other_pins) | (command[2] << first_pin)
            levels = self._levels(range(first_pin, first_pin + 8))
            self._at(start, partial(self._wiring.drive, levels))
            return self._engine_ticks(self._wiring.set_pins_ticks)
        if opcode in (_READ_LOW, _READ_HIGH):
            self.expected_replies += 1
            first_pin = 8 if opcode == _READ_HIGH else 0
            self._at(start, partial(self._reply_with_pins, first_pin))
        elif opcode == _SET_DIVISOR:
            self._divisor = int.from_bytes(command[1:], "little")
        elif opcode == _FAST_CLOCK:
            self._engine_hz = _FAST_CLOCK_HZ
        elif opcode == _SLOW_CLOCK:
            self._engine_hz = _SLOW_CLOCK_HZ
        elif opcode in (_THREE_PHASE_ON, _THREE_PHASE_OFF):
            self._three_phase = opcode == _THREE_PHASE_ON
        elif opcode == _SET_OPEN_DRAIN:
            self._open_drain = int.from_bytes(command[1:], "little")
        # The engine is taken to need the same time for each byte of any command.
        return self._engine_ticks(len(command) * self._wiring.set_pins_ticks / 3)

    def _reply_with_pins(self, first_pin: int) -> None:
        self.replies.append(sum(self._wiring.sense(first_pin + bit) << bit for bit in range(8)))

    def _shift(self, command: bytes, start: int) -> int:
        """Schedule a command that clocks data out or in, and return how long it takes."""
        opcode = command[0]
        if opcode & _BITS:
            count = command[1] + 1
            payload = command[2:]
        else:
            count = 8 * (int.from_bytes(command[1:3], "little") + 1)
            payload = command[3:]
        begins, leading, trailing = self._bit_times(opcode, count)
        duration = int(begins[-1])
        idles_high = bool(self._value & (1 << CLOCK))

        lines = {}
        if self._direction & (1 << CLOCK):
            lines[CLOCK] = Line(int(idles_high), np.column_stack([leading, trailing]).ravel())
        if opcode & _WRITES:
            bits = np.unpackbits(np.frombuffer(payload, np.uint8))[:count]
            self._value = (self._value & ~(1 << DATA_OUT)) | (int(bits[-1]) << DATA_OUT)
            if self._direction & (1 << DATA_OUT):
                # The leading edge is a fall if the clock idles high, and otherwise a rise.
                writes_on_leading = bool(opcode & _WRITES_ON_FALL) == idles_high
                write_times = leading if writes_on_leading else begins[:-1]
                changes = bits[1:] != bits[:-1]
                lines[DATA_OUT] = Line(int(bits[0]), write_times[1:][changes])
        self._at(start, partial(self._wiring.play, lines, duration))

        if opcode & _READS:
            reads_on_leading = bool(opcode & _READS_ON_FALL) == idles_high
            read_times = leading if reads_on_leading else trailing
            self._sample(start + read_times - 1)  # Just before the edge can change the data.
        return duration

    def _bit_times(self, opcode: int, count: int) -> tuple[Ticks, Ticks, Ticks]:
        """Return the start of each bit, and the times of its leading and trailing clock edges.

        The starts have one more item, for the end of the last bit. Two bits with a half period of
        50 ns give [0, 100, 200], [50, 150] and [100, 200].
        """
        tick = 1e9 / self._engine_hz
        half_period = (self._divisor + 1) * tick
        phases = 3 if self._three_phase else 2
        index = np.arange(count + 1)
        byte_gaps = index // 8 * self._wiring.byte_stretch_ticks * tick
        begins = index * half_period * phases + byte_gaps
        if opcode == _WRITE_BYTES and count >= 16:
            middle_byte = count // 16
            begins[middle_byte * 8 :] += self._wiring.stall(placed=False)
        leading = np.round(begins[:-1] + half_period).astype(np.int64)
        trailing = np.round(begins[:-1] + 2 * half_period).astype(np.int64)
        return np.round(begins).astype(np.int64), leading, trailing

    def _sample(self, times: Ticks) -> None:
        """Read the data pin at each of `times`, and reply with the bits, eight to a byte."""
        bits: list[int] = []

        def take(last: bool) -> None:
            bits.append(self._wiring.sense(DATA_IN))
            if len(bits) == 8 or last:
                self.replies.append(int("".join(map(str, bits)), 2))
                bits.clear()

        self.expected_replies += (len(times) + 7) // 8
        for place, time in enumerate(times.tolist(), 1):
            self._at(time, partial(take, place == len(times)))

    def _levels(self, pins: range) -> dict[int, int | None]:
        """Return each pin's level, or None for an input or a released open-drain output."""
        driven = self._direction & ~(self._open_drain & self._value)
        return {pin: self._value >> pin & 1 if driven >> pin & 1 else None for pin in pins}

    def _engine_ticks(self, ticks: float) -> int:
        return round(ticks * 1e9 / self._engine_hz)

    def _at(self, time: int, action: Callable[[], object]) -> None:
        self._clock.at(time, action)
