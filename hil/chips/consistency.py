"""Mistakes in a chip's file that show only when its tables are read together."""

from collections.abc import Iterator

from hil.chips.datasheet import Datasheet
from hil.chips.rules import TEXTS

_NEEDED = {
    "s2cwire": {
        "s2c.t_low": "min max",
        "s2c.t_high": "min max",
        "s2c.rate": "max",
        "latch-time": "max",
        "off-time": "max",
    },
    "i2c": {"i2c.f_scl": "max", "i2c.t_low": "min", "i2c.t_high": "min"},
    "pwm": {"pwm.frequency": "max"},
}
_UNITS = {
    "full-scale": ("A", "%", "V"),
    "matching": ("%",),
    "shutdown-current": ("A",),
    **dict.fromkeys(("latch-time", "off-time", "soft-start", "turn-on-delay"), ("s",)),
    **dict.fromkeys(("thermal-shutdown", "thermal-hysteresis"), ("C",)),
    **dict.fromkeys(
        ("supply-range", "uvlo-rising", "uvlo-falling", "uvlo-hysteresis", "ovp-threshold", "ovp-hysteresis"), ("V",)
    ),
}
_BUSES = {"i2c": "i2c", "spi": "spi", "s2c": "s2cwire"}

Mistakes = Iterator[tuple[str, str]]


def inconsistencies(sheet: Datasheet) -> Mistakes:
    """Each as the key at fault, and the problem."""
    yield from _in_requirements(sheet)
    yield from _in_currents(sheet)
    yield from _in_behaviour(sheet)
    if sheet.interface.bus == "i2c" and not (sheet.interface.addresses and max(sheet.interface.addresses) < 0x80):
        yield "interface.addresses", "give at least one address, as seven bits"
    for name, register in sheet.registers.items():
        if sheet.register_at[register.address] is not register:
            yield f"registers.{name}", f"{sheet.register_at[register.address].name} has the same address"
        interface = sheet.interface
        if interface.bus == "spi" and not interface.addresses and register.address & interface.read_bit:
            yield f"registers.{name}.address", "it has the bit that `interface.read_bit` says means read"
        if (register.default or 0) & ~register.mask:
            yield f"registers.{name}.default", "it has bits outside the register's mask"


def _in_requirements(sheet: Datasheet) -> Mistakes:
    bus = sheet.interface.bus
    needed = dict(_NEEDED.get(bus, {})) if sheet.sinks or bus != "pwm" else {}
    if sheet.sinks:
        needed["full-scale"] = "min max"
    if sheet.has("supply-range") and not sheet.requirement("supply-range").untested:
        needed["supply-range"] = "min max"
    if sheet.has("spi.f_sclk"):
        needed["spi.f_sclk"] = "max"
    for key, bounds in needed.items():
        if not sheet.has(key) or any(getattr(sheet.limit(key), bound) is None for bound in bounds.split()):
            yield f"requirements.{key}", f"this part needs this requirement, with {' and '.join(bounds.split())}"
    for key, requirement in sheet.requirements.items():
        limit = requirement.limit
        if requirement.min_is_typical and (key not in TEXTS or limit.min is None):
            yield f"requirements.{key}.min_is_typical", "it is for a timing rule with a min; elsewhere use `standing`"
        if _BUSES.get(key.partition(".")[0], bus) != bus:
            yield f"requirements.{key}", f"this rule is for another bus than {bus}"
        if not str(limit) and not requirement.untested and (key in _UNITS or (key in TEXTS and TEXTS[key].unit)):
            yield f"requirements.{key}", "give its min or max; without one nothing can be judged"
        if str(limit) and limit.unit not in _UNITS.get(key, (limit.unit,)):
            yield f"requirements.{key}", f"its limits must be in {' or '.join(_UNITS[key])}"


def _in_behaviour(sheet: Datasheet) -> Mistakes:
    interface = sheet.interface
    impossible = {
        "matching": (len(sheet.sinks) < 2, "two sinks or more"),
        "wrap-around": (not (sheet.steps and sheet.steps.wraps), "`wraps = true` under [steps]"),
        "shutdown-current": (bool(sheet.registers) and not interface.enable_pin, "`enable_pin = true`"),
    }
    for key, (lacking, need) in impossible.items():
        if lacking and sheet.has(key) and not sheet.requirement(key).untested:
            yield f"requirements.{key}", f"it needs {need}; or say why it is `untested`"
    if interface.bus == "s2cwire":
        for pulse, timeout in (("s2c.t_high", "latch-time"), ("s2c.t_low", "off-time")):
            if sheet.limit(pulse).high >= sheet.limit(timeout).high:
                yield f"requirements.{pulse}", f"its max must be below that of {timeout}"


def _in_currents(sheet: Datasheet) -> Mistakes:
    if sheet.sinks and not sheet.full_scale_at_default:
        yield "current", "a part with sinks needs full_scale, or reference and resistor"
    if sheet.interface.bus == "s2cwire" and not (sheet.steps and len(sheet.codes) > 2 and sheet.sinks):
        yield "steps", "an S²Cwire part needs a table of three steps or more, and at least one sink"
    for name, sink in sheet.sinks.items():
        for key, bits in (("level", sink.level), ("enable", sink.enable)):
            if bits and bits.into(0, bits.largest) & ~bits.register.writable:
                yield f"sinks.{name}.{key}", f"not all of these bits of {bits.register.name} can be written"
    if not sheet.steps or not sheet.sinks:
        return
    if not all(0 <= sheet.fraction(code) <= 1.05 for code in sheet.codes):
        yield "steps.values", f"each must lie between zero and full scale, in {sheet.steps.unit}"
    for name, sink in sheet.sinks.items():
        if sink.level and sink.level.largest < sheet.codes[-1]:
            yield f"sinks.{name}.level", f"it has too few bits for {len(sheet.codes)} steps"
