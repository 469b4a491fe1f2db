"""The rule on the board's settings, which `hil.chips.protocols.base` judges for every part."""

from hil.chips.ratings import has_ratings
from hil.chips.rules.spec import RuleSpec

RULES = (
    RuleSpec(
        "board.limit",
        title="settings within the part's ratings",
        cause="Fit another value, or correct the settings",
        applies=has_ratings,
        supporting=True,
        blames="unknown",
    ),
)
