"""The channels, settings and options behind a result, so that a reader can see what was judged."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from hil.formats.roles import listing
from hil.formats.source import CaptureSource
from hil.trace.quantity import show

if TYPE_CHECKING:
    from hil.chips.datasheet import Datasheet

_SHOWN_DIGITS = 6
_UNUSED, _OPTIONS = "not used", "options"


@dataclass(frozen=True)
class Setup:
    """How one capture was read.

    Attributes:
        channels: The name of the channel that had each role.
        unused_channels: The names of the capture's other channels.
        settings: Every setting of the board or the bus, defaults included. Numbers are in SI units.
        options: The options that changed how the file was read. Numbers are in SI units.
        lines: The same facts as labelled lines of text.
    """

    channels: Mapping[str, str] = field(default_factory=dict)
    unused_channels: tuple[str, ...] = ()
    settings: Mapping[str, str | float] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    lines: tuple[tuple[str, str], ...] = ()

    def as_json(self) -> dict[str, Any]:
        """Return the keys that every JSON result has."""
        return {
            "channels": dict(self.channels),
            "unused_channels": list(self.unused_channels),
            "settings": dict(self.settings),
            "options": dict(self.options),
        }


def part_setup(source: CaptureSource, sheet: "Datasheet") -> Setup:
    """Describe a capture that was read for a part, or for the I2C specification."""
    values = dict(sheet.board)
    if sheet.family == "i2c":
        values = {"speed": sheet.part, **sheet.chosen}
        if "vdd" in values and not any(channel.analog for channel in source.channels.values()):
            source.capture.note(
                "--set vdd has no effect, because SCL and SDA were not captured as voltages"
            )
    words = []
    for name, value in values.items():
        text = value
        if not isinstance(value, str):
            unit = sheet.settings[name].limit.unit if name in sheet.settings else "V"
            text = show(value, unit, _SHOWN_DIGITS)
        words.append(f"{name}={text}")
    return _setup(source, values, words)


def chip_setup(setup: Setup) -> Setup:
    """Return a part's setup without what a board's setup states for all of its chips."""
    lines = tuple(line for line in setup.lines if line[0] not in (_UNUSED, _OPTIONS))
    return replace(setup, unused_channels=(), lines=lines)


def board_setup(source: CaptureSource) -> Setup:
    """Describe what concerns all chips of a board: the unused channels and the options."""
    setup = _setup(source, {}, [])
    lines = tuple(line for line in setup.lines if line[0] in (_UNUSED, _OPTIONS))
    return replace(setup, channels={}, lines=lines)


def bus_setup(source: CaptureSource, settings: Mapping[str, str | float]) -> Setup:
    """Describe a capture that was read as a bare bus with these settings."""
    return _setup(source, settings, [f"{name}={value}" for name, value in settings.items()])


def _setup(
    source: CaptureSource, settings: Mapping[str, str | float], setting_words: list[str]
) -> Setup:
    channels = {role: channel.name for role, channel in source.channels.items()}
    unused = source.unused
    options, option_words = _options(source)
    lines = [("channels", ", ".join(f"{role}={name}" for role, name in channels.items()))]
    if unused:
        lines.append((_UNUSED, listing(unused)))
    if setting_words:
        lines.append(("settings", ", ".join(setting_words)))
    if option_words:
        lines.append((_OPTIONS, ", ".join(option_words)))
    return Setup(
        channels, tuple(channel.name for channel in unused), settings, options, tuple(lines)
    )


def _options(source: CaptureSource) -> tuple[dict[str, Any], list[str]]:
    """Return the options that were given, as values and as words."""
    setup = source.channel_setup
    options: dict[str, Any] = {}
    words = []
    if setup.rate:
        options["samplerate"] = setup.rate
        words.append(f"samplerate={show(setup.rate, 'Hz', _SHOWN_DIGITS)}")
    if setup.width:
        options["width"] = setup.width
        words.append(f"width={setup.width}")
    if setup.deglitch:
        options["deglitch"] = setup.deglitch
        words.append(f"deglitch={show(setup.deglitch, 's')}")
    for line, levels in setup.thresholds.items():
        options.setdefault("threshold", {})[line] = list(levels)
        label = f"threshold {line}" if line else "threshold"
        words.append(f"{label}={':'.join(show(level, 'V') for level in levels)}")
    return options, words
