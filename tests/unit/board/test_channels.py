"""Which channel of a capture belongs to which chip. All captures are synthetic."""

from dataclasses import replace
from unittest import mock

import pytest

import hil
from hil.formats.sigrok import SigrokSession
from hil.formats.vcd_writer import write_vcd
from tests.support.boards import EXAMPLE, board_trace, checked, edges, example_boot, placed, renamed
from tests.support.paths import ROOT
from tests.support.traces import EXAMPLE_1, code, i2c_trace, s2c_trace, spi_trace

KEYS = '[chips.keys]\npart = "aat1236"\n'
LIGHT = '[chips.light]\npart = "aat1402"\n'
TWO_ON_SPI = """
[chips.left]
part = "aat2400"
address = 0xB0
expect.registers.CTL1 = 1
[chips.right]
part = "aat2400"
address = 0xB6
expect.registers.CTL1 = 2
"""


def keys_and_light():
    bus, light = i2c_trace(EXAMPLE_1), s2c_trace(*code(3))
    return board_trace(5, SCL=bus["scl"], SDA=bus["sda"], EN=light["en"])


def test_each_chip_is_judged_as_it_is_alone():
    board = hil.check(EXAMPLE / "good.sr", board=EXAMPLE / "board.toml")
    for name, part in (("panel", "aat2822"), ("keys", "aat1236"), ("backlight", "aat1402")):
        alone = hil.check(EXAMPLE / "good.sr", chip=part, map=board.chips[name].channels)
        assert board.chips[name].devices == alone.devices
        for rule_id, rule in alone.rules.items():
            assert replace(board.chips[name].rules[rule_id], waived=False) == rule


def test_the_capture_is_read_once():
    with mock.patch.object(
        SigrokSession, "logic", autospec=True, side_effect=SigrokSession.logic
    ) as logic:
        hil.check(EXAMPLE / "good.sr", board=EXAMPLE / "board.toml")
    assert logic.call_count == 1


def test_a_mapped_channel_is_not_guessed_for_another_chip(tmp_path):
    result = checked(tmp_path, KEYS + LIGHT + 'map.en = "EN"', keys_and_light())
    assert result.chips["keys"].channels == {"scl": "SCL", "sda": "SDA"}
    assert result.verdict == "pass"


def test_a_channel_that_two_chips_would_guess_is_refused(tmp_path):
    with pytest.raises(hil.InputError, match="EN could be en of keys or en of light"):
        checked(tmp_path, KEYS + LIGHT, keys_and_light())


def test_a_bus_that_one_chip_maps_serves_another(tmp_path):
    lamp = hil.I2cMessage(0x2A, b"\x00\x11")
    trace = renamed(i2c_trace(EXAMPLE_1, lamp), scl="D0", sda="D1")
    text = KEYS + 'map = { scl = "D0", sda = "D1" }\n[chips.lamp]\npart = "glowworm"'
    result = checked(tmp_path, text, trace, chip_path=ROOT / "examples/own_chip")
    assert result.chips["lamp"].devices[0]["registers"]["LEVELS"] == 0x11
    assert result.verdict == "pass"


def test_two_chips_of_one_part_are_told_apart_by_their_addresses(tmp_path):
    ctl1 = hil.datasheet("aat2400").register("CTL1").address
    trace = spi_trace(bytes([0xB0, ctl1, 1]), bytes([0xB6, ctl1, 2]))
    result = checked(tmp_path, TWO_ON_SPI, trace)
    assert [device["address"] for device in result.chips["right"].devices] == [0xB6]
    assert result.verdict == "pass"


def test_two_chips_at_one_address_on_one_bus_are_refused(tmp_path):
    with pytest.raises(hil.InputError, match="both answer to 0x36"):
        checked(tmp_path, KEYS + KEYS.replace("keys", "more"), i2c_trace(EXAMPLE_1))


def taking_turns():
    """Two chips at one address, of which the second is enabled for the second frame."""
    bus = i2c_trace(EXAMPLE_1)
    lines = {role: placed((2, line), (6, line)) for role, line in bus.lines.items()}
    return board_trace(10, E1=edges(1, 4), E2=edges(5), **lines)


