"""Reads the [pins] table of a `datasheet.toml`, and adds the pins of the part's interface."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from hil.chips.loading.diagnostics import Diagnostics, Problems
from hil.chips.pins import USUAL_KINDS, Pin, PinKind, interface_pins, undeclared_pin
from hil.chips.schema import InterfaceTable, PinTable
from hil.formats.roles import name_words


def read_pins(
    diagnostics: Diagnostics,
    interface: InterfaceTable,
    rows: Mapping[str, PinTable],
    family_roles: Collection[str],
) -> dict[str, Pin]:
    """Return a part's pins by role: first its interface's, then the others in the file's order.

    Args:
        diagnostics: Makes the errors.
        interface: The part's [interface].
        rows: The rows of [pins] that hold for the part.
        family_roles: The roles of all rows. A part lacks a pin of its interface if that pin's row
            is only for other parts.
    """
    defaults = interface_pins(interface)
    pins = {role: pin for role, pin in defaults.items() if role in rows or role not in family_roles}
    for role, row in rows.items():
        diagnostics.raise_first(_check_pin(role, row))
        pin = defaults.get(role) or undeclared_pin(role)
        pins[role] = replace(
            pin,
            kind=PinKind(row.kind or pin.kind),
            name=row.name or pin.name,
            spellings=tuple(row.spellings),
        )
    return pins


def _check_pin(role: str, row: PinTable) -> Problems:
    key = f"pins.{role}"
    if not re.fullmatch("[a-z][a-z0-9_]*", role):
        yield key, "give a role of lower-case letters, digits and _; the pin's name goes in `name`"

    usual_kind = USUAL_KINDS.get(role)
    if usual_kind is None:
        if row.kind is None:
            yield key, f"missing key `kind`; choose from {', '.join(PinKind)}"
    elif row.kind not in (None, usual_kind):
        yield f"{key}.kind", f"{role} is always of the kind {usual_kind}; choose another role"

    for spelling in row.spellings:
        if not name_words(spelling):
            problem = f"{spelling!r} has no letter or digit, so no channel can match it"
            yield f"{key}.spellings", problem
