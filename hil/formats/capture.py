"""What every reader gives: a list of channels, and their edges as a stream."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hil.errors import InputError
from hil.trace.trace import Timebase, Trace

MAX_CHANNELS = 4096
MAX_SAMPLES = 1 << 36
LEAST_CREDIBLE_RATE = 100.0


@dataclass(frozen=True)
class Channel:
    name: str
    index: int
    analog: bool = False


class Capture(ABC):
    """An open capture. With no usable sample rate, `rate_problem` says why, and a tick is one sample."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.channels: list[Channel] = []
        self.timebase = Timebase(1.0)
        self.rate_problem = ""
        self.notes: list[str] = []
        self.progress = 0.0

    @abstractmethod
    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        """Consecutive traces from tick 0, with the logic channels under the names given. It can be read again."""

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")

    def use_rate(self, rate: float | None, stated: str = "") -> None:
        """Make a tick one sample at `rate`, which the file spells as `stated`."""
        if rate and rate >= LEAST_CREDIBLE_RATE:
            self.timebase = Timebase(1 / rate)
        elif stated:
            self.rate_problem = f"its sample rate, {stated!r}, cannot be right"
        else:
            self.rate_problem = "it states no sample rate"

    def require_rate(self) -> None:
        if self.rate_problem:
            raise self.refuse(f"{self.rate_problem}. Give the true one, like --samplerate 24MHz")
