"""Generates the decoders' `lists.py` from the chips' TOML. Run it with -m."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from pprint import pformat

from hil.buses import flicker, spi_select
from hil.buses.i2c import LEAST_LEAD, STALL_PERIODS
from hil.buses.i2c_conditions import BRIDGED, EARLY_SHARE
from hil.buses.pwm import LONG_CYCLE, SLOWEST_SINGLE_CYCLE
from hil.chips.catalog import Catalog, datasheet, i2c_specification
from hil.chips.datasheet import Datasheet
from hil.chips.portable.register_map import RegisterMap
from hil.chips.protocols.i2c import unstretched_low
from hil.chips.ratings import least_resistor
from hil.families.aat2400 import frame_timing, layout
from hil.families.aat2822 import rails
from hil.files import shipped, write_text
from hil.sigrok.assemble import LICENCE_HEADER
from hil.sigrok.stacks import PWM_PARTS, s2c_limits, spi_limits

_MAP_TYPES = "from .register_map import Access, Cell, Command, Condition, Effect, Factor, Meaning, Output, RegisterMap"


def _limits(sheet: Datasheet, *prefixes: str) -> dict[str, object]:
    rules = (rule for rule in sheet.requirements if rule.startswith(prefixes))
    return {rule: _bounds(sheet, rule) for rule in rules}


def _bounds(sheet: Datasheet, rule: str) -> tuple[float | None, float | None]:
    return (sheet.limit(rule).min, sheet.limit(rule).max) if sheet.has(rule) else (None, None)


def _shares(sheet: Datasheet) -> list[float]:
    return [sheet.fraction(code) for code in sheet.codes]


def _resistor_law(sheet: Datasheet) -> dict[str, object]:
    return {
        "RSET": sheet.number("rset"),
        "GAIN": round(sheet.full_scale * sheet.number("rset"), 9),
        "LEAST_RSET": least_resistor(sheet),
    }


def _dimming(sheet: Datasheet) -> dict[str, object]:
    return {
        "full_scale": sheet.full_scale,
        "resistor": sheet.number(sheet.resistor) if sheet.resistor else None,
        "least_resistor": least_resistor(sheet),
        "shares": _shares(sheet) if sheet.steps else [],
        "off": sheet.limit("off-time").max if sheet.has("pwm.t_low") else None,
        **{
            name: _bounds(sheet, f"pwm.{rule}")
            for name, rule in (("frequency", "frequency"), ("duty", "duty"), ("low", "t_low"))
        },
    }


def _tables() -> dict[str, dict[str, object]]:
    aat1236, aat1402, aat2400, aat2822 = map(datasheet, ("aat1236", "aat1402", "aat2400", "aat2822"))
    speeds = map(i2c_specification, ("standard", "fast", "fast-plus"))
    sinks = aat1236.sinks.values()
    return {
        "s2cwire": {"LIMITS": s2c_limits(aat1402)},
        "aat1402": {**_resistor_law(aat1402), "SHARES": _shares(aat1402)},
        "aat3195": {
            "VARIANTS": {
                s.part: {"full_scale": s.full_scale, "shares": _shares(s)}
                for s in Catalog().select(["aat3195"])
                if s.steps
            }
        },
        "aat_pwm": {
            "SLOWEST_SINGLE_CYCLE": SLOWEST_SINGLE_CYCLE,
            "LONG_CYCLE": LONG_CYCLE,
            "RECOVERY_CYCLES": flicker.RECOVERY_CYCLES,
            "BRIEF_PERIODS": flicker.BRIEF_PERIODS,
            "UNSEEN_DUTY": flicker.UNSEEN_DUTY,
            "RAMP_STEP": flicker.RAMP_STEP,
            "DUTY_JUMP": flicker.DUTY_JUMP,
            "S2C_LIMITS": s2c_limits(aat1402),
            "PARTS": {part: _dimming(datasheet(part)) for part in PWM_PARTS},
        },
        "aat282x": {
            "SOFT_START": aat2822.requirement("soft-start").typical,
            "RAIL_TIME": aat2822.number("rail_time"),
            "DRAINING": rails.DRAINING,
            "ORDERS": {
                s.part: [rail.upper() for rail in rails.facts(s).order]
                for s in Catalog().select([])
                if s.family == "aat2822"
            },
        },
        "aat_vsync": {
            "LIMITS": _limits(aat2400, "vsync.", "gsclk."),
            "LEAST_CLOCKS": frame_timing.LEAST_CLOCKS,
            "SLOWEST_PHASE": frame_timing.SLOWEST_PHASE,
            "RATE_WITH_GSCLK": (None, 1 / aat2400.limit("short-frames").low),
        },
        "i2c_timing": {
            "LEAST_LEAD": LEAST_LEAD,
            "STALL_PERIODS": STALL_PERIODS,
            "BRIDGED": BRIDGED,
            "EARLY_SHARE": EARLY_SHARE,
            "SPEEDS": {
                s.part: {**_limits(s, "i2c."), "unstretched_low": round(unstretched_low(s), 12)} for s in speeds
            },
        },
        "spi_timing": {
            "LEAST_LEAD": LEAST_LEAD,
            "LEAST_SILENCE": spi_select.LEAST_SILENCE,
            "SILENT_PERIODS": spi_select.SILENT_PERIODS,
            "MERGED_PAUSES": spi_select.MERGED_PAUSES,
            "OVERDUE": spi_select.OVERDUE,
            "LIMITS": spi_limits(aat2400),
            "AAT2400_FIRST_BYTES": [address | read for address in aat2400.interface.addresses for read in (0, 1)],
        },
        "aat1236": {
            **_resistor_law(aat1236),
            "MAP": aat1236.map,
            "GROUPS": {sink.name[0]: sink.level.shift for sink in sinks if sink.level},
            "SWITCHES": {sink.name: sink.enable.shift for sink in sinks if sink.enable},
            "SHARES": _shares(aat1236),
        },
        "aat2400": {
            **_resistor_law(aat2400),
            "LONGEST_FRAME": 1 / aat2400.limit("vsync.frequency").low,
            "COUNTS": layout.facts(aat2400).counts_per_frame,
            "STRAPS": layout.facts(aat2400).straps,
            "FAULTS": layout.meanings(aat2400, "CS16_FAULT"),
            "REPORTING": layout.meanings(aat2400, "CS16_REPORTING"),
            "TEMPERATURES": layout.meanings(aat2400, "SLAVE_TEMPERATURE"),
            "MAPS": {sheet.part: sheet.map for sheet in (aat2400, datasheet("aat2401"))},
        },
    }


def listing(tables: Mapping[str, object]) -> str:
    """The text of a `lists.py` that holds these."""
    body = "".join(f"\n{name} = {_literal(value)}\n" for name, value in tables.items())
    imports = f"{_MAP_TYPES}  # noqa: F401\n" if "RegisterMap(" in body else ""
    return f"# Generated from the chips' datasheet.toml by `make generated`.\n{imports}{body}"


def _literal(value: object) -> str:
    """In ASCII, and a register map with a line for each of its rows."""
    if isinstance(value, RegisterMap):
        return "RegisterMap(\n" + "".join(f"{name}={_literal(each)},\n" for name, each in value._asdict().items()) + ")"
    if isinstance(value, dict) and any(hasattr(each, "_fields") for each in value.values()):
        return "{\n" + "".join(f"{key!a}: {_literal(each)},\n" for key, each in value.items()) + "}"
    if hasattr(value, "_fields") and isinstance(value, tuple):
        return f"{type(value).__name__}{tuple(value)!a}"
    return pformat(value, width=96, compact=True)


def generated() -> Iterator[tuple[Path, str]]:
    """Yield the path of each decoder's `lists.py`, and the text that it should have."""
    for decoder, tables in _tables().items():
        yield shipped("decoders") / decoder / "lists.py", LICENCE_HEADER + listing(tables)


if __name__ == "__main__":
    for path, text in generated():
        write_text(path, text)
