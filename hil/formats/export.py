"""Turning finely timed traces into samples."""

import io
import math
from collections.abc import Iterator, Mapping

import numpy as np

from hil.formats.capture import Channel
from hil.formats.sigrok import write_session
from hil.formats.source import CaptureSource
from hil.trace.analog import find_levels
from hil.trace.trace import Floats, Line, Ticks, Timebase, Trace

_MOST_VIEWED_SAMPLES = 500_000_000
_VOLTS_AT_ONCE = 1 << 20
MAX_WRITTEN_SAMPLES = 1 << 33


def viewable(trace: Trace, comfortable_samples: int = 20_000_000) -> Trace:
    """Exact where that takes few samples; else at a round rate with four samples to the shortest pulse."""
    rate, span = 1 / trace.timebase.tick, trace.end - trace.start
    pulses = [
        int(np.diff(line.edges).min()) for line in trace.lines.values() if len(line.edges) > 1
    ]
    coarsest = max(min(pulses, default=span) / 4, span / _MOST_VIEWED_SAMPLES)
    step = min(span / max(comfortable_samples, 1), coarsest)
    factor = max((m * 10**e for e in range(12) for m in (1, 2, 5) if m * 10**e <= step), default=1)
    return trace.sampled(rate / factor)


def session_bytes(trace: Trace, synthetic: bool) -> bytes:
    """The content of a `.sr` file, at a rate that PulseView can show."""
    file = io.BytesIO()
    write_session(file, [viewable(trace)], synthetic)
    return file.getvalue()


class Resampled:
    """A source with a tick for each sample, and every edge still at its time."""

    def __init__(self, source: CaptureSource, limited: bool = True) -> None:
        self._source = source
        timebase = source.capture.timebase
        self._step = timebase.uncertainty
        self._phase = 0
        if timebase.uncertainty != 1:
            common = end = 0
            # Edges that are made from volts lie between samples.
            on_grid = timebase.uncertainty and not any(
                channel.analog for channel in source.channels.values()
            )
            for piece in source.pieces():
                if not common and piece.edge_count and on_grid:
                    # The first row need not lie on the grid of samples, but every edge does.
                    first = min(
                        int(line.edges[0]) for line in piece.lines.values() if len(line.edges)
                    )
                    self._phase = first - round(round(first / self._step) * self._step)
                common = math.gcd(
                    common, *(int(np.gcd.reduce(line.edges)) for line in piece.lines.values())
                )
                end = piece.end
            if not timebase.uncertainty:
                # A sample brings its doubt, so an exact dump gets a nanosecond's where that is affordable.
                finer = (
                    step
                    for step in (10**power for power in range(19))
                    if step * timebase.tick > 0.9e-9 and end / step < 1e8
                )
                self._step = math.gcd(common, next(finer, 0)) or 1
            if limited and end / self._step > MAX_WRITTEN_SAMPLES:
                raise source.capture.refuse(
                    f"it would take over {MAX_WRITTEN_SAMPLES:,} samples; convert it to .vcd instead"
                )
        self.timebase = Timebase(timebase.tick * self._step)

    def pieces(self) -> Iterator[Trace]:
        """Consecutive traces in `timebase`. Two edges of a line that fall on one sample are refused."""
        if self._step == 1 and self._source.capture.timebase == self.timebase:
            yield from self._original_pieces()
            return
        start = 0
        held: dict[str, Line] = {}
        for piece in self._original_pieces():
            # An edge at a piece's very end may round onto the next piece's first sample, so that sample waits.
            lines = {name: self._merged(held.get(name), line) for name, line in piece.lines.items()}
            end = max(int(self._samples(np.array([piece.end - 1]))[0]), start)
            if end > start:
                yield Trace(
                    {name: line.between(max(start, 1), end) for name, line in lines.items()},
                    start,
                    end,
                    self.timebase,
                )
            start, held = (
                end,
                {name: line.between(max(end, 1), end + 2) for name, line in lines.items()},
            )
        yield Trace(held, start, start + 1, self.timebase)

    def _original_pieces(self) -> Iterator[Trace]:
        """Samples have only two levels, so a data line that is x or z for a time becomes a doubt."""
        for piece in self._source.pieces():
            for role, line in piece.lines.items():
                if line.undefined and (line.undefined.initial or len(line.undefined.edges)):
                    self._source.capture.mark_uncertain(
                        f"{self._source.channels[role].name} is x or z for a time"
                    )
            yield piece

    def volts(self, channels: Mapping[str, Channel]) -> dict[str, Iterator[Floats]]:
        """Those that are analog, on the same samples, each named so that it is not taken for its logic line."""
        ending = self._source.volts_ending
        return {
            name + ending: self._on_the_grid(channel)
            for name, channel in channels.items()
            if channel.analog
        }

    def _on_the_grid(self, channel: Channel) -> Iterator[Floats]:
        capture = self._source.capture
        held, done = (np.empty(0, np.int64), np.empty(0)), 0
        for block in find_levels(lambda: capture.volts(channel)).finite(capture.volts(channel)):
            ticks, volts = np.append(held[0], block[0]), np.append(held[1], block[1])
            end = int(self._samples(ticks[-1:])[0]) + 1
            for first in range(done, end, _VOLTS_AT_ONCE):
                samples = np.arange(first, min(first + _VOLTS_AT_ONCE, end))
                yield np.interp(samples * self._step + self._phase, ticks, volts)
            held, done = (ticks[-1:], volts[-1:]), max(end, done)

    def _merged(self, held: Line | None, line: Line) -> Line:
        edges = self._samples(line.edges)
        edges = edges if held is None else np.append(held.edges, edges)
        if (np.diff(edges) == 0).any():
            raise self._source.capture.refuse(
                "two of its edges fall on one sample, so a pulse would be lost; check --samplerate"
            )
        return Line(line.initial if held is None else held.initial, edges)

    def _samples(self, ticks: Ticks) -> Ticks:
        ticks, step = ticks - self._phase, int(self._step)
        if step == self._step:
            return (ticks + step // 2) // step
        return np.round(ticks / self._step).astype(np.int64)
