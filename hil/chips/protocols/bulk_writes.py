"""Plain writes in bulk. A soak capture is mostly those, and following them one by one would take most of its time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.buses.arrays import members, offsets
from hil.chips.portable.register_map import RegisterMap
from hil.chips.portable.register_tracker import RegisterTracker
from hil.trace.trace import Bytes, Mask, Ticks

_NOTHING = -1


@dataclass(frozen=True)
class Transfers:
    """Frames for our devices. After its device address, frame k has `size[k]` bytes, from `first[k]` on.

    `read` is None where the register byte says so. Only a frame that is `sound` is followed, and one that is `garbled`
    may have changed any register.
    """

    start: Ticks
    end: Ticks
    device: Ticks
    read: Mask | None
    complete: Mask
    sound: Mask
    garbled: Mask
    first: Ticks
    size: Ticks
    sent: Bytes
    answers: Bytes | None
    acks: NDArray[np.int8] | None = None


@dataclass(frozen=True)
class PlainWrites:
    """The `plain` frames break no rule and set nothing off. Those before frame k made the first `bounds[k]` writes.

    Each of `lows` is a write to the lower half of a ranged word, whose upper half is the next write.
    """

    plain: Mask
    bounds: list[int]
    cells: Ticks
    values: Bytes
    lows: Mask


class BulkWrites:
    """Finds the plain frames of a batch, and holds their values until a follower needs them."""

    def __init__(self, register_map: RegisterMap, devices: int) -> None:
        access, self._map = register_map.access, register_map
        self.is_usable = (
            access.increment is True
            and access.register_byte
            and not (access.wraps or access.frame_bytes)
        )
        self.is_usable &= access.status is None and bool(access.addresses or not access.write_bit)
        self._held = np.full((devices, 256), _NOTHING, np.int16)
        self._plain = np.zeros(512, np.bool_)
        for address, cell in register_map.cells.items():
            self._plain[address] = (
                bool(cell.writable) and not (cell.reserved or cell.effect) and cell.mirrors is None
            )
        self._plain[[bits[0] for condition in access.assumes for bits in condition.bits]] = False
        # For the lower register of a ranged word, the masks of its two bytes. Any other ranged field is not plain.
        self._is_low, self._is_high, self._high_mask = np.zeros((3, 512), np.uint8)
        for field in (field for field in register_map.fields.values() if field.ranged):
            (high, shift, width), low = field.bits[0], field.bits[-1][0]
            if field.bits[1:] == ((high - access.step, 0, 8),) and not shift:
                self._is_low[low], self._is_high[high], self._high_mask[high] = (
                    1,
                    1,
                    (1 << width) - 1,
                )
            else:
                self._plain[[bits[0] for bits in field.bits]] = False

    def skim(self, transfers: Transfers, candidates: Mask) -> PlainWrites:
        """Of the `candidates`, which are whole writes."""
        access, first, size = self._map.access, transfers.first, transfers.size
        plain = (
            candidates
            & (size > 1)
            & (size * access.step < 256)
            & ((size & 1 == 0) | (not access.pairs))
        )
        counts = np.where(plain, size >> 1 if access.pairs else size - 1, 0)
        frame, place = members(counts)
        if access.pairs:
            at = first[frame] + 2 * place
            registers, values = transfers.sent[at].astype(np.int64), transfers.sent[at + 1]
        else:
            at = first[frame]
            registers, values = (
                transfers.sent[at] + place * access.step,
                transfers.sent[at + 1 + place],
            )
        odd = ~self._plain[registers]
        lows = np.zeros(len(frame), np.bool_)
        if self._map.advised and len(frame):
            lows, highs = self._is_low[registers] > 0, self._is_high[registers] > 0
            joined = (
                lows[:-1]
                & (frame[1:] == frame[:-1])
                & (registers[1:] == registers[:-1] + access.step)
            )
            words = (values[1:] & self._high_mask[registers[1:]]).astype(np.int64) << 8 | values[
                :-1
            ]
            least, most = self._map.advised
            fine = joined & ((words == 0) | ((words >= least) & (words <= most)))
            odd |= (lows & ~np.append(fine, False)) | (highs & ~np.append(False, fine))
        if odd.any():
            plain[frame[odd]] = False
            kept = plain[frame]
            frame, registers, values, lows = frame[kept], registers[kept], values[kept], lows[kept]
        bounds = offsets(np.where(plain, counts, 0)).tolist()
        return PlainWrites(plain, bounds, transfers.device[frame] * 256 + registers, values, lows)

    def hold(self, skimmed: PlainWrites, first: int, after: int) -> None:
        """Take up the plain frames from number `first` up to `after`. Of two values for one cell the later stays."""
        span = slice(skimmed.bounds[first], skimmed.bounds[after])
        if span.start < span.stop:
            self._held.ravel()[skimmed.cells[span]] = skimmed.values[span]

    def hand_over(self, device: int, follower: RegisterTracker) -> None:
        """Give a device's follower what is held for it."""
        held = self._held[device]
        addresses = (held != _NOTHING).nonzero()[0]
        if len(addresses):
            for address, value in zip(addresses.tolist(), held[addresses].tolist(), strict=True):
                follower.store(address, value)
            follower.pointer = None
            held[:] = _NOTHING
