"""`hil chips`."""

from pathlib import Path

import click
from rich.text import Text

from hil.chips.catalog import Catalog
from hil.cli.options import chip_path_option
from hil.report.console import console, table
from hil.report.facts import coverage, fact_tables


@click.command()
@click.argument("part", required=False)
@chip_path_option
def command(part: str | None, chip_path: tuple[Path, ...]) -> int:
    """List the parts, or show one part's facts and which of its requirements are tested."""
    catalog, out = Catalog(chip_path), console()
    if not part:
        rows = ([sheet.part, sheet.description or sheet.title] for sheet in catalog.select([]))
        out.print(table(["Part", "What it is"], rows))
        return 0
    sheet = catalog.datasheet(part)
    out.print(Text(f"{sheet.part.upper()}: {sheet.description or sheet.title}", "bold"))
    for title, columns, cells in fact_tables(sheet):
        out.print("", Text(title, "bold"), table(columns, cells), sep="\n")
    out.print("", coverage(sheet), sep="\n")
    return 0
