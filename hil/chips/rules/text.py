"""The words that describe a rule."""

from typing import NamedTuple


class Text(NamedTuple):
    """`cause` is the likely reason for a violation, unless it is above the limit and has a `cause_above`."""

    title: str
    unit: str
    cause: str
    cause_above: str = ""


GLITCH = "a single very short one is a glitch or ringing, which --deglitch removes"
