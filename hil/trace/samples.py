"""Between packed samples, one bit a channel, and edges."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hil.trace.trace import NO_TICKS, Line, Timebase, Trace


class EdgeFinder:
    """Turns consecutive blocks of samples into consecutive traces."""

    def __init__(self, bits: Mapping[str, int], width: int, timebase: Timebase) -> None:
        self._bits = bits
        self._width = width
        self._timebase = timebase
        self._levels: dict[str, int] = {}
        self._leftover = b""
        self.position = 0

    def feed(self, block: bytes) -> Trace | None:
        """The edges of the next block, or None while it completes no sample."""
        data = self._leftover + block if self._leftover else block
        count = len(data) // self._width
        self._leftover = data[count * self._width :]
        if not count:
            return None
        samples = np.frombuffer(data, np.uint8, count * self._width).reshape(count, self._width)
        if data.startswith(memoryview(data)[self._width :]):
            samples = samples[:1]  # Each is as the one before it, which is most of a long capture.
        lines: dict[str, Line] = {}
        for byte in {bit // 8 for bit in self._bits.values()}:
            masks = {name: 1 << bit % 8 for name, bit in self._bits.items() if bit // 8 == byte}
            lines |= self._lines(np.ascontiguousarray(samples[:, byte]), masks)
        return self._advance({name: lines[name] for name in self._bits}, count)

    def _advance(self, lines: dict[str, Line], count: int) -> Trace:
        self._levels = {name: line.final for name, line in lines.items()}
        self.position += count
        return Trace(lines, self.position - count, self.position, self._timebase)

    def _lines(self, samples: NDArray[np.uint8], masks: Mapping[str, int]) -> dict[str, Line]:
        first = int(samples[0])
        initial = {
            name: self._levels.get(name, int(bool(first & mask))) for name, mask in masks.items()
        }
        entering = sum(
            {mask for name, mask in masks.items() if bool(first & mask) != initial[name]}
        )
        changed = np.empty(len(samples), np.bool_)
        changed[0] = entering
        np.not_equal(samples[1:], samples[:-1], out=changed[1:])
        busy = np.count_nonzero(changed)
        if not busy:
            return {name: Line(initial[name], NO_TICKS) for name in masks}
        # On a quiet bus, look at each line only where something changed; on a busy one that detour costs more.
        places = np.flatnonzero(changed) if busy < len(samples) // 16 else None
        flips = (
            samples ^ np.roll(samples, 1)
            if places is None
            else samples[places] ^ samples[places - 1]
        )
        if entering or places is None:
            flips[0] = entering
        lines = {}
        for name, mask in masks.items():
            edges = np.flatnonzero((flips & mask) != 0)
            edges = edges if places is None else places[edges]
            edges += self.position
            lines[name] = Line(initial[name], edges)
        return lines


def sample_width(channels: int) -> int:
    """The bytes that one sample of so many channels takes."""
    return -(-channels // 8)


def packed(trace: Trace, names: Sequence[str], block: int = 1 << 22) -> Iterator[bytes]:
    """The trace as samples, one a tick, with `names[k]` in bit k."""
    width = sample_width(len(names))
    for piece in trace.split(block // width):
        starts = np.unique(np.concatenate([[piece.start], *(piece[name].edges for name in names)]))
        words = np.zeros((len(starts), width), np.uint8)
        for bit, name in enumerate(names):
            words[:, bit // 8] |= piece[name].at(starts).astype(np.uint8) << bit % 8
        yield np.repeat(
            words.view(f"V{width}").ravel(), np.diff(starts, append=piece.end)
        ).tobytes()
