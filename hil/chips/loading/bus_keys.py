"""Finds keys and rules in a `datasheet.toml` that belong to another bus than the part's."""

from collections.abc import Collection, Mapping
from typing import Any

from hil.chips.loading.diagnostics import Problems
from hil.chips.schema import ONE_WIRE

Buses = tuple[str, ...]

_I2C = ("i2c",)
_SPI = ("spi",)
_I2C_OR_SPI = ("i2c", "spi")
_WITH_REGISTERS = ("i2c", "spi", "as2cwire")

# By the first word of a rule's id.
_BUSES_OF_RULES = {"i2c": _I2C, "spi": _SPI, "s2c": ONE_WIRE}

# By section, and then by key. The section "" is the top of the file.
# A key that is not listed here is for any bus.
_BUSES_OF_KEYS: dict[str, Mapping[str, Buses]] = {
    "": {"registers": _WITH_REGISTERS, "fields": _WITH_REGISTERS, "commands": _I2C_OR_SPI},
    "interface": {
        "addresses": _I2C_OR_SPI,
        "enable_pin": _I2C_OR_SPI,
        "modes": _I2C_OR_SPI,
        "assumes": _I2C_OR_SPI,
        "burst": _I2C_OR_SPI,
        "step": _I2C_OR_SPI,
        "readable": _I2C_OR_SPI,
        "flag_bits": _I2C_OR_SPI,
        "increment": _I2C_OR_SPI,
        "wrap": _I2C_OR_SPI,
        "register_byte": _I2C_OR_SPI,
        "passes_over": _I2C_OR_SPI,
        "mode": _SPI,
        "read_bit": _SPI,
        "write_bit": _SPI,
        "frame_bytes": _SPI,
        "shifts_unselected": _SPI,
        "status": _SPI,
        "start_time": _I2C,
        "group_addresses": _I2C,
        "group_when": _I2C,
        "general_call_reset": _I2C,
        "byte_order": _I2C_OR_SPI,
        "line": ("pwm", "s2cwire"),
    },
    "steps": {"wraps": ("s2cwire",)},
    "registers": {
        "busy": _I2C,
        "volatile": _I2C_OR_SPI,
        "mirrors": _I2C_OR_SPI,
        "unless": _I2C_OR_SPI,
        "bytes": _I2C_OR_SPI,
        "byte_order": _I2C_OR_SPI,
        "writable_when": _I2C_OR_SPI,
    },
    "commands": {"busy": _I2C},
}
_SECTIONS_OF_NAMED_ROWS = ("registers", "commands")

# The first release accepted these keys on any bus. Stored files must still open, so they only warn.
TOLERATED_KEYS = frozenset(
    {
        "registers",
        "steps.wraps",
        "interface.addresses",
        "interface.enable_pin",
        "interface.burst",
        "interface.step",
        "interface.readable",
        "interface.mode",
        "interface.read_bit",
        "interface.line",
    }
)


def is_for_another_bus(rule_id: str, bus: str) -> bool:
    """Return whether a rule such as "i2c.t_low" belongs to a bus other than `bus`."""
    prefix = rule_id.partition(".")[0]
    return prefix in _BUSES_OF_RULES and bus not in _BUSES_OF_RULES[prefix]


def keys_of_other_buses(buses: Collection[str], tables: Mapping[str, Any]) -> Problems:
    """Yield each key in `tables` that means nothing on any of `buses`.

    Args:
        buses: The buses of the parts that share the tables.
        tables: The tables as TOML gives them. They may be malformed.
    """
    for section, buses_of_key in _BUSES_OF_KEYS.items():
        for prefix, row in _rows_by_prefix(tables, section).items():
            if not isinstance(row, dict):
                continue
            for key, key_buses in buses_of_key.items():
                if key in row and set(buses).isdisjoint(key_buses):
                    problem = (
                        f"it is for a part on {' or '.join(key_buses)}, "
                        f"and this one is on {min(buses)}; remove it"
                    )
                    yield prefix + key, problem

    interface = tables.get("interface", {})
    if isinstance(interface, dict) and "read_bit" in interface and "write_bit" in interface:
        yield "interface.write_bit", "give either it or `read_bit`"


def _rows_by_prefix(tables: Mapping[str, Any], section: str) -> dict[str, Any]:
    """Return a section's rows, each under the prefix of its keys, such as "registers.CTRL."."""
    if not section:
        return {"": tables}
    table = tables.get(section, {})
    if not isinstance(table, dict):
        return {}  # A part's own table replaces this value.
    if section in _SECTIONS_OF_NAMED_ROWS:
        return {f"{section}.{name}.": row for name, row in table.items()}
    return {f"{section}.": table}
