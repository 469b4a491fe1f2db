"""Generate each decoder's `lists.py` from the chips' datasheet.toml files.

A decoder runs in sigrok's own Python and cannot import `hil`. So every limit, register map and bus
constant that it shares with the native engine is written into its `lists.py` as a named table.

Run `python -m hil.sigrok.generate_lists` after a change to a datasheet or a bus constant.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from pprint import pformat
from typing import Any, TypeGuard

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

_GENERATED_NOTICE = "# Generated from the chips' datasheet.toml by `make generated`.\n"
# The types that the source of a register map can name. A map need not use them all.
_REGISTER_MAP_IMPORT = (
    "from .register_map import "
    "Access, Cell, Command, Condition, Effect, Factor, FieldSpec, Output, RegisterMap"
    "  # noqa: F401\n"
)
_LITERAL_WIDTH = 96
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
    """Return the tables of every decoder, with the facts of all the shipped parts."""
    tables_by_decoder = _bus_constants()
    for sheet in Catalog().select([]):
        if not is_shipped(sheet):
            continue
        for decoder, part_tables in chip_tables(sheet).items():
            _merge(tables_by_decoder.setdefault(decoder, {}), part_tables)
    return tables_by_decoder


def _merge(decoder_tables: dict[str, Any], part_tables: Mapping[str, object]) -> None:
    """Add one part's tables to a decoder's. If two parts give a table or a row, the first wins."""
    for name, table in part_tables.items():
        if isinstance(table, PartRow):
            rows = decoder_tables.setdefault(name, {})
            rows.setdefault(table.key, table.value)
        else:
            decoder_tables.setdefault(name, table)


def override_tables(text: str, tables: Mapping[str, object], source: str) -> str:
    """Return the text of a `lists.py`, followed by statements that put `tables` into it.

    Args:
        text: The text of the shipped `lists.py`.
        tables: One part's tables by name. A `PartRow` sets one row, and any other value replaces
            the whole table.
        source: Where `tables` came from, for the error message.

    Raises:
        InputError: The file has no table of such a name.
    """
    known_names = _TABLE_NAME.findall(text)
    for name, table in tables.items():
        if name not in known_names:
            raise InputError(
                f"{source} gives {name}, which that decoder does not read; "
                f"choose from {', '.join(known_names)}"
            )
        if isinstance(table, PartRow):
            text += f"\n{name}[{table.key!a}] = {_literal(table.value)}\n"
        else:
            text += f"\n{name} = {_literal(table)}\n"
    return text


def lists_text(tables: Mapping[str, object]) -> str:
    """Return the text of a `lists.py` that holds `tables`."""
    body = "".join(f"\n{name} = {_literal(value)}\n" for name, value in tables.items())
    if "RegisterMap(" in body:
        return _GENERATED_NOTICE + _REGISTER_MAP_IMPORT + body
    return _GENERATED_NOTICE + body


def _literal(value: object) -> str:
    """Return Python source for `value`. A register map gets a line for each of its rows."""
    if isinstance(value, RegisterMap):
        arguments = [f"{name}={_literal(field)},\n" for name, field in value._asdict().items()]
        return "RegisterMap(\n" + "".join(arguments) + ")"
    if isinstance(value, dict) and any(_is_named_tuple(row) for row in value.values()):
        rows = [f"{key!a}: {_literal(row)},\n" for key, row in value.items()]
        return "{\n" + "".join(rows) + "}"
    if _is_named_tuple(value):
        # Positional arguments keep each row short: Cell(0, 255, ...).
        return f"{type(value).__name__}{tuple(value)!a}"
    return pformat(value, width=_LITERAL_WIDTH, compact=True)


def _is_named_tuple(value: object) -> TypeGuard[tuple[object, ...]]:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def generated() -> Iterator[tuple[Path, str]]:
    """Yield the path of each decoder's `lists.py`, and the text that it should have."""
    for decoder, tables in _shipped_tables().items():
        yield shipped("decoders") / decoder / "lists.py", LICENCE_HEADER + lists_text(tables)


if __name__ == "__main__":
    for path, text in generated():
        write_text(path, text)
