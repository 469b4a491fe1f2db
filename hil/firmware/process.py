"""Runs a compiled driver in its own process, so that a crash fails only its test.

The driver's `runtime.c` sends each hardware access through a pipe, as five 64-bit integers: a
`Request` and four operands. Any data bytes follow them. Replies go back through a second pipe.
"""

import os
import re
import select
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
from hil.firmware.program import Hung, Run
from hil.firmware.wiring import PinMap

_REQUEST = struct.Struct("5q")
_MOST_BYTES = 4096  # Our limit for one transfer. A longer one is probably a bug in the driver.
_SANITIZER_REPORT = re.compile(r".*runtime error: .*|(?<=SUMMARY: AddressSanitizer: ).*")


class Request(IntEnum):
    """What the driver asks for, with the operands a to d. runtime.c has the same numbers."""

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
                    "HIL_ISR": str(int(mcu.isr_at is not None)),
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
            output.seek(max(size - 20_000, 0))
            return _exit_message(status, output.read().decode(errors="replace"))

        link = _Link(mcu, lines, requests, replies, timeout, describe_exit)
        link.serve()
        yield link.run


def _exit_message(status: int, output: str) -> str:
    report = _SANITIZER_REPORT.search(output)
    if report:
        return f"the driver has undefined behaviour: {report[0]}"
    how = f"crashed: {signal.strsignal(-status)}" if status < 0 else f"exited with status {status}"
    return f"the driver {how}\n{output[-2000:]}".strip()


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
            self._handle(*request)

    def _handle(self, kind: int, a: int, b: int, c: int, d: int) -> None:
        mcu = self._mcu
        match kind:
            case Request.WRITE:
                mcu.write(self._line(a), b)
            case Request.RELEASE:
                mcu.write(self._line(a), None)
            case Request.READ:
                self._answer(mcu.read(self._line(a)))
            case Request.PWM:
                mcu.pwm(self._line(a), b, c / (d or 1))
            case Request.DELAY:
                mcu.delay(a)
            case Request.CLOCK:
                self._answer(mcu.clock(a))
            case Request.MASK:
                mcu.mask(bool(a))
            case Request.I2C_CLOCK:
                mcu.set_i2c_clock(a)
            case Request.I2C_WRITE:
                data = self._read(_checked_size(b))
                [reply] = mcu.i2c([I2cMessage(a & 0x7F, data, stop=bool(c))])
                self._answer(reply.acknowledged)
            case Request.I2C_READ:
                [reply] = mcu.i2c([I2cMessage(a & 0x7F, read=_checked_size(b))])
                self._answer(reply.acknowledged, data=reply.data)
            case Request.SPI_FORMAT:
                mcu.set_spi_format(a, b, bool(c))
            case Request.SPI_BYTES:
                received = mcu.spi(self._read(_checked_size(a)), bool(b))
                self._answer(data=received if c else b"")
            case Request.FAIL:
                raise FirmwareFailure(self._read(_checked_size(a)).decode(errors="replace"))
            case Request.CHANCE:
                self._answer(mcu.isr_is_due())

    def _answer(self, *numbers: int, data: bytes = b"") -> None:
        with suppress(BrokenPipeError):  # The next read tells how the driver ended.
            os.write(self._replies, struct.pack(f"{len(numbers)}q", *numbers) + data)

    def _read(self, count: int) -> bytes:
        while len(self._unread) < count:
            left = self._deadline - time.monotonic()
            if left <= 0 or not select.select([self._requests], [], [], left)[0]:
                raise Hung
            if not (data := os.read(self._requests, 1 << 16)):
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
