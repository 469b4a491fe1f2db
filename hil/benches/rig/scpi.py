"""The connection to a SCPI instrument, through PyVISA. Its channels share it, as most instruments take only one."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager

from hil.benches.rig.clock import Pacer
from hil.benches.rig.connection import Connection
from hil.benches.rig.dialects import D, Dialect, choose
from hil.benches.rig.file_schema import InstrumentTable
from hil.errors import BenchFault

OVERLOAD = 9e36
# These are our assumptions.
_MOST_OLD_ERRORS = 40
_MOST_LATE_ANSWERS = 3


class Link:
    """SCPI messages to one instrument. A link that was lost is opened again by the next message.

    `user` is whichever of those who share it set the instrument up last.
    """

    def __init__(self, name: str, table: InstrumentTable, pacer: Pacer) -> None:
        self.name = name
        self.identity = self.dialect_name = ""
        self._user: object = None
        self._table = table
        self._pacer = pacer
        self._dialect = Dialect(kind="", error="")
        self._library = ""
        self._connection = Connection(name, table, pacer)
        self._is_in_step = False  # Whether the next answer will belong to the next query.

    @property
    def is_lost(self) -> bool:
        """Whether the last exchange failed or was interrupted."""
        return not (self._connection.is_open and self._is_in_step)

    @property
    def user(self) -> object:
        """Who set the instrument up last. Nobody did if the link was lost, as it may have restarted."""
        return None if self.is_lost else self._user

    @user.setter
    def user(self, user: object) -> None:
        self._user = user

    def within(self, extra_seconds: float = 0.0) -> AbstractContextManager[None]:
        """Give all the messages in a block one `timeout` together, and `extra_seconds` more."""
        return self._connection.within(self._connection.timeout + extra_seconds)

    def open(self, library: str, dialects: Mapping[str, Dialect], kind: str, form: type[D]) -> D:
        """Connect through this VISA library unless that is done, choose its dialect, and clear old errors."""
        self._library = library
        if not self.identity:
            self._identify()
        name = self._table.dialect or choose(dialects, kind, self.identity)
        if name is None:
            raise BenchFault(
                f"{self.name} is {self.identity}, for which no dialect is known; add one under [dialects]"
            )
        dialect = dialects[name]
        if dialect.kind != kind and self._table.dialect:
            raise BenchFault(
                f"{self.name} has the `dialect` {name}, which is for a {dialect.kind} and no {kind}"
            )
        if dialect.kind != kind or not isinstance(dialect, form):
            raise BenchFault(
                f"{self.name} is {self.identity}, a {dialect.kind} and no {kind}; check the resource"
            )
        if not self.dialect_name:
            self.dialect_name, self._dialect = name, dialect
            self._pacer.wait(dialect.pause)
            self._discard_old_errors()
        return dialect

    @property
    def description(self) -> str:
        """What it is, and how it is spoken to."""
        return f"{self.identity}, as {self.dialect_name}"

    def close(self) -> None:
        """End the session, if there is one. An output stays as it is."""
        self._connection.close()

    def write(self, commands: Iterable[str], **values: object) -> None:
        """Send each by itself, and ask whether it was taken before the next.

        An instrument drops whatever follows an unknown command in one message, and carries on after a bad value.
        """
        for command in (each.format(**values) for each in commands):
            if command.endswith("?"):
                self.query(command)
                continue
            self._send(command)
            if error := self._error():
                raise BenchFault(f"{self.name} refused {command}: {error}")

    def write_unchecked(self, commands: Iterable[str], **values: object) -> None:
        """Send commands on a new connection, and wait for no answer.

        This is for switching an output off: an instrument that no longer answers may still obey.
        """
        self._reconnect()
        for command in commands:
            self._connection.write(command.format(**values))
            self._pacer.wait(self._dialect.pause)

    def query(self, query: str, timeout: float = 0.0) -> str:
        """`timeout` is how much longer than usual the answer may take."""
        self._recover()
        return self._exchange(query, timeout)

    def query_number(self, query: str, place: int = 0, timeout: float = 0.0) -> float:
        """The one at this place in the answer's list. An overload is infinite, and anything else a BenchFault."""
        answer = self.query(query, timeout)
        try:
            value = float(answer.split(",")[place])
        except (ValueError, IndexError):
            value = math.nan
        if math.isnan(value) or abs(value) == 9.91e37:
            self._is_in_step = False
            raise BenchFault(
                f"{self.name} answered {query} with {answer[:60]!r}, which is no reading"
            )
        return value if abs(value) < OVERLOAD else math.inf

    def query_block(self, query: str, trailing_bytes: int) -> bytes:
        """The bytes of an IEEE 488.2 block, which may hold line feeds and follow a header of words."""
        self._send(query)
        return self._connection.read_block(trailing_bytes)

    def _identify(self) -> None:
        self._reconnect()
        # Some libraries open any name at all, and then answer with nothing.
        self.identity = self._exchange("*IDN?")
        if not self.identity:
            raise BenchFault(
                f"{self.name} at {self._table.resource} does not say what it is; check the resource"
            )

    def _reconnect(self) -> None:
        self._is_in_step = False
        self._connection.close()
        self._connection.open(self._library)

    def _recover(self) -> None:
        """Open a lost link again, and skip any late answers up to the instrument's own name."""
        if not self.is_lost:
            return
        self._user = None
        if not self._connection.is_open:
            self._reconnect()
        answer = self._exchange("*IDN?")
        self._is_in_step = False
        for _ in range(_MOST_LATE_ANSWERS):
            if answer != self.identity:
                answer = self._connection.read_line()
        if answer != self.identity:
            self._connection.close()
            raise BenchFault(
                f"{self.name} answered *IDN? with {answer[:60]!r}, and was {self.identity}"
            )
        self._is_in_step = True
        self._discard_old_errors()

    def _exchange(self, query: str, timeout: float = 0.0) -> str:
        self._is_in_step = False  # It stays so if Ctrl-C comes before the answer is read.
        if self._dialect.pause or timeout:
            self._connection.write(query)
            self._pacer.wait(self._dialect.pause)
            self._pacer.wait(timeout)
            answer = self._connection.read_line()
        else:
            answer = self._connection.read_line(query)
        self._is_in_step = True
        return answer

    def _send(self, message: str) -> None:
        self._recover()
        self._connection.write(message)
        self._pacer.wait(self._dialect.pause)

    def _discard_old_errors(self) -> None:
        """Empty the error queue of what an earlier user or a lost connection left in it."""
        error = ""
        for _ in range(_MOST_OLD_ERRORS):
            error = self._error()
            if not error:
                return
        self._connection.close()
        raise BenchFault(
            f"{self.name} answers {self._dialect.error} with errors that do not end: {error[:60]}"
        )

    def _error(self) -> str:
        """The next in its queue. Each begins with its code, but what follows that differs even by firmware."""
        if not self._dialect.error:
            return ""
        answer = self._exchange(self._dialect.error)
        return "" if re.match(r"[-+]?0+(?![\d.])", answer) else answer or "no answer"
