"""Mistakes in a chip's file that show only when its tables are read together."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from hil.chips import known_keys
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Conditions, Method
from hil.chips.loading.magnitudes import impossible_numbers
from hil.chips.pins import USUAL_KINDS, PinKind
from hil.chips.schema import AS2C_MOST_DATA, ONE_WIRE
from hil.verdict.limit import Limit

_BUSES = {"i2c": ("i2c",), "spi": ("spi",), "s2c": ONE_WIRE}
_ADDRESSED = ("i2c", "spi")
_WITH_REGISTERS = (*_ADDRESSED, "as2cwire")
_POINTER_KEYS = (
    "burst",
    "step",
    "readable",
    "flag_bits",
    "increment",
    "wrap",
    "register_byte",
    "passes_over",
)
# The buses that each key is for, by its table. A key that is not here is for any.
_KEYS: dict[str, Mapping[str, tuple[str, ...]]] = {
    "": {"registers": _WITH_REGISTERS, "fields": _WITH_REGISTERS, "commands": _ADDRESSED},
    "interface": {
        **dict.fromkeys(
            ("addresses", "enable_pin", "modes", "assumes", *_POINTER_KEYS), _ADDRESSED
        ),
        **dict.fromkeys(("mode", "read_bit", "write_bit", "frame_bytes", "status"), ("spi",)),
        "start_time": ("i2c",),
        "line": ("pwm", "s2cwire"),
    },
    "steps": {"wraps": ("s2cwire",)},
    "registers": {"busy": ("i2c",), **dict.fromkeys(("volatile", "mirrors", "unless"), _ADDRESSED)},
    "commands": {"busy": ("i2c",)},
}
# The first release took these keys on any bus, so they only warn. No release took the others.
_ONCE_ON_ANY_BUS = (
    "addresses",
    "enable_pin",
    "burst",
    "step",
    "readable",
    "mode",
    "read_bit",
    "line",
)
TOLERATED_KEYS = frozenset(
    {"registers", "steps.wraps", *(f"interface.{key}" for key in _ONCE_ON_ANY_BUS)}
)

Mistakes = Iterator[tuple[str, str]]


def keys_of_other_buses(buses: Collection[str], tables: Mapping[str, Any]) -> Mistakes:
    """Keys that would mean nothing on any of these buses, which are those of the parts that share the tables."""
    for section, keys in _KEYS.items():
        table = tables.get(section, {}) if section else tables
        if not isinstance(table, dict):
            continue  # A part's own table replaces it.
        rows = table.items() if section in ("registers", "commands") else [("", table)]
        for name, row in rows:
            for key, meant in keys.items():
                if isinstance(row, dict) and key in row and set(buses).isdisjoint(meant):
                    place = ".".join(filter(None, (section, name, key)))
                    yield (
                        place,
                        f"it is for a part on {' or '.join(meant)}, and this one is on {min(buses)}; remove it",
                    )
    interface = tables.get("interface", {})
    if isinstance(interface, dict) and "read_bit" in interface and "write_bit" in interface:
        yield "interface.write_bit", "give either it or `read_bit`"


def inconsistencies(sheet: Datasheet) -> Mistakes:
    """Each as the key at fault, and the problem."""
    yield from impossible_numbers(sheet)
    for name, register in sheet.registers.items():
        if sheet.register_at[register.address] is not register:
            yield (
                f"registers.{name}",
                f"{sheet.register_at[register.address].name} has the same address",
            )
    yield from _in_requirements(sheet)
    yield from _in_currents(sheet)
    yield from _in_behaviour(sheet)
    yield from _in_registers(sheet)
    yield from _in_mirrors(sheet)


def _in_mirrors(sheet: Datasheet) -> Mistakes:
    """Registers that mirror one another in a circle have no place to keep their value."""
    for start, cell in sheet.map.cells.items():
        chain, following = [start], cell.mirrors
        while following is not None and following not in chain:
            chain.append(following)
            following = sheet.map.cells[following].mirrors
        if following == start:
            circle = " mirrors ".join(sheet.map.name(address) for address in (*chain, start))
            yield (
                f"registers.{cell.name}.mirrors",
                f"{circle}; remove `mirrors` from the one that holds the value",
            )


def _in_registers(sheet: Datasheet) -> Mistakes:
    access = sheet.map.access
    if not sheet.registers and (access.bus == "as2cwire" or not access.register_byte):
        yield "registers", "give at least one"
    if access.frame_bytes and (access.addresses or access.readable):
        yield (
            "interface.frame_bytes",
            "it is for a part with no device address, and with `readable = false`",
        )
    if access.status is not None and not access.readable:
        yield "interface.status", "it is for a part that can be read"
    for end in {register for wrap in access.wraps for register in wrap[:2]} - set(
        sheet.register_at
    ):
        yield "interface.wrap", f"no register is listed at 0x{end:02X}"
    strange = set(sheet.interface.modes) - {"fast", "standard"}
    if strange and not sheet.path.with_name("driver.py").exists():
        yield "interface.modes", f"{min(strange)!r} is no mode; on I2C choose from fast, standard"
    if not sheet.map.advised and any(field.ranged for field in sheet.map.fields.values()):
        yield "rules", 'a `ranged` field needs the rule "reg.range", with its min and max'
    if sheet.interface.bus == "i2c" and not (
        sheet.interface.addresses and max(sheet.interface.addresses) < 0x80
    ):
        yield "interface.addresses", "give at least one address, as seven bits"
    for name, register in sheet.registers.items():
        interface = sheet.interface
        direction = (
            0
            if interface.addresses or register.address == access.status
            else access.read_bit | access.write_bit
        )
        if register.address & direction:
            yield (
                f"registers.{name}.address",
                "it has the bit that `interface.read_bit` or `write_bit` takes",
            )
        if interface.bus == "as2cwire" and register.address <= AS2C_MOST_DATA:
            yield (
                f"registers.{name}.address",
                f"give its count of edges, which is over {AS2C_MOST_DATA}",
            )
        if (register.default or 0) & ~register.mask:
            yield f"registers.{name}.default", "it has bits outside the register's mask"


def _in_method(sheet: Datasheet, method: Method) -> Mistakes:
    roles = dict.fromkeys((*USUAL_KINDS, *sheet.declared_pins))
    lines = [role for role in roles if sheet.pin(role).kind is not PinKind.RAIL]
    for sink in set(method.leds) - set(sheet.sinks):
        yield "leds", f"the part has no sink {sink}"
    for pin in method.pins if method.kind != "board" else ():
        if pin not in (*lines, *sheet.sinks) and (
            pin.lower() in lines or method.kind == "threshold"
        ):
            yield (
                "measure",
                f"a logic pin goes by its role, not as {pin}; choose from {', '.join(lines)}",
            )
        kinds = [row.method.kind for row in sheet.method_nodes[pin] if row.method]
        if method.kind == "duty" and "frequency" not in kinds:
            yield "kind", f"a duty needs another row that measures the frequency on {pin}"


def _needed(sheet: Datasheet) -> dict[str, known_keys.Bounds]:
    """Return the requirements that the part must have, each with the bounds that it must give."""
    bus = sheet.interface.bus
    if bus == "pwm" and not sheet.sinks:
        needed = {}
    elif (
        bus == "s2cwire"
        and not sheet.has("latch-time")
        and sheet.rule_limit("s2c.t_high").max is None
    ):
        needed = dict(known_keys.NEEDED_WITHOUT_LATCH)
    else:
        needed = dict(known_keys.NEEDED_ON_BUS[bus])
    if sheet.sinks:
        needed |= known_keys.NEEDED_WITH_SINKS
    if sheet.has("supply-range") and not sheet.requirement("supply-range").untested:
        needed["supply-range"] = ("min", "max")
    if sheet.has("spi.f_sclk"):
        needed["spi.f_sclk"] = ("max",)
    return needed


def _in_requirements(sheet: Datasheet) -> Mistakes:
    bus = sheet.interface.bus
    for key, bounds in _needed(sheet).items():
        if not sheet.has(key) or any(getattr(sheet.limit(key), bound) is None for bound in bounds):
            yield (
                f"requirements.{key}",
                f"this part needs this requirement, with {' and '.join(bounds)}",
            )
    for key, requirement in sheet.requirements.items():
        limit = requirement.limit
        known = known_keys.REQUIREMENTS.get(key)
        strict_units = known.units if known and known.is_strict else ()
        yield from _in_conditions(sheet, key, requirement.conditions)
        for place, problem in _in_method(sheet, requirement.method) if requirement.method else ():
            yield f"requirements.{key}.method.{place}", problem
        if requirement.min_is_typical and (key not in sheet.rule_specs or limit.min is None):
            yield (
                f"requirements.{key}.min_is_typical",
                "it is for a timing rule with a min; elsewhere use `standing`",
            )
        if is_for_another_bus(key, bus):
            yield f"requirements.{key}", f"this rule is for another bus than {bus}"
        if not (limit.is_bounded or requirement.untested or requirement.method) and (
            strict_units or (key in sheet.rule_specs and sheet.rule_specs[key].unit)
        ):
            yield f"requirements.{key}", "give its min or max; without one nothing can be judged"
        if limit.is_bounded and strict_units and limit.unit not in strict_units:
            yield f"requirements.{key}", f"its limits must be in {' or '.join(strict_units)}"


def is_for_another_bus(key: str, bus: str) -> bool:
    """Return whether a rule's id belongs to a bus other than `bus`."""
    prefix = key.partition(".")[0]
    return prefix in _BUSES and bus not in _BUSES[prefix]


