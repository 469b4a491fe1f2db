"""Turns one bit of a value change dump into a logic line, for `vcd.ValueChangeDump`.

A simulated signal can also be x (unknown) or z (not driven). Whether that matters depends on the
line's role, so this module also decides when it makes the capture uncertain.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from hil.formats.capture import Channel
from hil.formats.roles import ROLES, likely_role
from hil.formats.timestamps import LAST_TICK, line_from_levels
from hil.formats.vcd_body import HIGH, RELEASED, Changes
from hil.trace.trace import NO_TICKS, Line, Mask, Ticks

# These lines have pull-ups on a board, which a test bench often leaves out. So z is high on them.
_PULLED_UP = ("scl", "sda", "cs", "fault")
# These may have no level while their data does not matter. The SPI decoder knows when it does.
_DATA_LINES = ("mosi", "miso")
# While one of these lines moves, a frame is under way.
_TRAFFIC_LINES = ("scl", "clk")
_NEEDED_IN_A_FRAME = ("scl", "sda", "clk", "cs", "en")
# A clock has two edges for each bit.
_EDGES_OF_A_BYTE = 16
# A simulator may show one glitch within a timestamp. With this many edges there, traffic was lost.
_EDGES_OF_TWO_PULSES = 4


class _LineBuilder:
    """Makes consecutive parts of a line from the levels that it is given at sorted ticks."""

    def __init__(self, level: int) -> None:
        self._level = level
        self._ticks: Ticks = NO_TICKS
        self._levels: Ticks = NO_TICKS
        self.most_edges_at_once = 0

    def add(self, ticks: Ticks, levels: Ticks) -> None:
        self._ticks = np.append(self._ticks, ticks)
        self._levels = np.append(self._levels, levels)

    def take(self, end: int) -> Line:
        """Return the part before tick `end`, and keep the rest for the next call."""
        count = int(self._ticks.searchsorted(end))
        ticks, self._ticks = np.split(self._ticks, [count])
        levels, self._levels = np.split(self._levels, [count])
        self._count_edges_at_once(ticks, levels)
        # Starting at 1 folds the changes at tick 0 into the initial level.
        line = line_from_levels(self._level, ticks, levels).between(1, LAST_TICK)
        self._level = line.final
        return line

    def _count_edges_at_once(self, ticks: Ticks, levels: Ticks) -> None:
        """Count the edges that share a tick, as all but the last level there are lost.

        Tick 0 is left out, because a simulator is still settling then.
        """
        if not (ticks[1:] == ticks[:-1]).any():
            return
        is_edge = np.diff(levels, prepend=self._level) != 0
        _, counts = np.unique(ticks[is_edge & (ticks > 0)], return_counts=True)
        self.most_edges_at_once = max(self.most_edges_at_once, int(counts.max(initial=0)))


class Signal:
    """Follows one bit through the blocks of a dump. During x or z, its line keeps the last level.

    Args:
        name: The name of the line. It is a role, except in a conversion or a survey of channels.
        channel: The channel that the bit is.
        code: The identifier code of the bit's signal.
        bit: The number of the bit in the signal, from the right.
        is_parts_role: Whether `name` is a role of the part that the capture is read for.
    """

    def __init__(
        self, name: str, channel: Channel, code: bytes, bit: int, is_parts_role: bool
    ) -> None:
        self._channel = channel
        self._code = code
        self._bit = bit
        self._has_role = is_parts_role or name in ROLES
        self._role = name if self._has_role else likely_role(channel)
        self._line = _LineBuilder(0)
        self._undefined = _LineBuilder(1) if name in _DATA_LINES else None
        self._first_level_at: int | None = None
        # How often the signal went x or z after it first had a level, and when it first did.
        self._times_lost = 0
        self._first_lost_at = LAST_TICK
        self._first_edges: Ticks = NO_TICKS

    def find_first_level(self, changes: Changes) -> bool:
        """Start the line at its first known level, if this block has one. Return whether it has."""
        _, values, is_level = self._values(changes)
        if is_level.any():
            self._line = _LineBuilder(int(values[is_level][0]))
        return bool(is_level.any())

    def add(self, changes: Changes, origin: int) -> None:
        """Take the next block. `origin` is the dump's first timestamp, which becomes tick 0."""
        ticks, values, is_level = self._values(changes)
        ticks = np.maximum(ticks - origin, 0)
        self._line.add(ticks[is_level], values[is_level])
        if self._undefined:
            self._undefined.add(ticks, (~is_level).astype(np.int64))
        if self._first_level_at is None and is_level.any():
            first = int(is_level.argmax())
            self._first_level_at = int(ticks[first])
            ticks, is_level = ticks[first:], is_level[first:]
        if self._first_level_at is not None:
            self._times_lost += int((~is_level).sum())
            self._first_lost_at = int(ticks[~is_level].min(initial=self._first_lost_at))

    def take(self, end: int) -> Line:
        """Return the line from where the last part ended, up to tick `end`."""
        line = self._line.take(end)
        if len(self._first_edges) < _EDGES_OF_A_BYTE:
            self._first_edges = np.append(self._first_edges, line.edges[:_EDGES_OF_A_BYTE])
        if self._undefined:
            return replace(line, undefined=self._undefined.take(end))
        return line

    def notes(self) -> Iterator[str]:
        """Yield a note if glitches were left out. Call this after the last block."""
        if self._role and 1 < self._line.most_edges_at_once < _EDGES_OF_TWO_PULSES:
            name = self._channel.name
            yield f"{name} has glitches of no length, within one timestamp, which are left out"

    def uncertainties(self, signals: Collection["Signal"], last_tick: int) -> Iterator[str]:
        """Yield the reasons why this line's level was unknown. Call this after the last block.

        Args:
            signals: All signals that were read together with this one.
            last_tick: The dump's last tick. An x there, as a final $dumpoff writes it, lasts no
                time and hides nothing.
        """
        name = self._channel.name
        edges = self._line.most_edges_at_once
        if edges >= _EDGES_OF_TWO_PULSES:
            yield (
                f"{name} has {edges} edges at one timestamp, "
                "so timestamps are missing or the timescale is too coarse"
            )
        if self._undefined:
            return  # The SPI decoder judges the x and z of a data line.

        if self._first_level_at is None:
            # A wire with no role is one that a conversion takes and nothing uses.
            if self._role:
                yield f"{name} is x or z throughout"
        elif self._first_lost_at < last_tick:
            times = "times" if self._times_lost > 1 else "time"
            yield f"{name} is x or z {self._times_lost} {times} after it had a level"
        elif self._has_role and self._role in _NEEDED_IN_A_FRAME:
            for other in signals:
                if other._clocked_a_byte_before(self._first_level_at):
                    yield f"{name} is still x or z while {other._channel.name} clocks"

    def _clocked_a_byte_before(self, tick: int) -> bool:
        edges_before = int(self._first_edges.searchsorted(tick))
        return self._has_role and self._role in _TRAFFIC_LINES and edges_before >= _EDGES_OF_A_BYTE

    def _values(self, changes: Changes) -> tuple[Ticks, Ticks, Mask]:
        """Return the ticks and values of this bit's changes, and which of the values are 0 or 1."""
        ticks, values = changes.of(self._code, self._bit)
        if self._role in _PULLED_UP:
            values[values == RELEASED] = HIGH
        return ticks, values, values <= HIGH
