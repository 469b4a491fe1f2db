"""Finds the mistakes in a `datasheet.toml` that show only when its tables are read together.

The checks run on a finished `Datasheet`. Each check yields the dotted key at fault and the
problem, and the loader raises the first one as an InputError. To add a check, write such a
function and call it from `inconsistencies`. A stored file must still open, so a new check on an
old key belongs with the warnings in `ignored_keys` or `magnitudes`.
"""

from hil.chips import known_keys
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Conditions, Method, Requirement
from hil.chips.loading.bus_keys import is_for_another_bus
from hil.chips.loading.diagnostics import Problems
from hil.chips.loading.magnitudes import impossible_numbers
from hil.chips.pins import USUAL_KINDS, PinKind
from hil.chips.portable.register_map import GENERAL_CALL
from hil.chips.schema import AS2C_MOST_DATA, ONE_WIRE
from hil.verdict.limit import Limit

_MAX_I2C_ADDRESS = 0x7F  # Seven bits.
_GENERIC_DRIVER_MODES = {"fast", "standard"}
_MIN_S2C_STEPS = 3
# Our assumption: a rounded table of steps may exceed full scale by up to 5 %.
_MAX_STEP_FRACTION = 1.05


def inconsistencies(sheet: Datasheet) -> Problems:
    """Yield the key and the problem of each mistake that makes a part unusable."""
    # The order matters, because a later check may rely on what an earlier one has established.
    yield from impossible_numbers(sheet)
    yield from _check_unique_addresses(sheet)
    yield from _check_needed_requirements(sheet)
    for requirement in sheet.requirements.values():
        yield from _check_requirement(sheet, requirement)
    yield from _check_sinks(sheet)
    yield from _check_steps(sheet)
    yield from _check_testable(sheet)
    yield from _check_s2cwire_timing(sheet)
    yield from _check_register_access(sheet)
    yield from _check_group_addresses(sheet)
    yield from _check_registers(sheet)
    yield from _check_mirrors(sheet)


def _family_has_module(sheet: Datasheet, file_name: str) -> bool:
    return sheet.path.with_name(file_name).exists()


def _is_tested(sheet: Datasheet, key: str) -> bool:
    return sheet.has(key) and not sheet.requirement(key).untested


# Requirements.


def _needed_requirements(sheet: Datasheet) -> dict[str, known_keys.Bounds]:
    """Return the requirements that the part must have, each with the bounds that it must give."""
    bus = sheet.interface.bus
    may_latch = sheet.has("latch-time") or sheet.rule_limit("s2c.t_high").max is not None
    if bus == "pwm" and not sheet.sinks:
        needed = {}
    elif bus == "s2cwire" and not may_latch:
        needed = dict(known_keys.NEEDED_WITHOUT_LATCH)
    else:
        needed = dict(known_keys.NEEDED_ON_BUS[bus])

    if sheet.sinks:
        needed |= known_keys.NEEDED_WITH_SINKS
    if _is_tested(sheet, "supply-range"):
        needed["supply-range"] = ("min", "max")
    if sheet.has("spi.f_sclk"):
        needed["spi.f_sclk"] = ("max",)
    return needed


def _check_needed_requirements(sheet: Datasheet) -> Problems:
    for key, bounds in _needed_requirements(sheet).items():
        if sheet.has(key) and all(getattr(sheet.limit(key), side) is not None for side in bounds):
            continue
        problem = f"this part needs this requirement, with {' and '.join(bounds)}"
        yield f"requirements.{key}", problem


def _check_requirement(sheet: Datasheet, requirement: Requirement) -> Problems:
    key = f"requirements.{requirement.key}"
    yield from _check_conditions(sheet, f"{key}.conditions", requirement.conditions)
    if requirement.method:
        yield from _check_method_pins(sheet, f"{key}.method", requirement.method)

    is_rule_with_min = requirement.key in sheet.rule_specs and requirement.limit.min is not None
    if requirement.min_is_typical and not is_rule_with_min:
        problem = "it is for a timing rule with a min; elsewhere use `standing`"
        yield f"{key}.min_is_typical", problem
    if is_for_another_bus(requirement.key, sheet.interface.bus):
        yield key, f"this rule is for another bus than {sheet.interface.bus}"
    yield from _check_limits(sheet, key, requirement)


def _check_limits(sheet: Datasheet, key: str, requirement: Requirement) -> Problems:
    """Check that a row has limits in the right unit, if shared code judges a number by it."""
    required_units: tuple[str, ...] = ()
    known = known_keys.REQUIREMENTS.get(requirement.key)
    if known and known.is_strict:
        required_units = known.units

    if requirement.limit.is_bounded:
        if required_units and requirement.limit.unit not in required_units:
            yield key, f"its limits must be in {' or '.join(required_units)}"
        return
    if requirement.untested or requirement.method:
        return
    rule = sheet.rule_specs.get(requirement.key)
    rule_has_value = rule is not None and bool(rule.unit)
    if required_units or rule_has_value:
        yield key, "give its min or max; without one nothing can be judged"


