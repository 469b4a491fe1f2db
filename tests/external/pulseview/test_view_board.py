"""`hil view --board` in the real PulseView. All captures are synthetic."""

import json
import runpy
import shutil
import sys
import time

import pytest

import hil
from hil.formats.vcd_writer import write_vcd
from tests.support.boards import board_file, board_trace
from tests.support.commands import tool
from tests.support.paths import ROOT
from tests.support.traces import EXAMPLE_1, code, i2c_trace, s2c_trace, saved, spi_trace

SCREENSHOTS = runpy.run_path(ROOT / "docs" / "screenshots.py")
SPY = """
def spied(self, start, end, output, data):
    import json
    if output == self.out_ann:
        with open({log!r}, 'a') as log:
            print(json.dumps([self.id, data[1][0]]), file=log)
    srd.Decoder.put(self, start, end, output, data)
Marking.put = spied
"""
# This stands between `hil view` and PulseView, and makes each decoder log what it draws.
WRAPPER = """#!{python}
import os, pathlib, sys
folder = os.environ["SIGROKDECODE_DIR"].split(os.pathsep)[0]
for path in pathlib.Path(folder).glob("*/marks.py"):
    path.write_text(path.read_text() + {spy!r})
os.execv({pulseview!r}, ["pulseview", *sys.argv[1:]])
"""


@pytest.fixture
def drawn(tmp_path):
    """View a board until each decoder has drawn a text. Return all that each one drew."""
    for name in ("pulseview", "Xvfb", "xdotool"):
        tool(name)
    log, wrapper = tmp_path / "log", tmp_path / "wrapper"
    log.touch()
    spy = SPY.format(log=str(log))
    pulseview = shutil.which("pulseview")
    wrapper.write_text(WRAPPER.format(python=sys.executable, spy=spy, pulseview=pulseview))
    wrapper.chmod(0o755)

    def drawn(capture, board_text, expected):
        board = board_file(tmp_path, board_text)
        command = ["hil", "view", capture, "--board", board, "--pulseview", wrapper]
        with SCREENSHOTS["window_of"](command):
            for _ in range(300):
                texts = dict.fromkeys(expected, "")
                for decoder, text in map(json.loads, log.read_text().split("\n")[:-1]):
                    texts[decoder] = f"{texts.get(decoder, '')}{text}\n"
                if all(text in texts[decoder] for decoder, text in expected.items()):
                    return texts
                time.sleep(0.1)
        pytest.fail(f"the decoders never drew {expected}, but only {texts}")

    return drawn


def test_two_chips_of_one_part_have_their_own_channels_and_settings(tmp_path, drawn):
    trace = board_trace(4, A_EN=s2c_trace(*code(1))["en"], B_EN=s2c_trace(*code(13))["en"])
    write_vcd(tmp_path / "board.vcd", [trace], exact=True)  # PulseView gets a converted copy.
    board = (
        'chips.a = { part = "aat1402", map.en = "A_EN", set.rset = "20k" }\n'
        'chips."b, µ" = { part = "aat1402", map.en = "B_EN" }'
    )
    drawn(tmp_path / "board.vcd", board, {"aat1402": "15.48 mA", "aat1402_2": "18.89 mA"})


def test_two_chips_on_one_spi_bus_show_only_their_own_frames(tmp_path, drawn):
    capture = saved(tmp_path / "a.sr", spi_trace("B0 00 01", "B6 00 02", "B0 02 03", "B6 02 04"))
    board = (
        'chips.left = { part = "aat2400", address = 0xB0 }\n'
        'chips.right = { part = "aat2400", address = 0xB6 }'
    )
    texts = drawn(capture, board, {"aat2400": "DOT2 = 0x03", "aat2400_2": "DOT2 = 0x04"})
    assert "B6h" not in texts["aat2400"]
    assert "B0h" not in texts["aat2400_2"]


def test_an_own_part_shares_an_i2c_bus_with_a_shipped_one(tmp_path, drawn):
    capture = saved(tmp_path / "a.sr", i2c_trace(EXAMPLE_1, hil.I2cMessage(0x2A, bytes([0, 1]))))
    board = (
        f"chip_path = {json.dumps(str(ROOT / 'examples/own_chip'))}\n"
        'chips.keys.part = "aat1236"\nchips.lamp.part = "glowworm"'
    )
    drawn(capture, board, {"aat1236": "3.03 mA", "glowworm": "0x01"})
