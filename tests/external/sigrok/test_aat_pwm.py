"""The aat_pwm decoder in sigrok-cli, beside the native engine."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import datasheet
from hil.sigrok.agreement import engine_reports
from tests.support.commands import hil, json_lines, tool
from tests.support.pwm_traffic import PARTS, RUNS, drawn, missed_compare
from tests.support.traces import saved


@pytest.mark.parametrize("engine", ["native", "sigrok"])
def test_a_cycle_that_sticks_high_is_listed(tmp_path, engine):
    if engine == "sigrok":
        tool("sigrok-cli")
    capture = saved(tmp_path / "flash.sr", missed_compare("aat2822"), rate=1e6)
    done = hil("decode", capture, "--bus", "pwm", "--format", "jsonl", "--engine", engine)
    duties = [round(cycle["duty"], 2) for cycle in json_lines(done.stdout)]
    assert duties == [0.14] * 10 + [0.57] + [0.14] * 8
    assert "the 100 us before the first rising edge and the 2 ms after the last" in done.stderr


@settings(max_examples=max(settings().max_examples // 3, 20))
@given(st.sampled_from(list(PARTS)), RUNS)
def test_the_engines_agree_on_flicker(part, runs):
    tool("sigrok-cli")
    native, sigrok = engine_reports(datasheet(part), drawn(part, *runs).sampled(1e6))
    assert native == sigrok
