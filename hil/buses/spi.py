"""SPI: frames and timing from the clock, the data lines and the select."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.buses.arrays import offsets
from hil.buses.backlog import Backlog, LongFrame, ending_since, seam, thinned
from hil.trace.trace import Bytes, Line, Mask, Ticks, Trace
from hil.verdict.readings import Readings, intervals


@dataclass(frozen=True)
class SpiFormat:
    """`mode` is 0 to 3, with CPOL as its upper bit. `select_level` is the select's level while active."""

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
class _Moves:
    """A data line's edges, and for each the index of the first sampling edge that sees it."""

    edges: Ticks
    seen_by: Ticks


@dataclass(frozen=True)
class SpiFrames:
    """One entry for each time the select is active. Frame k's words are at `first[k]:first[k + 1]`."""

    start: Ticks
    end: Ticks
    complete: Mask
    bits: Ticks
    first: Ticks
    mosi: Bytes | None
    miso: Bytes | None
    _clock: Line
    _sampling: Ticks
    _first_bit: Ticks
    _moves: _Moves | None
    _shifts_first: bool
    _word: int
    _timed_since: int = 0
    _let_go_bits: int = 0

    def __len__(self) -> int:
        return len(self.start)

    @property
    def sizes(self) -> Ticks:
        """Each frame's whole words."""
        return np.diff(self.first)

    @property
    def outrun(self) -> int:
        """How often MOSI pulses between two clocks of a frame, in a way that only missed clocks or ringing explain.

        A master may rest the line between words, so one such pulse counts only in a frame with bits left over.
        """
        if self._moves is None:
            return 0
        seen_by = self._moves.seen_by
        twice = np.flatnonzero(seen_by[1:] == seen_by[:-1])
        frame = np.searchsorted(self._first_bit, seen_by[twice], "right") - 1
        place = seen_by[twice] - self._first_bit[frame]
        inside = (frame >= 0) & (place > 0) & (place < self._timed_bits[frame])
        return int(
            (inside & ((place % self._word != 0) | (self.bits[frame] % self._word != 0))).sum()
        )

    @property
    def in_another_mode(self) -> Mask:
        """Frames in which MOSI moves again and again just after the edge that takes it, and seldom otherwise."""
        if self._moves is None or len(self._sampling) < 2:
            return np.zeros(len(self), np.bool_)
        edges, seen_by = self._moves.edges, self._moves.seen_by
        before, after = (self._sampling.take(seen_by + side, mode="clip") for side in (-1, 0))
        early = np.flatnonzero((edges == after) | (4 * (edges - before) < after - before))
        bounds = [
            np.searchsorted(seen_by, bit)
            for bit in (self._first_bit + 1, self._first_bit + self._timed_bits)
        ]
        contrary = np.searchsorted(early, bounds[1]) - np.searchsorted(early, bounds[0])
        other: Mask = (contrary >= 3) & (contrary >= 0.8 * (bounds[1] - bounds[0]))
        return other

    @property
    def _timed_bits(self) -> Ticks:
        return (
            np.append(self.bits[0] - self._let_go_bits, self.bits[1:])
            if self._let_go_bits
            else self.bits
        )

    def readings(self, chosen: Mask) -> Iterator[Readings]:
        """The timing of the chosen frames."""
        return ending_since(self._readings(chosen), self._timed_since)

    def _readings(self, chosen: Mask) -> Iterator[Readings]:
        chosen = chosen & (self.bits > 0)
        if not chosen.any():
            return
        start, end = self.start[chosen], self.end[chosen]
        first_bit, after_bits = (
            self._first_bit[chosen],
            (self._first_bit + self._timed_bits)[chosen],
        )
        sampling, clock = self._sampling, self._clock
        first_edge, after_edges = (
            np.searchsorted(clock.edges, start),
            np.searchsorted(clock.edges, end),
        )
        # In modes 1 and 3 the chip must be selected already for the edge that comes before the first sample.
        setups = intervals(
            "spi.t_su_cs",
            start,
            clock.edges[first_edge] if self._shifts_first else sampling[first_bit],
        )
        yield (
            setups if start[0] else setups[start > 0]
        )  # The capture may begin with the select active already.
        inside = _spans(first_bit, after_bits - 1, len(sampling) - 1)
        yield Readings("spi.f_sclk", sampling[:-1][inside], np.diff(sampling)[inside], "rate")

        lengths = np.diff(clock.edges)
        for rule, parity in (("spi.t_high", clock.initial), ("spi.t_low", 1 - clock.initial)):
            phases = lengths[parity::2]
            inside = _spans(
                (first_edge - parity + 1) >> 1, (after_edges - parity) >> 1, len(phases)
            )
            yield Readings(rule, clock.edges[:-1][parity::2][inside], phases[inside])

        if self._moves is None:
            return
        edges, seen_by = self._moves.edges, self._moves.seen_by
        apart = seen_by[1:] != seen_by[:-1]
        # Of several moves between two sampling edges, the first ends the hold and the last begins the set-up.
        first_move, after_moves = np.searchsorted(edges, start), np.searchsorted(edges, end)
        inside = _spans(
            first_move, np.searchsorted(edges, sampling[after_bits - 1], "right"), len(edges)
        )
        inside[:-1] &= apart
        yield intervals("spi.t_su_sdi", edges[inside], sampling[seen_by[inside]])
        inside = _spans(
            np.searchsorted(edges, sampling[first_bit], "right"), after_moves, len(edges)
        )
        inside[1:] &= apart
        yield intervals("spi.t_h_sdi", sampling[seen_by[inside] - 1], edges[inside])

    def records(self) -> Iterator[dict[str, Any]]:
        """Each frame as a dictionary, timed in ticks. A data line that was not captured is None."""
        first = self.first.tolist()
        spans = list(map(slice, first, first[1:]))
        data = (
            [None] * len(spans) if words is None else map(words.tolist().__getitem__, spans)
            for words in (self.mosi, self.miso)
        )
        columns = (each.tolist() for each in (self.start, self.end, self.bits, self.complete))
        return (
            {
                "start": start,
                "end": end,
                "mosi": mosi,
                "miso": miso,
                "bits": bits,
                "complete": complete,
            }
            for mosi, miso, start, end, bits, complete in zip(*data, *columns, strict=True)
        )


