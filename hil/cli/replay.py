"""`hil replay`: compares a real chip's answers in a capture with those of the emulated chip."""

import json
from pathlib import Path

import click

from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.analysis.subject import subject
from hil.benches.emulator.replay import replay
from hil.cli.options import chip_path_option, complete_part, reading_options
from hil.cli.progress import reading_bar


@click.command()
@click.argument("capture", type=Path)
@click.option(
    "--chip",
    metavar="PART",
    required=True,
    shell_complete=complete_part,
    help="The part that answered.",
)
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "json"]),
    default="text",
    help="JSON is one line.",
)
@chip_path_option
@reading_options
def command(
    capture: Path, chip: str, style: str, chip_path: tuple[Path, ...], options: ReadOptions
) -> int:
    """Send a capture's frames to the emulated chip, and show each answer in which the real one
    differed.
    """
    opened = CaptureFile(capture, options)
    with reading_bar(opened) as watch:
        result = replay(opened, subject(chip, chip_path, opened.settings), watch)
    if style == "json":
        click.echo(json.dumps(result.as_json()))
    else:
        from hil.report.console import console
        from hil.report.replay_text import print_replay

        print_replay(console(), result)
    return result.verdict.exit_status
