"""Reading a DC meter: choosing its range and integration time, and stating its uncertainty."""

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

_EITHER_MAINS_HERTZ = (50.0, 60.0)

# All of the following are our assumptions.
# The error as a fraction of the range, where the bench file gives no `range_accuracy`.
_DEFAULT_RANGE_ACCURACY = {"A": 2e-4, "V": 5e-5}
_MAX_HUM = 0.025  # The fraction of the mains hum that may remain in a measurement.
_MAX_PARTIAL_PERIOD = 0.002  # The largest acceptable `Integration.partial`.
_FREQUENCY_ERROR = 5e-4  # Of the mains and the adapter together.
# A lower range is worth a second measurement if the range error exceeds this fraction of the value.
_MAX_RANGE_ERROR = 5e-4
# A range must hold this multiple of the mean: the peak of a PWM value, or a margin for a DC one.
_PWM_HEADROOM = 100
_DC_HEADROOM = 1.1
# A free-running meter must finish the conversion that is under way, and then a whole new one.
_FREE_RUNNING_WAIT = 5  # In integration times.


@dataclass(frozen=True)
class Integration:
    """A meter's integration time.

    Attributes:
        seconds: The longest that one measurement integrates.
        cycles: The meter's name for this time, if it counts in mains cycles.
        partial: The largest fraction of the time that is not a whole period of the waveform.
    """

    seconds: float
    cycles: str = ""
    partial: float = 0.0


def integration(
    dialect: MeterDialect, least: float, period: float, mains: Sequence[float]
) -> Integration:
    """Return the shortest integration time that averages out both the waveform and mains hum.

    If the meter has no such time, the best that it has is returned.

    Args:
        dialect: The meter's dialect, which lists its integration times.
        least: The shortest acceptable time, in seconds.
        period: The period of the repeating waveform in seconds, or 0 if none is running.
        mains: The frequencies that the mains may have.
    """
    if dialect.apertures:
        return _choose_aperture(dialect.apertures, least, period, mains)
    return _choose_mains_cycles(dialect, least, period, mains)


def _choose_aperture(
    apertures: tuple[float, float], least: float, period: float, mains: Sequence[float]
) -> Integration:
    shortest, longest = apertures
    # With no waveform, step by whole mains cycles: 20 ms at 50 Hz, or 100 ms to suit 50 and 60 Hz.
    step = period or 1 / math.gcd(*map(round, mains))
    fewest_steps = max(math.ceil(round(max(least, shortest) / step, 2)), 1)
    candidates = [count * step for count in range(fewest_steps, int(longest / step) + 1)]
    if not candidates:
        return Integration(longest, partial=_partial_period(longest, period))
    for seconds in candidates:
        if _remaining_hum(seconds, mains) <= _MAX_HUM:
            return Integration(seconds)
    return Integration(min(candidates, key=lambda seconds: _remaining_hum(seconds, mains)))


def _choose_mains_cycles(
    dialect: MeterDialect, least: float, period: float, mains: Sequence[float]
) -> Integration:
    candidates = []
    for name, cycles in sorted(dialect.cycles.items(), key=lambda item: item[1]):
        durations = [cycles / hertz for hertz in mains]
        if dialect.free_running:
            partial = max(period / seconds for seconds in durations)
        else:
            partial = max(_partial_period(seconds, period) for seconds in durations)
        candidates.append(Integration(max(durations), name, min(partial, 1)))
    for candidate in candidates:
        # The factor lets one cycle at 60 Hz, which is 16.7 ms, serve for 20 ms.
        is_long_enough = candidate.seconds >= 0.8 * least
        if is_long_enough and candidate.partial <= _MAX_PARTIAL_PERIOD:
            return candidate
    return candidates[-1]


def _remaining_hum(seconds: float, mains: Sequence[float]) -> float:
    """Return the fraction of the hum that survives averaging over `seconds`: |sin x| / x."""
    angles = [math.pi * hertz * seconds for hertz in mains]
    return max(abs(math.sin(angle)) / angle for angle in angles)


def _partial_period(seconds: float, period: float) -> float:
    """Return the fraction of `seconds` that may be left over after whole periods."""
    if not period:
        return 0.0
    leftover = abs(math.remainder(seconds, period)) / seconds
    return min(leftover + _FREQUENCY_ERROR, period / seconds)


