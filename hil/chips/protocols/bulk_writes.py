"""A fast path that applies the plain writes of a batch of frames with numpy.

A plain write violates no rule and has no side effect: it only stores values in registers. A long
capture is mostly plain writes, and a `RegisterTracker` would spend most of the run on them.
`RegisterProtocol.take` gives only the other frames to the tracker.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hil.buses.arrays import members, offsets
from hil.chips.portable.register_map import Access, RegisterMap
from hil.chips.portable.register_tracker import RegisterTracker
from hil.trace.trace import Bytes, Mask, Ticks

if TYPE_CHECKING:
    from hil.chips.portable.register_map import Bits

NO_GROUP = -1
_NOTHING = -1
# A burst of under 256 bytes can begin at register 255, so its addresses stay below this.
_TABLE_SIZE = 512


@dataclass(frozen=True)
class Transfers:
    """A batch of frames for the part's devices, in a form that is the same for I2C and SPI.

    Attributes:
        start: The tick at which each frame starts.
        end: The tick at which each frame ends.
        device: For each frame, the index of its device.
        read: Whether each frame is a read. It is None if the register byte says so instead.
        complete: Whether the capture includes the whole frame.
        valid: Whether the chip received the frame properly. Only such frames are tracked.
        garbled: Whether the frame is a damaged write, which may have changed any register.
        first: For each frame, the index of its first byte after the device address.
        size: For each frame, the number of bytes after the device address.
        sent: The bytes from the host, of all frames in one array.
        answers: The bytes from the chip, indexed like `sent`, or None if not captured.
        acks: The acknowledge of each I2C byte, indexed like `sent`.
        group: The group address to which each frame went, or `NO_GROUP`. Such a frame is in the
            batch once for each device. It is None if the batch has no such frame.
        silent: Whether each frame only updates its device's registers, and is not reported.
    """

    start: Ticks
    end: Ticks
    device: Ticks
    read: Mask | None
    complete: Mask
    valid: Mask
    garbled: Mask
    first: Ticks
    size: Ticks
    sent: Bytes
    answers: Bytes | None
    acks: NDArray[np.int8] | None = None
    group: Ticks | None = None
    silent: Mask | None = None


@dataclass(frozen=True)
class PlainWrites:
    """The plain frames of a batch, and the single register writes that they contain.

    Attributes:
        plain: Whether each frame of the batch is plain.
        bounds: Frame k made the writes from `bounds[k]` up to `bounds[k + 1]`.
        cells: For each write, `device * 256 + register`.
        values: For each write, its byte.
        lows: Whether each write is the low byte of a two-byte field with an advised range. The
            next write is then the high byte.
    """

    plain: Mask
    bounds: list[int]
    cells: Ticks
    values: Bytes
    lows: Mask


class BulkWrites:
    """Finds the plain frames of a batch, and keeps their values until a tracker needs them."""

    def __init__(self, register_map: RegisterMap, devices: int) -> None:
        self._map = register_map
        self.is_usable = _has_simple_addressing(register_map.access)
        # The last value written to each register of each device.
        self._pending = np.full((devices, 256), _NOTHING, np.int16)

        # These are lookup tables, indexed by a register's address.
        self._is_plain = np.zeros(_TABLE_SIZE, np.bool_)
        self._is_low = np.zeros(_TABLE_SIZE, np.bool_)
        self._is_high = np.zeros(_TABLE_SIZE, np.bool_)
        self._high_mask = np.zeros(_TABLE_SIZE, np.uint8)

        for address, cell in register_map.cells.items():
            has_side_effect = cell.reserved or cell.effect or cell.mirrors is not None
            takes_any_byte = cell.writable and cell.size == 1 and not cell.writable_when
            self._is_plain[address] = bool(takes_any_byte) and not has_side_effect
        for condition in register_map.access.assumes:
            self._exclude(condition.bits)
        for field in register_map.fields.values():
            if field.bcd:
                self._exclude(field.bits)
            elif field.ranged:
                self._add_ranged_field(field.bits)

    def _exclude(self, bits: "Bits") -> None:
        for address, _, _ in bits:
            self._is_plain[address] = False

    def _add_ranged_field(self, bits: "Bits") -> None:
        """Prepare the range check of a field. In bulk, only a little-endian word can be checked."""
        high, shift, width = bits[0]
        low = high - self._map.access.step
        if bits[1:] == ((low, 0, 8),) and not shift and width <= 8:
            self._is_low[low] = True
            self._is_high[high] = True
            self._high_mask[high] = (1 << width) - 1
        else:
            self._exclude(bits)

    def find_plain(self, transfers: Transfers, candidates: Mask) -> PlainWrites:
        """Return the plain frames among `candidates`, which must be valid and complete writes."""
        access = self._map.access
        size = transfers.size
        plain = candidates & (size > 1) & (size * access.step < 256)
        if access.pairs:
            plain &= (size & 1) == 0
            counts = np.where(plain, size >> 1, 0)
        else:
            counts = np.where(plain, size - 1, 0)

        frame, registers, values = self._split_into_writes(transfers, counts)
        needs_tracker = ~self._is_plain[registers]
        lows = np.zeros(len(frame), np.bool_)
        if self._map.advised and len(frame):
            lows = self._is_low[registers]
            needs_tracker |= self._fails_range_check(frame, registers, values, lows)

        # One such write sends its whole frame to the tracker.
        if needs_tracker.any():
            plain[frame[needs_tracker]] = False
            keep = plain[frame]
            frame = frame[keep]
            registers = registers[keep]
            values = values[keep]
            lows = lows[keep]

        return PlainWrites(
            plain=plain,
            bounds=offsets(np.where(plain, counts, 0)).tolist(),
            cells=transfers.device[frame] * 256 + registers,
            values=values,
            lows=lows,
        )

    def _split_into_writes(self, transfers: Transfers, counts: Ticks) -> tuple[Ticks, Ticks, Bytes]:
        """Return the frame, register and value of each write. Frame k has `counts[k]` writes."""
        # With counts = [2, 0, 1], frame is [0, 0, 2] and position is [0, 1, 0].
        frame, position = members(counts)
        sent = transfers.sent
        if self._map.access.pairs:
            # The bytes are: register, value, register, value...
            index = transfers.first[frame] + 2 * position
            return frame, sent[index].astype(np.int64), sent[index + 1]
        # The bytes are: first register, value, value...
        index = transfers.first[frame]
        return frame, sent[index] + position * self._map.access.step, sent[index + 1 + position]

    def _fails_range_check(self, frame: Ticks, registers: Ticks, values: Bytes, lows: Mask) -> Mask:
        """Return the writes to half a word, and the writes of a word outside the advised range."""
        # Entry k of these arrays is about writes k and k + 1, taken as a low and a high byte.
        is_next_register = registers[1:] == registers[:-1] + self._map.access.step
        is_word = lows[:-1] & (frame[1:] == frame[:-1]) & is_next_register
        high_bytes = (values[1:] & self._high_mask[registers[1:]]).astype(np.int64)
        words = (high_bytes << 8) | values[:-1]
        least, most = self._map.advised
        is_good_word = is_word & ((words == 0) | ((words >= least) & (words <= most)))

        bad_low = lows & ~np.append(is_good_word, False)
        bad_high = self._is_high[registers] & ~np.append(False, is_good_word)
        fails: Mask = bad_low | bad_high
        return fails

    def store(self, writes: PlainWrites, first: int, after: int) -> None:
        """Store the values of the plain frames from index `first` up to `after`.

        If a register is written twice, the later value stays.
        """
        span = slice(writes.bounds[first], writes.bounds[after])
        if span.start < span.stop:
            self._pending.ravel()[writes.cells[span]] = writes.values[span]

    def flush(self, device: int, tracker: RegisterTracker) -> None:
        """Move the stored values of a device into its tracker."""
        pending = self._pending[device]
        addresses = (pending != _NOTHING).nonzero()[0]
        if len(addresses):
            for address, value in zip(addresses.tolist(), pending[addresses].tolist(), strict=True):
                tracker.store(address, value)
            tracker.pointer = None
            pending[:] = _NOTHING


def _has_simple_addressing(access: Access) -> bool:
    """Return whether the register of each byte follows from the frame alone, by counting."""
    always_increments = access.increment is True and access.register_byte
    has_special_frames = access.wraps or access.frame_bytes or access.status is not None
    write_bit_in_register_byte = access.write_bit and not access.addresses
    return bool(always_increments and not has_special_frames and not write_bit_in_register_byte)
