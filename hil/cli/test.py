"""`hil test`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import pytest

from hil.cli.main import COULD_NOT_RUN, say
from hil.cli.options import chip_path_option, complete_part
from hil.runner.launch import default_workers, run_suites
from hil.testing.results import exit_status


class _WithPytestArguments(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        ctx.meta["pytest"] = args[split + 1 :]
        return super().parse_args(ctx, args[:split])


def _written_at(folder: object) -> int | None:
    try:
        return Path(str(folder), "matrix.json").stat().st_mtime_ns if folder else None
    except OSError:
        return None


@contextmanager
def _telling_of_an_old_report(folder: object) -> Iterator[None]:
    """A run that cannot start leaves the last report, which may have taken hours, but it must not pass for new."""
    before = _written_at(folder)
    try:
        yield
    finally:
        if before is not None and _written_at(folder) == before:
            say(f"hil: note: the report in {folder} is an earlier run's")


@click.command(cls=_WithPytestArguments)
@click.argument(
    "parts", nargs=-1, metavar="[PART]... [-- PYTEST_ARGS]", shell_complete=complete_part
)
@click.option(
    "--bench",
    default="emulator",
    metavar="NAME|FILE",
    help="emulator (the default), virtual, or a bench file.",
)
@click.option(
    "--corner",
    type=click.Choice(["min", "typ", "max", "random"]),
    default="typ",
    help="The emulated chip's corner; random draws one from the seed.",
)
@click.option(
    "--strict", is_flag=True, help="Fail on warnings, such as a figure that is far from typical."
)
@click.option(
    "--nominal",
    is_flag=True,
    help="Leave out all conditions but the nominal one, for a quick look.",
)
@click.option(
    "--defect",
    metavar="ID",
    help="Seed a defect from `hil defects` in the emulated chip. Implies --strict.",
)
@click.option(
    "--report", metavar="DIR", is_flag=False, flag_value="report", help="Write the reports here."
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="A board setting, such as rset=15k.",
)
@click.option(
    "--engine",
    type=click.Choice(["native", "sigrok"]),
    help="sigrok also decodes each test's traffic in sigrok-cli.",
)
@click.option(
    "--seed", type=int, default=0, help="The seed of Hypothesis, and of the random corner."
)
@click.option("--serial", metavar="TEXT", help="The chip's serial number, for the reports.")
@click.option("--lot", metavar="TEXT", help="The chip's lot, for the reports.")
@click.option(
    "--resume", is_flag=True, help="Go on with the run on this rig that a fault or Ctrl-C stopped."
)
@chip_path_option
@click.pass_context
def command(
    ctx: click.Context,
    /,
    parts: tuple[str, ...],
    settings: tuple[str, ...],
    chip_path: tuple[Path, ...],
    strict: bool,
    nominal: bool,
    resume: bool,
    **single: object,
) -> int:
    """Run the compliance suites on the parts named, or on all that the bench has."""
    options = [(name, value) for name, value in single.items() if value is not None]
    options += [
        *(("part", p) for p in parts),
        *(("set", s) for s in settings),
        *(("chip-path", p) for p in chip_path),
    ]
    arguments = [f"--hil-{name}={value}" for name, value in options]
    arguments += [
        f"--hil-{name}"
        for name, given in (("strict", strict), ("nominal", nominal), ("resume", resume))
        if given
    ]
    with _telling_of_an_old_report(single["report"]):
        workers = default_workers(str(single["bench"]), chip_path, ctx.meta["pytest"])
        code, results = run_suites([*arguments, *workers, *ctx.meta["pytest"]])
    # With workers, -x ends a run as if it were interrupted.
    if code == pytest.ExitCode.INTERRUPTED and workers and exit_status(results) == 1:
        return 1
    if code not in (
        pytest.ExitCode.OK,
        pytest.ExitCode.TESTS_FAILED,
        pytest.ExitCode.NO_TESTS_COLLECTED,
    ):
        return COULD_NOT_RUN
    status = exit_status(results)
    return (
        COULD_NOT_RUN
        if code == pytest.ExitCode.TESTS_FAILED and not (status and results)
        else status
    )
