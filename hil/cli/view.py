"""`hil view`."""

import subprocess
import tempfile
from pathlib import Path

import click

from hil.benches.sigrok.engine import decoder_environment, find_tool
from hil.benches.sigrok.stacks import chip_stacks, pulseview_setup
from hil.cli.main import say
from hil.cli.options import chip_path_option, complete_part, reading_options
from hil.cli.subject import chip_source, subject
from hil.errors import BenchFault
from hil.files import write_text
from hil.formats.export import Resampled
from hil.formats.sigrok import write_session
from hil.formats.source import Reading


@click.command()
@click.argument("capture", type=Path)
@click.option(
    "--chip", required=True, metavar="PART", shell_complete=complete_part, help="Attach this part's decoders."
)
@chip_path_option
@reading_options
def command(capture: Path, chip: str, chip_path: tuple[Path, ...], reading: Reading, settings: dict[str, str]) -> int:
    """Open a capture in PulseView, with the part's decoders attached and their channels assigned."""
    sheet = subject(chip, chip_path, settings)
    with tempfile.TemporaryDirectory() as scratch, chip_source(capture, sheet, reading, bar=False) as source:
        pulseview = find_tool("pulseview")
        shown, setup = capture.resolve(), Path(scratch, "decoders.pvs")
        names = {role: channel.name for role, channel in source.channels.items()}
        gsclk_runs = "gsclk" in names and any(len(piece["gsclk"].edges) for piece in source.pieces())
        if not (source.is_plain_session and capture.is_file()):
            shown, names = Path(scratch, f"{capture.stem}.sr"), {role: role for role in names}
            write_session(shown, Resampled(source).pieces())
        write_text(setup, pulseview_setup(chip_stacks(sheet, names, gsclk_runs), names))
        for note in source.capture.notes:
            say(f"note: {note}")
        # -D: no scan for devices, which would probe whatever is plugged in.
        done = subprocess.run(
            [pulseview, "-D", "-c", "-i", str(shown), "-s", str(setup)],
            env=decoder_environment(),
            capture_output=True,
            errors="replace",
        )
    if done.returncode:
        raise BenchFault(f"PulseView failed: {(done.stderr.strip().splitlines() or ['no message'])[-1]}")
    return 0
