"""Makes a defect for each limit of each requirement that has a measuring method."""

from collections.abc import Iterator

from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.facts import Requirement
from hil.chips.models.base import Model
from hil.trace.quantity import show

# Our own choices of how far past its limit a defective figure lies, as a share.
_USUAL_EXCESS = 0.05
_LOAD_EXCESS = 0.2  # An output shows a lack of current only once it sags.
_TYPICAL_ONLY_EXCESS = 0.3


def parametric_defects(sheet: Datasheet) -> Iterator[Defect]:
    """Yield the part's defects. A requirement on the board has none, as no chip can violate it."""
    for row in sheet.requirements.values():
        if row.method and row.method.kind != "board":
            for side, value in _wrong_values(sheet, row, row.method.kind):
                yield _defect(row, side, value)


def _wrong_values(sheet: Datasheet, row: Requirement, kind: str) -> Iterator[tuple[str, float]]:
    if kind == "load":
        excess = _LOAD_EXCESS
    elif row.limit.is_bounded:
        excess = _USUAL_EXCESS
    else:
        excess = _TYPICAL_ONLY_EXCESS

    limit = sheet.judged_limit(row.key)
    low, high = limit.min, limit.max
    if kind == "threshold":
        # The minimum for a high input is the maximum for the point at which the pin switches.
        low, high = high, low
    elif kind == "load":
        low = row.limit.min or row.typical
        high = None
    elif kind == "change":
        low = None

    if low is not None:
        yield "low", low - excess * abs(low)
    if high is not None:
        yield "high", high + excess * abs(high)


def _defect(row: Requirement, side: str, value: float) -> Defect:
    class WrongParameter(Model):
        def parameter(self, key: str) -> float:
            return value if key == row.key else super().parameter(key)

    title = row.title
    if title[1:2].islower():  # An acronym keeps its capital.
        title = title[0].lower() + title[1:]
    summary = f"has {show(value, row.limit.unit)} for {title}"
    # The LED faults that such a method sets up also decide the chip's mode.
    fixes_the_mode = row.method and row.method.leds
    return Defect(
        name=f"{row.key}-{side}",
        requirement=row.key,
        summary=lambda sheet: summary,
        behaviour=WrongParameter,
        ungated="mode" if fixes_the_mode else "",
    )
