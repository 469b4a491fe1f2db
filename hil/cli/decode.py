"""`hil decode`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import click

from hil.chips.check import Analysis
from hil.chips.datasheet import Datasheet
from hil.cli.buses import BusChoice
from hil.cli.main import say
from hil.cli.options import chip_path_option, chip_source, reading_options, require_one_subject, subject
from hil.formats.detect import open_capture
from hil.formats.source import Reading, Source
from hil.report import findings
from hil.report.listing import Record, write_listing


@click.command()
@click.argument("capture", type=Path)
@click.option("--chip", metavar="PART", help="Say what this part did.")
@click.option(
    "--bus", type=click.Choice(["i2c", "spi", "s2cwire", "pwm"], case_sensitive=False), help="List this bus's frames."
)
@click.option("--format", "style", type=click.Choice(["text", "jsonl", "csv"]), default="text")
@chip_path_option
@reading_options
def command(
    capture: Path,
    chip: str | None,
    bus: str | None,
    style: str,
    chip_path: tuple[Path, ...],
    reading: Reading,
    settings: dict[str, str],
) -> int:
    """List the frames or the chip's events in a capture.

    For --bus spi, set mode=0..3, bit_order=msb|lsb and cs_active=low|high.
    """
    require_one_subject(chip, bus)
    if bus:
        _decode_bus(capture, BusChoice(bus, settings), style, reading)
    else:
        _decode_chip(capture, subject(chip, chip_path, settings), style, reading)
    return 0


def _decode_bus(path: Path, bus: BusChoice, style: str, reading: Reading) -> None:
    with open_capture(path, reading.rate) as capture:
        if bus.is_timed:
            capture.require_rate()
        elif capture.rate_problem:
            capture.notes.append(f"{capture.rate_problem}, so times are sample numbers; --samplerate gives seconds")
        source = Source(capture, bus.roles, bus.missing, reading)
        tick = None if capture.rate_problem else capture.timebase.tick
        count = write_listing(sys.stdout, bus.records(source), bus.name, style, tick)
    for note in capture.notes + ["no frames were found; check the channels' roles"] * (not count):
        say(f"note: {note}")


def _decode_chip(path: Path, sheet: Datasheet, style: str, reading: Reading) -> None:
    with chip_source(path, sheet, reading) as source:
        analysis = Analysis(sheet, source.pieces(), narrate=True)
        write_listing(sys.stdout, _events(analysis), "chip", style, analysis.timebase.tick)
        result = analysis.result()
    for note in source.capture.notes + result.notes:
        say(f"note: {note}")
    for device in result.devices:
        say(f"at the end: {'; '.join(findings.device_lines(device))}")
    if troubled := findings.problems(result):
        say(f"`hil check` has findings on {', '.join(tally.rule.id for tally in troubled)}")


def _events(analysis: Analysis) -> Iterator[Record]:
    for event in analysis:
        yield {"start": event.start, "end": event.end, "kind": event.kind, "text": event.text, **event.fields}
