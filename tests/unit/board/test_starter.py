"""`hil board init`. All captures are synthetic."""

import re
import tomllib

import pytest

import hil
from hil.analysis.board.starter import draft_board
from hil.text import printable
from tests.support import commands
from tests.support.boards import EXAMPLE, board_trace, edges, example_boot, placed, renamed
from tests.support.paths import ROOT
from tests.support.traces import EXAMPLE_1, code, i2c_trace, s2c_trace, spi_trace

PARTS = ("aat1236", "aat2822", "aat1402")
OPEN = "FILL IN"


@pytest.fixture
def drafted(tmp_path):
    """Write a draft, and return its path and its table of chips."""

    def drafted(capture, *chips, **options):
        path = tmp_path / "board.toml"
        text = draft_board(hil.read(capture), chips, path, **options).text
        path.write_text(text, encoding="utf-8")
        return path, tomllib.loads(text)["chips"]

    return drafted


def burst(count):
    return s2c_trace(*code(count))["en"]


def test_traffic_and_timing_tell_the_examples_enables_apart(drafted):
    _, chips = drafted(EXAMPLE / "good.sr", *PARTS)
    assert [chips[part]["map"]["en"] for part in PARTS] == ["KEY_EN", "PANEL_EN", "BL_EN"]


def test_the_examples_draft_fails_only_the_rule_that_the_example_waives(drafted):
    path, _ = drafted(EXAMPLE / "good.sr", *PARTS)
    result = hil.check(EXAMPLE / "good.sr", board=path)
    rules = [rule for chip in result.chips.values() for rule in chip.rules.values()]
    assert [rule.id for rule in rules if rule.verdict == "fail"] == ["i2c.t_buf"]


def test_the_offered_lines_pass_the_capture_and_catch_the_regression(drafted):
    path, _ = drafted(EXAMPLE / "good.sr", *PARTS)
    text = re.sub(r"(?m)^# (?=set\.|expect\.|waive\.|\[\[|\w+ = )", "", path.read_text())
    path.write_text(text.replace('t_buf" = ""', 't_buf" = "Accepted"'))
    assert hil.check(EXAMPLE / "good.sr", board=path).verdict == "pass"
    regressed = hil.check(EXAMPLE / "regressed.sr", board=path)
    assert regressed.chips["aat1402"].verdict == "fail"
    assert [rule.verdict for rule in regressed.order] == ["pass", "fail"]


def test_unnamed_buses_are_found_by_their_traffic(drafted):
    trace = renamed(example_boot(), SCL="D1", SDA="D0", BL_EN="D7")
    _, chips = drafted(trace, *PARTS)
    assert chips["aat1236"]["map"] == {"scl": "D1", "sda": "D0", "en": "KEY_EN"}
    assert chips["aat1402"]["map"] == {"en": "D7"}
    assert "pwm" not in chips["aat2822"]["map"]


def test_two_channels_that_fit_are_listed_and_cannot_pass(drafted):
    trace = board_trace(5, A_EN=burst(3), B_EN=burst(5))
    path, chips = drafted(trace, "aat1402")
    assert chips["aat1402"]["map"]["en"] == OPEN
    assert 'choose from "A_EN", "B_EN"' in path.read_text()
    with pytest.raises(hil.InputError, match=r"chips\.aat1402\.map.*FILL IN"):
        hil.check(trace, board=path)


@pytest.mark.parametrize("option", ["--map", "--set"])
def test_the_help_offers_no_option_for_one_chip(option):
    assert option not in commands.hil("board", "init", "--help").stdout


def test_a_channel_that_two_chips_need_goes_to_neither(drafted):
    _, chips = drafted(board_trace(5, LED_EN=burst(3)), "aat1402", "aat3195-1")
    assert [chip["map"]["en"] for chip in chips.values()] == [OPEN, OPEN]


def test_frames_with_no_acknowledge_do_not_choose_an_enable(drafted):
    # The firmware may have forgotten A_EN. Taking B_EN would hide that.
    bus = spi_trace("B0 00 01")
    trace = board_trace(5, **bus.lines, A_EN=edges(), B_EN=edges(initial=1))
    _, chips = drafted(trace, "aat2400")
    assert chips["aat2400"]["map"]["en"] == OPEN


