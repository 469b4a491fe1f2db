"""`hil decode`."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import click

from hil.chips.check import Analysis
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Event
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
@click.option(
    "--engine",
    type=click.Choice(["native", "sigrok"]),
    default="native",
    help="sigrok runs the PulseView decoders in sigrok-cli.",
)
@chip_path_option
@reading_options
def command(
    capture: Path,
    chip: str | None,
    bus: str | None,
    style: str,
    engine: str,
    chip_path: tuple[Path, ...],
    reading: Reading,
    settings: dict[str, str],
) -> int:
    """List the frames or the chip's events in a capture.

    For --bus spi, set mode=0..3, bit_order=msb|lsb and cs_active=low|high.
    """
    require_one_subject(chip, bus)
    if bus:
        _decode_bus(capture, BusChoice(bus, settings), style, reading, engine)
    elif engine == "sigrok":
        _decode_chip_in_sigrok(capture, subject(chip, chip_path, settings), style, reading)
    else:
        _decode_chip(capture, subject(chip, chip_path, settings), style, reading)
    return 0


def _decode_bus(path: Path, bus: BusChoice, style: str, reading: Reading, engine: str) -> None:
    with open_capture(path, reading.rate) as capture:
        if bus.is_timed:
            capture.require_rate()
        elif capture.rate_problem:
            capture.notes.append(f"{capture.rate_problem}, so times are sample numbers; --samplerate gives seconds")
        source = Source(capture, bus.roles, bus.missing, reading)
        tick = None if capture.rate_problem else capture.timebase.tick
        if engine == "sigrok":
            from hil.benches.sigrok.frames import bus_records

            records = bus_records(bus.name, bus.spi, source.samples())
        else:
            records = bus.records(source)
        count = write_listing(sys.stdout, records, bus.name, style, tick)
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


def _decode_chip_in_sigrok(path: Path, sheet: Datasheet, style: str, reading: Reading) -> None:
    from hil.benches.sigrok.engine import chip_events

    with chip_source(path, sheet, reading) as source:
        events = chip_events(sheet, source.samples())
    # As in the native listing, intervals out of limits are left to `hil check`.
    timing = {rule for rule, row in sheet.rules.items() if row.limit.unit}
    broken = {event.fields["rule"] for event in events if event.kind == "fault"}
    listed = (event for event in events if event.fields.get("rule") not in timing)
    write_listing(sys.stdout, _events(listed), "chip", style, source.capture.timebase.tick)
    if broken:
        say(f"`hil check` has findings on {', '.join(sorted(broken))}")


def _events(events: Iterable[Event]) -> Iterator[Record]:
    for event in events:
        yield {"start": event.start, "end": event.end, "kind": event.kind, "text": event.text, **event.fields}
