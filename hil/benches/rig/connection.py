"""One PyVISA session, on which every call has a deadline. `scpi.Link` is built on it."""

import contextlib
import socket
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from hil.benches.rig.clock import Pacer
from hil.benches.rig.file_schema import InstrumentTable
from hil.benches.rig.worker import Worker, start_call
from hil.errors import BenchFault
from hil.trace.quantity import parse, show

T = TypeVar("T")

# These are our assumptions.
GRACE_SECONDS = 1.0  # How long after its own timeout the library may take to return.
LIBRARY_LOAD_SECONDS = 60.0
TIMEOUTS_PER_BLOCK = 10  # A waveform takes many reads.
MAX_LINE_BYTES = 1 << 16
MAX_BLOCK_BYTES = 1 << 24
MAX_BLOCK_HEADER_BYTES = 32


class Connection:
    """Sends and receives the bytes of one instrument. After any failure it must be opened again.

    A failed session is closed rather than cleared, because pyvisa-py clears a socket by reading
    until nothing is readable, and a socket that the instrument has closed is readable for ever.
    The library's timeout is not enough either: it does not cover a write, or a read during which
    bytes trickle in.
    """

    def __init__(self, name: str, table: InstrumentTable, pacer: Pacer) -> None:
        self.timeout = parse(table.timeout, "s")
        self._label = f"{name} at {table.resource}"
        self._resource = table.resource
        self._pacer = pacer
        self._session: Any = None
        self._worker: Worker | None = None
        self._time_left = float("inf")

    @property
    def is_open(self) -> bool:
        """Whether there is a session on which nothing has failed."""
        return self._session is not None

    @contextlib.contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Give all the calls in the block one deadline. Only time spent in calls counts."""
        self._time_left = seconds + GRACE_SECONDS
        try:
            yield
        finally:
            self._time_left = float("inf")

    def open(self, library: str) -> None:
        """Start a new session through this VISA library."""
        import pyvisa

        manager = self._call(lambda: pyvisa.ResourceManager(library), LIBRARY_LOAD_SECONDS)
        milliseconds = 1000 * self.timeout
        self._session = self._call(
            lambda: manager.open_resource(
                self._resource,
                open_timeout=round(milliseconds),
                timeout=milliseconds,
                read_termination="\n",
                write_termination="\n",
            ),
            self.timeout,
        )
        # Otherwise each query after a command waits 40 ms for an acknowledge.
        # pyvisa-py cannot set the VISA attribute for this.
        if tcp_socket := _socket_of(self._session):
            with contextlib.suppress(OSError):
                tcp_socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        """End the session, even if a call is stuck in it. The outputs do not change."""
        session, self._session = self._session, None
        worker, self._worker = self._worker, None
        if worker:
            worker.stop()
        if session is None:
            return
        # This wakes a stuck call, and frees an instrument that takes only one connection.
        if tcp_socket := _socket_of(session):
            with contextlib.suppress(OSError):
                tcp_socket.shutdown(socket.SHUT_RDWR)
        # A session that cannot be closed is abandoned. Opening the next one shows if that matters.
        start_call(session.close).wait(self._pacer, GRACE_SECONDS)

    def write(self, message: str) -> None:
        """Send one message."""
        session = self._session
        self._call(lambda: session.write(message), self.timeout)

    def read_line(self, query: str = "") -> str:
        """Send `query`, if there is one, and return the next line without its ending."""
        session = self._session

        def exchange() -> str:
            if query:
                session.write(query)
            line = bytes(session.read_bytes(MAX_LINE_BYTES, break_on_termchar=True))
            if len(line) >= MAX_LINE_BYTES:
                raise ValueError("it sends text that does not end")
            return line.decode("ascii").strip()

        return self._call(exchange, self.timeout)

    def read_block(self, trailing_bytes: int) -> bytes:
        """Return the data of an IEEE 488.2 block, and discard `trailing_bytes` after it.

        A block is "#", one digit that counts the digits of the size, the size, and the data. For
        example, "#15hello" holds 5 bytes. Some instruments send a text header before the "#".
        """
        read = self._session.read_bytes

        def read_all() -> bytes:
            if not any(read(1) == b"#" for _ in range(MAX_BLOCK_HEADER_BYTES)):
                raise ValueError("its waveform is no block")
            digits = int(read(1))
            size = int(read(digits))
            if size > MAX_BLOCK_BYTES:
                raise ValueError(f"its waveform has {size} bytes, far more than was asked for")
            return bytes(read(size + trailing_bytes)[:size])

        return self._call(read_all, TIMEOUTS_PER_BLOCK * self.timeout)

    def _call(self, function: Callable[[], T], timeout: float) -> T:
        """Run a library call on the worker thread. Any failure closes the session."""
        seconds = min(timeout + GRACE_SECONDS, self._time_left)
        if seconds <= 0:
            self.close()
            raise BenchFault(f"{self._label} does not answer in time")
        self._worker = self._worker or Worker()
        began = time.monotonic()
        try:
            call = self._worker.submit(function)
            if not call.wait(self._pacer, seconds):
                raise BenchFault(f"{self._label} does not answer within {show(seconds, 's', 2)}")
            if call.error:  # pyvisa-py raises even the bare Exception.
                raise BenchFault(f"{self._label} does not answer: {call.error}") from call.error
        except BaseException:
            # Also after Ctrl-C: a late answer must not be taken for the answer to the next query.
            self.close()
            raise
        self._time_left -= time.monotonic() - began
        return call.result


def _socket_of(session: Any) -> socket.socket | None:
    """Return the socket under a pyvisa-py session, or None for other libraries and interfaces."""
    try:
        interface = session.visalib.sessions[session.session].interface
    except (AttributeError, KeyError):
        return None
    return interface if isinstance(interface, socket.socket) else None
