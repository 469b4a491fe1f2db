"""One bit of a value change dump as a logic line, and what its x and z values mean for its role."""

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
        """Return the part before tick `end`. The rest waits, as the next block may have more changes at `end`."""
        count = int(self._ticks.searchsorted(end))
        self._count_edges_at_once(self._ticks[:count], self._levels[:count])
        line = line_from_levels(self._level, self._ticks[:count], self._levels[:count]).between(
            1, LAST_TICK
        )
        self._ticks, self._levels = self._ticks[count:], self._levels[count:]
        self._level = line.final
        return line

    def _count_edges_at_once(self, ticks: Ticks, levels: Ticks) -> None:
        """Only the last level at a tick is kept. At tick 0, a simulator is still settling."""
        if not (ticks[1:] == ticks[:-1]).any():
            return
        is_edge = np.diff(levels, prepend=self._level) != 0
        _, counts = np.unique(ticks[is_edge & (ticks > 0)], return_counts=True)
        self.most_edges_at_once = max(self.most_edges_at_once, int(counts.max(initial=0)))


class Signal:
    """Follows one bit through the blocks of a dump. While it is x or z, its line keeps the last level.

    `name` is what the reader was asked to call the line: a role, or anything else for a conversion or a survey.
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
        """After the last block, say whether glitches were left out."""
        if self._role and 1 < self._line.most_edges_at_once < _EDGES_OF_TWO_PULSES:
            yield f"{self._channel.name} has glitches of no length, within one timestamp, which are left out"

    def doubts(self, signals: Collection["Signal"], last_tick: int) -> Iterator[str]:
        """After the last block, say where this line's level was not known. `signals` are all that were read.

        An x at `last_tick`, as a final $dumpoff writes it, lasts no time and hides nothing.
        """
        name = self._channel.name
        edges = self._line.most_edges_at_once
        if edges >= _EDGES_OF_TWO_PULSES:
            yield f"{name} has {edges} edges at one timestamp, so timestamps are missing or the timescale is too coarse"
        if self._first_level_at is None:
            # A wire with no role is one that a conversion takes and nothing uses.
            if self._role and not self._undefined:
                yield f"{name} is x or z throughout"
        elif self._undefined:
            return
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
        ticks, values = changes.of(self._code, self._bit)
        if self._role in _PULLED_UP:
            values[values == RELEASED] = HIGH
        return ticks, values, values <= HIGH
