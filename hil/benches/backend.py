"""What the emulator and a rig each provide under a Bench."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from hil.benches.capability import Capability
from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import ROOM_TEMPERATURE, Led
from hil.errors import BenchFault
from hil.trace.trace import Trace
from hil.verdict.limit import Limit, Measurement

ATTEMPTS = 4


class StimulusSpoiled(BenchFault):
    """The captured waveform is not the one that was sent. Starting again may well work."""


@dataclass
class ScopeRecord:
    """An oscilloscope's record, in seconds of the bench's trace. `since` is where an interval measured on it begins.

    A value may be off by `noise` and by a share `accuracy` of itself, and a time by `lag`. If it is `clipped`, some
    values were beyond the span, and read as its end.
    """

    step: float
    since: float | None = None
    times: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    noise: float = 0.0
    accuracy: float = 0.0
    lag: float = 0.0
    clipped: bool = False

    def measurement(self, value: float, unit: str) -> Measurement:
        """One of its values with its uncertainty."""
        return Measurement(value, self.noise + self.accuracy * abs(value), unit)


@dataclass
class Peaks:
    """The extremes of a node while it was watched. Each may be off by `noise`, and by a share `accuracy` of itself."""

    lowest: float
    highest: float
    noise: float = 0.0
    accuracy: float = 0.0


@dataclass(frozen=True)
class PowerOn:
    """How a chip is powered: the supply, the temperature, and the lines that are high before the supply is."""

    supply: float
    temperature: float = ROOM_TEMPERATURE
    tied: Sequence[str] = ()


class BenchBackend(ABC):
    """`resolution` is the doubt on a captured interval.

    A `fast` backend takes no real time to power a chip, so Hypothesis may try many examples and shrink them.
    """

    fast = False
    name: str
    emulated: bool
    capabilities: frozenset[Capability]
    instruments: dict[str, str]
    resolution = 0.0
    temperatures = Limit(unit="C")
    least_supply = 0.0

    def now(self) -> float:
        """Its time in seconds, from any origin."""
        return 0.0

    @property
    def shortest(self) -> float:
        """The shortest interval that it can make and its capture can show."""
        return 0.0

    def variants(self, setting: str) -> Collection[float | str] | None:
        """The other values that it can give a setting of the board, or the "address"; None if it can give any."""
        return None

    def guard(self, seconds: float) -> float:
        """How far from a limit an interval of this length must aim for the capture to show its side."""
        return 0.0

    def accuracy(self, setting: str, value: float, unit: str = "V") -> float:
        """How far the "supply", the "temperature" or a forced node may be from what was asked."""
        return 0.0

    @abstractmethod
    def begin(self, sheet: Datasheet, addresses: Sequence[int | None], power: PowerOn) -> None:
        """Power a chip from cold, with its inputs idle, and start recording."""

    @abstractmethod
    def end(self) -> None:
        """Make the outputs safe."""

    @abstractmethod
    def trace(self) -> Trace:
        """Every line since `begin`."""

    @abstractmethod
    def probed(self) -> Collection[str]:
        """The lines that its trace has."""

    def recent(self, lines: Sequence[str], seconds: float) -> Trace:
        """The last of the trace, with only these lines."""
        trace = self.trace()
        return trace.only(lines).between(trace.end - int(trace.timebase.ticks(seconds)), trace.end)

    def level(self, line: str) -> int:
        """A probed line's level at this moment."""
        return self.recent([line], 0)[line].final

    @abstractmethod
    def set_bus_clock(self, hertz: float | None) -> None:
        """The I2C clock of transfers that state no timing, until the next `begin`; with None, the backend's own."""

    @abstractmethod
    def set_line(self, line: str, level: int) -> None:
        """A steady level, which ends any waveform that repeats on the line."""

    @abstractmethod
    def wait(self, seconds: float) -> None:
        """Let time pass, while any repeating waveform goes on."""

    @abstractmethod
    def play(self, waveform: Trace) -> None:
        """Play a waveform once, and return at its end. Its lines keep their last levels."""

    def can_repeat(self, waveform: Trace) -> bool:
        """Whether it can make this waveform over and over."""
        return True

    @abstractmethod
    def repeat(self, waveform: Trace) -> None:
        """Start a waveform that goes on until its lines are driven otherwise."""

    @abstractmethod
    def i2c(self, messages: Sequence[I2cMessage], timing: I2cTiming | None) -> list[I2cReply]:
        """A reply for each message. With no `timing`, the backend's own, which suits the part."""

    @abstractmethod
    def spi(
        self, data: bytes, timing: SpiTiming | None, bits: int | None = None, selected: bool = True
    ) -> bytes:
        """Send `data`, or only its first `bits`, in one frame, and give what MISO carried."""

    @abstractmethod
    def measure(self, node: str, unit: str) -> Measurement:
        """The mean current ("A") or voltage ("V")."""

    def measure_each(self, nodes: Sequence[str], unit: str) -> list[Measurement]:
        """The same for several nodes, which a backend may read at once."""
        return [self.measure(node, unit) for node in nodes]

    @abstractmethod
    def set_supply(self, volts: float) -> None:
        """The caller has already checked `volts` against the part's rating."""

    @abstractmethod
    def set_temperature(self, celsius: float, zone: str) -> None:
        """Return once the junction is there. An empty zone is all of them."""

    def can_set_led(self, sink: str, state: Led) -> bool:
        """Whether it can put this sink's string in that state."""
        return True

    @abstractmethod
    def set_led(self, sink: str, state: Led) -> None:
        """Open, short, tie off or mend what is on a sink."""

    @abstractmethod
    def force(self, node: str, volts: float | None) -> None:
        """Hold a pin at a voltage, or with None release whatever holds it."""

    @abstractmethod
    def force_current(self, node: str, amperes: float, most_volts: float) -> None:
        """Push a current into a pin, or draw a negative one, with no more than so many volts."""

    @abstractmethod
    def set_logic_level(self, line: str, level: int, volts: float) -> None:
        """The voltage that stands for a low or a high on a line, until `force` releases it."""

    @abstractmethod
    def arm(
        self,
        shot: ScopeRecord,
        node: str,
        unit: str,
        length: float | None,
        span: tuple[float, float],
    ) -> None:
        """Record a node from the next stimulus on. One that is not `fast` must know for how long."""

    @abstractmethod
    def read(self, shot: ScopeRecord) -> None:
        """End the record, and complete the shot."""

    @contextmanager
    def peaks(self, units: Mapping[str, str], step: float) -> Iterator[dict[str, Peaks]]:
        """Watch nodes, each in its unit, at least every `step` seconds while the block runs."""
        raise Capability.EVERY_NODE.missing()
        yield
