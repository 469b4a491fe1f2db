"""Every PWM cycle is listed, and a flash is told apart from switching and from a ramp."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import pattern
from tests.support.commands import hil, json_lines
from tests.support.pwm_traffic import PARTS, RUNS, drawn, missed_compare
from tests.support.traces import analyse, pwm, saved

every_part = pytest.mark.parametrize("part", PARTS)


def test_the_listed_cycles_leave_no_gap(tmp_path):
    trace = drawn("aat1402", (3, 0.5), (50, 0), (3, 0.2), (30, 1), (3, 0.5))
    done = hil(
        "decode", saved(tmp_path / "gaps.sr", trace, rate=1e6), "--bus", "pwm", "--format", "jsonl"
    )
    cycles = json_lines(done.stdout)
    assert len(cycles) == 8
    assert [cycle["end"] for cycle in cycles[:-1]] == [cycle["start"] for cycle in cycles[1:]]


@every_part
def test_a_flash_gets_an_event(part):
    assert any("57.0 % duty" in event for event in analyse(part, missed_compare(part)).events)


@every_part
@pytest.mark.parametrize(
    "runs",
    [
        pytest.param([(10, 0.14), (1, 1), (10, 0.14)], id="missed compare"),
        pytest.param([(10, 0.14), (1, 1), (3, 0.14)], id="missed compare near the end"),
        pytest.param([(10, 0.14), (1, 1), (1, 0.14), (1, 1), (10, 0.14)], id="two in a row"),
        pytest.param([(10, 0.9), (1, 0), (10, 0.9)], id="missed pulse"),
        pytest.param([(10, 0.2), (1, 0.9), (10, 0.2)], id="one wrong duty"),
        pytest.param([(3, 0.6), (3, 0.5), (1, 1), (3, 0.4)], id="missed compare in a ramp"),
        pytest.param([(200, 0), (1, 0.5), (200, 0)], id="flash in the dark"),
        pytest.param([(200, 1), (1, 0.5), (200, 1)], id="dip at full brightness"),
    ],
)
def test_flicker_warns(part, runs):
    assert analyse(part, drawn(part, *runs)).rules["pwm.flicker"] == "warn"


RAMP = [(2, step / 10) for step in [*range(1, 11), *range(9, 0, -1)]]


@every_part
@pytest.mark.parametrize(
    "runs",
    [
        pytest.param([(10, 0.5), (200, 0), (10, 0.5)], id="off and back"),
        pytest.param([(10, 0.5), (200, 1), (10, 0.5)], id="full and back"),
        pytest.param([(10, 0.2), (10, 0.9), (10, 0.2)], id="steps"),
        pytest.param(RAMP * 2, id="ramp to full and back"),
        pytest.param([(50, 0.99), (3, 1), (50, 0.99)], id="nearly full"),
    ],
)
def test_a_change_of_brightness_is_no_flicker(part, runs):
    found = analyse(part, drawn(part, *runs))
    assert found.rules["pwm.flicker"] == "pass"
    assert found.verdict == "pass"


def test_a_short_shutdown_is_no_flicker():
    assert (
        analyse("aat3195-3", drawn("aat3195-3", (10, 0.5), (20, 0), (10, 0.5))).rules["pwm.flicker"]
        == "pass"
    )


def test_a_change_of_frequency_is_no_flicker():
    trace = pattern("pwm", [(0, 1e-4), *pwm(10, 1e3, 0.5), *pwm(10, 300, 0.15), *pwm(10, 1e3, 0.5)])
    assert analyse("aat1402", trace).rules["pwm.flicker"] == "pass"


@every_part
def test_a_steady_level_between_cycles_gets_a_note(part):
    notes = analyse(part, drawn(part, (10, 0.5), (200, 1), (10, 0.5))).notes
    assert any(note.startswith("1 long PWM cycle") for note in notes)


def test_a_flash_with_no_dimming_is_no_pass():
    assert analyse("aat1402", drawn("aat1402", (200, 0), (1, 0.5), (200, 0))).verdict != "pass"


@given(st.sampled_from(list(PARTS)), RUNS, st.integers(3, 60))
def test_the_result_does_not_depend_on_the_pieces(part, runs, pieces):
    trace = drawn(part, *runs).sampled(1e6)
    assert analyse(part, trace, chunk=trace.end // pieces) == analyse(part, trace)
