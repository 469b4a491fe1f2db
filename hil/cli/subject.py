"""What `--chip`, or `--bus i2c`, and the settings choose to judge against."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path

from hil.chips.catalog import Catalog, i2c_specification
from hil.chips.check import protocol_class
from hil.chips.datasheet import Datasheet
from hil.cli.options import opened
from hil.errors import unknown
from hil.formats.source import Reading, Source, Wanted
from hil.trace.quantity import parse
from hil.verdict.limit import Limit


def subject(chip: str | None, chip_path: tuple[Path, ...], settings: Mapping[str, str]) -> Datasheet:
    """The part's datasheet, or with no part the I2C specification."""
    if chip:
        return Catalog(chip_path).datasheet(chip).configured(settings)
    for stranger in set(settings) - {"speed", "vdd"}:
        raise unknown("I2C setting", stranger, ["speed", "vdd"])
    sheet = i2c_specification(settings.get("speed", "fast"))
    if "vdd" not in settings:
        return sheet
    high = replace(
        sheet.rules["i2c.v_high"], limit=Limit(sheet.facts["high_share"] * parse(settings["vdd"], "V"), None, "V")
    )
    return replace(sheet, rules={**sheet.rules, high.id: high})


def chip_source(path: Path, sheet: Datasheet, reading: Reading, bar: bool = True) -> AbstractContextManager[Source]:
    protocol = protocol_class(sheet)
    wanted = Wanted(
        protocol.roles(sheet),
        partial(protocol.missing, sheet),
        partial(protocol.infer, sheet),
        sheet.facts.get("rail_up", 0.9),
    )
    return opened(path, wanted, reading, bar=bar)
