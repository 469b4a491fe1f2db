"""From volts to logic: finding a line's two levels, and switching with hysteresis between them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hil.trace.trace import NO_TICKS, AnalogSamples, Floats, Line, Ticks

Volts = Iterable[tuple[Ticks, Floats]]
"""Samples with their ticks. One beyond the instrument's range is infinite, and one that is missing is NaN."""

_BIN, _MOST_VOLTS = 0.01, 500
# With less than a full swing between its levels, a line must show that it is more than noise.
_FULL_SWING, _LEAST_SWING, _LEAST_RUN = 0.5, 0.1, 3
_STEADY_HIGH = 1.0
_RESTING_SAMPLES = 128
_MOST_HELD_SAMPLES = 1 << 20


@dataclass(frozen=True)
class Levels:
    """The two voltages at which a line rests, and whether it `moves` between them or has only noise.

    `clipped` and `missing` count samples. One that is clipped is taken as `floor` or `ceiling`, and with
    `rests_clipped` so many are that a level is not truly known.
    """

    low: float
    high: float
    moves: bool = True
    floor: float = -_MOST_VOLTS
    ceiling: float = _MOST_VOLTS
    clipped: int = 0
    missing: int = 0
    rests_clipped: bool = False

    @property
    def is_faint(self) -> bool:
        """Whether it moves by less than any logic does, as through a x10 probe that is set to x1."""
        return self.moves and self.high - self.low < _FULL_SWING

    def at(self, share: float) -> float:
        """The volts at this share of the way from low to high."""
        return self.low + share * (self.high - self.low)

    def steady_thresholds(self) -> tuple[float, float]:
        """Ones that the line never crosses, so that it keeps the level that its voltage suggests."""
        return (-np.inf, -np.inf) if self.high >= _STEADY_HIGH else (np.inf, np.inf)

    def finite(self, blocks: Volts) -> Iterator[tuple[Ticks, Floats]]:
        """The samples with a number for each: the range's end if clipped, and the last one's if missing."""
        last = None
        for ticks, volts in blocks:
            volts = np.clip(volts, self.floor, self.ceiling) if self.clipped else volts
            if self.missing:
                known = ~np.isnan(volts)
                if last is None and not known.any():
                    continue
                latest = np.maximum.accumulate(np.where(known, np.arange(len(volts)), -1))
                volts = np.where(
                    latest < 0, volts[known.argmax()] if last is None else last, volts[latest]
                )
                last = volts[-1]
            yield ticks, volts


def find_levels(blocks: Callable[[], Volts]) -> Levels:
    """Where the line dwells most, on either side of the middle. `blocks` gives the samples anew at each call."""
    zero, second = round(_MOST_VOLTS / _BIN), round(1 / _BIN)
    histogram = np.zeros(2 * zero + 1, np.int64)
    under = over = missing = 0
    for _, volts in blocks():
        if not np.isfinite(volts.sum()):
            under, over = under + int((volts == -np.inf).sum()), over + int((volts == np.inf).sum())
            missing += int(np.isnan(volts).sum())
            volts = volts[np.isfinite(volts)]
        counts = np.bincount(
            (np.clip(volts, -_MOST_VOLTS, _MOST_VOLTS) / _BIN + (zero + 0.5)).astype(np.int64)
        )
        histogram[: len(counts)] += counts
    used = np.flatnonzero(histogram)
    first, last = (int(used[0]), int(used[-1])) if len(used) else (zero, zero)
    # A fast edge leaves no sample near the end of the range, so that end is put a volt from the other at least.
    first, last = (
        min(first, last - second) if under else first,
        max(last, first + second) if over else last,
    )
    first, last = max(first, 0), min(last, 2 * zero)
    histogram[first] += under
    histogram[last] += over
    low, high = ((first + peak - zero) * _BIN for peak in _peaks(histogram[first : last + 1]))
    moves = high - low >= _FULL_SWING
    if not moves and high - low >= _LEAST_SWING and abs(low) < high / 4:
        moves = _stays_at_each_level(blocks(), (low + high) / 2)
    near = (last - first) // 20 + 1
    at_an_end = (
        (under, histogram[first : first + near].sum()),
        (over, histogram[last + 1 - near : last + 1].sum()),
    )
    rests_clipped = any(2 * clipped > samples for clipped, samples in at_an_end) and 20 * (
        under + over
    ) > int(histogram.sum())
    return Levels(
        low,
        high,
        moves,
        (first - zero) * _BIN,
        (last - zero) * _BIN,
        under + over,
        missing,
        rests_clipped,
    )


