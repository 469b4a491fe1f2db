"""Which decoders serve a part, with their channels and options."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hil.chips.datasheet import Datasheet
from hil.chips.schema import ONE_WIRE
from hil.trace.quantity import show

Options = Mapping[str, str | float]
_STOCK_PWM = "pwm"
PWM_PARTS = ("aat1402", "aat2822", "aat2823", "aat3195-3")


@dataclass(frozen=True)
class Layer:
    """A decoder, and its annotation classes that hold events and violations."""

    decoder: str
    options: Options = field(default_factory=dict)
    shown: str = "violation:doubt"


@dataclass(frozen=True)
class Stack:
    """`channels` maps each channel of the bottom decoder to a role."""

    channels: Mapping[str, str]
    layers: Sequence[Layer]

    def with_options(self, bottom: Options, every: Options | None = None) -> "Stack":
        """With more options for our decoders in it: for the one at the `bottom`, and for `every` one."""
        layers = [
            replace(layer, options={**layer.options, **(every or {}), **(bottom if layer is self.layers[0] else {})})
            for layer in self.layers
        ]
        return self if self.layers[0].decoder == _STOCK_PWM else replace(self, layers=layers)

    @property
    def argument(self) -> str:
        """For a capture whose channels are named by role."""
        settings = [{**self.channels, **self.layers[0].options}, *(layer.options for layer in self.layers[1:])]
        return ",".join(
            ":".join([layer.decoder, *(f"{key}={value}" for key, value in pairs.items())])
            for layer, pairs in zip(self.layers, settings, strict=True)
        )


def s2c_limits(sheet: Datasheet) -> dict[str, float]:
    """The part's limits in seconds and Hz, by the names of the s2cwire decoder's options. Zero is no limit."""
    limits = {
        f"{phase}_{side}": getattr(sheet.rule_limit(f"s2c.t_{phase}"), side)
        for phase in ("low", "high")
        for side in ("min", "max")
    }
    limits |= {
        "rate_max": sheet.rule_limit("s2c.rate").max,
        "latch": sheet.latch_time,
        "off": sheet.limit("off-time").max,
    }
    return {name: limit or 0.0 for name, limit in limits.items()}


def spi_limits(sheet: Datasheet) -> dict[str, float]:
    """The same for the spi_timing decoder."""
    times = ("t_high", "t_low", "t_su_sdi", "t_h_sdi", "t_su_cs")
    limits = {"f_sclk": sheet.rule_limit("spi.f_sclk").max} | {
        name: sheet.rule_limit(f"spi.{name}").min for name in times
    }
    return {name: limit or 0.0 for name, limit in limits.items()}


def _typed(value: float, unit: str) -> str:
    """As a person would type it into a decoder's option."""
    return show(value, unit, 9).removesuffix("ohm").replace(" ", "")


def _as_options(limits: Mapping[str, float]) -> Options:
    units = {name: "Hz" if name in ("f_sclk", "rate_max") else "s" for name in limits}
    return {f"{name}_text": _typed(limit, units[name]) for name, limit in limits.items()}


def chip_stacks(sheet: Datasheet, roles: Collection[str], gsclk_runs: bool = False) -> list[Stack]:
    """For a family with no decoder of its own, only its bus."""

    def present(*wanted: str) -> dict[str, str]:
        return {role: role for role in wanted if role in roles}

    stacks = [
        Stack(
            present("en", "wen", "avdd", "vgh", "vgl"),
            [Layer("aat282x", {"part": sheet.part}, "violation:doubt:enable:rail")],
        )
    ]
    stacks = stacks if sheet.family == "aat2822" else []
    bus, top = sheet.interface.bus, list(_chip_layer(sheet, gsclk_runs))
    enable = ["en"] if sheet.interface.enable_pin else []
    if bus == "i2c":
        speed = {100e3: "standard", 1e6: "fast-plus"}.get(sheet.limit("i2c.f_scl").high, "fast")
        addresses = sheet.interface.addresses
        address = f"0x{addresses[0]:02X}" if len(addresses) == 1 and sheet.family != "i2c" else "all"
        stacks.append(
            Stack(
                present("scl", "sda", *enable), [Layer("i2c_timing", {"speed": speed, "address_text": address}), *top]
            )
        )
    elif bus == "spi" and "clk" in roles:
        options = {
            "mode": sheet.interface.mode,
            "frames": "aat2400" if top else "all",
            **_as_options(spi_limits(sheet)),
        }
        if sheet.rule_limit("spi.empty_select").is_bounded:
            options["empty_select"] = "legal"
        stacks.append(
            Stack(present("clk", "cs", "mosi", "miso", *enable, "vsync"), [Layer("spi_timing", options), *top])
        )
    elif bus in ONE_WIRE:
        stacks.append(Stack(present("en"), [Layer("s2cwire", _as_options(s2c_limits(sheet))), *top]))
    if sheet.family == "aat2400" and present("vsync", "gsclk"):
        stacks.append(
            Stack(present("vsync", "gsclk", *enable), [Layer("aat_vsync", {"timebase": sheet.choice("timebase")})])
        )
    part = sheet.part.removesuffix("-1") if sheet.family == "aat2822" else sheet.part
    line = sheet.interface.line if bus == "pwm" else "pwm"
    if part in PWM_PARTS and line in roles:
        dimming = {"part": part} | ({"counting": sheet.choice("counting")} if sheet.steps else {})
        dimming |= {"resistor_text": _typed(sheet.number(sheet.resistor), "ohm")} if sheet.resistor else {}
        other = "wen" if sheet.family == "aat2822" else "en"
        enables = present(other) if other != line else {}
        stacks.append(Stack({"pwm": line} | enables, [Layer("aat_pwm", dimming, "violation:doubt:change:hold")]))
    elif bus == "pwm" and sheet.sinks and line in roles:
        stacks.append(Stack({"data": line}, [Layer(_STOCK_PWM)]))
    return [stack for stack in stacks if stack.channels]


def _chip_layer(sheet: Datasheet, gsclk_runs: bool) -> Iterator[Layer]:
    rset = {"rset_text": _typed(sheet.number("rset"), "ohm")} if "rset" in sheet.settings else {}
    fresh: Options = {"fresh": "yes"} if sheet.choice("fresh") == "yes" else {}
    counting, steps = {"counting": sheet.choice("counting")}, "code:shutdown:unknown:misuse"
    if sheet.family == "aat1236":
        yield Layer("aat1236", {**rset, **fresh}, "event:misuse:doubt")
    elif sheet.family == "aat1402":
        yield Layer("aat1402", {**rset, **counting}, steps)
    elif sheet.family == "aat3195":
        yield Layer("aat3195", {"part": sheet.part, **counting}, steps)
    elif sheet.family == "aat2400":
        timebase = sheet.choice("timebase").replace("auto", "gsclk" if gsclk_runs else "pll")
        yield Layer("aat2400", {"part": sheet.part, **rset, **fresh, "timebase": timebase}, "write:read:misuse:doubt")
