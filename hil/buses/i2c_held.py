"""Distinguishes an I2C bus that is stuck low from a board that was powered down.

Both leave the lines low for a long time. The I2C protocol in `hil.chips` reports only the first.
"""

from typing import NamedTuple

import numpy as np

from hil.buses.i2c import I2cFrames
from hil.trace.trace import Mask, Timebase, Trace

# Our assumption, in seconds. I2C has no limit on a stretch, and SMBus devices give up after 35 ms.
LONGEST_HOLD = 0.1
# Our assumption: a host repeats its START hold time to within this share.
_START_HOLD_TOLERANCE = 0.25


def power_cycles(frames: I2cFrames, timebase: Timebase) -> Mask:
    """Return the frames that have no bit, and in which SCL is low for longer than LONGEST_HOLD.

    The lines of a board that is switched off and on again fall and rise in any order. That can
    look like a START and a STOP, but no host timed them.
    """
    has_long_low = np.zeros(len(frames), np.bool_)
    for readings, frame in frames.timing:
        if readings.rule == "i2c.t_low":
            has_long_low[frame[readings.length > timebase.ticks(LONGEST_HOLD)]] = True
    cycles: Mask = has_long_low & frames.complete & (frames.clocks == 0)
    return cycles


class StuckLow(NamedTuple):
    """The `lines` that have been low for too long, the first of them since tick `since`."""

    lines: tuple[str, ...]
    since: int


class LowLines:
    """Tracks since when SCL, SDA and the enable have been low. `first` is the first piece."""

    def __init__(self, first: Trace) -> None:
        self.start = first.start
        self.end = first.start
        self._timebase = first.timebase
        self._longest = first.timebase.ticks(LONGEST_HOLD)
        self._low_since: dict[str, int] = {}
        self._last_clock_edge = first.start

    def feed(self, piece: Trace) -> None:
        """Take the next piece of the capture."""
        self.end = piece.end
        clock_edges = piece["scl"].edges
        if len(clock_edges):
            self._last_clock_edge = int(clock_edges[-1])
        for name in {"scl", "sda", "en"} & piece.lines.keys():
            line = piece[name]
            if line.final:
                self._low_since.pop(name, None)
            elif len(line.edges):
                self._low_since[name] = int(line.edges[-1])
            else:
                self._low_since.setdefault(name, piece.start)

    def stuck_low(self) -> StuckLow | None:
        """Return the lines that have been low for longer than LONGEST_HOLD, if there are any."""
        since = {name: self._low_since.get(name, self.end) for name in ("scl", "sda")}
        lines = tuple(name for name, tick in since.items() if self.end - tick > self._longest)
        if not lines:
            return None
        return StuckLow(lines, min(since.values()))

    def idle_since(self) -> int | None:
        """Return the tick of SCL's last edge, if the bus has idled high for over LONGEST_HOLD."""
        are_high = self._low_since.keys().isdisjoint({"scl", "sda"})
        is_long = self.end - self._last_clock_edge > self._longest
        if are_high and is_long:
            return self._last_clock_edge
        return None

    def was_disabled(self, stuck: StuckLow) -> bool:
        """Return whether the enable is low, and fell before the bus had been low for too long."""
        return "en" in self._low_since and self._low_since["en"] - stuck.since <= self._longest

    def fell_together(self, usual_start_hold: int | None) -> bool:
        """Return whether both lines fell as they do when their pull-ups lose the supply.

        A host that hangs just after its START also leaves both lines low. It is recognised by its
        START hold time, which is that of its previous frame: `usual_start_hold`, in ticks.
        """
        scl_fell = self._low_since.get("scl", self.start)
        sda_fell = self._low_since.get("sda", self.start)
        start_hold = scl_fell - sda_fell
        was_low_from_the_start = min(scl_fell, sda_fell) == self.start
        if was_low_from_the_start or abs(start_hold) > self._longest:
            return False
        if start_hold <= 0:
            return True  # In a START, SDA falls first.
        if usual_start_hold is None:
            return False
        tolerance = _START_HOLD_TOLERANCE * usual_start_hold + self._timebase.uncertainty
        return abs(start_hold - usual_start_hold) > tolerance
