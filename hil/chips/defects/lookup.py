"""Finds the faults that can be injected into the emulated chip of a part."""

from functools import lru_cache

from hil.chips.datasheet import Datasheet
from hil.chips.defects import buses, interfaces, power
from hil.chips.defects.defect import Defect
from hil.chips.defects.parametric import parametric_defects
from hil.chips.defects.triggers import triggers_of, with_trigger
from hil.chips.family_modules import family_module
from hil.verdict.limit import Standing


@lru_cache(64)
def defects_of(sheet: Datasheet) -> dict[str, Defect]:
    """Return the shared defects and the family's own that the part's tests can catch, by id.

    A family's defect replaces a shared one with the same id.
    """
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
    # An OPEN figure is one that the datasheet leaves unspecified, so no value of it is a fault.
    if requirement.untested or requirement.standing is Standing.OPEN:
        return False
    return bool(defect.applies(sheet))


def find_defect(sheet: Datasheet, name: str) -> Defect | None:
    """Return the defect with the id `name`, or None if the part has no such defect.

    `name` is like "[family.]id[@trigger]". A trigger is a condition under which alone the defect
    shows, as in "stuck-bit@hot". The result is also None if the defect has no such trigger.
    """
    defect_id, _, trigger = name.partition("@")
    defects = defects_of(sheet)
    defect = defects.get(defect_id) or defects.get(f"{sheet.family}.{defect_id}")
    if defect is None or not trigger:
        return defect
    if trigger not in triggers_of(sheet, defect):
        return None
    return with_trigger(sheet, defect, trigger)
