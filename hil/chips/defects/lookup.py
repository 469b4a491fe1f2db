"""The defects of a part."""

from functools import lru_cache

from hil.chips.datasheet import Datasheet
from hil.chips.defects import buses, interfaces, power
from hil.chips.defects.defect import Defect
from hil.chips.defects.parametric import parametric_defects
from hil.chips.defects.triggers import triggers_of, with_trigger
from hil.chips.family_modules import family_module


@lru_cache(64)
def defects_of(sheet: Datasheet) -> dict[str, Defect]:
    """By id: the shared defects of the part's tested requirements, and its family's own."""
    own = getattr(family_module(sheet.path.parent, "defects"), "DEFECTS", [])
    return {
        defect.id(sheet): defect
        for defect in (
            *power.DEFECTS,
            *interfaces.DEFECTS,
            *buses.DEFECTS,
            *parametric_defects(sheet),
            *own,
        )
        if sheet.has(defect.requirement)
        and not sheet.requirement(defect.requirement).untested
        and sheet.requirement(defect.requirement).standing != "open"
        and defect.applies(sheet)
    }


def find_defect(sheet: Datasheet, name: str) -> Defect | None:
    """By its id, with or without the family in front; None if the part has no such defect."""
    plain, _, gate = name.partition("@")
    defects = defects_of(sheet)
    defect = defects.get(plain) or defects.get(f"{sheet.family}.{plain}")
    if not (defect and gate):
        return defect
    return with_trigger(sheet, defect, gate) if gate in triggers_of(sheet, defect) else None
