"""Converts between edges and packed samples, which is how logic analyzers store a capture.

A packed sample has one bit for each channel. Channel N is bit N % 8 of byte N // 8.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hil.trace.trace import NO_TICKS, Bytes, Line, Timebase, Trace

# A block is quiet if fewer than one in this many samples differ from the sample before.
_QUIET_RATIO = 16


class EdgeFinder:
    """Turns consecutive blocks of packed samples into consecutive traces.

    Args:
        bits: The name of each line to extract, and its bit in a sample.
        width: The number of bytes in a sample.
        timebase: The timebase of the traces, in which a tick is one sample.

    Attributes:
        position: The number of samples so far.
    """

    def __init__(self, bits: Mapping[str, int], width: int, timebase: Timebase) -> None:
        self._bits = bits
        self._width = width
        self._timebase = timebase
        self._levels: dict[str, int] = {}
        self._partial_sample = b""
        self.position = 0

    def feed(self, block: bytes) -> Trace | None:
        """Return the trace of the next block, or None if the block completes no sample."""
        data = self._partial_sample + block if self._partial_sample else block
        count = len(data) // self._width
        self._partial_sample = data[count * self._width :]
        if not count:
            return None
        samples = np.frombuffer(data, np.uint8, count * self._width).reshape(count, self._width)
        # Most blocks of a long capture are idle. Those equal themselves shifted by one sample.
        if data.startswith(memoryview(data)[self._width :]):
            samples = samples[:1]

        found: dict[str, Line] = {}
        for byte in {bit // 8 for bit in self._bits.values()}:
            masks = {name: 1 << (bit % 8) for name, bit in self._bits.items() if bit // 8 == byte}
            found |= self._lines_in_byte(np.ascontiguousarray(samples[:, byte]), masks)
        lines = {name: found[name] for name in self._bits}

        start = self.position
        self.position += count
        self._levels = {name: line.final for name, line in lines.items()}
        return Trace(lines, start, self.position, self._timebase)

    def _lines_in_byte(self, samples: Bytes, masks: Mapping[str, int]) -> dict[str, Line]:
        """Find the edges of up to eight lines that share one byte of each sample.

        The XOR of a sample with the sample before it has a bit set for each line with an edge:

            samples   0b01  0b01  0b11  0b10
            flips     0b00  0b00  0b10  0b01      Bit 1 has an edge at 2, and bit 0 at 3.
        """
        first_sample = int(samples[0])
        initial = {}
        first_flips = 0  # The edges between the previous block and this one.
        for name, mask in masks.items():
            first_level = 1 if first_sample & mask else 0
            initial[name] = self._levels.get(name, first_level)
            if initial[name] != first_level:
                first_flips |= mask

        changed = np.empty(len(samples), np.bool_)
        changed[0] = first_flips
        np.not_equal(samples[1:], samples[:-1], out=changed[1:])
        change_count = np.count_nonzero(changed)
        if not change_count:
            return {name: Line(initial[name], NO_TICKS) for name in masks}

        # On a quiet bus it is faster to pick out the changed samples first. On a busy bus it isn't.
        if change_count < len(samples) // _QUIET_RATIO:
            changed_at = np.flatnonzero(changed)
            flips = samples[changed_at] ^ samples[changed_at - 1]
            if first_flips:
                flips[0] = first_flips
        else:
            changed_at = None
            flips = samples ^ np.roll(samples, 1)
            flips[0] = first_flips

        lines = {}
        for name, mask in masks.items():
            edges = np.flatnonzero((flips & mask) != 0)
            if changed_at is not None:
                edges = changed_at[edges]
            edges += self.position
            lines[name] = Line(initial[name], edges)
        return lines


def sample_width(channels: int) -> int:
    """Return the number of bytes in a sample of this many `channels`."""
    return (channels + 7) // 8


def packed(trace: Trace, names: Sequence[str], block: int = 1 << 22) -> Iterator[bytes]:
    """Yield the trace as packed samples, one for each tick, in blocks of at most `block` bytes.

    The line `names[N]` goes into bit N.
    """
    width = sample_width(len(names))
    for piece in trace.split(block // width):
        # Between two edges all samples are equal. Build one sample for each run, and repeat it.
        edges = [piece[name].edges for name in names]
        run_starts = np.unique(np.concatenate([[piece.start], *edges]))
        run_lengths = np.diff(run_starts, append=piece.end)
        samples = np.zeros((len(run_starts), width), np.uint8)
        for bit, name in enumerate(names):
            levels = piece[name].at(run_starts).astype(np.uint8)
            samples[:, bit // 8] |= levels << (bit % 8)
        whole_samples = samples.view(f"V{width}").ravel()
        yield np.repeat(whole_samples, run_lengths).tobytes()
