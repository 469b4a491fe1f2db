"""Turns an oscilloscope's voltage samples into a logic line.

That takes two passes. `find_levels` finds the low and the high voltage from a histogram. The caller
(`formats.thresholding`) chooses two thresholds between them, and `switched` then finds the edges as
a Schmitt trigger would.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hil.trace.trace import NO_TICKS, AnalogSamples, Floats, Line, Mask, Ticks

Volts = Iterable[tuple[Ticks, Floats]]
"""Blocks of samples. One past the instrument's range is infinite, and a missing one is NaN."""

# The histogram covers -500 V to +500 V in steps of 10 mV.
_BIN_VOLTS = 0.01
_MAX_VOLTS = 500
_BINS_PER_VOLT = round(1 / _BIN_VOLTS)
_ZERO_BIN = round(_MAX_VOLTS / _BIN_VOLTS)
_LAST_BIN = 2 * _ZERO_BIN

# The figures below are our assumptions. A swing of this many volts is always a signal.
_FULL_SWING = 0.5
# A swing down to this is a signal only if the line stays at each level for some samples on average.
_MIN_SWING = 0.1
_MIN_SAMPLES_PER_LEVEL = 3
# A line that never moves counts as high from this voltage.
_STEADY_HIGH_VOLTS = 1.0
# The resting voltage before an edge is the mean of at most this many samples.
_RESTING_SAMPLES = 128
# While a line hovers between the thresholds, at most this many samples wait in memory.
_MAX_PENDING_SAMPLES = 1 << 20


@dataclass(frozen=True)
class Levels:
    """The two voltages at which a line rests.

    Attributes:
        low: The voltage of the low level.
        high: The voltage of the high level.
        moves: Whether the line switches between the levels. If not, they differ only by noise.
        floor: The voltage that stands in for a sample below the instrument's range.
        ceiling: The voltage that stands in for a sample above the instrument's range.
        clipped: The number of samples past the instrument's range.
        missing: The number of samples that have no value.
        rests_clipped: Whether so many samples are clipped that a level is not truly known.
    """

    low: float
    high: float
    moves: bool = True
    floor: float = -_MAX_VOLTS
    ceiling: float = _MAX_VOLTS
    clipped: int = 0
    missing: int = 0
    rests_clipped: bool = False

    @property
    def is_faint(self) -> bool:
        """Whether the swing is too small for any logic, as with a x10 probe that is set to x1."""
        return self.moves and self.high - self.low < _FULL_SWING

    def at(self, share: float) -> float:
        """Return the voltage at this `share` of the way from low to high."""
        return self.low + share * (self.high - self.low)

    def steady_thresholds(self) -> tuple[float, float]:
        """Return thresholds that keep the line at the one level that its voltage suggests."""
        if self.high >= _STEADY_HIGH_VOLTS:
            return -np.inf, -np.inf
        return np.inf, np.inf

    def finite(self, blocks: Volts) -> Iterator[tuple[Ticks, Floats]]:
        """Yield the blocks with an ordinary number for every sample.

        A clipped sample becomes `floor` or `ceiling`. A missing sample repeats the one before it.
        """
        previous_volts = None
        for ticks, volts in blocks:
            if self.clipped:
                volts = np.clip(volts, self.floor, self.ceiling)
            if self.missing:
                is_known = ~np.isnan(volts)
                if previous_volts is None:
                    if not is_known.any():
                        continue
                    previous_volts = volts[is_known.argmax()]
                # volts        NaN  3.3  NaN  NaN  0.1
                # last_known    -1    1    1    1    4
                last_known = np.maximum.accumulate(np.where(is_known, np.arange(len(volts)), -1))
                volts = np.where(last_known < 0, previous_volts, volts[last_known])
                previous_volts = volts[-1]
            yield ticks, volts


