"""A peak detector on several nodes at once."""

from collections.abc import Callable, Mapping
from functools import partial

from hil.benches.backend import Peaks
from hil.chips.models.clock import Clock

_FINEST = 2000
# Each step is this share of the time since the last stimulus, as a chip's transients are in proportion to their delay.
_SHARE = 6


class PeakDetector:
    """It samples closely after each stimulus, and ever more widely after that, up to `widest` nanoseconds."""

    def __init__(
        self, clock: Clock, readers: Mapping[str, Callable[[], float]], widest: int
    ) -> None:
        self._clock = clock
        self._readers = readers
        self._widest = widest
        self._round = 0
        self.peaks = {node: Peaks(read(), read()) for node, read in readers.items()}

    def stir(self) -> None:
        """A stimulus begins."""
        self._round += 1
        self._sample(self._round, self._clock.now)

    def stop(self) -> None:
        """Take no more samples."""
        self._round += 1

    def _sample(self, own_round: int, since: int) -> None:
        if own_round != self._round:
            return
        for node, read in self._readers.items():
            value, peaks = read(), self.peaks[node]
            if value > peaks.highest:
                peaks.highest = value
            elif value < peaks.lowest:
                peaks.lowest = value
        now = self._clock.now
        step = min(max(_FINEST, (now - since) // _SHARE), self._widest)
        self._clock.at(now + step, partial(self._sample, own_round, since))
