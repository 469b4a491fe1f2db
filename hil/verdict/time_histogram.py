"""Records where in a capture findings occur, in constant memory, for a report's timeline."""

import numpy as np

from hil.trace.trace import Ticks

_BINS = 4096


class TimeHistogram:
    """Counts occurrences in bins of `width` ticks. The width doubles as the capture grows."""

    def __init__(self) -> None:
        self.width = 1
        self.counts = np.zeros(_BINS, np.int64)

    def add(self, ticks: Ticks) -> None:
        """Count an occurrence at each of these ticks."""
        while ticks.max() // self.width >= _BINS:
            # Merge neighbouring bins: [1, 2, 0, 4] becomes [3, 4, 0, 0].
            merged = self.counts.reshape(-1, 2).sum(axis=1)
            self.counts = np.append(merged, np.zeros(_BINS // 2, np.int64))
            self.width *= 2
        np.add.at(self.counts, np.maximum(ticks, 0) // self.width, 1)

    @property
    def ticks(self) -> list[int]:
        """The first tick of each bin that is not empty."""
        ticks: list[int] = (np.flatnonzero(self.counts) * self.width).tolist()
        return ticks
