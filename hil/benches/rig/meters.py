"""A DC meter: its ranges, and how long it integrates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hil.benches.rig.clock import Pacer
from hil.benches.rig.dialects import MeterDialect
from hil.benches.rig.file_schema import MeterTable
from hil.benches.rig.scpi import Link
from hil.errors import BenchFault
from hil.trace.quantity import parse
from hil.verdict.limit import Measurement

_EITHER_MAINS = (50.0, 60.0)
# Of the range, where the bench file gives no `range_accuracy`.
_RANGE_ACCURACY = {"A": 2e-4, "V": 5e-5}
# What may be left of the mains' hum, and of a part of a waveform's period, as shares.
_HUM_LEFT, _PERIOD_LEFT = 0.025, 0.002
# A lower range is worth a second reading once this one's error is over this share of the value.
_COARSE = 5e-4
_MOST_CREST = 100  # The peak of a chopped value over its mean.


@dataclass(frozen=True)
class Integration:
    """A reading lasts up to `seconds`, of which up to a share `odd` is no whole period of the waveform."""

    seconds: float
    cycles: str = ""
    odd: float = 0.0


def integration(
    dialect: MeterDialect, least: float, period: float, mains: Sequence[float]
) -> Integration:
    """The shortest from `least` seconds up that spans whole periods of the waveform and the mains, or else the best."""
    if dialect.apertures:
        unit, longest = period or 1 / math.gcd(*map(round, mains)), dialect.apertures[1]
        first = math.ceil(round(max(least, dialect.apertures[0]) / unit, 2))
        whole = [count * unit for count in range(first, int(longest / unit) + 1)]
        if not whole:
            return Integration(longest, odd=_odd_share(longest, period))
        quiet = (seconds for seconds in whole if _hum_left(seconds, mains) <= _HUM_LEFT)
        return Integration(
            next(quiet, None) or min(whole, key=lambda seconds: _hum_left(seconds, mains))
        )
    choices = []
    for name, cycles in sorted(dialect.cycles.items(), key=lambda each: each[1]):
        times = [cycles / hertz for hertz in mains]
        odd = max(
            period / time if dialect.free_running else _odd_share(time, period) for time in times
        )
        choices.append(Integration(max(times), name, min(odd, 1)))
    return next(
        (each for each in choices if each.seconds >= 0.8 * least and each.odd <= _PERIOD_LEFT),
        choices[-1],
    )


def _hum_left(seconds: float, mains: Sequence[float]) -> float:
    return max(
        abs(math.sin(math.pi * hertz * seconds)) / (math.pi * hertz * seconds) for hertz in mains
    )


def _odd_share(seconds: float, period: float) -> float:
    """The mains and the adapter each keep their frequency only so well, which counts too."""
    return (
        min(abs(math.remainder(seconds, period)) / seconds + 5e-4, period / seconds)
        if period
        else 0.0
    )


class Meter:
    """It rests on a range that holds its `peak`, as a low range's shunt would starve the chip.

    `nodes` gives the relay that connects each node.
    """

    dialect: MeterDialect

    def __init__(self, name: str, table: MeterTable, link: Link, pacer: Pacer, mains: str) -> None:
        self.name = name
        self.table = table
        self.link = link
        self.nodes = table.relays
        self.unit = "A" if table.measures == "current" else "V"
        self.peak = math.inf
        self._pacer = pacer
        self._mains = [parse(mains, "Hz")] if mains else _EITHER_MAINS
        self._range = 0.0
        self._integration: Integration | None = None
        self._range_share = parse(table.range_accuracy or _RANGE_ACCURACY[self.unit], "%")

    def adopt(self, dialect: MeterDialect) -> None:
        """Take up the dialect of its instrument, and leave it on its highest range."""
        self.dialect = dialect
        self._ranges = sorted(
            dialect.current_ranges if self.unit == "A" else dialect.voltage_ranges
        )
        self.rest()

    def rest(self) -> None:
        """Go back to the range that holds its peak."""
        self._use(self._holding(self.peak))

    def read(self, node: str, period: float = 0.0, enough: float = 0.0) -> Measurement:
        """The mean over whole `period`s. A low value is read again on a lower range, unless known well `enough`."""
        try:
            self.rest()
            value = self._read(period)
            while math.isinf(value) and self._range < self._ranges[-1]:
                self._use(self._holding(1.01 * self._range))
                value = self._read(period)
            if math.isinf(value):
                raise BenchFault(f"{self.name} is overloaded on {node}, even on its highest range")
            return self._refined(node, value, period, enough)
        finally:
            self.rest()

    def _refined(self, node: str, value: float, period: float, enough: float) -> Measurement:
        measured, offset = self._measured(node, value, period), parse(self.table.offset, self.unit)
        while self._range_share * self._range > max(_COARSE * abs(measured.value), offset, enough):
            lower = self._holding(
                (_MOST_CREST if period else 1.1) * (abs(measured.value) + 2 * measured.uncertainty)
            )
            if lower >= self._range:
                break
            self._use(lower)
            self._pacer.wait(parse(self.table.settle, "s"))
            if math.isinf(value := self._read(period)):
                break
            measured = self._measured(node, value, period)
        return measured

    def _measured(self, node: str, value: float, period: float) -> Measurement:
        assert self._integration
        doubt = abs(value) * parse(self.table.accuracy, "%") + parse(self.table.offset, self.unit)
        # Whatever part of a period is left over may have been at the peak or at nothing.
        peak = max(min(self.peak, self._range), abs(value))
        chopped = self._integration.odd * max(abs(value), peak - abs(value))
        chopped = min(
            chopped, abs(value) * 1.2 * period / self._integration.seconds
        )  # One whole pulse at most.
        return Measurement(
            value, doubt + self._range_share * self._range + chopped, self.unit, node
        )

    def _read(self, period: float) -> float:
        wanted = integration(self.dialect, parse(self.table.aperture, "s"), period, self._mains)
        if not self._integration or wanted.seconds != self._integration.seconds:
            self.link.write(
                self.dialect.integration,
                seconds=wanted.seconds,
                cycles=wanted.cycles,
                **self._names(),
            )
        self._integration = wanted
        query = self.dialect.read.format(**self._names())
        if self.dialect.free_running:
            self._pacer.wait(
                5 * wanted.seconds
            )  # Until the reading under way has ended, and the next as well.
            return self.link.query_number(query)
        return self.link.query_number(query, timeout=wanted.seconds)

    def _holding(self, value: float) -> float:
        return next((each for each in self._ranges if each >= value), self._ranges[-1])

    def _use(self, wanted: float) -> None:
        is_set_up, before, self._range = self.link.user is self, self._range, wanted
        self.link.user = None
        if not is_set_up:
            self._integration = None
            self.link.write(self.dialect.setup, **self._names())
        if not is_set_up or wanted != before:
            self.link.write(self.dialect.range, **self._names())
        self.link.user = self

    def _names(self) -> dict[str, object]:
        function = "CURR:DC" if self.unit == "A" else "VOLT:DC"
        return {
            "function": function,
            "range": self._range,
            "index": self._ranges.index(self._range),
        }
