"""The SPI decoder, which turns the clock, data and chip select lines into frames and timing.

A *frame* is one period in which the chip select is active. A *sampling edge* is a clock edge on
which data is read. `spi_mode` detects the mode, and `spi_select` checks the chip select itself.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hil.buses.arrays import offsets
from hil.buses.backlog import Backlog, LongFrame, ending_since, seam, thinned
from hil.trace.trace import Bytes, Line, Mask, Ticks, Trace
from hil.verdict.readings import Readings, intervals

# Our assumptions. A frame is in another mode if at least this many of its MOSI edges, and this
# share of them, lie in the first quarter of the period after a sampling edge.
_MIN_EARLY_EDGES = 3
_MIN_EARLY_SHARE = 0.8


@dataclass(frozen=True)
class SpiFormat:
    """How bits are placed on an SPI bus.

    Attributes:
        mode: 0 to 3. Bit 1 is CPOL, and bit 0 is CPHA.
        msb_first: Whether a word begins with its most significant bit.
        select_level: The level of the chip select while it is active.
    """

    mode: int = 0
    msb_first: bool = True
    select_level: int = 0

    @property
    def idle_clock(self) -> int:
        """The clock's level between frames, which is CPOL."""
        return self.mode >> 1

    @property
    def samples_on_rise(self) -> bool:
        """Whether data is taken on the rising clock edge, as in modes 0 and 3."""
        return self.mode in (0, 3)


@dataclass(frozen=True)
class _DataEdges:
    """The edges of a data line, each with the index of the first sampling edge that sees it.

    For sampling edges at ticks [10, 20, 30]:

        edges    [5, 22, 25]
        seen_by  [0, 2,  2]
    """

    edges: Ticks
    seen_by: Ticks


