"""Finds the defects that a part can have."""

from functools import lru_cache

from hil.chips.datasheet import Datasheet
from hil.chips.defects import buses, interfaces, power
from hil.chips.defects.defect import Defect
from hil.chips.defects.parametric import parametric_defects
from hil.chips.defects.triggers import triggers_of, with_trigger
from hil.chips.family_modules import family_module


@lru_cache(64)
def defects_of(sheet: Datasheet) -> dict[str, Defect]:
    """Return the shared defects and the family's own that apply to the part, by id."""
    family_defects = getattr(family_module(sheet.path.parent, "defects"), "DEFECTS", [])
    candidates = [
        *power.DEFECTS,
        *interfaces.DEFECTS,
        *buses.DEFECTS,
        *parametric_defects(sheet),
        *family_defects,
    ]
    return {defect.id(sheet): defect for defect in candidates if _is_detectable(sheet, defect)}


def _is_detectable(sheet: Datasheet, defect: Defect) -> bool:
    if not sheet.has(defect.requirement):
        return False
    requirement = sheet.requirement(defect.requirement)
    if requirement.untested or requirement.standing == "open":
        return False
    return bool(defect.applies(sheet))


def find_defect(sheet: Datasheet, name: str) -> Defect | None:
    """Return the defect with the id `name`, or None if the part has no such defect.

    The family may be left out of the id, and a trigger may follow it, as in "stuck-bit@hot".
    """
    defect_id, _, trigger = name.partition("@")
    defects = defects_of(sheet)
    defect = defects.get(defect_id) or defects.get(f"{sheet.family}.{defect_id}")
    if defect is None or not trigger:
        return defect
    if trigger not in triggers_of(sheet, defect):
        return None
    return with_trigger(sheet, defect, trigger)
