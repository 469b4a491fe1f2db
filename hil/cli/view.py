"""`hil view`: opens a capture in PulseView, with a part's decoders attached."""

from pathlib import Path

import click

from hil.analysis.board.file import read_board
from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.analysis.subject import subject
from hil.cli.main import say
from hil.cli.options import board_option, chip_path_option, complete_part, reading_options
from hil.errors import InputError
from hil.sigrok.pulseview import view, view_board


@click.command()
@click.argument("capture", type=Path)
@click.option(
    "--chip",
    metavar="PART",
    shell_complete=complete_part,
    help="Attach this part's decoders.",
)
@board_option
@click.option(
    "--pulseview",
    type=Path,
    metavar="PATH",
    envvar="HIL_PULSEVIEW",
    help="Its AppImage, app or exe, if it is not on the PATH. HIL_PULSEVIEW gives it too.",
)
@chip_path_option
@reading_options
def command(
    capture: Path,
    chip: str | None,
    board: Path | None,
    pulseview: Path | None,
    chip_path: tuple[Path, ...],
    options: ReadOptions,
) -> int:
    """Open a capture in PulseView, with the decoders of a part or a board attached."""
    if bool(chip) == bool(board):
        raise InputError("give either --chip PART or --board FILE; `hil chips` lists the parts")
    opened = CaptureFile(capture, options)
    if board:
        view_board(opened, read_board(board, chip_path), pulseview, _say_note)
    else:
        view(opened, subject(chip, chip_path, opened.settings), pulseview, _say_note)
    return 0


def _say_note(note: str) -> None:
    say(f"note: {note}")