@dataclass(frozen=True)
class SpiFrames:
    """A batch of frames. Unless stated otherwise, each array has one entry for each frame.

    Attributes:
        start: The tick at which the chip select became active.
        end: The tick at which the chip select was released.
        complete: Whether the capture shows both of those edges.
        bits: The number of sampling edges.
        first: Frame k has the words `mosi[first[k]:first[k + 1]]`, and the same of `miso`.
        mosi: The whole words of all frames, or None if the line was not captured.
        miso: The whole words on MISO, or None if that line was not captured.
    """

    start: Ticks
    end: Ticks
    complete: Mask
    bits: Ticks
    first: Ticks
    mosi: Bytes | None
    miso: Bytes | None
    # The edges are kept, so that timing is measured only for the frames that a caller asks about.
    _clock: Line
    _sampling: Ticks
    # The index in `_sampling` of each frame's first bit.
    _first_bit: Ticks
    _mosi_edges: _DataEdges | None
    # CPHA is 1: the first clock edge shifts data out, and the second samples it.
    _shifts_first: bool
    _word_bits: int
    # For a long frame: the tick up to which timing was reported, and the bits without edges.
    _timed_since: int = 0
    _dropped_bits: int = 0

    def __len__(self) -> int:
        return len(self.start)

    @property
    def sizes(self) -> Ticks:
        """The number of whole words in each frame."""
        return np.diff(self.first)

    @property
    def unclocked_pulses(self) -> int:
        """The number of MOSI pulses between two clocks, which suggest missed clocks or ringing.

        A master may return the line to idle between words. So a pulse there counts only if the
        frame also has bits left over.
        """
        if self._mosi_edges is None:
            return 0
        seen_by = self._mosi_edges.seen_by
        # Two edges that the same sampling edge sees are a pulse: [0, 2, 2] has one before bit 2.
        next_bit = seen_by[np.flatnonzero(seen_by[1:] == seen_by[:-1])]
        frame = np.searchsorted(self._first_bit, next_bit, "right") - 1
        position = next_bit - self._first_bit[frame]
        inside_frame = (frame >= 0) & (position > 0) & (position < self._timed_bits[frame])
        inside_word = position % self._word_bits != 0
        has_spare_bits = self.bits[frame] % self._word_bits != 0
        return int((inside_frame & (inside_word | has_spare_bits)).sum())

    @property
    def in_another_mode(self) -> Mask:
        """Frames in which MOSI mostly changes on, or just after, the edge that should sample it."""
        if self._mosi_edges is None or len(self._sampling) < 2:
            return np.zeros(len(self), np.bool_)
        edges = self._mosi_edges.edges
        seen_by = self._mosi_edges.seen_by
        previous = self._sampling.take(seen_by - 1, mode="clip")
        following = self._sampling.take(seen_by, mode="clip")
        in_first_quarter = 4 * (edges - previous) < following - previous
        early = np.flatnonzero((edges == following) | in_first_quarter)

        # Between a frame's first and last bit lie edges[first_edge:after_edges].
        first_edge = np.searchsorted(seen_by, self._first_bit + 1)
        after_edges = np.searchsorted(seen_by, self._first_bit + self._timed_bits)
        early_count = np.searchsorted(early, after_edges) - np.searchsorted(early, first_edge)
        mostly_early = early_count >= _MIN_EARLY_SHARE * (after_edges - first_edge)
        in_another_mode: Mask = (early_count >= _MIN_EARLY_EDGES) & mostly_early
        return in_another_mode

    @property
    def _timed_bits(self) -> Ticks:
        """The number of bits in each frame whose edges are still in `_sampling`."""
        if not self._dropped_bits:
            return self.bits
        return np.append(self.bits[0] - self._dropped_bits, self.bits[1:])

    def readings(self, chosen: Mask) -> Iterator[Readings]:
        """Yield the timing readings of the chosen frames."""
        return ending_since(self._readings(chosen), self._timed_since)

    def _readings(self, chosen: Mask) -> Iterator[Readings]:
        chosen = chosen & (self.bits > 0)
        if not chosen.any():
            return
        start = self.start[chosen]
        end = self.end[chosen]
        first_bit = self._first_bit[chosen]
        after_bits = (self._first_bit + self._timed_bits)[chosen]
        first_edge = np.searchsorted(self._clock.edges, start)
        after_edges = np.searchsorted(self._clock.edges, end)
        sampling = self._sampling

        if self._shifts_first:
            # With CPHA 1, the chip must already be selected for the edge before the first sample.
            first_clock = self._clock.edges[first_edge]
        else:
            first_clock = sampling[first_bit]
        select_setups = intervals("spi.t_su_cs", start, first_clock)
        if not start[0]:
            # The chip select was already active when the capture began.
            select_setups = select_setups[start > 0]
        yield select_setups

        inside = _spans(first_bit, after_bits - 1, len(sampling) - 1)
        yield Readings("spi.f_sclk", sampling[:-1][inside], np.diff(sampling)[inside], "rate")
        yield from _clock_phases(self._clock, first_edge, after_edges)
        if self._mosi_edges is not None:
            last_sample = sampling[after_bits - 1]
            yield _data_setups(self._mosi_edges, sampling, start, last_sample)
            yield _data_holds(self._mosi_edges, sampling, sampling[first_bit], end)

    def records(self) -> Iterator[dict[str, Any]]:
        """Yield each frame as a dictionary, timed in ticks. A line not captured is None."""
        first = self.first.tolist()
        spans = list(map(slice, first, first[1:]))
        rows = zip(
            self.start.tolist(),
            self.end.tolist(),
            _words_by_frame(self.mosi, spans),
            _words_by_frame(self.miso, spans),
            self.bits.tolist(),
            self.complete.tolist(),
            strict=True,
        )
        for start, end, mosi, miso, bits, complete in rows:
            yield {
                "start": start,
                "end": end,
                "mosi": mosi,
                "miso": miso,
                "bits": bits,
                "complete": complete,
            }


