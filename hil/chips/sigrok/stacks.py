"""Which sigrok decoders serve a part, with their channels and options."""

import re
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.chips.sigrok.tables import i2c_speed, s2c_limits, spi_limits
from hil.trace.quantity import show

Options = Mapping[str, str | float]

DIMMING_DECODER = "aat_pwm"
# The annotation classes in which a chip's decoder gives events and findings.
REGISTER_CLASSES = "write:read:misuse:doubt"
STEP_CLASSES = "code:shutdown:unknown:misuse"
# A decoder is a Python package, so one with such a name would hide a package that the others need.
_TAKEN_NAMES = {
    "common",
    "sigrokdecode",
    "i2c_timing",
    "spi_timing",
    "s2cwire",
    *sys.stdlib_module_names,
}


@dataclass(frozen=True)
class Lines:
    """What a capture has.

    Attributes:
        roles: The roles of its lines.
        running: The roles of the lines that carry more than a single pulse.
    """

    roles: Collection[str]
    running: Collection[str] = ()

    def channels(self, *wanted: str) -> dict[str, str]:
        """Return `Stack.channels` for a decoder whose channels are named as the roles, without absent lines."""
        return {role: role for role in wanted if role in self.roles}


@dataclass(frozen=True)
class Layer:
    """One decoder in a stack.

    Attributes:
        decoder: Its id.
        options: Values for its options, by their ids.
        shown: The annotation classes that `--engine sigrok` lists, joined by colons.
        generated: True for the decoder that is made from the part's `datasheet.toml` when it is needed.
    """

    decoder: str
    options: Options = field(default_factory=dict)
    shown: str = "violation:doubt"
    generated: bool = False

    def with_options(self, options: Options) -> "Layer":
        """Return the same layer with further options."""
        return replace(self, options={**self.options, **options})


@dataclass(frozen=True)
class Stack:
    """Decoders on top of one another.

    Attributes:
        channels: The role for each channel of the bottom decoder. A stack with no channels is left out.
        layers: The decoders, from the bottom up.
    """

    channels: Mapping[str, str]
    layers: Sequence[Layer]

    def with_options(self, bottom: Options, every: Options | None = None) -> "Stack":
        """Return the same stack with further options for the `bottom` decoder, and for `every` decoder."""
        first, *others = [layer.with_options(every or {}) for layer in self.layers]
        return replace(self, layers=[first.with_options(bottom), *others])

    @property
    def argument(self) -> str:
        """The value of sigrok-cli's -P, for a capture whose channels are named by role."""
        settings = [
            {**self.channels, **self.layers[0].options},
            *(layer.options for layer in self.layers[1:]),
        ]
        return ",".join(
            ":".join([layer.decoder, *(f"{key}={value}" for key, value in pairs.items())])
            for layer, pairs in zip(self.layers, settings, strict=True)
        )


def bus_stack(sheet: Datasheet, lines: Lines, top: Layer | None = None) -> Stack:
    """Return the decoder of the part's bus, set to the part's limits, with the chip's decoder on it.

    Args:
        sheet: The part.
        lines: What the capture has.
        top: The chip's decoder. By default it is generated from the part's registers or steps.
    """
    bus = sheet.interface.bus
    if bus == "pwm":
        return dimming_stack(sheet, lines, sheet.interface.line)

    channels = lines.channels(*(role for role, pin in sheet.pins.items() if pin.on_bus))
    if not channels.keys() & set(sheet.roles_of(PinKind.CLOCK, PinKind.ENABLE)):
        return Stack({}, [])  # Nothing can be decoded without the bus's clock, or its only wire.
    if sheet.interface.enable_pin:
        channels |= lines.channels("en")

    if bus == "i2c":
        bottom = _i2c_layer(sheet)
    elif bus == "spi":
        bottom = _spi_layer(sheet)
    else:
        bottom = Layer("s2cwire", _limit_options(s2c_limits(sheet)))
    top = top or _generated_layer(sheet)
    return Stack(channels, [bottom, top] if top else [bottom])


def dimming_stack(
    sheet: Datasheet,
    lines: Lines,
    role: str,
    part: str = "",
    enables: Mapping[str, str] | None = None,
) -> Stack:
    """Return the decoder of a PWM line.

    Args:
        sheet: The part.
        lines: What the capture has.
        role: The role of the PWM line.
        part: The key of the part's `PartRow` in the decoder's table, if that is not the part's name.
        enables: The decoder's channel for a second line that sets the current, with that line's role.
    """
    if role not in lines.roles:
        return Stack({}, [])
    options: dict[str, str | float] = {"part": part or sheet.part}
    if sheet.steps:
        options |= counting_option(sheet)
    if sheet.resistor:
        options |= resistor_option(sheet, "resistor_text")
    return Stack(
        {"pwm": role, **(enables or {})},
        [Layer(DIMMING_DECODER, options, "violation:doubt:change:hold")],
    )


def resistor_option(sheet: Datasheet, name: str = "rset_text") -> dict[str, str]:
    """Return the option that gives a decoder the board's resistor."""
    return {name: _typed(sheet.number(sheet.resistor), "ohm")}


def counting_option(sheet: Datasheet) -> dict[str, str]:
    """Return the option that says whether an S2Cwire burst adds to the count before it."""
    return {"counting": "onward" if sheet.counts_onward else "afresh"}


def fresh_option(sheet: Datasheet) -> dict[str, str]:
    """Return the option that says that the capture begins at power-on, if it does."""
    return {"fresh": "yes"} if sheet.choice("fresh") == "yes" else {}


def decoder_id(sheet: Datasheet) -> str:
    """Return the id of the part's generated decoder: its name, as one that Python can import."""
    return re.sub(r"^(?=\d)", "chip_", sheet.part.replace("-", "_"))


def _generated_layer(sheet: Datasheet) -> Layer | None:
    name = decoder_id(sheet)
    if name in _TAKEN_NAMES:
        name = f"chip_{name}"
    if sheet.uses_registers:
        layer = Layer(name, fresh_option(sheet), REGISTER_CLASSES, generated=True)
        if sheet.interface.frame_bytes:
            return layer.with_options({"chain": int(sheet.board.get("chain", 1))})
        return layer
    if sheet.interface.bus == "s2cwire":
        return Layer(name, counting_option(sheet), STEP_CLASSES, generated=True)
    return None


def _i2c_layer(sheet: Datasheet) -> Layer:
    is_bare_bus = sheet.family == "i2c"
    addresses = (
        "all"
        if is_bare_bus
        else " ".join(f"0x{address:02X}" for address in sheet.interface.addresses)
    )
    return Layer("i2c_timing", {"speed": i2c_speed(sheet), "address_text": addresses})


def _spi_layer(sheet: Datasheet) -> Layer:
    options: dict[str, str | float] = {
        "mode": sheet.interface.mode,
        "frames": sheet.family if sheet.interface.addresses else "all",
        **_limit_options(spi_limits(sheet)),
    }
    if sheet.rule_limit("spi.empty_select").is_bounded:
        options["empty_select"] = "legal"
    return Layer("spi_timing", options)


def _limit_options(limits: Mapping[str, float]) -> dict[str, str]:
    rates = ("f_sclk", "rate_max")
    return {
        f"{name}_text": _typed(limit, "Hz" if name in rates else "s")
        for name, limit in limits.items()
    }


def _typed(value: float, unit: str) -> str:
    """Return a value as a person would type it into a decoder's option."""
    return show(value, unit, 9).removesuffix("ohm").replace(" ", "")