def test_a_needed_line_with_no_candidate_must_be_filled_in(drafted):
    _, chips = drafted(board_trace(5, D0=edges(1)), "aat1236")
    assert chips["aat1236"]["map"] == {"scl": OPEN, "sda": OPEN}


def test_a_part_that_is_given_twice_is_numbered_and_keeps_its_lines_together(drafted):
    high = edges(initial=1)
    trace = board_trace(5, BL1_EN=burst(3), BL2_EN=burst(5), BL2_PWM=high, BL1_PWM=high)
    _, chips = drafted(trace, "aat1402", "aat1402")
    assert chips["aat1402_1"]["map"] == {"en": "BL1_EN", "pwm": "BL1_PWM"}
    assert chips["aat1402_2"]["map"] == {"en": "BL2_EN", "pwm": "BL2_PWM"}


def test_named_chips_take_the_channels_with_their_names(drafted):
    trace = board_trace(5, LEFT_EN=burst(3), RIGHT_EN=burst(5))
    _, chips = drafted(trace, "right=aat1402", "left=aat1402")
    assert chips["right"]["map"]["en"] == "RIGHT_EN"
    assert chips["left"]["map"]["en"] == "LEFT_EN"


def test_addresses_are_found_on_a_shared_bus(drafted):
    trace = spi_trace("B6 00 01", "B0 00 02")
    path, chips = drafted(trace, "aat2400", "aat2400")
    assert [chip["address"] for chip in chips.values()] == [0xB0, 0xB6]
    assert hil.check(trace, board=path).verdict == "pass"


def test_addresses_are_not_dealt_out_to_named_chips(drafted):
    trace = spi_trace("B6 00 01", "B0 00 02")
    path, chips = drafted(trace, "left=aat2400", "right=aat2400")
    assert chips["left"]["address"] == OPEN
    assert "choose from 0xB0, 0xB6" in path.read_text()
    with pytest.raises(hil.InputError, match=r"chips\.left\.address"):
        hil.check(trace, board=path)


def test_an_own_part_shares_a_bus_and_its_folder_is_in_the_file(drafted):
    bus = i2c_trace(EXAMPLE_1, hil.I2cMessage(0x2A, bytes([0, 1])))
    folder = ROOT / "examples" / "own_chip"
    path, _ = drafted(bus, "aat1236", "glowworm", chip_path=[folder])
    assert hil.check(bus, board=path).chips["glowworm"].devices[0]["address"] == 0x2A


@pytest.mark.parametrize("name", ['EN "a" \\', "EN\n[chips.x]", "EN\x1b[2J\x7f", "EN \u202e µ😀"])
def test_an_odd_channel_name_stays_text(drafted, name):
    trace = board_trace(9, **{name: placed((1, burst(3))), name[2:] + "unused": edges()})
    path, chips = drafted(trace, "aat1402")
    text = path.read_text(encoding="utf-8")
    assert printable(text) == text
    assert list(chips) == ["aat1402"]
    assert hil.check(trace, board=path).chips["aat1402"].channels == {"en": name}


def test_the_command_says_what_to_fill_in(tmp_path):
    arguments = ["--chip", "aat1236", "--out", tmp_path / "new.toml"]
    done = commands.hil("board", "init", EXAMPLE / "good.sr", *arguments)
    assert done.returncode == 0
    assert 'chips.aat1236.map.en: choose from "KEY_EN", "PANEL_EN"' in done.stderr


def test_an_existing_file_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "board.toml").write_text("mine")
    done = commands.hil("board", "init", EXAMPLE / "good.sr", "--chip", "aat1236")
    assert done.returncode == 2
    assert "--out" in done.stderr
    assert (tmp_path / "board.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("chips", "message"),
    [
        (["a=aat1236", "a=aat1402"], "two chips are named a"),
        (["=aat1236"], "no usable name"),
        (["keys=aat1263"], "aat1236"),
    ],
)
def test_a_mistaken_chip_is_refused(drafted, chips, message):
    with pytest.raises(hil.InputError, match=message):
        drafted(EXAMPLE / "good.sr", *chips)
