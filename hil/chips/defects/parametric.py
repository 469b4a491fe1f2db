"""A defect for each bound of each row that has a method."""

from collections.abc import Iterator

from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.facts import Requirement
from hil.chips.models.base import Model
from hil.trace.quantity import show

# How far past its bound a figure lies, as a share. An output shows a lack of current only once it sags.
_PAST = {"load": 0.2, "far from typical": 0.3}
_USUALLY_PAST = 0.05


def parametric_defects(sheet: Datasheet) -> Iterator[Defect]:
    """A row about the board has none, as no chip can break it."""
    for row in sheet.requirements.values():
        if row.method and row.method.kind != "board":
            yield from (
                _defect(row, side, value)
                for side, value in _wrong_values(sheet, row, row.method.kind)
            )


def _wrong_values(sheet: Datasheet, row: Requirement, kind: str) -> Iterator[tuple[str, float]]:
    limit = sheet.judged_limit(row.key)
    past = _PAST.get(kind) or (_USUALLY_PAST if row.limit.is_bounded else _PAST["far from typical"])
    low, high = limit.min, limit.max
    if kind == "threshold":
        low, high = high, low
    elif kind == "load":
        low, high = row.limit.min or row.typical, None
    elif kind == "change":
        low = None
    if low is not None:
        yield "low", low - past * abs(low)
    if high is not None:
        yield "high", high + past * abs(high)


def _defect(row: Requirement, side: str, value: float) -> Defect:
    class WrongParameter(Model):
        def parameter(self, key: str) -> float:
            return value if key == row.key else super().parameter(key)

    title = row.title[0].lower() + row.title[1:] if row.title[1:2].islower() else row.title
    words = f"has {show(value, row.limit.unit)} for {title}"
    # What holds a pin also decides the mode.
    return Defect(
        f"{row.key}-{side}",
        row.key,
        lambda sheet: words,
        WrongParameter,
        ungated="mode" if row.method and row.method.leds else "",
    )
