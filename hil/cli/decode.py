"""`hil decode`."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hil.cli.buses import BusChoice
from hil.cli.main import say
from hil.cli.options import chip_path_option, complete_part, opened, reading_options, require_one_subject
from hil.formats.source import Reading, Source
from hil.report.listing import Record, write_listing

if TYPE_CHECKING:
    from hil.chips.datasheet import Datasheet
    from hil.chips.protocols.base import Event


@click.command()
@click.argument("capture", type=Path)
@click.option("--chip", metavar="PART", shell_complete=complete_part, help="Say what this part did.")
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
    """List the frames or the chip's events in a capture, which may be - for standard input.

    For --bus spi, set mode=0..3, bit_order=msb|lsb and cs_active=low|high.
    """
    require_one_subject(chip, bus)
    bar = not sys.stdout.isatty()  # On a terminal the listing is its own sign of progress.
    if bus:
        choice = BusChoice(bus, settings)
        with opened(capture, choice.wanted, reading, choice.is_timed or engine == "sigrok", bar) as source:
            remarks = _list_frames(source, choice, style, engine)
    else:
        from hil.cli.subject import chip_source, subject

        sheet = subject(chip, chip_path, settings)
        with chip_source(capture, sheet, reading, bar) as source:
            remarks = (_list_sigrok_events if engine == "sigrok" else _list_events)(source, sheet, style)
    for remark in [*(f"note: {note}" for note in source.capture.notes + source.capture.doubts), *remarks]:
        say(remark)
    return 0


def _list_frames(source: Source, bus: BusChoice, style: str, engine: str) -> list[str]:
    capture = source.capture
    if capture.rate_problem:
        capture.note(f"{capture.rate_problem}, so times are sample numbers; --samplerate gives seconds")
    records, tick = bus.records(source), None if capture.rate_problem else capture.timebase.tick
    if engine == "sigrok":
        from hil.benches.sigrok.frames import bus_records
        from hil.formats.export import Resampled

        samples = Resampled(source)
        records, tick = bus_records(bus.name, bus.spi, samples.pieces()), samples.timebase.tick
    count = write_listing(sys.stdout, records, bus.name, style, tick)
    return [] if count else ["note: no frames were found; check the channels' roles"]


def _list_events(source: Source, sheet: "Datasheet", style: str) -> list[str]:
    from hil.chips.check import Analysis
    from hil.report import findings

    analysis = Analysis(sheet, source.pieces(), narrate=True)
    write_listing(sys.stdout, _records(analysis), "chip", style, analysis.timebase.tick)
    result = analysis.result()
    states = [f"at the end: {'; '.join(lines)}" for lines in map(findings.device_lines, result.devices) if lines]
    return [
        *(f"note: {note}" for note in result.notes),
        *states,
        *_hint(tally.rule.id for tally in findings.problems(result)),
    ]


def _list_sigrok_events(source: Source, sheet: "Datasheet", style: str) -> list[str]:
    from hil.benches.sigrok.engine import chip_events
    from hil.formats.export import Resampled

    samples = Resampled(source)
    events = chip_events(sheet, samples.pieces())
    # As in the native listing, intervals out of limits are left to `hil check`.
    timing = {rule for rule, row in sheet.rules.items() if row.limit.unit}
    write_listing(
        sys.stdout,
        _records(e for e in events if e.fields.get("rule") not in timing),
        "chip",
        style,
        samples.timebase.tick,
    )
    return _hint(event.fields["rule"] for event in events if event.kind == "fault")


def _hint(rules: Iterable[str]) -> list[str]:
    named = ", ".join(dict.fromkeys(rules))
    return [f"`hil check` has findings on {named}"] if named else []


def _records(events: Iterable["Event"]) -> Iterator[Record]:
    for event in events:
        yield {"start": event.start, "end": event.end, "kind": event.kind, "text": event.text, **event.fields}
