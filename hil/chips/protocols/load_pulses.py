"""Turns load pulses into ordinary SPI frames, for a chip that shifts at any level of its select.

A host may clock such a chip while the line is high, and then pulse the line to load the bits. The
pulse's falling edge is moved back to before those bits, so that the SPI decoder finds a frame.

    clock     _|||||||||________
    captured  -------------__---
    result    -______________---
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.buses.spi import SpiFormat
from hil.trace.trace import Line, Trace, join


class LoadPulses:
    """Widens each low pulse of "cs" that has no clocks, to cover up to `bits` earlier clocks."""

    def __init__(self, spi_format: SpiFormat, bits: int) -> None:
        self._format = spi_format
        self._bits = bits
        # The end of the capture so far, which a later pulse may still reach back into.
        self._held: list[Trace] = []

    def feed(self, piece: Trace) -> Iterator[Trace]:
        """Take the next piece, and yield as much of the capture as can no longer change."""
        window = join([*self._held, piece.without_samples()])
        select, clock = window["cs"], window["clk"]
        sampling = clock.rises if self._format.samples_on_rise else clock.falls
        # Phase k of the select lies between bounds k and k + 1. Every second phase is low.
        bounds = np.concatenate([[window.start], select.edges, [window.end]]).astype(np.int64)
        clocks = np.diff(np.searchsorted(sampling, bounds))
        last = len(clocks) - 1

        def first_bit(high_phase: int) -> int:
            before = int(np.searchsorted(sampling, bounds[high_phase + 1]))
            return int(sampling[before - min(clocks[high_phase], self._bits)])

        edges = select.edges.copy()
        until = window.end
        low_phases = np.arange(1 if select.initial else 2, len(clocks), 2)
        is_pulse = (clocks[low_phases] == 0) & (clocks[low_phases - 1] > 0)
        for phase in low_phases[is_pulse].tolist():
            quiet = self._quiet_since(clock, first_bit(phase - 1), int(bounds[phase - 1]))
            if phase == last:
                until = quiet  # Clocks may yet come, and make this an ordinary frame.
            else:
                edges[phase - 1] = quiet + 1
        if select.final:
            until = int(bounds[last])
            if clocks[last]:
                until = self._quiet_since(clock, first_bit(last), until)

        self._held = [window.between(until, window.end)] if until < window.end else []
        if until > window.start:
            lines = {**window.lines, "cs": replace(select, edges=edges)}
            yield replace(window, lines=lines).between(window.start, until)

    def finish(self) -> Iterator[Trace]:
        """Yield the rest of the capture."""
        yield from self._held

    def _quiet_since(self, clock: Line, sampled_at: int, earliest: int) -> int:
        """Return the tick of the last clock edge before a bit, but none before `earliest`."""
        index = int(np.searchsorted(clock.edges, sampled_at))
        # In modes 1 and 3, the edge before the sampling edge belongs to the same bit.
        index -= 2 if self._format.mode & 1 else 1
        if index < 0:
            return earliest
        return max(int(clock.edges[index]), earliest)
