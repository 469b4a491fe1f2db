"""`hil check`: judges captures against a datasheet, and prints or writes the results."""

import json
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

import click

from hil.analysis import findings
from hil.analysis.checking import CaptureChecker
from hil.analysis.findings import Checked
from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.analysis.subject import subject
from hil.api import require_one_subject
from hil.cli.main import COULD_NOT_RUN, FAILED, INCONCLUSIVE, PASSED, say
from hil.cli.options import chip_path_option, complete_part, reading_options
from hil.cli.progress import progress_bar, reading_bar
from hil.report.check_files import CheckFiles

# With several captures, the command exits with the first of these that any capture has.
_STATUS_PRECEDENCE = (COULD_NOT_RUN, FAILED, INCONCLUSIVE, PASSED)


@click.command()
@click.argument("captures", nargs=-1, required=True, type=Path, metavar="CAPTURE...")
@click.option(
    "--chip",
    metavar="PART",
    shell_complete=complete_part,
    help="Judge against this part's datasheet.",
)
@click.option(
    "--bus",
    type=click.Choice(["i2c"], case_sensitive=False),
    help="Judge any I2C traffic; --set speed=standard|fast|fast-plus.",
)
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "json"]),
    default="text",
    help="JSON is one line a capture.",
)
@click.option(
    "--waive",
    multiple=True,
    metavar="RULE",
    help="Report this rule, but leave it out of the verdict.",
)
@click.option(
    "--html", type=Path, metavar="FILE", help="Also write one page, with waveforms and histograms."
)
@click.option("--junit", type=Path, metavar="FILE", help="Also write JUnit XML.")
@chip_path_option
@reading_options
def command(
    captures: tuple[Path, ...],
    chip: str | None,
    bus: str | None,
    style: str,
    waive: tuple[str, ...],
    html: Path | None,
    junit: Path | None,
    chip_path: tuple[Path, ...],
    options: ReadOptions,
) -> int:
    """Judge captures against a datasheet. A capture may be - for standard input."""
    require_one_subject(chip, bus)
    opened = [CaptureFile(path, options) for path in captures]
    sheet = subject(chip, chip_path, opened[0].settings)
    checker = CaptureChecker(sheet, waive, illustrated=bool(html))
    files = CheckFiles(html, junit, opened)
    outcomes: list[Checked] = []
    print_error: OSError | None = None
    with closing(_with_progress(checker, opened)) as results:
        for checked in results:
            try:
                _print(checked, style, is_first=not outcomes)
            except OSError as error:
                # Go on and write the files, or those of an earlier run would be taken for new.
                print_error = error
            outcomes.append(checked)
    files.write(outcomes)
    if print_error:
        raise print_error
    return min(map(_exit_status, outcomes), key=_STATUS_PRECEDENCE.index)


def _exit_status(checked: Checked) -> int:
    if not checked.result:
        return COULD_NOT_RUN
    return checked.result.verdict.exit_status


def _print(checked: Checked, style: str, is_first: bool) -> None:
    if not checked.result:
        say(f"hil: {checked.error}")
    elif style == "json":
        click.echo(json.dumps(findings.as_json(checked.result, checked.name)))
    else:
        from hil.report.check_text import print_check
        from hil.report.console import console

        if not is_first:
            click.echo()
        print_check(console(), checked.result, checked.name)


def _with_progress(checker: CaptureChecker, captures: Sequence[CaptureFile]) -> Generator[Checked]:
    """Yield each capture's outcome, and show a progress bar while waiting for it."""
    if len(captures) > 1:
        yield from checker.each(
            captures, lambda capture, done: progress_bar(Path(capture.name).name, done)
        )
        return
    with reading_bar(captures[0]) as watch:
        checked = checker.attempt(captures[0], watch)
    yield checked
