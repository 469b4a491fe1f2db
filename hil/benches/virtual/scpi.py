"""The base of the virtual rig's SCPI instruments, each of which listens on a loopback socket.

They have no threads. The host's own thread serves them whenever it lets time pass.
"""

import contextlib
import re
import select
import socket
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar

from hil.chips.models.clock import Clock

NUMBER = r"([-+]?[\d.]+(?:E[-+]?\d+)?)"
Answer = str | bytes | None
Commands = Mapping[str, Callable[..., Answer]]


class OutOfRange(Exception):
    """A known command had a value that the instrument cannot take."""


def within(text: str, low: float, high: float) -> float:
    """Return a command's argument as a number. Raise OutOfRange unless it is in this range."""
    value = float(text)
    if not low <= value <= high:
        raise OutOfRange
    return value


def nothing(*_: str) -> None:
    """Handle a command that is valid, but has no effect in the simulation."""


class Instrument:
    """A simulated SCPI instrument, which takes one connection at a time.

    A subclass sets `identity` and overrides `commands`. Write the commands from the instrument's
    manual or a public driver, and not from the rig's dialects, because they are what is being
    tested.

    Attributes:
        identity: The answer to *IDN?, with "#" in place of the serial number.
        no_error: The answer to the error query if there is no error, or None if there is no query.
        least_gap: A message is lost if it follows the last one by fewer nanoseconds than this.
        silent: Whether the instrument has stopped answering.
        is_busy: Whether an answer is waiting for virtual time to pass.
    """

    identity: ClassVar[str]
    no_error: ClassVar[str | None] = '+0,"No error"'
    least_gap: ClassVar[int] = 0

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.silent = False
        self.is_busy = False
        # A real instrument may still hold an error from its previous user.
        self._errors = deque(['-420,"Query UNTERMINATED"'])
        self._last_message = -(10**12)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._connection: socket.socket | None = None
        self._unread = b""
        self.resource = f"TCPIP0::127.0.0.1::{self._listener.getsockname()[1]}::SOCKET"
        common: dict[str, Callable[..., Answer]] = {
            r"\*IDN\?": lambda: self.identity.replace("#", "SIMULATED")
        }
        if self.no_error:
            common[r"SYST:ERR\?"] = self._next_error
        handlers = {**common, **self.commands()}
        self._commands = [(re.compile(pattern), handler) for pattern, handler in handlers.items()]

    def commands(self) -> Commands:
        """Return a regular expression for each command, with the function that handles it.

        The function gets the groups of the match, and returns the answer or None.
        """
        raise NotImplementedError

    def fileno(self) -> int:
        """Return the descriptor of the socket to wait on, for `select`."""
        return (self._connection or self._listener).fileno()

    def close(self) -> None:
        """Close the sockets."""
        if self._connection:
            self._connection.close()
        self._listener.close()

    def serve(self) -> None:
        """Accept a waiting connection, or else execute the messages that have arrived."""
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
            gap = self.clock.now - self._last_message
            self._last_message = self.clock.now
            if gap >= self.least_gap:
                self._execute(message.decode())

    def answer(self, reply: str | bytes) -> None:
        """Send a reply, which ends any wait for it."""
        self.is_busy = False
        if not self._connection or self.silent:
            return
        if isinstance(reply, str):
            reply = reply.encode()
        with contextlib.suppress(OSError):
            self._connection.sendall(reply + b"\n")

    def _next_error(self) -> str | None:
        if self._errors:
            return self._errors.popleft()
        return self.no_error

    def _execute(self, message: str) -> None:
        """Execute a message. As on real instruments, an unknown command drops the rest of it."""
        for command in message.strip().upper().split(";"):
            handler = self._handler_of(command.removeprefix(":"))
            if handler is None:
                self._errors.append('-113,"Undefined header"')
                return
            try:
                reply = handler()
            except OutOfRange:
                self._errors.append('-222,"Data out of range"')
                continue
            if reply is not None:
                self.answer(reply)

    def _handler_of(self, command: str) -> Callable[[], Answer] | None:
        """Return the command's handler with its arguments bound, or None if it is unknown."""
        for pattern, handler in self._commands:
            match = pattern.fullmatch(command)
            if match:
                return partial(handler, *match.groups())
        return None


def serve(instruments: Sequence[Instrument]) -> bool:
    """Serve each instrument that has input waiting, and return whether any had."""
    ready = select.select(instruments, [], [], 0)[0] if instruments else []
    for instrument in ready:
        instrument.serve()
    return bool(ready)
