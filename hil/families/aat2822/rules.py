"""The rules of the power sequence, which `protocol.py` judges."""

from hil.chips.rules import RuleSpec

RULES = (
    RuleSpec(
        "seq.dropout",
        title="rails stay up while enabled",
        cause="A rail is overloaded or shorted, the supply sags, or the chip is too hot",
        supporting=True,
        blames="unknown",
    ),
    RuleSpec(
        "seq.disabled",
        title="no rail rises while disabled",
        cause="The rail is back-fed, or a probe's threshold is below the input voltage",
        supporting=True,
        blames="unknown",
    ),
    RuleSpec(
        "seq.incomplete",
        title="every rail comes up",
        cause="A rail is shorted or not fitted, or a fault holds the chip off",
        supporting=True,
        blames="unknown",
    ),
    RuleSpec(
        "seq.order",
        title="order of the rails",
        cause="The other start-up option is fitted, or a rail is overloaded or back-fed",
        blames="chip",
    ),
    RuleSpec(
        "seq.enables",
        title="EN and WEN raised apart",
        cause="Both converters draw their inrush at once: raise WEN after the rails are up",
    ),
)
