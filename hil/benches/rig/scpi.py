"""Writing SCPI commands to an instrument and querying it, with every command checked.

Most instruments accept only one connection, so all the channels of an instrument share a `Link`.
"""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager

from hil.benches.rig.clock import Pacer
from hil.benches.rig.connection import Connection
from hil.benches.rig.dialects import Dialect, DialectT, choose_dialect
from hil.benches.rig.file_schema import InstrumentTable
from hil.errors import BenchFault

# SCPI sends 9.9e37 for infinity and 9.91e37 for "not a number". Any value from _OVERLOAD up is
# taken for an overload.
_OVERLOAD = 9e36
_NOT_A_NUMBER = 9.91e37
# An entry of the error queue begins with its code, and 0 means no error. The text that follows
# differs even between firmware versions.
_NO_ERROR = re.compile(r"[-+]?0+(?![\d.])")
# These are our assumptions.
_MAX_OLD_ERRORS = 40
_MAX_LATE_ANSWERS = 3


class Link:
    """A SCPI session with one instrument. If it is lost, the next message opens it again."""

    def __init__(self, name: str, table: InstrumentTable, pacer: Pacer) -> None:
        self.name = name
        self.identity = ""  # The answer to *IDN?.
        self.dialect_name = ""
        self._configured_by: object = None
        self._table = table
        self._pacer = pacer
        self._dialect = Dialect(kind="", error="")
        self._library = ""
        self._connection = Connection(name, table, pacer)
        self._is_synchronised = False  # Whether the next answer will belong to the next query.

    @property
    def is_lost(self) -> bool:
        """Whether the last exchange failed or was interrupted."""
        return not (self._connection.is_open and self._is_synchronised)

    @property
    def configured_by(self) -> object:
        """The meter or source that set the shared instrument up last.

        It is None after the link was lost, because the instrument may have restarted.
        """
        return None if self.is_lost else self._configured_by

    @configured_by.setter
    def configured_by(self, owner: object) -> None:
        self._configured_by = owner

    def within(self, extra_seconds: float = 0.0) -> AbstractContextManager[None]:
        """Give all the messages in a block one `timeout` together, and `extra_seconds` more."""
        return self._connection.within(self._connection.timeout + extra_seconds)

    def open(
        self, library: str, dialects: Mapping[str, Dialect], kind: str, dialect_type: type[DialectT]
    ) -> DialectT:
        """Connect if necessary, clear old errors, and return the instrument's dialect.

        Args:
            library: The VISA library, such as "@py".
            dialects: The known dialects, by name.
            kind: What the instrument must be: "supply", "load", "meter" or "scope".
            dialect_type: The class of the dialects of that kind.
        """
        self._library = library
        if not self.identity:
            self._identify()
        name = self._table.dialect or choose_dialect(dialects, kind, self.identity)
        if name is None:
            raise BenchFault(
                f"{self.name} is {self.identity}, for which no dialect is known; "
                "add one under [dialects]"
            )
        dialect = dialects[name]
        if dialect.kind != kind and self._table.dialect:
            raise BenchFault(
                f"{self.name} has the `dialect` {name}, which is for a {dialect.kind} and no {kind}"
            )
        if dialect.kind != kind or not isinstance(dialect, dialect_type):
            raise BenchFault(
                f"{self.name} is {self.identity}, a {dialect.kind} and no {kind}; "
                "check the resource"
            )
        if not self.dialect_name:
            self.dialect_name, self._dialect = name, dialect
            self._pacer.wait(dialect.pause)
            self._discard_old_errors()
        return dialect

    @property
    def description(self) -> str:
        """The instrument's identity and the name of its dialect, for reports."""
        return f"{self.identity}, as {self.dialect_name}"

    def close(self) -> None:
        """End the session, if there is one. The instrument's outputs do not change."""
        self._connection.close()

    def write(self, commands: Iterable[str], **values: object) -> None:
        """Send commands with `values` filled into their braces. Raise BenchFault if one is refused.

        Each command is a message of its own, and the error queue is read after each. This is
        because an instrument drops the rest of a message after an unknown command, and carries on
        after a bad value.
        """
        for template in commands:
            command = template.format(**values)
            if command.endswith("?"):
                self.query(command)
                continue
            self._send(command)
            if error := self._next_error():
                raise BenchFault(f"{self.name} refused {command}: {error}")

    def write_unchecked(self, commands: Iterable[str], **values: object) -> None:
        """Send commands on a new connection, and wait for no answer.

        This is for switching an output off: an instrument that no longer answers may still obey.
        """
        self._reconnect()
        for command in commands:
            self._connection.write(command.format(**values))
            self._pacer.wait(self._dialect.pause)

    def query(self, query: str, delay: float = 0.0) -> str:
        """Send a query, and return its answer. The timeout starts after `delay` seconds."""
        self._recover()
        return self._exchange(query, delay)

    def query_number(self, query: str, index: int = 0, delay: float = 0.0) -> float:
        """Return the number at `index` in a comma-separated answer, or infinity for an overload.

        An answer that is not a number raises BenchFault.
        """
        answer = self.query(query, delay)
        try:
            value = float(answer.split(",")[index])
        except (ValueError, IndexError):
            value = math.nan
        if math.isnan(value) or abs(value) == _NOT_A_NUMBER:
            self._is_synchronised = False  # It may have been the answer to an earlier query.
            raise BenchFault(
                f"{self.name} answered {query} with {answer[:60]!r}, which is no reading"
            )
        return value if abs(value) < _OVERLOAD else math.inf

    def query_block(self, query: str, trailing_bytes: int) -> bytes:
        """Send a query, and return the data of the IEEE 488.2 binary block that answers it."""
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
        self._is_synchronised = False
        self._connection.close()
        self._connection.open(self._library)

    def _recover(self) -> None:
        """If the link is lost, open it again and skip late answers until *IDN? is answered."""
        if not self.is_lost:
            return
        self._configured_by = None
        if not self._connection.is_open:
            self._reconnect()
        answer = self._exchange("*IDN?")
        self._is_synchronised = False
        for _ in range(_MAX_LATE_ANSWERS):
            if answer != self.identity:
                answer = self._connection.read_line()
        if answer != self.identity:
            self._connection.close()
            raise BenchFault(
                f"{self.name} answered *IDN? with {answer[:60]!r}, and was {self.identity}"
            )
        self._is_synchronised = True
        self._discard_old_errors()

    def _exchange(self, query: str, delay: float = 0.0) -> str:
        self._is_synchronised = False  # It stays so if Ctrl-C comes before the answer is read.
        if self._dialect.pause or delay:
            self._connection.write(query)
            self._pacer.wait(self._dialect.pause)
            self._pacer.wait(delay)
            answer = self._connection.read_line()
        else:
            answer = self._connection.read_line(query)
        self._is_synchronised = True
        return answer

    def _send(self, message: str) -> None:
        self._recover()
        self._connection.write(message)
        self._pacer.wait(self._dialect.pause)

    def _discard_old_errors(self) -> None:
        """Empty the error queue of what an earlier user or a lost connection left in it."""
        error = ""
        for _ in range(_MAX_OLD_ERRORS):
            error = self._next_error()
            if not error:
                return
        self._connection.close()
        raise BenchFault(
            f"{self.name} answers {self._dialect.error} with errors that do not end: {error[:60]}"
        )

    def _next_error(self) -> str:
        """Return the next entry of the instrument's error queue, or "" if there is none."""
        if not self._dialect.error:
            return ""
        answer = self._exchange(self._dialect.error)
        if _NO_ERROR.match(answer):
            return ""
        return answer or "no answer"
