"""`hil.decode` with the sigrok engine."""

import pytest

import hil as api
from tests.support.commands import tool
from tests.support.paths import ROOT

GOOD, FAULTY = ROOT / "captures/aat1236_good.sr", ROOT / "captures/aat1402_faulty.sr"


@pytest.mark.parametrize("engine", ["native", "sigrok"])
def test_a_frames_attributes_are_its_keys(engine):
    tool("sigrok-cli")
    first = next(api.decode(GOOD, bus="i2c", engine=engine))
    assert (first.address, first.read, first.data, first.complete) == (0x36, False, [0, 0x4B, 1, 0x1F], True)
    assert first.start == pytest.approx(23e-6, abs=1e-7)


def test_the_sigrok_engine_refuses_what_it_cannot_know():
    tool("sigrok-cli")
    with pytest.raises(api.Refused, match="only as words"):
        _ = next(api.decode(FAULTY, chip="aat1402", engine="sigrok")).code
