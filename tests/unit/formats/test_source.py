"""Thresholds, glitches, roles, and several captures at once."""

import json
import os
import pty
import sys
import time
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from hil.cli.progress import progress_bar
from hil.trace.trace import Line
from tests.support import exports
from tests.support.commands import hil, json_lines
from tests.support.traces import EXAMPLE_1, code, i2c_trace, s2c_trace, saved, spi_trace


def verdicts(path, *options):
    done = hil("check", path, "--format", "json", *options)
    assert done.stdout, done.stderr
    return {rule["id"]: rule["verdict"] for rule in json.loads(done.stdout)["rules"]}


def failed(path, *options):
    return {rule for rule, verdict in verdicts(path, *options).items() if verdict == "fail"}


def nameless(trace):
    return replace(
        trace, lines={f"D{n}": line for n, line in enumerate(reversed(trace.lines.values()))}
    )


@pytest.mark.parametrize(
    ("shape", "expected"),
    [({}, set()), ({"high": 1.1}, {"i2c.v_high"}), ({"low": 0.7}, {"i2c.v_low"})],
)
def test_analog_i2c_levels(tmp_path, shape, expected):
    (tmp_path / "a.csv").write_bytes(exports.scope(exports.volts(**shape)))
    assert failed(tmp_path / "a.csv", "--chip", "aat1236") == expected


def test_slow_slopes_fail_unless_a_threshold_hides_them(tmp_path):
    (tmp_path / "a.csv").write_bytes(exports.scope(exports.volts(ramp=20)))
    options = ("--bus", "i2c", "--set", "speed=fast")
    assert {"i2c.t_rise", "i2c.t_fall"} <= failed(tmp_path / "a.csv", *options)
    assert "i2c.t_rise" not in verdicts(tmp_path / "a.csv", *options, "--threshold", "1.6")


@pytest.mark.parametrize(("vgl_at", "vgh_at", "passes"), [(20, 10, True), (10, 20, False)])
def test_rails_in_a_session_are_judged_on_their_voltages(tmp_path, vgl_at, vgh_at, passes):
    def rail(volts, milliseconds):
        return (volts * np.clip(np.arange(4000) / 100 - milliseconds, 0, 1)).astype("<f4").tobytes()

    metadata = "[device 1]\ncapturefile=logic-1\nsamplerate=100 kHz\nunitsize=1\nprobe1=EN\n"
    members = {
        "version": "2",
        "metadata": metadata + "analog2=AVDD\nanalog3=VGH\nanalog4=VGL\n",
        "logic-1-1": bytes(100) + b"\1" * 3900,
        "analog-1-2-1": rail(12, 3),
        "analog-1-3-1": rail(20, vgh_at),
        "analog-1-4-1": rail(-7, vgl_at),
    }
    failed_rules = failed(exports.zipped(tmp_path / "a.sr", members), "--chip", "aat2822")
    if passes:
        assert not failed_rules
    else:
        assert failed_rules


def test_deglitch_repairs_the_data_and_says_how_much_it_removed(tmp_path):
    trace = i2c_trace(EXAMPLE_1)
    spike = trace["scl"].falls[20] + np.array([500, 520])
    trace = replace(
        trace, lines={**trace.lines, "scl": Line(1, np.union1d(trace["scl"].edges, spike))}
    )
    path = saved(tmp_path / "a.sr", trace, 100e6)
    assert "00 4B 01 1F" not in hil("decode", path, "--bus", "i2c").stdout
    done = hil("decode", path, "--bus", "i2c", "--deglitch", "50ns")
    assert "00 4B 01 1F" in done.stdout
    assert "removed 1 pulse" in done.stderr


@pytest.mark.parametrize(
    ("trace", "part", "chosen"),
    [
        (i2c_trace(EXAMPLE_1), "aat1236", "scl=D1"),
        (spi_trace("B6401122", "B6423301"), "aat2400", "clk=D3"),
        (s2c_trace(*code(5)), "aat1402", "en=D0"),
    ],
)
def test_roles_come_from_the_traffic(tmp_path, trace, part, chosen):
    done = hil("check", saved(tmp_path / "a.sr", nameless(trace), 100e6), "--chip", part)
    assert done.returncode == 0
    assert chosen in done.stdout


def test_ambiguous_channels_are_listed_with_the_option_to_type(tmp_path):
    trace = s2c_trace(*code(5))
    path = saved(
        tmp_path / "a.sr",
        replace(trace, lines={"D0": trace["en"], "D1": s2c_trace(*code(3))["en"]}),
    )
    done = hil("check", path, "--chip", "aat1402")
    assert done.returncode == 2
    assert "--map en=CHANNEL" in done.stderr
    assert "D1 (5 edges)" in done.stderr


def test_one_bad_file_does_not_lose_the_others(tmp_path):
    (tmp_path / "bad.sr").write_bytes(b"PK\3\4")
    paths = [
        saved(tmp_path / "a.sr", i2c_trace(EXAMPLE_1)),
        tmp_path / "bad.sr",
        saved(tmp_path / "b.sr", i2c_trace(EXAMPLE_1)),
    ]
    done = hil("check", *paths, "--chip", "aat1236", "--format", "json")
    assert [each["verdict"] for each in json_lines(done.stdout)] == ["pass", "pass"]
    assert done.returncode == 2
    assert "bad.sr" in done.stderr


def test_long_work_shows_a_bar_on_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    shown, deadline = b"", time.monotonic() + 30
    with (
        os.fdopen(terminal, "w") as stream,
        mock.patch.object(sys, "stderr", stream),
        os.fdopen(screen, "rb", 0) as reader,
    ):
        with progress_bar("soak[1].sr", lambda: 0.25):
            while b"25%" not in shown and time.monotonic() < deadline:
                time.sleep(0.05)
                shown += reader.read(4096) or b""
        assert b"soak[1].sr" in shown
        assert b"25%" in shown
