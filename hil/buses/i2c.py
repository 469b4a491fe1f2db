"""I2C: frames and timing from SCL and SDA."""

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
from hil.buses.i2c_unframed import Unframed, UnframedClocks
from hil.trace.trace import Bytes, Line, Mask, Ticks, Timebase, Trace
from hil.verdict.readings import Readings, intervals

STALL_PERIODS = 1000
# Fewer clocks than this before the first START or STOP may be no more than lines that power up.
LEAST_LEAD = 6
_PERHAPS_STRETCHED = (
    "SDA moves this late in a low phase that may be a stretched clock, which would allow it. "
    "Move SDA sooner after SCL falls, or make the low phase clearly longer"
)


@dataclass(frozen=True)
class I2cFrames:
    """One entry for each START or repeated START.

    Frame k's bytes, its address byte first, are `data[first[k]:first[k + 1]]`. An ack is 1, 0, or -1 if the frame
    ended before that clock. Each of `timing` comes with the frame that each reading belongs to. `lead` is the
    clock's timing in a frame whose START the capture missed. Each of `stalls` is a frame, the ticks between which it
    stood still in a byte, and the clocks that the byte had had. A halfway bit is one at which SDA's voltage
    was neither low nor high.

    `last_bit` is SDA's level at a frame's last clock. `usual_phase` and `shortest_phase` come from
    `clock_phases`. `unframed` has the runs of clocks outside any frame that ended in this batch.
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
    timing: list[tuple[Readings, Ticks]]
    lead: list[Readings]
    stalls: list[tuple[int, int, int, int]]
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
        answered: Mask = (self.sizes > 0) & (np.append(self.acks, 0)[self.first[:-1]] == 1)
        return answered

    def may_address(self, address: int) -> Mask:
        """Frames whose address bits, as far as they were clocked, are these."""
        known = np.minimum(self.clocks, 7)
        matching: Mask = self.head >> (8 - known) == address >> (7 - known)
        return matching

    def readings(self, chosen: Mask) -> list[Readings]:
        """The timing of the chosen frames."""
        return [
            readings if chosen.all() else readings[chosen[frame]] for readings, frame in self.timing
        ]

    def records(self) -> Iterator[dict[str, Any]]:
        """Each frame as a dictionary, timed in ticks. `acks` begins with that of the seven-bit `address`."""
        data, acks, first = self.data.tobytes(), (self.acks > 0).tobytes(), self.first.tolist()
        columns = (self.start, self.end, self.complete, self.clocks)
        for k, (start, end, complete, clocks) in enumerate(
            zip(*(c.tolist() for c in columns), strict=True)
        ):
            sent = data[first[k] : first[k + 1]]
            yield {
                "start": start,
                "end": end,
                "address": sent[0] >> 1 if sent else None,
                "read": bool(sent[0] & 1) if sent else None,
                "data": list(sent[1:]),
                "acks": list(map(bool, acks[first[k] : first[k] + clocks // CLOCKS_PER_BYTE])),
                "complete": complete,
                "clocks": clocks,
            }


class _LongI2cFrame(LongFrame[I2cFrames]):
    def __init__(self, first: I2cFrames) -> None:
        super().__init__(first, CLOCKS_PER_BYTE)
        self.stalls: list[tuple[int, int, int, int]] = []
        self.has_halfway_bit = False
        self.shortest_phase = int(first.shortest_phase[0])

    def add(self, frames: I2cFrames) -> None:
        """Carry the first of `frames`."""
        self.carry(int(frames.first[1]), data=frames.data, acks=frames.acks)
        self.stalls += [
            stall for stall in frames.stalls if stall[0] == 0 and stall[2] >= self.until
        ]
        self.has_halfway_bit |= frames.has_halfway_bit
        if frames.shortest_phase[0]:
            self.shortest_phase = min(self.shortest_phase, int(frames.shortest_phase[0]))


class I2cDecoder:
    """Data hold has its maximum only in low phases up to `unstretched_low` seconds long.

    A long frame's timing is not kept until it ends. It goes to `on_part` as it comes, with the frame as far as its
    first part shows it, or with None if the capture missed its START.
    """

    lines = ("scl", "sda")

    def __init__(
        self,
        unstretched_low: float = 0.0,
        on_part: Callable[[I2cFrames | None, Iterable[Readings]], None] = lambda frame, timing: (
            None
        ),
    ) -> None:
        self._unstretched_low = unstretched_low
        self._on_part = on_part
        self._backlog = Backlog()
        self._levels = ClockedLevels()
        self._unframed = UnframedClocks()
        self._reported_until = self._lead_until = 0
        self._begun: _LongI2cFrame | None = None
        self._is_undecided = False

    def feed(self, piece: Trace) -> Iterator[I2cFrames]:
        """The frames that end in this piece. An open one is held back for the next."""
        self._backlog.add(self._levels.condensed(piece))
        moved = len(moves_while_high(piece))
        if not (moved or self._backlog.is_long or self._is_undecided):
            return
        window = self._backlog.take()
        times, is_stop = conditions(window, False, bool(self._begun))
        # A STOP or START at the very end of a piece could yet be early data.
        self._is_undecided = bool(moved) and window["scl"].final == 1
        if len(times) > bool(self._begun) and times[-1] > self._reported_until:
            last = int(times[-1])
            self._unframed.count(window, times, is_stop, last)
            frames = self._ended(self._frames(window, times, is_stop, final=False))
            yield replace(frames, unframed=self._unframed.take())
            self._reported_until = last
            # The next frame's set-up and bus-free times reach back into the clock's present high phase.
            clock = window["scl"].edges
            rise = int(np.searchsorted(clock, last)) - 1
            earlier = int(times[-2]) if len(times) > 1 else window.start
            window = window.between(max(int(clock[rise]) if rise >= 0 else 0, earlier), window.end)
        self._backlog.add(window)
        if self._backlog.is_long:
            self._backlog.add(self._shortened(self._backlog.take(), times, is_stop))

    def finish(self) -> Iterator[I2cFrames]:
        """The frame that the capture's end cuts, if there is one."""
        if self._backlog:
            window = self._backlog.take()
            times, is_stop = conditions(window, True, bool(self._begun))
            self._unframed.count(window, times, is_stop, window.end - 1)
            self._unframed.close()
            frames = self._ended(self._frames(window, times, is_stop, final=True))
            yield replace(frames, unframed=self._unframed.take())

    def _shortened(self, window: Trace, times: Ticks, is_stop: Mask) -> Trace:
        """What must still be held of a long stretch since the last condition."""
        start = int(times[-1]) if len(times) else window.start
        cut = seam(window["scl"].between(start, window.end).rises, CLOCKS_PER_BYTE)
        if not cut:
            return thinned(window, "scl", ["sda"])
        resume, until = cut
        part = window.between(window.start, until)
        self._unframed.count(window, times, is_stop, resume)
        if not len(times) and not self._reported_until:
            self._on_part(None, self._lead(part, until))
            self._lead_until = until
        elif len(times) and not is_stop[-1]:
            inside = times >= window.start
            frames = self._frames(part, times[inside], is_stop[inside], final=True)
            begun = self._begun = self._begun or _LongI2cFrame(frames)
            self._on_part(
                begun.first, ending_since((each for each, _ in frames.timing), begun.until)
            )
            begun.add(frames)
            begun.until = until
        return window.between(resume, window.end)

    def _ended(self, frames: I2cFrames) -> I2cFrames:
        """With the first frame made whole, if it is the rest of a long one."""
        begun, self._begun = self._begun, None
        if not begun:
            return frames
        begun.add(frames)
        carried, after = begun.columns(), int(frames.first[1])
        added = begun.words - after
        frames.clocks[0] += added * CLOCKS_PER_BYTE
        frames.first[1:] += added
        for column in ("start", "head", "glitched", "usual_phase"):
            getattr(frames, column)[0] = getattr(begun.first, column)[0]
        frames.shortest_phase[0] = begun.shortest_phase
        untold = [(each.begin + each.length >= begun.until) for each, _ in frames.timing]
        return replace(
            frames,
            data=np.append(carried["data"], frames.data[after:]),
            acks=np.append(carried["acks"], frames.acks[after:]),
            timing=[
                (each[new], frame[new])
                for (each, frame), new in zip(frames.timing, untold, strict=True)
            ],
            stalls=begun.stalls + [stall for stall in frames.stalls if stall[0]],
            has_halfway_bit=begun.has_halfway_bit,
        )

    def _frames(self, window: Trace, times: Ticks, is_stop: Mask, final: bool) -> I2cFrames:
        scl, sda = window["scl"], window["sda"]
        opening = np.flatnonzero(~is_stop & (times >= self._reported_until))
        opening = opening if final else opening[opening < len(times) - 1]
        start, end = times[opening], np.append(times, window.end)[opening + 1]
        complete = opening < len(times) - 1
        rises = np.append(scl.rises, np.full(CLOCKS_PER_BYTE, window.end))
        first_rise = np.searchsorted(rises, start)
        rise_count = np.searchsorted(rises, end) - first_rise
        # The clock rises once more to set up a STOP or repeated START, which is no bit.
        clocks = np.maximum(rise_count - complete, 0)
        bits = sda.at(rises).astype(np.uint8)

        sizes = (clocks + 1) // CLOCKS_PER_BYTE
        frame, place = members(sizes)
        first_bit = first_rise[frame] + place * CLOCKS_PER_BYTE
        data = np.packbits(bits[first_bit[:, None] + np.arange(8)].ravel())
        acks = np.where(
            (place + 1) * CLOCKS_PER_BYTE <= clocks[frame],
            1 - bits[first_bit + 8].view(np.int8),
            -1,
        )

        address_clocks = first_rise[:, None] + np.arange(CLOCKS_PER_BYTE)
        head = np.packbits(bits[address_clocks[:, :8]].ravel()).astype(np.int64)
        periods = np.sort(np.diff(rises[address_clocks]))
        glitched = (clocks >= CLOCKS_PER_BYTE) & (3 * periods[:, 0] < 2 * periods[:, 4])
        timing = [
            *self._clock_timing(window, start, end),
            *_condition_timing(scl, sda, times, is_stop, opening),
            *electrical(window, start, end),
        ]
        lead = (
            []
            if self._reported_until
            else self._lead(window, int(times[0]) if len(times) else window.end)
        )
        stalls = list(_stalls(scl, start, end))
        lows = (
            each.values
            for each, _ in timing
            if each.rule == "i2c.v_low" and each.values is not None
        )
        halfway = any(sda.probe and (volts > sda.probe.lower).any() for volts in lows)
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
            stalls=stalls,
            last_bit=bits[first_rise + clocks - 1],
            usual_phase=usual_phase,
            shortest_phase=shortest_phase,
            has_halfway_bit=halfway,
        )

    def _lead(self, window: Trace, until: int) -> list[Readings]:
        falls = window["scl"].between(window.start, until).falls
        if len(falls) < LEAST_LEAD:
            return []
        timing = self._clock_timing(window, falls[:1], np.array([until]))
        return list(ending_since((readings for readings, _ in timing), self._lead_until))

    def _clock_timing(
        self, window: Trace, start: Ticks, end: Ticks
    ) -> Iterator[tuple[Readings, Ticks]]:
        scl, sda = window["scl"], window["sda"]
        # SCL is high at a START, so a frame's clock edges come in pairs: a fall and a rise.
        first = np.searchsorted(scl.edges, start)
        counts = np.searchsorted(scl.edges, end) - first
        frame, place = members(counts // 2)
        fall, rise = scl.edges[first[frame] + 2 * place], scl.edges[first[frame] + 2 * place + 1]
        low_begin, low_end = scl.arriving(fall), scl.leaving(rise)
        yield intervals("i2c.t_low", low_begin, low_end), frame
        later = np.flatnonzero(place > 0)
        yield (
            intervals("i2c.t_high", scl.arriving(rise[later - 1]), scl.leaving(fall[later])),
            frame[later],
        )
        # A frame that the capture cuts in a low phase has one more whole high.
        cut = np.flatnonzero((counts & 1 == 1) & (counts > 1))
        last = (first + counts - 1)[cut]
        yield (
            intervals(
                "i2c.t_high", scl.arriving(scl.edges[last - 1]), scl.leaving(scl.edges[last])
            ),
            cut,
        )
        yield (
            Readings("i2c.f_scl", rise[later - 1], rise[later] - rise[later - 1], "rate"),
            frame[later],
        )

        first_move, after_moves = (
            np.searchsorted(sda.edges, fall),
            np.searchsorted(sda.edges, rise, "right"),
        )
        moved = np.flatnonzero(after_moves > first_move)
        yield (
            intervals(
                "i2c.t_su_dat", sda.arriving(sda.edges[after_moves[moved] - 1]), low_end[moved]
            ),
            frame[moved],
        )
        hold = intervals(
            "i2c.t_hd_dat", low_begin[moved], sda.leaving(sda.edges[first_move[moved]])
        )
        excess = (low_end - low_begin)[moved] - window.timebase.ticks(self._unstretched_low)
        doubt, in_time = window.timebase.uncertainty, hold.length >= -window.timebase.uncertainty
        surely, perhaps = (
            in_time & (excess <= -doubt),
            in_time & (excess > -doubt) & (excess < doubt),
        )
        yield hold[surely], frame[moved][surely]
        yield (
            replace(hold[perhaps], doubtful=True, advice=_PERHAPS_STRETCHED),
            frame[moved][perhaps],
        )
        yield _early(hold[~in_time], window.timebase), frame[moved][~in_time]

        # Within a frame, a move while SCL is high is no condition, so it is data that came before the fall.
        first_move, after_moves = (
            np.searchsorted(sda.edges, rise[later - 1], "right"),
            first_move[later],
        )
        ahead = np.flatnonzero(after_moves > first_move)
        hold = intervals(
            "i2c.t_hd_dat", low_begin[later[ahead]], sda.leaving(sda.edges[first_move[ahead]])
        )
        yield _early(hold, window.timebase), frame[later[ahead]]


def _early(hold: Readings, timebase: Timebase) -> Readings:
    """Holds of less than no time. Each spans from the data's move to the clock's fall."""
    seconds = hold.length.astype(np.float64) * timebase.tick
    doubt = np.full(len(hold), timebase.resolution * (1 + 1e-6))
    return Readings(hold.rule, hold.begin + hold.length, -hold.length, "given", seconds, doubt)


def _stalls(scl: Line, start: Ticks, end: Ticks) -> Iterator[tuple[int, int, int, int]]:
    """A phase of the clock within a byte that lasts a thousand times the period before it."""
    first, after = np.searchsorted(scl.edges, start), np.searchsorted(scl.edges, end)
    edges = np.append(scl.edges, end[-1:])
    phases = np.diff(edges)
    # Phase k follows edge k, and the period before it is that of the two phases before that.
    for edge in (
        np.flatnonzero(phases[2:] > STALL_PERIODS * (phases[1:-1] + phases[:-2])) + 2
    ).tolist():
        frame = int(np.searchsorted(first, edge, "right")) - 1
        if frame < 0 or not first[frame] + 2 <= edge < after[frame]:
            continue
        is_high, clocks = (edge - first[frame]) & 1, int(edge - first[frame] + 1) // 2
        # After a byte the clock may be stretched, and its next rise may be that of a STOP or a START.
        begin, until = int(edges[edge]), min(int(edges[edge + 1]), int(end[frame]))
        if clocks % CLOCKS_PER_BYTE != is_high and until - begin > STALL_PERIODS * (
            begin - edges[edge - 2]
        ):
            yield frame, begin, until, (clocks - 1) % CLOCKS_PER_BYTE + 1


def _condition_timing(
    scl: Line, sda: Line, times: Ticks, is_stop: Mask, opening: Ticks
) -> Iterator[tuple[Readings, Ticks]]:
    frame = np.arange(len(opening))
    # Conditions in one high phase of the clock have the same number of clock edges before them.
    phase = np.searchsorted(scl.edges, times)
    shared = np.append(False, phase[1:] == phase[:-1])

    held = (phase[opening] < len(scl.edges)) & ~np.append(shared, False)[opening + 1]
    starts = opening[held]
    yield (
        intervals(
            "i2c.t_hd_sta", sda.arriving(times[starts]), scl.leaving(scl.edges[phase[starts]])
        ),
        frame[held],
    )

    after_stop = shared[opening]
    starts = opening[after_stop]
    yield (
        intervals("i2c.t_buf", sda.arriving(times[starts - 1]), sda.leaving(times[starts])),
        frame[after_stop],
    )

    repeated = ~after_stop & (phase[opening] > 0)
    stopped = np.append(is_stop & ~shared, False)[opening + 1]
    for rule, chosen, step in (("i2c.t_su_sta", repeated, 0), ("i2c.t_su_sto", stopped, 1)):
        index = opening[chosen] + step
        yield (
            intervals(rule, scl.arriving(scl.edges[phase[index] - 1]), sda.leaving(times[index])),
            frame[chosen],
        )