def _in_conditions(sheet: Datasheet, key: str, stated: Conditions) -> Mistakes:
    """A condition that can never be met would leave its guarantee untested."""
    place = f"requirements.{key}.conditions"
    supplies = (
        sheet.limit("supply-range")
        if sheet.has("supply-range")
        else Limit(0, sheet.supply_rating, "V")
    )
    if stated.supplies and not supplies.contains(stated.supplies.low, stated.supplies.high):
        yield f"{place}.supply", f"it must lie within the part's own range, {supplies}"
    if stated.temperatures and stated.temperatures.high > sheet.temperature_rating:
        yield f"{place}.temperature", "it is past the part's absolute maximum"
    if (
        stated.mode
        and stated.mode not in sheet.interface.modes
        and not sheet.path.with_name("model.py").exists()
    ):
        yield f"{place}.mode", f"{stated.mode!r} is not among `interface.modes`"


def _in_behaviour(sheet: Datasheet) -> Mistakes:
    interface = sheet.interface
    impossible = {
        "matching": (len(sheet.sinks) < 2, "two sinks or more"),
        "wrap-around": (not (sheet.steps and sheet.steps.wraps), "`wraps = true` under [steps]"),
        "shutdown-current": (
            bool(sheet.registers) and not interface.enable_pin,
            "`enable_pin = true`",
        ),
    }
    for key, (lacking, need) in impossible.items():
        if lacking and sheet.has(key) and not sheet.requirement(key).untested:
            yield f"requirements.{key}", f"it needs {need}; or say why it is `untested`"
    if interface.bus in ONE_WIRE:
        if not sheet.has("latch-time") and not sheet.counts_onward:
            yield "settings.counting", "a part with no latch-time can only count onward"
        for pulse, timeout in (("s2c.t_high", "latch-time"), ("s2c.t_low", "off-time")):
            if sheet.has(timeout) and sheet.limit(pulse).high >= sheet.limit(timeout).high:
                yield f"requirements.{pulse}", f"its max must be below that of {timeout}"


