"""The base class of every capture reader: a list of channels, and their edges as a stream."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hil.errors import InputError
from hil.trace.trace import Floats, Ticks, Timebase, Trace

# Our assumptions. A file that states figures beyond these is taken to be wrong.
MAX_CHANNELS = 4096
LEAST_CREDIBLE_RATE = 100.0
_HIGHEST_CREDIBLE_RATE = 1e15


@dataclass(frozen=True)
class Channel:
    """One signal in a capture file.

    Attributes:
        name: What the file calls the signal.
        index: The number that `--map` accepts in place of the name. The reader chooses it. If a
            signal has several names, its channels share one index.
        analog: Whether the channel holds volts rather than logic levels.
        part_of_bus: Whether the channel is one bit of a vector.
    """

    name: str
    index: int
    analog: bool = False
    part_of_bus: bool = False


class Capture(ABC):
    """An open capture. Each file format has a subclass, which `registry.READERS` lists.

    A subclass fills in `channels`, sets the sample rate with `use_rate` (or sets `timebase`), and
    overrides `logic`. It also overrides `volts` if it has analog channels, `load` if it needs
    long to find its channels, and `close` if it holds a temporary file.

    A reader must not drop anything silently. It calls `note` for what it leaves out,
    `mark_uncertain` if that could change the verdict, and raises `refuse` if it cannot go on.

    Example:
        A format in which each byte is one sample of a single line:

            class OneBitCapture(Capture):
                def __init__(self, path, name, rate):
                    super().__init__(name)
                    self._levels = np.fromfile(path, np.uint8)
                    self.channels = [Channel("D0", 0)]
                    self.use_rate(rate)

                def logic(self, wanted):
                    edges = np.flatnonzero(np.diff(self._levels)) + 1
                    lines = {name: Line(int(self._levels[0]), edges) for name in wanted}
                    yield Trace(lines, 0, len(self._levels), self.timebase)

    Args:
        name: What messages call the capture. It is usually the path that the user gave.

    Attributes:
        channels: The channels of the file, in the file's order.
        timebase: The length of a tick, and the uncertainty of a measured interval.
        rate_problem: Why there is no usable sample rate, or "". Without one, a tick is a sample.
        untimed: Why the times in the file mean nothing although it has some, or "".
        notes: Remarks for the user about how the file was read.
        uncertainties: Reasons why the levels are unknown for some time, such as a gap. With any
            of these, the capture cannot pass.
        role_hints: The roles that the file itself gives to channels. They may be out of date.
        part_roles: The roles of the part that the capture is read for. A reader can tell from
            these whether a name in `wanted` is a line that matters or just a spare wire.
        is_for_board: Whether the capture is read for a board file, which takes the place of --map.
        synthetic: Whether the waveform was generated rather than recorded from hardware.
        progress: The share of the current pass through the file that is done, from 0 to 1.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.channels: list[Channel] = []
        self.timebase = Timebase(1.0)
        self.rate_problem = ""
        self.untimed = ""
        self.notes: list[str] = []
        self.uncertainties: list[str] = []
        self.role_hints: dict[str, Channel] = {}
        self.part_roles: tuple[str, ...] = ()
        self.is_for_board = False
        self.synthetic = False
        self.progress = 0.0

    def load(self) -> None:  # noqa: B027 (optional)
        """Do any slow work that is needed to know the channels. A progress bar shows meanwhile.

        Raises:
            InputError: The file is damaged.
        """

    def close(self) -> None:  # noqa: B027 (optional)
        """Free any temporary file that the reader holds."""

    @abstractmethod
    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        """Read some logic channels. Each call starts again from the beginning of the capture.

        Args:
            wanted: The channels to read, each under the name that its line must have.

        Yields:
            Consecutive traces, the first of which starts at tick 0. They should be short enough
            that a long capture is never in memory all at once.

        Raises:
            InputError: The file is damaged.
        """

    def volts(self, channel: Channel) -> Iterator[tuple[Ticks, Floats]]:
        """Read an analog channel. Each call starts again from the beginning of the capture.

        Args:
            channel: One of the analog `channels`.

        Yields:
            Blocks of samples, as an array of ticks and an array of volts. A sample past the
            instrument's range is infinite, and a missing sample is NaN.
        """
        raise NotImplementedError

    def note(self, text: str) -> None:
        """Add `text` to `notes`. It appears once, however often the capture is read."""
        if text not in self.notes:
            self.notes.append(text)

    def mark_uncertain(self, text: str) -> None:
        """Record that some levels are unknown, so that the capture cannot pass.

        Args:
            text: The reason, such as "the recording has a gap". A repeat is ignored.
        """
        if text not in self.uncertainties:
            self.uncertainties.append(text)

    def map_option(self, role: str, channel: str = "") -> str:
        """Return how the user gives `channel` the `role`, for a message."""
        if self.is_for_board:
            return f'map.{role} = "{channel}"' if channel else f"map.{role}"
        return f"--map {role}={channel}"

    def refuse(self, problem: str) -> InputError:
        """Return an error that names the capture, for the caller to raise.

        Args:
            problem: What is wrong with the file, and how the user can fix it.
        """
        return InputError(f"{self.name}: {problem}")

    def use_rate(self, rate: float | None, stated: str = "") -> None:
        """Make each tick one sample. If the sample rate is unusable, set `rate_problem` instead.

        Args:
            rate: The sample rate in hertz, or None if it is unknown.
            stated: The sample rate as the file spells it, for the message.
        """
        if rate and LEAST_CREDIBLE_RATE <= rate <= _HIGHEST_CREDIBLE_RATE:
            self.timebase = Timebase(1 / rate)
        elif stated:
            self.rate_problem = f"its sample rate, {stated!r}, cannot be right"
        else:
            self.rate_problem = "it states no sample rate"

    def require_rate(self) -> None:
        """Check that ticks can be turned into seconds.

        Raises:
            InputError: The capture has no usable sample rate.
        """
        if self.rate_problem:
            raise self.refuse(f"{self.rate_problem}. Give the true one, like --samplerate 24MHz")