def _peaks(histogram: Ticks) -> tuple[int, int]:
    window = np.hanning(2 * (len(histogram) // 40) + 3)
    dwell = np.convolve(histogram, window)[len(window) // 2 :][: len(histogram)]
    low, high = 0, len(dwell) - 1
    for _ in range(2 if high else 0):
        middle = (low + high) // 2 + 1
        low, high = int(dwell[:middle].argmax()), middle + int(dwell[middle:].argmax())
    return low, high


def _stays_at_each_level(blocks: Volts, middle: float) -> bool:
    """Noise, and a converter's last bit, come back within a sample or two."""
    above = below = flips = 0
    for _, volts in blocks:
        high = volts > middle
        above, below, flips = (
            above + int(high.sum()),
            below + int((~high).sum()),
            flips + int(np.diff(high).sum()),
        )
    return 2 * min(above, below) >= _LEAST_RUN * flips > 0


def means(volts: Floats, first: Ticks, after: Ticks) -> Floats:
    """Of the samples from each index `first` up to its `after`, which is greater and within the samples."""
    if not len(first):
        return np.empty(0)
    last = after - 1
    sums: Floats = np.where(
        last > first, np.add.reduceat(volts, np.column_stack([first, last]).ravel())[::2], 0
    )
    return (sums + volts[last]) / (after - first)


def switched(
    blocks: Volts, lower: float, upper: float, at_arrival: bool = False
) -> Iterator[tuple[Line, int]]:
    """The line in parts, each with the tick at which it ends. An edge is where it last crosses the middle."""
    ticks, volts = NO_TICKS, np.empty(0)
    untold = AnalogSamples(ticks, volts, lower, upper)
    level: int | None = None
    edge_at = end = 0
    for new_ticks, new_volts in blocks:
        carried, end = len(ticks), int(new_ticks[-1]) + 1
        ticks, volts = np.append(ticks, new_ticks), np.append(volts, new_volts)
        untold = untold.last(_MOST_HELD_SAMPLES).followed_by(new_ticks, new_volts)
        # Only the first and the last sample of each stay beyond a threshold matter.
        side = (volts >= upper).view(np.int8) * 2 - (volts <= lower).view(np.int8)
        turns = np.flatnonzero(side[1:] != side[:-1])
        decided = np.concatenate(
            [[0], np.column_stack([turns, turns + 1]).ravel(), [len(side) - 1]]
        )
        decided = decided[side[decided] != 0]
        if not len(decided):
            ticks, volts = ticks[-1:], volts[-1:]
            continue
        high = side[decided] > 0
        level = int(high[0]) if level is None else level
        flips = np.flatnonzero(high[1:] != high[:-1])
        flips = flips[decided[flips + 1] >= carried]
        left, reached = decided[flips] + 1, decided[flips + 1]
        # The resting level is the mean over the later half of the phase, short of where it began to move.
        span = np.clip((left - np.append(edge_at, reached[:-1])) // 2, 1, _RESTING_SAMPLES)
        until = left - np.minimum(reached - left, span // 2)
        shape = np.column_stack(
            [ticks[left], ticks[reached], means(volts, np.clip(left - span, 0, until - 1), until)]
        )
        crossings = np.flatnonzero(np.diff(volts >= (lower + upper) / 2)) + 1
        edges = ticks[
            reached if at_arrival else crossings[np.searchsorted(crossings, reached, "right") - 1]
        ]
        known_until = int(ticks[decided[-1]]) + 1
        yield Line(level, edges, shape, untold.between(0, known_until)), known_until
        level, untold = level ^ (len(edges) & 1), untold.between(known_until, end)
        # Kept for the next block: the end of the last rest, and the first sample of any slope since.
        rest = slice(
            max(int(decided[-1]) - 2 * _RESTING_SAMPLES, 0), int(decided[-1]) + 2 + _RESTING_SAMPLES
        )
        edge_at = (int(reached[-1]) if len(reached) else edge_at) - rest.start
        ticks, volts = ticks[rest], volts[rest]
    if end:
        yield Line(level or 0, NO_TICKS, np.empty((0, 3)), untold), end