def _in_currents(sheet: Datasheet) -> Mistakes:
    if sheet.sinks and not sheet.full_scale_at_default:
        yield "current", "a part with sinks needs full_scale, or reference and resistor"
    if sheet.interface.bus == "s2cwire" and not (
        sheet.steps and len(sheet.codes) > 2 and sheet.sinks
    ):
        yield "steps", "an S²Cwire part needs a table of three steps or more, and at least one sink"
    for name, (levels, enables) in sheet.map.outputs.items():
        for key, named in (("level", levels), ("enable", enables)):
            for address, shift, width in (bits for each in named for bits in each.bits):
                if (1 << width) - 1 << shift & ~sheet.register_at[address].writable:
                    yield (
                        f"sinks.{name}.{key}",
                        f"not all of these bits of {sheet.map.name(address)} can be written",
                    )
    if not sheet.steps or not sheet.sinks:
        return
    if not all(0 <= sheet.fraction(code) <= 1.05 for code in sheet.codes):
        yield "steps.values", f"each must lie between zero and full scale, in {sheet.steps.unit}"
    for name, sink in sheet.sinks.items():
        if sink.level and sink.level.largest < sheet.codes[-1]:
            yield f"sinks.{name}.level", f"it has too few bits for {len(sheet.codes)} steps"
