"""The body of `hil record`: capturing a board that its own firmware drives.

Only the rig's logic analyzer is opened, so nothing is driven.
"""

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from hil.analysis.board.board import Board, mistake
from hil.benches.files import BenchFile, RigBench
from hil.benches.rig.analyzer import Analyzer
from hil.benches.rig.config import RigConfig
from hil.benches.rig.file_schema import MARKER
from hil.benches.rig.locks import locked
from hil.chips.datasheet import Datasheet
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
_PAUSE_SECONDS = 0.01


@dataclass(frozen=True)
class Recorded:
    """A summary of a recording.

    Attributes:
        part: The part whose lines were recorded, or "" for a board.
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
    board: Board | None = None,
) -> Recorded:
    """Record to a sigrok session file, with each channel named as in the bench file.

    Args:
        out: The .sr file. An earlier one is kept under a numbered name, such as boot.1.sr.
        bench: The bench file that describes the analyzer.
        part: The part, or None for the one in the bench file.
        seconds: How long to record, not counting the time that `during` takes.
        started: A function to call as soon as samples arrive.
        during: A function to call after `started`, such as one that resets the board.
        board: A board, in place of `part`. The analyzer must have each channel that it names.

    Raises:
        InputError: The file name or the duration is not usable, or a channel is missing.
        BenchFault: The analyzer failed. If that was after it started, the file holds what came.
    """
    if board and part:
        raise InputError("give either --chip PART or --board FILE (in Python, chip= or board=)")
    inputs = bench.files()
    if board:
        inputs.append(board.path)
    require_safe_outputs({"OUT": out}, inputs)
    suffix = out.suffix.lower()
    is_another_format = suffix == ".vcd" or str(out) == "-"
    if suffix != ".sr" and (out.exists() or is_another_format):
        raise InputError(f"{out}: a recording is a sigrok session, so end its name in .sr")
    if not 0 < seconds <= _MAX_SECONDS:
        raise InputError(f"--duration must be above zero and at most {_MAX_SECONDS} s")
    if board:
        opening = _board_analyzer(bench, board)
    else:
        sheet = bench.fitted([part] if part else [])[0]
        part = sheet.part
        opening = _part_analyzer(bench, sheet)
    with (
        handling_signals(signal.default_int_handler, *stop_signals()),
        opening as recorder,
        locked(recorder.config),
        # This outlasts `replacing`, so that no signal comes between the two renames.
        ExitStack() as signals_held,
        replacing(out) as file,
    ):
        analyzer = recorder.analyzer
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
            write_session(file, stream.pieces(), synthetic=recorder.is_emulated, recorded=True)
        finally:
            analyzer.stop()
        earlier = _move_aside(out)
    length = analyzer.timebase.seconds(stream.written)
    if stream.fault:
        kept = f", and the earlier recording is now {earlier}" if earlier else ""
        raise BenchFault(f"{stream.fault}. {out} holds only the first {show(length, 's')}{kept}")
    edges = {line: number for line, number in analyzer.edges.items() if line != MARKER}
    return Recorded(part or "", length, edges, cut_short=stream.stopped, earlier=earlier)


@dataclass(frozen=True)
class _RigAnalyzer:
    """A rig's analyzer, which is not yet started, and the rig's bench file."""

    analyzer: Analyzer
    config: RigConfig
    is_emulated: bool


@contextmanager
def _part_analyzer(bench: BenchFile, sheet: Datasheet) -> Iterator[_RigAnalyzer]:
    with bench.rig(sheet, Corner.TYP, None, {}) as rig:
        yield _RigAnalyzer(rig.equipment.analyzer, rig.equipment.config, rig.emulated)


@contextmanager
def _board_analyzer(bench: BenchFile, board: Board) -> Iterator[_RigAnalyzer]:
    with ExitStack() as stack:
        if isinstance(bench, RigBench):
            # The channels are named for the board's nets, so they need not suit any one part.
            table = bench.config.file.analyzer
            analyzer = Analyzer(table, pause=lambda event: event.wait(_PAUSE_SECONDS))
            recorder = _RigAnalyzer(analyzer, bench.config, is_emulated=False)
        else:
            # A virtual bench or a farm gives a rig only for a part.
            present = [sheet.part for sheet in bench.parts()]
            parts = [chip.sheet.part for chip in board.chips.values()]
            part = next((part for part in parts if part in present), parts[0])
            recorder = stack.enter_context(_part_analyzer(bench, bench.fitted([part])[0]))
        _require_channels(board, recorder.config)
        yield recorder


def _require_channels(board: Board, config: RigConfig) -> None:
    """Raise InputError if the board file names a channel that would not be in the recording."""
    needed = {}
    for chip in board.chips.values():
        for role, channel in chip.channels.items():
            needed[f"chips.{chip.name}.map.{role}"] = channel
    for rule in board.order:
        for side, happening in (("first", rule.first), ("then", rule.then)):
            if happening.change.is_edge:
                needed[f"order[{rule.number}].{side}"] = happening.subject

    # An index is no use here: a channel's index in the file need not be its probe's number.
    recorded = [name for name in config.file.analyzer.channels if name != MARKER]
    for key, channel in needed.items():
        if channel.strip().casefold() not in map(str.casefold, recorded):
            problem = (
                f"the analyzer has no channel named {channel!r}, only {', '.join(recorded)}. "
                f"Give one of those names, or add it to `analyzer.channels` in {config.path}"
            )
            raise mistake(board.path, key, problem)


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
