"""An SPI register device: an optional device address, a register, then data. One bit of the first byte means read."""

from collections.abc import Collection

import numpy as np

from hil.buses.arrays import members
from hil.buses.infer import infer_spi
from hil.buses.spi import SpiDecoder, SpiFormat, SpiFrames
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.i2c import CUT, FOREIGN
from hil.chips.protocols.registers import UNKNOWN, RegisterProtocol, Transfers
from hil.trace.trace import Trace

BUS_LINES = ("clk", "mosi", "cs")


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
        interface = sheet.interface
        first_bytes = [address | read for address in interface.addresses for read in (0, interface.read_bit)]
        return infer_spi(trace, SpiFormat(interface.mode), first_bytes)

    def prepare(self) -> None:
        super().prepare()
        self._decoder = SpiDecoder(SpiFormat(self.sheet.interface.mode))

    def feed(self, piece: Trace) -> None:
        self.watch_enable(piece)
        if "clk" in self.lines:
            self.watch_sampling(piece, "clk", "spi.t_low", "spi.t_high")
            for frames in self._decoder.feed(piece):
                self._take_frames(frames)

    def finish(self) -> None:
        for frames in self._decoder.finish():
            self._take_frames(frames)
        super().finish()

    def _take_frames(self, frames: SpiFrames) -> None:
        interface = self.sheet.interface
        assert frames.mosi is not None
        mosi = np.append(frames.mosi, np.zeros(2, np.uint8))
        first = frames.first[:-1]
        head = mosi[first].astype(np.int64)
        target = head & ~interface.read_bit
        addressed = (frames.sizes > 0) & (np.isin(target, self.addresses) if interface.addresses else True)
        # Where the capture starts inside a frame, its first byte is not an address.
        addressed &= frames.complete | (frames.start > 0)
        ours = addressed | ((frames.bits > 0) & (frames.sizes == 0))
        self.skipped[CUT] += int((~frames.complete & (frames.bits > 0)).sum())
        self.skipped[FOREIGN] += int((frames.complete & ~ours & (frames.bits > 0)).sum())
        ours &= frames.complete
        self.measure(frames.readings(ours))
        malformed = frames.complete & (frames.bits & 7 != 0)
        bits = frames.bits[ours]
        self.observe(
            "spi.framing",
            malformed[ours],
            frames.start[ours],
            frames.end[ours],
            lambda k: f"frame ends after {bits[k]} clocks, which is not a whole number of bytes",
        )

        index = np.flatnonzero(addressed)
        start, end, first, malformed = frames.start[index], frames.end[index], first[index], malformed[index]
        header = 2 if interface.addresses else 1
        read = head[index] & interface.read_bit != 0
        device = np.searchsorted(self.addresses, target[index]) if interface.addresses else np.zeros_like(index)
        origin = mosi[first + 1].astype(np.int64) if interface.addresses else target[index]
        payload = frames.sizes[index] - header
        judged = frames.complete[index] & ~malformed
        named = np.flatnonzero(judged & (payload >= 0))
        self.observe(
            "reg.unknown",
            ~self.listed[origin[named]],
            start[named],
            end[named],
            lambda k: f"no register 0x{origin[named[k]]:02X}",
        )
        self.observe(
            "reg.incomplete",
            payload[judged] < 1,
            start[judged],
            end[judged],
            lambda _: "the frame ends before any data",
        )

        usable = self.listed[origin] & ~malformed & (~read | (frames.miso is not None))
        room = (255 - origin) // interface.step + 1
        frame, place = members(np.where(usable, np.clip(payload, 0, room), 0))
        at = first[frame] + header + place
        value = mosi[at].astype(np.int64)
        if frames.miso is not None and read.any():
            value = np.where(read[frame], frames.miso[at], value)
        value[~judged[frame]] = UNKNOWN
        register = origin[frame] + place * interface.step
        self.take(Transfers(start, end, device, read, judged, malformed & ~read, frame, register, value))
