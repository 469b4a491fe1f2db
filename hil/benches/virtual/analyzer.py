"""The virtual rig's logic analyzer, which turns the chip's lines into runs of samples.

The rig starts `standin.py` in place of sigrok-cli. This module sends it the runs over a loopback
socket, and it expands them into the samples that sigrok-cli would print.
"""

import contextlib
import math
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

# A run is `count` equal samples. Bit n of `word` is the level of channel n.
_RUN = np.dtype([("count", "<u4"), ("word", "<u4")])
_LEAST_CLOCKS = 46  # The edges of a frame of three bytes.


class VirtualAnalyzer:
    """Feeds one stand-in process at a time. `command` is the command line that starts one."""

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
        """Send the lines from `start` to `end` ns. They are lost if nothing is connected."""
        self._update_link(start, end)
        if not self._link:
            return
        probed = {name: line for name, line in lines.items() if name in self._channels}
        for clock in ("scl", "clk"):
            if clock in probed:
                probed[clock] = self._with_spikes(probed[clock])
        runs = self._encode(probed, start, end)
        with contextlib.suppress(OSError):
            self._link.sendall(runs)

    def _update_link(self, start: int, end: int) -> None:
        """Hang up if a simulated failure is due, and accept a stand-in that is waiting."""
        simulation = self._simulation
        if simulation.has_come(simulation.analyzer_stops_after, end):
            self.close()
        if self._link and simulation.has_come(
            simulation.overflow_every, start - self._connected_at
        ):
            self._link.close()
            self._link = None

        is_listening = self._listener.fileno() >= 0
        if self._link or not is_listening:
            return
        waiting, _, _ = select.select([self._listener], [], [], 0)
        if waiting:
            self._link = self._listener.accept()[0]
            self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._link.settimeout(30)
            self._connected_at = start

    def _encode(self, lines: Mapping[str, Line], start: int, end: int) -> bytes:
        """Return the lines as runs. A new run begins at endpoint edge of any line.

        At 1 MHz from 0 to 5 us, a rise of channel 1 at 2 us gives (2, 0b00) and (3, 0b10).
        """
        edges = [line.edges for line in lines.values() if len(line.edges)]
        run_starts = np.unique(np.concatenate([[start], *edges]))
        first_word = sum(line.initial << self._channels[name] for name, line in lines.items())
        words = np.full(len(run_starts), first_word)
        for name, line in lines.items():
            if len(line.edges):
                words ^= (line.at(run_starts) ^ line.initial) << self._channels[name]

        # Round endpoint time up to a sample. Whole seconds are split off so that int64 cannot
        # overflow.
        seconds, nanoseconds = np.divmod(np.append(run_starts, end), 10**9)
        first_samples = seconds * self._rate - (-nanoseconds * self._rate // 10**9)
        runs = np.empty(len(run_starts), _RUN)
        runs["count"] = np.diff(first_samples)
        runs["word"] = words
        return runs.tobytes()

    def _with_spikes(self, clock: Line) -> Line:
        """Add a one-sample spike to every nth frame's clock. Only the analyzer sees it."""
        if len(clock.edges) <= _LEAST_CLOCKS:
            return clock
        self._frames += 1
        spike_every = self._simulation.spike_every
        if not spike_every or self._frames % spike_every != 0:
            return clock
        middle = (clock.edges[6] + clock.edges[7]) // 2
        sample_period = math.ceil(10**9 / self._rate)
        return Line(clock.initial, np.insert(clock.edges, 7, [middle, middle + sample_period]))

    def close(self) -> None:
        """Hang up, which the stand-in reports as a capture that ended early."""
        for endpoint in filter(None, (self._link, self._listener)):
            endpoint.close()
        self._link = None
