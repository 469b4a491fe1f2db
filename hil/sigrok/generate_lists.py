"""Generate each decoder's `lists.py` from the chips' datasheet.toml files.

Run `python -m hil.sigrok.generate_lists` after a change to a datasheet or a bus constant.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from pprint import pformat
from typing import Any

from hil.buses import flicker, spi_select
from hil.buses.i2c import LEAST_LEAD, STALL_PERIODS
from hil.buses.i2c_conditions import BRIDGED, EARLY_SHARE
from hil.buses.pwm import LONG_CYCLE, SLOWEST_SINGLE_CYCLE
from hil.chips.catalog import Catalog, i2c_specification
from hil.chips.portable.register_map import RegisterMap
from hil.chips.rules import i2c
from hil.chips.sigrok.tables import I2C_SPEEDS, PartRow, i2c_limits, rule_labels
from hil.errors import InputError
from hil.files import shipped, write_text
from hil.sigrok.assemble import LICENCE_HEADER
from hil.sigrok.family import chip_tables, is_shipped

_MAP_TYPES = "from .register_map import Access, Cell, Command, Condition, Effect, Factor, FieldSpec, Output, RegisterMap"
_TABLE_NAME = re.compile(r"^(\w+) = ", re.MULTILINE)


def _bus_constants() -> dict[str, dict[str, Any]]:
    """Return the tables that depend on no part, by decoder."""
    return {
        "aat_pwm": {
            "SLOWEST_SINGLE_CYCLE": SLOWEST_SINGLE_CYCLE,
            "LONG_CYCLE": LONG_CYCLE,
            "RECOVERY_CYCLES": flicker.RECOVERY_CYCLES,
            "BRIEF_PERIODS": flicker.BRIEF_PERIODS,
            "UNSEEN_DUTY": flicker.UNSEEN_DUTY,
            "RAMP_STEP": flicker.RAMP_STEP,
            "DUTY_JUMP": flicker.DUTY_JUMP,
        },
        "i2c_timing": {
            "LEAST_LEAD": LEAST_LEAD,
            "STALL_PERIODS": STALL_PERIODS,
            "BRIDGED": BRIDGED,
            "EARLY_SHARE": EARLY_SHARE,
            "RULES": rule_labels(i2c.TIMING),
            "SPEEDS": {speed: i2c_limits(i2c_specification(speed)) for speed in I2C_SPEEDS},
        },
        "spi_timing": {
            "LEAST_LEAD": LEAST_LEAD,
            "LEAST_SILENCE": spi_select.LEAST_SILENCE,
            "SILENT_PERIODS": spi_select.SILENT_PERIODS,
            "MERGED_PAUSES": spi_select.MERGED_PAUSES,
            "OVERDUE": spi_select.OVERDUE,
        },
    }


def _shipped_tables() -> dict[str, dict[str, Any]]:
    """Return every decoder's tables. A table with no rows is that of the first part that gives it."""
    merged = _bus_constants()
    for sheet in filter(is_shipped, Catalog().select([])):
        for decoder, tables in chip_tables(sheet).items():
            known = merged.setdefault(decoder, {})
            for name, table in tables.items():
                if isinstance(table, PartRow):
                    known.setdefault(name, {}).setdefault(table.key, table.value)
                else:
                    known.setdefault(name, table)
    return merged


def amended(text: str, tables: Mapping[str, object], source: str) -> str:
    """Return the text of a `lists.py`, followed by statements that put `tables` into it.

    Raises:
        InputError: The file has no table of such a name. The message begins with `source`.
    """
    known = _TABLE_NAME.findall(text)
    for name, table in tables.items():
        if name not in known:
            raise InputError(
                f"{source} gives {name}, which that decoder does not read; choose from {', '.join(known)}"
            )
        if isinstance(table, PartRow):
            text += f"\n{name}[{table.key!a}] = {_literal(table.value)}\n"
        else:
            text += f"\n{name} = {_literal(table)}\n"
    return text


def lists_text(tables: Mapping[str, object]) -> str:
    """Return the text of a `lists.py` that holds `tables`."""
    body = "".join(f"\n{name} = {_literal(value)}\n" for name, value in tables.items())
    imports = f"{_MAP_TYPES}  # noqa: F401\n" if "RegisterMap(" in body else ""
    return f"# Generated from the chips' datasheet.toml by `make generated`.\n{imports}{body}"


def _literal(value: object) -> str:
    """Return Python source for `value`. A register map gets a line for each of its rows."""
    if isinstance(value, RegisterMap):
        return (
            "RegisterMap(\n"
            + "".join(f"{name}={_literal(each)},\n" for name, each in value._asdict().items())
            + ")"
        )
    if isinstance(value, dict) and any(hasattr(each, "_fields") for each in value.values()):
        return "{\n" + "".join(f"{key!a}: {_literal(each)},\n" for key, each in value.items()) + "}"
    if hasattr(value, "_fields") and isinstance(value, tuple):
        return f"{type(value).__name__}{tuple(value)!a}"
    return pformat(value, width=96, compact=True)


def generated() -> Iterator[tuple[Path, str]]:
    """Yield the path of each decoder's `lists.py`, and the text that it should have."""
    for decoder, tables in _shipped_tables().items():
        yield shipped("decoders") / decoder / "lists.py", LICENCE_HEADER + lists_text(tables)


if __name__ == "__main__":
    for path, text in generated():
        write_text(path, text)