class _Histogram:
    """Counts the samples of a line by voltage. Clipped samples count at the ends of the range.

    Attributes:
        counts: The number of samples in each bin, from the lowest voltage seen to the highest.
        below_range: The number of samples below the instrument's range.
        above_range: The number of samples above the instrument's range.
        missing: The number of samples that have no value.
    """

    def __init__(self, blocks: Volts) -> None:
        self.below_range = 0
        self.above_range = 0
        self.missing = 0
        all_bins = np.zeros(_LAST_BIN + 1, np.int64)
        for _, volts in blocks:
            if not np.isfinite(volts.sum()):
                self.below_range += int((volts == -np.inf).sum())
                self.above_range += int((volts == np.inf).sum())
                self.missing += int(np.isnan(volts).sum())
                volts = volts[np.isfinite(volts)]
            bins = np.clip(volts, -_MAX_VOLTS, _MAX_VOLTS) / _BIN_VOLTS + (_ZERO_BIN + 0.5)
            block_counts = np.bincount(bins.astype(np.int64))
            all_bins[: len(block_counts)] += block_counts

        self._first_bin, last_bin = self._range_of(all_bins)
        self.counts = all_bins[self._first_bin : last_bin + 1]
        self.counts[0] += self.below_range
        self.counts[-1] += self.above_range

    def _range_of(self, all_bins: Ticks) -> tuple[int, int]:
        used = np.flatnonzero(all_bins)
        lowest = highest = _ZERO_BIN
        if len(used):
            lowest, highest = int(used[0]), int(used[-1])
        # A fast edge leaves no sample near the end of the instrument's range. So an end at which
        # samples are clipped is put at least one volt from the other end.
        first, last = lowest, highest
        if self.below_range:
            first = min(lowest, highest - _BINS_PER_VOLT)
        if self.above_range:
            last = max(highest, lowest + _BINS_PER_VOLT)
        return max(first, 0), min(last, _LAST_BIN)

    def volts(self, index: int) -> float:
        """Return the voltage of `counts[index]`."""
        return (self._first_bin + index - _ZERO_BIN) * _BIN_VOLTS

    def peaks(self) -> tuple[float, float]:
        """Return the most common voltage below the middle, and the most common above it."""
        # Smooth over about 5 % of the range, because a scope's steps leave many bins empty.
        window = np.hanning(2 * (len(self.counts) // 40) + 3)
        smooth = np.convolve(self.counts, window)[len(window) // 2 :][: len(self.counts)]
        low = 0
        high = len(smooth) - 1
        if high:
            # An overshoot skews the middle of the range. The second round uses that of the peaks.
            for _ in range(2):
                middle = (low + high) // 2 + 1
                low = int(smooth[:middle].argmax())
                high = middle + int(smooth[middle:].argmax())
        return self.volts(low), self.volts(high)

    def rests_clipped(self) -> bool:
        """Return whether a whole level lies past the range, rather than just an overshoot.

        It does if over 5 % of all samples are clipped, and so are most of the samples in the
        lowest or the highest 5 % of the range.
        """
        end_bins = (len(self.counts) - 1) // 20 + 1
        low_is_clipped = 2 * self.below_range > int(self.counts[:end_bins].sum())
        high_is_clipped = 2 * self.above_range > int(self.counts[-end_bins:].sum())
        many_are_clipped = 20 * (self.below_range + self.above_range) > int(self.counts.sum())
        return many_are_clipped and (low_is_clipped or high_is_clipped)


def find_levels(blocks: Callable[[], Volts]) -> Levels:
    """Return the two voltages at which a line spends most of its time.

    Each call of `blocks` must give the samples from the start.
    """
    histogram = _Histogram(blocks())
    low, high = histogram.peaks()
    swing = high - low
    moves = swing >= _FULL_SWING
    low_is_near_ground = abs(low) < high / 4
    if not moves and swing >= _MIN_SWING and low_is_near_ground:
        moves = _stays_at_each_level(blocks(), middle=(low + high) / 2)
    return Levels(
        low=low,
        high=high,
        moves=moves,
        floor=histogram.volts(0),
        ceiling=histogram.volts(len(histogram.counts) - 1),
        clipped=histogram.below_range + histogram.above_range,
        missing=histogram.missing,
        rests_clipped=histogram.rests_clipped(),
    )


def _stays_at_each_level(blocks: Volts, middle: float) -> bool:
    """Tell a faint signal from noise, which crosses back within a sample or two."""
    high_samples = low_samples = crossings = 0
    for _, volts in blocks:
        is_high = volts > middle
        high_samples += int(is_high.sum())
        low_samples += int((~is_high).sum())
        crossings += int(np.diff(is_high).sum())
    if not crossings:
        return False
    stays_per_level = crossings / 2
    return min(high_samples, low_samples) >= _MIN_SAMPLES_PER_LEVEL * stays_per_level


def means(volts: Floats, first: Ticks, after: Ticks) -> Floats:
    """Return the mean of `volts[first[n]:after[n]]` for each n. No range may be empty."""
    if not len(first):
        return np.empty(0)
    # `reduceat` sums between neighbouring indices, so every other sum of [first, last, first,
    # last, ...] is wanted. It takes no index past the end, so each last sample is added apart.
    last = after - 1
    bounds = np.column_stack([first, last]).ravel()
    sums: Floats = np.where(last > first, np.add.reduceat(volts, bounds)[::2], 0)
    return (sums + volts[last]) / (after - first)


def switched(
    blocks: Volts, lower: float, upper: float, at_arrival: bool = False
) -> Iterator[tuple[Line, int]]:
    """Yield the logic line in parts, each with the tick at which it ends.

    The level changes once the voltage has passed both thresholds. With thresholds of 1 V and 2 V:

        index    0    1    2    3    4    5    6
        volts   0.0  0.1  1.2  1.6  1.8  3.2  3.3
                          left edge      reached

    Args:
        blocks: The samples, all of which are finite.
        lower: The line is low at or below this voltage.
        upper: The line is high at or above this voltage.
        at_arrival: Put each edge where it reaches its new level. Otherwise it is where the
            voltage last crosses the middle between the thresholds.
    """
    # The samples in work: the current block, after a few that are carried over from earlier ones.
    ticks = NO_TICKS
    volts = np.empty(0)
    # The samples that no part has been yielded with yet.
    pending = AnalogSamples(ticks, volts, lower, upper)
    level: int | None = None
    previous_edge = 0  # The index at which the last edge of earlier blocks reached its level.
    end = 0
    for new_ticks, new_volts in blocks:
        carried = len(ticks)
        end = int(new_ticks[-1]) + 1
        ticks = np.append(ticks, new_ticks)
        volts = np.append(volts, new_volts)
        pending = pending.last(_MAX_PENDING_SAMPLES).followed_by(new_ticks, new_volts)

        stay_ends, is_high = _ends_of_stays(volts, lower, upper)
        if not len(stay_ends):
            ticks = ticks[-1:]
            volts = volts[-1:]
            continue
        if level is None:
            level = int(is_high[0])

        # An edge lies between two stays at different levels. Those among the carried samples
        # have been yielded already.
        flips = np.flatnonzero(is_high[1:] != is_high[:-1])
        flips = flips[stay_ends[flips + 1] >= carried]
        left = stay_ends[flips] + 1
        reached = stay_ends[flips + 1]
        resting_volts = _resting_volts(volts, left, reached, previous_edge)
        shape = np.column_stack([ticks[left], ticks[reached], resting_volts])
        if at_arrival:
            edges = ticks[reached]
        else:
            edges = ticks[_last_crossings(volts, (lower + upper) / 2, reached)]

        # After the last sample that has a level, an edge may be under way. That part must wait.
        last_at_a_level = int(stay_ends[-1])
        known_until = int(ticks[last_at_a_level]) + 1
        yield Line(level, edges, shape, pending.between(0, known_until)), known_until
        level ^= len(edges) & 1
        pending = pending.between(known_until, end)

        # Carry over the end of the last stay, and the start of any slope after it.
        carry_from = max(last_at_a_level - 2 * _RESTING_SAMPLES, 0)
        carry_until = last_at_a_level + 2 + _RESTING_SAMPLES
        ticks = ticks[carry_from:carry_until]
        volts = volts[carry_from:carry_until]
        if len(reached):
            previous_edge = int(reached[-1])
        previous_edge -= carry_from
    if end:
        yield Line(level or 0, NO_TICKS, np.empty((0, 3)), pending), end


def _ends_of_stays(volts: Floats, lower: float, upper: float) -> tuple[Ticks, Mask]:
    """Return the first and the last index of each stay at a level, and whether each is high.

    A stay is a run of samples beyond one of the thresholds. Only its ends matter for the edges.

        zone     -1  -1  -1   0   0   2   2      (-1 low, 0 between the thresholds, 2 high)
        result    0       2           5   6
    """
    zone = (volts >= upper).view(np.int8) * 2 - (volts <= lower).view(np.int8)
    before_change = np.flatnonzero(zone[1:] != zone[:-1])
    around_changes = np.column_stack([before_change, before_change + 1]).ravel()
    ends = np.concatenate([[0], around_changes, [len(zone) - 1]])
    ends = ends[zone[ends] != 0]
    return ends, zone[ends] > 0


def _resting_volts(volts: Floats, left: Ticks, reached: Ticks, previous_edge: int) -> Floats:
    """Return the voltage at which the line rested before each edge.

    It is a mean over the later half of the time since the edge before, when ringing has died down.
    The mean stops one slope's length short of the edge, where the voltage already begins to move.
    """
    rest_began = np.append(previous_edge, reached[:-1])
    span = np.clip((left - rest_began) // 2, 1, _RESTING_SAMPLES)
    after = left - np.minimum(reached - left, span // 2)
    first = np.clip(left - span, 0, after - 1)
    return means(volts, first, after)


def _last_crossings(volts: Floats, middle: float, reached: Ticks) -> Ticks:
    """For each index in `reached`, return the index at which `middle` was last crossed."""
    crossings = np.flatnonzero(np.diff(volts >= middle)) + 1
    return crossings[np.searchsorted(crossings, reached, "right") - 1]
