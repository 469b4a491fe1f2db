"""Reads a file of bare samples with no header, as `sigrok-cli -O binary` writes it."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from hil.formats.archive import BLOCK
from hil.formats.capture import Capture, Channel
from hil.trace.samples import EdgeFinder
from hil.trace.trace import Trace


class RawSamples(Capture):
    """Samples of `width` bytes each, whose bits are the channels D0, D1 and so on.

    The file states neither its width nor its sample rate, so the user gives both.
    """

    def __init__(self, path: Path, name: str, rate: float | None, width: int) -> None:
        super().__init__(name)
        self._path = path
        self._width = width
        self._size = path.stat().st_size
        if self._size % width:
            raise self.refuse(
                f"its size is not a whole number of {width}-byte samples; check --width"
            )
        self.use_rate(rate)
        self.channels = [Channel(f"D{index}", index) for index in range(8 * width)]

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        bits = {name: channel.index for name, channel in wanted.items()}
        finder = EdgeFinder(bits, self._width, self.timebase)
        with self._path.open("rb") as file:
            while block := file.read(BLOCK):
                self.progress = file.tell() / self._size
                if trace := finder.feed(block):
                    yield trace
