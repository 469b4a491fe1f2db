"""`hil record`: captures a board that its own firmware drives, with a bench's logic analyzer."""

from pathlib import Path

import click

from hil.analysis.board.file import read_board
from hil.benches.files import find_bench
from hil.benches.tools.recording import record
from hil.chips.catalog import Catalog
from hil.cli.main import say
from hil.cli.options import board_option, chip_path_option
from hil.text import plural
from hil.trace.quantity import parse, show


@click.command()
@click.argument("out", type=Path)
@click.option(
    "--bench",
    "name",
    required=True,
    metavar="FILE",
    help="Only its analyzer is used: nothing is driven or powered.",
)
@click.option(
    "--duration",
    default="2s",
    show_default=True,
    help="Ctrl-C ends it sooner, and keeps what was recorded.",
)
@click.option("--chip", metavar="PART", help="Which part, on a bench that has several.")
@board_option
@chip_path_option
def command(
    out: Path,
    name: str,
    duration: str,
    chip: str | None,
    board: Path | None,
    chip_path: tuple[Path, ...],
) -> int:
    """Record a board that its own firmware drives, as a .sr file that `hil check` needs no
    --map for.
    """
    seconds = parse(duration, "s")
    bench = find_bench(name, Catalog(chip_path))
    recording = record(
        out,
        bench,
        chip,
        seconds,
        started=lambda: say(f"Recording {show(seconds, 's')}..."),
        board=read_board(board, chip_path) if board else None,
    )
    activity = ", ".join(
        f"{line} {plural(count, 'edge')}" for line, count in recording.edges.items()
    )
    if recording.earlier:
        say(f"The earlier {out} is now {recording.earlier}.")
    if recording.cut_short:
        say(f"The recording was stopped before its {show(seconds, 's')} were over.")
    subject = f"--board {board}" if board else f"--chip {recording.part}"
    say(
        f"Wrote {show(recording.length, 's')} to {out}: {activity}.\nNext: "
        f"hil check {out} {subject}"
    )
    return 0
