"""Validates the options for reading a capture, which the commands and the Python API share."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from hil.errors import InputError, require_known
from hil.formats.source import ChannelSetup
from hil.trace.quantity import Quantity, parse

Threshold = Quantity | tuple[Quantity, Quantity]
MOST_SAMPLE_BYTES = 8


class ReadOptions(TypedDict, total=False):
    """The options for reading a capture. A quantity is in SI units, or is text like "24MHz"."""

    map: Mapping[str, str | int]
    set: Mapping[str, Quantity]
    samplerate: Quantity | None
    width: int | None
    threshold: Threshold | Mapping[str, Threshold] | None
    deglitch: Quantity


def channel_setup_of(options: ReadOptions) -> ChannelSetup:
    """Validate the options, and return those that say how to read the channels."""
    require_known("option", options, known=sorted(ReadOptions.__optional_keys__))
    width = options.get("width")
    deglitch = options.get("deglitch") or 0
    if width is not None and (not isinstance(width, int) or not 1 <= width <= MOST_SAMPLE_BYTES):
        raise InputError(
            f"--width {width!r} is no size of a sample; give 1 to {MOST_SAMPLE_BYTES} bytes"
        )
    if not 0 <= parse(deglitch, "s") < 1:
        raise InputError(f"--deglitch {deglitch} is not a short time; write it like 50ns")
    return ChannelSetup(
        _by_name("map", options.get("map"), '{"scl": "D3"}'),
        _rate(options.get("samplerate")),
        width,
        _thresholds(options.get("threshold")),
        parse(deglitch, "s"),
    )


def settings_of(options: ReadOptions) -> dict[str, str]:
    """Return the settings of the board or the bus, as `--set` would give them."""
    return _by_name("set", options.get("set"), '{"rset": "15k"}')


def _by_name(option: str, given: object, example: str) -> dict[str, str]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{option} takes a dictionary, like {option}={example}")
    return {str(name).lower(): str(value) for name, value in (given or {}).items()}


def _rate(given: Quantity | None) -> float | None:
    if given is None:
        return None
    # sigrok users write 24m for megahertz, and nobody means millihertz.
    rate = parse(given.replace("m", "M") if isinstance(given, str) else given, "Hz")
    if not 100 <= rate <= 1e12:
        raise InputError(
            f"--samplerate {given} is not between 100 Hz and 1000 GHz; write it like 24MHz"
        )
    return rate


def _thresholds(given: Threshold | Mapping[str, Threshold] | None) -> dict[str, tuple[float, ...]]:
    if given is None:
        return {}
    by_line = given if isinstance(given, Mapping) else {"": given}
    return {str(line).lower(): _levels(levels) for line, levels in by_line.items()}


def _levels(given: Threshold) -> tuple[float, ...]:
    if isinstance(given, str) and "=" in given:
        raise InputError(
            f"for one line, give the threshold as a dictionary, "
            f'like {{"sda": "0.9:2.1"}}, not {given}'
        )
    levels: Sequence[Quantity] = given if isinstance(given, tuple | list) else [given]
    if isinstance(given, str):
        levels = given.split(":", 1)
    if len(levels) not in (1, 2):
        raise InputError(
            f"--threshold takes one level or two, like 1.65 or 0.9:2.1, and not {given}"
        )
    return tuple(sorted(parse(level, "V") for level in levels))
