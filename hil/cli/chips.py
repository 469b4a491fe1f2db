"""`hil chips`."""

from pathlib import Path

import click
from rich.text import Text

from hil.chips.catalog import Catalog
from hil.chips.starter import write_starter
from hil.cli.options import chip_path_option
from hil.errors import InputError
from hil.report.console import console, table
from hil.report.facts import coverage, fact_tables

_BUSES = ("i2c", "spi", "s2cwire", "as2cwire", "pwm")


@click.command()
@click.argument("part", required=False)
@click.option(
    "--new",
    metavar="NAME",
    help="Write a commented NAME/datasheet.toml to start your own part from.",
)
@click.option(
    "--bus", type=click.Choice(_BUSES, case_sensitive=False), help="That of the new part."
)
@chip_path_option
def command(part: str | None, new: str | None, bus: str | None, chip_path: tuple[Path, ...]) -> int:
    """List the parts, or show one part's facts and which of its requirements are tested."""
    if new is not None or bus:
        if new is None or not bus or part:
            raise InputError(
                f"a new part takes --new NAME and --bus {'|'.join(_BUSES)}, and no other part"
            )
        path = write_starter(new.lower(), bus, Path())
        click.echo(
            f"Wrote {path}. Edit it, and try: hil chips {path.parent} --chip-path {path.parent}"
        )
        return 0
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
