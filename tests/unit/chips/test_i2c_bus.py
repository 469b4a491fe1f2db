"""Held lines, missing acknowledges and harmless framing habits on I2C."""

from dataclasses import replace

import pytest

from hil.buses.i2c import I2cDecoder
from hil.buses.infer import infer_i2c
from hil.chips.catalog import Catalog
from tests.support.i2c_traffic import (
    AAT1236,
    BROKEN,
    BUS,
    GOOD,
    HELD,
    NOT_HELD,
    WARNINGS,
    check,
    draw,
    flipped,
)

SENSOR = """
schema = 1
family = "sensor"
title = "SENSOR"
description = "A fictional part"
document = "None"
supply = { nominal = "3.3 V", absolute_max = "6 V" }
interface = { bus = "i2c", addresses = [0x51] }
[registers]
MODE = { address = 0, default = 0, source = "Map" }
LEVEL = { address = 1, default = 0, source = "Map" }
GAIN = { address = 2, default = 0, source = "Map" }
[requirements]
"i2c.f_scl" = { row = "f", max = "400 kHz" }
"i2c.t_low" = { row = "l", min = "1.3 us" }
"i2c.t_high" = { row = "h", min = "0.6 us" }
"""


@pytest.fixture(scope="module")
def sensor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sensor")
    (folder / "datasheet.toml").write_text(SENSOR)
    return Catalog([folder]).datasheet("sensor")


def findings(result):
    troubled = ("fail", "warn", "inconclusive")
    return {
        rule: tally.verdict for rule, tally in result.rules.items() if tally.verdict in troubled
    }


@pytest.mark.parametrize("sheet", [BUS, AAT1236], ids=["bus", "chip"])
@pytest.mark.parametrize("case", HELD)
def test_a_bus_held_to_the_end_is_inconclusive_and_the_line_is_named(case, sheet):
    script, lines = HELD[case]
    result = check(draw(script), sheet)
    assert result.verdict == "inconclusive"
    assert findings(result) == {"i2c.stalled": "inconclusive"}
    assert result.rules["i2c.stalled"].worst.detail.startswith(f"{lines} held low")


@pytest.mark.parametrize("sheet", [BUS, AAT1236], ids=["bus", "chip"])
@pytest.mark.parametrize("low", [["scl"], ["sda"], ["scl", "sda"]])
def test_a_bus_held_from_the_start_is_inconclusive(low, sheet):
    result = check(draw("150ms", **dict.fromkeys(low, 0)), sheet)
    assert findings(result) == {"i2c.stalled": "inconclusive"}


@pytest.mark.parametrize("sheet", [BUS, AAT1236], ids=["bus", "chip"])
@pytest.mark.parametrize("case", NOT_HELD)
def test_a_stretch_or_a_power_down_is_no_hung_bus(case, sheet):
    result = check(draw(NOT_HELD[case]), sheet)
    assert findings(result) == {}
    assert result.verdict == "pass"


def test_lines_that_fall_a_moment_apart_make_no_start_and_get_a_note():
    result = check(draw(f"{GOOD} 1ms sda=0 0.1us scl=0 150ms"))
    assert findings(result) == {}
    assert result.notes == [
        "the bus is low at the end of the capture, which is taken as a power-down"
    ]


@pytest.mark.parametrize(
    ("ending", "verdict"),
    [
        ("en=0 1ms scl=0 150ms", "pass"),
        ("scl=0 1ms en=0 150ms", "pass"),
        ("scl=0 150ms en=0 1ms", "inconclusive"),
        ("en=0 1ms scl=0 1ms en=1 150ms", "inconclusive"),
    ],
)
def test_a_low_enable_excuses_only_a_hold_that_begins_with_it(ending, verdict):
    assert check(draw(f"{GOOD} 1ms {ending}", en=1), AAT1236).verdict == verdict


@pytest.mark.parametrize(
    "script",
    ["S 6C- P S 6C- P", "S 6C- 00- 4B- P", "S 6C- 00-", "S P", "S 6C- b0 P", "scl=0 6C- 00- 4B-"],
)
@pytest.mark.parametrize("sheet", [BUS, AAT1236], ids=["bus", "chip"])
def test_a_bus_with_no_acknowledge_does_not_pass(script, sheet):
    result = check(draw(script), sheet)
    assert result.rules["i2c.no_ack"].verdict == "inconclusive"
    assert replace(result, waived=frozenset({"dev.nack"})).verdict == "inconclusive"


def test_an_answer_from_another_device_is_no_answer_from_the_chip():
    assert check(draw("S A0+ 00+ P S P"), AAT1236).verdict == "inconclusive"


def test_an_idle_bus_is_still_not_observed():
    assert check(draw("150ms")).verdict == "not-observed"


@pytest.mark.parametrize(
    "script",
    [
        "S A0+ 00+ 55+ P S A0- P S A0- S A1- P S A0+ 00+ S A1+ 55- P",
        "S 10- P S 12- P S 14+ P S 16- P",
        "S A1+ P",
    ],
    ids=["polling", "scan", "quick read"],
)
def test_legal_nacks_raise_no_finding(script):
    result = check(draw(script))
    assert findings(result) == {}
    assert result.verdict == "pass"


