"""Wraps a trace that is already in memory, so that a bench's trace is checked just as a file is."""

from collections.abc import Iterator, Mapping

from hil.formats.capture import Capture, Channel
from hil.trace.trace import Line, Trace


class InMemory(Capture):
    """A capture with a channel for each line of a trace. Time counts from the trace's start."""

    def __init__(self, trace: Trace, name: str) -> None:
        super().__init__(name)
        self._trace = trace
        self.timebase = trace.timebase
        self.synthetic = trace.synthetic
        self.channels = [Channel(line, index) for index, line in enumerate(trace.lines)]

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        trace = self._trace
        lines = {}
        for name, channel in wanted.items():
            line = trace[channel.name]
            lines[name] = Line(line.initial, line.edges - trace.start)
        yield Trace(lines, 0, trace.end - trace.start, trace.timebase)
