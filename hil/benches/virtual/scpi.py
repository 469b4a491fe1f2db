"""Simulated SCPI instruments on loopback, served in the host's own thread whenever it lets time pass."""

import contextlib
import re
import select
import socket
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from hil.chips.models.clock import Clock

NUMBER = r"([-+]?[\d.]+(?:E[-+]?\d+)?)"
Answer = str | bytes | None
Commands = Mapping[str, Callable[..., Answer]]


class OutOfRange(Exception):
    """A known command had a value that the instrument cannot take."""


def within(text: str, low: float, high: float) -> float:
    """A command's number, which must lie in this range."""
    if not low <= float(text) <= high:
        raise OutOfRange
    return float(text)


def nothing(*_: str) -> None:
    """For a command that is known and changes nothing here."""


class Instrument:
    """It takes one connection at a time, and knows only its `commands`: patterns, with what each does.

    As on real ones, the rest of a message is dropped after an unknown command, and goes on after a bad value.
    Its commands are written from its manual or a public driver, and not from the dialects that they test.
    """

    identity: ClassVar[str]
    no_error: ClassVar[str | None] = '+0,"No error"'  # None if it has no error query.
    least_gap: ClassVar[int] = 0  # A message that follows the last one sooner is lost.

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.silent = False
        self.is_busy = False
        self._errors: deque[str] = deque(
            ['-420,"Query UNTERMINATED"']
        )  # Left by whoever used it before.
        self._last_message = -(10**12)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._connection: socket.socket | None = None
        self._unread = b""
        self.resource = f"TCPIP0::127.0.0.1::{self._listener.getsockname()[1]}::SOCKET"
        common: dict[str, Callable[..., Answer]] = {
            r"\*IDN\?": lambda: self.identity.replace("#", "SIMULATED")
        }
        if self.no_error:
            common[r"SYST:ERR\?"] = lambda: (
                self._errors.popleft() if self._errors else self.no_error
            )
        self._commands = [
            (re.compile(pattern), do) for pattern, do in {**common, **self.commands()}.items()
        ]

    def commands(self) -> Commands:
        """Each pattern's groups are the arguments of its function, which gives the answer if there is one."""
        raise NotImplementedError

    def fileno(self) -> int:
        """That of the socket on which something may come next."""
        return (self._connection or self._listener).fileno()

    def close(self) -> None:
        """Take no more messages."""
        for each in filter(None, (self._connection, self._listener)):
            each.close()

    def serve(self) -> None:
        """Take what has come."""
        if not self._connection:
            self._connection = self._listener.accept()[0]
            self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return
        received = b""
        with contextlib.suppress(OSError):
            received = self._connection.recv(1 << 16)
        if not received:
            self._connection.close()
            self._connection, self._unread = None, b""
        *messages, self._unread = (self._unread + received).split(b"\n")
        for message in messages:
            is_heard, self._last_message = (
                self.clock.now - self._last_message >= self.least_gap,
                self.clock.now,
            )
            if is_heard:
                self._obey(message.decode())

    def answer(self, reply: str | bytes) -> None:
        """Send a reply, which ends any wait for it."""
        self.is_busy = False
        if self._connection and not self.silent:
            with contextlib.suppress(OSError):
                self._connection.sendall(
                    (reply.encode() if isinstance(reply, str) else reply) + b"\n"
                )

    def _obey(self, message: str) -> None:
        for command in message.strip().upper().split(";"):
            matches = (
                (pattern.fullmatch(command.removeprefix(":")), do) for pattern, do in self._commands
            )
            found: tuple[Any, Callable[..., Answer]] | None = next(
                (each for each in matches if each[0]), None
            )
            if not found:
                self._errors.append('-113,"Undefined header"')
                return
            try:
                if (reply := found[1](*found[0].groups())) is not None:
                    self.answer(reply)
            except OutOfRange:
                self._errors.append('-222,"Data out of range"')


def serve(instruments: Sequence[Instrument]) -> bool:
    """Let each take what has come for it, and say whether anything had."""
    ready = select.select(instruments, [], [], 0)[0] if instruments else []
    for instrument in ready:
        instrument.serve()
    return bool(ready)
