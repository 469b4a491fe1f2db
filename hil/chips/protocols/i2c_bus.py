"""Checks the rules of the I2C bus itself: timing, framing, acknowledges and lines held low.

`I2cBusChecker` does the work. `I2cProtocol` uses it for the frames of one part, and
`I2cBusProtocol` for all frames of a capture that is checked without a part.
"""

from collections.abc import Callable, Collection, Iterable

import numpy as np

from hil.buses.i2c import LEAST_LEAD, I2cDecoder, I2cFrames
from hil.buses.i2c_conditions import CLOCKS_PER_BYTE
from hil.buses.i2c_held import LowLines, power_cycles
from hil.buses.infer import infer_i2c
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Protocol
from hil.text import plural
from hil.trace.quantity import show
from hil.trace.trace import Mask, Trace
from hil.verdict.readings import Readings

CUT = (
    "cut by the capture's start or end, "
    "of which only whole intervals and the whole bytes of a read are judged"
)
_POWER_CYCLE = "with no bit and a long low taken as a power cycle, and not judged for timing"
# A bus clear moves SDA only to set up its STOP. With this many moves, the clocks carried data.
_LEAST_DATA_MOVES = 3
_CAPTURE_THE_RELEASE = "if a device only stretches the clock, capture until it lets go"


def unstretched_low(sheet: Datasheet) -> float:
    """Return the longest low phase, in seconds, that a clock at its top rate can have."""
    return 1 / sheet.limit("i2c.f_scl").high - (sheet.limit("i2c.t_high").min or 0)


