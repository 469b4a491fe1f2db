"""The contract that every registered reader keeps, on a file of each format."""

from itertools import pairwise

import numpy as np
import pytest

from hil.formats.candidate import Candidate
from hil.formats.detect import open_capture
from hil.formats.registry import READERS
from hil.trace.trace import Line, Trace, join
from tests.support.every_format import (
    GOOD,
    OPTIONS,
    RATE,
    TOO_FAST,
    WRITERS,
    saleae_export,
    stored,
    traffic,
)

SHORT = traffic(GOOD, TOO_FAST, GOOD)
# As text it is over a megabyte, so the readers of text need several blocks for it.
LONG = Trace(
    {"scl": Line(1, np.arange(10, 299_990, 3)), "sda": Line(1, np.arange(11, 299_990, 7))},
    0,
    300_000,
    SHORT.timebase,
)
# One channel of a Saleae export can be opened by itself, though it is no whole bus.
SAMPLES = WRITERS | {"saleae channel": lambda trace: saleae_export(trace)["digital_0.bin"]}


def sample(folder, kind, trace):
    """Write a file of this kind, and return it with the options that its format needs."""
    options = OPTIONS.get(kind, ())
    rate = RATE if "--samplerate" in options else None
    width = int(options[options.index("--width") + 1]) if "--width" in options else None
    name = "digital_0.bin" if kind == "saleae channel" else kind
    return Candidate(stored(folder / name, SAMPLES[kind](trace)), name, rate, width)


def test_every_reader_has_a_sample(tmp_path):
    pytest.importorskip("pylibfst")
    files = [sample(tmp_path, kind, SHORT) for kind in SAMPLES]
    used = {next(reader.name for reader in READERS if reader.sniff(file)) for file in files}
    assert sorted(used) == sorted(reader.name for reader in READERS), (
        "add a writer to tests/support/every_format.py"
    )


@pytest.fixture(
    scope="module",
    params=[pytest.param(SHORT, id="short"), pytest.param(LONG, id="long", marks=pytest.mark.slow)],
)
def written(request):
    return request.param


@pytest.fixture(scope="module", params=SAMPLES)
def file(request, written, tmp_path_factory):
    if request.param == "fst":
        pytest.importorskip("pylibfst")
    return sample(tmp_path_factory.mktemp("sample"), request.param, written)


@pytest.fixture
def capture(file):
    with open_capture(file.path, file.rate, file.width) as opened:
        yield opened


def lines_of(capture):
    """Every writer puts SCL first and SDA second."""
    return dict(zip(("scl", "sda"), capture.channels, strict=False))


def edges_in_samples(capture, ticks):
    return np.round(np.asarray(ticks) * capture.timebase.tick * RATE).astype(int).tolist()


def read(capture):
    """Return each line's first level and the samples at which it changes."""
    if not capture.channels[0].analog:
        whole = join(list(capture.logic(lines_of(capture))))
        return {
            name: (line.initial, edges_in_samples(capture, line.edges))
            for name, line in whole.lines.items()
        }
    found = {}
    for name, channel in lines_of(capture).items():
        ticks, volts = map(np.concatenate, zip(*capture.volts(channel), strict=True))
        high = volts > 1.65
        found[name] = (int(high[0]), edges_in_samples(capture, ticks[1:][high[1:] != high[:-1]]))
    return found


def test_the_edges_are_those_that_were_written(capture, written):
    names = ["scl", "sda"][: len(capture.channels)]
    assert read(capture) == {
        name: (written[name].initial, written[name].edges.tolist()) for name in names
    }


def test_it_can_be_read_again_even_after_half_a_reading(capture):
    first = read(capture)
    channel = capture.channels[0]
    next(capture.volts(channel) if channel.analog else capture.logic({"line": channel}))
    assert read(capture) == first


def test_the_pieces_follow_each_other_from_tick_0_with_sorted_edges(capture):
    if capture.channels[0].analog:
        ticks = np.concatenate([ticks for ticks, _ in capture.volts(capture.channels[0])])
        assert ticks[0] == 0
        assert np.all(np.diff(ticks) > 0)
        return
    pieces = list(capture.logic(lines_of(capture)))
    assert pieces[0].start == 0
    for before, after in pairwise(pieces):
        assert after.start == before.end
        assert [line.initial for line in after.lines.values()] == [
            line.final for line in before.lines.values()
        ]
    for piece in pieces:
        for line in piece.lines.values():
            assert np.all(np.diff(line.edges) > 0)
            assert np.all((piece.start <= line.edges) & (line.edges < piece.end))
