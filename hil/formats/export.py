"""Prepares traces for formats that store a sample for every tick, such as sigrok's `.sr`.

A table or a simulator's dump may count time in picoseconds. That would be far too many samples, so
such a trace is first moved to a coarser timebase.
"""

import io
import math
from collections.abc import Iterator, Mapping

import numpy as np

from hil.formats.capture import Channel
from hil.formats.sigrok import write_session
from hil.formats.source import CaptureSource
from hil.trace.analog import find_levels
from hil.trace.trace import NO_TICKS, Floats, Line, Ticks, Timebase, Trace

# The figures below are our choices, which keep files at a size that PulseView can open.
MAX_WRITTEN_SAMPLES = 1 << 33
_MAX_VIEWED_SAMPLES = 500_000_000
_SAMPLES_PER_SHORTEST_PULSE = 4
# A simulation is sampled every nanosecond, unless that takes this many samples.
_MAX_SIMULATION_SAMPLES = 1e8
_VOLTS_PER_BLOCK = 1 << 20
# 1, 2, 5, 10, 20, 50 and so on.
_ROUND_FACTORS = [digit * 10**power for power in range(12) for digit in (1, 2, 5)]


def viewable(trace: Trace, comfortable_samples: int = 20_000_000) -> Trace:
    """Return the trace at a round sample rate that a viewer can handle.

    The rate is lowered towards a total of `comfortable_samples`, but the shortest pulse keeps four
    samples unless the result would be enormous.
    """
    length = trace.end - trace.start
    moving = [line for line in trace.lines.values() if len(line.edges) > 1]
    shortest_pulse = min((int(np.diff(line.edges).min()) for line in moving), default=length)
    longest_step = max(shortest_pulse / _SAMPLES_PER_SHORTEST_PULSE, length / _MAX_VIEWED_SAMPLES)
    comfortable_step = length / max(comfortable_samples, 1)
    step = min(comfortable_step, longest_step)
    round_step = max((factor for factor in _ROUND_FACTORS if factor <= step), default=1)
    return trace.sampled(1 / trace.timebase.tick / round_step)


def session_bytes(trace: Trace, synthetic: bool) -> bytes:
    """Return the content of a `.sr` file of the trace, at a rate that PulseView can show."""
    file = io.BytesIO()
    write_session(file, [viewable(trace)], synthetic)
    return file.getvalue()


