"""Defines `Target`: the part, bench, corner and condition that one case of a test runs on."""

from dataclasses import dataclass, field

from hil.benches.conditions import Condition
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import Corner


@dataclass(frozen=True)
class Target:
    """What one case of a test runs on. The fixture `hil_target` gives it.

    Attributes:
        sheet: The part's datasheet.
        bench: The bench's name.
        corner: The process corner of an emulated chip.
        defect: The defect that is seeded in an emulated chip, if any.
        condition: The supply, temperature and starting state, or None if the test is not varied.
        row: The requirement's key, if the test runs for every row that has a method.
    """

    sheet: Datasheet
    bench: str
    corner: Corner
    defect: Defect | None = None
    # These two are not compared, so that pytest keeps one bench for all the cases of a part.
    condition: Condition | None = field(default=None, compare=False)
    row: str = field(default="", compare=False)

    @property
    def defect_id(self) -> str:
        """The seeded defect's id, with its family in front, or "" for a good chip."""
        return self.defect.id(self.sheet) if self.defect else ""

    def __repr__(self) -> str:
        """Return the text by which Allure distinguishes the cases of a test."""
        parts = [f"{self.sheet.part} on {self.bench}", self.row]
        if self.condition:
            parts.append(self.condition.id)
        return ", ".join(part for part in parts if part)
