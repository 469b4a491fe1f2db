"""The I2C decoder, which turns the edges of SCL and SDA into frames and timing readings.

A *condition* is a START or a STOP, and a *frame* runs from a START to the next condition.
`i2c_conditions` finds the conditions, this module reads the bytes between them, and `i2c_timing`
and `i2c_levels` measure them. `hil.chips.protocols` gives the frames their meaning for a chip.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.buses.arrays import members, offsets
from hil.buses.backlog import Backlog, LongFrame, ending_since, seam, thinned
from hil.buses.i2c_conditions import CLOCKS_PER_BYTE, conditions, moves_while_high
from hil.buses.i2c_endings import Endings, classify_endings, clock_phases
from hil.buses.i2c_levels import ClockedLevels, electrical
from hil.buses.i2c_timing import FrameReadings, bit_timing, condition_timing
from hil.buses.i2c_unframed import Unframed, UnframedClocks
from hil.trace.trace import Bytes, Line, Mask, Ticks, Trace
from hil.verdict.readings import Readings

# Our assumption: a clock that stands still inside a byte for this many periods has stalled.
STALL_PERIODS = 1000
# Our assumption: fewer clocks than this before the first condition may be lines that power up.
LEAST_LEAD = 6
_ADDRESS_BITS = 7
_DATA_BITS = 8

# The frame's index, the ticks at which the stall begins and ends, and the byte's clocks before it.
Stall = tuple[int, int, int, int]


@dataclass(frozen=True)
class I2cFrames:
    """A batch of frames. Unless stated otherwise, each array has one entry for each frame.

    The bytes of all frames share one array. For a write of one byte and then a NACKed address:

        first  [0, 2, 3]            frame k has data[first[k]:first[k + 1]]
        data   [0xC0, 0x4B, 0xC2]
        acks   [1, 1, 0]

    Attributes:
        start: The tick of the START or repeated START.
        end: The tick of the next condition, or of the end of the capture.
        complete: Whether a condition ended the frame.
        clocks: The number of bits that were clocked, acknowledges included.
        head: The first eight bits. Only the first `clocks` of them are valid.
        glitched: Whether the address byte has a clock period that is much shorter than the rest.
        first: The index of each frame's address byte in `data`, and then the length of `data`.
        data: Every whole byte, address bytes included.
        acks: For each byte, 1 for ACK, 0 for NACK, or -1 if the frame ended before that clock.
        timing: The timing readings, each with the index of the frame that it belongs to.
        lead: The timing of the clocks before the first condition, whose START was not captured.
        stalls: The places where the clock stood still inside a byte.
        last_bit: SDA's level at the frame's last clock.
        usual_phase: The usual length of a clock phase: see `clock_phases`.
        shortest_phase: The length of the shortest clock phase: see `clock_phases`.
        has_halfway_bit: Whether SDA's voltage was neither low nor high at any clock in the batch.
        unframed: The runs of clocks outside any frame that ended in this batch.
    """

    start: Ticks
    end: Ticks
    complete: Mask
    clocks: Ticks
    head: Ticks
    glitched: Mask
    first: Ticks
    data: Bytes
    acks: NDArray[np.int8]
    timing: list[FrameReadings]
    lead: list[Readings]
    stalls: list[Stall]
    last_bit: Bytes
    usual_phase: Ticks
    shortest_phase: Ticks
    has_halfway_bit: bool = False
    unframed: list[Unframed] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def sizes(self) -> Ticks:
        """Each frame's whole bytes, its address byte included."""
        return np.diff(self.first)

    @cached_property
    def endings(self) -> Endings:
        """The harmless habits and the wrong acknowledges with which frames end."""
        return classify_endings(self)

    @property
    def broken(self) -> Mask:
        """Frames that a START or STOP ends within a byte, so that their data cannot be trusted."""
        excused = self.endings.early_stop | self.endings.stray_clock
        broken: Mask = self.complete & (self.clocks % CLOCKS_PER_BYTE != 0) & ~excused
        return broken

    @property
    def malformed(self) -> Mask:
        """Frames that have ended and give no usable byte, because they are broken or empty."""
        return self.broken | self.endings.empty

    @property
    def answered(self) -> Mask:
        """Frames whose address byte was acknowledged."""
        # The extra entry gives a last frame with no bytes something to index.
        address_ack = np.append(self.acks, 0)[self.first[:-1]]
        answered: Mask = (self.sizes > 0) & (address_ack == 1)
        return answered

    def may_address(self, address: int) -> Mask:
        """Return the frames whose address bits, as far as they were clocked, match `address`."""
        # After three clocks, the top three bits of `head` are compared with those of `address`.
        known_bits = np.minimum(self.clocks, _ADDRESS_BITS)
        seen = self.head >> (_DATA_BITS - known_bits)
        matching: Mask = seen == address >> (_ADDRESS_BITS - known_bits)
        return matching

    def readings(self, chosen: Mask) -> list[Readings]:
        """Return the timing readings of the chosen frames."""
        if chosen.all():
            return [readings for readings, _ in self.timing]
        return [readings[chosen[frame]] for readings, frame in self.timing]

    def records(self) -> Iterator[dict[str, Any]]:
        """Yield each frame as a dictionary, timed in ticks. `acks[0]` is that of the address."""
        # Slicing bytes is much faster than slicing numpy arrays.
        data = self.data.tobytes()
        acks = (self.acks > 0).tobytes()
        first = self.first.tolist()
        columns = [column.tolist() for column in (self.start, self.end, self.complete, self.clocks)]
        for index, (start, end, complete, clocks) in enumerate(zip(*columns, strict=True)):
            offset = first[index]
            frame_bytes = data[offset : first[index + 1]]
            address = None
            read = None
            if frame_bytes:
                # The address byte is A6..A0 followed by R/W.
                address = frame_bytes[0] >> 1
                read = bool(frame_bytes[0] & 1)
            frame_acks = acks[offset : offset + clocks // CLOCKS_PER_BYTE]
            yield {
                "start": start,
                "end": end,
                "address": address,
                "read": read,
                "data": list(frame_bytes[1:]),
                "acks": list(map(bool, frame_acks)),
                "complete": complete,
                "clocks": clocks,
            }


class _LongI2cFrame(LongFrame[I2cFrames]):
    """An unfinished frame that is decoded in parts, because it is too long to buffer."""

    def __init__(self, first: I2cFrames) -> None:
        super().__init__(first, CLOCKS_PER_BYTE)
        self.stalls: list[Stall] = []
        self.has_halfway_bit = False
        self.shortest_phase = int(first.shortest_phase[0])

    def add(self, frames: I2cFrames) -> None:
        """Store the next part, which is frame 0 of `frames`."""
        self.append(int(frames.first[1]), data=frames.data, acks=frames.acks)
        for stall in frames.stalls:
            frame, _, stall_end, _ = stall
            if frame == 0 and stall_end >= self.until:
                self.stalls.append(stall)
        self.has_halfway_bit |= frames.has_halfway_bit
        if frames.shortest_phase[0]:
            self.shortest_phase = min(self.shortest_phase, int(frames.shortest_phase[0]))

    def completed(self, frames: I2cFrames) -> I2cFrames:
        """Return `frames`, whose frame 0 is the last part, with the earlier parts merged in."""
        self.add(frames)
        stored = self.columns()
        last_part_bytes = int(frames.first[1])
        earlier_bytes = self.words - last_part_bytes
        frames.clocks[0] += earlier_bytes * CLOCKS_PER_BYTE
        frames.first[1:] += earlier_bytes
        for column in ("start", "head", "glitched", "usual_phase"):
            getattr(frames, column)[0] = getattr(self.first, column)[0]
        frames.shortest_phase[0] = self.shortest_phase

        timing = []
        for readings, frame in frames.timing:
            is_new = readings.begin + readings.length >= self.until
            timing.append((readings[is_new], frame[is_new]))
        later_stalls = [stall for stall in frames.stalls if stall[0] > 0]
        return replace(
            frames,
            data=np.append(stored["data"], frames.data[last_part_bytes:]),
            acks=np.append(stored["acks"], frames.acks[last_part_bytes:]),
            timing=timing,
            stalls=self.stalls + later_stalls,
            has_halfway_bit=self.has_halfway_bit,
        )


def _ignore_part(frame: I2cFrames | None, timing: Iterable[Readings]) -> None:
    """Discard the timing of a long frame, for callers that want only its bytes."""


class I2cDecoder:
    """Decodes the lines "scl" and "sda". Call `feed` with each piece of a capture, then `finish`.

    Args:
        unstretched_low: The longest low phase, in seconds, that is not a stretched clock. The
            maximum data hold time applies only to such phases.
        on_part: Receives the timing of a very long frame part by part, as it is not kept until the
            frame ends. Its first argument is the frame as decoded from the first part, or None if
            the capture missed the START.
    """

    lines = ("scl", "sda")

    def __init__(
        self,
        unstretched_low: float = 0.0,
        on_part: Callable[[I2cFrames | None, Iterable[Readings]], None] = _ignore_part,
    ) -> None:
        self._unstretched_low = unstretched_low
        self._on_part = on_part
        self._backlog = Backlog()
        self._levels = ClockedLevels()
        self._unframed = UnframedClocks()
        # The ticks up to which frames, and clocks before the first condition, were reported.
        self._reported_until = 0
        self._lead_until = 0
        self._long_frame: _LongI2cFrame | None = None
        self._has_pending_condition = False

    def feed(self, piece: Trace) -> Iterator[I2cFrames]:
        """Yield the frames that end in this piece, and buffer an unfinished one."""
        self._backlog.add(self._levels.condensed(piece))
        may_have_condition = len(moves_while_high(piece)) > 0
        if not (may_have_condition or self._backlog.is_long or self._has_pending_condition):
            return
        window = self._backlog.take()
        resumed = self._long_frame is not None
        times, is_stop = conditions(window, final=False, resumed=resumed)
        # Until SCL falls, what looks like a condition could still turn out to be early data.
        self._has_pending_condition = may_have_condition and window["scl"].final == 1

        # In a resumed frame, times[0] marks the seam and is no real condition.
        real_times = times[1:] if resumed else times
        if len(real_times) and times[-1] > self._reported_until:
            last_condition = int(times[-1])
            self._unframed.count(window, times, is_stop, last_condition)
            yield self._batch(window, times, is_stop, final=False)
            self._reported_until = last_condition
            window = window.between(_next_frame_context(window, times), window.end)
        self._backlog.add(window)
        if self._backlog.is_long:
            self._backlog.add(self._cut_at_seam(self._backlog.take(), times, is_stop))

    def finish(self) -> Iterator[I2cFrames]:
        """Yield the frame that the end of the capture cuts off, if there is one."""
        if not self._backlog:
            return
        window = self._backlog.take()
        times, is_stop = conditions(window, final=True, resumed=self._long_frame is not None)
        self._unframed.count(window, times, is_stop, window.end - 1)
        self._unframed.close()
        yield self._batch(window, times, is_stop, final=True)

    def _batch(self, window: Trace, times: Ticks, is_stop: Mask, final: bool) -> I2cFrames:
        """Decode the window, and add the earlier parts of a long frame and the unframed clocks."""
        frames = self._decode(window, times, is_stop, final)
        if self._long_frame:
            frames = self._long_frame.completed(frames)
            self._long_frame = None
        return replace(frames, unframed=self._unframed.take())

    def _cut_at_seam(self, window: Trace, times: Ticks, is_stop: Mask) -> Trace:
        """Decode the whole bytes of a long backlog, and return the rest that must stay buffered."""
        start = window.start
        if len(times):
            start = int(times[-1])
        cut = seam(window["scl"].between(start, window.end).rises, CLOCKS_PER_BYTE)
        if not cut:
            return thinned(window, "scl", ["sda"])
        resume, until = cut
        part = window.between(window.start, until)
        self._unframed.count(window, times, is_stop, resume)
        if not len(times) and not self._reported_until:
            # The capture began in the middle of this frame.
            self._on_part(None, self._lead_timing(part, until))
            self._lead_until = until
        elif len(times) and not is_stop[-1]:
            inside = times >= window.start
            frames = self._decode(part, times[inside], is_stop[inside], final=True)
            self._store_part(frames, until)
        return window.between(resume, window.end)

    def _store_part(self, part: I2cFrames, until: int) -> None:
        """Keep the bytes of a long frame's `part`, and pass its timing to `on_part`."""
        if not self._long_frame:
            self._long_frame = _LongI2cFrame(part)
        timing = (readings for readings, _ in part.timing)
        self._on_part(self._long_frame.first, ending_since(timing, self._long_frame.until))
        self._long_frame.add(part)
        self._long_frame.until = until

    def _decode(self, window: Trace, times: Ticks, is_stop: Mask, final: bool) -> I2cFrames:
        """Decode the frames not yet reported. With `final`, an unfinished one is included."""
        scl = window["scl"]
        sda = window["sda"]
        # For each frame, the index of its START in `times`. The next condition is its end.
        starts = np.flatnonzero(~is_stop & (times >= self._reported_until))
        if not final:
            starts = starts[starts < len(times) - 1]
        start = times[starts]
        end = np.append(times, window.end)[starts + 1]
        complete = starts < len(times) - 1

        # The padding lets every frame index a whole byte of clocks, even if it has fewer.
        rises = np.append(scl.rises, np.full(CLOCKS_PER_BYTE, window.end))
        bits = sda.at(rises).astype(np.uint8)
        first_rise = np.searchsorted(rises, start)
        rise_count = np.searchsorted(rises, end) - first_rise
        # In a complete frame, the last rise only prepares the STOP or repeated START.
        clocks = np.maximum(np.where(complete, rise_count - 1, rise_count), 0)
        # A byte counts once it has its eight bits, even without the acknowledge.
        sizes = (clocks + 1) // CLOCKS_PER_BYTE
        data, acks = _bytes_and_acks(bits, first_rise, clocks, sizes)

        # One row for each frame, with the indices of the nine clocks of its address byte.
        address_clocks = first_rise[:, None] + np.arange(CLOCKS_PER_BYTE)
        head = np.packbits(bits[address_clocks[:, :_DATA_BITS]].ravel()).astype(np.int64)
        glitched = (clocks >= CLOCKS_PER_BYTE) & _has_short_period(rises[address_clocks])

        timing = [
            *bit_timing(window, start, end, self._unstretched_low),
            *condition_timing(scl, sda, times, is_stop, starts),
            *electrical(window, start, end),
        ]
        lead = []
        if not self._reported_until:
            first_condition = int(times[0]) if len(times) else window.end
            lead = self._lead_timing(window, first_condition)
        # Spikes matter only in a frame that ends within a byte, or that may yet do so.
        uneven = ~complete | (clocks % CLOCKS_PER_BYTE != 0)
        usual_phase, shortest_phase = clock_phases(scl, start, end, sizes, uneven)
        return I2cFrames(
            start=start,
            end=end,
            complete=complete,
            clocks=clocks,
            head=head,
            glitched=glitched,
            first=offsets(sizes),
            data=data,
            acks=acks,
            timing=timing,
            lead=lead,
            stalls=list(_stalls(scl, start, end)),
            last_bit=bits[first_rise + clocks - 1],
            usual_phase=usual_phase,
            shortest_phase=shortest_phase,
            has_halfway_bit=_has_halfway_bit(sda, timing),
        )

    def _lead_timing(self, window: Trace, until: int) -> list[Readings]:
        """Return the timing of the clocks before tick `until`, whose START was not captured."""
        falls = window["scl"].between(window.start, until).falls
        if len(falls) < LEAST_LEAD:
            return []
        timing = bit_timing(window, falls[:1], np.array([until]), self._unstretched_low)
        return list(ending_since((readings for readings, _ in timing), self._lead_until))


def _next_frame_context(window: Trace, times: Ticks) -> int:
    """Return the tick from which to keep the window, once the frames before `times[-1]` are out.

    The next frame's set-up or bus free time begins at SCL's last rise or at the condition before.
    """
    clock_edges = window["scl"].edges
    edges_before = int(np.searchsorted(clock_edges, times[-1]))
    keep_from = window.start
    if len(times) > 1:
        keep_from = int(times[-2])
    if edges_before:
        last_rise = int(clock_edges[edges_before - 1])
        keep_from = max(keep_from, last_rise)
    return keep_from


def _bytes_and_acks(
    bits: Bytes, first_rise: Ticks, clocks: Ticks, sizes: Ticks
) -> tuple[Bytes, NDArray[np.int8]]:
    """Return the bytes of all frames and their acknowledges, from SDA's level at each rise of SCL.

    For a frame of two bytes and a frame of one, with `first_rise = [0, 19]`:

        frame      [0, 0, 1]
        position   [0, 1, 0]
        first_bit  [0, 9, 19]    a byte is bits[first_bit:first_bit + 8], then comes its ACK
    """
    frame, position = members(sizes)
    first_bit = first_rise[frame] + position * CLOCKS_PER_BYTE
    data = np.packbits(bits[first_bit[:, None] + np.arange(_DATA_BITS)].ravel())
    has_ack_clock = (position + 1) * CLOCKS_PER_BYTE <= clocks[frame]
    # A low SDA is an ACK.
    acknowledged = 1 - bits[first_bit + _DATA_BITS].view(np.int8)
    return data, np.where(has_ack_clock, acknowledged, -1)


def _has_short_period(rises: Ticks) -> Mask:
    """Return which rows of nine rises have a period under 2/3 of the median (our assumption)."""
    periods = np.sort(np.diff(rises))
    shortest = periods[:, 0]
    median = periods[:, CLOCKS_PER_BYTE // 2]
    is_short: Mask = 3 * shortest < 2 * median
    return is_short


def _has_halfway_bit(sda: Line, timing: list[FrameReadings]) -> bool:
    """Return whether a level that counts as low lies above the lower threshold of SDA."""
    if not sda.probe:
        return False
    for readings, _ in timing:
        if readings.rule != "i2c.v_low" or readings.values is None:
            continue
        if (readings.values > sda.probe.lower).any():
            return True
    return False


def _stalls(scl: Line, start: Ticks, end: Ticks) -> Iterator[Stall]:
    """Yield each clock phase inside a byte that lasts STALL_PERIODS times the period before it."""
    first_edge = np.searchsorted(scl.edges, start)
    after_edges = np.searchsorted(scl.edges, end)
    edges = np.append(scl.edges, end[-1:])
    # Phase k follows edge k. Its previous period is the sum of phases k - 1 and k - 2:
    #     phases           [5, 5, 5, 90000]
    #     previous_period  [      10,   10]
    phases = np.diff(edges)
    previous_period = phases[1:-1] + phases[:-2]
    long_phases = np.flatnonzero(phases[2:] > STALL_PERIODS * previous_period) + 2
    for edge in long_phases.tolist():
        frame = int(np.searchsorted(first_edge, edge, "right")) - 1
        # The phase and the period before it must both lie inside one frame.
        if frame < 0 or not first_edge[frame] + 2 <= edge < after_edges[frame]:
            continue
        position = int(edge - first_edge[frame])
        clocks = (position + 1) // 2
        # Between bytes, the clock may be stretched, or may have risen to prepare a condition.
        is_high = position % 2 == 1
        clocks_between_bytes = 1 if is_high else 0
        if clocks % CLOCKS_PER_BYTE == clocks_between_bytes:
            continue
        # The phase may outlast the frame, and only the part inside the frame counts.
        begin = int(edges[edge])
        until = min(int(edges[edge + 1]), int(end[frame]))
        period_before = begin - edges[edge - 2]
        if until - begin > STALL_PERIODS * period_before:
            clocks_in_byte = (clocks - 1) % CLOCKS_PER_BYTE + 1  # From 1 to 9.
            yield frame, begin, until, clocks_in_byte
