"""What a capture is judged against: a part's datasheet, or the I2C specification."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike

from hil.chips.catalog import Catalog, i2c_specification, protocol_of
from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.errors import require_known
from hil.formats.channel_choice import PinHints
from hil.formats.source import Wanted
from hil.trace.quantity import parse
from hil.verdict.limit import Limit


def subject(
    chip: str | Datasheet | None,
    chip_path: Iterable[str | PathLike[str]],
    settings: Mapping[str, str],
) -> Datasheet:
    """Return the part's datasheet, or the I2C specification if `chip` is None."""
    if chip:
        sheet = chip if isinstance(chip, Datasheet) else Catalog(chip_path).datasheet(str(chip))
        return sheet.configured(settings)
    require_known("I2C setting", settings, known=["speed", "vdd"])
    sheet = i2c_specification(settings.get("speed", "fast"))
    if "vdd" not in settings:
        return sheet
    supply = parse(settings["vdd"], "V")
    least_high = sheet.shared_facts.high_share * supply
    high = replace(sheet.rules["i2c.v_high"], limit=Limit(least_high, None, "V"))
    return replace(sheet, rules={**sheet.rules, high.id: high}, chosen={"vdd": supply})


def lines_of(sheet: Datasheet) -> Wanted:
    """Return the lines that a part's protocol can use, and how to find them in a capture."""
    protocol = protocol_of(sheet)
    protocol_roles = protocol.roles(sheet)
    roles = tuple(dict.fromkeys((*protocol_roles, *sheet.declared_pins)))

    def missing(present: Collection[str]) -> tuple[str, ...]:
        # A further pin, such as a second enable, cannot stand in for the protocol's own lines.
        return protocol.missing(sheet, [role for role in present if role in protocol_roles])

    return Wanted(
        roles,
        missing,
        partial(protocol.infer, sheet),
        sheet.shared_facts.rail_up,
        {role: _hints(sheet, role) for role in roles},
    )


def _hints(sheet: Datasheet, role: str) -> PinHints:
    if sheet.family == "i2c":
        return PinHints()  # The bare bus is no part, so no channel can be named for its pins.
    pin = sheet.pin(role)
    return PinHints(pin.name, pin.carries_traffic, pin.spellings, is_rail=pin.kind is PinKind.RAIL)
