"""`hil test`: runs the compliance suites in pytest. Each option --NAME becomes --hil-NAME."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import pytest

from hil.cli.main import COULD_NOT_RUN, FAILED, PASSED, say
from hil.cli.options import chip_path_option, complete_part
from hil.runner.launch import default_workers, run_suites
from hil.testing.results import exit_status

_COMPLETED_CODES = (
    pytest.ExitCode.OK,
    pytest.ExitCode.TESTS_FAILED,
    pytest.ExitCode.NO_TESTS_COLLECTED,
)


class _WithPytestArguments(click.Command):
    """A command that keeps the arguments after "--" for pytest, in `ctx.meta["pytest"]`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        ctx.meta["pytest"] = args[split + 1 :]
        return super().parse_args(ctx, args[:split])


def _report_time(folder: object) -> int | None:
    """Return when the report in `folder` was written, or None if there is no report."""
    if not folder:
        return None
    try:
        return Path(str(folder), "matrix.json").stat().st_mtime_ns
    except OSError:
        return None


@contextmanager
def _noting_stale_report(folder: object) -> Iterator[None]:
    """Print a note if the block leaves an earlier run's report in `folder`.

    A run that cannot start keeps that report, which may have taken hours. The user must not take
    it for a new one.
    """
    before = _report_time(folder)
    try:
        yield
    finally:
        if before is not None and _report_time(folder) == before:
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
    **values: object,
) -> int:
    """Run the compliance suites on the parts named, or on all that the bench has."""
    arguments = [f"--hil-{name}={value}" for name, value in values.items() if value is not None]
    arguments += [f"--hil-part={part}" for part in parts]
    arguments += [f"--hil-set={setting}" for setting in settings]
    arguments += [f"--hil-chip-path={path}" for path in chip_path]
    flags = {"strict": strict, "nominal": nominal, "resume": resume}
    arguments += [f"--hil-{name}" for name, is_given in flags.items() if is_given]

    pytest_arguments = ctx.meta["pytest"]
    with _noting_stale_report(values["report"]):
        workers = default_workers(str(values["bench"]), chip_path, pytest_arguments)
        pytest_code, results = run_suites([*arguments, *workers, *pytest_arguments])

    # With workers, -x ends a run as if it were interrupted.
    if pytest_code == pytest.ExitCode.INTERRUPTED and workers and exit_status(results) == FAILED:
        return FAILED
    if pytest_code not in _COMPLETED_CODES:
        return COULD_NOT_RUN
    status = exit_status(results)
    # A failure that the results do not explain is no verdict on the chip.
    if pytest_code == pytest.ExitCode.TESTS_FAILED and (status == PASSED or not results):
        return COULD_NOT_RUN
    return status
