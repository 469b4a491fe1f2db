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
    """Turned on at full scale. On the emulator it has been on for some seconds."""
    AFTER_FAULT = "after-fault"
    """It was lit, had a fault that is now removed, and was shut down."""


_START_WORDS = {
    Start.TIED: "enable tied high",
    Start.LIT: "from lit",
    Start.AFTER_FAULT: "after a fault",
}


@dataclass(frozen=True)
class Condition:
    """One combination of conditions under which a test runs.

    Attributes:
        supply: The supply voltage, or None for the nominal one.
        temperature: The junction temperature.
        start: The state in which the test gets its chip.
        mode: The operating mode to put the chip in, if any.
        sink: The sink that the test should concentrate on, if any.
        index: The position of this combination among those of its test, from 0.
        count: The number of combinations that the test runs under.
        lacks: A capability that this combination needs and the bench lacks. The test is skipped.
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
        """The text that identifies the condition in a test's name, such as "2.7V-85C-lit"."""
        supply = "nominal" if self.supply is None else f"{self.supply:g}V"
        temperature = f"{self.temperature:g}C".replace("-", "minus")
        return "-".join(filter(None, (supply, temperature, self.start, self.mode, self.sink)))

    def words(self, supply: float, temperature: float) -> str:
        """Describe the condition for a report, with the actual `supply` and `temperature`."""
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
    """What a bench can do, as far as its bench file shows before any instrument is opened."""

    capabilities: frozenset[Capability] = frozenset(Capability)
    temperatures: Limit = Limit()  # noqa: RUF009 (frozen)
    least_supply: float = 0.0
    move_time: float = 0.0  # The seconds for its temperature to get from one value to the next.

    def __and__(self, other: "BenchLimits") -> "BenchLimits":
        """Return what both benches can do."""
        coldest = max(self.temperatures.low, other.temperatures.low)
        hottest = min(self.temperatures.high, other.temperatures.high)
        return BenchLimits(
            capabilities=self.capabilities & other.capabilities,
            temperatures=Limit(coldest, hottest, "C"),
            least_supply=max(self.least_supply, other.least_supply),
            move_time=max(self.move_time, other.move_time),
        )
