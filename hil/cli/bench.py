"""`hil bench`: writes a rig's bench file, checks the rig's wiring, and frees a locked rig."""

from pathlib import Path

import click
from rich.text import Text

from hil.benches.files import FarmBench, RigBench, find_bench
from hil.benches.rig.farm import Farm
from hil.benches.rig.locks import locked
from hil.benches.tools.commissioning import survey, write_bench_file
from hil.chips.catalog import Catalog
from hil.cli.main import COULD_NOT_RUN, say
from hil.cli.options import chip_path_option
from hil.errors import InputError
from hil.report.console import console, table
from hil.text import printable


def bench_argument(function: click.decorators.FC) -> click.decorators.FC:
    """Add `--chip-path` and the bench file, which arrives as `name` or, from --bench, `option`."""
    as_option = click.option(
        "--bench", "option", metavar="NAME|FILE", help="The same as the argument."
    )
    as_argument = click.argument("name", required=False, metavar="[FILE]")
    return chip_path_option(as_argument(as_option(function)))


def _bench_name(name: str | None, option: str | None) -> str:
    if name and option and name != option:
        raise InputError(f"two benches are named, {name} and --bench {option}; give one")
    return name or option or "bench.toml"


@click.group()
def command() -> None:
    """Write a rig's bench file, test its instruments and wiring, or free it."""


@command.command()
@click.argument("path", type=Path, default="bench.toml", metavar="[FILE]")
@click.option("--chip", required=True, metavar="PART")
@chip_path_option
def init(path: Path, chip: str, chip_path: tuple[Path, ...]) -> None:
    """Write a commented bench file (bench.toml) for an FT232H and an fx2lafw analyzer."""
    sheet = Catalog(chip_path).datasheet(chip)
    write_bench_file(path, sheet)
    say(
        f"Wrote {path}. Its comments and docs/rigs.md have the wiring. "
        f"Then run `hil bench check {path}`."
    )


@command.command()
@bench_argument
@click.option("--chip", metavar="PART", help="Which part, on a bench that has several.")
def check(
    name: str | None, option: str | None, chip_path: tuple[Path, ...], chip: str | None
) -> int:
    """Try each instrument, and move each line to find swapped or loose probes."""
    bench = find_bench(_bench_name(name, option), Catalog(chip_path))
    sheet = bench.fitted([chip] if chip else [])[0]
    rig = survey(bench, sheet)
    out = console()
    heading = f"{bench.name}, with an {sheet.part.upper()}"
    if rig.emulated:
        heading += " (simulated)"
    out.print(Text(heading, "bold"))

    rows: list[list[str | Text]] = []
    faults = []
    for subject, is_ok, finding in rig.found:
        if is_ok:
            rows.append([subject, Text("ok", "green"), finding])
        else:
            rows.append([subject, Text("FAULT", "bold red"), finding])
            faults.append(finding)
    for subject, reason in rig.untried:
        rows.append([subject, Text("not tried", "yellow"), reason])
    out.print(table(["What", "State", "Found"], rows))
    for hazard in rig.hazards:
        out.print(Text(printable(f"Take care: {hazard}."), "yellow"))
    for capability in rig.lacking:
        out.print(f"More tests would run with {capability.value}.")
    if faults:
        say(f"hil: {faults[0]}")
        return COULD_NOT_RUN
    return 0


@command.command()
@bench_argument
@click.option(
    "--force", is_flag=True, help="Also free a place whose run is not known to have died."
)
def unlock(name: str | None, option: str | None, chip_path: tuple[Path, ...], force: bool) -> None:
    """Free the places in a farm that dead runs still hold."""
    bench = find_bench(_bench_name(name, option), Catalog(chip_path))
    if isinstance(bench, FarmBench):
        click.echo("\n".join(Farm(bench.file).unlock(force)))
        return
    if isinstance(bench, RigBench):
        # Taking the lock raises an error if a live run holds it.
        with locked(bench.config, wait=0):
            pass
    click.echo(f"{bench.name} is free. Outside a farm, a lock ends with its process.")