class Resampled:
    """A capture in a timebase whose ticks are samples, with every edge still at its time.

    Args:
        source: The capture. Unless its ticks are samples already, the constructor reads it once.
        limited: Refuse a capture that would take more than `MAX_WRITTEN_SAMPLES`.

    Attributes:
        timebase: The timebase of the traces that `pieces` yields.
    """

    def __init__(self, source: CaptureSource, limited: bool = True) -> None:
        self._source = source
        original = source.capture.timebase
        # Sample N lies at the original tick `N * step + phase`. The uncertainty of a recording is
        # its sample period.
        self._step = original.uncertainty
        self._phase = 0
        if original.uncertainty != 1:
            if original.uncertainty:
                end = self._align_to_recording()
            else:
                end = self._choose_step_for_simulation()
            if limited and end / self._step > MAX_WRITTEN_SAMPLES:
                raise source.capture.refuse(
                    f"it would take over {MAX_WRITTEN_SAMPLES:,} samples; "
                    "convert it to .vcd instead"
                )
        self.timebase = Timebase(original.tick * self._step)

    def pieces(self) -> Iterator[Trace]:
        """Yield consecutive traces in `timebase`.

        Raises:
            InputError: Two edges of a line fall on the same sample.
        """
        if self._step == 1 and self._source.capture.timebase == self.timebase:
            yield from self._original_pieces()
            return
        # The next piece may have edges that round to this piece's last sample. So that sample is
        # carried over, and goes out with the next piece.
        carried: dict[str, Line] = {}
        start = 0
        for piece in self._original_pieces():
            lines = {
                name: self._resample(line, carried.get(name)) for name, line in piece.lines.items()
            }
            last_sample = int(self._nearest_samples(np.array([piece.end - 1]))[0])
            end = max(last_sample, start)
            # Starting no earlier than 1 folds an edge at sample 0 into the initial level.
            if end > start:
                complete = {name: line.between(max(start, 1), end) for name, line in lines.items()}
                yield Trace(complete, start, end, self.timebase)
            carried = {name: line.between(max(end, 1), end + 2) for name, line in lines.items()}
            start = end
        yield Trace(carried, start, start + 1, self.timebase)

    def volts(self, channels: Mapping[str, Channel]) -> dict[str, Iterator[Floats]]:
        """Return the voltages of the analog ones among `channels`, at the same samples.

        Each name gets a suffix, so that it differs from the name of the logic line.
        """
        suffix = self._source.volts_ending
        return {
            name + suffix: self._interpolated_volts(channel)
            for name, channel in channels.items()
            if channel.analog
        }

    def _align_to_recording(self) -> int:
        """Set the phase so that the edges fall on samples. Return the capture's last tick.

        Tick 0 is the first row of the file, which need not lie on a sample.
        """
        # Edges that were made from volts lie between samples, so they show no phase.
        needs_phase = not any(channel.analog for channel in self._source.channels.values())
        end = 0
        for piece in self._source.pieces():
            if needs_phase and piece.edge_count:
                moving = [line for line in piece.lines.values() if len(line.edges)]
                first_edge = min(int(line.edges[0]) for line in moving)
                nearest_sample = round(first_edge / self._step)
                self._phase = first_edge - round(nearest_sample * self._step)
                needs_phase = not any(line.edges[-1] for line in moving)
            end = piece.end
        return end

    def _choose_step_for_simulation(self) -> int:
        """Set a step that puts every edge exactly on a sample. Return the capture's last tick."""
        common_divisor = 0
        end = 0
        for piece in self._source.pieces():
            for line in piece.lines.values():
                common_divisor = math.gcd(common_divisor, int(np.gcd.reduce(line.edges)))
            end = piece.end

        # Whoever reads the result must allow one sample of uncertainty, which the simulation did
        # not have. So the step is made as short as a nanosecond where the size permits.
        tick = self._source.capture.timebase.tick
        for power in range(19):
            step = 10**power
            if step * tick > 0.9e-9 and end / step < _MAX_SIMULATION_SAMPLES:
                common_divisor = math.gcd(common_divisor, step)
                break
        self._step = common_divisor or 1
        return end

    def _original_pieces(self) -> Iterator[Trace]:
        """Yield the source's traces. Samples cannot hold x or z, so those become an uncertainty."""
        for piece in self._source.pieces():
            for role, line in piece.lines.items():
                if line.undefined and (line.undefined.initial or len(line.undefined.edges)):
                    name = self._source.channels[role].name
                    self._source.capture.mark_uncertain(f"{name} is x or z for a time")
            yield piece

    def _interpolated_volts(self, channel: Channel) -> Iterator[Floats]:
        capture = self._source.capture
        levels = find_levels(lambda: capture.volts(channel))
        ticks = NO_TICKS
        volts = np.empty(0)
        next_sample = 0
        for new_ticks, new_volts in levels.finite(capture.volts(channel)):
            # The last point of the previous block is needed to interpolate up to this one.
            ticks = np.append(ticks[-1:], new_ticks)
            volts = np.append(volts[-1:], new_volts)
            end = int(self._nearest_samples(ticks[-1:])[0]) + 1
            for first in range(next_sample, end, _VOLTS_PER_BLOCK):
                samples = np.arange(first, min(first + _VOLTS_PER_BLOCK, end))
                yield np.interp(samples * self._step + self._phase, ticks, volts)
            next_sample = max(end, next_sample)

    def _resample(self, line: Line, carried: Line | None) -> Line:
        """Return the line with its edges in samples, after the edges that were carried over."""
        initial = line.initial
        edges = self._nearest_samples(line.edges)
        if carried is not None:
            initial = carried.initial
            edges = np.append(carried.edges, edges)
        if (np.diff(edges) == 0).any():
            raise self._source.capture.refuse(
                "two of its edges fall on one sample, so a pulse would be lost; check --samplerate"
            )
        return Line(initial, edges)

    def _nearest_samples(self, ticks: Ticks) -> Ticks:
        ticks = ticks - self._phase
        whole_step = int(self._step)
        if whole_step == self._step:
            return (ticks + whole_step // 2) // whole_step  # Integers stay exact at any size.
        return np.round(ticks / self._step).astype(np.int64)
