"""Drawing a trace edge by edge, in nanoseconds."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from hil.trace.trace import EXACT_NS, Trace, settled


class Pins(Protocol):
    """What a bit-banged bus master needs. A sketch and the emulator both provide it."""

    def set(self, line: str, level: int) -> None:
        """Drive a line from this moment on."""

    def get(self, line: str) -> int:
        """The level on the wire, which another device may be pulling low."""

    def advance(self, nanoseconds: int) -> None:
        """Let time pass, with the driven levels held."""


class TraceBuilder:
    """`Pins` with no chip on them, which only record. `levels` gives each line and its first level."""

    def __init__(self, levels: Mapping[str, int]) -> None:
        self.now = 0
        self._initial = dict(levels)
        self._levels = dict(levels)
        self._flips: dict[str, list[int]] = {line: [] for line in levels}

    def set(self, line: str, level: int) -> None:
        """Put an edge at `now`, unless the line is at that level already."""
        if level != self._levels[line]:
            self._levels[line] = level
            self._flips[line].append(self.now)

    def get(self, line: str) -> int:
        """The level last set."""
        return self._levels[line]

    def advance(self, nanoseconds: int) -> None:
        """Move `now` on."""
        self.now += nanoseconds

    def trace(self) -> Trace:
        """All that is drawn up to `now`, with exact times. Two edges of a line at one time cancel."""
        lines = {
            name: settled(self._initial[name], np.array(flips, np.int64))
            for name, flips in self._flips.items()
        }
        return Trace(lines, 0, self.now, EXACT_NS)
