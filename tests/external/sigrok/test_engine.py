"""`hil.decode` with the sigrok engine."""

import pytest

import hil as api
from hil.buses.waveforms import pattern
from hil.chips.events import DutyChange
from hil.sigrok.engine import chip_events
from tests.support.commands import tool
from tests.support.paths import ROOT
from tests.support.traces import pwm, saved

GOOD, FAULTY = ROOT / "captures/aat1236_good.sr", ROOT / "captures/aat1402_faulty.sr"


@pytest.mark.parametrize("engine", ["native", "sigrok"])
def test_a_frames_attributes_are_its_keys(engine):
    tool("sigrok-cli")
    first = next(api.decode(GOOD, bus="i2c", engine=engine))
    assert first.address == 0x36
    assert first.read is False
    assert first.data == [0, 0x4B, 1, 0x1F]
    assert first.complete is True
    assert first.start == pytest.approx(23e-6, abs=1e-7)


def test_the_sigrok_engine_refuses_what_it_cannot_know():
    tool("sigrok-cli")
    with pytest.raises(api.Refused, match="only as words"):
        _ = next(api.decode(FAULTY, chip="aat1402", engine="sigrok")).code


# At 24 MHz a cycle has 1237 samples, of which 411 are high. Neither its frequency nor its duty is a
# round number.
ODD_FREQUENCY, ODD_DUTY = 24e6 / 1237, 411 / 1237
ODD_CYCLES = pattern("en", [(0, 1e-4), *pwm(4, ODD_FREQUENCY, ODD_DUTY)])


def test_a_cycles_numbers_are_not_rounded(tmp_path):
    tool("sigrok-cli")
    path = saved(tmp_path / "a.sr", ODD_CYCLES)
    native, sigrok = (
        next(api.decode(path, bus="pwm", map={"pwm": "en"}, engine=engine))
        for engine in ("native", "sigrok")
    )
    assert sigrok.frequency == pytest.approx(native.frequency, rel=1e-9)
    assert sigrok.duty == pytest.approx(native.duty, rel=1e-9)


def test_an_event_has_the_type_of_its_annotation_class():
    tool("sigrok-cli")
    [event] = chip_events(api.datasheet("aat3195-3"), [ODD_CYCLES.sampled(24e6)])
    assert isinstance(event.action, DutyChange)
    assert event.action.duty == pytest.approx(ODD_DUTY, abs=1e-3)
