"""Runs a compiled driver in its own process, so that a crash fails only its test.

The driver's `runtime.c` sends each hardware access through a pipe, as five 64-bit integers: a
`Request` and four operands. Any data bytes follow them. Replies go back through a second pipe.
"""

import os
import re
import signal
import struct
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from enum import IntEnum
from pathlib import Path

from hil.buses.waveforms import I2cMessage
from hil.chips.models.base import Corner
from hil.errors import FirmwareFailure, InputError
from hil.firmware.build import SANITIZER_OPTIONS
from hil.firmware.harness import MOST_ARGUMENTS
from hil.firmware.mcu import Mcu
from hil.firmware.program import Run, read_before
from hil.firmware.wiring import PinMap

_REQUEST = struct.Struct("5q")
_MOST_BYTES = 4096  # Our limit for one transfer. A longer one is probably a bug in the driver.
_READ_SIZE = 1 << 16
_I2C_ADDRESS_BITS = 0x7F
# When the driver exits, the end of its output is searched for a sanitizer's report, or else shown.
_SEARCHED_OUTPUT_BYTES = 20_000
_SHOWN_OUTPUT_LENGTH = 2000
_SANITIZER_REPORT = re.compile(r".*runtime error: .*|(?<=SUMMARY: AddressSanitizer: ).*")


class Request(IntEnum):
    """What the driver asks for. The comments list the operands. runtime.c has the same numbers."""

    DONE = 0  # The statement has returned.
    WRITE = 1  # pin, level
    READ = 2  # pin
    RELEASE = 3  # pin
    PWM = 4  # pin, hertz, high count, period count
    DELAY = 5  # nanoseconds
    CLOCK = 6  # unit in nanoseconds
    MASK = 7  # whether interrupts are masked
    I2C_CLOCK = 8  # hertz
    I2C_WRITE = 9  # address, byte count, whether a STOP follows
    I2C_READ = 10  # address, byte count
    SPI_FORMAT = 11  # hertz, mode, whether the MSB is first
    SPI_BYTES = 12  # byte count, whether to drive the chip select, whether MISO is wanted
    FAIL = 13  # length of the message
    CHANCE = 14  # Asks whether the user's interrupt handler runs now.


@contextmanager
def compiled(program: Path, pins: Mapping[str, int], timeout: float, mcu: Mcu) -> Iterator[Run]:
    """Start the program, and yield a function that runs one of its statements by number."""
    lines = PinMap(mcu, pins)
    with ExitStack() as stack:
        output = stack.enter_context(tempfile.TemporaryFile())
        requests, child_requests = os.pipe()
        child_replies, replies = os.pipe()
        stack.callback(os.close, requests)
        stack.callback(os.close, replies)
        try:
            process = subprocess.Popen(
                [program],
                env={
                    **os.environ,
                    "HIL_REQUESTS": str(child_requests),
                    "HIL_REPLIES": str(child_replies),
                    "HIL_ISR": str(int(mcu.interrupts.isr_at is not None)),
                    "HIL_SLEEPS_LONG": str(int(mcu.circuit.chip.corner is Corner.MAX)),
                    **SANITIZER_OPTIONS,
                },
                pass_fds=(child_requests, child_replies),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=program.parent,
            )
        finally:
            os.close(child_requests)
            os.close(child_replies)
        stack.callback(process.wait)
        stack.callback(process.kill)

        def describe_exit() -> str:
            status = process.wait()
            size = output.seek(0, os.SEEK_END)
            output.seek(max(size - _SEARCHED_OUTPUT_BYTES, 0))
            return _exit_message(status, output.read().decode(errors="replace"))

        link = _Link(mcu, lines, requests, replies, timeout, describe_exit)
        link.serve()
        yield link.run


def _exit_message(status: int, output: str) -> str:
    report = _SANITIZER_REPORT.search(output)
    if report:
        return f"the driver has undefined behaviour: {report[0]}"
    if status < 0:
        how = f"crashed: {signal.strsignal(-status)}"
    else:
        how = f"exited with status {status}"
    return f"the driver {how}\n{output[-_SHOWN_OUTPUT_LENGTH:]}".strip()


