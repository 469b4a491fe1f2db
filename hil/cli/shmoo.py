"""`hil shmoo`."""

import signal
from dataclasses import replace
from pathlib import Path

import click

from hil.benches.files import find_bench
from hil.benches.tools import shmoo
from hil.chips.catalog import Catalog
from hil.chips.defects.lookup import defects_of, find_defect
from hil.chips.models.base import Corner
from hil.cli.main import say
from hil.cli.options import chip_path_option, complete_part
from hil.cli.progress import progress_bar
from hil.errors import InputError, unknown
from hil.files import require_safe_outputs, write_text
from hil.report.console import console
from hil.report.shmoo import print_shmoo, shmoo_page
from hil.signals import handling_signals, stop_signals
from hil.text import assignments
from hil.trace.quantity import parse
from hil.verdict.limit import Limit

_POSSIBLE = {"s": Limit(1e-9, 0.1, "s"), "Hz": Limit(10, 5e8, "Hz")}


@click.command()
@click.argument("part", shell_complete=complete_part)
@click.option(
    "--x",
    "timing",
    required=True,
    metavar="TIMING",
    help="A timing rule, such as t_low or i2c.f_scl.",
)
@click.option(
    "--y",
    "against",
    type=click.Choice(list(shmoo.UNITS)),
    default="supply",
    help="What it is swept against.",
)
@click.option(
    "--x-range", metavar="LOW:HIGH", help="Such as 0.5us:2us; by default well past the limits."
)
@click.option("--y-range", metavar="LOW:HIGH", help="Such as 2.5V:5.8V.")
@click.option(
    "--columns", type=click.IntRange(3, 200), default=24, help="How many timings are tried."
)
@click.option(
    "--rows", type=click.IntRange(3, 50), default=9, help="How many supplies or temperatures are."
)
@click.option(
    "--bench",
    "name",
    default="emulator",
    metavar="NAME|FILE",
    help="emulator (the default), virtual, or a file.",
)
@click.option(
    "--corner",
    type=click.Choice([each.value for each in Corner]),
    default="typ",
    help="The emulated chip's.",
)
@click.option("--seed", type=int, default=0, help="That of the random corner.")
@click.option(
    "--defect", metavar="ID", help="Seed a defect from `hil defects` in the emulated chip."
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="A board setting, such as rset=15k.",
)
@click.option("--html", type=Path, metavar="FILE", help="Also draw it on a page.")
@chip_path_option
def command(
    part: str,
    timing: str,
    against: str,
    x_range: str | None,
    y_range: str | None,
    columns: int,
    rows: int,
    name: str,
    corner: str,
    seed: int,
    defect: str | None,
    settings: tuple[str, ...],
    html: Path | None,
    chip_path: tuple[Path, ...],
) -> int:
    """Sweep a timing against supply or temperature, and draw where the chip works beside the datasheet's box."""
    catalog = Catalog(chip_path)
    file = find_bench(name, catalog)
    require_safe_outputs({"--html": html}, file.files())
    [sheet] = file.fitted([catalog.datasheet(part).part])
    rule, board = shmoo.rule_named(sheet, timing), assignments(settings, "--set")
    sheet.configured(board)
    if (defect or corner != "typ") and not file.has_models:
        raise InputError(
            f"--defect and --corner choose an emulated chip, and {file.name} has a real one"
        )
    if defect and not find_defect(sheet, defect):
        raise unknown("defect", defect, defects_of(sheet))
    x, y = (
        _span(x_range, sheet.limit(rule).unit, "--x-range"),
        _span(y_range, shmoo.UNITS[against], "--y-range"),
    )
    if x and not _POSSIBLE[sheet.limit(rule).unit].contains(*x):
        raise InputError(f"--x-range must lie within {_POSSIBLE[sheet.limit(rule).unit]}")
    if seed and corner != "random":
        say("hil: note: --seed has no effect without --corner random")
    file.require_safe(sheet, board)
    for hazard in file.hazards(sheet.configured(board)):
        say(f"Take care: {hazard}.")
    with (
        handling_signals(signal.default_int_handler, *stop_signals()),
        file.opened(
            replace(sheet, specimen=seed), Corner(corner), find_defect(sheet, defect or ""), board
        ) as bench,
    ):
        grid = shmoo.plan(bench, rule, against, (columns, rows), x, y)
        with progress_bar("Sweeping", lambda: len(grid.cells) / len(grid.xs) / len(grid.ys)):
            for _ in shmoo.sweep(bench, grid):
                pass
    setting = f"on the bench {file.name}"
    setting += f" (no hardware), corner {corner}" if file.has_models else ""
    setting += f", with the defect {defect}" if defect else ""
    try:
        if html:  # It is written first, so that a closed pipe cannot cost the page of a long sweep.
            with handling_signals(signal.default_int_handler, *stop_signals()):
                write_text(html, shmoo_page(grid, setting, file.has_models))
    finally:
        print_shmoo(console(), grid, setting)
    return grid.verdict.exit_status


def _span(text: str | None, unit: str, option: str) -> shmoo.Span | None:
    if text is None:
        return None
    ends = [parse(each, unit) for each in text.split(":")]
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"{option} {text!r} is not of the form LOW:HIGH")
    return ends[0], ends[1]
