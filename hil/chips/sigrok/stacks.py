"""Describe which sigrok decoders serve a part, with their channels and options.

sigrok stacks decoders: the bottom one reads the capture's channels, and each one above it reads the
output of the one below. A family's `sigrok.py` returns its stacks from `stacks()`. For example:

    def stacks(sheet, lines):
        chip = Layer("aat3195", counting_option(sheet), STEP_CLASSES)
        return [bus_stack(sheet, lines, chip)]

A role is the name of a pin in `datasheet.toml`, such as "scl" or "en".
"""

import re
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.chips.sigrok.tables import i2c_speed, s2c_limits, spi_limits
from hil.trace.quantity import show

# The values of a decoder's options, by their ids.
Options = Mapping[str, str | float]

DIMMING_DECODER = "aat_pwm"
# The annotation classes in which a chip's decoder gives events and findings.
REGISTER_CLASSES = "write:read:misuse:doubt"
STEP_CLASSES = "code:shutdown:unknown:misuse"
# A decoder is a Python package. With one of these ids, it would hide a package that others import.
_TAKEN_NAMES = {
    "common",
    "sigrokdecode",
    "i2c_timing",
    "spi_timing",
    "s2cwire",
    *sys.stdlib_module_names,
}
# The limits that are in Hz. All others are in seconds.
_FREQUENCY_LIMITS = ("f_sclk", "rate_max")
# Enough significant digits that no limit is rounded on its way into an option.
_OPTION_DIGITS = 9


@dataclass(frozen=True)
class Lines:
    """The lines that a capture contains.

    Attributes:
        roles: The role of each line.
        running: The roles of the lines that carry more than a single pulse.
    """

    roles: Collection[str]
    running: Collection[str] = ()

    def channels(self, *wanted: str) -> dict[str, str]:
        """Return `Stack.channels` for a decoder whose channel ids are the roles in `wanted`.

        A role that the capture lacks is left out.
        """
        return {role: role for role in wanted if role in self.roles}


@dataclass(frozen=True)
class Layer:
    """One decoder in a stack.

    Attributes:
        decoder: The decoder's id.
        options: Values for its options, by their ids.
        shown: The annotation classes that `--engine sigrok` lists, joined by colons.
        generated: True if the decoder is not shipped, but generated from `datasheet.toml`.
    """

    decoder: str
    options: Options = field(default_factory=dict)
    shown: str = "violation:doubt"
    generated: bool = False

    def with_options(self, options: Options) -> "Layer":
        """Return a copy of the layer that also has `options`."""
        return replace(self, options={**self.options, **options})


@dataclass(frozen=True)
class Stack:
    """Decoders of which each reads the output of the one below it.

    Attributes:
        channels: The role for each channel of the bottom decoder. A stack with no channels is
            not run.
        layers: The decoders, from the bottom up.
    """

    channels: Mapping[str, str]
    layers: Sequence[Layer]

    def with_options(self, bottom: Options, every: Options | None = None) -> "Stack":
        """Return a copy with more options: `bottom` for the bottom decoder, and `every` for all."""
        first, *others = [layer.with_options(every or {}) for layer in self.layers]
        return replace(self, layers=[first.with_options(bottom), *others])

    @property
    def argument(self) -> str:
        """The value of sigrok-cli's -P, for a capture whose channels are named by role.

        For example: "i2c_timing:scl=scl:sda=sda:speed=fast,aat1236:fresh=yes".
        """
        decoders = []
        for index, layer in enumerate(self.layers):
            settings = layer.options
            if index == 0:
                settings = {**self.channels, **layer.options}
            assignments = [f"{key}={value}" for key, value in settings.items()]
            decoders.append(":".join([layer.decoder, *assignments]))
        return ",".join(decoders)


def bus_stack(sheet: Datasheet, lines: Lines, top: Layer | None = None) -> Stack:
    """Return the stack of the bus decoder, set to the part's limits, and the chip's decoder.

    Args:
        sheet: The part.
        lines: The lines that the capture contains.
        top: The chip's decoder. By default it is generated from the part's registers or steps.
    """
    bus = sheet.interface.bus
    if bus == "pwm":
        return dimming_stack(sheet, lines, sheet.interface.line)

    bus_roles = [role for role, pin in sheet.pins.items() if pin.on_bus]
    channels = lines.channels(*bus_roles)
    clock_roles = sheet.roles_of(PinKind.CLOCK, PinKind.ENABLE)
    if not any(role in channels for role in clock_roles):
        return Stack({}, [])  # Nothing can be decoded without the bus's clock, or its only wire.
    if sheet.interface.enable_pin:
        channels |= lines.channels("en")

    if bus == "i2c":
        bottom = _i2c_layer(sheet)
    elif bus == "spi":
        bottom = _spi_layer(sheet)
    else:
        bottom = Layer("s2cwire", _limit_options(s2c_limits(sheet)))

    if top is None:
        top = _generated_layer(sheet)
    if top is None:
        return Stack(channels, [bottom])
    return Stack(channels, [bottom, top])


