"""Running the decoders, in sigrok-cli and in stand-ins for its module."""

import re
import sys
from collections import namedtuple
from contextlib import suppress
from types import SimpleNamespace
from unittest import mock

from hil.sigrok.engine import decoder_environment
from tests.support.commands import run, tool
from tests.support.paths import ROOT

DECODERS = sorted(path.parent.name for path in (ROOT / "decoders").glob("*/pd.py"))
# One annotation of a decoder. `kind` is its class, and `texts` go from long to short.
Mark = namedtuple("Mark", "start end decoder kind texts")


def imported(name, base=object):
    """Return a decoder's package, loaded with a stand-in for sigrok's module."""
    runtime = SimpleNamespace(
        Decoder=type("Decoder", (base,), {}),
        OUTPUT_ANN="ann",
        OUTPUT_PYTHON="python",
        SRD_CONF_SAMPLERATE="rate",
    )
    with (
        mock.patch.dict(sys.modules, sigrokdecode=runtime),
        mock.patch.object(sys, "path", [str(ROOT / "decoders"), *sys.path]),
    ):
        return __import__(name)


def marks(capture, stack):
    """Return every annotation that a stack of decoders makes in sigrok-cli."""
    # At this log level, sigrok-cli prints each annotation's class and all its texts.
    verbose = ["-l", "4", "--protocol-decoder-samplenum"]
    done = run(tool("sigrok-cli"), "-i", capture, "-P", stack, *verbose, env=decoder_environment())
    assert "Traceback" not in done.stderr
    found = re.findall(r'(?m)^(\d+)-(\d+) (\w+)-\d+: ([\w-]+): "(.*)"$', done.stdout)
    return [
        Mark(int(start), int(end), decoder, kind, texts.split('" "'))
        for start, end, decoder, kind, texts in found
    ]


class DsviewHost:
    """A stand-in for DSView's decoder library, which differs from sigrok's in two ways.

    `matched` is a bit mask, and `wait` reuses one tuple for the levels.
    """

    def register(self, kind):
        return kind

    def has_channel(self, pin):
        return self.lines[pin] is not None

    def put(self, start, end, output, data):
        if output == "ann":
            self.drawn.append(Mark(start, end, self.id, self.annotations[data[0]][0], data[1]))
        elif self.above:
            self.above.decode(start, end, data)

    def wait(self, conditions=None):
        assert sys.getrefcount(self.levels) == 2, "the decoder still holds the last levels"
        if isinstance(conditions, dict):
            conditions = [conditions]
        elif not conditions:
            conditions = [{"skip": 0}]
        matches = [self._next_match(condition) for condition in conditions]
        self.samplenum = min(*matches, self.length)
        if self.samplenum == self.length:
            raise HostStoppedError
        self.matched = 0
        for index, sample in enumerate(matches):
            if sample == self.samplenum:
                self.matched |= 1 << index
        self.levels = tuple(self._level(line) for line in self.lines)
        return self.levels

    def _level(self, line):
        if line is None:
            return 255  # The level of a channel that is not connected.
        return int(line.at(self.samplenum))

    def _next_match(self, condition):
        """Return the next sample that meets a condition: a skip, or any edge of one channel."""
        key, value = next(iter(condition.items()))
        if key == "skip":
            return self.samplenum + value
        edges = self.lines[key].edges
        later = edges[edges > self.samplenum]
        return int(later[0]) if len(later) else self.length


class HostStoppedError(Exception):
    """The samples are used up."""


def marks_in_dsview(trace, *names):
    """Return every annotation that the named decoders make, stacked, in the stand-in for DSView.

    The trace's lines must have the names of the first decoder's channels.
    """
    stack = [imported(name, DsviewHost).Decoder() for name in names]
    drawn = []
    for decoder, above in zip(stack, [*stack[1:], None], strict=True):
        decoder.options = {option["id"]: option["default"] for option in decoder.options}
        decoder.drawn = drawn
        decoder.above = above
        decoder.metadata("rate", round(1 / trace.timebase.tick))
        decoder.start()
    bottom = stack[0]
    channels = [*getattr(bottom, "channels", ()), *getattr(bottom, "optional_channels", ())]
    bottom.lines = [trace.lines.get(channel["id"]) for channel in channels]
    bottom.samplenum = 0
    bottom.levels = []
    bottom.length = trace.end
    with suppress(HostStoppedError):
        bottom.decode()
    bottom.last_samplenum = trace.end
    bottom.end()
    return drawn
