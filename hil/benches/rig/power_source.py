"""An output that forces a voltage or a current: a supply, a source-measure unit or a load."""

import math

from hil.benches.rig.clock import Pacer
from hil.benches.rig.dialects import SourceDialect
from hil.benches.rig.file_schema import SourceTable
from hil.benches.rig.scpi import Link
from hil.errors import BenchFault
from hil.trace.quantity import parse, show
from hil.verdict.limit import Measurement

# These are our assumptions.
_DISCHARGED_VOLTS = 0.2  # A rail below this voltage has reset any chip.
# An output that has stopped moving within this fraction of its setting has arrived. The
# instrument's own meter may be a little off.
_STEADY_TOLERANCE = 0.02
_DEFAULT_CURRENT_OFFSET = 1e-3  # As a fraction of the current limit.
_FIRST_POLL_SECONDS = 0.02
_MAX_POLL_SECONDS = 0.1


class PowerSource:
    """One output channel of a supply, a source-measure unit or an electronic load.

    `volts` or `amperes` is the value that it forces. Both are None while the output is known to be
    off. They are set before the command that switches it on, so that a shutdown also switches off
    an output whose command was never confirmed. A load sinks its `amperes`.
    """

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

    def initialise(self, dialect: SourceDialect) -> None:
        """Switch the output off, and set the instrument up with the commands of `dialect`."""
        self.dialect = dialect
        if dialect.channels:
            # With none chosen, an instrument would act on whichever channel was used last.
            self._channel = 1 if self.table.channel is None else self.table.channel
            if not 1 <= self._channel <= dialect.channels:
                raise BenchFault(
                    f"{self.name} has no channel {self._channel} that can be set; "
                    f"give 1 to {dialect.channels}"
                )
        self.off()
        self._write(dialect.setup)

    @property
    def is_on(self) -> bool:
        """Whether the output is on, or may be on."""
        return self.volts is not None or self.amperes is not None

    def accuracy(self, value: float, unit: str = "V") -> float:
        """Return the largest error of a forced or measured `value`, in its `unit` ("V" or "A")."""
        offset: str | float
        if unit == "V":
            offset = self.table.offset
        else:
            offset = self.table.current_offset or _DEFAULT_CURRENT_OFFSET * self.current_limit
        return abs(value) * parse(self.table.accuracy, "%") + parse(offset, unit)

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
        """Send the off commands on a new connection before any query, then send them checked."""
        select = self.dialect.select if self._channel is not None else []
        try:
            with self.link.within():
                self.link.write_unchecked([*select, *self.dialect.off], channel=self._channel or 1)
                self._write(self.dialect.off)
        except BenchFault as fault:
            raise BenchFault(f"{fault}. The output of {self.name} may still be on") from fault
        self.volts = self.amperes = None

    def set_voltage(self, volts: float) -> None:
        """Force a voltage, and return once the output has reached it.

        The output goes on only after the instrument has accepted the current limit and the voltage.
        """
        dialect = self.dialect
        was_on = self.volts is not None
        if self.amperes is not None:
            self.off()
        if not was_on:
            self._write(dialect.current_limit, amperes=self.current_limit)
        self._write(dialect.voltage, volts=volts)
        self.volts = volts
        if not was_on:
            self._write(dialect.on)
        self.confirm()

    def set_current(self, amperes: float, max_volts: float) -> None:
        """Force a current. It is not read back, because it cannot flow until it is connected."""
        dialect = self.dialect
        was_on = self.amperes is not None
        if self.volts is not None:
            self.off()
        self._write(dialect.voltage_limit, volts=max_volts)
        self._write(dialect.current, amperes=amperes)
        self.amperes = amperes
        if not was_on:
            self._write(dialect.on)

    def confirm(self) -> None:
        """Wait until the output is at its voltage and has settled, or raise BenchFault."""
        volts = self.volts
        assert volts is not None
        has_arrived, actual = self._poll_voltage(volts)
        if has_arrived:
            self._pacer.wait(parse(self.table.settle, "s"))
            return
        if actual > volts:
            cause = (
                "something else holds it up, such as a pin that is driven high, "
                "or it needs a longer `deadline`"
            )
        else:
            cause = "it is at its current limit, or needs a longer `deadline`"
        raise BenchFault(
            f"{self.name} gives {show(actual, 'V')} for {show(volts, 'V')} "
            f"after {self.table.deadline}: {cause}"
        )

    def read(self, node: str, unit: str) -> Measurement:
        """Return the instrument's own measurement of the voltage ("V") or the current ("A")."""
        if unit == "V":
            query = self.dialect.read_voltage
            index = self.dialect.fields[0]
        else:
            query = self.dialect.read_current
            index = self.dialect.fields[1]
        self._select_channel()
        value = self.link.query_number(query.format(channel=self._channel or 1), index)
        if math.isinf(value):
            raise BenchFault(f"{self.name} is overloaded on {node}")
        return Measurement(value, self.accuracy(value, unit), unit, node)

    def _poll_voltage(self, target: float) -> tuple[bool, float]:
        """Return whether the output reached `target` by the deadline, and its last voltage."""
        deadline = self._pacer.now() + parse(self.table.deadline, "s")
        previous = math.inf
        interval = _FIRST_POLL_SECONDS
        while True:
            actual = self.read(self.name, "V").value
            if self._has_arrived(target, actual, previous):
                return True, actual
            if self._pacer.now() > deadline:
                return False, actual
            self._pacer.wait(interval)
            previous = actual
            interval = min(2 * interval, _MAX_POLL_SECONDS)

    def _has_arrived(self, target: float, actual: float, previous: float) -> bool:
        accuracy = self.accuracy(target)
        tolerance = 2 * accuracy
        if self.name == "supply" and target == 0:
            tolerance = max(tolerance, _DISCHARGED_VOLTS)
        is_steady = abs(actual - previous) <= accuracy / 2
        if is_steady:
            tolerance += _STEADY_TOLERANCE * abs(target)
        return abs(actual - target) <= tolerance

    def _select_channel(self) -> None:
        if self.link.configured_by is not self and self._channel is not None:
            self.link.configured_by = None  # If the command fails, the selected channel is unknown.
            self.link.write(self.dialect.select, channel=self._channel)
        self.link.configured_by = self

    def _write(self, commands: list[str], **values: float) -> None:
        self._select_channel()
        self.link.write(commands, channel=self._channel or 1, **values)
