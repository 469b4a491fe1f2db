"""`hil.read`, `check`, `decode` and `record` answer as the commands do, and raise our errors."""

import json
import os
import re
import threading
import tracemalloc
from dataclasses import replace
from unittest import mock

import pytest

import hil as api
from hil.analysis.listeners import listening
from hil.formats.sigrok import write_session
from hil.formats.source import CaptureSource
from tests.support.commands import hil, json_lines
from tests.support.paths import ROOT
from tests.support.traces import EXAMPLE_1, code, i2c_trace, repeated, s2c_trace, saved

CAPTURES = sorted(ROOT.glob("captures/*.sr"))
GOOD, FAULTY = ROOT / "captures/aat1236_good.sr", ROOT / "captures/aat1402_faulty.sr"


def part_of(capture):
    return capture.stem.partition("_")[0].replace("aat3195", "aat3195-3")


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda path: path.name)
def test_the_answers_are_the_commands(capture):
    part = part_of(capture)
    assert api.check(capture, chip=part).as_json() == json.loads(
        hil("check", capture, "--chip", part, "--format", "json").stdout
    )
    listed = json_lines(hil("decode", capture, "--chip", part, "--format", "jsonl").stdout)
    assert [event.as_json() for event in api.decode(api.read(capture), chip=part)] == listed != []


def test_options_are_kept_and_can_be_laid_over():
    capture = api.read(GOOD, map={"scl": 1, "sda": 0}, set={"rset": 45.2e3})
    assert not api.check(capture, chip="aat1236")
    righted = api.check(capture, chip="aat1236", map={"scl": 0, "sda": 1})
    usual = api.check(GOOD, chip="aat1236")
    assert righted.devices[0]["current_ma"]["B1"] == pytest.approx(
        usual.devices[0]["current_ma"]["B1"] / 2, abs=1e-3
    )
    assert (
        api.check(api.read(GOOD, samplerate=1e9), chip="aat1236", samplerate=None)
        .rules["i2c.f_scl"]
        .verdict
        == "fail"
    )


def test_only_a_pass_is_true(tmp_path):
    idle = api.check(saved(tmp_path / "idle.sr", i2c_trace()), chip="aat1236")
    failed = api.check(FAULTY, chip="aat1402")
    waived = api.check(FAULTY, chip="aat1402", waive="s2c.t_low")
    assert not idle
    assert not failed
    assert waived
    assert not failed.rules["s2c.t_low"]
    assert failed.rules["s2c.t_high"]
    assert not failed.rules["pwm.duty"]
    assert api.check(FAULTY, chip="aat1402", waive=iter(["s2c.t_low"]))
    with pytest.raises(api.Refused):
        bool(api.decode(GOOD, bus="i2c"))
    with pytest.raises(api.Inconclusive, match="Nothing in the capture"):
        idle.assert_passes()
    with pytest.raises(api.CaptureFailure, match="low time is 184 us"):
        failed.assert_passes()


def test_the_pages_are_written(tmp_path):
    api.check(FAULTY, chip="aat1402", html=tmp_path / "a.html", junit=str(tmp_path / "a.xml"))
    assert "<svg" in (tmp_path / "a.html").read_text()
    assert 'failures="1"' in (tmp_path / "a.xml").read_text()
    with pytest.raises(api.InputError):
        api.check("nowhere.sr", chip="aat1402", junit=tmp_path / "a.xml")
    assert 'errors="1"' in (tmp_path / "a.xml").read_text()


def test_the_page_of_an_emulated_trace_says_that_it_is_synthetic(bench, aat1402, tmp_path):
    aat1402.set_code(3)
    api.check(bench.trace(), chip=bench.datasheet, html=tmp_path / "a.html")
    assert "synthetic" in (tmp_path / "a.html").read_text()


def test_a_part_of_a_trace_counts_time_from_its_own_start():
    trace = s2c_trace((0, 5e-3), *code(4, low=100e-6))
    whole, later = (
        api.check(each, chip="aat1402") for each in (trace, trace.between(4_000_000, trace.end))
    )
    assert later.rules["s2c.t_low"].at == pytest.approx(whole.rules["s2c.t_low"].at - 4e-3)