class _Link:
    """Our end of the pipes. It carries out the driver's requests on the `Mcu`."""

    def __init__(
        self,
        mcu: Mcu,
        lines: PinMap,
        requests: int,
        replies: int,
        timeout: float,
        describe_exit: Callable[[], str],
    ) -> None:
        self._mcu = mcu
        self._line = lines.line
        self._requests = requests
        self._replies = replies
        self._timeout = timeout
        self._describe_exit = describe_exit
        self._unread = bytearray()
        self._deadline = 0.0

    def run(self, statement: int, arguments: Mapping[str, object]) -> None:
        """Make the driver run a statement, and carry out its requests until it returns."""
        # Packing the arguments as C ints checks that they fit.
        int_format = f"{len(arguments)}i"
        try:
            values = struct.unpack(int_format, struct.pack(int_format, *arguments.values()))
        except struct.error as error:
            raise InputError(
                f"a C call's arguments must be integers that fit an int, not {arguments}"
            ) from error
        padding = [0] * (MOST_ARGUMENTS - len(values))
        self._answer(statement, *values, *padding)
        self.serve()

    def serve(self) -> None:
        """Carry out requests until the driver's statement returns."""
        self._deadline = time.monotonic() + self._timeout
        while True:
            request = _REQUEST.unpack(self._read(_REQUEST.size))
            if request[0] == Request.DONE:
                return
            self._handle(request)

    def _handle(self, request: tuple[int, ...]) -> None:
        mcu = self._mcu
        match request:
            case Request.WRITE, pin, level, _, _:
                mcu.write(self._line(pin), level)
            case Request.RELEASE, pin, _, _, _:
                mcu.write(self._line(pin), None)
            case Request.READ, pin, _, _, _:
                self._answer(mcu.read(self._line(pin)))
            case Request.PWM, pin, hertz, high_count, period_count:
                duty = high_count / (period_count or 1)
                mcu.pwm(self._line(pin), hertz, duty)
            case Request.DELAY, length, _, _, _:
                mcu.clock.delay(length)
            case Request.CLOCK, unit, _, _, _:
                self._answer(mcu.clock.read(unit))
            case Request.MASK, masked, _, _, _:
                mcu.interrupts.mask(bool(masked))
            case Request.I2C_CLOCK, hertz, _, _, _:
                mcu.buses.set_i2c_clock(hertz)
            case Request.I2C_WRITE, address, count, stop, _:
                data = self._read(_checked_size(count))
                message = I2cMessage(address & _I2C_ADDRESS_BITS, data, stop=bool(stop))
                [reply] = mcu.buses.i2c([message])
                self._answer(reply.acknowledged)
            case Request.I2C_READ, address, count, _, _:
                message = I2cMessage(address & _I2C_ADDRESS_BITS, read=_checked_size(count))
                [reply] = mcu.buses.i2c([message])
                self._answer(reply.acknowledged, data=reply.data)
            case Request.SPI_FORMAT, hertz, mode, msb_first, _:
                mcu.buses.set_spi_format(hertz, mode, bool(msb_first))
            case Request.SPI_BYTES, count, selects, wants_miso, _:
                data = self._read(_checked_size(count))
                received = mcu.buses.spi(data, bool(selects))
                self._answer(data=received if wants_miso else b"")
            case Request.FAIL, length, _, _, _:
                problem = self._read(_checked_size(length))
                raise FirmwareFailure(problem.decode(errors="replace"))
            case Request.CHANCE, _, _, _, _:
                self._answer(mcu.interrupts.isr_is_due())

    def _answer(self, *numbers: int, data: bytes = b"") -> None:
        with suppress(BrokenPipeError):  # The next read reports how the driver ended.
            os.write(self._replies, struct.pack(f"{len(numbers)}q", *numbers) + data)

    def _read(self, count: int) -> bytes:
        while len(self._unread) < count:
            data = read_before(self._deadline, self._requests, _READ_SIZE)
            if not data:
                raise FirmwareFailure(self._describe_exit())
            self._unread += data
        taken = bytes(self._unread[:count])
        del self._unread[:count]
        return taken


def _checked_size(count: int) -> int:
    if not 0 <= count <= _MOST_BYTES:
        raise FirmwareFailure(
            f"the driver starts a transfer of {count:,} bytes; the limit is {_MOST_BYTES:,}"
        )
    return count
