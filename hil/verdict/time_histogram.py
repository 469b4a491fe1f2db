"""Where in a capture something occurs, in constant memory."""

import numpy as np

from hil.trace.trace import Ticks

_STRETCHES = 4096


class TimeHistogram:
    """Counts in stretches of `width` ticks, which double as the capture grows."""

    def __init__(self) -> None:
        self.width = 1
        self.counts = np.zeros(_STRETCHES, np.int64)

    def add(self, ticks: Ticks) -> None:
        """Count an occurrence at each of these ticks."""
        while ticks.max() // self.width >= _STRETCHES:
            self.counts = np.append(
                self.counts.reshape(-1, 2).sum(axis=1), np.zeros(_STRETCHES // 2, np.int64)
            )
            self.width *= 2
        np.add.at(self.counts, np.maximum(ticks, 0) // self.width, 1)

    @property
    def ticks(self) -> list[int]:
        """The start of each stretch that has any."""
        ticks: list[int] = (np.flatnonzero(self.counts) * self.width).tolist()
        return ticks