def test_a_pipe_can_be_used_again(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(
        target=(tmp_path / "pipe").write_bytes, args=[GOOD.read_bytes()], daemon=True
    ).start()
    capture = api.read(tmp_path / "pipe")
    assert api.check(capture, chip="aat1236")
    assert next(api.decode(capture, bus="i2c")).address == 0x36


@pytest.mark.slow
def test_decoding_streams(tmp_path):
    def peak(frames):
        path = tmp_path / f"{frames}.sr"
        write_session(path, [repeated(i2c_trace(EXAMPLE_1), frames).sampled(4e6)])
        tracemalloc.start()
        assert sum(1 for _ in api.decode(path, bus="i2c")) == frames
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(16_000) < 1.5 * peak(6_000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: api.read("nowhere.sr"), "nowhere.sr: No such file"),
        (lambda: api.read(GOOD, map={"scl": "D9"}), "no channel 'D9'"),
        (lambda: api.read(GOOD, map=["scl=D0"]), "takes a dictionary"),
        (lambda: api.read(GOOD, sample_rate="1MHz"), "did you mean samplerate"),
        (lambda: api.read(GOOD, width=0), "1 to 8"),
        (lambda: api.read(b"PK"), "no capture"),
        (lambda: api.check(GOOD), "either"),
        (lambda: api.check(GOOD, bus="spi"), "only I2C"),
        (lambda: api.check(GOOD, chip="aat1236", waive=["i2c.tlow"]), "did you mean i2c.t_low"),
        (lambda: api.check(i2c_trace(), chip="aat1236", samplerate=1e6), "its own times"),
        (lambda: api.decode(GOOD, bus="uart"), "unknown bus"),
        (lambda: api.decode(GOOD, bus="i2c", engine="other"), "unknown engine"),
        (lambda: api.decode("nowhere.sr", bus="i2c"), "No such file"),
        (lambda: api.check(GOOD, chip=1236), "unknown part"),
        (lambda: api.check(GOOD, chip="aat1236", deglitch=[1]), "no number"),
        (lambda: api.check(GOOD, chip="aat1236").rules["i2c.tlow"], "did you mean i2c.t_low"),
        (lambda: api.record(GOOD.parent / "README.md", bench="virtual"), "end its name in .sr"),
        (lambda: api.record("a.sr", bench="emulator"), "no instruments"),
    ],
)
def test_a_mistake_raises_our_error_at_the_call(call, message):
    with pytest.raises(api.InputError, match=message):
        call()


def test_record_gives_a_capture_with_its_roles(tmp_path):
    calls = []
    capture = api.record(
        tmp_path / "a.sr",
        bench="virtual",
        chip="aat1236",
        duration=0.01,
        during=lambda: calls.append(1),
    )
    assert capture.channels == ["scl", "sda", "en"]
    assert calls == [1]
    assert api.check(capture, chip="aat1236").as_json()["duration"] >= 0.01


def test_a_family_keeps_its_former_name():
    from hil.chips.aat1402.model import Aat1402Model as FormerModel

    from hil.families.aat1402.model import Aat1402Model

    assert FormerModel is Aat1402Model


def test_a_listener_hears_each_result_until_it_leaves():
    heard = []
    with listening(heard.append):
        result = api.check(GOOD, chip="aat1236")
    api.check(GOOD, chip="aat1236")
    assert heard == [result]


def test_a_page_reads_a_short_capture_once_and_a_long_one_again(tmp_path):
    def readings_and_page():
        with mock.patch.object(
            CaptureSource, "pieces", autospec=True, side_effect=CaptureSource.pieces
        ) as pieces:
            api.check(GOOD, chip="aat1236", html=tmp_path / "a.html")
        return pieces.call_count, re.sub(r"\S+ \S+ UTC", "", (tmp_path / "a.html").read_text())

    count, page = readings_and_page()
    with mock.patch("hil.trace.streams._MOST_KEPT_BYTES", 0):
        assert count == 1
        assert readings_and_page() == (3, page)


def test_a_synthetic_trace_stays_so_when_sampled(tmp_path):
    api.check(
        replace(i2c_trace(EXAMPLE_1), synthetic=True).sampled(24e6),
        bus="i2c",
        html=tmp_path / "a.html",
    )
    assert "a synthetic capture" in (tmp_path / "a.html").read_text()
