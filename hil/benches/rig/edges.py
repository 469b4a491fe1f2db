"""Bus edges that are placed one by one, with MPSSE pin commands and commands that only take time.

FTDI does not say how long a command takes, so that is measured with the analyzer, and so is every frame.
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
from hil.trace.trace import Floats, Ticks, Trace

_FILLER = bytes([Ftdi.DISABLE_CLK_ADAPTIVE])
_SLOW, _FAST = bytes([Ftdi.ENABLE_CLK_DIV5]), bytes([Ftdi.DISABLE_CLK_DIV5])
# A longer pause is the host's, and may last longer still.
_LONGEST_FILLED = 60e-6
_CALIBRATION_ERROR = 0.005


@dataclass(frozen=True)
class CommandTimes:
    """The seconds that a pin command takes, and a filler on the fast and on the slow engine clock.

    `rise` is how long a line that is let go of takes to be seen high.
    """

    pins: float = 100e-9
    fast: float = 100e-9 / 3
    slow: float = 500e-9 / 3
    rise: float = 0.0

    def error(self, seconds: float) -> float:
        """How far an interval of this length may be from what was asked."""
        return self.fast + self.rise / 6 + _CALIBRATION_ERROR * seconds

    def filling(self, seconds: float) -> tuple[bytes, float]:
        """Commands for about so long, and their time. The slow clock needs fewer, which USB can keep up with."""
        slow = int((seconds - self.fast) / self.slow) if seconds > 3 * self.slow else 0
        spent = slow * self.slow + self.fast * bool(slow)
        fast = max(round((seconds - spent) / self.fast), 0)
        return (_SLOW + _FILLER * (slow - 1) + _FAST) * bool(
            slow
        ) + _FILLER * fast, spent + fast * self.fast


class EdgePlacer:
    """`capture` returns the trace from a tick, or with None only its end, up to this moment."""

    def __init__(self, port: BusPort, pacer: Pacer, capture: Callable[[int | None], Trace]) -> None:
        self.port = port
        self.times = CommandTimes()
        self._pacer = pacer
        self._capture = capture

    @property
    def levels(self) -> Mapping[str, int]:
        """Those that the host gives the bus now."""
        return self.port.held or self.port.bus_idle

    def calibrate(self) -> None:
        """Pulses on the clock alone, which begin no frame. Each fits the adapter's buffer, so USB cannot stretch it."""
        port, line = self.port, self.port.clock_line
        active = {**port.bus_idle, line: 1 - port.bus_idle[line]}

        def pulses(*fillings: bytes, pin_commands: int = 1) -> Floats:
            since = self._capture(
                None
            ).end  # Before the commands are made, as they hold the marker's level too.
            for filling in fillings:
                pulse = (
                    port.pin_command(active) * pin_commands
                    + filling
                    + port.pin_command(port.bus_idle)
                )
                port.place(pulse, port.bus_idle)
            trace = self._capture(since)
            if len(trace[line].edges) != 2 * len(fillings):
                raise StimulusSpoiled(
                    f"the analyzer missed a pulse on {line}; run `hil bench check`"
                )
            lengths: Floats = np.diff(trace[line].edges)[::2] * trace.timebase.tick
            return lengths

        counts = np.arange(60, 92)
        short = pulses(*(_FILLER * count for count in counts.tolist()))
        fast = (pulses(*[_FILLER * 900] * 4).mean() - short.mean()) / (900 - counts.mean())
        pins = (
            pulses(*[_FILLER * 76] * 4, pin_commands=276).mean()
            - short.mean()
            - (76 - counts.mean()) * fast
        ) / 275
        base = short.mean() - counts.mean() * fast
        slow = (pulses(*[_SLOW + _FILLER * 599 + _FAST] * 2).mean() - base - fast) / 600
        if not 0 < fast <= slow * 1.01:
            raise BenchFault(
                f"the commands of adapter {port.url} take no steady time, so it cannot place edges"
            )
        self.times = CommandTimes(
            *map(float, (pins, fast, slow, max(base - pins, 0) * isinstance(port, I2cPort)))
        )

    def play(self, waveform: Trace) -> Trace:
        """Give what the analyzer saw of it. If that is not what was meant, raise StimulusSpoiled."""
        since, levels = self._capture(None).end, dict(self.levels)
        commands, planned = bytearray(), {line: [] for line in levels}  # type: bytearray, dict[str, list[float]]
        now = delay = 0.0
        pauses = []
        for due, changes in self._changes(waveform):
            gap = due + delay - now - self.times.pins
            if gap > _LONGEST_FILLED:
                self.port.place(bytes(commands), levels)
                self._pacer.wait(gap)
                commands.clear()
                pauses.append(now + gap / 2)
                now += gap + self.times.pins
            else:
                filling, spent = self.times.filling(gap)
                commands += filling
                now += spent + self.times.pins
            if now > due + delay + self.times.fast / 2:
                delay = (
                    now - due
                )  # What could not come sooner must not cut the next interval short.
            levels |= changes
            commands += self.port.pin_command(levels)
            for line, level in changes.items():
                planned[line].append(now + self.times.rise * level)
        self.port.place(bytes(commands), levels)
        self._pacer.wait(max(waveform.end * waveform.timebase.tick + delay - now, 5e-6))
        trace = self._capture(since)
        self._compare(trace, planned, pauses)
        return trace

    def _changes(self, waveform: Trace) -> Iterator[tuple[float, dict[str, int]]]:
        """The levels that each pin command changes, with its time. An I2C line is let go of early, as it rises late."""
        clock, is_i2c = self.port.clock_line, isinstance(self.port, I2cPort)
        edges = []
        for name, line in waveform.lines.items():
            ticks = [0] * (line.initial != self.levels[name]) + line.edges.tolist()
            for count, tick in enumerate(ticks, 1):
                level = self.levels[name] ^ count & 1
                # Within one tick the clock falls first and rises last.
                edges.append((tick, (2 * level if name == clock else 1) * is_i2c, name, level))
        for (tick, _), group in groupby(sorted(edges), lambda edge: edge[:2]):
            changes = {name: level for _, _, name, level in group}
            yield tick * waveform.timebase.tick - self.times.rise * max(changes.values()), changes

    def _compare(
        self, trace: Trace, planned: Mapping[str, Sequence[float]], pauses: Sequence[float]
    ) -> None:
        """USB can only add time, so where the intervals around it are right, an edge of shared SDA is right too."""
        pairs: list[tuple[float, int]] = []
        for line, times in planned.items():
            edges: Ticks = trace[line].edges
            if line != "sda" and len(edges) != len(times):
                raise StimulusSpoiled(
                    f"{len(edges)} of {len(times)} edges on {line} reached the analyzer"
                )
            if line != "sda":
                pairs += zip(times, edges.tolist(), strict=True)
            elif len(clocks := trace["scl"].edges) and times:
                first, last = edges[edges < clocks[0]][:1], edges[edges > clocks[-1]][-1:]
                pairs += [(times[0], int(tick)) for tick in first if times[0] < planned["scl"][0]]
                pairs += [
                    (times[-1], int(tick))
                    for tick in last
                    if times[-1] > planned["scl"][-1] and trace["scl"].final
                ]
        if len(pairs) < 2:
            return
        meant, ticks = np.array(sorted(pairs)).T
        wanted, seen = np.diff(meant), np.diff(ticks) * trace.timebase.tick
        doubt = 1.5 * trace.timebase.resolution + self.times.error(0) + _CALIBRATION_ERROR * wanted
        is_pause = np.diff(np.searchsorted(pauses, meant)) > 0
        if (wrong := (seen < wanted - doubt) | ((seen > wanted + doubt) & ~is_pause)).any():
            place = int(wrong.argmax())
            raise StimulusSpoiled(
                f"{show(wanted[place], 's')} on the bus lasted {show(seen[place], 's')}, as after a USB stall"
            )
