"""The generated decoder agrees with the native engine on each kind of register and address."""

import pytest

from hil.sigrok.agreement import second_opinion
from tests.support.register_kinds import CASES, sheet_of, trace_of


@pytest.mark.parametrize(("part", "script", "rules"), CASES)
def test_the_engines_agree(tmp_path, part, script, rules):
    second_opinion(sheet_of(part, tmp_path), trace_of(script))
