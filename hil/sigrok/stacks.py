"""Which decoders serve a part, and that choice as sigrok-cli's arguments and as a PulseView set-up."""

import struct
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from hil.chips.datasheet import Datasheet
from hil.chips.schema import ONE_WIRE

Options = Mapping[str, str | float]
PWM_PARTS = ("aat1402", "aat2822", "aat2823", "aat3195-3")
# As each decoder names its channels; PulseView's set-up files go by these names.
_CHANNEL_NAMES = {"en": "EN", "cs": "CS#"}


@dataclass(frozen=True)
class Layer:
    """A decoder, and its annotation classes that hold events and violations."""

    decoder: str
    options: Options = field(default_factory=dict)
    shown: str = "violation"


@dataclass(frozen=True)
class Stack:
    """`channels` maps each channel of the bottom decoder to a role."""

    channels: Mapping[str, str]
    layers: Sequence[Layer]

    @property
    def argument(self) -> str:
        """For a capture whose channels are named by role."""
        settings = [{**self.channels, **self.layers[0].options}, *(layer.options for layer in self.layers[1:])]
        return ",".join(
            ":".join([layer.decoder, *(f"{key}={value}" for key, value in pairs.items())])
            for layer, pairs in zip(self.layers, settings, strict=True)
        )


def _scaled(value: float | None, factor: float) -> float:
    return round((value or 0) * factor, 9)


def s2c_options(sheet: Datasheet) -> dict[str, float]:
    """The part's limits as the s2cwire decoder takes them: microseconds, and the rate in MHz."""
    times = {
        f"{phase}_{side}": getattr(sheet.rule_limit(f"s2c.t_{phase}"), side)
        for phase in ("low", "high")
        for side in ("min", "max")
    }
    times |= {"latch": sheet.latch_time, "off": sheet.limit("off-time").max}
    return {
        "rate_max": _scaled(sheet.rule_limit("s2c.rate").max, 1e-6),
        **{name: _scaled(time, 1e6) for name, time in times.items()},
    }


def spi_options(sheet: Datasheet) -> dict[str, float]:
    """The part's limits as the spi_timing decoder takes them: nanoseconds, and the clock in MHz."""
    limits = {
        name: rule.limit
        for name in ("f_sclk", "t_high", "t_low", "t_su_sdi", "t_h_sdi", "t_su_cs")
        if (rule := sheet.rules.get(f"spi.{name}"))
    }
    return {
        name: _scaled(limit.max, 1e-6) if name == "f_sclk" else _scaled(limit.min, 1e9)
        for name, limit in limits.items()
    }


def chip_stacks(sheet: Datasheet, roles: Collection[str], gsclk_runs: bool = False) -> list[Stack]:
    """For a family with no decoder of its own, only its bus."""

    def present(*wanted: str) -> dict[str, str]:
        return {role: role for role in wanted if role in roles}

    stacks = [
        Stack(
            present("en", "wen", "avdd", "vgh", "vgl"),
            [Layer("aat282x", {"part": sheet.part}, "violation:enable:rail")],
        )
    ]
    stacks = stacks if sheet.family == "aat2822" else []
    bus, top = sheet.interface.bus, list(_chip_layer(sheet, gsclk_runs))
    enable = ["en"] if sheet.interface.enable_pin else []
    if bus == "i2c":
        speed = {100e3: "standard", 1e6: "fast-plus"}.get(sheet.limit("i2c.f_scl").high, "fast")
        address = sheet.interface.addresses[0] if len(sheet.interface.addresses) == 1 and sheet.family != "i2c" else -1
        stacks.append(
            Stack(present("scl", "sda", *enable), [Layer("i2c_timing", {"speed": speed, "address": address}), *top])
        )
    elif bus == "spi" and "clk" in roles:
        options = {"mode": sheet.interface.mode, "frames": "aat2400" if top else "all", **spi_options(sheet)}
        stacks.append(
            Stack(present("clk", "cs", "mosi", "miso", *enable, "vsync"), [Layer("spi_timing", options), *top])
        )
    elif bus in ONE_WIRE:
        stacks.append(Stack(present("en"), [Layer("s2cwire", s2c_options(sheet)), *top]))
    if sheet.family == "aat2400" and present("vsync", "gsclk"):
        stacks.append(
            Stack(present("vsync", "gsclk", *enable), [Layer("aat_vsync", {"timebase": sheet.choice("timebase")})])
        )
    part = sheet.part.removesuffix("-1") if sheet.family == "aat2822" else sheet.part
    line = sheet.interface.line if bus == "pwm" else "pwm"
    if part in PWM_PARTS and line in roles:
        options = {"part": part, "resistor": sheet.number(sheet.resistor) if sheet.resistor else 0.0}
        stacks.append(Stack({"pwm": line}, [Layer("aat_pwm", options, "violation:change:hold")]))
    elif bus == "pwm" and sheet.sinks and line in roles:
        stacks.append(Stack({"data": line}, [Layer("pwm")]))
    return [stack for stack in stacks if stack.channels]


