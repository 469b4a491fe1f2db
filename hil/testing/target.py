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
        corner: The process corner of an emulated chip. It has no effect on a real rig.
        defect: The defect that is seeded in an emulated chip, if any.
        condition: The supply, temperature and starting state, or None if the test runs only once.
        row: The key of the requirement under test, if one test serves every requirement that has
            a `method` in datasheet.toml. Otherwise it is empty.
    """

    sheet: Datasheet
    bench: str
    corner: Corner
    defect: Defect | None = None
    # These two are left out of equality, so that pytest reuses one bench for all of a part's cases.
    condition: Condition | None = field(default=None, compare=False)
    row: str = field(default="", compare=False)

    @property
    def defect_id(self) -> str:
        """The seeded defect's id, such as "aat1402.hot-sink", or "" for a good chip."""
        return self.defect.id(self.sheet) if self.defect else ""

    def __repr__(self) -> str:
        """Return the text by which Allure distinguishes the cases of a test.

        The corner and the defect are left out, because they are the same throughout a run.
        """
        parts = [f"{self.sheet.part} on {self.bench}", self.row]
        if self.condition:
            parts.append(self.condition.id)
        return ", ".join(part for part in parts if part)
