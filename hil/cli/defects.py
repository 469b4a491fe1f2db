"""`hil defects`: lists the faults that can be injected into an emulated chip, or runs them.

With --run, each defect is injected in turn and the suites must fail. That proves that the tests
can catch a bad chip.
"""

import random
from collections.abc import Sequence
from pathlib import Path

import click

from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
from hil.cli.main import FAILED, PASSED, say
from hil.cli.options import chip_path_option
from hil.errors import InputError
from hil.runner.defect_campaign import (
    DefectResult,
    Seeded,
    every_defect,
    run_campaign,
    with_random_triggers,
)

# Our target: the fraction of conditional defects that the suites must catch.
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
    help=(
        "Let each show only under one condition, such as when hot. With --run, "
        "exit 1 unless 97 % are caught."
    ),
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
    defects = every_defect(sheets)
    if conditional:
        defects = list(with_random_triggers(defects, seed))
    if sample:
        defects = _sample_in_order(defects, sample, seed)
    id_width = max((len(defect.id) for defect in defects), default=0)
    if not run:
        for defect in defects:
            click.echo(f"{defect.id:{id_width}}  {_description(defect, sheets)}")
        return PASSED

    if not defects:
        raise InputError("these parts have no seeded defects")
    how = "under one condition" if conditional else "in every part that it applies to"
    say(f"Seeding {len(defects)} defects, each {how}...")
    pytest_arguments = [f"--hil-corner={corner}", f"--hil-seed={seed}"]
    pytest_arguments += [f"--hil-chip-path={path}" for path in chip_path]
    outcomes = []
    for outcome in run_campaign(defects, pytest_arguments):
        outcomes.append(outcome)
        click.echo(f"{outcome.seeded.id:{id_width}}  {_verdict(outcome, any_test=conditional)}")
    if conditional:
        return _summarize_conditional(outcomes)
    return _summarize(outcomes)


def _sample_in_order(defects: Sequence[Seeded], count: int, seed: int) -> list[Seeded]:
    indexes = random.Random(seed).sample(range(len(defects)), min(count, len(defects)))
    return [defects[index] for index in sorted(indexes)]


def _summarize(outcomes: Sequence[DefectResult]) -> int:
    """Print the count, and return the exit status. Each defect must fail its own requirement."""
    caught = [outcome for outcome in outcomes if not outcome.missed]
    say(f"{len(caught)} of {len(outcomes)} defects were caught by their own requirement.")
    if len(caught) < len(outcomes):
        return FAILED
    return PASSED


def _summarize_conditional(outcomes: Sequence[DefectResult]) -> int:
    """Print the count, and return the exit status. Any test may catch a conditional defect."""
    survivors = [outcome.seeded.id for outcome in outcomes if outcome.missed and not outcome.others]
    caught = len(outcomes) - len(survivors)
    fraction = 1 - len(survivors) / len(outcomes)
    say(f"{caught} of {len(outcomes)} conditional defects were caught ({fraction * 100:.1f} %).")
    if survivors:
        say(f"Survivors: {', '.join(survivors)}")
    if fraction < _LEAST_CAUGHT:
        return FAILED
    return PASSED


def _description(seeded: Seeded, sheets: Sequence[Datasheet]) -> str:
    """Return a defect's requirement and summary, and its parts unless it applies to all."""
    first = seeded.sheets[0]
    text = f"{seeded.defect.requirement:20} {seeded.defect.summary(first)}"
    family_sheets = [sheet for sheet in sheets if sheet.family == first.family]
    if len(seeded.sheets) == len(family_sheets):
        return text
    return f"{text} [{', '.join(sheet.part for sheet in seeded.sheets)}]"


def _verdict(outcome: DefectResult, any_test: bool) -> str:
    """Return what caught a defect. With `any_test`, another requirement's test counts too."""
    family = outcome.seeded.sheets[0].family
    if not outcome.missed:
        return f"caught by {family}.{outcome.seeded.defect.requirement}"
    parts = ", ".join(outcome.missed)
    if not outcome.others:
        return f"SURVIVED on {parts}"
    if any_test:
        return f"caught by {family}.{outcome.others[0]}"
    return f"CAUGHT ONLY BY UNRELATED TESTS ({', '.join(outcome.others)}) on {parts}"