def _chip_layer(sheet: Datasheet, gsclk_runs: bool) -> Iterator[Layer]:
    rset = {"rset": _scaled(sheet.number("rset"), 1e-3)} if "rset" in sheet.settings else {}
    fresh: Options = {"fresh": "yes"} if sheet.choice("fresh") == "yes" else {}
    counting, steps = {"counting": sheet.choice("counting")}, "code:shutdown:unknown:misuse"
    if sheet.family == "aat1236":
        yield Layer("aat1236", {**rset, **fresh}, "event:misuse")
    elif sheet.family == "aat1402":
        yield Layer("aat1402", {**rset, **counting}, steps)
    elif sheet.family == "aat3195":
        yield Layer("aat3195", {"part": sheet.part, **counting}, steps)
    elif sheet.family == "aat2400":
        timebase = sheet.choice("timebase").replace("auto", "gsclk" if gsclk_runs else "pll")
        yield Layer("aat2400", {"part": sheet.part, **rset, **fresh, "timebase": timebase}, "write:read:misuse")


def pulseview_setup(stacks: Sequence[Stack], signals: Mapping[str, str]) -> str:
    """A `.pvs` file. `signals` gives the capture's channel for each role."""
    lines = ["[General]", f"decode_signals={len(stacks)}"]
    for number, stack in enumerate(stacks):
        lines += ["", f"[decode_signal{number}]", f"name={stack.layers[-1].decoder}", "enabled=true"]
        lines += [f"decoders={len(stack.layers)}", f"channels={len(stack.channels)}"]
        for place, layer in enumerate(stack.layers):
            key = f"decoder{place}\\"
            lines += [f"{key}id={layer.decoder}", f"{key}visible=true", f"{key}options={len(layer.options)}"]
            for index, (name, value) in enumerate(layer.options.items()):
                kind, data = _variant(value)
                lines += [
                    f"{key}option{index}\\{field}"
                    for field in (f"name={name}", f"type={kind}", f"value=@ByteArray({data})")
                ]
        for place, (channel, role) in enumerate(stack.channels.items()):
            if stack.layers[0].decoder == "s2cwire":
                name = "EN/SET"
            elif channel == "data":
                name = "Data"
            else:
                name = _CHANNEL_NAMES.get(channel, channel.upper())
            settings = (f"name={name}", "initial_pin_state=2", f"assigned_signal_name={_quoted(signals[role])}")
            lines += [f"channel{place}\\{setting}" for setting in settings]
    return "\n".join(lines) + "\n"


def _variant(value: str | float) -> tuple[str, str]:
    """A GLib variant's type, and its bytes as Qt escapes them."""
    if isinstance(value, str):
        kind, data = "s", value.encode() + b"\0"
    elif isinstance(value, int):
        kind, data = "x", struct.pack("<q", value)
    else:
        kind, data = "d", struct.pack("<d", value)
    return kind, "".join(f"\\x{byte:x}" for byte in data)


def _quoted(text: str) -> str:
    """Whatever a channel is called, its name stays one value."""
    if text.isascii() and text.replace("/", "").replace("_", "").isalnum():
        return text
    units = struct.unpack(f"<{len(text.encode('utf-16-le')) // 2}H", text.encode("utf-16-le"))
    escape = "\\x40" if text.startswith("@") else ""
    return '"' + escape + "".join(f"\\x{unit:x}" for unit in units) + '"'