def _check_conditions(sheet: Datasheet, key: str, conditions: Conditions) -> Problems:
    """Check that a row's conditions can be met. Otherwise its guarantee would never be tested."""
    if sheet.has("supply-range"):
        supply_range = sheet.limit("supply-range")
    else:
        supply_range = Limit(0, sheet.supply_rating, "V")
    supplies = conditions.supplies
    if supplies and not supply_range.contains(supplies.low, supplies.high):
        yield f"{key}.supply", f"it must lie within the part's own range, {supply_range}"

    if conditions.temperatures and conditions.temperatures.high > sheet.temperature_rating:
        yield f"{key}.temperature", "it is past the part's absolute maximum"

    # A family's own model may have modes that the file does not list.
    mode_is_unlisted = conditions.mode and conditions.mode not in sheet.interface.modes
    if mode_is_unlisted and not _family_has_module(sheet, "model.py"):
        yield f"{key}.mode", f"{conditions.mode!r} is not among `interface.modes`"


def _check_method_pins(sheet: Datasheet, key: str, method: Method) -> Problems:
    """Check the sinks and the pins that a method names against those of the part."""
    for sink in method.leds:
        if sink not in sheet.sinks:
            yield f"{key}.leds", f"the part has no sink {sink}"
    if method.kind == "board":
        return  # It names settings, not pins.

    roles = dict.fromkeys((*USUAL_KINDS, *sheet.declared_pins))
    logic_roles = [role for role in roles if sheet.pin(role).kind is not PinKind.RAIL]
    for pin in method.pins:
        # Any other name is allowed, and means an analog node such as FB.
        is_known = pin in logic_roles or pin in sheet.sinks
        is_meant_as_logic = pin.lower() in logic_roles or method.kind == "threshold"
        if is_meant_as_logic and not is_known:
            choices = ", ".join(logic_roles)
            problem = f"a logic pin goes by its role, not as {pin}; choose from {choices}"
            yield f"{key}.measure", problem

        kinds_on_pin = [row.method.kind for row in sheet.method_nodes[pin] if row.method]
        if method.kind == "duty" and "frequency" not in kinds_on_pin:
            yield f"{key}.kind", f"a duty needs another row that measures the frequency on {pin}"


def _check_testable(sheet: Datasheet) -> Problems:
    """Check that the part has what the common test of each of its requirements needs."""
    missing = {}
    if len(sheet.sinks) < 2:
        missing["matching"] = "two sinks or more"
    if not sheet.steps or not sheet.steps.wraps:
        missing["wrap-around"] = "`wraps = true` under [steps]"
    if sheet.registers and not sheet.interface.enable_pin:
        missing["shutdown-current"] = "`enable_pin = true`"

    for key, need in missing.items():
        if _is_tested(sheet, key):
            yield f"requirements.{key}", f"it needs {need}; or say why it is `untested`"


def _check_s2cwire_timing(sheet: Datasheet) -> Problems:
    if sheet.interface.bus not in ONE_WIRE:
        return
    if not sheet.has("latch-time") and not sheet.counts_onward:
        yield "settings.counting", "a part with no latch-time can only count onward"
    # A legal pulse must end before the chip takes it for a latch or a shutdown.
    for pulse, timeout in (("s2c.t_high", "latch-time"), ("s2c.t_low", "off-time")):
        if sheet.has(timeout) and sheet.limit(pulse).high >= sheet.limit(timeout).high:
            yield f"requirements.{pulse}", f"its max must be below that of {timeout}"


# Sinks and their steps.


def _check_sinks(sheet: Datasheet) -> Problems:
    if sheet.sinks and not sheet.full_scale_at_default:
        yield "current", "a part with sinks needs full_scale, or reference and resistor"
    if sheet.interface.bus == "s2cwire":
        has_steps = sheet.steps and len(sheet.codes) >= _MIN_S2C_STEPS
        if not has_steps or not sheet.sinks:
            problem = "an S²Cwire part needs a table of three steps or more, and at least one sink"
            yield "steps", problem

    for name, output in sheet.map.outputs.items():
        for level in output.levels:
            yield from _check_writable(sheet, f"sinks.{name}.level", level.bits)
        for enable in output.enables:
            yield from _check_writable(sheet, f"sinks.{name}.enable", enable.bits)


def _check_writable(sheet: Datasheet, key: str, bits: tuple[tuple[int, int, int], ...]) -> Problems:
    for address, shift, width in bits:
        mask = ((1 << width) - 1) << shift
        if mask & ~sheet.register_at[address].writable:
            yield key, f"not all of these bits of {sheet.map.name(address)} can be written"


