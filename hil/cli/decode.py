"""`hil decode`: lists the frames or the chip's events in a capture, without judging them."""

import sys
from pathlib import Path

import click

from hil.analysis.decoding import listed
from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.api import engine_named, listed_subject
from hil.cli.main import say
from hil.cli.options import chip_path_option, complete_part, reading_options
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
    style: str,
    engine: str,
    chip_path: tuple[Path, ...],
    options: ReadOptions,
) -> int:
    """List the frames or the chip's events in a capture, which may be - for standard input.

    For --bus spi, set mode=0..3, bit_order=msb|lsb and cs_active=low|high.
    """
    opened = CaptureFile(capture, options)
    subject = listed_subject(chip, bus, chip_path, opened)
    # On a terminal the listing is its own sign of progress.
    with (
        reading_bar(opened, wanted=not sys.stdout.isatty()) as watch,
        listed(opened, subject, engine_named(engine), watch) as listing,
    ):
        write_listing(sys.stdout, listing, style)
    for remark in listing.remarks():
        say(remark)
    return 0