def dimming_stack(
    sheet: Datasheet,
    lines: Lines,
    role: str,
    part: str = "",
    enables: Mapping[str, str] | None = None,
) -> Stack:
    """Return the stack that decodes a PWM dimming line.

    Args:
        sheet: The part.
        lines: The lines that the capture contains.
        role: The role of the PWM line.
        part: The key of the part's `PartRow` in the decoder's table. The default is its name.
        enables: A second line that also sets the current, as {the decoder's channel: its role}.
    """
    if role not in lines.roles:
        return Stack({}, [])
    options: dict[str, str | float] = {"part": part or sheet.part}
    if sheet.steps:
        options |= counting_option(sheet)
    if sheet.resistor:
        options |= resistor_option(sheet, "resistor_text")
    channels = {"pwm": role, **(enables or {})}
    layer = Layer(DIMMING_DECODER, options, shown="violation:doubt:change:hold")
    return Stack(channels, [layer])


def resistor_option(sheet: Datasheet, name: str = "rset_text") -> dict[str, str]:
    """Return the option that gives a decoder the board's current-setting resistor."""
    ohms = sheet.number(sheet.resistor)
    return {name: _option_text(ohms, "ohm")}


def counting_option(sheet: Datasheet) -> dict[str, str]:
    """Return the option that says whether an S2Cwire burst adds to the count before it."""
    return {"counting": "onward" if sheet.counts_onward else "afresh"}


def fresh_option(sheet: Datasheet) -> dict[str, str]:
    """Return the option that says that the capture begins at power-on, if it does."""
    if sheet.choice("fresh") == "yes":
        return {"fresh": "yes"}
    return {}


def decoder_id(sheet: Datasheet) -> str:
    """Return the id of the part's generated decoder, which Python must be able to import.

    For example, the part "led-8" gives "led_8", and "74hc595" gives "chip_74hc595".
    """
    return re.sub(r"^(?=\d)", "chip_", sheet.part.replace("-", "_"))


def _generated_layer(sheet: Datasheet) -> Layer | None:
    """Return the layer of the part's generated decoder, or None if it has no registers or steps."""
    name = decoder_id(sheet)
    if name in _TAKEN_NAMES:
        name = f"chip_{name}"
    if sheet.uses_registers:
        options: dict[str, str | float] = {**fresh_option(sheet)}
        if sheet.interface.frame_bytes:
            options["chain"] = int(sheet.board.get("chain", 1))
        return Layer(name, options, REGISTER_CLASSES, generated=True)
    if sheet.interface.bus == "s2cwire":
        return Layer(name, counting_option(sheet), STEP_CLASSES, generated=True)
    return None


def _i2c_layer(sheet: Datasheet) -> Layer:
    judged = [*sheet.interface.addresses, *sheet.interface.group_addresses]
    addresses = " ".join(f"0x{address:02X}" for address in judged)
    if sheet.family == "i2c":  # The bare bus.
        addresses = "all"
    return Layer("i2c_timing", {"speed": i2c_speed(sheet), "address_text": addresses})


def _spi_layer(sheet: Datasheet) -> Layer:
    options: dict[str, str | float] = {
        "mode": sheet.interface.mode,
        "frames": sheet.family if sheet.interface.addresses else "all",
        **_limit_options(spi_limits(sheet)),
    }
    if sheet.rule_limit("spi.empty_select").is_bounded:
        options["empty_select"] = "legal"
    if sheet.interface.shifts_unselected:
        chain = int(sheet.board["chain"])
        options["load_bits"] = 8 * sheet.interface.frame_bytes * chain
    return Layer("spi_timing", options)


def _limit_options(limits: Mapping[str, float]) -> dict[str, str]:
    """Return a text option for each limit. The limit "off" becomes the option "off_text"."""
    options = {}
    for name, limit in limits.items():
        unit = "Hz" if name in _FREQUENCY_LIMITS else "s"
        options[f"{name}_text"] = _option_text(limit, unit)
    return options


def _option_text(value: float, unit: str) -> str:
    """Return a value as a person would type it into a decoder's option, such as "22.6k"."""
    return show(value, unit, _OPTION_DIGITS).removesuffix("ohm").replace(" ", "")