def _check_steps(sheet: Datasheet) -> Problems:
    if not sheet.steps or not sheet.sinks:
        return
    if not all(0 <= sheet.fraction(code) <= _MAX_STEP_FRACTION for code in sheet.codes):
        yield "steps.values", f"each must lie between zero and full scale, in {sheet.steps.unit}"
    for name, sink in sheet.sinks.items():
        if sink.level and sink.level.largest < sheet.codes[-1]:
            yield f"sinks.{name}.level", f"it has too few bits for {len(sheet.codes)} steps"


# Registers.


def _check_unique_addresses(sheet: Datasheet) -> Problems:
    for name, register in sheet.registers.items():
        last_at_address = sheet.register_at[register.address]
        if last_at_address is not register:
            yield f"registers.{name}", f"{last_at_address.name} has the same address"


def _check_register_access(sheet: Datasheet) -> Problems:
    """Check the keys of [interface] that say how the host reaches the registers."""
    access = sheet.map.access
    needs_registers = access.bus == "as2cwire" or not access.register_byte
    if needs_registers and not sheet.registers:
        yield "registers", "give at least one"
    if access.frame_bytes and (access.addresses or access.readable):
        problem = "it is for a part with no device address, and with `readable = false`"
        yield "interface.frame_bytes", problem
    if sheet.interface.shifts_unselected and not access.frame_bytes:
        yield "interface.shifts_unselected", "it needs `frame_bytes`, the shift register's length"
    if access.status is not None and not access.readable:
        yield "interface.status", "it is for a part that can be read"
    for wrap in sheet.interface.wrap:
        for address in (wrap.after, wrap.to):
            if address not in sheet.register_at:
                yield "interface.wrap", f"no register is listed at 0x{address:02X}"

    unknown_modes = set(sheet.interface.modes) - _GENERIC_DRIVER_MODES
    if unknown_modes and not _family_has_module(sheet, "driver.py"):
        problem = f"{min(unknown_modes)!r} is no mode; on I2C choose from fast, standard"
        yield "interface.modes", problem
    has_ranged_field = any(field.ranged for field in sheet.map.fields.values())
    if has_ranged_field and not sheet.map.advised:
        yield "rules", 'a `ranged` field needs the rule "reg.range", with its min and max'
    addresses = sheet.interface.addresses
    if access.bus == "i2c" and (not addresses or max(addresses) > _MAX_I2C_ADDRESS):
        yield "interface.addresses", "give at least one address, as seven bits"


def _check_group_addresses(sheet: Datasheet) -> Problems:
    key = "interface.group_addresses"
    for address in sheet.interface.group_addresses:
        if address > _MAX_I2C_ADDRESS:
            yield key, f"give 0x{address:02X} as seven bits, which is 0x{address >> 1:02X}"
        if address in sheet.interface.addresses:
            yield key, f"0x{address:02X} is under `addresses` too; remove it from one of them"
        if address == GENERAL_CALL and sheet.interface.general_call_reset:
            yield key, "with `general_call_reset`, 0x00 takes no register writes; remove one"


def _check_registers(sheet: Datasheet) -> Problems:
    access = sheet.map.access
    # With no device address in the frame, the read or write bit shares the register's byte.
    direction_bits = 0
    if not access.addresses:
        direction_bits = access.read_bit | access.write_bit

    for name, register in sheet.registers.items():
        key = f"registers.{name}"
        if register.address & direction_bits and register.address != access.status:
            yield f"{key}.address", "it has the bit that `interface.read_bit` or `write_bit` takes"
        if access.bus == "as2cwire" and register.address <= AS2C_MOST_DATA:
            yield f"{key}.address", f"give its count of edges, which is over {AS2C_MOST_DATA}"
        if register.default is not None and register.default & ~register.mask:
            yield f"{key}.default", "it has bits outside the register's mask"
        if register.size > 1 and register.address == access.status:
            yield f"{key}.bytes", "the register that `interface.status` names must have one byte"
        if register.size > 1 and 0 < access.frame_bytes < register.size + access.register_byte:
            yield f"{key}.bytes", "the register does not fit in `interface.frame_bytes`"
        mirrored = sheet.map.cells[register.address].mirrors
        if mirrored is not None and sheet.map.size(mirrored) != register.size:
            yield f"{key}.mirrors", f"{sheet.map.name(mirrored)} has another number of `bytes`"


def _check_mirrors(sheet: Datasheet) -> Problems:
    """Check that no registers mirror one another in a circle, where none would hold the value."""
    for start, cell in sheet.map.cells.items():
        chain = [start]
        target = cell.mirrors
        while target is not None and target not in chain:
            chain.append(target)
            target = sheet.map.cells[target].mirrors
        if target == start:
            circle = " mirrors ".join(sheet.map.name(address) for address in (*chain, start))
            problem = f"{circle}; remove `mirrors` from the one that holds the value"
            yield f"registers.{cell.name}.mirrors", problem
