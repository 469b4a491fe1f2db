"""Builds a trace edge by edge, in nanoseconds. This is how synthetic captures are made."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from hil.trace.trace import EXACT_NS, Trace, settled


class Pins(Protocol):
    """The pins that a bit-banged bus master drives. `TraceBuilder` and the emulator have them."""

    def set(self, line: str, level: int) -> None:
        """Drive `line` to `level` from this moment on."""

    def get(self, line: str) -> int:
        """Return the level on `line`, which another device may be pulling low."""

    def advance(self, nanoseconds: int) -> None:
        """Let `nanoseconds` pass, with the driven levels held."""


class TraceBuilder:
    """`Pins` with no chip attached, which record what is driven on them.

    Example:
        A pulse of 500 ns:

            builder = TraceBuilder({"en": 0})
            for level in (0, 1, 0):
                builder.set("en", level)
                builder.advance(500)
            trace = builder.trace()

    Args:
        levels: The name and the initial level of each line.
    """

    def __init__(self, levels: Mapping[str, int]) -> None:
        self.now = 0
        self._initial = dict(levels)
        self._levels = dict(levels)
        self._flips: dict[str, list[int]] = {line: [] for line in levels}

    def set(self, line: str, level: int) -> None:
        """Put an edge on `line` at `now`, unless it is at `level` already."""
        if level != self._levels[line]:
            self._levels[line] = level
            self._flips[line].append(self.now)

    def get(self, line: str) -> int:
        """Return the level to which `line` was last set."""
        return self._levels[line]

    def advance(self, nanoseconds: int) -> None:
        """Move `now` forward by `nanoseconds`."""
        self.now += nanoseconds

    def trace(self) -> Trace:
        """Return everything up to `now`. Two edges of a line at the same time cancel."""
        lines = {
            name: settled(self._initial[name], np.array(flips, np.int64))
            for name, flips in self._flips.items()
        }
        return Trace(lines, 0, self.now, EXACT_NS)
