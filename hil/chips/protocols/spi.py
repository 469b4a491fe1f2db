"""The protocol of a register device on SPI.

A frame has an optional device address, a register byte, and then data. One bit of its first byte
tells a read from a write. This module checks the bus, and passes the frames for the part on to
`RegisterProtocol`.
"""

from collections.abc import Collection, Iterable
from itertools import zip_longest

import numpy as np

from hil.buses.arrays import members
from hil.buses.i2c import LEAST_LEAD
from hil.buses.infer import infer_spi
from hil.buses.spi import SpiDecoder, SpiFormat, SpiFrames
from hil.buses.spi_mode import ModeDetector
from hil.buses.spi_select import LEAST_SILENCE, Selections, SelectWatch
from hil.buses.spi_undefined import UndefinedBits, may_be_undefined
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.bulk_writes import Transfers
from hil.chips.protocols.i2c import CUT, FOREIGN
from hil.chips.protocols.load_pulses import LoadPulses
from hil.chips.protocols.registers import RegisterProtocol
from hil.text import plural
from hil.trace.quantity import show
from hil.trace.trace import Mask, Ticks, Trace
from hil.verdict.readings import Readings, intervals

BUS_LINES = ("clk", "mosi", "cs")
_OTHER_MODE = (
    "with data that moves on the sampling edge, as in another SPI mode, and perhaps misread"
)


