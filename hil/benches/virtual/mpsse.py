"""One port of a simulated FTDI chip: its command engine, its buffer and its pins, in virtual nanoseconds."""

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
_UART_OUTPUTS = 0b10101
_FILLER = 0x97
_ARGUMENTS = {0x80: 2, 0x82: 2, 0x86: 2, 0x9E: 2} | dict.fromkeys(
    (0x81, 0x83, 0x85, 0x87, 0x8A, 0x8B, 0x8C, 0x8D, 0x97), 0
)
_BITS, _WRITES, _READS = 0x02, 0x10, 0x20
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
        """The level that the port reads on a pin now."""

    def stall(self, placed: bool) -> int:
        """How many nanoseconds USB holds up this pattern, or this run of `placed` edges."""


class MpssePort:
    """Takes the bytes that pyftdi writes, and plays them on `wiring`. Answers gather in `replies`."""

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
        """Out of MPSSE and bit-bang mode a port is a UART: three of its pins idle high, and any TXDEN low."""
        self._mode = mode
        self._value, self._direction = (
            (_UART_OUTPUTS, _UART_OUTPUTS | self._has_txden << 8)
            if mode == _RESET
            else (0, direction)
        )
        self._open_drain = 0
        self._slow, self._divisor, self._three_phase = True, 0, False
        self._at(self._clock.now, partial(self._wiring.drive, self._levels(range(self._width))))

    def read_pins(self) -> int:
        """Pins 0 to 7 as a byte, at once and ahead of any queued command."""
        return sum(self._wiring.sense(pin) << pin for pin in range(8))

    def accept(self, data: bytes) -> int:
        """Queue the commands, and say when the last byte fits the buffer, which is when the host's write returns."""
        if self._mode == _BIT_BANG:
            self._value = data[-1]
            self._wiring.drive(self._levels(range(8)))
            return self._clock.now
        self._unparsed += data
        # A run of placed edges begins by choosing the fast clock.
        stall_at = len(data) // 2 if data[:1] == b"\x8a" and _FILLER in data else 0
        while size := self._next_size():
            command = bytes(self._unparsed[:size])
            del self._unparsed[:size]
            start = max(self.busy_until, self._clock.now)
            if len(self._unparsed) < stall_at:
                start, stall_at = start + self._wiring.stall(placed=True), 0
            self.busy_until = start + self._execute(command, start)
            self._queued.append((start, self.busy_until, size))
        while self._queued and self._queued[0][1] <= self._clock.now:
            self._queued.popleft()
        room = self._buffer_bytes
        for start, end, size in reversed(self._queued):
            if size > room:
                return end - (end - start) * room // size
            room -= size
        return self._clock.now

    def _next_size(self) -> int:
        """Commands are split across USB writes, so one may not be whole yet."""
        data = self._unparsed
        if not data:
            return 0
        opcode = data[0]
        if opcode == _FILLER:  # A run of them is taken as one.
            size = len(data[:1024]) - len(data[:1024].lstrip(bytes([_FILLER])))
        elif opcode in _SHIFTS and opcode & _BITS:
            size = 2 + bool(opcode & _WRITES)
        elif opcode in _SHIFTS:
            size = 3 + bool(opcode & _WRITES) * (int.from_bytes(data[1:3], "little") + 1)
        elif opcode in _ARGUMENTS:
            size = 1 + _ARGUMENTS[opcode]
        else:
            # A real chip only answers FA, which pyftdi ignores.
            raise BenchFault(f"the simulated adapter does not know the opcode {opcode:02X}")
        return size if len(data) >= size else 0

    def _execute(self, command: bytes, start: int) -> int:
        """Schedule its effects, and return how long it takes."""
        opcode = command[0]
        if opcode in _SHIFTS:
            return self._shift(command, start)
        if opcode in (0x80, 0x82):
            shift = 8 if opcode == 0x82 else 0
            self._value = self._value & ~(0xFF << shift) | command[1] << shift
            self._direction = self._direction & ~(0xFF << shift) | command[2] << shift
            self._at(start, partial(self._wiring.drive, self._levels(range(shift, shift + 8))))
            return self._engine_ticks(self._wiring.set_pins_ticks)
        if opcode in (0x81, 0x83):
            self.expected_replies += 1
            pins = range(8) if opcode == 0x81 else range(8, 16)
            self._at(
                start,
                lambda: self.replies.append(
                    sum(self._wiring.sense(pin) << pin % 8 for pin in pins)
                ),
            )
        elif opcode == 0x86:
            self._divisor = int.from_bytes(command[1:], "little")
        elif opcode in (0x8A, 0x8B):
            self._slow = opcode == 0x8B
        elif opcode in (0x8C, 0x8D):
            self._three_phase = opcode == 0x8C
        elif opcode == 0x9E:
            self._open_drain = int.from_bytes(command[1:], "little")
        # The engine is taken to need the same time for each byte of any command.
        return self._engine_ticks(len(command) * self._wiring.set_pins_ticks / 3)

    def _shift(self, command: bytes, start: int) -> int:
        opcode = command[0]
        count = (
            command[1] + 1 if opcode & _BITS else 8 * (int.from_bytes(command[1:3], "little") + 1)
        )
        tick = 1e9 / (12e6 if self._slow else 60e6)
        half, index = (self._divisor + 1) * tick, np.arange(count + 1)
        begins = (
            index * half * (2 + self._three_phase)
            + index // 8 * self._wiring.byte_stretch_ticks * tick
        )
        if opcode == 0x11 and count >= 16:
            begins[count // 16 * 8 :] += self._wiring.stall(placed=False)
        leading, trailing, begins = (
            np.round(times).astype(np.int64)
            for times in (begins[:-1] + half, begins[:-1] + 2 * half, begins)
        )
        lines, idle = {}, self._value & 1
        if self._direction & 1 << CLOCK:
            lines[CLOCK] = Line(idle, np.column_stack([leading, trailing]).ravel())
        if opcode & _WRITES:
            bits = np.unpackbits(np.frombuffer(command[2 if opcode & _BITS else 3 :], np.uint8))[
                :count
            ]
            self._value = self._value & ~(1 << DATA_OUT) | int(bits[-1]) << DATA_OUT
            if self._direction & 1 << DATA_OUT:
                # Data moves on the edge that the opcode names, which with the other idle level is the leading one.
                moves = begins[:-1] if bool(opcode & 1) != bool(idle) else leading
                lines[DATA_OUT] = Line(int(bits[0]), moves[1:][bits[1:] != bits[:-1]])
        self._at(start, partial(self._wiring.play, lines, int(begins[-1])))
        if opcode & _READS:
            self._sample(start + (trailing if bool(opcode & 4) != bool(idle) else leading) - 1)
        return int(begins[-1])

    def _sample(self, times: Ticks) -> None:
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
        driven = self._direction & ~(self._open_drain & self._value)
        return {pin: self._value >> pin & 1 if driven >> pin & 1 else None for pin in pins}

    def _engine_ticks(self, ticks: float) -> int:
        return round(ticks * 1e9 / (12e6 if self._slow else 60e6))

    def _at(self, time: int, action: Callable[[], object]) -> None:
        self._clock.at(time, action)
