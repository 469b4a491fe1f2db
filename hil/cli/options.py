"""The options of every command that reads a capture."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click

from hil.chips.catalog import Catalog, i2c_specification
from hil.chips.check import protocol_class
from hil.chips.datasheet import Datasheet
from hil.errors import InputError, unknown
from hil.formats.detect import open_capture
from hil.formats.source import Reading, Source
from hil.trace.quantity import assignments, parse

chip_path_option = click.option(
    "--chip-path",
    multiple=True,
    type=Path,
    metavar="DIR",
    envvar="HIL_CHIP_PATH",
    help="A folder with your own chip family.",
)


def reading_options(command: Callable[..., int]) -> Callable[..., int]:
    """Adds the options, and passes them on as `reading` and `settings`."""

    @click.option(
        "--map", "channels", multiple=True, metavar="ROLE=CHANNEL", help="Give a channel, by name or index, a role."
    )
    @click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="A setting of the board or bus, such as rset=22.6k.",
    )
    @click.option("--samplerate", metavar="RATE", help="The true sample rate, such as 24MHz.")
    @wraps(command)
    def with_reading(
        channels: tuple[str, ...], settings: tuple[str, ...], samplerate: str | None, **others: Any
    ) -> int:
        reading = Reading(assignments(channels, "--map"), _rate(samplerate))
        return command(reading=reading, settings=assignments(settings, "--set"), **others)

    return with_reading


def _rate(text: str | None) -> float | None:
    if text is None:
        return None
    # sigrok users write 24m for megahertz, and nobody means millihertz.
    rate = parse(text.replace("m", "M"), "Hz")
    if not 100 <= rate <= 1e12:
        raise InputError(f"--samplerate {text} is not between 100 Hz and 1000 GHz; write it like 24MHz")
    return rate


def require_one_subject(chip: str | None, bus: str | None) -> None:
    if bool(chip) == bool(bus):
        raise InputError("give either --chip PART or --bus BUS; `hil chips` lists the parts")


def subject(chip: str | None, chip_path: tuple[Path, ...], settings: Mapping[str, str]) -> Datasheet:
    """The part's datasheet, or with no part the I2C specification."""
    if chip:
        return Catalog(chip_path).datasheet(chip).configured(settings)
    for stranger in set(settings) - {"speed"}:
        raise unknown("I2C setting", stranger, ["speed"])
    return i2c_specification(settings.get("speed", "fast"))


@contextmanager
def chip_source(path: Path, sheet: Datasheet, reading: Reading) -> Iterator[Source]:
    protocol = protocol_class(sheet)
    with open_capture(path, reading.rate) as capture:
        capture.require_rate()
        yield Source(capture, protocol.roles(sheet), partial(protocol.missing, sheet), reading)
