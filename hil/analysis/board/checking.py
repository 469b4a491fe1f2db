"""Checks captures against a board file, and gathers what the reports display."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

from hil.analysis.board.board import Board
from hil.analysis.board.channels import opened_board
from hil.analysis.board.judgement import BoardJudgement
from hil.analysis.board.running import BoardRun
from hil.analysis.checking import Waiting, attempt_each
from hil.analysis.findings import Checked
from hil.analysis.opening import CaptureFile, Watch
from hil.errors import HilError


@dataclass(frozen=True)
class CheckedBoard:
    """The result of checking one capture of a board, or the `error` that prevented it.

    Attributes:
        chips: Each chip's result, with what a report shows of it.
    """

    name: str
    result: BoardJudgement | None = None
    error: str = ""
    synthetic: bool = False
    chips: Mapping[str, Checked] = field(default_factory=dict)


@dataclass(frozen=True)
class BoardChecker:
    """Checks captures against one board file."""

    board: Board

    def check(self, capture: CaptureFile, watch: Watch = lambda capture: None) -> CheckedBoard:
        """Check one capture. `watch` receives the open capture, to follow the progress."""
        with opened_board(capture, self.board, watch) as source:
            result = BoardRun(source).result()
            synthetic = source.capture.synthetic
        chips = {
            name: Checked(capture.name, judgement, synthetic=synthetic)
            for name, judgement in result.chips.items()
        }
        return CheckedBoard(capture.name, result, synthetic=synthetic, chips=chips)

    def attempt(self, capture: CaptureFile, watch: Watch = lambda capture: None) -> CheckedBoard:
        """Check one capture. If it cannot be read, return the reason in place of a result."""
        try:
            return self.check(capture, watch)
        except HilError as error:
            return CheckedBoard(capture.name, error=str(error))

    def each(
        self, captures: Sequence[CaptureFile], waiting: Waiting = lambda *_: nullcontext()
    ) -> Iterator[CheckedBoard]:
        """Check the captures on every core, and yield the results in order."""
        return attempt_each(self.attempt, CheckedBoard, captures, waiting)
