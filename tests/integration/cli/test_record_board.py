"""`hil record --board` on the virtual rig, and its refusals."""

import pytest

import hil
from tests.support import commands
from tests.support.boards import board_file
from tests.support.rigs import virtual

KEYS = '[chips.keys]\npart = "aat1236"\nmap = { scl = "SCL", sda = "SDA" }\n'
PROBES = """schema = 1
kind = "rig"
analyzer = { command = ["must-not-start"], channels = { SCL = 3, SDA = 5 } }
"""


@pytest.fixture
def probes(tmp_path):
    (tmp_path / "probes.toml").write_text(PROBES)
    return tmp_path / "probes.toml"


def test_a_recording_is_ready_for_a_check_of_the_board(tmp_path):
    board, out = board_file(tmp_path, KEYS), tmp_path / "boot.sr"
    bench = virtual(tmp_path, "aat1236")
    done = commands.hil("record", out, "--bench", bench, "--board", board, "--duration", "10ms")
    assert f"hil check {out} --board {board}" in done.stderr
    assert hil.check(out, board=board).chips["keys"].channels["scl"] == "scl"


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (KEYS.replace(" }", ', en = "KEY_EN" }'), r"chips\.keys\.map\.en"),
        (KEYS.replace('"SCL"', "3"), r"chips\.keys\.map\.scl"),
        (KEYS + '[[order]]\nfirst = "RESET rises"\nthen = "keys lit"', r"order\[1\]\.first"),
    ],
)
def test_a_channel_that_the_analyzer_lacks_is_refused(tmp_path, probes, text, key):
    with pytest.raises(hil.InputError, match=f"{key}.*only SCL, SDA"):
        hil.record(tmp_path / "boot.sr", bench=probes, board=board_file(tmp_path, text))
    assert not list(tmp_path.glob("*boot*"))


def test_a_chip_beside_a_board_is_refused(tmp_path, probes):
    with pytest.raises(hil.InputError, match="give either"):
        hil.record(
            tmp_path / "a.sr", bench=probes, chip="aat1236", board=board_file(tmp_path, KEYS)
        )


@pytest.mark.parametrize("command", [["record", "a.sr"], ["bench", "check"], ["test"]])
def test_other_commands_still_need_the_benchs_part(probes, command):
    done = commands.hil(*command, "--bench", probes)
    assert done.returncode == 2
    assert "at `part`: give one" in done.stderr
