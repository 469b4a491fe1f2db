"""The defects of a part."""

from hil.chips.catalog import family_module
from hil.chips.datasheet import Datasheet
from hil.chips.defects import interfaces, power
from hil.chips.defects.defect import Defect


def defects_of(sheet: Datasheet) -> dict[str, Defect]:
    """By id: the shared defects of the part's tested requirements, and its family's own."""
    own = getattr(family_module(sheet.path.parent, "defects"), "DEFECTS", [])
    return {
        defect.id(sheet): defect
        for defect in (*power.DEFECTS, *interfaces.DEFECTS, *own)
        if sheet.has(defect.requirement)
        and not sheet.requirement(defect.requirement).untested
        and defect.applies(sheet)
    }


def find_defect(sheet: Datasheet, name: str) -> Defect | None:
    """By its id, with or without the family in front; None if the part has no such defect."""
    defects = defects_of(sheet)
    return defects.get(name) or defects.get(f"{sheet.family}.{name}")
