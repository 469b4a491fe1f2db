"""`hil defects`."""

import random
from collections.abc import Sequence
from pathlib import Path

import click

from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
from hil.cli.main import say
from hil.cli.options import chip_path_option
from hil.errors import InputError
from hil.runner.defect_campaign import Hunted, Seeded, behind_gates, every_defect, hunt

_LEAST_CAUGHT = 0.97


@click.command()
@click.argument("parts", nargs=-1, metavar="[PART]...")
@click.option(
    "--run",
    is_flag=True,
    help="Seed each defect in turn; exit 1 unless its own requirement catches it.",
)
@click.option(
    "--conditional",
    is_flag=True,
    help="Let each show only under one condition, such as when hot. With --run, exit 1 unless 97 % are caught.",
)
@click.option(
    "--seed", type=int, default=0, help="Draws each defect's condition and part, and the sample."
)
@click.option(
    "--sample", type=click.IntRange(1), metavar="COUNT", help="Only so many of the defects."
)
@click.option(
    "--corner",
    type=click.Choice(["min", "typ", "max"]),
    default="typ",
    help="The corner of the rest of the chip.",
)
@chip_path_option
def command(
    parts: tuple[str, ...],
    run: bool,
    conditional: bool,
    seed: int,
    sample: int | None,
    corner: str,
    chip_path: tuple[Path, ...],
) -> int:
    """List the seeded defects: id, requirement, and what is wrong with the chip."""
    sheets = Catalog(chip_path).select(parts)
    defects = (
        list(behind_gates(every_defect(sheets), seed)) if conditional else every_defect(sheets)
    )
    if sample:
        chosen = random.Random(seed).sample(range(len(defects)), min(sample, len(defects)))
        defects = [defects[index] for index in sorted(chosen)]
    width = max((len(each.id) for each in defects), default=0)
    if not run:
        for each in defects:
            click.echo(f"{each.id:{width}}  {_description(each, sheets)}")
        return 0
    if not defects:
        raise InputError("these parts have no seeded defects")
    how = "under one condition" if conditional else "in every part that it applies to"
    say(f"Seeding {len(defects)} defects, each {how}...")
    hunted = []
    for found in hunt(
        defects,
        [
            f"--hil-corner={corner}",
            f"--hil-seed={seed}",
            *(f"--hil-chip-path={path}" for path in chip_path),
        ],
    ):
        hunted.append(found)
        click.echo(f"{found.seeded.id:{width}}  {_verdict(found, any_test=conditional)}")
    if not conditional:
        caught = sum(not found.missed for found in hunted)
        say(f"{caught} of {len(hunted)} defects were caught by their own requirement.")
        return int(caught < len(hunted))
    survivors = [found.seeded.id for found in hunted if found.missed and not found.others]
    share = 1 - len(survivors) / len(hunted)
    say(
        f"{len(hunted) - len(survivors)} of {len(hunted)} conditional defects were caught ({share * 100:.1f} %)."
    )
    if survivors:
        say(f"Survivors: {', '.join(survivors)}")
    return int(share < _LEAST_CAUGHT)


def _description(seeded: Seeded, sheets: Sequence[Datasheet]) -> str:
    first = seeded.sheets[0]
    words = f"{seeded.defect.requirement:20} {seeded.defect.summary(first)}"
    if len(seeded.sheets) == sum(sheet.family == first.family for sheet in sheets):
        return words
    return f"{words} [{', '.join(sheet.part for sheet in seeded.sheets)}]"


def _verdict(found: Hunted, any_test: bool) -> str:
    family = found.seeded.sheets[0].family
    if not found.missed:
        return f"caught by {family}.{found.seeded.defect.requirement}"
    if found.others and any_test:
        return f"caught by {family}.{found.others[0]}"
    how = (
        f"CAUGHT ONLY BY UNRELATED TESTS ({', '.join(found.others)})"
        if found.others
        else "SURVIVED"
    )
    return f"{how} on {', '.join(found.missed)}"
