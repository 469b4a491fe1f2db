"""An I2C register device."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from hil.buses.i2c import I2cFrames
from hil.chips.datasheet import Datasheet
from hil.chips.portable.register_tracker import FrameResult, RegisterTracker
from hil.chips.protocols.bulk_writes import Transfers
from hil.chips.protocols.i2c_bus import CUT, I2cBusChecker, I2cBusProtocol, unstretched_low
from hil.chips.protocols.registers import RegisterProtocol
from hil.trace.quantity import parse
from hil.trace.trace import Mask, Ticks, Trace

__all__ = ["CUT", "FOREIGN", "I2cBusProtocol", "I2cProtocol", "unstretched_low"]

FOREIGN = "for other devices left alone"
_NOT_READY = "refused while the chip was starting or busy, which is allowed"
# A general call with this second byte resets the devices that support it (UM10204).
_GENERAL_CALL, _SOFTWARE_RESET = 0x00, 0x06


class I2cProtocol(RegisterProtocol):
    """Judges the frames that are, or may be, for the part's addresses, and follows its registers."""

    allows_bulk_writes = True

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return I2cBusProtocol.roles(sheet)

    @classmethod
    def missing(cls, sheet: Datasheet, present: Collection[str]) -> tuple[str, ...]:
        return I2cBusProtocol.missing(sheet, present)

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        return I2cBusProtocol.infer(sheet, trace)

    def prepare(self) -> None:
        super().prepare()
        self._bus = I2cBusChecker(
            self,
            take_frames=self.take_frames,
            concerns_us=self.concerns_us,
            no_answer="the chip never acknowledges its address, so it was not seen to work",
        )
        self._refused = self._heard = np.zeros(0, np.bool_)  # For each frame of the batch in hand.
        self._start_time = parse(self.sheet.interface.start_time or 0, "s")
        self._first_answer: dict[int, int] = {}
        self._refused_at_first: dict[int, tuple[int, int]] = {}
        self._refusals_at_first: Counter[int] = Counter()
        self._close_until = -1  # A frame that starts by this tick closely follows one of ours.
        self._open_ended_reads: set[int] = set()  # By their start, for the batch in hand.

    def feed(self, piece: Trace) -> None:
        self.watch_enable(piece)
        self._bus.feed(piece)
        self.catch_up()

    def notes(self) -> list[str]:
        return super().notes() + self._bus.notes()

    def concerns_us(self, address: int) -> bool:
        """Return whether frames to this address are judged."""
        return address in self.addresses

    def take_frames(self, frames: I2cFrames) -> None:
        """Judge a batch of decoded frames, and follow the frames that are for the part."""
        address, addressed = frames.head >> 1, frames.sizes > 0
        ours = addressed & np.isin(address, self.addresses)
        shifted = [wrong for right in self.addresses for wrong in (right >> 1, right << 1 & 0x7F)]
        mistaken = (
            addressed & ~ours & ~frames.answered & ~frames.malformed & np.isin(address, shifted)
        )
        broken_off = ~addressed & np.any(
            [frames.may_address(each) for each in self.addresses], axis=0
        )
        # A spurious clock in the address byte hides whom a frame was for.
        concerns_us = (
            ours
            | ((mistaken | broken_off) & frames.complete)
            | (frames.glitched & frames.malformed)
        )
        concerns_us |= frames.broken & self._closely_follows_ours(frames, ours)
        for frame, *_ in frames.stalls:
            concerns_us[frame] |= broken_off[frame]
        is_false_start = ~frames.complete & self._bus.ends_in_false_start
        self.skipped[FOREIGN] += int((~concerns_us & ~is_false_start).sum())
        self._bus.judge(frames, concerns_us)

        def observe(rule: str, among: Mask, broken: Mask, text: str) -> None:
            index = np.flatnonzero(among & frames.complete)
            begin, end = frames.start[index], frames.end[index]
            self.observe(rule, broken[index], begin, end, lambda k: text.format(address[index[k]]))

        read = frames.head & 1 == 1
        right = f"0x{self.addresses[0]:02X}"
        observe(
            "dev.address",
            ours | mistaken,
            mistaken,
            f"nothing answers 0x{{:02X}}; the address is {right}",
        )
        if not self.sheet.interface.readable:
            observe("dev.read", ours, read, "read from 0x{:02X}, which takes only writes")
        self._watch_general_calls(frames)
        self._take_ours(
            frames, np.flatnonzero(ours & (~read | self.sheet.interface.readable)), read
        )

    def _closely_follows_ours(self, frames: I2cFrames, ours: Mask) -> Mask:
        """Return the frames that start within one clock period of the end of a frame for the chip.

        A glitch on SDA splits a frame in two. The first part may look whole, and the second part
        then has a false address.
        """
        period = (frames.end - frames.start) // np.maximum(frames.clocks, 1)
        close_until = np.append(self._close_until, np.where(ours, frames.end + period, -1))
        self._close_until = int(close_until[-1])
        follows: Mask = frames.start <= close_until[:-1]
        return follows

    def _watch_general_calls(self, frames: I2cFrames) -> None:
        """The chip may or may not obey a software reset, so what was written is unknown after it."""
        calls = (frames.head == _GENERAL_CALL) & (frames.sizes > 1) & frames.answered
        for frame in np.flatnonzero(calls).tolist():
            if frames.data[frames.first[frame] + 1] == _SOFTWARE_RESET:
                self.at(int(frames.end[frame]), self._forget_writes)

    def _forget_writes(self) -> None:
        for _, follower in self.followers():
            follower.disable()

    def _take_ours(self, frames: I2cFrames, index: Ticks, reads: Mask) -> None:
        unanswered = np.flatnonzero(frames.acks == 0)
        frame = np.searchsorted(frames.first, unanswered, "right") - 1
        nacked = np.isin(index, frame[(unanswered == frames.first[frame]) | ~reads[frame]])
        start, end, read, heard = (
            frames.start[index],
            frames.end[index],
            reads[index],
            frames.answered[index],
        )
        complete, malformed = frames.complete[index], frames.malformed[index]
        disabled = self.judge_enable(start, end)
        expected = ~malformed & ~disabled & complete
        self._refused = expected & nacked
        self.passed("dev.nack", int((expected & ~nacked).sum()))
        spoiled = malformed | nacked | disabled
        device = np.searchsorted(self.addresses, frames.head[index] >> 1)
        endings = frames.endings
        # A device lets go of SDA at a NACK, so the bytes that are read after it are not its own.
        sizes = np.where(reads, endings.valid_bytes, frames.sizes)[index]
        open_ended = endings.early_stop | endings.acked_last_byte
        self._open_ended_reads = set(start[open_ended[index]].tolist())
        self._heard = heard
        for each in set(device[heard].tolist()) if self._start_time else ():
            self._first_answer.setdefault(each, int(start[heard & (device == each)][0]))
        transfers = Transfers(
            start=start,
            end=end,
            device=device,
            read=read,
            complete=complete,
            sound=heard & ~spoiled,
            garbled=heard & spoiled & ~read,  # A broken read cannot have changed a register.
            first=frames.first[index] + 1,  # Skip the address byte.
            size=sizes - 1,
            sent=frames.data,  # SDA carries both directions.
            answers=frames.data,
            acks=frames.acks,
        )
        self.take(transfers)

    def on_account(self, device: int, start: int, end: int, account: FrameResult) -> None:
        super().on_account(device, start, end, account)
        if start in self._open_ended_reads:
            # With no NACK, the chip may already have fetched the next register.
            self.follower(device).pointer = None

    def plain_writes(self, transfers: Transfers) -> Mask:
        """A read may go on from where the write before it left the pointer."""
        assert transfers.read is not None
        before_a_read: Mask = np.append(transfers.read[1:], True) & self.sheet.interface.readable
        return super().plain_writes(transfers) & ~before_a_read

    def on_unsound(self, transfers: Transfers, index: int, follower: RegisterTracker) -> bool:
        start, end = transfers.start.item(index), transfers.end.item(index)
        if self._heard[index]:
            follower.pointer = None
        device, seconds = transfers.device.item(index), start * self.timebase.tick
        if not self._refused[index]:
            return False
        if not self._heard[index] and seconds <= follower.busy_until:
            self.skipped[_NOT_READY] += 1
            return False
        if start < self._first_answer.get(device, start + 1) and seconds < self._start_time:
            self._refused_at_first.setdefault(device, (start, end))
            self._refusals_at_first[device] += 1
            return False
        self._find_refusal(device, start, end)
        return True

    def finish(self) -> None:
        self._bus.finish()
        super().finish()
        for device, span in self._refused_at_first.items():
            if device not in self._first_answer:  # Then it was not only starting.
                self._find_refusal(device, *span)
            else:
                self.skipped[_NOT_READY] += self._refusals_at_first[device]

    def _find_refusal(self, device: int, start: int, end: int) -> None:
        self.find("dev.nack", start, end, f"0x{self.addresses[device]:02X} does not acknowledge")
