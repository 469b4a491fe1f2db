"""The chip's side of a capture."""

import numpy as np
import pytest

from tests.support.replies import LIT, own_chip, with_lines
from tests.support.traces import analyse, answered, code, lines, s2c_trace


def test_the_end_state_follows_what_the_chip_reports():
    def current(*frames):
        return analyse("aat2400", answered(*LIT, *frames)).devices[0]["current_ma"]["CS1"]

    assert current() == pytest.approx(30.12, rel=0.01)
    assert current("A1E800/000003") == 0
    assert current("A1E000/000001") == 0
    assert current("A1E800/000001") == current()


def test_a_cut_read_erases_nothing_and_its_whole_bytes_are_judged():
    for answer, failed in (("12", set()), ("13", {"reg.readback"})):
        trace = answered("A0001234", f"A1000000/0000{answer}00")
        found = analyse("aat2400", trace.between(0, trace.end - 10_000))
        assert found.failed == failed
        assert found.devices[0]["registers"]["DOT2"] == 0x34


@pytest.mark.parametrize(
    ("part", "settings", "failed"),
    [
        ("aat1402", {"rset": "9k"}, True),
        ("aat1402", {"rset": "47k"}, False),
        ("aat1402", {"ovp_top": "2M"}, True),
        ("aat2822", {"avdd_top": "200k"}, True),
        ("aat2822", {"ballast": "0.8"}, True),
        ("aat2822", {}, False),
    ],
)
def test_the_board_against_the_ratings(part, settings, failed):
    failed_rules = analyse(part, s2c_trace(*code(3)), **settings).failed
    if failed:
        assert "board.limit" in failed_rules
    else:
        assert "board.limit" not in failed_rules


def test_listings_show_the_current_that_both_lines_give():
    held_low = with_lines(s2c_trace(*code(3)), pwm=(0,))
    assert "3 edges: code 3, 94 %, 0.00 mA as PWM is low" in analyse("aat1402", held_low).events
    dark = lines(12, wen=[], pwm=[1, 2, 3, 4, 5, 6])
    assert analyse("aat2822", dark).events[0].endswith("off, as WEN is low")


def test_listings_leave_a_faults_words_alone():
    held_low = with_lines(s2c_trace(*code(3)), pwm=(0,))
    [fault] = [
        text for text in analyse("aat1402", held_low, rset="9k").events if text.startswith("rset")
    ]
    assert fault.endswith("and the part is rated for 31 mA, at 10 kohm")


def test_echoes_of_the_bus_are_no_gsclk():
    trace = answered(*LIT)
    rises = trace["clk"].rises
    found = analyse("aat2400", with_lines(trace, gsclk=(0, *np.sort(np.append(rises, rises + 10)))))
    assert found.rules["gsclk.t_high"] == "not-observed"


def test_no_byte_of_a_burst_vanishes(tmp_path):
    port = own_chip(tmp_path, ", register_byte = false", {"PORT": "address = 0"})
    assert port("FFFE")["devices"][0]["registers"] == {"PORT": 0xFE}
    (tmp_path / "other").mkdir()
    assert (
        own_chip(tmp_path / "other", "", {"LAST": "address = 4"})("041122")["rules"]["reg.unknown"]
        == "fail"
    )


def test_a_mode_that_the_file_does_not_describe_is_undecided(tmp_path):
    check = own_chip(tmp_path, ', assumes = "!CTRL[7]"', {"CTRL": "address = 0"})
    assert check("0001")["verdict"] == "pass"
    assert check("0080", "0000")["verdict"] == "inconclusive"


def test_a_register_may_act_without_an_update(tmp_path):
    registers = {
        "ON": "address = 0, at_once = true",
        "PWM": "address = 1",
        "GO": "address = 2, updates = true",
    }
    rest = '[current]\nfull_scale = "10 mA"\n[sinks]\nOUT = { level = "PWM", enable = "ON[0]" }\n'
    check = own_chip(tmp_path, "", registers, rest)
    for last, milliamps in (("0100", 10), ("0000", 0)):
        assert check("0001FF00", last)["devices"][0]["current_ma"] == {"OUT": milliamps}


def test_a_constant_register_is_known_from_the_start(tmp_path):
    def draw(master):
        for byte in (0x40, 0x41):
            master.start()
            master.write(byte)
            master.write(0)
        master.stop()

    check = own_chip(
        tmp_path, "", {"ID": "address = 0, default = 0xE5, writable = 0, volatile = false"}
    )
    assert check(draw=draw)["rules"]["reg.default"] == "fail"
