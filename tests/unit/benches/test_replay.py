"""Replaying a capture on the emulator."""

import json

import pytest

from hil import I2cMessage, datasheet
from hil.analysis.opening import CaptureFile
from hil.benches.emulator.replay import replay
from tests.support.commands import hil
from tests.support.replies import own_chip
from tests.support.traces import EXAMPLE_1, answered, i2c_trace, saved

WRITE = I2cMessage(0x36, b"\x00\x4b")


def replay_report(path):
    return replay(CaptureFile(path, {}), datasheet("aat1236"))


def test_a_broken_frame_is_counted_in_a_note(tmp_path):
    result = replay_report(
        saved(tmp_path / "a.sr", i2c_trace(WRITE, I2cMessage(0x36, b"\x00\x4b", cut=3)))
    )
    assert "1 frame broken, cut or not heard by the chip, and so not replayed" in result.notes


def test_a_capture_that_may_have_missed_pulses_is_no_pass(tmp_path):
    result = replay_report(saved(tmp_path / "a.sr", i2c_trace(WRITE), 1e6))
    assert result.acks["agree"] == 3
    assert result.verdict == "inconclusive"


def replayed(tmp_path, trace, part, *options):
    done = hil(
        "replay", saved(tmp_path / "a.sr", trace), "--chip", part, "--format", "json", *options
    )
    return done.returncode, json.loads(done.stdout)


def test_replay_shows_each_answer_that_differs(tmp_path):
    status, report = replayed(
        tmp_path, answered("A00012", "A1000000/00001355", "A1000000/00001355"), "aat2400"
    )
    assert status == 1
    assert report["bytes"] == {"agree": 1, "differ": 2, "unknown": 1}
    first = report["differences"][0]
    assert first["register"] == "DOT1"
    assert first["real"] == 0x13
    assert first["emulated"] == 0x12
    assert "DOT1" in hil("replay", tmp_path / "a.sr", "--chip", "aat2400").stdout


def test_replay_compares_acknowledges(tmp_path):
    assert replayed(tmp_path, i2c_trace(EXAMPLE_1), "aat1236")[1]["acks"] == {
        "agree": 5,
        "differ": 0,
        "unknown": 0,
    }
    status, report = replayed(tmp_path, i2c_trace(EXAMPLE_1, answers=False), "aat1236")
    assert status == 1
    assert report["acks"]["differ"] == 1


def test_a_replay_that_compares_nothing_is_no_pass(tmp_path):
    assert replayed(tmp_path, answered("A10000/000012"), "aat2400")[0] == 3
    assert replayed(tmp_path, answered("A10000/00007F"), "aat2400", "--set", "fresh=yes")[0] == 0
    assert hil("replay", tmp_path / "a.sr", "--chip", "aat1402").returncode == 2


@pytest.mark.parametrize(
    ("refused", "compared"), [(0, "agree"), (2, "unknown")], ids=["address", "value"]
)
def test_replay_does_not_expect_a_refused_write_to_read_back(tmp_path, refused, compared):
    def draw(master):
        master.transfer(I2cMessage(0x20, b"\x00\x11"))
        master.start()
        for place, byte in enumerate(b"\x40\x00\x22"):
            master._answers = place < refused
            master.write(byte)
        master.stop()
        master._answers = True
        master.transfer(I2cMessage(0x20, b"\x00", stop=False))
        master.start()
        master.write(0x41)
        master._answers = False
        master.write(0x11)  # The chip's answer, and then the host's NACK.
        master.stop()

    own_chip(tmp_path, "", {"CTRL": "address = 0"})
    status, report = replayed(tmp_path, i2c_trace(draw=draw), "own", "--chip-path", tmp_path)
    assert status == 1
    assert [each["kind"] for each in report["differences"]] == ["ack"]
    assert report["bytes"][compared] == 1
