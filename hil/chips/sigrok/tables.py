"""Put a part's facts into the form in which the sigrok decoders read them.

A decoder cannot import `hil`, so it reads plain tables from its generated `lists.py`. A family's
`sigrok.py` returns its tables from `tables()`, and builds them with the functions here.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from hil.chips.catalog import i2c_specification
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.i2c_bus import unstretched_low
from hil.chips.ratings import least_resistor
from hil.chips.rules import RuleSpec, i2c

# The keys are a decoder's id, then a name in its `lists.py`. A value is plain data or a `PartRow`.
Tables = Mapping[str, Mapping[str, object]]
# A minimum and a maximum. None is no limit.
Bounds = tuple[float | None, float | None]

I2C_SPEEDS = ("standard", "fast", "fast-plus")


@dataclass(frozen=True)
class PartRow:
    """One part's row in a decoder's table. A decoder option selects the row by its `key`."""

    key: str
    value: object


def bus_tables(sheet: Datasheet) -> Tables:
    """Return the part's rows in the tables of its bus decoder."""
    bus = sheet.interface.bus
    if bus == "i2c":
        return {"i2c_timing": {"SPEEDS": PartRow(i2c_speed(sheet), i2c_limits(sheet))}}
    if bus == "spi" and sheet.interface.addresses:
        return {"spi_timing": {"FIRST_BYTES": PartRow(sheet.family, _first_spi_bytes(sheet))}}
    if bus == "pwm":
        return {"aat_pwm": {"PARTS": PartRow(sheet.part, dimming_facts(sheet))}}
    return {}


def _first_spi_bytes(sheet: Datasheet) -> list[int]:
    """Return the bytes with which an SPI frame for this part can begin, to read or to write."""
    access = sheet.map.access
    direction_bit = access.read_bit | access.write_bit
    first_bytes = []
    for address in access.addresses:
        first_bytes += [address, address | direction_bit]
    return first_bytes


def bounds(sheet: Datasheet, rule: str) -> Bounds:
    """Return a rule's minimum and maximum. A side with no limit is None."""
    if rule not in sheet.rules and not sheet.has(rule):
        return None, None
    limit = sheet.limit(rule)
    return limit.min, limit.max


def rule_labels(rules: Iterable[RuleSpec]) -> dict[str, tuple[str, str]]:
    """Return the name that a decoder shows for each timing rule, and its unit, by the rule's id."""
    return {rule.id: (rule.label or rule.title, rule.unit) for rule in rules}


def i2c_limits(sheet: Datasheet) -> dict[str, object]:
    """Return the part's row of the i2c_timing decoder's limits."""
    limits: dict[str, object] = {rule.id: bounds(sheet, rule.id) for rule in i2c.TIMING}
    return limits | {"unstretched_low": round(unstretched_low(sheet), 12)}


def i2c_speed(sheet: Datasheet) -> str:
    """Return the I2C speed that has exactly the part's limits, or else the part's name."""
    for speed in I2C_SPEEDS:
        if i2c_limits(i2c_specification(speed)) == i2c_limits(sheet):
            return speed
    return sheet.part


def s2c_limits(sheet: Datasheet) -> dict[str, float]:
    """Return the s2cwire decoder's limits by option name, in seconds and Hz. 0 is no limit."""
    low = sheet.rule_limit("s2c.t_low")
    high = sheet.rule_limit("s2c.t_high")
    limits = {
        "low_min": low.min,
        "low_max": low.max,
        "high_min": high.min,
        "high_max": high.max,
        "rate_max": sheet.rule_limit("s2c.rate").max,
        "latch": sheet.latch_time,
        "off": sheet.limit("off-time").max,
    }
    return {name: limit or 0.0 for name, limit in limits.items()}


def spi_limits(sheet: Datasheet) -> dict[str, float]:
    """Return the spi_timing decoder's limits by option name, in seconds and Hz. 0 is no limit."""
    limits = {"f_sclk": sheet.rule_limit("spi.f_sclk").max}
    for name in ("t_high", "t_low", "t_su_sdi", "t_h_sdi", "t_su_cs"):
        limits[name] = sheet.rule_limit(f"spi.{name}").min
    return {name: limit or 0.0 for name, limit in limits.items()}


def step_shares(sheet: Datasheet) -> list[float]:
    """Return each step's share of full scale, in the order of the codes."""
    return [sheet.fraction(code) for code in sheet.codes]


def step_facts(sheet: Datasheet) -> dict[str, object]:
    """Return the tables of a decoder that turns S2Cwire bursts into steps."""
    wraps = sheet.steps is not None and sheet.steps.wraps
    return {"SHARES": step_shares(sheet), "WRAPS": wraps}


def resistor_law(sheet: Datasheet) -> dict[str, object]:
    """Return the tables of a decoder whose full scale is GAIN divided by a resistor option."""
    ohms = sheet.number(sheet.resistor)
    return {
        "RSET": ohms,
        "GAIN": round(sheet.full_scale * ohms, 9),
        "LEAST_RSET": least_resistor(sheet),
    }


def dimming_facts(sheet: Datasheet) -> dict[str, object]:
    """Return the part's row of the aat_pwm decoder's table."""
    resistor = None
    if sheet.resistor:
        resistor = sheet.number(sheet.resistor)

    # Only a part with S2Cwire has steps that scale the dimmed current.
    shares = []
    if sheet.interface.bus == "s2cwire":
        shares = step_shares(sheet)

    # A long low on the PWM line shuts the part down only if its datasheet limits that low time.
    off_time = None
    if sheet.has("pwm.t_low") and sheet.has("off-time"):
        off_time = sheet.limit("off-time").max

    return {
        "full_scale": sheet.full_scale,
        "resistor": resistor,
        "least_resistor": least_resistor(sheet),
        "shares": shares,
        "off": off_time,
        "frequency": bounds(sheet, "pwm.frequency"),
        "duty": bounds(sheet, "pwm.duty"),
        "low": bounds(sheet, "pwm.t_low"),
    }
