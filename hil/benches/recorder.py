"""Records each call that a `Bench` makes to its backend, so that the calls can be replayed.

A rig replays them when a stimulus came out wrong, for example because USB stalled in the middle of
a waveform. It also replays them to record the same event on several nodes with one oscilloscope.
"""

import logging
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, ParamSpec, TypeVar

from hil.benches.backend import ATTEMPTS, BenchBackend, StimulusSpoiled
from hil.errors import BenchFault

P = ParamSpec("P")
T = TypeVar("T")

logger = logging.getLogger(__name__)


class BenchMisuse(BenchFault):
    """The test used the bench wrongly. Reports call it an error in the test."""


class BackendCall(NamedTuple):
    """One call of a backend's method, such as `set_line("en", 1)`."""

    method: Callable[..., object]
    arguments: tuple[object, ...]
    keywords: Mapping[str, object]

    @property
    def name(self) -> str:
        """The method's name, such as "set_line"."""
        return self.method.__name__


class Recorder:
    """Makes each call to the backend, and keeps the chip's history since power-on.

    After StimulusSpoiled the history is replayed. Its first call powers the chip from cold.

    Attributes:
        history: The calls since power-on, oldest first.
        fault: The bench's first fault. Every later call raises it again, so that no verdict follows
            a fault.
        is_settled: Whether the chip has had its settling time since the last stimulus.
        may_change_mode: Whether the supply or the LEDs have changed since the chip last settled.
    """

    def __init__(self, backend: BenchBackend) -> None:
        self.history: list[BackendCall] = []
        self.fault: BenchFault | None = None
        self.is_settled = False
        self.may_change_mode = False
        self._backend = backend
        self._is_recording = False

    def begin(self) -> None:
        """Start the history of a new chip."""
        self.history = []
        self._is_recording = True

    def end(self) -> None:
        """Make the outputs safe, even after a fault."""
        self._is_recording = False
        try:
            self._backend.end()
        except BenchFault as fault:
            self.fault = self.fault or fault
            raise

    def require_chip(self) -> None:
        """Raise BenchMisuse unless a chip is powered."""
        if not self._is_recording:
            raise BenchMisuse(
                "no chip is powered: do this inside `with bench.fresh() as chip:`, "
                "or use a chip fixture"
            )

    def stimulate(self, method: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
        """Make and record a call after which the chip must settle before it is measured."""
        self.is_settled = False
        return self.record(method, *arguments, **keywords)

    def record(self, method: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
        """Make and record a call that does not disturb the chip, such as a wait."""
        result = self.read(method, *arguments, **keywords)
        self.history.append(BackendCall(method, arguments, keywords))
        return result

    def read(self, method: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
        """Make a call that only looks at the chip, and so is left out of the history."""
        self.require_chip()
        return self._attempt(method, arguments, keywords, before_retry=self.history)

    def replay(self, calls: list[BackendCall]) -> None:
        """Run `calls`, which must begin with the power-on. The history stays as it is."""
        self._attempt(_run, (calls,), {}, before_retry=())

    def _attempt(
        self,
        method: Callable[..., T],
        arguments: tuple[object, ...],
        keywords: Mapping[str, object],
        before_retry: Iterable[BackendCall],
    ) -> T:
        """Call `method`. Each time it raises StimulusSpoiled, run `before_retry` and try again."""
        if self.fault:
            raise self.fault
        try:
            for attempt in range(1, ATTEMPTS + 1):
                try:
                    if attempt > 1:
                        _run(before_retry)
                    return method(*arguments, **keywords)
                except StimulusSpoiled as error:
                    logger.info("attempt %d of %d was spoiled: %s", attempt, ATTEMPTS, error)
                    last_error = error
            raise BenchFault(f"the stimulus was spoiled {ATTEMPTS} times running: {last_error}")
        except BenchFault as fault:
            self.fault = fault
            raise


def _run(calls: Iterable[BackendCall]) -> None:
    for call in calls:
        logger.debug("replaying %s", call.name)
        call.method(*call.arguments, **call.keywords)
