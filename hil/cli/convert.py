"""`hil convert`."""

from pathlib import Path

import click

from hil.cli.main import say
from hil.cli.options import opened, reading_options
from hil.errors import InputError
from hil.formats.export import Resampled
from hil.formats.roles import ROLES
from hil.formats.sigrok import write_session
from hil.formats.source import RAILS, Reading, Wanted
from hil.formats.vcd_writer import write_vcd
from hil.trace.quantity import plural, show

_MOST_CHANNELS = 256


@click.command()
@click.argument("capture", type=Path, metavar="IN")
@click.argument("out", type=Path)
@reading_options
def command(capture: Path, out: Path, reading: Reading, settings: dict[str, str]) -> int:
    """Write a capture as .sr or .vcd, by OUT's ending, so that PulseView opens it with its timing whole.

    Analog channels become logic. With --map, only those channels are written, each named for its role.
    """
    if out.suffix.lower() not in (".sr", ".vcd"):
        raise InputError(f"{out}: end the name in .sr or .vcd, which are the formats that hil writes")
    if out.exists() and capture.exists() and out.samefile(capture):
        raise InputError(f"{out} is the capture itself; give another name")
    if settings:
        raise InputError("--set has no part in a conversion; leave it out")
    roles = [role for role in ROLES if role in reading.channels] if set(reading.channels) <= set(ROLES) else ROLES
    with opened(capture, Wanted(roles), reading) as source:
        if not reading.channels:
            distinct = {
                (each.index, each.analog): each for each in reversed(source.capture.channels) if not each.part_of_bus
            }
            for channel in reversed(distinct.values()):
                name = channel.name.lower() if channel.analog and channel.name.lower() in RAILS else channel.name
                source.channels[f"{name} ({channel.index})" if name in source.channels else name] = channel
        if not 0 < len(source.channels) <= _MOST_CHANNELS:
            raise source.capture.refuse(
                f"it has {len(source.channels)} channels; choose 1 to {_MOST_CHANNELS} with --map"
            )
        is_session = out.suffix.lower() == ".sr"
        # Also for a VCD, as PulseView makes a sample of every unit of its timescale.
        samples = Resampled(source, limited=is_session)
        if is_session:
            write_session(out, samples.pieces(), source.capture.synthetic)
        else:
            write_vcd(out, samples.pieces(), exact=not source.capture.timebase.uncertainty)
    for note in source.capture.notes + source.capture.doubts:
        say(f"note: {note}")
    say(f"Wrote {plural(len(source.channels), 'channel')} at {show(1 / samples.timebase.tick, 'Hz')} to {out}")
    return 0
