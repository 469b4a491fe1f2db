"""The history of a state that is on, off or unknown, and how to record one from a line.

A change is rarely known to the tick. An S2Cwire part lights at some time between the first edge of
a burst and its latch, so each change has an earliest and a latest tick.
"""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.trace.trace import NO_TICKS, Line, Ticks

OFF, ON, UNKNOWN = 0, 1, -1


@dataclass(frozen=True)
class History:
    """A state over a whole capture. Change n to `state[n]` is from `earliest[n]` to `latest[n]`."""

    initial: int
    earliest: Ticks
    latest: Ticks
    state: Ticks

    @property
    def is_ever_unknown(self) -> bool:
        """Whether the state is unknown at any time."""
        return self.initial == UNKNOWN or UNKNOWN in self.state


NEVER_KNOWN = History(UNKNOWN, NO_TICKS, NO_TICKS, NO_TICKS)


class Recorder:
    """Collects the changes of one state."""

    def __init__(self, initial: int = UNKNOWN) -> None:
        self._initial = initial
        self.state = initial
        # Arrays of integers take far less memory than lists, and a line may have many edges.
        self._earliest, self._latest, self._states = array("q"), array("q"), array("q")

    def change(self, earliest: int, latest: int, state: int) -> None:
        """Record that the state is `state` from some tick between `earliest` and `latest`."""
        if state == self.state:
            return
        self.state = state
        if earliest == 0 and not self._states:
            self._initial = state
            return
        # The ranges of two changes can overlap, but they must stay in order.
        if self._states:
            earliest = max(earliest, self._earliest[-1])
            latest = max(latest, self._latest[-1])
        self._earliest.append(earliest)
        self._latest.append(latest)
        self._states.append(state)

    def history(self) -> History:
        """Return the changes so far."""
        columns = (self._earliest, self._latest, self._states)
        return History(self._initial, *(np.array(column, np.int64) for column in columns))


class LevelRecorder(Recorder):
    """ON while all of some lines are at one level."""

    def add(self, lines: Iterable[Line], level: int = 1) -> None:
        """Take the next piece of each line."""
        lines = list(lines)
        if self.state == UNKNOWN:
            self.change(0, 0, int(all(line.initial == level for line in lines)))
        ticks = np.unique(np.concatenate([line.edges for line in lines]))
        states = np.all([line.at(ticks) == level for line in lines], axis=0).astype(np.int64)
        is_change = np.diff(states, prepend=self.state) != 0
        self._earliest.frombytes(ticks[is_change].tobytes())
        self._latest.frombytes(ticks[is_change].tobytes())
        self._states.frombytes(states[is_change].tobytes())
        if len(states):
            self.state = int(states[-1])


class PulseRecorder:
    """ON while a line is high or carries pulses, and OFF during each long low.

    Args:
        level: The line's level as the capture begins.
        timeout: The ticks after which a low is no longer one of the pulses.
        delay: The most ticks by which OFF comes after the falling edge.
    """

    def __init__(self, level: int, timeout: int, delay: int = 0) -> None:
        self._timeout = timeout
        self._delay = delay
        self._recorder = Recorder(level)
        self._starts_low = not level
        # The tick at which the present low began. It is empty while the line is high.
        self._open_low = np.zeros(1, np.int64) if self._starts_low else NO_TICKS
        self._first_two_rises = NO_TICKS
        self._last_two_rises = NO_TICKS
        self._end = 0

    @property
    def running_period(self) -> int:
        """The ticks of the last period if the pulses go on to the end, and otherwise 0."""
        if len(self._last_two_rises) < 2:
            return 0
        earlier, last = self._last_two_rises.tolist()
        period: int = last - earlier
        return period if self._end - last <= 2 * period else 0

    def add(self, line: Line, end: int) -> None:
        """Take the next piece of the line, which lasts until the tick `end`."""
        rises = line.rises
        falls = np.append(self._open_low, line.falls)
        # Each rise ends the low that the fall with the same index began.
        falls, self._open_low = falls[: len(rises)], falls[len(rises) :]
        is_long = rises - falls >= self._timeout
        is_long[:1] |= self._recorder.state == OFF  # This low began before the capture.
        for fall, rise in zip(falls[is_long].tolist(), rises[is_long].tolist(), strict=True):
            self._recorder.change(fall, fall + self._delay, OFF)
            self._recorder.change(rise, rise, ON)
        self._first_two_rises = np.append(self._first_two_rises, rises[:2])[:2]
        self._last_two_rises = np.append(self._last_two_rises, rises[-2:])[-2:]
        self._end = end

    def history(self) -> History:
        """Return the changes, once the last piece has been added."""
        for fall in self._open_low.tolist():
            length = self._end - fall
            if length >= self._timeout or length > 2 * self._last_pulse_period():
                state = OFF if length >= self._delay or not fall else UNKNOWN
                self._recorder.change(fall, min(fall + self._delay, self._end), state)
        history = self._recorder.history()
        if self._may_start_between_pulses():
            return replace(history, initial=UNKNOWN)
        return history

    def _last_pulse_period(self) -> int:
        """Return the last period, or 0 if it is so long that it holds a steady level."""
        period = self.running_period
        return period if period < 2 * self._timeout else 0

    def _may_start_between_pulses(self) -> bool:
        if not self._starts_low or len(self._first_two_rises) < 2:
            return False
        first, second = self._first_two_rises.tolist()
        return bool(first < second - first < self._timeout)


def inverted(history: History) -> History:
    """Return the history with ON and OFF swapped, as that of "dark" is for "lit"."""
    swap = np.array([ON, OFF, UNKNOWN])  # Indexed by the state. UNKNOWN is -1, the last entry.
    return replace(history, initial=int(swap[history.initial]), state=swap[history.state])


def all_on(histories: Sequence[History]) -> History:
    """Return the history that is ON while all of `histories` are, and OFF while any of them is."""
    if len(histories) == 1:
        return histories[0]
    changes = []
    for index, history in enumerate(histories):
        columns = (history.earliest.tolist(), history.latest.tolist(), history.state.tolist())
        changes += [(index, *change) for change in zip(*columns, strict=True)]
    changes.sort(key=lambda change: change[1])

    states = [history.initial for history in histories]
    settled_by = [0] * len(histories)
    together = Recorder(_all_on(states))
    for index, earliest, latest, state in changes:
        states[index] = state
        settled_by[index] = latest
        combined = _all_on(states)
        # One history is enough to turn off, but turning on must wait for each of them.
        together.change(earliest, max(settled_by) if combined == ON else latest, combined)
    return together.history()


def any_on(histories: Sequence[History]) -> History:
    """Return the history that is ON while any of `histories` is."""
    return inverted(all_on([inverted(history) for history in histories]))


def _all_on(states: Sequence[int]) -> int:
    if OFF in states:
        return OFF
    return UNKNOWN if UNKNOWN in states else ON
