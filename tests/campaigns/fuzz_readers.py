"""Fuzz the capture readers with atheris. `make fuzz` runs this, and its arguments are libFuzzer's.

A reader may give traces or raise InputError. Any other error, a warning, a hang or a broken trace
is a finding.
FST is left out, because another project's library parses it in a process of its own.
"""

import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["hil.formats"]):
    from hil.formats import dsview, ila, logic_analyzer, saleae_session, signaltap, table, vcd  # noqa: F401 (the readers must be imported here to be instrumented)
    from hil.formats.detect import open_capture
    from hil.formats.fst import is_fst

from hil.errors import InputError
from tests.support import every_format, exports

# An input that begins so is a list of names and contents, which is zipped before it is read.
# Otherwise the zip's checksums would keep every mutation away from the readers.
MEMBER = b"\n--member--"
SEED_SAMPLES, SEED_BYTES = 120, 700
MOST_CHANNELS = 4


def seeds():
    whole = every_format.traffic(every_format.GOOD)
    trace = next(iter(whole.split(SEED_SAMPLES)))
    for kind, write in every_format.WRITERS.items():
        if kind in ("fst", "raw"):
            continue
        content = write(trace)
        yield from content.values() if isinstance(content, dict) else [content]
        if kind in ("sr", "dsl", "sal"):
            members = every_format.unzipped(content).items()
            yield b"".join(MEMBER + name.encode() + b"\n" + data for name, data in members)
    for content in exports.TEXTS.values():
        yield content[: content.rfind(b"\n", 0, SEED_BYTES) + 1]


def as_a_file(data):
    if not data.startswith(MEMBER):
        return data
    members = (member.partition(b"\n") for member in data.split(MEMBER)[1:])
    return every_format.zipped(
        {name[:99].decode("latin-1").replace("\0", "") or "_": body for name, _, body in members}
    )


def read(path):
    with open_capture(path) as capture:
        channels = capture.channels[:MOST_CHANNELS]
        logic = {
            f"line {place}": channel for place, channel in enumerate(channels) if not channel.analog
        }
        position = 0
        for trace in capture.logic(logic) if logic else ():
            assert trace.start == position, "The traces are not consecutive."
            position = trace.end
            for line in trace.lines.values():
                assert (line.edges[1:] > line.edges[:-1]).all(), "The edges are out of order."
        for channel in channels:
            if channel.analog:
                list(capture.volts(channel))


def main():
    with tempfile.TemporaryDirectory() as folder:
        corpus, path = Path(folder, "corpus"), Path(folder, "capture")
        corpus.mkdir()
        for number, seed in enumerate(seeds()):
            (corpus / str(number)).write_bytes(seed)

        def try_input(data):
            if is_fst(data):
                return
            path.write_bytes(as_a_file(data))
            with (
                warnings.catch_warnings(action="error", category=RuntimeWarning),
                suppress(InputError),
            ):
                read(path)

        # Named files are findings to repeat, and libFuzzer takes no corpus beside them.
        repeats = any(not argument.startswith("-") for argument in sys.argv[1:])
        atheris.Setup(sys.argv if repeats else [*sys.argv, str(corpus)], try_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
