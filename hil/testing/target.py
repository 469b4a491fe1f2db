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
    # Not compared, so that pytest keeps one bench for all of them. None where a test is not varied.
    condition: Condition | None = field(default=None, compare=False)
    row: str = field(default="", compare=False)  # For a test of every row that has a method.

    @property
    def defect_id(self) -> str:
        """With the family in front, or "" for a good chip."""
        return self.defect.id(self.sheet) if self.defect else ""

    def __repr__(self) -> str:
        """Allure tells runs apart by this."""
        return ", ".join(
            filter(
                None,
                (
                    f"{self.sheet.part} on {self.bench}",
                    self.row,
                    self.condition.id if self.condition else "",
                ),
            )
        )
