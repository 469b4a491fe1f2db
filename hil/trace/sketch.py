"""Drawing a trace edge by edge, in nanoseconds."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from hil.trace.trace import EXACT_NS, Trace, settled


class Pins(Protocol):
    """What a bit-banged bus master needs. A sketch and the emulator both provide it."""

    def set(self, line: str, level: int) -> None: ...

    def get(self, line: str) -> int: ...

    def advance(self, nanoseconds: int) -> None: ...


class Sketch:
    def __init__(self, levels: Mapping[str, int]) -> None:
        self.now = 0
        self._initial = dict(levels)
        self._levels = dict(levels)
        self._flips: dict[str, list[int]] = {line: [] for line in levels}

    def set(self, line: str, level: int) -> None:
        if level != self._levels[line]:
            self._levels[line] = level
            self._flips[line].append(self.now)

    def get(self, line: str) -> int:
        return self._levels[line]

    def advance(self, nanoseconds: int) -> None:
        self.now += nanoseconds

    def trace(self) -> Trace:
        lines = {name: settled(self._initial[name], np.array(flips, np.int64)) for name, flips in self._flips.items()}
        return Trace(lines, 0, self.now, EXACT_NS)
