"""A board that is switched off and on again during a capture. All captures are synthetic."""

import pytest

from tests.support.i2c_traffic import AAT1236, BUS, GOOD, check, draw

# SDA falls and rises too close to SCL for a legal START, STOP or data bit.
POWER_CYCLES = [
    "sda=0 0.1us scl=0 150ms scl=1 0.1us sda=1",
    "sda=0 0.1us scl=0 150ms sda=1 0.05us scl=1",
]


@pytest.mark.parametrize("sheet", [BUS, AAT1236], ids=["bus", "chip"])
@pytest.mark.parametrize("cycle", POWER_CYCLES)
def test_a_power_cycle_fails_no_timing(cycle, sheet):
    result = check(draw(f"{GOOD} 1ms {cycle} 1ms {GOOD}"), sheet)
    assert result.verdict == "pass"
    assert any("taken as a power cycle" in note for note in result.notes)


@pytest.mark.parametrize(
    "frame",
    ["sda=0 0.1us scl=0 90ms scl=1 5us sda=1", "sda=0 0.1us scl=0 150ms 6C+ P"],
    ids=["short low", "has bits"],
)
def test_a_short_start_hold_still_fails_in_any_other_frame(frame):
    result = check(draw(f"{GOOD} 1ms {frame} 1ms {GOOD}"))
    assert result.rules["i2c.t_hd_sta"].verdict == "fail"
