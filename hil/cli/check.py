"""`hil check`: judges captures against a datasheet, and prints or writes the results."""

import json
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from hil.analysis import findings
from hil.analysis.checking import CaptureChecker, Checker
from hil.analysis.findings import Checked
from hil.analysis.judging import Judgement
from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.analysis.subject import subject
from hil.api import require_no_waivers, require_one_subject
from hil.cli.main import COULD_NOT_RUN, FAILED, INCONCLUSIVE, PASSED, say
from hil.cli.options import board_option, chip_path_option, complete_part, reading_options
from hil.cli.progress import progress_bar, reading_bar
from hil.report.check_files import CheckFiles

if TYPE_CHECKING:
    from hil.analysis.board.checking import CheckedBoard
    from hil.analysis.board.judgement import BoardJudgement

Outcome = TypeVar("Outcome", bound="Checked | CheckedBoard")

# With several captures, the command exits with the first of these that any capture has.
_STATUS_PRECEDENCE = (COULD_NOT_RUN, FAILED, INCONCLUSIVE, PASSED)


@click.command()
@click.argument("captures", nargs=-1, required=True, type=Path, metavar="CAPTURE...")
@click.option(
    "--chip",
    metavar="PART",
    shell_complete=complete_part,
    help="Judge against this part's datasheet.",
)
@click.option(
    "--bus",
    type=click.Choice(["i2c"], case_sensitive=False),
    help="Judge any I2C traffic; --set speed=standard|fast|fast-plus.",
)
@board_option
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "json"]),
    default="text",
    help="JSON is one line a capture.",
)
@click.option(
    "--waive",
    multiple=True,
    metavar="RULE",
    help="Report this rule, but leave it out of the verdict.",
)
@click.option(
    "--html", type=Path, metavar="FILE", help="Also write one page, with waveforms and histograms."
)
@click.option("--junit", type=Path, metavar="FILE", help="Also write JUnit XML.")
@chip_path_option
@reading_options
def command(
    captures: tuple[Path, ...],
    chip: str | None,
    bus: str | None,
    board: Path | None,
    style: str,
    waive: tuple[str, ...],
    html: Path | None,
    junit: Path | None,
    chip_path: tuple[Path, ...],
    options: ReadOptions,
) -> int:
    """Judge captures against a datasheet. A capture may be - for standard input."""
    require_one_subject(chip, bus, board)
    opened = [CaptureFile(path, options) for path in captures]
    if board:
        # A check of one chip starts sooner without these.
        from hil.analysis.board.checking import BoardChecker
        from hil.analysis.board.file import read_board
        from hil.report.board_files import BoardFiles

        require_no_waivers(waive)
        board_checker = BoardChecker(read_board(board, chip_path), illustrated=bool(html))
        board_files = BoardFiles(html, junit, opened, board)
        return _report(_with_progress(board_checker, opened), board_files.write, style)

    sheet = subject(chip, chip_path, opened[0].settings)
    checker = CaptureChecker(sheet, waive, illustrated=bool(html))
    files = CheckFiles(html, junit, opened)
    return _report(_with_progress(checker, opened), files.write, style)


def _report(
    results: Generator[Outcome], write_files: Callable[[Sequence[Outcome]], None], style: str
) -> int:
    """Print each result as it comes, then write the files. Return the exit status."""
    outcomes: list[Outcome] = []
    print_error: OSError | None = None
    with closing(results):
        for checked in results:
            try:
                _print(checked, style, is_first=not outcomes)
            except OSError as error:
                # Go on and write the files, or those of an earlier run would be taken for new.
                print_error = error
            outcomes.append(checked)
    write_files(outcomes)
    if print_error:
        raise print_error
    return min(map(_exit_status, outcomes), key=_STATUS_PRECEDENCE.index)


def _exit_status(checked: "Checked | CheckedBoard") -> int:
    if not checked.result:
        return COULD_NOT_RUN
    return checked.result.verdict.exit_status


def _print(checked: "Checked | CheckedBoard", style: str, is_first: bool) -> None:
    result = checked.result
    if not result:
        say(f"hil: {checked.error}")
    elif style == "json":
        click.echo(json.dumps(_as_json(result, checked.name)))
    else:
        if not is_first:
            click.echo()
        _print_text(result, checked.name)


def _as_json(result: "Judgement | BoardJudgement", name: str) -> dict[str, Any]:
    if isinstance(result, Judgement):
        return findings.as_json(result, name)
    from hil.analysis.board.judgement import as_json

    return as_json(result, name)


def _print_text(result: "Judgement | BoardJudgement", name: str) -> None:
    from hil.report.console import console

    if isinstance(result, Judgement):
        from hil.report.check_text import print_check

        print_check(console(), result, name)
    else:
        from hil.report.board_text import print_board_check

        print_board_check(console(), result, name)


def _with_progress(
    checker: Checker[Outcome], captures: Sequence[CaptureFile]
) -> Generator[Outcome]:
    """Yield each capture's outcome, and show a progress bar while waiting for it."""
    if len(captures) > 1:
        yield from checker.each(
            captures, lambda capture, done: progress_bar(Path(capture.name).name, done)
        )
        return
    with reading_bar(captures[0]) as watch:
        checked = checker.attempt(captures[0], watch)
    yield checked
