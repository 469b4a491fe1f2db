"""Generates the decoders' `lists.py` from the chips' TOML, and copies their shared modules. Run it with -m."""

from collections.abc import Iterator
from pathlib import Path
from pprint import pformat

from hil.buses.pwm import SLOWEST_SINGLE_CYCLE
from hil.chips.catalog import Catalog, datasheet, i2c_specification
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.i2c import unstretched_low
from hil.families.aat2400 import layout
from hil.families.aat2822 import rails
from hil.files import shipped, write_text
from hil.sigrok.stacks import PWM_PARTS, s2c_options, spi_options

_COPIES = {
    "s2cwire/timing.py": ("aat282x", "aat_pwm", "aat_vsync", "i2c_timing", "spi_timing"),
    "aat1402/steps.py": ("aat3195",),
}


def _limits(sheet: Datasheet, *prefixes: str) -> dict[str, object]:
    rules = (rule for rule in sheet.requirements if rule.startswith(prefixes))
    return {rule: _bounds(sheet, rule) for rule in rules}


def _bounds(sheet: Datasheet, rule: str) -> tuple[float | None, float | None]:
    return (sheet.limit(rule).min, sheet.limit(rule).max) if sheet.has(rule) else (None, None)


def _shares(sheet: Datasheet) -> list[float]:
    return [sheet.fraction(code) for code in sheet.codes]


def _resistor_law(sheet: Datasheet) -> dict[str, object]:
    return {"RSET": sheet.number("rset"), "GAIN": round(sheet.full_scale * sheet.number("rset"), 9)}


def _dimming(sheet: Datasheet) -> dict[str, object]:
    return {
        "full_scale": sheet.full_scale,
        "resistor": sheet.number(sheet.resistor) if sheet.resistor else None,
        "suffix": " at code 1" if sheet.steps else "",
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
        "s2cwire": {"LIMITS": s2c_options(aat1402)},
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
            "PARTS": {part: _dimming(datasheet(part)) for part in PWM_PARTS},
        },
        "aat282x": {
            "SOFT_START": aat2822.requirement("soft-start").typical,
            "ORDERS": {
                s.part: [rail.upper() for rail in rails.facts(s).order]
                for s in Catalog().select([])
                if s.family == "aat2822"
            },
        },
        "aat_vsync": {
            "LIMITS": _limits(aat2400, "vsync.", "gsclk."),
            "RATE_WITH_GSCLK": (None, 1 / aat2400.limit("short-frames").low),
        },
        "i2c_timing": {
            "SPEEDS": {s.part: {**_limits(s, "i2c."), "unstretched_low": round(unstretched_low(s), 12)} for s in speeds}
        },
        "spi_timing": {
            "LIMITS": spi_options(aat2400),
            "AAT2400_FIRST_BYTES": [address | read for address in aat2400.interface.addresses for read in (0, 1)],
        },
        "aat1236": {
            **_resistor_law(aat1236),
            "ADDRESS": aat1236.interface.addresses[0],
            "REGISTERS": {address: register.name for address, register in aat1236.register_at.items()},
            "GROUPS": {sink.name[0]: sink.level.shift for sink in sinks if sink.level},
            "SWITCHES": {sink.name: sink.enable.shift for sink in sinks if sink.enable},
            "SHARES": _shares(aat1236),
        },
        "aat2400": {
            **_resistor_law(aat2400),
            "ADDRESSES": aat2400.interface.addresses,
            "COUNTS": layout.facts(aat2400).counts_per_frame,
            "PRACTICAL_RANGE": (int(aat2400.limit("reg.range").low), int(aat2400.limit("reg.range").high)),
            "STRAPS": layout.facts(aat2400).straps,
            "FAULTS": layout.meanings(aat2400, "CS16_FAULT"),
            "REPORTING": layout.meanings(aat2400, "CS16_REPORTING"),
            "TEMPERATURES": layout.meanings(aat2400, "SLAVE_TEMPERATURE"),
            "REGISTERS": {a: (r.name, r.mask, r.writable, r.reserved) for a, r in aat2400.register_at.items()},
            "SLAVE_REGISTERS": list(datasheet("aat2401").register_at),
        },
    }


def generated() -> Iterator[tuple[Path, str]]:
    """Each generated file, and what it should hold."""
    decoders = shipped("decoders")
    for decoder, tables in _tables().items():
        body = "".join(f"\n{name} = {pformat(value, width=96, compact=True)}\n" for name, value in tables.items())
        yield (
            decoders / decoder / "lists.py",
            f"# Generated from the chips' datasheet.toml by `make generated`.\n# fmt: off\n{body}",
        )
    for original, folders in _COPIES.items():
        for folder in folders:
            yield decoders / folder / Path(original).name, (decoders / original).read_text(encoding="utf-8")


if __name__ == "__main__":
    for path, text in generated():
        write_text(path, text)
