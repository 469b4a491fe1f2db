"""What a replay says about the frames and pulses that it could not compare."""

from hil import I2cMessage, datasheet
from hil.analysis.opening import CaptureFile
from hil.benches.emulator.replay import replay
from tests.support import i2c_trace, saved

WRITE = I2cMessage(0x36, b"\x00\x4b")


def replayed(path):
    return replay(CaptureFile(path, {}), datasheet("aat1236"))


def test_a_broken_frame_is_counted_in_a_note(tmp_path):
    result = replayed(saved(tmp_path / "a.sr", i2c_trace(WRITE, I2cMessage(0x36, b"\x00\x4b", cut=3))))
    assert "1 frame broken, cut or not heard by the chip, and so not replayed" in result.notes


def test_a_capture_that_may_have_missed_pulses_is_no_pass(tmp_path):
    result = replayed(saved(tmp_path / "a.sr", i2c_trace(WRITE), 1e6))
    assert result.acks["agree"] == 3
    assert result.verdict == "inconclusive"
