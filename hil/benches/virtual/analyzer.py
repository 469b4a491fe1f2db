"""The simulation's end of the analyzer: it sends the pins to the stand-in process as runs of samples."""

import contextlib
import select
import socket
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hil.benches.rig.file_schema import AnalyzerTable
from hil.benches.virtual.simulation import Simulation
from hil.trace.quantity import parse
from hil.trace.trace import Line

_RUN = np.dtype([("count", "<u4"), ("word", "<u4")])
_LEAST_CLOCKS = 46  # The edges of a frame of three bytes.


class VirtualAnalyzer:
    """It takes one stand-in after another, as the analyzer is started again."""

    def __init__(self, table: AnalyzerTable, simulation: Simulation) -> None:
        self._simulation = simulation
        self._channels = simulation.probed(table.channels)
        self._rate = round(parse(table.samplerate, "Hz"))
        self._connected_at = self._frames = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._link: socket.socket | None = None
        self.command = [
            sys.executable,
            "-I",
            "-S",
            str(Path(__file__).with_name("standin.py")),
            str(self._listener.getsockname()[1]),
            str(table.sample_bytes or 0),
        ]

    def send(self, lines: Mapping[str, Line], start: int, end: int) -> None:
        """Pass on the lines from nanosecond `start` to `end`. Until the stand-in connects, they are lost."""
        simulation = self._simulation
        if simulation.has_come(simulation.analyzer_stops_after, end):
            self.close()
        if self._link and simulation.has_come(
            simulation.overflow_every, start - self._connected_at
        ):
            self._link.close()
            self._link = None
        if (
            not self._link
            and self._listener.fileno() >= 0
            and select.select([self._listener], [], [], 0)[0]
        ):
            self._link = self._listener.accept()[0]
            self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._link.settimeout(30)
            self._connected_at = start
        if not self._link:
            return
        probed = {name: line for name, line in lines.items() if name in self._channels}
        probed |= {
            clock: self._with_spikes(probed[clock]) for clock in ("scl", "clk") if clock in probed
        }
        moving = [line.edges for line in probed.values() if len(line.edges)]
        ticks = np.unique(np.concatenate([[start], *moving]))
        words = np.full(
            len(ticks), sum(line.initial << self._channels[name] for name, line in probed.items())
        )
        for name, line in probed.items():
            if len(line.edges):
                words ^= (line.at(ticks) ^ line.initial) << self._channels[name]
        runs = np.empty(len(ticks), _RUN)
        seconds, nanoseconds = np.divmod(np.append(ticks, end), 10**9)
        runs["count"], runs["word"] = (
            np.diff(seconds * self._rate - (-nanoseconds * self._rate // 10**9)),
            words,
        )
        with contextlib.suppress(OSError):
            self._link.sendall(runs.tobytes())

    def _with_spikes(self, clock: Line) -> Line:
        """Crosstalk that only the analyzer sees, for one sample."""
        self._frames += len(clock.edges) > _LEAST_CLOCKS
        if (
            len(clock.edges) <= _LEAST_CLOCKS
            or not self._simulation.spike_every
            or self._frames % self._simulation.spike_every
        ):
            return clock
        middle = (clock.edges[6] + clock.edges[7]) // 2
        return Line(
            clock.initial, np.insert(clock.edges, 7, [middle, middle + -(-(10**9) // self._rate)])
        )

    def close(self) -> None:
        """Hang up, which the stand-in reports as a capture that ended early."""
        for each in filter(None, (self._link, self._listener)):
            each.close()
        self._link = None
