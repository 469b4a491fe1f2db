"""`hil board`: drafts a board file from a capture."""

import os
from pathlib import Path

import click

from hil.analysis.board.starter import PLACEHOLDER, draft_board
from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.cli.main import say
from hil.cli.options import chip_path_option, complete_part, file_reading_options
from hil.cli.progress import reading_bar
from hil.errors import InputError
from hil.files import write_text


@click.group()
def command() -> None:
    """Draft a board file, which names all the chips in a capture."""


@command.command()
@click.argument("capture", type=Path)
@click.option(
    "--chip",
    "chips",
    multiple=True,
    required=True,
    metavar="[NAME=]PART",
    shell_complete=complete_part,
    help="A chip on the board. Give it once for each chip.",
)
@click.option("--out", type=Path, default="board.toml", show_default=True, metavar="FILE")
@chip_path_option
@file_reading_options
def init(
    capture: Path,
    chips: tuple[str, ...],
    out: Path,
    chip_path: tuple[Path, ...],
    options: ReadOptions,
) -> int:
    """Write a commented board file from a capture's channels and traffic."""
    _require_free(out)
    opened = CaptureFile(capture, options)
    with reading_bar(opened) as watch:
        draft = draft_board(opened, chips, out, chip_path, watch)
    _require_free(out)  # Reading a long capture takes time.
    write_text(out, draft.text)

    check = f"hil check {capture} --board {out}"
    if draft.to_do:
        say(f"Wrote {out}, with {PLACEHOLDER} for what the capture does not settle:")
        for line in draft.to_do:
            say(f"  {line}")
        say(f"Fill that in, and then run: {check}")
    else:
        say(f"Wrote {out}. Compare its channels with your schematic, and then run: {check}")
    return 0


def _require_free(out: Path) -> None:
    if os.path.lexists(out):
        raise InputError(f"{out} is there already; give another name with --out")
