"""Checks captures against a board file, and gathers what the reports display."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hil.analysis.board.board import Board
from hil.analysis.board.channels import opened_board
from hil.analysis.board.judgement import BoardJudgement
from hil.analysis.board.running import BoardRun
from hil.analysis.checking import Checker
from hil.analysis.findings import Checked
from hil.analysis.opening import CaptureFile, Watch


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
class BoardChecker(Checker[CheckedBoard]):
    """Checks captures against one board file."""

    board: Board

    def check(self, capture: CaptureFile, watch: Watch = lambda capture: None) -> CheckedBoard:
        with opened_board(capture, self.board, watch) as source:
            result = BoardRun(source).result()
            synthetic = source.capture.synthetic
        chips = {
            name: Checked(capture.name, judgement, synthetic=synthetic)
            for name, judgement in result.chips.items()
        }
        return CheckedBoard(capture.name, result, synthetic=synthetic, chips=chips)

    def unchecked(self, name: str, error: str) -> CheckedBoard:
        return CheckedBoard(name, error=error)
