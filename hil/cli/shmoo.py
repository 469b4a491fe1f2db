"""`hil shmoo`: sweeps a bus timing against supply or temperature, and plots where a chip works."""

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

# Our assumption: the widest range of a timing that a bench can generate, by its unit.
_SWEEPABLE = {"s": Limit(1e-9, 0.1, "s"), "Hz": Limit(10, 5e8, "Hz")}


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
    type=click.Choice([corner.value for corner in Corner]),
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
    """Sweep a timing against supply or temperature, and draw where the chip works beside the
    datasheet's box.
    """
    catalog = Catalog(chip_path)
    bench_file = find_bench(name, catalog)
    require_safe_outputs({"--html": html}, bench_file.files())
    [sheet] = bench_file.fitted([catalog.datasheet(part).part])
    rule = shmoo.rule_named(sheet, timing)
    board = assignments(settings, "--set")
    configured_sheet = sheet.configured(board)
    if (defect or corner != "typ") and not bench_file.has_models:
        raise InputError(
            f"--defect and --corner choose an emulated chip, and {bench_file.name} has a real one"
        )
    seeded_defect = find_defect(sheet, defect or "")
    if defect and not seeded_defect:
        raise unknown("defect", defect, defects_of(sheet))
    x_unit = sheet.limit(rule).unit
    x_span = _parse_span(x_range, x_unit, "--x-range")
    y_span = _parse_span(y_range, shmoo.UNITS[against], "--y-range")
    if x_span and not _SWEEPABLE[x_unit].contains(*x_span):
        raise InputError(f"--x-range must lie within {_SWEEPABLE[x_unit]}")
    if seed and corner != "random":
        say("hil: note: --seed has no effect without --corner random")
    bench_file.require_safe(sheet, board)
    for hazard in bench_file.hazards(configured_sheet):
        say(f"Take care: {hazard}.")

    seeded_sheet = replace(sheet, specimen=seed)
    with (
        handling_signals(signal.default_int_handler, *stop_signals()),
        bench_file.opened(seeded_sheet, Corner(corner), seeded_defect, board) as bench,
    ):
        grid = shmoo.plan(bench, rule, against, (columns, rows), x_span, y_span)
        with progress_bar("Sweeping", lambda: len(grid.cells) / len(grid.xs) / len(grid.ys)):
            for _ in shmoo.sweep(bench, grid):
                pass  # The sweep fills in the grid.

    caption = f"on the bench {bench_file.name}"
    if bench_file.has_models:
        caption += f" (no hardware), corner {corner}"
    if defect:
        caption += f", with the defect {defect}"
    try:
        if html:  # It is written first, so that a closed pipe cannot cost the page of a long sweep.
            with handling_signals(signal.default_int_handler, *stop_signals()):
                write_text(html, shmoo_page(grid, caption, bench_file.has_models))
    finally:
        print_shmoo(console(), grid, caption)
    return grid.verdict.exit_status


def _parse_span(text: str | None, unit: str, option: str) -> shmoo.Span | None:
    """Return the two ends of a range such as "0.5us:2us", or None if the option is not given."""
    if text is None:
        return None
    ends = [parse(end, unit) for end in text.split(":")]
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"{option} {text!r} is not of the form LOW:HIGH")
    return ends[0], ends[1]