class SpiDecoder:
    """With no select line, the whole capture is one frame that both its ends cut. A word has so many `bits`.

    A long frame's timing is not kept until it ends. It goes to `on_part` as it comes, with the frame as far as its
    first part shows it. `on_let_go` gets each such part by itself, as the whole frame no longer has its edges.
    """

    lines = ("clk", "mosi", "miso", "cs")

    def __init__(
        self,
        format: SpiFormat,
        bits: int = 8,
        on_part: Callable[[SpiFrames, Iterable[Readings]], None] = lambda frame, timing: None,
        on_let_go: Callable[[SpiFrames], None] = lambda part: None,
    ) -> None:
        self._format = format
        self._word = bits
        self._on_part = on_part
        self._on_let_go = on_let_go
        self._begun: LongFrame[SpiFrames] | None = None
        self._began_in_view = False
        self._backlog = Backlog()

    def feed(self, piece: Trace) -> Iterator[SpiFrames]:
        """The frames that end in this piece. An open one is held back for the next."""
        piece = piece.only(self.lines)
        select = self._select(piece)
        if select.final and not len(select.edges):
            self._backlog.add(piece)
            if self._backlog.is_long:
                self._backlog.add(self._shortened(self._backlog.take()))
            return
        if self._backlog:
            # Only the frame that was open is joined, so that the rest of the piece is not copied.
            closed = int(select.edges[0]) + 1
            self._backlog.add(piece.between(piece.start, closed))
            yield self._ended(self._frames(self._backlog.take()), closed=True)
            piece = piece.between(closed, piece.end)
        if select.final:
            reopened = int(select.edges[-1])
            self._backlog.add(piece.between(reopened, piece.end))
            piece = piece.between(piece.start, reopened)
        if len(self._select(piece).edges):
            yield self._frames(piece)

    def finish(self) -> Iterator[SpiFrames]:
        """The frame that the capture's end cuts, if there is one."""
        if self._backlog:
            yield self._ended(self._frames(self._backlog.take()), closed=False)

    def _shortened(self, window: Trace) -> Trace:
        """What must still be held of a long frame."""
        cut = seam(self._sampling(window), self._word)
        if not cut:
            return thinned(window, "clk", ("mosi", "miso"))
        resume, until = cut
        frames = self._frames(window.between(window.start, until))
        if not self._begun:
            self._begun, self._began_in_view = (
                LongFrame(frames, self._word),
                not self._select(window).initial,
            )
        begun = self._begun
        self._on_let_go(frames)
        self._on_part(
            begun.first, replace(frames, _timed_since=begun.until).readings(frames.bits > 0)
        )
        begun.carry(int(frames.sizes[0]), mosi=frames.mosi, miso=frames.miso)
        begun.until = until
        return window.between(resume, window.end)

    def _ended(self, frames: SpiFrames, closed: bool) -> SpiFrames:
        """The one frame that was held back, made whole if it is the rest of a long one."""
        begun, self._begun = self._begun, None
        if not begun:
            return frames
        begun.carry(int(frames.sizes[0]), mosi=frames.mosi, miso=frames.miso)
        let_go = (begun.words - int(frames.sizes[0])) * self._word
        data = begun.columns()
        return replace(
            frames,
            start=begun.first.start,
            complete=np.array([self._began_in_view and closed]),
            bits=frames.bits + let_go,
            first=np.array([0, begun.words]),
            mosi=data.get("mosi"),
            miso=data.get("miso"),
            _timed_since=begun.until,
            _let_go_bits=let_go,
        )

    def _sampling(self, window: Trace) -> Ticks:
        clock = window["clk"]
        return np.ascontiguousarray(clock.rises if self._format.samples_on_rise else clock.falls)

    def _select(self, trace: Trace) -> Line:
        """The select as a line that is high while active."""
        if "cs" not in trace.lines:
            return Line(1, np.empty(0, np.int64))
        return Line(int(trace["cs"].initial == self._format.select_level), trace["cs"].edges)

    def _frames(self, window: Trace) -> SpiFrames:
        select, clock = self._select(window), window["clk"]
        start = np.append(window.start, select.rises) if select.initial else select.rises
        end = np.append(select.falls, window.end) if select.final else select.falls
        complete = np.ones(len(start), np.bool_)
        complete[0] &= not select.initial
        complete[-1] &= not select.final

        sampling = self._sampling(window)
        first_bit = np.searchsorted(sampling, start)
        bits = np.searchsorted(sampling, end) - first_bit
        whole = _spans(first_bit, first_bit + bits - bits % self._word, len(sampling))
        data: dict[str, Bytes] = {}
        moves: dict[str, _Moves] = {}
        for name in {"mosi", "miso"} & set(window.lines):
            line = window[name]
            moves[name] = _Moves(line.edges, np.searchsorted(sampling, line.edges))
            flips = np.bincount(moves[name].seen_by, minlength=len(sampling) + 1)[:-1].astype(
                np.uint8
            )
            levels = (np.cumsum(flips, dtype=np.uint8) + line.initial) & 1
            data[name] = _words(levels[whole], self._word, self._format.msb_first)
        mosi, miso = data.get("mosi"), data.get("miso")
        timing = (
            clock,
            sampling,
            first_bit,
            moves.get("mosi"),
            bool(self._format.mode & 1),
            self._word,
        )
        return SpiFrames(
            start, end, complete, bits, offsets(bits // self._word), mosi, miso, *timing
        )


def _words(levels: NDArray[np.integer[Any]], bits: int, msb_first: bool) -> Bytes:
    """Words of more than eight bits come in a wider type."""
    if bits == 8:
        return np.packbits(levels, bitorder="big" if msb_first else "little")
    weights = (1 << np.arange(bits, dtype=np.uint64))[:: -1 if msb_first else 1]
    words: Bytes = (levels.reshape(-1, bits) @ weights).astype(np.min_scalar_type(2**bits - 1))
    return words


def _spans(first: Ticks, after: Ticks, size: int) -> Mask:
    """A mask that is true from each `first` up to its `after`. The spans are in order and do not overlap."""
    bounds = np.empty(2 * len(first) + 2, np.int64)
    bounds[0], bounds[1:-1:2], bounds[2:-1:2], bounds[-1] = 0, first, np.maximum(after, first), size
    return np.repeat(np.arange(len(bounds) - 1) & 1 == 1, np.diff(np.minimum(bounds, size)))
