"""How each I2C frame ends: after whole bytes, with a harmless habit of the host, or broken."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hil.buses.i2c_conditions import CLOCKS_PER_BYTE
from hil.trace.trace import Line, Mask, Ticks

if TYPE_CHECKING:
    from hil.buses.i2c import I2cFrames

_PHASES_PER_BYTE = 2 * CLOCKS_PER_BYTE


@dataclass(frozen=True)
class Endings:
    """Each array has one entry for each frame.

    Attributes:
        empty: No clock lies between the START and the next condition.
        early_stop: A read ends in the ninth clock of its last byte, where the NACK belongs.
        stray_clock: One clock follows the last acknowledge, and nothing suggests shifted bits.
        acked_last_byte: The host acknowledges the last byte of a read.
        read_past_nack: A read has further bytes after a NACK.
        valid_bytes: The bytes up to and including the first that has a NACK, with the address.
    """

    empty: Mask
    early_stop: Mask
    stray_clock: Mask
    acked_last_byte: Mask
    read_past_nack: Mask
    valid_bytes: Ticks


def classify_endings(frames: "I2cFrames") -> Endings:
    """Sort the frames by how they end.

    A glitch that adds a clock also leaves one clock over, but it shifts the bits that follow it.
    So a frame is excused only if its clock has no spike and its acknowledges make sense.
    """
    sizes, first = frames.sizes, frames.first[:-1]
    nacks = np.append(np.flatnonzero(frames.acks == 0), len(frames.acks))
    first_nack = nacks[np.searchsorted(nacks, first)] - first
    goes_past_nack = first_nack < sizes - 1
    ends_with_nack = first_nack == sizes - 1
    is_read = (sizes > 0) & (frames.head & 1 == 1)
    has_data = sizes > 1
    spare_clocks = frames.clocks % CLOCKS_PER_BYTE

    has_spike = frames.glitched | (2 * frames.shortest_phase < frames.usual_phase)
    excusable = frames.complete & (sizes > 0) & ~has_spike & ~goes_past_nack
    # A write whose "NACK" is followed by a low bit has its real ACK one clock late.
    late_ack = ~is_read & has_data & ends_with_nack & (frames.last_bit == 0)
    # After an ACK in a read, the next clock belongs to a byte that the target has begun to send.
    aborted_read = is_read & ~ends_with_nack
    whole = frames.complete & (spare_clocks == 0)
    return Endings(
        empty=frames.complete & (frames.clocks == 0),
        early_stop=excusable & is_read & has_data & (spare_clocks == CLOCKS_PER_BYTE - 1),
        stray_clock=excusable & (spare_clocks == 1) & ~late_ack & ~aborted_read,
        acked_last_byte=whole & is_read & has_data & (first_nack >= sizes),
        read_past_nack=whole & is_read & goes_past_nack,
        valid_bytes=np.minimum(first_nack + 1, sizes),
    )


def clock_phases(
    scl: Line, start: Ticks, end: Ticks, sizes: Ticks, wanted: Mask
) -> tuple[Ticks, Ticks]:
    """Return each frame's usual clock phase, and the shortest phase within its bytes.

    The usual phase is the shorter of the median low and the median high in the address byte.
    Both results are 0 for a frame that is not `wanted`, or that is shorter than one byte.
    """
    usual, shortest = np.zeros((2, len(start)), np.int64)
    index = np.flatnonzero(wanted)
    first = np.searchsorted(scl.edges, start[index])
    counts = np.searchsorted(scl.edges, end[index]) - first - 1
    counts = np.minimum(counts, _PHASES_PER_BYTE * sizes[index])
    long_enough = counts >= _PHASES_PER_BYTE
    index, first, counts = index[long_enough], first[long_enough], counts[long_enough]
    if len(index):
        phases = np.append(np.diff(scl.edges), 0)
        address_phases = phases[first[:, None] + np.arange(_PHASES_PER_BYTE)]
        lows_and_highs = np.sort(address_phases.reshape(-1, CLOCKS_PER_BYTE, 2), axis=1)
        usual[index] = lows_and_highs[:, CLOCKS_PER_BYTE // 2].min(axis=1)
        bounds = np.column_stack([first, first + counts]).ravel()
        shortest[index] = np.minimum.reduceat(phases, bounds)[::2]
    return usual, shortest