def test_chips_that_differ_only_in_their_enables_are_told_what_to_waive(tmp_path):
    text = KEYS + 'map.en = "E1"\n' + KEYS.replace("keys", "more") + 'map.en = "E2"\n'
    with pytest.raises(hil.InputError, match=r"waive dev\.disabled for both"):
        checked(tmp_path, text, taking_turns())
    waived = text.replace("map.en", 'waive."dev.disabled" = "One address"\nmap.en')
    assert checked(tmp_path, waived, taking_turns()).verdict == "pass"


def test_another_parts_enable_is_noted_and_can_be_declined(tmp_path):
    trace = board_trace(5, MOTOR_EN=edges(), **i2c_trace(EXAMPLE_1).lines)
    assert "give map.en = false" in checked(tmp_path, KEYS, trace).notes[0]
    assert checked(tmp_path, KEYS + "map.en = false", trace).verdict == "pass"


@pytest.mark.parametrize(
    ("text", "names", "advice"),
    [
        (LIGHT, ("D0", "D1"), 'Add map.en = "CHANNEL"'),
        (LIGHT, ("A_EN", "B_EN"), 'Choose one with map.en = "INDEX"'),
        (LIGHT + 'map = { en = "D0", pwm = "D0" }', ("D0", "D1"), "the map gives channel D0"),
        (LIGHT + '[[order]]\nfirst = "light rises"\nthen = "light lit"', ("EN", "D1"), "say up"),
    ],
)
def test_advice_is_in_the_words_of_the_board_file(tmp_path, text, names, advice):
    lines = {name: s2c_trace(*code(3 + index))["en"] for index, name in enumerate(names)}
    with pytest.raises(hil.InputError) as raised:
        checked(tmp_path, text, board_trace(5, **lines))
    assert advice in str(raised.value)


def test_removed_glitches_are_counted_by_channel(tmp_path):
    trace = board_trace(5, BL=edges(1, 3, 3.00001))
    result = checked(tmp_path, LIGHT + 'map.en = "BL"', trace, deglitch="50ns")
    assert "(1 on BL)" in result.notes[0]


def test_a_missing_channel_is_named_with_its_key(tmp_path):
    with pytest.raises(hil.InputError, match=r"at `chips\.light\.map`.*no channel 'BL'"):
        checked(tmp_path, LIGHT + 'map.en = "BL"', keys_and_light())


def test_a_second_bus_in_a_dump_has_pull_ups_too(tmp_path):
    bus = i2c_trace(EXAMPLE_1)
    lines = {"A": bus["scl"], "B": bus["sda"], "C": bus["scl"], "D": bus["sda"]}
    path = tmp_path / "two.vcd"
    write_vcd(path, [board_trace(1, **lines)], exact=True)
    path.write_text(path.read_text().replace("\n1", "\nz").replace(" 1#", " z#"))
    text = KEYS + 'map = { scl = "A", sda = "B" }\n'
    text += KEYS.replace("keys", "more") + 'map = { scl = "C", sda = "D" }'
    assert checked(tmp_path, text, path).verdict == "pass"


def test_a_channel_of_no_chip_is_listed_once(tmp_path):
    boot = example_boot()
    boot = replace(boot, lines={**boot.lines, "SPARE": edges()})
    result = hil.check(boot, board=EXAMPLE / "board.toml").as_json()
    assert result["unused_channels"] == ["SPARE"]
    assert result["chips"]["keys"]["unused_channels"] == []


@pytest.mark.parametrize(
    "option", [{"map": {"en": "BL_EN"}}, {"set": {"rset": "15k"}}, {"waive": ["i2c.t_low"]}]
)
def test_an_option_for_one_chip_is_refused(option):
    with pytest.raises(hil.InputError, match="cannot say which chip"):
        hil.check(EXAMPLE / "good.sr", board=EXAMPLE / "board.toml", **option)
