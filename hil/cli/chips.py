"""`hil chips`: lists the parts, shows one part's facts, or starts a file for a new part."""

from pathlib import Path

import click
from rich.text import Text

from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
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
    if new is not None and bus and not part:
        _start_family(new, bus)
    elif new is not None or bus:
        buses = "|".join(_BUSES)
        raise InputError(f"a new part takes --new NAME and --bus {buses}, and no other part")
    elif part:
        _print_facts(Catalog(chip_path).datasheet(part))
    else:
        _print_parts(Catalog(chip_path))
    return 0


def _start_family(name: str, bus: str) -> None:
    path = write_starter(name.lower(), bus, Path())
    click.echo(f"Wrote {path}. Edit it, and try: hil chips {path.parent} --chip-path {path.parent}")


def _print_parts(catalog: Catalog) -> None:
    rows = [[sheet.part, sheet.description or sheet.title] for sheet in catalog.select([])]
    console().print(table(["Part", "What it is"], rows))


def _print_facts(sheet: Datasheet) -> None:
    out = console()
    out.print(Text(f"{sheet.part.upper()}: {sheet.description or sheet.title}", "bold"))
    for title, columns, rows in fact_tables(sheet):
        out.print("", Text(title, "bold"), table(columns, rows), sep="\n")
    out.print("", coverage(sheet), sep="\n")