class Meter:
    """A voltmeter or an ammeter.

    Between measurements it rests on a range that holds `peak`, the largest value expected. The
    shunt of a lower range would starve the chip. `nodes` maps each node that it can measure to the
    relay that connects the node.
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
        self._mains = [parse(mains, "Hz")] if mains else _EITHER_MAINS_HERTZ
        self._range = 0.0
        self._integration: Integration | None = None
        self._range_accuracy = parse(
            table.range_accuracy or _DEFAULT_RANGE_ACCURACY[self.unit], "%"
        )

    def initialise(self, dialect: MeterDialect) -> None:
        """Set the instrument up with the commands of `dialect`, on its highest range."""
        self.dialect = dialect
        self._ranges = sorted(
            dialect.current_ranges if self.unit == "A" else dialect.voltage_ranges
        )
        self.rest()

    def rest(self) -> None:
        """Go back to the range that holds `peak`."""
        self._use(self._range_for(self.peak))

    def read(self, node: str, period: float = 0.0, enough: float = 0.0) -> Measurement:
        """Measure the mean value of whatever is connected, ranging up or down as necessary.

        Args:
            node: The name for the measurement.
            period: The period of the repeating waveform in seconds, or 0 if none is running.
            enough: A range error so small that a lower range is not worth trying.
        """
        try:
            self.rest()
            value = self._read(period)
            while math.isinf(value) and self._range < self._ranges[-1]:
                next_range = self._range_for(1.01 * self._range)
                self._use(next_range)
                value = self._read(period)
            if math.isinf(value):
                raise BenchFault(f"{self.name} is overloaded on {node}, even on its highest range")
            return self._range_down(node, value, period, enough)
        finally:
            self.rest()

    def _range_down(self, node: str, value: float, period: float, enough: float) -> Measurement:
        """Measure again on lower ranges, for as long as the range error matters."""
        measured = self._with_uncertainty(node, value, period)
        offset = parse(self.table.offset, self.unit)
        headroom = _PWM_HEADROOM if period else _DC_HEADROOM
        while self._range_error > max(_MAX_RANGE_ERROR * abs(measured.value), offset, enough):
            largest_mean = abs(measured.value) + 2 * measured.uncertainty
            lower_range = self._range_for(headroom * largest_mean)
            if lower_range >= self._range:
                break
            self._use(lower_range)
            self._pacer.wait(parse(self.table.settle, "s"))
            value = self._read(period)
            if math.isinf(value):
                break
            measured = self._with_uncertainty(node, value, period)
        return measured

    @property
    def _range_error(self) -> float:
        return self._range_accuracy * self._range

    def _with_uncertainty(self, node: str, value: float, period: float) -> Measurement:
        assert self._integration
        magnitude = abs(value)
        gain_error = magnitude * parse(self.table.accuracy, "%")
        offset_error = parse(self.table.offset, self.unit)
        # During a partial period, the waveform may have been at its peak or at zero.
        peak = max(min(self.peak, self._range), magnitude)
        partial_error = self._integration.partial * max(magnitude, peak - magnitude)
        # It cannot have gained or lost more than one whole pulse, with a margin of 20 %.
        one_pulse = magnitude * 1.2 * period / self._integration.seconds
        uncertainty = gain_error + offset_error + self._range_error + min(partial_error, one_pulse)
        return Measurement(value, uncertainty, self.unit, node)

    def _read(self, period: float) -> float:
        wanted = integration(self.dialect, parse(self.table.aperture, "s"), period, self._mains)
        if not self._integration or wanted.seconds != self._integration.seconds:
            self.link.write(
                self.dialect.integration,
                seconds=wanted.seconds,
                cycles=wanted.cycles,
                **self._command_values(),
            )
        self._integration = wanted
        query = self.dialect.read.format(**self._command_values())
        if self.dialect.free_running:
            self._pacer.wait(_FREE_RUNNING_WAIT * wanted.seconds)
            return self.link.query_number(query)
        return self.link.query_number(query, delay=wanted.seconds)

    def _range_for(self, value: float) -> float:
        """Return the lowest range that holds `value`, or else the highest range."""
        for full_scale in self._ranges:
            if full_scale >= value:
                return full_scale
        return self._ranges[-1]

    def _use(self, new_range: float) -> None:
        """Select a range. If another meter shares the instrument and used it last, set it up."""
        is_set_up = self.link.configured_by is self
        old_range = self._range
        self._range = new_range
        self.link.configured_by = None  # If a command fails, the instrument's state is unknown.
        if not is_set_up:
            self._integration = None
            self.link.write(self.dialect.setup, **self._command_values())
        if not is_set_up or new_range != old_range:
            self.link.write(self.dialect.range, **self._command_values())
        self.link.configured_by = self

    def _command_values(self) -> dict[str, object]:
        function = "CURR:DC" if self.unit == "A" else "VOLT:DC"
        return {
            "function": function,
            "range": self._range,
            "index": self._ranges.index(self._range),
        }
