"""Doing things to a chip in a way that can be done again."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from hil.benches.capability import Capability
from hil.benches.checker import Expectations
from hil.benches.station import ATTEMPTS, Station, StimulusSpoiled
from hil.benches.traffic import TrafficCheck
from hil.chips.datasheet import Datasheet
from hil.errors import BenchFault
from hil.trace.quantity import Quantity, parse

T = TypeVar("T")


class BenchMisuse(BenchFault):
    """The test used the bench wrongly. Reports call it an error in the test."""


class Actions(Expectations):
    """The part of a bench that keeps its chip's history since power-on. `fault` is the bench's own, if it has one."""

    def __init__(self, station: Station, datasheet: Datasheet) -> None:
        super().__init__()
        self.station = station
        self.datasheet = datasheet
        self.fault: BenchFault | None = None
        self._traffic: TrafficCheck | None = None
        self._history: list[Callable[[], object]] = []
        self._settled = False
        self._may_change_mode = False

    def has(self, *capabilities: Capability) -> bool:
        """Whether the bench can do all of these."""
        return self.station.capabilities.issuperset(capabilities)

    def wait(self, seconds: Quantity) -> None:
        """Let time pass, while any repeating waveform goes on."""
        self._act(lambda: self.station.wait(parse(seconds, "s")), disturbs=False)

    def settle(self) -> None:
        """Wait for the part's settling time, unless nothing was done since the last such wait.

        After its supply or its LEDs changed, a part with the setting `mode_time` gets that long.
        """
        if not self._settled:
            sheet = self.datasheet
            self.wait(max(sheet.settling_time, sheet.patience("mode_time", 0) if self._may_change_mode else 0))
            self._settled, self._may_change_mode = True, False

    def _in_use(self) -> TrafficCheck:
        if not self._traffic:
            raise BenchMisuse("no chip is powered: do this inside `with bench.fresh() as chip:`, or use a chip fixture")
        return self._traffic

    def _act(self, action: Callable[[], T], replayed: bool = True, disturbs: bool = True) -> T:
        """Do it. If its stimulus is spoiled, power the chip again and repeat all that was done to it."""
        self._in_use()
        self._settled &= not disturbs
        result = self._attempt(action, self._history)
        if replayed:
            self._history.append(action)
        return result

    def _attempt(self, action: Callable[[], T], on_retry: Iterable[Callable[[], object]] = ()) -> T:
        """A fault of the bench is remembered, so that nothing that follows it is taken for a verdict."""
        if self.fault:
            raise self.fault
        try:
            for attempt in range(ATTEMPTS):
                try:
                    for earlier in on_retry if attempt else ():
                        earlier()
                    return action()
                except StimulusSpoiled as error:
                    spoiled = error
            raise BenchFault(f"the stimulus was spoiled {ATTEMPTS} times running: {spoiled}")
        except BenchFault as fault:
            self.fault = fault
            raise

    def _end(self) -> None:
        """Make the outputs safe, even after a fault."""
        try:
            self.station.end()
        except BenchFault as fault:
            self.fault = self.fault or fault
            raise
