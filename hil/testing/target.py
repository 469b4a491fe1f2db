"""The part, bench, corner and conditions that one case of a test runs on."""

from dataclasses import dataclass, field

from hil.benches.conditions import Condition
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import Corner


@dataclass(frozen=True)
class Target:
    """What one case of a test runs on. `bench` is the bench's name."""

    sheet: Datasheet
    bench: str
    corner: Corner
    defect: Defect | None = None
    # These two are not compared, so that pytest keeps one bench for all the cases of a part.
    # The condition is None for a test that is not varied.
    condition: Condition | None = field(default=None, compare=False)
    row: str = field(default="", compare=False)  # For a test of every row that has a method.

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
