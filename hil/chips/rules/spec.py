"""`RuleSpec`, which declares one rule of `hil check` for every part that has it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal

from hil.verdict.limit import Limit
from hil.verdict.tally import Rule

if TYPE_CHECKING:
    from hil.chips.datasheet import Datasheet

Blame = Literal["host", "chip", "unknown"]
GLITCH = "a single very short one is a glitch or ringing, which --deglitch removes"


@dataclass(frozen=True)
class RuleSpec:
    """Everything about a rule of `hil check` that is the same for every part.

    A part's `datasheet.toml` adds the limits and the place in the datasheet. A family declares its
    own rules in its `rules.py`, and its protocol reports them by id:

        RULES = [RuleSpec("lamp.order", title="level before enable", cause="Write LEVEL first")]

    Attributes:
        id: Two lower-case words joined by a dot, such as "i2c.t_buf".
        title: What the rule demands, or the quantity that it limits.
        label: A shorter name that a timing rule's sigrok decoder shows. It defaults to `title`.
        cause: The likely reason for a violation, and the fix.
        cause_above: The likely reason for a value above the limit, if that differs from `cause`.
        unit: The unit of the measured value, such as "s" or "Hz". A rule with no value has none.
        buses: The buses whose parts have the rule. Empty means every bus.
        needs_row: A part has the rule only if its file has a row for it.
        applies: Given a part, returns whether the rule can be judged on it. None means always.
        advisory: A violation only warns.
        supporting: Passing this rule does not make a capture pass, as an idle one passes it too.
        blames: Who is at fault if the traffic of a bench test violates the rule. With "host" the
            test's stimulus is illegal, and with "chip" the chip fails. With "unknown" the rule is
            not held against the test, which may move the supply, heat the chip or force its pins.
        needs_analog: The rule is judged only in a capture that has voltages.
        on_every_write: Every register write is one case of the rule.
        timing_field: The field of `I2cTiming` whose interval the rule limits.
        doubt_source: Marks a rule that makes the whole capture inconclusive, and names the cause.
            Such a rule has no row, and is listed only in a capture that violates it.
    """

    id: str
    _: KW_ONLY
    title: str
    cause: str
    label: str = ""
    cause_above: str = ""
    unit: str = ""
    buses: tuple[str, ...] = ()
    needs_row: bool = False
    applies: "Callable[[Datasheet], bool] | None" = None
    advisory: bool = False
    supporting: bool = False
    blames: Blame = "host"
    needs_analog: bool = False
    on_every_write: bool = False
    timing_field: str = ""
    doubt_source: str = ""

    def is_implied_on(self, bus: str) -> bool:
        """Return whether a part on `bus` has the rule even though its file has no row for it."""
        if self.needs_row or self.doubt_source:
            return False
        return not self.buses or bus in self.buses

    def rule(
        self, source: str, limit: Limit | None = None, reading: str = "", advisory: bool = False
    ) -> Rule:
        """Return the rule as one part has it, given the values of that part's row.

        Args:
            source: The document, and the place in it.
            limit: The row's limits, if the rule has a value.
            reading: Our interpretation, where the datasheet is unclear.
            advisory: Whether a violation only warns on this part.
        """
        return Rule(
            id=self.id,
            title=self.title,
            source=source,
            limit=Limit() if limit is None else limit,
            causes=(self.cause, self.cause_above or self.cause),
            reading=reading,
            advisory=advisory or self.advisory,
            supporting=self.supporting,
        )


def blaming(blame: Blame, sheet: "Datasheet") -> set[str]:
    """Return the ids of the part's rules whose `blames` is `blame`."""
    return {
        rule.id
        for rule in sheet.rule_specs.values()
        if rule.blames == blame and rule.id in sheet.rules
    }
