"""From volts to logic: finding a line's two levels, and switching with hysteresis between them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hil.trace.trace import Floats, Line, Ticks

Volts = Iterable[tuple[Ticks, Floats]]
_BIN = 0.01
# Less than this between the levels is noise on a line that never moves.
_LEAST_SWING = 0.5
_STEADY_HIGH = 1.0
_RESTING_SAMPLES = 128


@dataclass(frozen=True)
class Levels:
    """The two voltages at which a line rests."""

    low: float
    high: float

    @property
    def moves(self) -> bool:
        """Whether they are far enough apart to be a signal rather than noise."""
        return self.high - self.low >= _LEAST_SWING

    def at(self, share: float) -> float:
        """The volts at this share of the way from low to high."""
        return self.low + share * (self.high - self.low)

    def steady_thresholds(self) -> tuple[float, float]:
        """Ones that the line never crosses, so that it keeps the level that its voltage suggests."""
        return (-np.inf, -np.inf) if self.high >= _STEADY_HIGH else (np.inf, np.inf)


def find_levels(blocks: Volts) -> Levels:
    """Where the line dwells most, on either side of the middle."""
    histogram: Counter[int] = Counter()
    for _, volts in blocks:
        bins, counts = np.unique(
            np.round(np.clip(np.nan_to_num(volts), -500, 500) / _BIN).astype(np.int64), return_counts=True
        )
        histogram.update(dict(zip(bins.tolist(), counts.tolist(), strict=True)))
    first, last = min(histogram, default=0), max(histogram, default=0)
    dwell = np.array([histogram[each] for each in range(first, last + 1)], np.float64)
    window = np.hanning(2 * (len(dwell) // 40) + 3)
    dwell = np.convolve(dwell, window)[len(window) // 2 :][: len(dwell)]
    low, high = 0, len(dwell) - 1
    for _ in range(2 if high else 0):
        middle = (low + high) // 2 + 1
        low, high = int(dwell[:middle].argmax()), middle + int(dwell[middle:].argmax())
    return Levels((first + low) * _BIN, (first + high) * _BIN)


def switched(blocks: Volts, lower: float, upper: float, at_arrival: bool = False) -> tuple[Line, int]:
    """The line with its `shape`, and the tick after its last sample. An edge is half way between its two crossings."""
    ticks, volts = np.empty(0, np.int64), np.empty(0)
    initial: int | None = None
    shapes = [np.empty((0, 3))]
    end, edge_at = 0, 0
    for new_ticks, new_volts in blocks:
        carried = len(ticks)
        ticks, volts = np.append(ticks, new_ticks), np.append(volts, np.nan_to_num(new_volts))
        end = int(ticks[-1]) + 1
        decided = np.flatnonzero((volts <= lower) | (volts >= upper))
        if not len(decided):
            ticks, volts = ticks[-1:], volts[-1:]
            continue
        high = volts[decided] >= upper
        initial = int(high[0]) if initial is None else initial
        flips = np.flatnonzero(high[1:] != high[:-1])
        flips = flips[decided[flips + 1] >= carried]
        left, reached = decided[flips] + 1, decided[flips + 1]
        # The resting level is the mean over the later half of the phase, short of where it began to move.
        span = np.clip((left - np.append(edge_at, reached[:-1])) // 2, 1, _RESTING_SAMPLES)
        until = left - np.minimum(reached - left, span // 2)
        since, sums = np.clip(left - span, 0, until - 1), np.append(0, np.cumsum(volts))
        shapes.append(np.column_stack([ticks[left], ticks[reached], (sums[until] - sums[since]) / (until - since)]))
        # Kept for the next block: the end of the last rest, and the first sample of any slope since.
        rest = slice(max(int(decided[-1]) - 2 * _RESTING_SAMPLES, 0), int(decided[-1]) + 2 + _RESTING_SAMPLES)
        edge_at = (int(reached[-1]) if len(reached) else edge_at) - rest.start
        ticks, volts = ticks[rest], volts[rest]
    shape = np.concatenate(shapes)
    edges = shape[:, 1] if at_arrival else np.ceil((shape[:, 0] + shape[:, 1]) / 2)
    return Line(initial or 0, edges.astype(np.int64), shape), end
