"""The options that several commands share, such as those for reading a capture."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from hil.analysis.options import MOST_SAMPLE_BYTES, ReadOptions
from hil.errors import InputError
from hil.text import assignments

board_option = click.option(
    "--board",
    type=Path,
    metavar="FILE",
    help="A board file, which names all the chips in the capture. It replaces --chip.",
)
chip_path_option = click.option(
    "--chip-path",
    multiple=True,
    type=Path,
    metavar="DIR",
    envvar="HIL_CHIP_PATH",
    help="A folder with your own chip family.",
)


def complete_part(context: click.Context, parameter: click.Parameter, prefix: str) -> list[str]:
    """Return the parts whose names begin with `prefix`, for the shell's completion."""
    from hil.chips.catalog import Catalog

    return [part for part in Catalog().parts() if part.startswith(prefix.lower())]


def reading_options(command: Callable[..., int]) -> Callable[..., int]:
    """Add the options for reading a capture. The command gets them as one argument, `options`."""
    map_option = click.option(
        "--map",
        "channels",
        multiple=True,
        metavar="ROLE=CHANNEL",
        help="Give a channel, by name or index, a role.",
    )
    set_option = click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="A setting of the board or bus, such as rset=22.6k.",
    )
    return map_option(set_option(file_reading_options(command)))


def file_reading_options(command: Callable[..., int]) -> Callable[..., int]:
    """Add the options of `reading_options` except --map and --set, which belong to one chip."""

    @click.option("--samplerate", metavar="RATE", help="The true sample rate, such as 24MHz.")
    @click.option(
        "--width",
        type=click.IntRange(1, MOST_SAMPLE_BYTES),
        metavar="BYTES",
        help="The file is bare samples of this size.",
    )
    @click.option(
        "--threshold",
        multiple=True,
        metavar="[ROLE=]V[:V]",
        help="Where analog lines switch; by default found from the signal.",
    )
    @click.option(
        "--deglitch",
        default="0",
        metavar="TIME",
        help="Remove pulses shorter than this, such as 50ns.",
    )
    @wraps(command)
    def with_reading(
        samplerate: str | None,
        width: int | None,
        threshold: tuple[str, ...],
        deglitch: str,
        channels: tuple[str, ...] = (),
        settings: tuple[str, ...] = (),
        **others: Any,
    ) -> int:
        options: ReadOptions = {
            "map": assignments(channels, "--map"),
            "set": assignments(settings, "--set"),
            "samplerate": samplerate,
            "width": width,
            "threshold": _thresholds(threshold),
            "deglitch": deglitch,
        }
        return command(options=options, **others)

    return with_reading


def _thresholds(texts: tuple[str, ...]) -> dict[str, str]:
    """Return each --threshold under its line's name, or under "" if it is for all lines."""
    thresholds: dict[str, str] = {}
    for text in texts:
        line, _, levels = text.rpartition("=")
        if thresholds.setdefault(line.lower(), levels) != levels:
            raise InputError(f"--threshold is given twice for {line or 'all lines'}; give it once")
    return thresholds
