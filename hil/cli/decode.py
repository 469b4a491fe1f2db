"""`hil decode`: lists the frames or the chip's events in a capture, without judging them."""

import sys
from contextlib import ExitStack
from pathlib import Path

import click

from hil.analysis.decoding import listed
from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.api import board_listing, engine_named, listed_subject, require_one_subject
from hil.cli.main import say
from hil.cli.options import board_option, chip_path_option, complete_part, reading_options
from hil.cli.progress import reading_bar
from hil.report.decode_output import write_listing


@click.command()
@click.argument("capture", type=Path)
@click.option(
    "--chip", metavar="PART", shell_complete=complete_part, help="Say what this part did."
)
@click.option(
    "--bus",
    type=click.Choice(["i2c", "spi", "s2cwire", "pwm"], case_sensitive=False),
    help="List this bus's frames.",
)
@board_option
@click.option("--format", "style", type=click.Choice(["text", "jsonl", "csv"]), default="text")
@click.option(
    "--engine",
    type=click.Choice(["native", "sigrok"]),
    default="native",
    help="sigrok runs the PulseView decoders in sigrok-cli.",
)
@chip_path_option
@reading_options
def command(
    capture: Path,
    chip: str | None,
    bus: str | None,
    board: Path | None,
    style: str,
    engine: str,
    chip_path: tuple[Path, ...],
    options: ReadOptions,
) -> int:
    """List the frames or the chip's events in a capture, which may be - for standard input.

    For --bus spi, set mode=0..3, bit_order=msb|lsb and cs_active=low|high.
    """
    require_one_subject(chip, bus, board)
    opened = CaptureFile(capture, options)
    with ExitStack() as stack:
        if board:
            # The whole capture is read before the first event is listed.
            with reading_bar(opened) as watch:
                listing = stack.enter_context(
                    board_listing(opened, board, engine, chip_path, watch)
                )
        else:
            subject = listed_subject(chip, bus, chip_path, opened)
            # On a terminal the listing is its own sign of progress.
            watch = stack.enter_context(reading_bar(opened, wanted=not sys.stdout.isatty()))
            listing = stack.enter_context(listed(opened, subject, engine_named(engine), watch))
        write_listing(sys.stdout, listing, style)
    for remark in listing.remarks():
        say(remark)
    return 0
