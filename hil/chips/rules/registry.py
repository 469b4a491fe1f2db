"""Collects the shared rules and those in a family's `rules.py`, and checks a family's rules."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import get_args

from hil.chips.family_modules import BUS_CLASS_PREFIXES, SHIPPED_FAMILIES, family_module
from hil.chips.rules import board, capture, i2c, pwm, registers, s2cwire, spi
from hil.chips.rules.spec import Blame, RuleSpec
from hil.errors import InputError
from hil.toml_files import warn_of

_BUS_RULES = (*i2c.RULES, *spi.RULES, *s2cwire.RULES, *pwm.RULES)
_DEVICE_RULES = (*registers.RULES, *board.RULES, *capture.RULES)
_SHARED_IDS = {rule.id for rule in (*_BUS_RULES, *_DEVICE_RULES)}
_ID = re.compile(r"[a-z0-9_]+\.[a-z0-9_]+")


@cache
def declared_rules(folder: Path) -> Mapping[str, RuleSpec]:
    """Return every rule that the family in `folder` may name, by id, in the order of the reports.

    The rules of the shipped families are among them. They were once shared, so a user's file may
    have a row for one, and a copied protocol may report one, with no `rules.py` of its own.
    """
    of_families = dict(family_rules(folder))
    for path in sorted(SHIPPED_FAMILIES.glob("*/rules.py")):
        for rule in family_rules(path.parent).values():
            of_families.setdefault(rule.id, replace(rule, needs_row=True))
    return {rule.id: rule for rule in (*_BUS_RULES, *of_families.values(), *_DEVICE_RULES)}


def is_borrowed(folder: Path, rule_id: str) -> bool:
    """Return whether the family in `folder` knows this rule only from another family."""
    return rule_id not in _SHARED_IDS and rule_id not in family_rules(folder)


@cache
def family_rules(folder: Path) -> Mapping[str, RuleSpec]:
    """Return the `RULES` of the family's own `rules.py`, by id.

    Raises:
        InputError: A declaration has a mistake.
    """
    path = folder / "rules.py"
    exported = getattr(family_module(folder, "rules"), "RULES", ())
    is_sequence = isinstance(exported, list | tuple)
    if not is_sequence or not all(isinstance(rule, RuleSpec) for rule in exported):
        # An older family may use this name for something else, so this only warns.
        warn_of(
            path,
            f"{path}: RULES is not a list of hil.RuleSpec, so hil uses nothing in it; make it one",
        )
        return {}

    rules: dict[str, RuleSpec] = {}
    for rule in exported:
        if problem := next(_declaration_problems(rule, rules), ""):
            raise InputError(f"{path}: the rule `{rule.id}` {problem}")
        rules[rule.id] = rule
    return rules


def _declaration_problems(rule: RuleSpec, earlier: Mapping[str, RuleSpec]) -> Iterator[str]:
    if not _ID.fullmatch(str(rule.id)):
        yield "needs an id of two lower-case words joined by a dot, such as lamp.order"
    if rule.id in _SHARED_IDS or rule.id in earlier:
        yield "is declared already; give it another id"
    if not all(bus in BUS_CLASS_PREFIXES for bus in rule.buses):
        yield f"has buses={rule.buses!r}; give a tuple of {', '.join(BUS_CLASS_PREFIXES)}"
    if rule.applies is not None and not callable(rule.applies):
        yield f"has applies={rule.applies!r}; give a function that takes a Datasheet"
    if rule.blames not in get_args(Blame):
        yield f"has blames={rule.blames!r}; choose from {', '.join(get_args(Blame))}"
