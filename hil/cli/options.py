"""The options of every command that reads a capture."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

import click

from hil.cli.progress import progress_bar
from hil.errors import InputError
from hil.formats.capture import Capture
from hil.formats.detect import open_capture
from hil.formats.source import Reading, Source, Wanted
from hil.trace.quantity import assignments, parse

chip_path_option = click.option(
    "--chip-path",
    multiple=True,
    type=Path,
    metavar="DIR",
    envvar="HIL_CHIP_PATH",
    help="A folder with your own chip family.",
)


def complete_part(context: click.Context, parameter: click.Parameter, begun: str) -> list[str]:
    from hil.chips.catalog import Catalog

    return [part for part in Catalog().parts() if part.startswith(begun.lower())]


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
    @click.option("--width", type=click.IntRange(1, 8), metavar="BYTES", help="The file is bare samples of this size.")
    @click.option(
        "--threshold",
        multiple=True,
        metavar="[ROLE=]V[:V]",
        help="Where analog lines switch; by default found from the signal.",
    )
    @click.option("--deglitch", default="0", metavar="TIME", help="Remove pulses shorter than this, such as 50ns.")
    @wraps(command)
    def with_reading(
        channels: tuple[str, ...],
        settings: tuple[str, ...],
        samplerate: str | None,
        width: int | None,
        threshold: tuple[str, ...],
        deglitch: str,
        **others: Any,
    ) -> int:
        glitch = parse(deglitch, "s")
        if not 0 <= glitch < 1:
            raise InputError(f"--deglitch {deglitch} is not a short time; write it like 50ns")
        reading = Reading(
            assignments(channels, "--map"), _rate(samplerate), width, dict(map(_threshold, threshold)), glitch
        )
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


def _threshold(text: str) -> tuple[str, tuple[float, ...]]:
    name, _, levels = text.rpartition("=")
    return name.lower(), tuple(sorted(parse(level, "V") for level in levels.split(":", 1)))


def require_one_subject(chip: str | None, bus: str | None) -> None:
    if bool(chip) == bool(bus):
        raise InputError("give either --chip PART or --bus BUS; `hil chips` lists the parts")


@contextmanager
def opened(path: Path, wanted: Wanted, reading: Reading, timed: bool = True, bar: bool = True) -> Iterator[Source]:
    """With `timed`, a capture with no usable sample rate is refused."""
    watched: list[Capture] = []
    with (
        progress_bar(path.name, lambda: watched[0].progress if watched else 0, bar),
        open_capture(path, reading.rate, reading.width, watched.append) as capture,
    ):
        if timed:
            capture.require_rate()
        yield Source(capture, wanted, reading)
