"""`BenchBackend`, the interface that the emulator and a rig each implement under a `Bench`."""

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

# How often a stimulus is tried before the bench gives up. The number is our own choice.
ATTEMPTS = 4


class StimulusSpoiled(BenchFault):
    """The captured waveform is not the one that was sent. Starting again may well work."""


@dataclass
class ScopeRecord:
    """The samples that an oscilloscope took of one node.

    Attributes:
        step: The seconds between samples.
        since: The time from which an interval on this record is measured.
        times: The time of each sample, in seconds of the bench's logic trace.
        values: The value of each sample, in volts or amperes.
        noise: The absolute uncertainty of a value.
        accuracy: The further uncertainty of a value, as a fraction of the value.
        lag: The uncertainty of a time, in seconds.
        clipped: Whether some values were off the screen, and so read as its edge.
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
        """Return `value`, from this record, as a measurement in `unit` with its uncertainty."""
        return Measurement(value, self.noise + self.accuracy * abs(value), unit)


@dataclass
class Peaks:
    """The extremes of a node while it was watched.

    Each value may be off by `noise`, plus the fraction `accuracy` of the value.
    """

    lowest: float
    highest: float
    noise: float = 0.0
    accuracy: float = 0.0


@dataclass(frozen=True)
class PowerOn:
    """How a chip is powered. The `tied` lines are already high when the supply rises."""

    supply: float
    temperature: float = ROOM_TEMPERATURE
    tied: Sequence[str] = ()


class BenchBackend(ABC):
    """The instruments under a `Bench`, which has already checked every argument.

    A subclass implements the abstract methods and sets the attributes. The other methods have
    defaults that describe ideal instruments, so a backend with real ones overrides those too.

    Attributes:
        fast: Whether powering a chip takes no real time, so that many examples are affordable.
        name: The name of the bench, for reports.
        emulated: Whether the chip is a model.
        capabilities: What the instruments can do.
        instruments: A description of each instrument by its role, for reports.
        resolution: The uncertainty of a captured interval, in seconds.
        temperatures: The range of temperatures that can be applied.
        least_supply: The lowest supply voltage that is safe, or 0 if any is.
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
        """Return the backend's time in seconds, from an arbitrary origin."""
        return 0.0

    @property
    def shortest(self) -> float:
        """The shortest interval that the backend can both generate and capture, in seconds."""
        return 0.0

    def variants(self, setting: str) -> Collection[float | str] | None:
        """Return the values that a board setting or "address" can be switched to; None for any."""
        return None

    def guard(self, seconds: float) -> float:
        """Return how far an interval must be from a limit for the capture to show its side."""
        return 0.0

    def accuracy(self, setting: str, value: float, unit: str = "V") -> float:
        """Return how far the "supply", "temperature" or a forced node may be from `value`."""
        return 0.0

    @abstractmethod
    def begin(self, sheet: Datasheet, addresses: Sequence[int | None], power: PowerOn) -> None:
        """Power a chip from cold, with its inputs idle, and start recording."""

    @abstractmethod
    def end(self) -> None:
        """Make the outputs safe."""

    @abstractmethod
    def trace(self) -> Trace:
        """Return the capture of every probed line since `begin`."""

    @abstractmethod
    def probed(self) -> Collection[str]:
        """Return the names of the lines that are captured."""

    def recent(self, lines: Sequence[str], seconds: float) -> Trace:
        """Return the last `seconds` of the capture, with only `lines`."""
        trace = self.trace()
        start = trace.end - int(trace.timebase.ticks(seconds))
        return trace.only(lines).between(start, trace.end)

    def level(self, line: str) -> int:
        """Return a probed line's level at this moment."""
        return self.recent([line], 0)[line].final

    @abstractmethod
    def set_bus_clock(self, hertz: float | None) -> None:
        """Set the default I2C clock until the next `begin`. None restores the backend's own."""

    @abstractmethod
    def set_line(self, line: str, level: int) -> None:
        """Drive a steady level, which ends any waveform that repeats on the line."""

    @abstractmethod
    def wait(self, seconds: float) -> None:
        """Let time pass, while any repeating waveform goes on."""

    @abstractmethod
    def play(self, waveform: Trace) -> None:
        """Play a waveform once, and return at its end. Its lines keep their last levels."""

    def can_repeat(self, waveform: Trace) -> bool:
        """Return whether `repeat` can make this waveform."""
        return True

    @abstractmethod
    def repeat(self, waveform: Trace) -> None:
        """Start a waveform that goes on until its lines are driven otherwise."""

    @abstractmethod
    def i2c(self, messages: Sequence[I2cMessage], timing: I2cTiming | None) -> list[I2cReply]:
        """Send the messages, and return a reply for each. The default timing suits the part."""

    @abstractmethod
    def spi(
        self, data: bytes, timing: SpiTiming | None, bits: int | None = None, selected: bool = True
    ) -> bytes:
        """Send `data`, or only its first `bits`, in one frame, and return what MISO carried."""

    @abstractmethod
    def measure(self, node: str, unit: str) -> Measurement:
        """Return a node's mean current (`unit` "A") or mean voltage ("V")."""

    def measure_each(self, nodes: Sequence[str], unit: str) -> list[Measurement]:
        """Measure several nodes. A backend that can read them all at once overrides this."""
        return [self.measure(node, unit) for node in nodes]

    @abstractmethod
    def set_supply(self, volts: float) -> None:
        """Set the supply. The caller has already checked `volts` against the part's rating."""

    @abstractmethod
    def set_temperature(self, celsius: float, zone: str) -> None:
        """Set the junction temperature and wait for it. An empty `zone` means every zone."""

    def can_set_led(self, sink: str, state: Led) -> bool:
        """Return whether the LED string of `sink` can be put in `state`."""
        return True

    @abstractmethod
    def set_led(self, sink: str, state: Led) -> None:
        """Open, short, tie off or restore the LED string on a sink."""

    @abstractmethod
    def force(self, node: str, volts: float | None) -> None:
        """Hold a pin at a voltage, or with None release whatever holds it."""

    @abstractmethod
    def force_current(self, node: str, amperes: float, most_volts: float) -> None:
        """Force a current into a pin, with the compliance voltage `most_volts`."""

    @abstractmethod
    def set_logic_level(self, line: str, level: int, volts: float) -> None:
        """Set the voltage of a line's low (0) or high (1) level, until `force` releases it."""

    @abstractmethod
    def arm(
        self,
        shot: ScopeRecord,
        node: str,
        unit: str,
        length: float | None,
        span: tuple[float, float],
    ) -> None:
        """Record a node from the next stimulus on. A backend that is not `fast` needs `length`."""

    @abstractmethod
    def read(self, shot: ScopeRecord) -> None:
        """Stop the oscilloscope, and complete the record that was given to `arm`."""

    @contextmanager
    def peaks(self, units: Mapping[str, str], step: float) -> Iterator[dict[str, Peaks]]:
        """Watch nodes, each in its unit, at least every `step` seconds while the block runs."""
        raise Capability.EVERY_NODE.missing()
        yield
