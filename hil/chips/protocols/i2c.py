"""An I2C register device, and the bare bus."""

from collections.abc import Collection, Iterable

import numpy as np

from hil.buses.i2c import I2cDecoder, I2cFrames
from hil.buses.infer import infer_i2c
from hil.chips.datasheet import Datasheet
from hil.chips.portable.follower import Follower
from hil.chips.protocols.base import Protocol
from hil.chips.protocols.registers import RegisterProtocol
from hil.chips.protocols.skimming import Transfers
from hil.trace.quantity import parse
from hil.trace.trace import Mask, Ticks, Trace
from hil.verdict.readings import Readings

CUT = "cut by the capture's start or end, of which only whole intervals and the whole bytes of a read are judged"
FOREIGN = "for other devices left alone"


def unstretched_low(sheet: Datasheet) -> float:
    """The longest low phase of a clock at its top rate."""
    return 1 / sheet.limit("i2c.f_scl").high - (sheet.limit("i2c.t_high").min or 0)


class I2cBusProtocol(Protocol):
    """Timing and framing of every frame, whoever it is for."""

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
        self._decoder = I2cDecoder(unstretched_low(self.sheet), self._take_part)
        self._lead: list[Readings] = []

    def feed(self, piece: Trace) -> None:
        self.watch_sampling(piece, "scl", "i2c.t_low", "i2c.t_high")
        for frames in self._decoder.feed(piece):
            self.take_frames(frames)

    def finish(self) -> None:
        for frames in self._decoder.finish():
            self.take_frames(frames)
        self.measure(self._lead)
        super().finish()

    def _take_part(self, frame: I2cFrames | None, timing: Iterable[Readings]) -> None:
        if frame is None or self.concerns_us(int(frame.head[0]) >> 1):
            self.measure(timing)

    def concerns_us(self, address: int) -> bool:
        """Whether a frame to this address is judged."""
        return True

    def take_frames(self, frames: I2cFrames) -> None:
        """Judge a batch of decoded frames. On a bare bus, every one counts."""
        self.judge_bus(frames, np.ones(len(frames), np.bool_))

    def judge_bus(self, frames: I2cFrames, ours: Mask) -> None:
        """The timing and framing of the frames in `ours`.

        One whose START the capture missed is taken to be for the same device as the next.
        """
        self._lead += frames.lead
        if len(frames) and self.first_frame is None:
            self.first_frame = int(frames.start[0])
        if self._lead and len(frames):
            self.measure(self._lead if ours[0] else [])
            self._lead = []
        self.skipped[CUT] += int((ours & ~frames.complete).sum()) + bool(frames.lead)
        self.measure(frames.readings(ours))
        judged = ours & frames.complete
        clocks = frames.clocks[judged]
        self.observe(
            "i2c.framing",
            frames.malformed[judged],
            frames.start[judged],
            frames.end[judged],
            lambda index: f"frame ends after {clocks[index]} clocks, which is not a whole number of bytes",
        )
        stalls = [stall for stall in frames.stalls if ours[stall[0]]]
        if "i2c.stalled" in self.tallies:
            self.tallies["i2c.stalled"].count += int(ours.sum()) - len({stall[0] for stall in stalls})
        for _, begin, end, bits in stalls:
            self.find("i2c.stalled", begin, end, f"the frame stands still after {bits} of a byte's 9 clocks")


