"""`hil diff`: compares two captures by meaning, and prints or writes what changed."""

import json
from pathlib import Path

import click

from hil.analysis.board.board import Board
from hil.analysis.board.file import read_board
from hil.analysis.diff.comparing import compare
from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.analysis.subject import subject
from hil.api import require_no_waivers
from hil.chips.datasheet import Datasheet
from hil.cli.options import board_option, chip_path_option, complete_part, reading_options
from hil.cli.progress import reading_bar
from hil.errors import InputError
from hil.files import require_safe_outputs, write_text


@click.command()
@click.argument("old", type=Path)
@click.argument("new", type=Path)
@board_option
@click.option("--chip", metavar="PART", shell_complete=complete_part, help="Compare this one part.")
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "json"]),
    default="text",
    help="JSON is one line.",
)
@click.option(
    "--waive",
    multiple=True,
    metavar="RULE",
    help="With --chip: this rule may be inconclusive, and is left out of the verdicts.",
)
@click.option("--html", type=Path, metavar="FILE", help="Also write one page.")
@chip_path_option
@reading_options
def command(
    old: Path,
    new: Path,
    board: Path | None,
    chip: str | None,
    style: str,
    waive: tuple[str, ...],
    html: Path | None,
    chip_path: tuple[Path, ...],
    options: ReadOptions,
) -> int:
    """Show what changed between two captures. One of them may be - for standard input.

    Exit status: 0 no difference, 1 a difference, 2 could not run, 3 the captures cannot tell.
    """
    if bool(board) == bool(chip):
        raise InputError("give either --board FILE or --chip PART")
    if old == new == Path("-"):
        raise InputError("standard input holds only one capture; give the other as a file")
    captures = CaptureFile(old, options), CaptureFile(new, options)
    inputs = [path for path in (captures[0].path, captures[1].path, board) if path]
    require_safe_outputs({"--html": html}, inputs)

    compared: Board | Datasheet
    if board:
        require_no_waivers(waive)
        compared = read_board(board, chip_path)
    else:
        compared = subject(chip, chip_path, captures[0].settings)
    comparison = compare(*captures, compared, waive, reading_bar)

    # The page comes first, so that a closed pipe cannot leave that of an earlier run in place.
    if html:
        from hil.report.diff_page import diff_page

        write_text(html, diff_page(comparison))
    if style == "json":
        click.echo(json.dumps(comparison.as_json()))
    else:
        from hil.report.console import console
        from hil.report.diff_text import print_diff

        print_diff(console(), comparison)
    return comparison.outcome.exit_status
