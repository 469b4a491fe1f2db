"""`hil check`."""

import json
from pathlib import Path

import click

from hil.chips.check import Analysis
from hil.cli.main import COULD_NOT_RUN, say
from hil.cli.options import chip_path_option, chip_source, reading_options, require_one_subject, subject
from hil.errors import HilError, unknown
from hil.formats.source import Reading
from hil.report import findings


@click.command()
@click.argument("captures", nargs=-1, required=True, type=Path, metavar="CAPTURE...")
@click.option("--chip", metavar="PART", help="Judge against this part's datasheet.")
@click.option(
    "--bus",
    type=click.Choice(["i2c"], case_sensitive=False),
    help="Judge any I2C traffic; --set speed=standard|fast|fast-plus.",
)
@click.option(
    "--format", "style", type=click.Choice(["text", "json"]), default="text", help="JSON is one line a capture."
)
@click.option("--waive", multiple=True, metavar="RULE", help="Report this rule, but leave it out of the verdict.")
@chip_path_option
@reading_options
def command(
    captures: tuple[Path, ...],
    chip: str | None,
    bus: str | None,
    style: str,
    waive: tuple[str, ...],
    chip_path: tuple[Path, ...],
    reading: Reading,
    settings: dict[str, str],
) -> int:
    """Judge captures against a datasheet."""
    require_one_subject(chip, bus)
    sheet = subject(chip, chip_path, settings)
    for stranger in set(waive) - set(sheet.rules):
        raise unknown("rule", stranger, sheet.rules)
    statuses = set()
    for path in captures:
        try:
            with chip_source(path, sheet, reading) as source:
                result = Analysis(sheet, source.pieces()).result(waive)
        except HilError as error:
            say(f"hil: {error}")
            statuses.add(COULD_NOT_RUN)
            continue
        notes = source.capture.notes + result.notes
        if style == "json":
            click.echo(json.dumps(findings.as_json(result, str(path), notes)))
        else:
            from hil.report.check_text import print_check
            from hil.report.console import console

            print_check(console(), result, str(path), notes)
        statuses.add(result.verdict.exit_status)
    return next(status for status in (COULD_NOT_RUN, 1, 3, 0) if status in statuses)
