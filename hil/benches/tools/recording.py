"""Recording a board that its own firmware drives, with a rig's analyzer alone."""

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
_LONGEST = 2400
_BLOCK = 1 << 22


@dataclass(frozen=True)
class Recorded:
    """What a file holds: its seconds, and each line's edges. It is `cut_short` if a signal ended it early.

    `earlier` is where the recording that had the same name was moved to, if there was one.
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
    """Write a .sr file, with each channel named for its role.

    Once samples flow `started` is called, and then `during`, whose time does not count toward `seconds`.
    An earlier recording of the same name is kept under a numbered one, such as boot.1.sr.
    """
    require_safe_outputs({"OUT": out}, bench.files())
    if out.suffix.lower() != ".sr" and (
        out.exists() or out.suffix.lower() == ".vcd" or str(out) == "-"
    ):
        raise InputError(f"{out}: a recording is a sigrok session, so end its name in .sr")
    if not 0 < seconds <= _LONGEST:
        raise InputError(f"--duration must be above zero and at most {_LONGEST} s")
    sheet = bench.fitted([part] if part else [])[0]
    with (
        handling_signals(signal.default_int_handler, *stop_signals()),
        bench.rig(sheet, Corner.TYP, None, {}) as rig,
        locked(rig.equipment.config),
        ExitStack() as signals_held,  # It outlasts `replacing`, so that no signal comes between the two renames.
        replacing(out) as file,
    ):
        analyzer = rig.equipment.analyzer
        stream = _Stream(analyzer, round(analyzer.timebase.ticks(seconds)))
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
    return Recorded(sheet.part, length, edges, stream.stopped, earlier)


def _move_aside(path: Path) -> Path | None:
    """Give an existing capture the first free numbered name, as it may be impossible to record again."""
    if not has_content(path):
        return None
    if path.is_symlink():
        path = path.resolve()
    names = (path.with_suffix(f".{number}{path.suffix}") for number in count(1))
    free = next(name for name in names if not name.exists() and not name.is_symlink())
    return path.rename(free)


class _Stream:
    """The analyzer's first `wanted` samples. What came before a fault or a stop is kept."""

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
            if piece := self._analyzer.captured(take=True):
                self.written = min(piece.end, self.wanted)
                yield piece.between(0, self.wanted).only(
                    line for line in piece.lines if line != MARKER
                )
            if self.written >= self.wanted or self.stopped or self.fault:
                return
            self._wait_for_more()

    def _wait_for_more(self) -> None:
        analyzer = self._analyzer
        due = min(self.wanted, self.written + min(_BLOCK, analyzer.timebase.ticks(0.25)))
        try:
            analyzer.wait_for(lambda: analyzer.position >= due, "no more samples came")
        except BenchFault as fault:
            self.fault = fault
