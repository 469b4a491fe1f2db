"""Whatever forces a voltage or a current: a channel of a supply, a source-measure unit, or an electronic load."""

import math
from collections.abc import Callable

from hil.benches.rig.clock import Pacer
from hil.benches.rig.dialects import SourceDialect
from hil.benches.rig.file_schema import SourceTable
from hil.benches.rig.scpi import Link
from hil.errors import BenchFault
from hil.trace.quantity import parse, show
from hil.verdict.limit import Measurement

# A rail under this many volts has reset any chip.
FALLEN = 0.2
# An output that has stopped this near to its setting, as a share, is there: its own meter may be a little off.
_NEAR = 0.02
_FIRST_POLL, _SLOWEST_POLL = 0.02, 0.1


class PowerSource:
    """`volts` or `amperes` is what it forces, and both are None while it is off. A load takes its amperes."""

    dialect: SourceDialect

    def __init__(self, name: str, kind: str, table: SourceTable, link: Link, pacer: Pacer) -> None:
        self.name = name
        self.kind = kind
        self.table = table
        self.link = link
        self.current_limit = parse(table.current_limit, "A")
        self.volts: float | None = None
        self.amperes: float | None = None
        self._pacer = pacer
        self._channel = table.channel

    def adopt(self, dialect: SourceDialect) -> None:
        """Take up the dialect of its instrument, and switch the output off."""
        self.dialect = dialect
        if dialect.channels:
            # With none chosen, an instrument would act on whichever channel was used last.
            self._channel = 1 if self.table.channel is None else self.table.channel
            if not 1 <= self._channel <= dialect.channels:
                raise BenchFault(
                    f"{self.name} has no channel {self._channel} that can be set; give 1 to {dialect.channels}"
                )
        self.off()
        self._write(dialect.setup)

    @property
    def is_on(self) -> bool:
        """Whether its output is, or may be."""
        return self.volts is not None or self.amperes is not None

    def accuracy(self, value: float, unit: str = "V") -> float:
        """How far a value may be from the truth."""
        table = self.table
        offset = table.offset if unit == "V" else table.current_offset or 1e-3 * self.current_limit
        return abs(value) * parse(table.accuracy, "%") + parse(offset, unit)

    def off(self) -> None:
        """Switch the output off, with no wait for it to fall.

        If that fails while the output is on, it is tried once more on a new connection, and the
        first fault is still raised. Each attempt has a deadline.
        """
        if self.is_on and self.link.is_lost:
            self._force_off()
            return
        try:
            with self.link.within():
                self._write(self.dialect.off)
        except BenchFault:
            if self.is_on:
                self._force_off()
            raise
        self.volts = self.amperes = None

    def _force_off(self) -> None:
        """Send the commands before anything is asked, and only then see whether they are taken."""
        select = self.dialect.select if self._channel is not None else []
        try:
            with self.link.within():
                self.link.write_unchecked([*select, *self.dialect.off], channel=self._channel or 1)
                self._write(self.dialect.off)
        except BenchFault as fault:
            raise BenchFault(f"{fault}. The output of {self.name} may still be on") from fault
        self.volts = self.amperes = None

    def set_voltage(self, volts: float) -> None:
        """Return once it reads so. The output goes on only after its limit and its voltage were both taken."""
        dialect, was_on = self.dialect, self.volts is not None
        if self.amperes is not None:
            self.off()
        if not was_on:
            self._write(dialect.current_limit, amperes=self.current_limit)
        self._write(dialect.voltage, volts=volts)
        self.volts = volts
        if not was_on:
            self._write(dialect.on)
        self.confirm()

    def set_current(self, amperes: float, most_volts: float) -> None:
        """Force a current. With nothing connected it cannot flow yet, so this does not look at it."""
        dialect, was_on = self.dialect, self.amperes is not None
        if self.volts is not None:
            self.off()
        self._write(dialect.voltage_limit, volts=most_volts)
        self._write(dialect.current, amperes=amperes)
        self.amperes = amperes
        if not was_on:
            self._write(dialect.on)

    def confirm(self) -> None:
        """Poll until the output is at its voltage, and raise a BenchFault past the deadline."""
        volts = self.volts
        assert volts is not None
        close = max(2 * self.accuracy(volts), FALLEN if self.name == "supply" and not volts else 0)

        def is_there(now: float, before: float) -> bool:
            has_stopped = abs(now - before) <= self.accuracy(volts) / 2
            return abs(now - volts) <= close + _NEAR * abs(volts) * has_stopped

        if (actual := self._poll(is_there)) is None:
            self._pacer.wait(parse(self.table.settle, "s"))
            return
        cause = "it is at its current limit, or needs a longer `deadline`"
        if actual > volts:
            cause = "something else holds it up, such as a pin that is driven high, or it needs a longer `deadline`"
        raise BenchFault(
            f"{self.name} gives {show(actual, 'V')} for {show(volts, 'V')} after {self.table.deadline}: {cause}"
        )

    def read(self, node: str, unit: str) -> Measurement:
        """Its own reading of the voltage ("V") or of the current ("A")."""
        dialect = self.dialect
        query, place = (dialect.read_voltage, 0) if unit == "V" else (dialect.read_current, 1)
        self._select()
        value = self.link.query_number(
            query.format(channel=self._channel or 1), dialect.fields[place]
        )
        if math.isinf(value):
            raise BenchFault(f"{self.name} is overloaded on {node}")
        return Measurement(value, self.accuracy(value, unit), unit, node)

    def _poll(self, is_there: Callable[[float, float], bool]) -> float | None:
        """None once it is there, or else its last reading."""
        deadline = self._pacer.now() + parse(self.table.deadline, "s")
        before, gap = math.inf, _FIRST_POLL
        while not is_there(now := self.read(self.name, "V").value, before):
            if self._pacer.now() > deadline:
                return now
            self._pacer.wait(gap)
            before, gap = now, min(2 * gap, _SLOWEST_POLL)
        return None

    def _select(self) -> None:
        if self.link.user is not self and self._channel is not None:
            self.link.user = None
            self.link.write(self.dialect.select, channel=self._channel)
        self.link.user = self

    def _write(self, commands: list[str], **values: float) -> None:
        self._select()
        self.link.write(commands, channel=self._channel or 1, **values)
