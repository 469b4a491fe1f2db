"""An SPI register device: an optional device address, a register, then data. One bit of the first byte means read."""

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
    """Judges the frames for the part's addresses, and follows its registers; in reads, only with MISO."""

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
        self._decoder = SpiDecoder(self._format, on_part=self._take_part)
        self._select = SelectWatch(self._format, self.timebase.ticks(LEAST_SILENCE))
        self._undefined = UndefinedBits(self._format)
        self._first_undefined: dict[str, int] = {}
        self._opening = ModeDetector()
        self._lead: list[Readings] = []
        # A hold time catches a frame in another mode. Without that limit, such frames get a note.
        self._notes_other_modes = not self.sheet.rule_limit("spi.t_h_sdi").is_bounded

    def feed(self, piece: Trace) -> None:
        self.watch_enable(piece)
        if "clk" in self.lines:
            self.watch_sampling(piece, "clk", "spi.t_low", "spi.t_high")
            self._opening.add(piece)
            if "cs" in self.lines:
                self._judge_selections(self._select.feed(piece))
            undefined = self._undefined.feed(piece) if may_be_undefined(piece) else ()
            self._take_batches(self._decoder.feed(piece), undefined)
        self.catch_up()

    def finish(self) -> None:
        self._take_batches(self._decoder.finish(), self._undefined.finish())
        self.measure(self._lead)
        self._judge_idle_clock(self._select.cut())
        if span := self._select.unreleased():
            held = show(self.timebase.seconds(span[1] - span[0]), "s")
            self.find(
                "spi.select_held",
                *span,
                f"the select is never released: it is active for the last {held}",
            )
        super().finish()
        for line, tick in self._first_undefined.items():
            moment = show(self.timebase.seconds(tick), "s", 7)
            self.mark_inconclusive(
                f"{line} is x or z in a byte that matters; the first such frame is at {moment}"
            )

    def notes(self) -> list[str]:
        other_mode = self._opening.detect(0).contradiction(self.sheet.interface.mode)
        return super().notes() + self._select.notes() + ([other_mode] if other_mode else [])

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
        detail = f"the clock is {wrong} as the frame begins; in mode {self._format.mode} it idles {right}"
        clocked = ~selections.empty
        spans = selections.start[clocked], selections.end[clocked]
        self.observe("spi.idle_clock", selections.wrong_idle[clocked], *spans, lambda _: detail)

    def _take_part(self, frame: SpiFrames, timing: Iterable[Readings]) -> None:
        access = self.sheet.map.access
        assert frame.mosi is not None
        target = int(frame.mosi[0]) & ~(access.read_bit | access.write_bit)
        if not (frame.start[0] and access.addresses) or target in self.addresses:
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
        # These arrays have an entry for each byte: its frame, its place in that frame, and the frame's first byte.
        frame, place = members(frames.sizes)
        head = frames.mosi[frames.first[frame]].astype(np.int64)
        is_ours = np.ones(len(head), np.bool_)
        if access.addresses:
            is_ours = np.isin(head & ~(access.read_bit | access.write_bit), self.addresses)
        header_size = int(bool(access.addresses)) + int(access.register_byte)
        is_answer = self._is_read(head) & (place >= header_size)
        is_taken = ~is_answer
        if access.pairs or self.sheet.map.commands:
            # One frame may hold several accesses, so its first byte does not tell what the later bytes are.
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
        is_read: Mask = (
            head & access.write_bit == 0 if access.write_bit else head & access.read_bit != 0
        )
        return is_read

    def _take_frames(self, frames: SpiFrames) -> None:
        access = self.sheet.map.access
        assert frames.mosi is not None
        first = frames.first[:-1]
        head = np.append(frames.mosi, np.uint8(0))[first].astype(np.int64)
        target = head & ~(access.read_bit | access.write_bit)
        # Where the capture starts inside a frame, its first byte is not an address.
        begun = frames.complete | (frames.start > 0)
        addressed = (
            begun
            & (frames.sizes > 0)
            & (np.isin(target, self.addresses) if access.addresses else True)
        )
        unaddressed = frames.complete if access.addresses else begun
        self._judge_bus(
            frames, begun, addressed | (unaddressed & (frames.bits > 0) & (frames.sizes == 0))
        )

        index = np.flatnonzero(addressed)
        start, end, complete, head = (
            frames.start[index],
            frames.end[index],
            frames.complete[index],
            head[index],
        )
        spoiled = (complete & (frames.bits[index] & 7 != 0)) | self.judge_enable(start, end)
        read = self._is_read(head)
        header = int(bool(access.addresses))
        transfers = Transfers(
            start,
            end,
            np.searchsorted(self.addresses, target[index]) if header else np.zeros_like(index),
            read if header else None,
            complete,
            ~spoiled,
            spoiled & ~read,
            first[index] + header,
            frames.sizes[index] - header,
            frames.mosi,
            frames.miso,
        )
        self.take(self._in_words(transfers) if access.frame_bytes else transfers)

    def _judge_bus(self, frames: SpiFrames, begun: Mask, ours: Mask) -> None:
        """A frame whose start the capture missed is taken to be for the same device as the next."""
        clocked = frames.bits > 0
        self.skipped[CUT] += int((~frames.complete & clocked).sum())
        self.skipped[FOREIGN] += int((begun & ~ours & clocked).sum())
        if begun.any() and self.first_frame is None:
            self.first_frame = int(frames.start[begun.argmax()])
        if not begun[0] and frames.bits[0] >= LEAST_LEAD:
            self._lead = list(frames.readings(~begun))
        if self._lead and (begun & clocked).any():
            self.measure(self._lead if ours[(begun & clocked).argmax()] else [])
            self._lead = []
        self.measure(frames.readings(ours))
        if self._notes_other_modes:
            self.skipped[_OTHER_MODE] += int((frames.in_another_mode & ours).sum())
        judged = ours & frames.complete
        bits, most = (
            frames.bits[judged],
            8 * self.sheet.map.access.frame_bytes * len(self.addresses),
        )

        def detail(k: int) -> str:
            if bits[k] & 7:
                return f"frame ends after {bits[k]} clocks, which is not a whole number of bytes"
            return f"frame has {bits[k]} clocks, and only its last {most} count; for a longer chain give --set chain"

        broken = (bits & 7 != 0) | (bits > (most or bits))
        self.observe("spi.framing", broken, frames.start[judged], frames.end[judged], detail)

    def _in_words(self, whole: Transfers) -> Transfers:
        """Each chip of a chain takes one word as the select rises, and the first chip the last word."""
        width, chips = self.sheet.map.access.frame_bytes, len(self.addresses)
        short = whole.sound & whole.complete & (whole.size < width * chips)
        index, device = members(np.full(len(whole.start), chips))
        for k in np.flatnonzero(short).tolist():
            detail = (
                f"the frame has {plural(whole.size.item(k), 'byte')}, and needs {width * chips}"
            )
            self.find("reg.incomplete", whole.start.item(k), whole.end.item(k), detail)
        sound = (whole.sound & whole.complete & ~short)[index]
        first = (whole.first + whole.size)[index] - width * (device + 1)
        spans = (
            whole.start[index],
            whole.end[index],
            device,
            np.zeros_like(sound),
            whole.complete[index],
        )
        garbled = (whole.garbled | short)[index]
        return Transfers(
            *spans, sound, garbled, first, np.full_like(first, width), whole.sent, None
        )
