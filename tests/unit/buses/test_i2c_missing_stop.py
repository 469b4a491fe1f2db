"""A host that releases the bus with no STOP. All captures are synthetic."""

import pytest

from tests.support.i2c_traffic import AAT1236, BUS, GOOD, check, draw

RELEASE = "1us sda=1 9us scl=1"


@pytest.mark.parametrize("sheet", [BUS, AAT1236], ids=["bus", "chip"])
def test_a_frame_that_never_ends_warns(sheet):
    result = check(draw(f"{GOOD} S 6C+ 01+ 1F+ {RELEASE} 150ms"), sheet)
    assert result.rules["i2c.stalled"].verdict == "warn"


@pytest.mark.parametrize(
    "ending",
    [
        f"S 6C+ 01+ {RELEASE} 90ms",
        f"S 6C+ 01+ {RELEASE} 150ms sda=0 5us sda=1",
        f"S A0+ 01+ {RELEASE} 150ms",
    ],
    ids=["the capture ends soon", "a later START", "another device"],
)
def test_other_open_frames_do_not_warn(ending):
    assert check(draw(f"{GOOD} {ending}"), AAT1236).rules["i2c.stalled"].verdict == "pass"
