"""The rules of a PWM input, which `hil.chips.protocols.pwm` judges."""

from hil.chips.rules.spec import RuleSpec

RULES = (
    RuleSpec(
        "pwm.frequency",
        title="PWM frequency",
        unit="Hz",
        cause="The timer's period is too long",
        cause_above="The timer's period is too short",
        needs_row=True,
    ),
    RuleSpec(
        "pwm.duty",
        title="PWM duty",
        unit="%",
        cause="The brightness curve goes below the least duty: clamp it, and switch off instead",
        needs_row=True,
    ),
    RuleSpec(
        "pwm.t_low",
        title="PWM low time",
        unit="s",
        cause=(
            "A low this long may shut the chip down: raise the frequency, "
            "or stay low past the off time"
        ),
        needs_row=True,
    ),
    RuleSpec(
        "pwm.flicker",
        title="PWM without flicker",
        cause=(
            "The timer missed a compare, or an interrupt held the pin: change the duty through a "
            "buffered compare register"
        ),
        buses=("s2cwire", "pwm"),
        advisory=True,
        supporting=True,
        blames="unknown",
    ),
)
