"""Every rule id that a decoder can report is a declared rule.

A decoder runs in sigrok's Python, which cannot see the declarations. So these tests read its
source.
"""

import ast
import re

import pytest

from hil.chips.family_modules import SHIPPED_FAMILIES
from hil.chips.rules.registry import declared_rules
from hil.sigrok.assemble import complete_decoder
from tests.support.decoding import DECODERS
from tests.support.paths import ROOT

# Any family's folder gives the shared rules and those of all shipped families.
DECLARED = declared_rules(SHIPPED_FAMILIES / "aat2400")
RULE_ID = re.compile(r"[a-z]\w*\.\w*")
# The position of the rule id among the arguments of each call that reports one.
RULE_ARGUMENT = {"Problem": 0, "Check": 0, "PhaseCheck": 0, "check_value": 0, "misuse": 2}


def undeclared_rules(source):
    """Return the undeclared ids in `source`.

    An id built from pieces counts, as it cannot be read.
    """
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant) and RULE_ID.fullmatch(str(node.value)):
            found.add(node.value)
        elif isinstance(node, ast.Call):
            function = ast.unparse(node.func).rpartition(".")[2]
            if function not in RULE_ARGUMENT:
                continue
            rule = node.args[RULE_ARGUMENT[function]]
            if isinstance(rule, ast.Constant):
                found.add(rule.value)
            elif not isinstance(rule, ast.Name | ast.Attribute):
                found.add(ast.unparse(rule))
    # The empty id marks a warning that belongs to no rule.
    return found - set(DECLARED) - {""}


@pytest.mark.parametrize("decoder", DECODERS)
def test_a_decoder_reports_only_declared_rules(decoder):
    for name, source in complete_decoder(ROOT / "decoders" / decoder).items():
        assert undeclared_rules(source) == set(), name


@pytest.mark.parametrize(
    ("source", "wrong"),
    [
        ("rule = 'i2c.framming'", "i2c.framming"),
        ("Problem('ic2.framing', True, words)", "ic2.framing"),
        ("self.misuse(start, end, 'dev_nack', text)", "dev_nack"),
        ("Check(bus + name, label, limit, rate)", "bus + name"),
    ],
)
def test_a_misspelt_rule_is_found(source, wrong):
    assert undeclared_rules(source) == {wrong}
