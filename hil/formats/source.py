"""A capture, with its channels given their roles."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from hil.formats.capture import Capture
from hil.formats.roles import listing, mapped
from hil.trace.trace import Trace, regroup

# Enough edges for numpy to run at speed, and few enough to stay in the cache.
PIECE_EDGES = 100_000


@dataclass(frozen=True)
class Reading:
    """How the user asked for a capture to be read."""

    channels: Mapping[str, str] = field(default_factory=dict)
    rate: float | None = None


class Source:
    def __init__(
        self,
        capture: Capture,
        roles: Sequence[str],
        missing: Callable[[Collection[str]], Sequence[str]],
        reading: Reading,
    ) -> None:
        self.capture = capture
        self._reading = reading
        self.channels = mapped(capture, roles, reading.channels)
        if absent := missing(self.channels):
            wanted = " ".join(f"--map {role}=CHANNEL" for role in absent)
            raise capture.refuse(
                f"no channel is named for {', '.join(absent)}. Add {wanted}; it has {listing(capture.channels)}"
            )

    @property
    def is_plain_session(self) -> bool:
        """Whether PulseView would show the file itself just as it is read here."""
        names = [channel.name for channel in self.capture.channels]
        return self._reading.rate is None and len(set(names)) == len(names)

    def samples(self) -> Iterator[Trace]:
        """The pieces, with a tick for each sample."""
        return self.pieces()

    def pieces(self) -> Iterator[Trace]:
        return regroup(self.capture.logic(self.channels), PIECE_EDGES)
