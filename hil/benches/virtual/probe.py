"""The simulation's end of the analyzer: it sends the pins to the stand-in process as runs of samples."""

import contextlib
import select
import socket
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hil.trace.trace import Line

_RUN = np.dtype([("count", "<u4"), ("word", "<u2")])


class Probe:
    """`channels` gives the channel that each line's probe is really on."""

    def __init__(self, channels: Mapping[str, int], rate: float) -> None:
        self._channels = channels
        self._rate = round(rate)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._link: socket.socket | None = None
        self.command = [
            sys.executable,
            "-I",
            "-S",
            str(Path(__file__).with_name("standin.py")),
            str(self._listener.getsockname()[1]),
        ]

    def send(self, lines: Mapping[str, Line], start: int, end: int) -> None:
        """Pass on the lines from nanosecond `start` to `end`. Until the stand-in connects, they are lost."""
        if not self._link and self._listener.fileno() >= 0 and select.select([self._listener], [], [], 0)[0]:
            self._link = self._listener.accept()[0]
            self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._link.settimeout(30)
        if not self._link:
            return
        probed = {name: line for name, line in lines.items() if name in self._channels}
        moving = [line.edges for line in probed.values() if len(line.edges)]
        ticks = np.unique(np.concatenate([[start], *moving]))
        words = np.full(len(ticks), sum(line.initial << self._channels[name] for name, line in probed.items()))
        for name, line in probed.items():
            if len(line.edges):
                words ^= (line.at(ticks) ^ line.initial) << self._channels[name]
        runs = np.empty(len(ticks), _RUN)
        seconds, nanoseconds = np.divmod(np.append(ticks, end), 10**9)
        runs["count"], runs["word"] = np.diff(seconds * self._rate - (-nanoseconds * self._rate // 10**9)), words
        with contextlib.suppress(OSError):
            self._link.sendall(runs.tobytes())

    def close(self) -> None:
        """Hang up, which the stand-in reports as a capture that ended early."""
        for each in filter(None, (self._link, self._listener)):
            each.close()
        self._link = None
