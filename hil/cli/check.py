"""`hil check`."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import click

from hil.chips.check import Analysis
from hil.chips.datasheet import Datasheet
from hil.cli.main import COULD_NOT_RUN, say
from hil.cli.options import chip_path_option, complete_part, reading_options, require_one_subject
from hil.cli.progress import progress_bar
from hil.cli.subject import chip_source, subject
from hil.errors import HilError, InputError, unknown
from hil.files import write_text
from hil.formats.source import Reading
from hil.report import findings
from hil.report.findings import Checked


@click.command()
@click.argument("captures", nargs=-1, required=True, type=Path, metavar="CAPTURE...")
@click.option("--chip", metavar="PART", shell_complete=complete_part, help="Judge against this part's datasheet.")
@click.option(
    "--bus",
    type=click.Choice(["i2c"], case_sensitive=False),
    help="Judge any I2C traffic; --set speed=standard|fast|fast-plus.",
)
@click.option(
    "--format", "style", type=click.Choice(["text", "json"]), default="text", help="JSON is one line a capture."
)
@click.option("--waive", multiple=True, metavar="RULE", help="Report this rule, but leave it out of the verdict.")
@click.option("--html", type=Path, metavar="FILE", help="Also write one page, with waveforms and histograms.")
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
    reading: Reading,
    settings: dict[str, str],
) -> int:
    """Judge captures against a datasheet. A capture may be - for standard input."""
    require_one_subject(chip, bus)
    sheet = subject(chip, chip_path, settings)
    for stranger in set(waive) - set(sheet.rules):
        raise unknown("rule", stranger, sheet.rules)
    for output in (path for path in (html, junit) if path and path.exists()):
        if output.suffix.lower() not in (".html", ".htm", ".xml") and output.is_file():
            raise InputError(f"{output} is there already, and is no .html or .xml report; give another name")
    outcomes = []
    for checked in _each(partial(_check, sheet, reading, waive, len(captures) == 1, bool(html)), captures):
        outcomes.append(checked)
        if not checked.result:
            say(f"hil: {checked.error}")
        elif style == "json":
            click.echo(json.dumps(findings.as_json(checked.result, checked.name)))
        else:
            from hil.report.check_text import print_check
            from hil.report.console import console

            click.echo("\n" * (len(outcomes) > 1), nl=False)
            print_check(console(), checked.result, checked.name)
    _write_reports(outcomes, html, junit)
    statuses = {checked.result.verdict.exit_status if checked.result else COULD_NOT_RUN for checked in outcomes}
    return next(status for status in (COULD_NOT_RUN, 1, 3, 0) if status in statuses)


def _write_reports(outcomes: Sequence[Checked], html: Path | None, junit: Path | None) -> None:
    if html:
        from hil.report.pages import check_page

        write_text(html, check_page(outcomes))
    if junit:
        from hil.report.junit import junit as as_junit

        write_text(junit, as_junit(outcomes))


def _check(sheet: Datasheet, reading: Reading, waive: Sequence[str], alone: bool, paged: bool, path: Path) -> Checked:
    try:
        with chip_source(path, sheet, reading, bar=alone) as source:
            analysis = Analysis(sheet, source.pieces(), narrate=paged, detailed=paged)
            if not paged:
                return Checked(str(path), analysis.result(waive, source.capture))
            from hil.report.evidence import current_lanes, excerpts

            currents = current_lanes(analysis, analysis.timebase.tick)
            result = analysis.result(waive, source.capture)
            return Checked(str(path), result, "", source.capture.synthetic, excerpts(result, source.pieces()), currents)
    except HilError as error:
        return Checked(str(path), error=str(error))


def _each(check: Callable[[Path], Checked], paths: Sequence[Path]) -> Iterator[Checked]:
    """In order, and on every core where there are several files."""
    files = [path for path in paths if path.is_file() or path.is_dir()]
    if len(files) < 2:
        yield from map(check, paths)
        return
    from concurrent.futures import ProcessPoolExecutor
    from concurrent.futures.process import BrokenProcessPool

    pool = ProcessPoolExecutor(min(os.cpu_count() or 1, len(files)))
    try:
        futures = {path: pool.submit(check, path) for path in files}
        for path in paths:
            try:
                with progress_bar(path.name, lambda: sum(future.done() for future in futures.values()) / len(futures)):
                    checked = futures[path].result() if path in futures else check(path)
            except BrokenProcessPool:
                checked = Checked(
                    str(path), error=f"{path}: its process died, perhaps for want of memory; check it by itself"
                )
            yield checked
    finally:
        pool.shutdown(cancel_futures=True)
