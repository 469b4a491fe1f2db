"""The rules of S2Cwire, which `hil.chips.protocols.s2cwire` judges."""

from hil.chips.rules.spec import RuleSpec

RULES = (
    RuleSpec(
        "s2c.t_low",
        title="EN/SET low time",
        unit="s",
        cause="The pin toggles with no delay: hold each low for about 2 us",
        cause_above=(
            "An interrupt or a long delay stretched a low: mask interrupts in a burst, "
            "or time each pulse and start again"
        ),
        needs_row=True,
    ),
    RuleSpec(
        "s2c.t_high",
        title="EN/SET high time",
        unit="s",
        cause="The pin toggles with no delay: hold each high for about 2 us",
        cause_above=(
            "The next burst began before the latch time was over, "
            "an interrupt stretched a high, or the pin carries PWM"
        ),
        needs_row=True,
    ),
    RuleSpec(
        "s2c.rate",
        title="EN/SET edge rate",
        unit="Hz",
        cause="The pulses come too fast: lengthen the low and the high",
        needs_row=True,
    ),
    RuleSpec(
        "s2c.count",
        title="edges in one burst",
        cause="Two bursts merged for want of a latch wait, or PWM is on a pin that counts pulses",
        buses=("s2cwire",),
    ),
)
