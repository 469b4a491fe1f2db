"""The body of `hil record`: capturing a board that its own firmware drives.

Only the rig's logic analyzer is opened, so nothing is driven.
"""

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from hil.benches.files import BenchFile
from hil.benches.rig.analyzer import Analyzer
from hil.benches.rig.file_schema import MARKER
from hil.benches.rig.locks import locked
from hil.chips.models.base import Corner
from hil.errors import BenchFault, InputError
from hil.files import has_content, replacing, require_safe_outputs
from hil.formats.sigrok import write_session
from hil.signals import handling_signals, stop_signals
from hil.trace.quantity import show
from hil.trace.trace import Trace

Action = Callable[[], object] | None
_MAX_SECONDS = 2400
# The file is written in pieces. A signal is noticed between two of them.
_MAX_PIECE_SAMPLES = 1 << 22
_MAX_PIECE_SECONDS = 0.25


@dataclass(frozen=True)
class Recorded:
    """A summary of a recording.

    Attributes:
        part: The part whose lines were recorded.
        length: The recorded seconds.
        edges: The number of edges on each line.
        cut_short: Whether a signal, such as Ctrl-C, ended the recording early.
        earlier: Where an earlier recording of the same name was moved to, if there was one.
    """

    part: str
    length: float
    edges: dict[str, int]
    cut_short: bool
    earlier: Path | None = None


def record(
    out: Path,
    bench: BenchFile,
    part: str | None,
    seconds: float,
    started: Action = None,
    during: Action = None,
) -> Recorded:
    """Record to a sigrok session file, with each channel named for its role.

    Args:
        out: The .sr file. An earlier one is kept under a numbered name, such as boot.1.sr.
        bench: The bench file that describes the analyzer.
        part: The part, or None for the one in the bench file.
        seconds: How long to record, not counting the time that `during` takes.
        started: A function to call as soon as samples arrive.
        during: A function to call after `started`, such as one that resets the board.

    Raises:
        InputError: The file name or the duration is not usable.
        BenchFault: The analyzer failed. If that was after it started, the file holds what came.
    """
    require_safe_outputs({"OUT": out}, bench.files())
    suffix = out.suffix.lower()
    is_another_format = suffix == ".vcd" or str(out) == "-"
    if suffix != ".sr" and (out.exists() or is_another_format):
        raise InputError(f"{out}: a recording is a sigrok session, so end its name in .sr")
    if not 0 < seconds <= _MAX_SECONDS:
        raise InputError(f"--duration must be above zero and at most {_MAX_SECONDS} s")
    sheet = bench.fitted([part] if part else [])[0]
    with (
        handling_signals(signal.default_int_handler, *stop_signals()),
        bench.rig(sheet, Corner.TYP, None, {}) as rig,
        locked(rig.equipment.config),
        # This outlasts `replacing`, so that no signal comes between the two renames.
        ExitStack() as signals_held,
        replacing(out) as file,
    ):
        analyzer = rig.equipment.analyzer
        stream = _SampleStream(analyzer, round(analyzer.timebase.ticks(seconds)))
        try:
            analyzer.start()
            if started:
                started()
            if during:
                during()
                stream.wanted += analyzer.position
            signals_held.enter_context(
                handling_signals(stream.stop, signal.SIGINT, *stop_signals())
            )
            write_session(file, stream.pieces(), synthetic=rig.emulated, recorded=True)
        finally:
            analyzer.stop()
        earlier = _move_aside(out)
    length = analyzer.timebase.seconds(stream.written)
    if stream.fault:
        kept = f", and the earlier recording is now {earlier}" if earlier else ""
        raise BenchFault(f"{stream.fault}. {out} holds only the first {show(length, 's')}{kept}")
    edges = {line: number for line, number in analyzer.edges.items() if line != MARKER}
    return Recorded(sheet.part, length, edges, cut_short=stream.stopped, earlier=earlier)


def _move_aside(path: Path) -> Path | None:
    """Rename an existing capture to the first free numbered name. It may be irreplaceable."""
    if not has_content(path):
        return None
    if path.is_symlink():
        path = path.resolve()
    names = (path.with_suffix(f".{number}{path.suffix}") for number in count(1))
    free = next(name for name in names if not name.exists() and not name.is_symlink())
    return path.rename(free)


class _SampleStream:
    """The analyzer's first `wanted` samples, in pieces. A fault or `stop` ends it early."""

    def __init__(self, analyzer: Analyzer, wanted: int) -> None:
        self._analyzer = analyzer
        self.wanted = wanted
        self.written = 0
        self.stopped = False
        self.fault: BenchFault | None = None

    def stop(self, *_: object) -> None:
        self.stopped = True

    def pieces(self) -> Iterator[Trace]:
        while True:
            piece = self._analyzer.captured(take=True)
            if piece:
                self.written = min(piece.end, self.wanted)
                chip_lines = [line for line in piece.lines if line != MARKER]
                yield piece.between(0, self.wanted).only(chip_lines)
            if self.written >= self.wanted or self.stopped or self.fault:
                return
            self._wait_for_more()

    def _wait_for_more(self) -> None:
        analyzer = self._analyzer
        piece_samples = min(_MAX_PIECE_SAMPLES, analyzer.timebase.ticks(_MAX_PIECE_SECONDS))
        due = min(self.wanted, self.written + piece_samples)
        try:
            analyzer.wait_for(lambda: analyzer.position >= due, "no more samples came")
        except BenchFault as fault:
            self.fault = fault
