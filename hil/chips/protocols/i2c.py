"""The protocol of a register device on I2C.

It picks the frames that are for the part, checks their addresses and acknowledges, and passes them
on to `RegisterProtocol`. `i2c_bus.py` checks the timing and framing.
"""

from collections import Counter
from collections.abc import Collection
from functools import partial

import numpy as np

from hil.buses.i2c import I2cFrames
from hil.chips.datasheet import Datasheet
from hil.chips.events import GeneralCallReset
from hil.chips.portable.register_map import GENERAL_CALL, SOFTWARE_RESET
from hil.chips.portable.register_tracker import FrameResult, RegisterTracker
from hil.chips.protocols.base import Event
from hil.chips.protocols.bulk_writes import NO_GROUP, Transfers
from hil.chips.protocols.groups import DeviceRoster
from hil.chips.protocols.i2c_bus import CUT, I2cBusChecker, I2cBusProtocol, unstretched_low
from hil.chips.protocols.registers import RegisterProtocol
from hil.trace.quantity import parse
from hil.trace.trace import Mask, Ticks, Trace

__all__ = ["CUT", "FOREIGN", "I2cBusProtocol", "I2cProtocol", "unstretched_low"]

FOREIGN = "for other devices left alone"
_NOT_READY = "refused while the chip was starting or busy, which is allowed"
_GROUP_READ = "reading from a group address, which several chips may answer, and so not judged"
_GROUP_IGNORED = "to a group address that is switched off, or may be"
_GROUP_ASSUMED = "to a group address that is taken to be on, though the capture does not show it"
_RESET_REFUSED = "with a general call reset that nothing acknowledged, so nothing was reset"


