"""A trace that is already in memory, such as a bench's, as a capture."""

from collections.abc import Iterator, Mapping

from hil.formats.capture import Capture, Channel
from hil.trace.trace import Line, Trace


class InMemory(Capture):
    """Each line is a channel, and time counts from the trace's start."""

    def __init__(self, trace: Trace, name: str) -> None:
        super().__init__(name)
        self._trace = trace
        self.timebase = trace.timebase
        self.synthetic = trace.synthetic
        self.channels = [Channel(line, index) for index, line in enumerate(trace.lines)]

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        trace = self._trace
        lines = {
            name: Line(trace[channel.name].initial, trace[channel.name].edges - trace.start)
            for name, channel in wanted.items()
        }
        yield Trace(lines, 0, trace.end - trace.start, trace.timebase)
