"""The conditions that a test runs under, and which of them a bench can make."""

from dataclasses import dataclass
from enum import StrEnum

from hil.benches.capability import Capability
from hil.chips.models.process_variation import ROOM_TEMPERATURE
from hil.trace.quantity import show
from hil.verdict.limit import Limit


class Start(StrEnum):
    """The state in which a test gets its chip."""

    POWERED = "powered"
    """Just powered, and shut down."""
    TIED = "tied"
    """Its enables were high as the supply rose, and still are."""
    LIT = "lit"
    """On, at full scale. On the emulator, for seconds already."""
    AFTER_FAULT = "after-fault"
    """It was lit, had a fault that is now mended, and was shut down."""


_START_WORDS = {
    Start.TIED: "enable tied high",
    Start.LIT: "from lit",
    Start.AFTER_FAULT: "after a fault",
}


@dataclass(frozen=True)
class Condition:
    """With no `supply`, the nominal one. `sink` is for the test to single out.

    It is number `index` of the `count` that its test runs under. One that `lacks` a capability is skipped.
    """

    supply: float | None = None
    temperature: float = ROOM_TEMPERATURE
    start: Start = Start.POWERED
    mode: str = ""
    sink: str = ""
    index: int = 0
    count: int = 1
    lacks: Capability | None = None

    @property
    def id(self) -> str:
        """As in a test's name, such as "2.7V-85C-lit"."""
        supply = "nominal" if self.supply is None else f"{self.supply:g}V"
        temperature = f"{self.temperature:g}C".replace("-", "minus")
        return "-".join(filter(None, (supply, temperature, self.start, self.mode, self.sink)))

    def words(self, supply: float, temperature: float) -> str:
        """For a report, with the supply and the temperature as they now are."""
        facts = (
            show(supply, "V"),
            show(temperature, "C"),
            _START_WORDS.get(self.start),
            self.mode,
            self.sink,
        )
        return ", ".join(filter(None, facts))


@dataclass(frozen=True)
class BenchLimits:
    """What a bench can do, as is known before it is opened."""

    capabilities: frozenset[Capability] = frozenset(Capability)
    temperatures: Limit = Limit()  # noqa: RUF009 (frozen)
    least_supply: float = 0.0
    move_time: float = 0.0  # The seconds for its temperature to get from one value to the next.

    def __and__(self, other: "BenchLimits") -> "BenchLimits":
        ours, theirs = self.temperatures, other.temperatures
        both = Limit(max(ours.low, theirs.low), min(ours.high, theirs.high), "C")
        slower, higher = (
            max(self.move_time, other.move_time),
            max(self.least_supply, other.least_supply),
        )
        return BenchLimits(self.capabilities & other.capabilities, both, higher, slower)
