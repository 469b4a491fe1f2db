"""The page and the JUnit file that `hil check --board` writes beside its verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from hil.analysis.board.checking import CheckedBoard
from hil.analysis.findings import Checked
from hil.analysis.opening import CaptureFile
from hil.files import require_safe_outputs, write_text
from hil.report.check_files import output_paths


class BoardFiles:
    """Writes each file that has a name. A name that would destroy another file is refused."""

    def __init__(
        self,
        html: str | PathLike[str] | None,
        junit: str | PathLike[str] | None,
        captures: Sequence[CaptureFile],
        board_file: str | PathLike[str],
    ) -> None:
        self._html, self._junit = output_paths(html, junit)
        inputs = [Path(board_file), *(capture.path for capture in captures if capture.path)]
        require_safe_outputs({"--html": self._html, "--junit": self._junit}, inputs)

    def write(self, captures: Sequence[CheckedBoard]) -> None:
        """Replace the files with these results."""
        if self._html:
            from hil.report.board_page import board_page

            write_text(self._html, board_page(captures))
        if self._junit:
            from hil.report.junit import junit

            suites = [suite for checked in captures for suite in _suites(checked)]
            write_text(self._junit, junit(suites))


def _suites(checked: CheckedBoard) -> Iterator[Checked]:
    """Yield a result for each JUnit test suite: one for each chip, and one for the order rules."""
    board = checked.result
    if board is None:
        yield Checked(checked.name, error=checked.error)
        return
    for name, chip in checked.chips.items():
        yield replace(chip, name=f"{checked.name}: {name}")
    if board.order:
        order = replace(
            next(iter(board.chips.values())),
            rules={each.rule.id: each.tally for each in board.order},
            waived=frozenset(),
            setup=board.setup,
        )
        yield Checked(f"{checked.name}: order", order)
