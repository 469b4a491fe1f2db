from hil import RuleSpec

RULES = [
    RuleSpec(
        "firefly.order",
        title="LEDON rises before EN/SET",
        cause="Raise LEDON before sending a code",
    )
]
