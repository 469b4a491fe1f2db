"""The generated decoder agrees with the native engine on each kind of register and address."""

import pytest

from hil import datasheet
from hil.sigrok.agreement import second_opinion
from tests.support.example_chips import CHIPS
from tests.support.load_pulses import pulsed
from tests.support.register_kinds import CASES, sheet_of, trace_of


@pytest.mark.parametrize(("part", "script", "rules"), CASES)
def test_the_engines_agree(tmp_path, part, script, rules):
    second_opinion(sheet_of(part, tmp_path), trace_of(script))


@pytest.mark.parametrize(
    "trace", [pulsed("0C01", "FFF0A07"), pulsed("0C01", "0A07", rests_at=0), pulsed("0A")]
)
def test_the_engines_agree_on_load_pulses(trace):
    second_opinion(datasheet("max7219", [CHIPS]), trace)