class I2cBusChecker:
    """Decodes SCL and SDA for a protocol, and reports the rules of the bus to it.

    Args:
        protocol: The protocol whose tallies get the findings.
        take_frames: Is given each batch of decoded frames. It must call `judge` with the frames
            that count.
        concerns_us: Given an address, returns whether frames to it are judged.
        no_answer: The finding for a capture in which none of those frames is acknowledged.
    """

    def __init__(
        self,
        protocol: Protocol,
        take_frames: Callable[[I2cFrames], None],
        concerns_us: Callable[[int], bool],
        no_answer: str,
    ) -> None:
        self._protocol = protocol
        self._take_frames = take_frames
        self._concerns_us = concerns_us
        self._no_answer = no_answer
        self._decoder = I2cDecoder(unstretched_low(protocol.sheet), self._take_partial_frame)
        # The timing of a frame whose START the capture missed. It waits for the next frame.
        self._leading_timing: list[Readings] = []
        self._low_lines: LowLines | None = None
        self._answered_frames = 0
        self._unframed_clocks = 0
        self._start_hold: int | None = None  # In ticks, of the last frame that had an address.
        self._last_end = -1  # The tick at which the last frame ended.
        self._suspect_stop = -1  # The end of the last frame, if a glitch may have caused it.
        self._is_powered_down = False
        # True if the last START was only SDA falling in a power-down.
        self.ends_in_false_start = False

    def feed(self, piece: Trace) -> None:
        """Decode the next piece, and hand on its frames."""
        self._low_lines = self._low_lines or LowLines(piece)
        self._low_lines.feed(piece)
        self._protocol.watch_sampling(piece, "scl", "i2c.t_low", "i2c.t_high")
        for frames in self._decoder.feed(piece):
            self._take_frames(frames)

    def finish(self) -> None:
        """Hand on the last frames, and judge the state in which the capture leaves the bus."""
        for frames in self._decoder.finish():
            self._judge_held_lines(frames)
            self._judge_missing_stop(frames)
            self._take_frames(frames)
        self._protocol.measure(self._leading_timing)
        self._judge_answers()

    def notes(self) -> list[str]:
        """Return notes on what was seen on the bus and not judged."""
        notes = []
        if self._unframed_clocks:
            clocks = plural(self._unframed_clocks, "clock")
            notes.append(f"{clocks} between frames, as in a bus clear, not judged")
        if self._is_powered_down:
            notes.append("the bus is low at the end of the capture, which is taken as a power-down")
        return notes

    def _take_partial_frame(self, frame: I2cFrames | None, timing: Iterable[Readings]) -> None:
        """Judge the timing of a very long frame, which the decoder hands over in parts."""
        if frame is not None:
            self._note_start_hold(frame)
        if frame is None or self._concerns_us(int(frame.head[0]) >> 1):
            self._protocol.measure(timing)

    def judge(self, frames: I2cFrames, ours: Mask) -> None:
        """Judge the timing and framing of the frames in `ours`."""
        protocol = self._protocol
        if self.ends_in_false_start:
            ours = ours & frames.complete
        if len(frames) and protocol.first_frame is None:
            protocol.first_frame = int(frames.start[0])

        self._judge_leading_frame(frames, ours)
        protocol.skipped[CUT] += int((ours & ~frames.complete).sum())
        power_cycle = ours & power_cycles(frames, protocol.timebase)
        protocol.skipped[_POWER_CYCLE] += int(power_cycle.sum())
        protocol.measure(frames.readings(ours & ~power_cycle))

        self._judge_endings(frames, ours)
        self._judge_unframed(frames, ours)
        self._answered_frames += int((ours & frames.answered).sum())
        self._note_start_hold(frames)
        self._judge_stalls(frames, ours)

    def _judge_leading_frame(self, frames: I2cFrames, ours: Mask) -> None:
        """Judge a frame whose START the capture missed, if the next frame is one of `ours`."""
        if frames.lead:
            self._leading_timing += frames.lead
            self._protocol.skipped[CUT] += 1
        if self._leading_timing and len(frames):
            if ours[0]:
                self._protocol.measure(self._leading_timing)
            self._leading_timing = []

    def _judge_stalls(self, frames: I2cFrames, ours: Mask) -> None:
        stalls = [stall for stall in frames.stalls if ours[stall[0]]]
        stalled_frames = {frame for frame, *_ in stalls}
        self._protocol.passed("i2c.stalled", int(ours.sum()) - len(stalled_frames))
        for _, begin, end, bits in stalls:
            detail = f"the frame stands still after {bits} of a byte's 9 clocks"
            self._protocol.find("i2c.stalled", begin, end, detail)

    def _judge_endings(self, frames: I2cFrames, ours: Mask) -> None:
        endings = frames.endings

        def observe(rule: str, among: Mask, violated: Mask, text: Callable[[int], str]) -> None:
            index = np.flatnonzero(among)
            self._protocol.observe(
                rule,
                violated[index],
                begin=frames.start[index],
                end=frames.end[index],
                detail=lambda case: text(index[case]),
            )

        def observe_length(rule: str, among: Mask, violated: Mask, why: str) -> None:
            def text(frame: int) -> str:
                return f"frame ends after {frames.clocks[frame]} clocks, {why}"

            observe(rule, among, violated, text)

        def nack_text(frame: int) -> str:
            if endings.read_past_nack[frame]:
                return "the read goes on after a NACK"
            return "the last byte of the read has an ACK, and not a NACK"

        judged = ours & frames.complete
        clocked = judged & ~endings.empty
        reads = judged & ~frames.malformed & ((frames.head & 1) == 1)
        wrong_nack = endings.acked_last_byte | endings.read_past_nack
        observe_length(
            "i2c.framing", clocked, frames.broken, "which is not a whole number of bytes"
        )
        observe_length("i2c.empty_frame", judged, endings.empty, "so it has no address")
        observe_length(
            "i2c.stray_clock", clocked, endings.stray_clock, "one more than its bytes need"
        )
        observe_length("i2c.early_stop", reads, endings.early_stop, "in place of its last NACK")
        observe("i2c.read_nack", reads, wrong_nack, nack_text)

    def _judge_unframed(self, frames: I2cFrames, ours: Mask) -> None:
        """Judge the clocks between a STOP and the next condition.

        A glitch on SDA can end a frame in a way that looks like a harmless habit. The host does
        not know of that STOP, so its clock goes on.
        """
        endings = frames.endings
        is_repeated_start = frames.start == np.append(self._last_end, frames.end)[:-1]
        suspect = ours & (
            endings.stray_clock | endings.early_stop | (endings.empty & is_repeated_start)
        )
        suspect_stops = {self._suspect_stop, *frames.end[suspect].tolist()}
        for start, end, clocks, moves in frames.unframed:
            if start in suspect_stops:
                detail = "the clock goes on after a STOP within a byte"
                self._protocol.find("i2c.framing", start, end, detail)
            elif clocks >= LEAST_LEAD and moves >= _LEAST_DATA_MOVES:
                detail = (
                    f"{clocks} clocks carry data with no START before them, so they are not decoded"
                )
                self._protocol.block_pass("i2c.no_start", start, end, detail)
            else:
                self._unframed_clocks += clocks
        self._protocol.passed("i2c.no_start", int(ours.sum()))
        if len(frames):
            self._last_end = int(frames.end[-1])
            self._suspect_stop = self._last_end if suspect[-1] else -1

    def _note_start_hold(self, frames: I2cFrames) -> None:
        for readings, frame in frames.timing:
            if readings.rule == "i2c.t_hd_sta":
                holds = readings.length[frames.sizes[frame] > 0]
                if len(holds):
                    self._start_hold = int(holds[-1])

    def _judge_held_lines(self, last_frames: I2cFrames) -> None:
        """Judge a line that is still low at the capture's end, whichever device holds it."""
        lines = self._low_lines
        hold = lines.stuck_low() if lines else None
        if not lines or not hold:
            return
        self._note_start_hold(last_frames)
        is_open = ~last_frames.complete
        in_transfer = bool((is_open & (last_frames.clocks > 0)).any())
        lost_supply = not in_transfer and lines.fell_together(self._start_hold)
        if lost_supply or lines.was_disabled(hold):
            self._is_powered_down = True
            # If SDA happened to fall first, that was no START, and its timing means nothing.
            self.ends_in_false_start = not in_transfer
            return
        names = " and ".join(name.upper() for name in hold.lines)
        verb = "are" if len(hold.lines) > 1 else "is"
        length = show(self._protocol.timebase.seconds(lines.end - hold.since), "s")
        detail = f"{names} {verb} held low for {length}, up to the end of the capture"
        advice = _CAPTURE_THE_RELEASE if "scl" in hold.lines else ""
        self._protocol.block_pass("i2c.stalled", hold.since, lines.end, detail, advice)

    def _judge_missing_stop(self, last_frames: I2cFrames) -> None:
        """Warn if the host released the bus after a whole byte and sent no STOP."""
        since = self._low_lines.idle_since() if self._low_lines else None
        if since is None or not len(last_frames) or last_frames.complete[-1]:
            return
        # Releasing SCL makes one more rise after the acknowledge.
        is_after_byte = last_frames.sizes[-1] > 0 and last_frames.clocks[-1] % CLOCKS_PER_BYTE == 1
        if is_after_byte and self._concerns_us(int(last_frames.head[-1]) >> 1):
            detail = "the bus is released, but the frame has no STOP"
            self._protocol.find("i2c.stalled", since, int(last_frames.end[-1]), detail)

    def _judge_answers(self) -> None:
        """Block a pass if no device answered. Good timing shows only that the host works."""
        if "i2c.no_ack" not in self._protocol.tallies or not self._low_lines:
            return
        if self._answered_frames:
            self._protocol.passed("i2c.no_ack")
        elif any(tally.count > tally.undecided for tally in self._protocol.tallies.values()):
            start = self._protocol.first_frame
            if start is None:
                start = self._low_lines.start
            self._protocol.block_pass("i2c.no_ack", start, start, self._no_answer)


class I2cBusProtocol(Protocol):
    """Judges the timing and framing of every I2C frame, whichever device it is for."""

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return ("scl", "sda", "en") if sheet.interface.enable_pin else ("scl", "sda")

    @classmethod
    def missing(cls, sheet: Datasheet, present: Collection[str]) -> tuple[str, ...]:
        return tuple(role for role in I2cDecoder.lines if role not in present)

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        return infer_i2c(trace)

    @classmethod
    def applies(cls, sheet: Datasheet, rule: str) -> bool:
        return rule.startswith("i2c.")

    def prepare(self) -> None:
        self._bus = I2cBusChecker(
            self,
            take_frames=self._take_frames,
            concerns_us=lambda address: True,
            no_answer="no address is ever acknowledged, so no device was seen to work",
        )

    def feed(self, piece: Trace) -> None:
        self._bus.feed(piece)

    def finish(self) -> None:
        self._bus.finish()
        super().finish()

    def notes(self) -> list[str]:
        return super().notes() + self._bus.notes()

    def _take_frames(self, frames: I2cFrames) -> None:
        self._bus.judge(frames, ours=np.ones(len(frames), np.bool_))
