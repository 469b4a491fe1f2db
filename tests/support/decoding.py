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
Mark = namedtuple("Mark", "start end decoder kind texts")


def imported(name, base=object):
    """A decoder's package, loaded with a stand-in for sigrok's module."""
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
    """Every annotation of a stack, with its class and all its texts. The log level makes sigrok-cli print those."""
    command = [
        tool("sigrok-cli"),
        "-i",
        capture,
        "-P",
        stack,
        "-l",
        "4",
        "--protocol-decoder-samplenum",
    ]
    done = run(*command, env=decoder_environment())
    assert "Traceback" not in done.stderr
    found = re.findall(r'(?m)^(\d+)-(\d+) (\w+)-\d+: ([\w-]+): "(.*)"$', done.stdout)
    return [
        Mark(int(start), int(end), *names, texts.split('" "'))
        for start, end, *names, texts in found
    ]


class DsviewHost:
    """What DSView's library does otherwise than sigrok's: `matched` is a number, and `wait` refills one tuple."""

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
        conditions = [conditions] if isinstance(conditions, dict) else conditions or [{"skip": 0}]
        due = [self._due(*next(iter(condition.items()))) for condition in conditions]
        self.samplenum = min(*due, self.length)
        if self.samplenum == self.length:
            raise HostStoppedError
        self.matched = sum((at == self.samplenum) << place for place, at in enumerate(due))
        self.levels = tuple(
            255 if line is None else int(line.at(self.samplenum)) for line in self.lines
        )
        return self.levels

    def _due(self, key, value):
        if key == "skip":
            return self.samplenum + value
        later = self.lines[key].edges[self.lines[key].edges > self.samplenum]
        return int(later[0]) if len(later) else self.length


class HostStoppedError(Exception):
    """The samples are used up."""


def marks_in_dsview(trace, *names):
    """The same from the stand-in, for a trace whose lines are named as the first decoder's channels."""
    stack, drawn = [imported(name, DsviewHost).Decoder() for name in names], []
    for decoder, above in zip(stack, [*stack[1:], None], strict=True):
        decoder.options = {option["id"]: option["default"] for option in decoder.options}
        decoder.drawn, decoder.above = drawn, above
        decoder.metadata("rate", round(1 / trace.timebase.tick))
        decoder.start()
    bottom = stack[0]
    channels = [*getattr(bottom, "channels", ()), *getattr(bottom, "optional_channels", ())]
    bottom.lines = [trace.lines.get(channel["id"]) for channel in channels]
    bottom.samplenum, bottom.levels, bottom.length = 0, [], trace.end
    with suppress(HostStoppedError):
        bottom.decode()
    bottom.last_samplenum = trace.end
    bottom.end()
    return drawn
