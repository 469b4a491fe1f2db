"""A rig's analyzer, through the real sigrok-cli."""

import json

import pytest

from hil import BenchFault
from hil.benches.rig.analyzer import Analyzer
from hil.benches.rig.file_schema import AnalyzerTable
from tests.support.commands import hil, tool


def test_the_analyzer_streams_from_the_real_sigrok_cli():
    tool("sigrok-cli")
    table = AnalyzerTable(
        channels={"en": 0, "pwm": 5}, driver="demo:analog_channels=0", samplerate="1 MHz"
    )
    analyzer = Analyzer(table, lambda event: event.wait(0.01))
    try:
        analyzer.start()
        analyzer.wait_for(lambda: analyzer.position > 100_000, "too few samples")
    finally:
        analyzer.stop()
    assert min(len(line.edges) for line in analyzer.captured().lines.values()) > 1000


def test_an_analyzer_that_will_not_start_is_a_bench_fault():
    tool("sigrok-cli")
    analyzer = Analyzer(
        AnalyzerTable(channels={"en": 0}, driver="nonesuch"), lambda event: event.wait(0.01)
    )
    with pytest.raises(BenchFault, match="nonesuch"):
        analyzer.start()
    analyzer.stop()


def test_a_recording_is_ready_for_check(tmp_path):
    tool("sigrok-cli")
    (tmp_path / "rig.toml").write_text(
        'schema = 1\nkind = "rig"\npart = "aat1402"\n'
        'analyzer = { driver = "demo:analog_channels=0", samplerate = "1 MHz", sample_bytes = 1, '
        "channels = { en = 0 } }\n"
    )
    assert (
        hil(
            "record", tmp_path / "board.sr", "--bench", tmp_path / "rig.toml", "--duration", "200ms"
        ).returncode
        == 0
    )
    report = json.loads(
        hil("check", tmp_path / "board.sr", "--chip", "aat1402", "--format", "json").stdout
    )
    assert report["duration"] == 0.2
    assert report["rules"][0]["count"] > 100


def test_a_board_is_recorded_with_only_an_analyzer(tmp_path):
    tool("sigrok-cli")
    bench, board, out = tmp_path / "probes.toml", tmp_path / "board.toml", tmp_path / "boot.sr"
    bench.write_text(
        'schema = 1\nkind = "rig"\n[analyzer]\ndriver = "demo:analog_channels=0"\n'
        'samplerate = "1 MHz"\nsample_bytes = 1\nchannels = { LEFT_EN = 5, "Right EN/SET" = 0 }\n'
    )
    board.write_text(
        'schema = 1\nchips.left = { part = "aat1402", map.en = "LEFT_EN" }\n'
        'chips.right = { part = "aat1402", map.en = "Right EN/SET" }\n'
    )
    done = hil("record", out, "--bench", bench, "--board", board, "--duration", "20ms")
    assert done.returncode == 0, done.stderr
    report = json.loads(hil("check", out, "--board", board, "--format", "json").stdout)
    assert report["duration"] == 0.02
    assert report["chips"]["right"]["channels"] == {"en": "Right EN/SET"}
    assert report["chips"]["left"]["rules"][0]["count"] > 100
