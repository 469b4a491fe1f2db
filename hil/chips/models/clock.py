"""The emulator's clock and timers. Time is virtual, and counts nanoseconds."""

import heapq
from collections.abc import Callable
from itertools import count


class Clock:
    """Runs actions in order of time. Actions for the same time run in the order of scheduling."""

    def __init__(self) -> None:
        self.now = 0
        self.due: list[tuple[int, int, Callable[[], object]]] = []
        self._order = count()

    @property
    def next_event(self) -> int | None:
        """When the next action is due, or None if none waits."""
        return self.due[0][0] if self.due else None

    def at(self, time: int, action: Callable[[], object]) -> None:
        """Schedule an action. One for a time already past runs when the clock next does."""
        heapq.heappush(self.due, (time if time > self.now else self.now, next(self._order), action))

    def run_until(self, time: int) -> None:
        """Run every action that is due up to and at `time`, and stop there."""
        due = self.due
        while due and due[0][0] <= time:
            self.now, _, action = heapq.heappop(due)
            action()
        self.now = time


class Timer:
    """A timeout that can be restarted and cancelled."""

    def __init__(self, clock: Clock, action: Callable[[], object]) -> None:
        self._clock = clock
        self._action = action
        self._deadline: int | None = None

    def start(self, nanoseconds: int) -> None:
        """Run the action this long from now, in place of any earlier deadline."""
        self._deadline = self._clock.now + nanoseconds
        self._clock.at(self._deadline, self._expire)

    def cancel(self) -> None:
        """Drop the deadline, if there is one."""
        self._deadline = None

    def _expire(self) -> None:
        if self._deadline == self._clock.now:
            self._deadline = None
            self._action()
