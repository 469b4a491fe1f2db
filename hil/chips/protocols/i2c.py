"""An I2C register device, and the bare bus."""

from collections.abc import Collection

import numpy as np

from hil.buses.arrays import members
from hil.buses.i2c import I2cDecoder, I2cFrames
from hil.buses.infer import infer_i2c
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Protocol
from hil.chips.protocols.registers import UNKNOWN, RegisterProtocol, Transfers
from hil.trace.trace import Mask, Ticks, Trace

CUT = "cut by the capture's start or end and not judged"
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
        self._decoder = I2cDecoder(unstretched_low(self.sheet))

    def feed(self, piece: Trace) -> None:
        self.watch_sampling(piece, "scl", "i2c.t_low", "i2c.t_high")
        for frames in self._decoder.feed(piece):
            self.take_frames(frames)

    def finish(self) -> None:
        for frames in self._decoder.finish():
            self.take_frames(frames)
        super().finish()

    def take_frames(self, frames: I2cFrames) -> None:
        """Judge a batch of decoded frames. On a bare bus, every one counts."""
        self.judge_bus(frames, np.ones(len(frames), np.bool_))

    def judge_bus(self, frames: I2cFrames, ours: Mask) -> None:
        """The timing and framing of the frames in `ours`. Those that the capture cuts are only counted."""
        self.skipped[CUT] += int((ours & ~frames.complete).sum())
        judged = ours & frames.complete
        self.measure(frames.readings(judged))
        clocks = frames.clocks[judged]
        self.observe(
            "i2c.framing",
            frames.malformed[judged],
            frames.start[judged],
            frames.end[judged],
            lambda index: f"frame ends after {clocks[index]} clocks, which is not a whole number of bytes",
        )


class I2cProtocol(RegisterProtocol, I2cBusProtocol):
    """Judges the frames that are, or may be, for the part's addresses, and follows its registers."""

    def prepare(self) -> None:
        RegisterProtocol.prepare(self)
        I2cBusProtocol.prepare(self)
        self._pointer = (UNKNOWN, UNKNOWN)  # The device and register that the last frame left selected.

    def feed(self, piece: Trace) -> None:
        self.watch_enable(piece)
        super().feed(piece)

    def take_frames(self, frames: I2cFrames) -> None:
        address, addressed = frames.head >> 1, frames.sizes > 0
        ours = addressed & np.isin(address, self.addresses)
        shifted = [wrong for right in self.addresses for wrong in (right >> 1, right << 1 & 0x7F)]
        mistaken = addressed & ~ours & ~frames.answered & ~frames.malformed & np.isin(address, shifted)
        broken_off = ~addressed & np.any([frames.may_address(each) for each in self.addresses], axis=0)
        # A spurious clock in the address byte hides whom a frame was for.
        concerns_us = ours | mistaken | broken_off | (frames.glitched & frames.malformed)
        self.skipped[FOREIGN] += int((~concerns_us).sum())
        self.judge_bus(frames, concerns_us)

        def observe(rule: str, among: Mask, broken: Mask, text: str) -> None:
            index = np.flatnonzero(among & frames.complete)
            begin, end = frames.start[index], frames.end[index]
            self.observe(rule, broken[index], begin, end, lambda k: text.format(address[index[k]]))

        read = frames.head & 1 == 1
        right = f"0x{self.addresses[0]:02X}"
        observe("dev.address", ours | mistaken, mistaken, f"nothing answers 0x{{:02X}}; the address is {right}")
        if self.sheet.interface.readable:
            expected = ours
        else:
            observe("dev.read", ours, read, "read from 0x{:02X}, which takes only writes")
            expected = ours & ~read
        frame, place = members(frames.sizes)
        refused = (frames.acks == 0) & ((place == 0) | ~read[frame])
        nacked = np.bincount(frame[refused], minlength=len(frames)) > 0
        observe("dev.nack", expected & ~frames.malformed, nacked, "0x{:02X} does not acknowledge")
        self._take_registers(frames, np.flatnonzero(expected), read, nacked)

    def _take_registers(self, frames: I2cFrames, index: Ticks, reads: Mask, nacked: Mask) -> None:
        interface = self.sheet.interface
        start, end, read = frames.start[index], frames.end[index], reads[index]
        device = np.searchsorted(self.addresses, frames.head[index] >> 1)
        heard = frames.answered[index]
        garbled = heard & ~read & (frames.malformed | nacked)[index]
        sound = heard & ~frames.malformed[index] & ~garbled
        judged = sound & frames.complete[index]
        payload = np.where(sound, frames.sizes[index] - 1, 0)
        first = frames.first[index] + 1
        data = np.append(frames.data, [0, 0]).astype(np.int64)
        selects = ~read & (payload > 0)
        selected = np.where(selects, data[first], UNKNOWN)

        # A read goes on from the register that the frame before it selected, and wrote nothing to.
        devices, pointers = (
            np.append(self._pointer[0], device),
            np.append(self._pointer[1], np.where(payload == 1, selected, UNKNOWN)),
        )
        self._pointer = (int(devices[-1]), int(pointers[-1]))
        origin = np.where(read, np.where(devices[:-1] == device, pointers[:-1], UNKNOWN), selected)

        if interface.burst == "pairs":
            frame, place = members(np.where(read, 0, (payload + 1) // 2))
            register, value = data[first[frame] + 2 * place], data[first[frame] + 2 * place + 1]
            named, stray = register, frame[~self.listed[register]]
            strays = named[~self.listed[register]]
            whole = 2 * place + 1 < payload[frame]
            frame, register, value = frame[whole], register[whole], value[whole]
            dangling = selects & (payload % 2 == 1) & ((payload > 1) | (not interface.readable))
            last = data[first + np.maximum(payload - 1, 0)]
        else:
            stray = np.flatnonzero(selects & ~self.listed[selected])
            strays = selected[stray]
            known = (origin != UNKNOWN) & self.listed[origin]
            frame, place = members(np.where(known, np.maximum(payload - ~read, 0), 0))
            register, value = origin[frame] + place * interface.step, data[first[frame] + ~read[frame] + place]
            frame, register, value = (each[register < 256] for each in (frame, register, value))
            dangling, last = selects & (payload == 1) & (not interface.readable), selected

        culprit = np.full(len(index), UNKNOWN)
        culprit[stray[::-1]] = strays[::-1]
        writes = np.flatnonzero(judged & selects)
        begin, finish = start[writes], end[writes]
        self.observe(
            "reg.unknown",
            culprit[writes] != UNKNOWN,
            begin,
            finish,
            lambda k: f"no register 0x{culprit[writes[k]]:02X}",
        )
        self.observe(
            "reg.incomplete",
            dangling[writes],
            begin,
            finish,
            lambda k: f"no value follows {self.name(int(last[writes[k]]))}",
        )
        value = np.where(judged[frame], value, UNKNOWN)
        self.take(Transfers(start, end, device, read, judged, garbled, frame, register, value))
