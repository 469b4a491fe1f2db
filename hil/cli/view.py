"""`hil view`: opens a capture in PulseView, with a part's decoders attached."""

from pathlib import Path

import click

from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.analysis.subject import subject
from hil.cli.main import say
from hil.cli.options import chip_path_option, complete_part, reading_options
from hil.sigrok.pulseview import view


@click.command()
@click.argument("capture", type=Path)
@click.option(
    "--chip",
    required=True,
    metavar="PART",
    shell_complete=complete_part,
    help="Attach this part's decoders.",
)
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
    chip: str,
    pulseview: Path | None,
    chip_path: tuple[Path, ...],
    options: ReadOptions,
) -> int:
    """Open a capture in PulseView, with the part's decoders attached and their channels
    assigned.
    """
    opened = CaptureFile(capture, options)
    sheet = subject(chip, chip_path, opened.settings)
    view(opened, sheet, pulseview, lambda note: say(f"note: {note}"))
    return 0
