"""From the [pins] table of a `datasheet.toml` to a part's pins."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from hil.chips.pins import USUAL_KINDS, Pin, PinKind, interface_pins, undeclared_pin
from hil.chips.schema import InterfaceTable, PinTable
from hil.errors import InputError
from hil.formats.roles import name_words

Mistake = Callable[[str, str], InputError]


def read_pins(
    interface: InterfaceTable,
    rows: Mapping[str, PinTable],
    family_roles: Collection[str],
    mistake: Mistake,
) -> dict[str, Pin]:
    """Return a part's pins by role: first its interface's, then the others in the file's order.

    Args:
        interface: The part's [interface].
        rows: The rows of [pins] that hold for the part.
        family_roles: The roles of all rows. A part lacks a pin of its interface if that row is only for other parts.
        mistake: Makes the error for a key and its problem.
    """
    defaults = interface_pins(interface)
    pins = {role: pin for role, pin in defaults.items() if role in rows or role not in family_roles}
    for role, row in rows.items():
        _validate(role, row, mistake)
        pin = defaults.get(role) or undeclared_pin(role)
        pins[role] = replace(
            pin,
            kind=PinKind(row.kind or pin.kind),
            name=row.name or pin.name,
            spellings=tuple(row.spellings),
        )
    return pins


def _validate(role: str, row: PinTable, mistake: Mistake) -> None:
    if not re.fullmatch("[a-z][a-z0-9_]*", role):
        raise mistake(
            f"pins.{role}",
            "give a role of lower-case letters, digits and _; the pin's name goes in `name`",
        )
    if role not in USUAL_KINDS and row.kind is None:
        raise mistake(f"pins.{role}", f"missing key `kind`; choose from {', '.join(PinKind)}")
    if role in USUAL_KINDS and row.kind not in (None, USUAL_KINDS[role]):
        raise mistake(
            f"pins.{role}.kind",
            f"{role} is always of the kind {USUAL_KINDS[role]}; choose another role",
        )
    for spelling in row.spellings:
        if not name_words(spelling):
            raise mistake(
                f"pins.{role}.spellings",
                f"{spelling!r} has no letter or digit, so no channel can match it",
            )