class SpiDecoder:
    """Decodes an SPI bus. Call `feed` with each piece of a capture, and then `finish`.

    Without a chip select, the whole capture is one incomplete frame. A very long frame is decoded
    in parts, and the edges of each part are then dropped: see `backlog`.

    Args:
        format: The mode, the bit order and the polarity of the chip select.
        bits: The number of bits in a word.
        on_part: Receives a long frame as decoded from its first part, and each part's timing.
        before_drop: Receives each part of a long frame while that part still has its edges.
    """

    lines = ("clk", "mosi", "miso", "cs")

    def __init__(
        self,
        format: SpiFormat,
        bits: int = 8,
        on_part: Callable[[SpiFrames, Iterable[Readings]], None] = lambda frame, timing: None,
        before_drop: Callable[[SpiFrames], None] = lambda part: None,
    ) -> None:
        self._format = format
        self._word_bits = bits
        self._on_part = on_part
        self._before_drop = before_drop
        self._long_frame: LongFrame[SpiFrames] | None = None
        self._long_frame_start_seen = False
        self._backlog = Backlog()

    def feed(self, piece: Trace) -> Iterator[SpiFrames]:
        """Yield the frames that end in this piece, and buffer an unfinished one."""
        piece = piece.only(self.lines)
        selected = self._selected(piece)
        if selected.final and not len(selected.edges):
            # The whole piece lies inside one frame.
            self._backlog.add(piece)
            if self._backlog.is_long:
                self._backlog.add(self._cut_at_seam(self._backlog.take()))
            return
        if self._backlog:
            # Only the unfinished frame is joined, so that the rest of the piece is not copied.
            after_release = int(selected.edges[0]) + 1
            self._backlog.add(piece.between(piece.start, after_release))
            yield self._decode_backlog(is_released=True)
            piece = piece.between(after_release, piece.end)
        if selected.final:
            last_start = int(selected.edges[-1])
            self._backlog.add(piece.between(last_start, piece.end))
            piece = piece.between(piece.start, last_start)
        if len(self._selected(piece).edges):
            yield self._decode(piece)

    def finish(self) -> Iterator[SpiFrames]:
        """Yield the frame that the end of the capture cuts off, if there is one."""
        if self._backlog:
            yield self._decode_backlog(is_released=False)

    def _cut_at_seam(self, window: Trace) -> Trace:
        """Decode the whole words of a long backlog, and return the rest that must stay buffered."""
        cut = seam(self._sampling_edges(window), self._word_bits)
        if not cut:
            return thinned(window, "clk", ("mosi", "miso"))
        resume, until = cut
        part = self._decode(window.between(window.start, until))
        if not self._long_frame:
            self._long_frame = LongFrame(part, self._word_bits)
            self._long_frame_start_seen = not self._selected(window).initial
        long_frame = self._long_frame
        self._before_drop(part)
        new_timing = replace(part, _timed_since=long_frame.until).readings(part.bits > 0)
        self._on_part(long_frame.first, new_timing)
        long_frame.append(int(part.sizes[0]), mosi=part.mosi, miso=part.miso)
        long_frame.until = until
        return window.between(resume, window.end)

    def _decode_backlog(self, is_released: bool) -> SpiFrames:
        """Return the buffered frame, merged with its earlier parts if it is a long one."""
        frame = self._decode(self._backlog.take())
        long_frame = self._long_frame
        if not long_frame:
            return frame
        self._long_frame = None
        last_part_words = int(frame.sizes[0])
        long_frame.append(last_part_words, mosi=frame.mosi, miso=frame.miso)
        dropped_bits = (long_frame.words - last_part_words) * self._word_bits
        words = long_frame.columns()
        return replace(
            frame,
            start=long_frame.first.start,
            complete=np.array([self._long_frame_start_seen and is_released]),
            bits=frame.bits + dropped_bits,
            first=np.array([0, long_frame.words]),
            mosi=words.get("mosi"),
            miso=words.get("miso"),
            _timed_since=long_frame.until,
            _dropped_bits=dropped_bits,
        )

    def _sampling_edges(self, window: Trace) -> Ticks:
        clock = window["clk"]
        edges = clock.rises if self._format.samples_on_rise else clock.falls
        return np.ascontiguousarray(edges)

    def _selected(self, trace: Trace) -> Line:
        """Return the chip select as a line that is high while it is active."""
        if "cs" not in trace.lines:
            return Line(1, np.empty(0, np.int64))
        chip_select = trace["cs"]
        starts_active = chip_select.initial == self._format.select_level
        return Line(int(starts_active), chip_select.edges)

    def _decode(self, window: Trace) -> SpiFrames:
        """Decode a window that holds at least one frame."""
        selected = self._selected(window)
        start = selected.rises
        end = selected.falls
        if selected.initial:
            start = np.append(window.start, start)
        if selected.final:
            end = np.append(end, window.end)
        complete = np.ones(len(start), np.bool_)
        if selected.initial:
            complete[0] = False
        if selected.final:
            complete[-1] = False

        sampling = self._sampling_edges(window)
        first_bit = np.searchsorted(sampling, start)
        bits = np.searchsorted(sampling, end) - first_bit
        spare_bits = bits % self._word_bits
        in_whole_word = _spans(first_bit, first_bit + bits - spare_bits, len(sampling))
        words: dict[str, Bytes] = {}
        data_edges: dict[str, _DataEdges] = {}
        for name in {"mosi", "miso"} & set(window.lines):
            line = window[name]
            seen_by = np.searchsorted(sampling, line.edges)
            data_edges[name] = _DataEdges(line.edges, seen_by)
            levels = _sampled_levels(line.initial, seen_by, len(sampling))
            words[name] = _words(levels[in_whole_word], self._word_bits, self._format.msb_first)
        return SpiFrames(
            start=start,
            end=end,
            complete=complete,
            bits=bits,
            first=offsets(bits // self._word_bits),
            mosi=words.get("mosi"),
            miso=words.get("miso"),
            _clock=window["clk"],
            _sampling=sampling,
            _first_bit=first_bit,
            _mosi_edges=data_edges.get("mosi"),
            _shifts_first=bool(self._format.mode & 1),
            _word_bits=self._word_bits,
        )


def _sampled_levels(initial: int, seen_by: Ticks, bit_count: int) -> NDArray[np.integer[Any]]:
    """Return a data line's level at each sampling edge, by counting its edges up to each one.

    For a line that starts low, and four sampling edges:

        seen_by  [0, 2, 2, 3]
        toggles  [1, 0, 2, 1]    the data edges that each sampling edge is the first to see
        levels   [1, 1, 1, 0]    the lowest bit of their running sum
    """
    # The sum may overflow eight bits, which leaves its lowest bit correct.
    toggles = np.bincount(seen_by, minlength=bit_count + 1)[:-1].astype(np.uint8)
    return (np.cumsum(toggles, dtype=np.uint8) + initial) & 1


def _words(levels: NDArray[np.integer[Any]], bits: int, msb_first: bool) -> Bytes:
    """Pack levels into words, in the smallest unsigned type that holds so many `bits`."""
    if bits == 8:
        bit_order: Literal["big", "little"] = "big" if msb_first else "little"
        return np.packbits(levels, bitorder=bit_order)
    # With three bits, MSB first, the row [1, 1, 0] times the weights [4, 2, 1] gives 6.
    weights = 1 << np.arange(bits, dtype=np.uint64)
    if msb_first:
        weights = weights[::-1]
    word_type = np.min_scalar_type(2**bits - 1)
    words: Bytes = (levels.reshape(-1, bits) @ weights).astype(word_type)
    return words


def _words_by_frame(words: Bytes | None, spans: list[slice]) -> Iterable[list[int] | None]:
    """Return a list of words for each frame, or None for each if the line was not captured."""
    if words is None:
        return [None] * len(spans)
    return map(words.tolist().__getitem__, spans)


def _clock_phases(clock: Line, first_edge: Ticks, after_edges: Ticks) -> Iterator[Readings]:
    """Yield the high and low times between each frame's `first_edge` and its last clock edge.

    Phase k lies between edges k and k + 1. If the clock starts low, phases 0, 2, 4... are high, so
    the highs of a frame with edges 4 to 9 are entries 2 to 4 of `lengths[0::2]`.
    """
    lengths = np.diff(clock.edges)
    for rule, offset in (("spi.t_high", clock.initial), ("spi.t_low", 1 - clock.initial)):
        phases = lengths[offset::2]
        first_phase = (first_edge - offset + 1) >> 1
        after_phases = (after_edges - offset) >> 1
        inside = _spans(first_phase, after_phases, len(phases))
        phase_starts = clock.edges[:-1][offset::2]
        yield Readings(rule, phase_starts[inside], phases[inside])


def _data_setups(data: _DataEdges, sampling: Ticks, start: Ticks, last_sample: Ticks) -> Readings:
    """Return the time from the last data edge before each sampling edge to that sampling edge."""
    first_edge = np.searchsorted(data.edges, start)
    after_edges = np.searchsorted(data.edges, last_sample, "right")
    chosen = _spans(first_edge, after_edges, len(data.edges))
    # Of several edges that one sampling edge sees, only the last begins its set-up time.
    chosen[:-1] &= data.seen_by[1:] != data.seen_by[:-1]
    return intervals("spi.t_su_sdi", data.edges[chosen], sampling[data.seen_by[chosen]])


def _data_holds(data: _DataEdges, sampling: Ticks, first_sample: Ticks, end: Ticks) -> Readings:
    """Return the time from each sampling edge to the first data edge after it."""
    first_edge = np.searchsorted(data.edges, first_sample, "right")
    after_edges = np.searchsorted(data.edges, end)
    chosen = _spans(first_edge, after_edges, len(data.edges))
    # Of several edges after one sampling edge, only the first ends its hold time.
    chosen[1:] &= data.seen_by[1:] != data.seen_by[:-1]
    return intervals("spi.t_h_sdi", sampling[data.seen_by[chosen] - 1], data.edges[chosen])


def _spans(first: Ticks, after: Ticks, size: int) -> Mask:
    """Return a mask of `size` entries that is true from each `first` up to its `after`.

    The spans must be in order and must not overlap. For first [1, 4], after [3, 5] and size 6:

        bounds  [0, 1, 3, 4, 5, 6]    runs of false and true alternate between these
        mask    [0, 1, 1, 0, 1, 0]
    """
    bounds = np.empty(2 * len(first) + 2, np.int64)
    bounds[0] = 0
    bounds[1:-1:2] = first
    bounds[2:-1:2] = np.maximum(after, first)
    bounds[-1] = size
    run_values = np.arange(len(bounds) - 1) & 1 == 1
    run_lengths = np.diff(np.minimum(bounds, size))
    return np.repeat(run_values, run_lengths)
