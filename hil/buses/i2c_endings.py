"""Classifies how each I2C frame ends: after whole bytes, with a harmless host habit, or broken.

`I2cFrames.endings` uses this module, so that a harmless habit does not discard a frame's data.
"""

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
    """How the frames of a batch end. Each array has one entry for each frame.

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
    """Return how each frame ends.

    A glitch that adds a clock also leaves one clock over, but it shifts the bits that follow it.
    So a frame is excused only if its clock has no spike and its acknowledges make sense.
    """
    sizes = frames.sizes
    first = frames.first[:-1]
    # Find the first NACK at or after each frame's first byte. For frames of 2 and 3 bytes:
    #     acks        [1, 1,  1, 0, 1]
    #     nacks       [3, 5]      the last entry stands for "no further NACK"
    #     first_nack  [3, 1]      counted within the frame; its size or more means none
    nacks = np.append(np.flatnonzero(frames.acks == 0), len(frames.acks))
    first_nack = nacks[np.searchsorted(nacks, first)] - first
    goes_past_nack = first_nack < sizes - 1
    ends_with_nack = first_nack == sizes - 1
    is_read = (sizes > 0) & (frames.head & 1 == 1)
    has_data = sizes > 1
    spare_clocks = frames.clocks % CLOCKS_PER_BYTE

    # Our assumption: a phase of under half the usual length is a spike.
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
    """Return each frame's usual clock phase, and the shortest phase within its bytes, in ticks.

    The usual phase is the shorter of the median low and the median high in the address byte.
    Both results are 0 for a frame that is not `wanted`, or that is shorter than one byte.
    """
    usual = np.zeros(len(start), np.int64)
    shortest = np.zeros(len(start), np.int64)
    frames = np.flatnonzero(wanted)
    first_edge = np.searchsorted(scl.edges, start[frames])
    phase_counts = np.searchsorted(scl.edges, end[frames]) - first_edge - 1
    phase_counts = np.minimum(phase_counts, _PHASES_PER_BYTE * sizes[frames])
    long_enough = phase_counts >= _PHASES_PER_BYTE
    frames = frames[long_enough]
    if not len(frames):
        return usual, shortest
    first_edge = first_edge[long_enough]
    phase_counts = phase_counts[long_enough]

    phases = np.append(np.diff(scl.edges), 0)
    # Each frame gets nine rows of (low, high). After sorting, the middle row has both medians.
    address_phases = phases[first_edge[:, None] + np.arange(_PHASES_PER_BYTE)]
    lows_and_highs = np.sort(address_phases.reshape(-1, CLOCKS_PER_BYTE, 2), axis=1)
    usual[frames] = lows_and_highs[:, CLOCKS_PER_BYTE // 2].min(axis=1)

    # With bounds [0, 18, 20, 56], reduceat gives the minima of phases[0:18], [18:20], [20:56] and
    # [56:]. Every second one lies between frames.
    bounds = np.column_stack([first_edge, first_edge + phase_counts]).ravel()
    shortest[frames] = np.minimum.reduceat(phases, bounds)[::2]
    return usual, shortest
