"""The host's clock. The virtual rig replaces it with one that runs in simulated time."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from threading import Event
from typing import Protocol

_SHORT_PAUSE_SECONDS = 1e-3


@dataclass(frozen=True)
class HostClock:
    """The functions with which a rig reads the time and sleeps, all in seconds.

    `now` is the performance counter, because on Windows the monotonic clock moves in steps of
    15.6 ms.
    """

    now: Callable[[], float] = time.perf_counter
    sleep: Callable[[float], None] = time.sleep
    wait: Callable[[Event, float], bool] = Event.wait

    def tick(self) -> float:
        """Measure how many seconds a short sleep or a short wait really lasts on this host."""
        sleep_seconds = self._median_duration(lambda: self.sleep(_SHORT_PAUSE_SECONDS))
        wait_seconds = self._median_duration(lambda: self.wait(Event(), _SHORT_PAUSE_SECONDS))
        return max(sleep_seconds, wait_seconds)

    def _median_duration(self, pause: Callable[[], object]) -> float:
        durations = []
        for _ in range(3):
            began = self.now()
            pause()
            durations.append(self.now() - began)
        return sorted(durations)[1]


class Pacer(Protocol):
    """A way to wait that keeps repeating waveforms running. `Stimulus` implements it.

    Rig code waits through a pacer and not with `time.sleep`, because a repeating waveform stops
    as soon as the host stops refilling the adapter's buffer.
    """

    def now(self) -> float:
        """Return the host's time in seconds."""

    def wait(self, seconds: float) -> None:
        """Return after `seconds` have passed."""

    def pause(self, event: Event) -> bool:
        """Wait a few milliseconds at most for `event`, and return whether it is set."""
