"""The timing of VSYNC and GSCLK."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.buses.pwm import EdgeMemory, phases
from hil.chips.datasheet import Datasheet
from hil.trace.trace import NO_TICKS, Ticks, Trace
from hil.verdict.limit import Limit
from hil.verdict.readings import Readings, intervals, rates


class FrameTiming:
    """`on_gsclk` says that GSCLK times the frames, by the setting or because it was seen to run."""

    def __init__(self, sheet: Datasheet) -> None:
        self._timebase = sheet.choice("timebase")
        self._with_gsclk = Limit(None, 1 / sheet.limit("short-frames").low, "Hz")
        self._memories = {"vsync": EdgeMemory(2), "gsclk": EdgeMemory(2)}
        self.on_gsclk = self._timebase == "gsclk"

    def feed(self, piece: Trace) -> Iterator[Readings]:
        """The next piece's readings. Frames on GSCLK are held to the shortest frame, not to the PLL's range."""
        rises = dict.fromkeys(self._memories, NO_TICKS)
        for name in self._memories.keys() & piece.lines.keys():
            line = self._memories[name].extend(piece[name])
            rises[name] = line.rises
            yield from phases(name, line, piece.start)
        frames, clocks = rises["vsync"], rises["gsclk"]
        self.on_gsclk |= self._timebase == "auto" and len(clocks) > 1
        yield rates("gsclk.frequency", clocks[:-1], clocks[1:])

        following = np.searchsorted(clocks, frames)
        preceding: Ticks = np.append(-1, clocks)[following]
        periods = rates("vsync.frequency", frames[:-1], frames[1:])
        clocked = preceding[1:] >= frames[:-1] if self._timebase == "auto" else np.full(len(periods), self.on_gsclk)
        yield periods[~clocked]
        yield replace(periods[clocked], limit=self._with_gsclk)

        held = (preceding >= 0) & (frames >= piece.start)
        yield intervals("vsync.t_h", preceding[held], frames[held])
        next_clock = np.append(clocks, -1)[following]
        set_up = (next_clock >= piece.start) & (following != np.append(following[1:], -1))
        yield intervals("vsync.t_su", frames[set_up], next_clock[set_up])