@pytest.mark.parametrize("script", WARNINGS)
def test_each_habit_has_its_own_warning(script):
    result = check(draw(f"{script} {GOOD}"))
    assert findings(result) == {WARNINGS[script]: "warn"}
    assert result.verdict == "pass"


@pytest.mark.parametrize("script", BROKEN)
def test_an_aborted_or_shifted_byte_still_fails(script):
    assert findings(check(draw(f"{script} {GOOD}"))) == {"i2c.framing": "fail"}


@pytest.mark.parametrize("clock", range(44))
def test_a_spike_that_adds_a_clock_is_no_stray_clock(clock):
    """With these values, no shifted bit reads as a NACK."""
    trace = draw("S 6C+ 00+ 4A+ 00+ 1E+ P")
    rise = trace["scl"].rises[clock]
    result = check(flipped(trace, "scl", rise + 4000, rise + 6000), AAT1236)
    assert result.rules["i2c.framing"].verdict == "fail"


@pytest.mark.parametrize("clock", range(9, 45))
def test_a_spike_on_sda_never_passes_as_a_habit(clock):
    trace = draw("S 6C+ 00+ CB+ 01+ 5F+ P")
    rise = trace["scl"].rises[clock]
    assert check(flipped(trace, "sda", rise + 4000, rise + 6000), AAT1236).verdict == "fail"


@pytest.mark.parametrize("false_condition", ["P 5us scl=0", "S"])
def test_a_false_condition_in_a_second_bit_is_no_stray_clock(false_condition):
    trace = draw(f"S 6C+ 00+ 4B+ b0 {false_condition} b0000010 1F+ P")
    assert check(trace, AAT1236).rules["i2c.framing"].verdict == "fail"


def test_data_with_no_start_is_inconclusive():
    result = check(draw(f"{GOOD} 20us scl=0 6C+ 00+ 11+ 01+ 1F+ P {GOOD}"))
    assert findings(result) == {"i2c.no_start": "inconclusive"}


def test_a_bus_clear_gets_a_note():
    result = check(draw(f"{GOOD} 20us scl=0 b111111111 P {GOOD}"))
    assert findings(result) == {}
    assert result.notes == ["10 clocks between frames, as in a bus clear, not judged"]


def test_a_listing_keeps_the_data_of_a_habit():
    decoder, trace = I2cDecoder(), draw("S A1+ 12+ 34. P S 6C+ 00+ 4B+ b0 P")
    batches = [*decoder.feed(trace), *decoder.finish()]
    assert [frame["data"] for batch in batches for frame in batch.records()] == [
        [0x12, 0x34],
        [0, 0x4B],
    ]


def test_habits_do_not_hide_which_channels_are_the_bus():
    trace = draw("S A1+ 12+ 34. P " * 4)
    nameless = replace(trace, lines={"#0": trace["sda"], "#1": trace["scl"]})
    assert infer_i2c(nameless) == {"scl": "#1", "sda": "#0"}


@pytest.mark.parametrize(
    "script", ["S A2+ 00+ S A3+ 1A+ BB. P", "S A2+ 00+ 1A+ BB+ b0 P", "S A2+ 00+ 1A+ BB+ P S P"]
)
def test_a_chip_keeps_the_data_of_a_habit(sensor, script):
    result = check(draw(script), sensor)
    assert result.verdict == "pass"
    assert result.devices[0]["registers"] == {"MODE": 0x1A, "LEVEL": 0xBB, "GAIN": None}


def test_a_wrong_last_byte_fails_even_with_no_ninth_clock(sensor):
    result = check(draw("S A2+ 01+ BB+ P S A2+ 01+ S A3+ BA. P"), sensor)
    assert result.rules["reg.readback"].verdict == "fail"


def test_bytes_read_after_a_nack_are_not_the_chips(sensor):
    result = check(draw("S A2+ 00+ 1A+ BB+ P S A2+ 00+ S A3+ 1A- FF- P"), sensor)
    assert findings(result) == {"i2c.read_nack": "warn"}


def test_the_pointer_is_unknown_after_a_read_with_no_nack(sensor):
    result = check(draw("S A2+ 00+ 11+ 22+ 33+ P S A2+ 00+ S A3+ 11+ P S A3+ 33- P"), sensor)
    assert findings(result) == {"i2c.read_nack": "warn"}
    assert result.notes == ["1 byte read from an unknown or unlisted register, and so not judged"]


@pytest.mark.parametrize(("command", "verdict"), [("06", "pass"), ("04", "fail")])
def test_a_general_call_may_reset_the_chip(sensor, command, verdict):
    script = f"S A2+ 01+ B0+ P S 00+ {command}+ P S A2+ 01+ S A3+ 00- P"
    assert check(draw(script), sensor).verdict == verdict