class I2cProtocol(RegisterProtocol, I2cBusProtocol):
    """Judges the frames that are, or may be, for the part's addresses, and follows its registers."""

    def prepare(self) -> None:
        RegisterProtocol.prepare(self)
        I2cBusProtocol.prepare(self)
        self._refused = self._heard = np.zeros(0, np.bool_)  # For each frame of the batch in hand.
        self._start_time = parse(self.sheet.interface.start_time or 0, "s")
        self._first_answer: dict[int, int] = {}
        self._refused_at_first: dict[int, tuple[int, int]] = {}

    def feed(self, piece: Trace) -> None:
        self.watch_enable(piece)
        super().feed(piece)
        self.catch_up()

    def concerns_us(self, address: int) -> bool:
        return address in self.addresses

    def take_frames(self, frames: I2cFrames) -> None:
        address, addressed = frames.head >> 1, frames.sizes > 0
        ours = addressed & np.isin(address, self.addresses)
        shifted = [wrong for right in self.addresses for wrong in (right >> 1, right << 1 & 0x7F)]
        mistaken = addressed & ~ours & ~frames.answered & ~frames.malformed & np.isin(address, shifted)
        broken_off = ~addressed & np.any([frames.may_address(each) for each in self.addresses], axis=0)
        # A spurious clock in the address byte hides whom a frame was for.
        concerns_us = ours | ((mistaken | broken_off) & frames.complete) | (frames.glitched & frames.malformed)
        for frame, *_ in frames.stalls:
            concerns_us[frame] |= broken_off[frame]
        self.skipped[FOREIGN] += int((~concerns_us).sum())
        self.judge_bus(frames, concerns_us)

        def observe(rule: str, among: Mask, broken: Mask, text: str) -> None:
            index = np.flatnonzero(among & frames.complete)
            begin, end = frames.start[index], frames.end[index]
            self.observe(rule, broken[index], begin, end, lambda k: text.format(address[index[k]]))

        read = frames.head & 1 == 1
        right = f"0x{self.addresses[0]:02X}"
        observe("dev.address", ours | mistaken, mistaken, f"nothing answers 0x{{:02X}}; the address is {right}")
        if not self.sheet.interface.readable:
            observe("dev.read", ours, read, "read from 0x{:02X}, which takes only writes")
        self._take_ours(frames, np.flatnonzero(ours & (~read | self.sheet.interface.readable)), read)

    def _take_ours(self, frames: I2cFrames, index: Ticks, reads: Mask) -> None:
        unanswered = np.flatnonzero(frames.acks == 0)
        frame = np.searchsorted(frames.first, unanswered, "right") - 1
        nacked = np.isin(index, frame[(unanswered == frames.first[frame]) | ~reads[frame]])
        start, end, read, heard = frames.start[index], frames.end[index], reads[index], frames.answered[index]
        complete, malformed = frames.complete[index], frames.malformed[index]
        disabled = self.judge_enable(start, end)
        expected = ~malformed & ~disabled & complete
        self._refused = expected & nacked
        if "dev.nack" in self.tallies:
            self.tallies["dev.nack"].count += int((expected & ~nacked).sum())
        spoiled = malformed | nacked | disabled
        device = np.searchsorted(self.addresses, frames.head[index] >> 1)
        payload = (frames.first[index] + 1, frames.sizes[index] - 1, frames.data, frames.data, frames.acks)
        self._heard = heard
        for each in set(device[heard].tolist()) if self._start_time else ():
            self._first_answer.setdefault(each, int(start[heard & (device == each)][0]))
        self.take(Transfers(start, end, device, read, complete, heard & ~spoiled, heard & spoiled & ~read, *payload))

    def plain_writes(self, transfers: Transfers) -> Mask:
        """A read may go on from where the write before it left the pointer."""
        assert transfers.read is not None
        before_a_read: Mask = np.append(transfers.read[1:], True) & self.sheet.interface.readable
        return super().plain_writes(transfers) & ~before_a_read

    def on_unsound(self, transfers: Transfers, index: int, follower: Follower) -> bool:
        start, end = transfers.start.item(index), transfers.end.item(index)
        if self._heard[index]:
            follower.pointer = None
        device, seconds = transfers.device.item(index), start * self.timebase.tick
        if not self._refused[index] or (not self._heard[index] and seconds <= follower.busy_until):
            return False
        if start < self._first_answer.get(device, start + 1) and seconds < self._start_time:
            self._refused_at_first.setdefault(device, (start, end))
            return False
        self._find_refusal(device, start, end)
        return True

    def finish(self) -> None:
        super().finish()
        for device, span in self._refused_at_first.items():
            if device not in self._first_answer:  # Then it was not only starting.
                self._find_refusal(device, *span)

    def _find_refusal(self, device: int, start: int, end: int) -> None:
        self.find("dev.nack", start, end, f"0x{self.addresses[device]:02X} does not acknowledge")
