"""What every reader gives: a list of channels, and their edges as a stream."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hil.errors import InputError
from hil.trace.trace import Floats, Ticks, Timebase, Trace

MAX_CHANNELS = 4096

LEAST_CREDIBLE_RATE = 100.0


@dataclass(frozen=True)
class Channel:
    """`index` is what `--map` takes in place of the name. `part_of_bus` marks one bit of a vector."""

    name: str
    index: int
    analog: bool = False
    part_of_bus: bool = False


class Capture(ABC):
    """An open capture. With no usable sample rate, `rate_problem` says why, and a tick is one sample.

    `notes` tell the user how it was read. `uncertainties` are stretches in which the lines' levels are not known.
    `untimed` says why its times, though it has some, mean nothing.
    `role_hints` are the roles that the file itself gives to channels. They can be stale, so they are only a hint.
    `part_roles` are the roles of the part that it is read for. A line that is read under such a name is no idle wire.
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
        self.synthetic = False
        self.progress = 0.0

    def load(self) -> None:  # noqa: B027 (optional)
        """Do whatever long work must come before the channels are known."""

    def close(self) -> None:  # noqa: B027 (optional)
        """Free any temporary file that the reader holds."""

    @abstractmethod
    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        """Consecutive traces from tick 0, with the logic channels under the names given. It can be read again."""

    def volts(self, channel: Channel) -> Iterator[tuple[Ticks, Floats]]:
        """An analog channel's samples, each with its tick."""
        raise NotImplementedError

    def note(self, text: str) -> None:
        """Add to `notes`, once however often the capture is read."""
        if text not in self.notes:
            self.notes.append(text)

    def mark_uncertain(self, text: str) -> None:
        """Add to `uncertainties`, once however often the capture is read."""
        if text not in self.uncertainties:
            self.uncertainties.append(text)

    def refuse(self, problem: str) -> InputError:
        """An error that names the capture, for the caller to raise."""
        return InputError(f"{self.name}: {problem}")

    def use_rate(self, rate: float | None, stated: str = "") -> None:
        """Make a tick one sample at `rate`, which the file spells as `stated`."""
        if rate and LEAST_CREDIBLE_RATE <= rate <= 1e15:
            self.timebase = Timebase(1 / rate)
        elif stated:
            self.rate_problem = f"its sample rate, {stated!r}, cannot be right"
        else:
            self.rate_problem = "it states no sample rate"

    def require_rate(self) -> None:
        """Refuse a capture whose ticks cannot be turned into seconds."""
        if self.rate_problem:
            raise self.refuse(f"{self.rate_problem}. Give the true one, like --samplerate 24MHz")