class SpiProtocol(RegisterProtocol):
    """Judges the SPI frames for the part, and tracks its registers. Reads need MISO.

    `RegisterProtocol` lists the methods that a family overrides.
    """

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return (*SpiDecoder.lines, "en") if sheet.interface.enable_pin else SpiDecoder.lines

    @classmethod
    def missing(cls, sheet: Datasheet, present: Collection[str]) -> tuple[str, ...]:
        return tuple(role for role in BUS_LINES if role not in present)

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        access = sheet.map.access
        first_bytes = [
            address | flag
            for address in access.addresses
            for flag in (0, access.read_bit | access.write_bit)
        ]
        return infer_spi(trace, SpiFormat(sheet.interface.mode), first_bytes)

    def prepare(self) -> None:
        super().prepare()
        self._format = SpiFormat(self.sheet.interface.mode)
        self._decoder = SpiDecoder(self._format, on_part=self._take_partial_frame)
        self._select = SelectWatch(self._format, self.timebase.ticks(LEAST_SILENCE))
        self._undefined = UndefinedBits(self._format)
        self._first_undefined: dict[str, int] = {}
        self._mode_detector = ModeDetector()
        self._load_pulses: LoadPulses | None = None
        if self.sheet.interface.shifts_unselected:
            chain_bits = 8 * self.sheet.interface.frame_bytes * len(self.addresses)
            self._load_pulses = LoadPulses(self._format, chain_bits)
        # The timing of a frame whose start the capture missed. It waits for the next frame.
        self._leading_timing: list[Readings] = []
        # A hold time catches a frame in another mode. Without that limit, such frames get a note.
        self._notes_other_modes = not self.sheet.rule_limit("spi.t_h_sdi").is_bounded

    def feed(self, piece: Trace) -> None:
        if self._load_pulses and "cs" in self.lines and "clk" in self.lines:
            for widened in self._load_pulses.feed(piece):
                self._take_piece(widened)
        else:
            self._take_piece(piece)

    def _take_piece(self, piece: Trace) -> None:
        self.watch_enable(piece)
        if "clk" in self.lines:
            self.watch_sampling(piece, "clk", "spi.t_low", "spi.t_high")
            self._mode_detector.add(piece)
            if "cs" in self.lines:
                self._judge_selections(self._select.feed(piece))
            undefined = self._undefined.feed(piece) if may_be_undefined(piece) else ()
            self._take_batches(self._decoder.feed(piece), undefined)
        self.catch_up()

    def finish(self) -> None:
        if self._load_pulses:
            for rest in self._load_pulses.finish():
                self._take_piece(rest)
        self._take_batches(self._decoder.finish(), self._undefined.finish())
        self.measure(self._leading_timing)
        self._judge_idle_clock(self._select.cut())
        # A load line may rest low, as long as no bits wait to be loaded.
        may_rest_low = self._load_pulses and not len(self._select.cut().start)
        if (span := self._select.unreleased()) and not may_rest_low:
            start, end = span
            duration = show(self.timebase.seconds(end - start), "s")
            detail = f"the select is never released: it is active for the last {duration}"
            self.find("spi.select_held", start, end, detail)
        super().finish()
        for line, tick in self._first_undefined.items():
            moment = show(self.timebase.seconds(tick), "s", 7)
            self.mark_inconclusive(
                f"{line} is x or z in a byte that matters; the first such frame is at {moment}"
            )

    def notes(self) -> list[str]:
        other_mode = self._mode_detector.detect(0).contradiction(self.sheet.interface.mode)
        notes = super().notes() + self._select.notes()
        if other_mode:
            notes.append(other_mode)
        return notes

    def _judge_selections(self, ended: Selections) -> None:
        start, end, empty = ended.start, ended.end, ended.empty
        if self.sheet.rule_limit("spi.empty_select").is_bounded:
            # A part that gives such a pulse a meaning, such as waking up, states its length.
            self.measure([intervals("spi.empty_select", start[empty], end[empty])])
        else:
            self.observe(
                "spi.empty_select", empty, start, end, lambda _: "a select pulse with no clocks"
            )
        self._judge_idle_clock(ended)
        self.passed("spi.select_held", len(start))

    def _judge_idle_clock(self, selections: Selections) -> None:
        wrong, right = ("low", "high") if self._format.idle_clock else ("high", "low")
        mode = self._format.mode
        detail = f"the clock is {wrong} as the frame begins; in mode {mode} it idles {right}"
        clocked = ~selections.empty
        spans = selections.start[clocked], selections.end[clocked]
        self.observe("spi.idle_clock", selections.wrong_idle[clocked], *spans, lambda _: detail)

    def _take_partial_frame(self, frame: SpiFrames, timing: Iterable[Readings]) -> None:
        """Judge the timing of a very long frame, which the decoder hands over in parts."""
        access = self.sheet.map.access
        assert frame.mosi is not None
        target = int(frame.mosi[0]) & ~(access.read_bit | access.write_bit)
        has_address = frame.start[0] and access.addresses
        if not has_address or target in self.addresses:
            self.measure(timing)

    def _take_batches(
        self, batches: Iterable[SpiFrames], undefined_bits: Iterable[SpiFrames]
    ) -> None:
        for frames, undefined in zip_longest(batches, undefined_bits):
            self._take_frames(frames)
            if undefined is not None:
                self._find_undefined_bytes(frames, undefined)

    def _find_undefined_bytes(self, frames: SpiFrames, undefined: SpiFrames) -> None:
        """Remember the first frame in which the chip takes or answers a byte that has no level."""
        access = self.sheet.map.access
        assert frames.mosi is not None
        assert undefined.mosi is not None
        # These arrays have an entry for each byte: its frame, its position in that frame, and the
        # frame's first byte. Frames of 2 and 1 bytes give frame [0, 0, 1] and place [0, 1, 0].
        frame, place = members(frames.sizes)
        head = frames.mosi[frames.first[frame]].astype(np.int64)
        is_ours = np.ones(len(head), np.bool_)
        if access.addresses:
            is_ours = np.isin(head & ~(access.read_bit | access.write_bit), self.addresses)
        header_size = int(bool(access.addresses)) + int(access.register_byte)
        is_answer = self._is_read(head) & (place >= header_size)
        is_taken = ~is_answer
        if access.pairs or self.sheet.map.commands:
            # One frame may hold several accesses, so any later byte may go in either direction.
            is_answer = is_answer | (place > header_size)
            is_taken = is_taken | (place > header_size)

        # A first byte with no level may be anybody's address.
        matters = {"MOSI": (undefined.mosi != 0) & ((is_ours & is_taken) | (place == 0))}
        if undefined.miso is not None:
            is_status = (place == 0) & (access.status is not None)
            matters["MISO"] = (undefined.miso != 0) & is_ours & (is_answer | is_status)
        for line, found in matters.items():
            if found.any():
                self._first_undefined.setdefault(line, int(frames.start[frame[found.argmax()]]))

    def _is_read(self, head: Ticks) -> Mask:
        """Return which of these first bytes begin a read."""
        access = self.sheet.map.access
        is_read: Mask
        if access.write_bit:
            is_read = (head & access.write_bit) == 0
        else:
            is_read = (head & access.read_bit) != 0
        return is_read

    def _take_frames(self, frames: SpiFrames) -> None:
        access = self.sheet.map.access
        assert frames.mosi is not None
        first = frames.first[:-1]
        # The appended zero is the first byte of an empty frame at the end.
        head = np.append(frames.mosi, np.uint8(0))[first].astype(np.int64)
        target = head & ~(access.read_bit | access.write_bit)

        # Where the capture starts inside a frame, its first byte is not an address.
        start_seen = frames.complete | (frames.start > 0)
        ours = start_seen & (frames.sizes > 0)
        # A frame of less than one byte may have been meant for any device.
        under_one_byte = (frames.bits > 0) & (frames.sizes == 0)
        if access.addresses:
            ours &= np.isin(target, self.addresses)
            under_one_byte &= frames.complete
        else:
            under_one_byte &= start_seen
        self._judge_bus(frames, start_seen, ours | under_one_byte)

        index = np.flatnonzero(ours)
        start = frames.start[index]
        end = frames.end[index]
        complete = frames.complete[index]
        read = self._is_read(head[index])
        ends_inside_byte = complete & ((frames.bits[index] & 7) != 0)
        damaged = ends_inside_byte | self.judge_enable(start, end)
        if access.addresses:
            address_bytes = 1
            device = np.searchsorted(self.addresses, target[index])
        else:
            address_bytes = 0
            device = np.zeros_like(index)

        transfers = Transfers(
            start=start,
            end=end,
            device=device,
            read=read if access.addresses else None,
            complete=complete,
            valid=~damaged,
            garbled=damaged & ~read,
            first=first[index] + address_bytes,
            size=frames.sizes[index] - address_bytes,
            sent=frames.mosi,
            answers=frames.miso,
        )
        if access.frame_bytes:
            transfers = self._split_daisy_chain(transfers)
        self.take(transfers)

    def _judge_bus(self, frames: SpiFrames, start_seen: Mask, ours: Mask) -> None:
        """Judge the timing and the length of the frames in `ours`."""
        clocked = frames.bits > 0
        self.skipped[CUT] += int((~frames.complete & clocked).sum())
        self.skipped[FOREIGN] += int((start_seen & ~ours & clocked).sum())
        if start_seen.any() and self.first_frame is None:
            self.first_frame = int(frames.start[start_seen.argmax()])

        # A frame whose start the capture missed is taken to be for the same device as the next.
        if not start_seen[0] and frames.bits[0] >= LEAST_LEAD:
            self._leading_timing = list(frames.readings(~start_seen))
        later_frames = start_seen & clocked
        if self._leading_timing and later_frames.any():
            if ours[later_frames.argmax()]:
                self.measure(self._leading_timing)
            self._leading_timing = []

        self.measure(frames.readings(ours))
        if self._notes_other_modes:
            self.skipped[_OTHER_MODE] += int((frames.in_another_mode & ours).sum())
        self._judge_lengths(frames, ours & frames.complete)

    def _judge_lengths(self, frames: SpiFrames, judged: Mask) -> None:
        bits = frames.bits[judged]
        # This is zero for a part whose frames have no fixed length.
        chain_bits = 8 * self.sheet.map.access.frame_bytes * len(self.addresses)
        violated = (bits & 7) != 0
        if chain_bits:
            violated |= bits > chain_bits

        def detail(frame: int) -> str:
            clocks = bits[frame]
            if clocks % 8:
                return f"frame ends after {clocks} clocks, which is not a whole number of bytes"
            return (
                f"frame has {clocks} clocks, and only its last {chain_bits} count; "
                "for a longer chain change the setting `chain`"
            )

        self.observe("spi.framing", violated, frames.start[judged], frames.end[judged], detail)

    def _split_daisy_chain(self, whole: Transfers) -> Transfers:
        """Split each frame into one word for each chip of a daisy chain.

        Each chip takes the word in its shift register when chip select rises. The first chip
        therefore gets the last word: of the bytes A B C D, chip 0 gets C D, and chip 1 gets A B.
        """
        word_bytes = self.sheet.map.access.frame_bytes
        chips = len(self.addresses)
        needed = word_bytes * chips
        too_short = whole.valid & whole.complete & (whole.size < needed)
        for index in np.flatnonzero(too_short).tolist():
            detail = f"the frame has {plural(whole.size.item(index), 'byte')}, and needs {needed}"
            self.find("reg.incomplete", whole.start.item(index), whole.end.item(index), detail)

        # With two chips, frame is [0, 0, 1, 1, ...] and device is [0, 1, 0, 1, ...].
        frame, device = members(np.full(len(whole.start), chips))
        first = (whole.first + whole.size)[frame] - word_bytes * (device + 1)
        return Transfers(
            start=whole.start[frame],
            end=whole.end[frame],
            device=device,
            read=np.zeros(len(frame), np.bool_),
            complete=whole.complete[frame],
            valid=(whole.valid & whole.complete & ~too_short)[frame],
            garbled=(whole.garbled | too_short)[frame],
            first=first,
            size=np.full_like(first, word_bytes),
            sent=whole.sent,
            answers=None,
        )
