"""A compiled driver in a process of its own, so that its crash is only its test's failure."""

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

Kind = IntEnum(
    "Kind",
    "DONE WRITE READ RELEASE PWM DELAY CLOCK MASK I2C_CLOCK I2C_WRITE I2C_READ SPI_FORMAT SPI_BYTES FAIL CHANCE",
    start=0,
)
_REQUEST = struct.Struct("5q")
_MOST_BYTES = 4096


@contextmanager
def compiled(program: Path, pins: Mapping[str, int], timeout: float, mcu: Mcu) -> Iterator[Run]:
    """A function that runs a statement, by its number."""
    lines = PinMap(mcu, pins)
    with ExitStack() as stack:
        output = stack.enter_context(tempfile.TemporaryFile())
        (requests, its_requests), (its_replies, replies) = os.pipe(), os.pipe()
        stack.callback(os.close, requests)
        stack.callback(os.close, replies)
        try:
            process = subprocess.Popen(
                [program],
                env={
                    **os.environ,
                    "HIL_REQUESTS": str(its_requests),
                    "HIL_REPLIES": str(its_replies),
                    "HIL_ISR": str(int(mcu.isr_at is not None)),
                    "HIL_SLEEPS_LONG": str(int(mcu.circuit.chip.corner is Corner.MAX)),
                    **SANITIZER_OPTIONS,
                },
                pass_fds=(its_requests, its_replies),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=program.parent,
            )
        finally:
            os.close(its_requests)
            os.close(its_replies)
        stack.callback(process.wait)
        stack.callback(process.kill)

        def last_words() -> str:
            status = process.wait()
            output.seek(max(output.seek(0, os.SEEK_END) - 20_000, 0))
            said = output.read().decode(errors="replace")
            if fault := re.search(r".*runtime error: .*|(?<=SUMMARY: AddressSanitizer: ).*", said):
                return f"the driver has undefined behaviour: {fault[0]}"
            how = (
                f"crashed: {signal.strsignal(-status)}"
                if status < 0
                else f"exited with status {status}"
            )
            return f"the driver {how}\n{said[-2000:]}".strip()

        link = _Link(mcu, lines, requests, replies, timeout, last_words)
        link.serve()
        yield link.run


class _Link:
    def __init__(
        self,
        mcu: Mcu,
        lines: PinMap,
        requests: int,
        replies: int,
        timeout: float,
        last_words: Callable[[], str],
    ) -> None:
        self._mcu = mcu
        self._line = lines.line
        self._requests = requests
        self._replies = replies
        self._timeout = timeout
        self._last_words = last_words
        self._unread = bytearray()
        self._deadline = 0.0

    def run(self, statement: int, arguments: Mapping[str, object]) -> None:
        try:
            packed = struct.unpack(
                f"{len(arguments)}i", struct.pack(f"{len(arguments)}i", *arguments.values())
            )
        except struct.error as error:
            raise InputError(
                f"a C call's arguments must be integers that fit an int, not {arguments}"
            ) from error
        self._answer(statement, *packed, *[0] * (MOST_ARGUMENTS - len(packed)))
        self.serve()

    def serve(self) -> None:
        self._deadline = time.monotonic() + self._timeout
        while (request := _REQUEST.unpack(self._take(_REQUEST.size)))[0] != Kind.DONE:
            self._obey(*request)

    def _obey(self, kind: int, a: int, b: int, c: int, d: int) -> None:
        mcu = self._mcu
        match kind:
            case Kind.WRITE:
                mcu.write(self._line(a), b)
            case Kind.RELEASE:
                mcu.write(self._line(a), None)
            case Kind.READ:
                self._answer(mcu.read(self._line(a)))
            case Kind.PWM:
                mcu.pwm(self._line(a), b, c / (d or 1))
            case Kind.DELAY:
                mcu.delay(a)
            case Kind.CLOCK:
                self._answer(mcu.clock(a))
            case Kind.MASK:
                mcu.mask(bool(a))
            case Kind.I2C_CLOCK:
                mcu.set_i2c_clock(a)
            case Kind.I2C_WRITE:
                self._answer(
                    mcu.i2c([I2cMessage(a & 0x7F, self._take(_size(b)), stop=bool(c))])[
                        0
                    ].acknowledged
                )
            case Kind.I2C_READ:
                [reply] = mcu.i2c([I2cMessage(a & 0x7F, read=_size(b))])
                self._answer(reply.acknowledged, data=reply.data)
            case Kind.SPI_FORMAT:
                mcu.set_spi_format(a, b, bool(c))
            case Kind.SPI_BYTES:
                received = mcu.spi(self._take(_size(a)), bool(b))
                self._answer(data=received if c else b"")
            case Kind.FAIL:
                raise FirmwareFailure(self._take(_size(a)).decode(errors="replace"))
            case Kind.CHANCE:
                self._answer(mcu.isr_is_due())

    def _answer(self, *numbers: int, data: bytes = b"") -> None:
        with suppress(BrokenPipeError):  # The next read tells how the driver ended.
            os.write(self._replies, struct.pack(f"{len(numbers)}q", *numbers) + data)

    def _take(self, count: int) -> bytes:
        while len(self._unread) < count:
            left = self._deadline - time.monotonic()
            if left <= 0 or not select.select([self._requests], [], [], left)[0]:
                raise Hung
            if not (data := os.read(self._requests, 1 << 16)):
                raise FirmwareFailure(self._last_words())
            self._unread += data
        taken = bytes(self._unread[:count])
        del self._unread[:count]
        return taken


def _size(count: int) -> int:
    if not 0 <= count <= _MOST_BYTES:
        raise FirmwareFailure(
            f"the driver starts a transfer of {count:,} bytes; the limit is {_MOST_BYTES:,}"
        )
    return count
