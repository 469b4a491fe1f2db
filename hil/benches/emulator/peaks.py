"""The emulator's peak detector, which finds the extremes of several nodes for `Bench.peaks`."""

from collections.abc import Callable, Mapping
from functools import partial

from hil.benches.backend import Peaks
from hil.chips.models.clock import Clock

# Both values are our own choices. A slow transient comes late, so the step between samples is the
# time since the last stimulus divided by _STEP_DIVISOR.
_FINEST_STEP_NS = 2000
_STEP_DIVISOR = 6


class PeakDetector:
    """Samples finely after each stimulus, and then ever more coarsely, up to `widest_step` ns."""

    def __init__(
        self, clock: Clock, readers: Mapping[str, Callable[[], float]], widest_step: int
    ) -> None:
        self._clock = clock
        self._readers = readers
        self._widest_step = widest_step
        # A scheduled sample cannot be cancelled, so one from an older generation does nothing.
        self._generation = 0
        self.peaks = {node: Peaks(read(), read()) for node, read in readers.items()}

    def restart(self) -> None:
        """Go back to the finest step, because a stimulus begins."""
        self._generation += 1
        self._sample(self._generation, self._clock.now)

    def stop(self) -> None:
        """Take no more samples."""
        self._generation += 1

    def _sample(self, generation: int, since: int) -> None:
        if generation != self._generation:
            return
        for node, read in self._readers.items():
            value = read()
            peaks = self.peaks[node]
            if value > peaks.highest:
                peaks.highest = value
            elif value < peaks.lowest:
                peaks.lowest = value
        now = self._clock.now
        step = min(max(_FINEST_STEP_NS, (now - since) // _STEP_DIVISOR), self._widest_step)
        self._clock.at(now + step, partial(self._sample, generation, since))