class I2cProtocol(RegisterProtocol):
    """Judges the I2C frames that are, or may be, for the part, and tracks its registers.

    `RegisterProtocol` lists the methods that a family overrides.
    """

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
        self._groups = list(self.sheet.interface.group_addresses)
        self._roster = DeviceRoster(self.addresses)
        # A frame that starts by this tick closely follows a frame for the chip.
        self._split_frame_until = -1

        # These describe the part's frames in the current batch.
        self._refused = np.zeros(0, np.bool_)
        self._answered = np.zeros(0, np.bool_)
        self._is_first_copy = np.zeros(0, np.bool_)
        self._open_ended_reads: set[int] = set()  # The start ticks of reads with no final NACK.

        # A chip may refuse frames while it starts up. The keys are device indices.
        self._start_time = parse(self.sheet.interface.start_time or 0, "s")
        self._first_answer: dict[int, int] = {}
        self._first_early_refusal: dict[int, tuple[int, int]] = {}
        self._early_refusals: Counter[int] = Counter()

    def feed(self, piece: Trace) -> None:
        self.watch_enable(piece)
        self._bus.feed(piece)
        self.catch_up()

    def notes(self) -> list[str]:
        return super().notes() + self._bus.notes()

    def concerns_us(self, address: int) -> bool:
        """Return whether frames to the 7-bit `address` are judged."""
        return address in self.addresses or address in self._groups

    def take_frames(self, frames: I2cFrames) -> None:
        """Judge a batch of decoded `frames`, and track the frames that are for the part."""
        # The first byte is the 7-bit address, followed by the read bit.
        address = frames.head >> 1
        read = (frames.head & 1) == 1
        has_address = frames.sizes > 0
        ours = has_address & np.isin(address, self.addresses)

        # Drivers often confuse the 7-bit address with the 8-bit one, and shift it wrongly.
        shifted = [wrong for right in self.addresses for wrong in (right >> 1, (right << 1) & 0x7F)]
        unanswered = has_address & ~frames.answered & ~frames.malformed
        misaddressed = unanswered & ~ours & np.isin(address, shifted)

        to_group = has_address & np.isin(address, self._groups)
        misaddressed &= ~to_group

        judged = self._frames_to_judge(frames, ours | to_group, misaddressed)
        is_false_start = ~frames.complete & self._bus.ends_in_false_start
        self.skipped[FOREIGN] += int((~judged & ~is_false_start).sum())
        self._bus.judge(frames, judged)

        def observe(rule: str, among: Mask, violated: Mask, template: str) -> None:
            index = np.flatnonzero(among & frames.complete)
            self.observe(
                rule,
                violated[index],
                begin=frames.start[index],
                end=frames.end[index],
                detail=lambda case: template.format(address[index[case]]),
            )

        template = f"nothing answers 0x{{:02X}}; the address is 0x{self.addresses[0]:02X}"
        observe("dev.address", ours | misaddressed, misaddressed, template)
        tracked = ours
        if not self.sheet.interface.readable:
            observe("dev.read", ours, read, "read from 0x{:02X}, which takes only writes")
            tracked = ours & ~read
        self._watch_general_calls(frames, judged)
        self._take_ours(frames, np.flatnonzero(tracked | to_group), read)

    def _frames_to_judge(self, frames: I2cFrames, ours: Mask, misaddressed: Mask) -> Mask:
        """Return the frames that are for the part, or that may have been meant for it."""
        addresses = self.addresses + self._groups
        may_be_ours = np.any([frames.may_address(address) for address in addresses], axis=0)
        ends_in_our_address = (frames.sizes <= 0) & may_be_ours

        judged: Mask = ours | ((misaddressed | ends_in_our_address) & frames.complete)
        # A spurious clock in the address byte hides which device a frame was for.
        judged |= frames.glitched & frames.malformed
        judged |= frames.broken & self._closely_follows_ours(frames, ours)
        for frame, *_ in frames.stalls:
            judged[frame] |= ends_in_our_address[frame]
        return judged

    def _closely_follows_ours(self, frames: I2cFrames, ours: Mask) -> Mask:
        """Return the frames that start within one clock period after a frame for the chip.

        A glitch on SDA splits a frame in two. The first part may look whole, and the second part
        then has a false address.
        """
        period = (frames.end - frames.start) // np.maximum(frames.clocks, 1)
        close_until = np.append(self._split_frame_until, np.where(ours, frames.end + period, -1))
        self._split_frame_until = int(close_until[-1])
        follows: Mask = frames.start <= close_until[:-1]
        return follows

    def _watch_general_calls(self, frames: I2cFrames, judged: Mask) -> None:
        """Schedule each software reset that a device on the bus acknowledged."""
        obeys = self.sheet.interface.general_call_reset
        if obeys is False or GENERAL_CALL in self._groups:
            return
        for frame in np.flatnonzero((frames.head == GENERAL_CALL) & (frames.sizes > 0)).tolist():
            first = frames.first.item(frame)
            size = frames.sizes.item(frame)
            is_reset = size > 1 and frames.data[first + 1] == SOFTWARE_RESET
            if not is_reset or not frames.answered[frame]:
                continue
            if frames.acks[first + 1] == 0:
                self.skipped[_RESET_REFUSED] += 1
                continue
            is_certain = bool(size == 2 and frames.complete[frame] and not frames.malformed[frame])
            start = frames.start.item(frame)
            end = frames.end.item(frame)
            self.at(end, partial(self._take_general_call, start, end, is_certain))
            if obeys and not judged[frame]:
                self.skipped[FOREIGN] -= 1  # The frame is for this chip too.

    def _take_general_call(self, start: int, end: int, is_certain: bool) -> None:
        is_certain = is_certain and self.enabled
        if not (is_certain and self.sheet.interface.general_call_reset):
            for _, tracker in self.followers():
                tracker.take_general_call(is_certain=False)
            self.state_changed(None, start, end)
            return

        # This also resets the devices that the capture shows only later.
        for device in range(len(self.addresses)):
            self.follower(device).take_general_call()
        self.state_changed(None, start, end)
        if self.reset_listener:
            self.reset_listener()
        if self.narrating:
            currents = self.currents(self.follower(0).in_force) if self.detailed else None
            self.emit(Event.of(start, end, GeneralCallReset(), self.sheet, currents))

    def present_devices(self) -> list[tuple[int, RegisterTracker]]:
        present = self._roster.present()
        return [(device, tracker) for device, tracker in self.followers() if device in present]

    def is_identified(self, device: int, tick: int | None = None) -> bool:
        return self._roster.is_identified(device, tick)

    def takes_group_frame(self, transfers: Transfers, index: int, tracker: RegisterTracker) -> bool:
        assert transfers.read is not None
        assert transfers.silent is not None
        listens = tracker.is_in_group()
        answered = bool(self._answered[index])
        if transfers.read[index]:
            if answered and listens is not False:
                tracker.pointer = None
            remark, takes = _GROUP_READ, False
        elif listens is None and answered:
            remark, takes = _GROUP_ASSUMED, True
        elif not listens:
            remark, takes = _GROUP_IGNORED, False
        else:
            return True
        if self._is_first_copy[index]:
            self.skipped[remark] += 1
        return takes

    def _take_ours(self, frames: I2cFrames, index: Ticks, reads: Mask) -> None:
        """Check the acknowledges of the frames at `index`, and track those frames."""
        disabled = self.judge_enable(frames.start[index], frames.end[index])
        routes = self._roster.route(frames.head[index] >> 1, frames.start[index])
        # From here on, a frame to a group address has one copy for each device.
        index = index[routes.frame]
        disabled = disabled[routes.frame]
        device = routes.device
        start = frames.start[index]
        end = frames.end[index]
        read = reads[index]
        answered = frames.answered[index]
        complete = frames.complete[index]
        malformed = frames.malformed[index]
        is_direct = routes.group == NO_GROUP

        nacked = np.isin(index, _frames_nacked_by_device(frames, reads))
        must_acknowledge = ~malformed & ~disabled & complete & routes.is_first_copy
        must_acknowledge &= is_direct | ~read
        self._refused = must_acknowledge & nacked
        self._answered = answered
        self._is_first_copy = routes.is_first_copy
        self.passed("dev.nack", int((must_acknowledge & ~nacked).sum()))
        if self._start_time:
            for answering in set(device[answered].tolist()):
                first_start = int(start[answered & (device == answering)][0])
                self._first_answer.setdefault(answering, first_start)

        endings = frames.endings
        # A device releases SDA at a NACK, so the bytes that are read after it are not its own.
        sizes = np.where(reads, endings.valid_bytes, frames.sizes)[index]
        open_ended = endings.early_stop | endings.acked_last_byte
        self._open_ended_reads = set(start[open_ended[index]].tolist())

        damaged = malformed | nacked | disabled
        transfers = Transfers(
            start=start,
            end=end,
            device=device,
            read=read,
            complete=complete,
            valid=answered & ~damaged,
            garbled=answered & damaged & ~read,  # A damaged read cannot have changed a register.
            first=frames.first[index] + 1,  # Skip the address byte.
            size=sizes - 1,
            sent=frames.data,  # SDA carries both directions.
            answers=frames.data,
            acks=frames.acks,
            group=routes.group if self._groups else None,
            silent=routes.silent if self._groups else None,
        )
        self.take(transfers)

    def on_account(self, device: int, start: int, end: int, account: FrameResult) -> None:
        super().on_account(device, start, end, account)
        if start in self._open_ended_reads:
            # With no NACK, the chip may already have fetched the next register.
            self.follower(device).pointer = None

    def plain_writes(self, transfers: Transfers) -> Mask:
        """Leave out each write before a read, as the read may use the pointer that it leaves.

        Each device's last frame is left out too, because its next frame is not known yet.
        """
        assert transfers.read is not None
        writes = super().plain_writes(transfers)
        if not self.sheet.interface.readable:
            return writes
        # Only a later write with a register byte is sure to replace the pointer.
        order = np.argsort(transfers.device, kind="stable")
        device = transfers.device[order]
        next_is_write = (device[1:] == device[:-1]) & writes[order][1:]
        next_is_write &= transfers.size[order][1:] > 0
        writes[order] &= np.append(next_is_write, False)
        return writes

    def on_invalid_frame(self, transfers: Transfers, index: int, tracker: RegisterTracker) -> bool:
        if self._answered[index]:
            tracker.pointer = None
        if not self._refused[index]:
            return False

        start = transfers.start.item(index)
        end = transfers.end.item(index)
        device = transfers.device.item(index)
        seconds = start * self.timebase.tick
        if not self._answered[index] and seconds <= tracker.busy_until:
            self.skipped[_NOT_READY] += 1
            return False

        first_answer = self._first_answer.get(device)
        is_before_first_answer = first_answer is None or start < first_answer
        if is_before_first_answer and seconds < self._start_time:
            # `finish` judges this, once it is known whether the chip ever answers.
            self._first_early_refusal.setdefault(device, (start, end))
            self._early_refusals[device] += 1
            return False

        self._find_refusal(device, start, end, self._group)
        return True

    def finish(self) -> None:
        self._bus.finish()
        super().finish()
        for device, span in self._first_early_refusal.items():
            if device not in self._first_answer:
                # A chip that never answers was not just starting up.
                self._find_refusal(device, *span)
            else:
                self.skipped[_NOT_READY] += self._early_refusals[device]

    def _find_refusal(self, device: int, start: int, end: int, group: int | None = None) -> None:
        address = self.addresses[device] if group is None else group
        self.find("dev.nack", start, end, f"0x{address:02X} does not acknowledge")


def _frames_nacked_by_device(frames: I2cFrames, reads: Mask) -> Ticks:
    """Return the indices of the frames with a NACK on the address or on a written byte.

    Any other NACK comes from the host, and is the normal end of a read.
    """
    nacked_bytes = np.flatnonzero(frames.acks == 0)
    frame = np.searchsorted(frames.first, nacked_bytes, "right") - 1
    is_address_byte = nacked_bytes == frames.first[frame]
    nacked: Ticks = frame[is_address_byte | ~reads[frame]]
    return nacked
