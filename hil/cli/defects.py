"""`hil defects`."""

import contextlib
import io
import os
import sys
from collections import defaultdict
from pathlib import Path

import click

from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
from hil.chips.defects.lookup import defects_of
from hil.cli.main import say
from hil.cli.options import chip_path_option
from hil.errors import BenchFault
from hil.report.results import Outcome, Result


@click.command()
@click.argument("parts", nargs=-1, metavar="[PART]...")
@click.option("--run", is_flag=True, help="Seed each defect in turn; exit 1 unless its own requirement catches it.")
@click.option(
    "--corner", type=click.Choice(["min", "typ", "max"]), default="typ", help="The corner of the rest of the chip."
)
@chip_path_option
def command(parts: tuple[str, ...], run: bool, corner: str, chip_path: tuple[Path, ...]) -> int:
    """List the seeded defects: id, requirement, and what is wrong with the chip."""
    sheets = Catalog(chip_path).select(parts)
    homes: dict[str, list[Datasheet]] = defaultdict(list)
    for sheet in sheets:
        for name in defects_of(sheet):
            homes[name].append(sheet)
    width = max(map(len, homes), default=0)
    if not run:
        for name, (sheet, *others) in homes.items():
            defect = defects_of(sheet)[name]
            family = [each for each in sheets if each.family == sheet.family]
            only = "" if len(others) + 1 == len(family) else f" [{', '.join(each.part for each in homes[name])}]"
            click.echo(f"{name:{width}}  {defect.requirement:20} {defect.summary(sheet)}{only}")
        return 0

    common = [f"--hil-corner={corner}", *(f"--hil-chip-path={path}" for path in chip_path)]
    workers = ["-n", str(min(os.cpu_count() or 1, 4))] if len(sheets) > 1 else []
    say(f"Seeding {len(homes)} defects, each in every part that it applies to...")
    caught = {
        (r.part, r.defect)
        for r in _failures([*common, *workers, "--hil-defect=each", *(f"--hil-part={s.part}" for s in sheets)])
    }
    missed = 0
    for name, owners in homes.items():
        verdict = f"caught by {owners[0].family}.{defects_of(owners[0])[name].requirement}"
        if survivors := [sheet.part for sheet in owners if (sheet.part, name) not in caught]:
            missed += 1
            unrelated = sorted(
                {r.requirement for r in _failures([*common, f"--hil-defect={name}", f"--hil-part={survivors[0]}"])}
            )
            how = f"CAUGHT ONLY BY UNRELATED TESTS ({', '.join(unrelated)})" if unrelated else "SURVIVED"
            verdict = f"{how} on {', '.join(survivors)}"
        click.echo(f"{name:{width}}  {verdict}")
    say(f"{len(homes) - missed} of {len(homes)} defects were caught by their own requirement.")
    return int(missed > 0)


def _failures(arguments: list[str]) -> list[Result]:
    from hil.cli.suites import run_suites

    # pytest's own account would be a wall of expected failures.
    with contextlib.redirect_stdout(io.StringIO()) as output:
        code, results = run_suites([*arguments, "--tb=no"])
    if code not in (0, 1, 5):
        sys.stderr.write(output.getvalue()[-2000:])
        raise BenchFault("the suites could not run")
    return [result for result in results if result.outcome is Outcome.FAIL]
