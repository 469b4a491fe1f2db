"""Placing bus edges one by one, for frames with a chosen timing.

Each edge is an MPSSE pin command. The time between two edges is filled with commands that do
nothing ("fillers"). FTDI does not say how long a command takes, so the analyzer measures that
once, and then verifies every frame.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from pyftdi.ftdi import Ftdi

from hil.benches.backend import StimulusSpoiled
from hil.benches.rig.bus_ports import BusPort, I2cPort
from hil.benches.rig.clock import Pacer
from hil.errors import BenchFault
from hil.trace.quantity import show
from hil.trace.trace import Ticks, Trace

_FILLER = bytes([Ftdi.DISABLE_CLK_ADAPTIVE])
# These switch the engine between its slow and its fast clock, which differ by a factor of five.
_SLOW = bytes([Ftdi.ENABLE_CLK_DIV5])
_FAST = bytes([Ftdi.DISABLE_CLK_DIV5])

# These are our assumptions.
_MAX_FILLED_SECONDS = 60e-6  # The host times a longer gap, which may then last longer than asked.
_MIN_TAIL_SECONDS = 5e-6  # The wait after the last edge, before the capture is read.
_CALIBRATION_ERROR = 0.005

# The calibration pulses. Each fits in the adapter's buffer, so USB cannot stretch it.
_SHORT_PULSE_FILLERS = np.arange(60, 92)  # Their lengths vary, to average out the sampling error.
_LONG_PULSE_FILLERS = 900
_PIN_PULSE_FILLERS = 76
_PIN_PULSE_EXTRA_COMMANDS = 275
_SLOW_PULSE_COMMANDS = 600


@dataclass(frozen=True)
class CommandTimes:
    """How many seconds the adapter's commands take. The defaults serve until calibration.

    Attributes:
        pins: A command that sets the pins.
        fast: A filler on the fast engine clock.
        slow: A filler on the slow engine clock.
        rise: The time until a released I2C line is seen high.
    """

    pins: float = 100e-9
    fast: float = 100e-9 / 3
    slow: float = 500e-9 / 3
    rise: float = 0.0

    def error(self, seconds: float) -> float:
        """Return how many seconds an interval of this length may be off."""
        return self.fast + self.rise / 6 + _CALIBRATION_ERROR * seconds

    def filling(self, seconds: float) -> tuple[bytes, float]:
        """Return fillers that take about `seconds`, and the time that they really take."""
        commands = b""
        spent = 0.0
        # Slow fillers do most of the work, because USB could not keep up with so many fast ones.
        slow_count = int((seconds - self.fast) / self.slow) if seconds > 3 * self.slow else 0
        if slow_count:
            commands = _SLOW + _FILLER * (slow_count - 1) + _FAST
            spent = slow_count * self.slow + self.fast
        fast_count = max(round((seconds - spent) / self.fast), 0)
        return commands + _FILLER * fast_count, spent + fast_count * self.fast


def _pair_edges(trace: Trace, planned: Mapping[str, Sequence[float]]) -> list[tuple[float, int]]:
    """Return the planned time and the captured tick of every edge that can be identified."""
    pairs: list[tuple[float, int]] = []
    for line, times in planned.items():
        if line == "sda":
            pairs += _pair_start_and_stop(trace, times, planned["scl"])
            continue
        edges: Ticks = trace[line].edges
        if len(edges) != len(times):
            raise StimulusSpoiled(
                f"{len(edges)} of {len(times)} edges on {line} reached the analyzer"
            )
        pairs += zip(times, edges.tolist(), strict=True)
    return pairs


def _pair_start_and_stop(
    trace: Trace, planned_sda: Sequence[float], planned_scl: Sequence[float]
) -> list[tuple[float, int]]:
    """Pair the edges of SDA that come before the first edge of SCL and after its last one.

    The chip drives SDA too, so the other edges cannot be identified. They need no check: USB can
    only add time, so an edge is right if the interval of SCL around it is right.
    """
    sda = trace["sda"].edges
    scl = trace["scl"].edges
    if not (len(scl) and planned_sda):
        return []
    pairs = []
    before = sda[sda < scl[0]]
    if len(before) and planned_sda[0] < planned_scl[0]:
        pairs.append((planned_sda[0], int(before[0])))
    after = sda[sda > scl[-1]]
    if len(after) and planned_sda[-1] > planned_scl[-1] and trace["scl"].final:
        pairs.append((planned_sda[-1], int(after[-1])))
    return pairs


class EdgePlacer:
    """Plays waveforms on a bus port, edge by edge.

    `capture` is `Equipment.capture`, which returns the trace from a tick up to now.
    """

    def __init__(self, port: BusPort, pacer: Pacer, capture: Callable[[int | None], Trace]) -> None:
        self.port = port
        self.times = CommandTimes()
        self._pacer = pacer
        self._capture = capture

    @property
    def levels(self) -> Mapping[str, int]:
        """The levels that the adapter gives the bus now."""
        return self.port.manual_levels or self.port.bus_idle

    def calibrate(self) -> None:
        """Measure `times`, from pulses that differ in the number of one kind of command."""
        short_fillings = [_FILLER * count for count in _SHORT_PULSE_FILLERS.tolist()]
        short_pulse = self._mean_pulse(short_fillings)
        short_fillers = _SHORT_PULSE_FILLERS.mean()

        long_pulse = self._mean_pulse([_FILLER * _LONG_PULSE_FILLERS] * 4)
        fast = (long_pulse - short_pulse) / (_LONG_PULSE_FILLERS - short_fillers)

        pin_pulse = self._mean_pulse(
            [_FILLER * _PIN_PULSE_FILLERS] * 4, pin_commands=1 + _PIN_PULSE_EXTRA_COMMANDS
        )
        extra_filling = (_PIN_PULSE_FILLERS - short_fillers) * fast
        pins = (pin_pulse - short_pulse - extra_filling) / _PIN_PULSE_EXTRA_COMMANDS

        # A pulse with no fillers would last for one pin command, plus the rise time on I2C.
        empty_pulse = short_pulse - short_fillers * fast
        slow_pulse = self._mean_pulse([_SLOW + _FILLER * (_SLOW_PULSE_COMMANDS - 1) + _FAST] * 2)
        slow = (slow_pulse - empty_pulse - fast) / _SLOW_PULSE_COMMANDS

        if not 0 < fast <= slow * 1.01:
            raise BenchFault(
                f"the commands of adapter {self.port.url} take no steady time, "
                "so it cannot place edges"
            )
        rise = max(empty_pulse - pins, 0) if isinstance(self.port, I2cPort) else 0
        self.times = CommandTimes(
            pins=float(pins), fast=float(fast), slow=float(slow), rise=float(rise)
        )

    def _mean_pulse(self, fillings: Sequence[bytes], pin_commands: int = 1) -> float:
        """Send a pulse for each filling, and return their mean length in seconds.

        Only the clock moves, so the chip sees no frame.
        """
        port = self.port
        line = port.clock_line
        active = {**port.bus_idle, line: 1 - port.bus_idle[line]}
        # A capture toggles the marker, whose level is in each pin command. So capture first.
        since = self._capture(None).end
        for filling in fillings:
            leading_edge = port.pin_command(active) * pin_commands
            trailing_edge = port.pin_command(port.bus_idle)
            port.place(leading_edge + filling + trailing_edge, port.bus_idle)
        trace = self._capture(since)
        if len(trace[line].edges) != 2 * len(fillings):
            raise StimulusSpoiled(f"the analyzer missed a pulse on {line}; run `hil bench check`")
        # Every second interval is a pulse: edges at [10, 13, 50, 54] give [3, 4].
        lengths = np.diff(trace[line].edges)[::2] * trace.timebase.tick
        return float(lengths.mean())

    def play(self, waveform: Trace) -> Trace:
        """Play a waveform, and return its capture. Raise StimulusSpoiled if they differ."""
        since = self._capture(None).end
        levels = dict(self.levels)
        commands = bytearray()
        planned: dict[str, list[float]] = {line: [] for line in levels}  # The time of each edge.
        host_pauses = []  # A time inside each gap that the host timed.
        now = 0.0
        delay = 0.0  # How far the edges have fallen behind the waveform.
        for due, changes in self._changes(waveform):
            gap = due + delay - now - self.times.pins
            if gap > _MAX_FILLED_SECONDS:
                self.port.place(bytes(commands), levels)
                self._pacer.wait(gap)
                commands.clear()
                host_pauses.append(now + gap / 2)
                now += gap + self.times.pins
            else:
                filling, spent = self.times.filling(gap)
                commands += filling
                now += spent + self.times.pins
            if now > due + delay + self.times.fast / 2:
                # This edge could not come sooner. That must not shorten the next interval.
                delay = now - due
            levels |= changes
            commands += self.port.pin_command(levels)
            for line, level in changes.items():
                planned[line].append(now + self.times.rise if level else now)
        self.port.place(bytes(commands), levels)
        tail = waveform.end * waveform.timebase.tick + delay - now
        self._pacer.wait(max(tail, _MIN_TAIL_SECONDS))
        trace = self._capture(since)
        self._compare(trace, planned, host_pauses)
        return trace

    def _changes(self, waveform: Trace) -> Iterator[tuple[float, dict[str, int]]]:
        """Yield the time of each pin command, and the levels that it changes."""
        is_i2c = isinstance(self.port, I2cPort)
        edges = []
        for name, line in waveform.lines.items():
            level = self.levels[name]
            ticks = line.edges.tolist()
            if line.initial != level:
                ticks.insert(0, 0)
            for tick in ticks:
                level ^= 1
                # On I2C, edges in the same tick are separate commands: first a fall of SCL, then
                # SDA, and last a rise of SCL. Another order would make a START or a STOP.
                order = 1
                if is_i2c and name == self.port.clock_line:
                    order = 2 if level else 0
                edges.append((tick, order, name, level))
        for (tick, _), group in groupby(sorted(edges), lambda edge: edge[:2]):
            changes = {name: level for _, _, name, level in group}
            seconds = tick * waveform.timebase.tick
            if any(changes.values()):
                seconds -= self.times.rise  # An I2C line rises late, so it is released early.
            yield seconds, changes

    def _compare(
        self, trace: Trace, planned: Mapping[str, Sequence[float]], host_pauses: Sequence[float]
    ) -> None:
        """Raise StimulusSpoiled unless the intervals between the captured edges are as planned."""
        pairs = _pair_edges(trace, planned)
        if len(pairs) < 2:
            return
        planned_times, ticks = np.array(sorted(pairs)).T
        wanted = np.diff(planned_times)
        seen = np.diff(ticks) * trace.timebase.tick
        allowed = (
            1.5 * trace.timebase.resolution + self.times.error(0) + _CALIBRATION_ERROR * wanted
        )
        # An interval that holds a host pause may be longer. With edges at [1, 2, 90] and a pause
        # at 46, the pauses before each edge number [0, 0, 1], so it is the second interval.
        has_pause = np.diff(np.searchsorted(host_pauses, planned_times)) > 0
        too_short = seen < wanted - allowed
        too_long = (seen > wanted + allowed) & ~has_pause
        is_wrong = too_short | too_long
        if is_wrong.any():
            first = int(is_wrong.argmax())
            raise StimulusSpoiled(
                f"{show(wanted[first], 's')} on the bus lasted {show(seen[first], 's')}, "
                "as after a USB stall"
            )
