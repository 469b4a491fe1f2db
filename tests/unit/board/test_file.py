"""Reading board files. Each mistake gets one message with its key."""

import re

import pytest

from hil import InputError
from hil.analysis.board.file import read_board
from tests.support.boards import EXAMPLE, board_file
from tests.support.paths import ROOT

KEYS = '[chips.keys]\npart = "aat1236"\n'
ORDER = KEYS + '[[order]]\nfirst = "keys up"\nthen = "keys lit"\n'


@pytest.mark.parametrize(
    ("text", "key", "fix"),
    [
        ("", "chips", "like [chips.keys]"),
        ('[chips.keys]\npart = "aat1263"', "chips.keys.part", "did you mean aat1236"),
        ("[chips.keys]", "chips.keys", "missing key `part`"),
        (KEYS + "expects = {}", "chips.keys.expects", "did you mean expect?"),
        (KEYS + '[order]\nfirst = "keys up"', "order", "[[order]]"),
        (ORDER + 'delay = "5 ms"', "order[1].delay", "choose from first, then, min, max"),
        (KEYS + 'require = "i2c.t_low"', "chips.keys.require", 'like require = ["i2c.t_low"]'),
        (KEYS + 'waive = ["i2c.t_buf"]', "chips.keys.waive", "ECO 114"),
        (KEYS + 'address = "0x36"', "chips.keys.address", "without quotes"),
        ('[chips]\nkeys = "aat1236"', "chips.keys", 'like part = "aat1236"'),
        (KEYS + "map.scl = false", "chips.keys.map", "cannot be judged without scl"),
        (KEYS + "map.en = true", "chips.keys.map", "or false"),
        (KEYS + 'expect.current.A1 = "3 mA"', "chips.keys.expect.current.A1", "a min or a max"),
        (
            KEYS + 'expect.registers.BR_CTRL = "0x4B"',
            "chips.keys.expect.registers.BR_CTRL",
            "without quotes",
        ),
        (
            '[chips.wall]\npart = "aat2400"\nexpect.registers.GS1 = 4096',
            "chips.wall.expect.registers.GS1",
            "give 0 to 4095",
        ),
        (ORDER.replace("keys up", "RESET up"), "order[1].first", "say rises or falls"),
        (KEYS + 'map = { sck = "D0" }', "chips.keys.map", "choose from scl, sda, en"),
        (KEYS + 'set = { rsett = "1k" }', "chips.keys.set.rsett", "did you mean rset"),
        (KEYS + 'set = { rset = "lots" }', "chips.keys.set.rset", "lots"),
        (KEYS + "address = 0x6C", "chips.keys.address", "it has 0x36"),
        (KEYS + 'require = ["i2c.tlow"]', "chips.keys.require", "did you mean i2c.t_low"),
        (KEYS + 'waive = { "i2c.t_buff" = "ECO" }', "chips.keys.waive", "did you mean i2c.t_buf"),
        (KEYS + 'waive = { "i2c.t_buf" = " " }', "chips.keys.waive", "give a reason"),
        (KEYS + "expect.registers.BRCTRL = 1", "chips.keys.expect.registers.BRCTRL", "BR_CTRL"),
        (KEYS + "expect.registers.BR_CTRL = 256", "chips.keys.expect.registers.BR_CTRL", "0xff"),
        (KEYS + 'expect.current.A9.min = "1 mA"', "chips.keys.expect.current.A9", "A1, A2"),
        (KEYS + "expect.current.A1 = {}", "chips.keys.expect.current.A1", "give a min or a max"),
        (KEYS + "expect.current.A1.max = 21", "chips.keys.expect.current.A1.max", "has no unit"),
        (KEYS + 'expect.current.A1.max = "21"', "chips.keys.expect.current.A1.max", "has no unit"),
        (KEYS + 'expect.current.A1.max = "2 V"', "chips.keys.expect.current.A1.max", "is in V"),
        (ORDER.replace("keys up", "keys on"), "order[1].first", "up, down, lit, dark"),
        (ORDER.replace("keys lit", "key lit"), "order[1].then", "did you mean keys"),
        (ORDER.replace("keys lit", "keys up"), "order[1].then", "the same as `first`"),
        (ORDER + 'min = "5 ms"\nmax = "1 ms"', "order[1]", "swap them"),
        (ORDER + 'min = "-5 ms"', "order[1].min", "negative"),
        (ORDER.replace("aat1236", "aat2824"), "order[1].then", "has no sinks"),
        ('chip_path = "nowhere"\n' + KEYS, "chip_path", "nowhere"),
    ],
)
def test_a_mistake_names_its_key_and_the_fix(tmp_path, text, key, fix):
    with pytest.raises(InputError, match=re.escape(f"board.toml: at `{key}`: ")) as raised:
        read_board(board_file(tmp_path, text))
    assert fix in str(raised.value)


def test_a_file_as_windows_saves_it(tmp_path):
    original = EXAMPLE / "board.toml"
    path = tmp_path / "board.toml"
    path.write_bytes(b"\xef\xbb\xbf" + original.read_bytes().replace(b"\n", b"\r\n"))
    assert read_board(path).chips == read_board(original).chips


def test_a_rule_may_be_waived_without_quotes(tmp_path):
    board = read_board(board_file(tmp_path, KEYS + 'waive = { i2c.t_buf = "ECO 114" }'))
    assert board.chips["keys"].waivers == {"i2c.t_buf": "ECO 114"}


def test_true_stands_for_yes_in_a_setting(tmp_path):
    board = read_board(board_file(tmp_path, KEYS + "set.fresh = true"))
    assert board.chips["keys"].sheet.choice("fresh") == "yes"


def test_chip_path_is_relative_to_the_file(tmp_path):
    (tmp_path / "parts").symlink_to(ROOT / "examples" / "own_chip")
    path = board_file(tmp_path, 'chip_path = "parts"\n[chips.lamp]\npart = "glowworm"')
    assert read_board(path).chips["lamp"].sheet.part == "glowworm"


def test_a_later_version_is_refused(tmp_path):
    path = tmp_path / "board.toml"
    path.write_text("schema = 2\n" + KEYS)
    with pytest.raises(InputError, match="upgrade aat-hil"):
        read_board(path)
