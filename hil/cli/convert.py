"""`hil convert`: writes a capture of any readable format as .sr or .vcd."""

from pathlib import Path

import click

from hil.analysis.converting import convert
from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.cli.main import say
from hil.cli.options import reading_options
from hil.cli.progress import reading_bar
from hil.text import plural
from hil.trace.quantity import show


@click.command()
@click.argument("capture", type=Path, metavar="IN")
@click.argument("out", type=Path)
@reading_options
def command(capture: Path, out: Path, options: ReadOptions) -> int:
    """Write a capture as .sr or .vcd, by OUT's ending, so that PulseView opens it with its
    timing whole.

    Analog channels become logic, and .sr keeps their volts too.
    With --map, only those channels are written, each named for its role.
    """
    opened = CaptureFile(capture, options)
    with reading_bar(opened) as watch:
        written = convert(opened, out, watch)
    for note in written.notes:
        say(f"note: {note}")
    say(f"Wrote {plural(written.channels, 'channel')} at {show(written.rate, 'Hz')} to {out}")
    return 0
