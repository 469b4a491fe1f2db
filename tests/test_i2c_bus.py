"""Held lines, missing acknowledges and harmless framing habits on I2C."""

from dataclasses import replace
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import I2cTiming, datasheet
from hil.analysis.judging import Analysis
from hil.buses.i2c import I2cDecoder
from hil.buses.infer import infer_i2c
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMaster
from hil.chips.catalog import Catalog, i2c_specification
from hil.sigrok.agreement import accounts
from hil.sigrok.engine import EACH_WARNING, Recording
from hil.sigrok.frames import bus_records
from hil.sigrok.stacks import Layer, Stack
from hil.trace.sketch import Sketch
from hil.trace.trace import Line
from tests.support import tool

BUS, AAT1236 = i2c_specification("fast"), datasheet("aat1236")
# Slow enough that a glitch of a microsecond is within every Fast-mode limit.
SLOW = I2cTiming(10e-6, 10e-6, 0.4e-6, 5e-6, 5e-6, 5e-6, 10e-6)
GOOD = "S 6C+ 00+ 4B+ P"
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


def draw(script, **levels):
    """Draw S, P, a byte with its ACK (4B+), NACK (4B-) or neither (4B.), b0, b1, scl=0 and 20us."""
    sketch = Sketch({"scl": 1, "sda": 1, **levels})
    master = I2cMaster(sketch, SLOW)
    for word in f"20us {script} 20us".split():
        if word == "S":
            master.start()
        elif word == "P":
            master.stop()
        elif word.endswith("s"):
            sketch.advance(round(float(word[:-2]) * {"us": 1e3, "ms": 1e6}[word[-2:]]))
        elif "=" in word:
            sketch.set(word[:-2], int(word[-1]))
        else:
            bits = word[1:] if word[0] == "b" else f"{int(word[:2], 16):08b}"
            for bit in bits + {"+": "0", "-": "1"}.get(word[-1], ""):
                master.bit(int(bit))
    return sketch.trace()


def summary(result):
    """A chip leaves out the early timing of a long frame whose address was garbled, so only its verdict counts."""
    counts = {
        rule: (tally.verdict, tally.count, tally.violations, tally.undecided, tally.worst)
        for rule, tally in result.rules.items()
        if result.datasheet is BUS or not tally.rule.limit.unit
    }
    return result.verdict, counts, result.devices, sorted(result.notes)


def check(trace, sheet=BUS):
    """Judge the trace, and assert that small pieces and long frames give the same result."""
    whole = Analysis(sheet, [trace]).result()
    edges = np.unique(np.concatenate([line.edges for line in trace.lines.values()])).tolist()
    for step, long_frame in ((7, 200_000), (5, 30)):
        cuts = [trace.start, *edges[::step], trace.end]
        pieces = [trace.between(start, end) for start, end in pairwise(cuts)]
        with mock.patch("hil.buses.backlog.LONG_FRAME_EDGES", long_frame):
            assert summary(Analysis(sheet, pieces).result()) == summary(whole)
    return whole


def findings(result):
    troubled = ("fail", "warn", "inconclusive")
    return {rule: tally.verdict for rule, tally in result.rules.items() if tally.verdict in troubled}


def flipped(trace, name, *ticks):
    line = Line(trace[name].initial, np.setxor1d(trace[name].edges, ticks))
    return replace(trace, lines={**trace.lines, name: line})


HELD = {
    "SCL after an acknowledge": (f"{GOOD} S 6C+ 1us sda=1 150ms", "SCL is"),
    "SDA in place of a STOP": (f"{GOOD} S 6C+ 9us scl=1 150ms", "SDA is"),
    "both in a frame": (f"{GOOD} S 6C+ 150ms", "SCL and SDA are"),
    "both in a byte": (f"{GOOD} S 6C+ b010 150ms", "SCL and SDA are"),
    "both after a START": (f"{GOOD} S 150ms", "SCL and SDA are"),
    "SCL between frames": (f"{GOOD} 1ms scl=0 150ms", "SCL is"),
    "SDA between frames": (f"{GOOD} 1ms sda=0 150ms", "SDA is"),
    "in another device's frame": (f"{GOOD} S A0+ 1us sda=1 150ms", "SCL is"),
    "long before a power-down": (f"{GOOD} 1ms scl=0 150ms sda=0 50ms", "SCL is"),
}
NOT_HELD = {
    "a stretch that ends": "S 6C+ 150ms 00+ 4B+ P",
    "a short hold": f"{GOOD} S 6C+ 90ms",
    "a long idle": f"{GOOD} 150ms",
    "both fall at once": f"{GOOD} 1ms scl=0 sda=0 150ms",
    "SCL falls first": f"{GOOD} 1ms scl=0 2ms sda=0 150ms",
    "SDA falls first": f"{GOOD} 1ms sda=0 2ms scl=0 150ms",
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
    assert result.notes == ["the bus is low at the end of the capture, which is taken as a power-down"]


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


WARNINGS = {
    "S A1+ 12+ 34+ P": "i2c.read_nack",
    "S A1+ 12- FF- P": "i2c.read_nack",
    "S A1- FF- P": "i2c.read_nack",
    "S A1+ 12+ 34. P": "i2c.early_stop",
    "S A1+ 12+ 34+ 56+ 78+ 9A. S A0+ P": "i2c.early_stop",
    "S 6C+ 00+ 4B+ 01+ 1F+ b0 P": "i2c.stray_clock",
    "S 6C+ 00+ 4B+ b1 P": "i2c.stray_clock",
    "S A1+ 12- b1 P": "i2c.stray_clock",
    "S A0- b0 S A0+ P": "i2c.stray_clock",
    "S P": "i2c.empty_frame",
    "sda=0 5us sda=1": "i2c.empty_frame",
    "S FF- S P": "i2c.empty_frame",
    "S P 9us scl=0 b111111111 P": "i2c.empty_frame",
}
BROKEN = [
    "S 6C+ b01 P",
    "S 6C+ b0101010 P",
    "S b0 P",
    "S 6D. P",
    "S 6C+ 00+ 4B. P",  # A chip that took this byte would have held SDA low.
    "S 6D+ 12+ b1 P",  # The next byte has begun.
    "S 6C+ 00+ 25- b0 P",  # The ACK is one clock late.
    "S 6C+ 00- 4A+ b0 P",
    "S 6D+ 12- 34. P",
]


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
    assert [frame["data"] for batch in batches for frame in batch.records()] == [[0x12, 0x34], [0, 0x4B]]


def test_habits_do_not_hide_which_channels_are_the_bus():
    trace = draw("S A1+ 12+ 34. P " * 4)
    nameless = replace(trace, lines={"#0": trace["sda"], "#1": trace["scl"]})
    assert infer_i2c(nameless) == {"scl": "#1", "sda": "#0"}


@pytest.mark.parametrize("script", ["S A2+ 00+ S A3+ 1A+ BB. P", "S A2+ 00+ 1A+ BB+ b0 P", "S A2+ 00+ 1A+ BB+ P S P"])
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


def marks(trace, **options):
    """The texts of the decoder's violations, and of its doubts."""
    tool("sigrok-cli")
    recording = Recording([trace.sampled(2e6)])
    layer = Layer("i2c_timing", options, "violation:doubt")
    stack = Stack({role: role for role in trace.lines}, [layer]).with_options(EACH_WARNING)
    return [annotation.text for annotation in recording.annotate([stack])]


def length_of(trace):
    return f"{trace.sampled(2e6).end / 2e6:.12g}s"


@pytest.mark.parametrize("case", HELD)
def test_the_decoder_names_a_held_line(case):
    script, lines = HELD[case]
    trace = draw(script)
    texts = marks(trace, length=length_of(trace))
    assert any(text.startswith(f"i2c.stalled undecided: {lines.rsplit(' ', 1)[0]} held") for text in texts)


@pytest.mark.parametrize("case", HELD)
def test_the_decoder_marks_a_held_line_without_knowing_the_end(case):
    assert any(text.startswith("i2c.stalled undecided") for text in marks(draw(HELD[case][0])))


@pytest.mark.parametrize("case", NOT_HELD)
def test_the_decoder_takes_no_stretch_or_power_down_for_a_hang(case):
    trace = draw(NOT_HELD[case])
    assert [text for text in marks(trace, length=length_of(trace)) if "i2c.stalled" in text] == []


@pytest.mark.parametrize(("script", "count"), [("S 6C- P", 1), ("S 6A- P S 6C+ P", 0)])
def test_the_decoder_doubts_a_bus_with_no_acknowledge(script, count):
    trace = draw(script)
    assert sum("i2c.no_ack" in text for text in marks(trace, length=length_of(trace))) == count


def test_the_decoder_lists_the_same_frames():
    tool("sigrok-cli")
    decoder, trace = I2cDecoder(), draw(" ".join([*WARNINGS, *BROKEN])).sampled(2e6)
    batches = [*decoder.feed(trace), *decoder.finish()]
    assert list(bus_records("i2c", SpiFormat(), [trace])) == [frame for batch in batches for frame in batch.records()]


FRAMES = st.sampled_from([GOOD, *WARNINGS, *BROKEN, "S 6D+ 12+ 34. P", "S 6D+ 12+ P", "S 6C+ 01+ 1F+ b0"])
SPIKES = st.lists(st.tuples(st.sampled_from(["scl", "sda"]), st.floats(0.05, 0.95)), max_size=2)


@settings(max_examples=max(settings().max_examples // 3, 20))
@given(st.lists(FRAMES, min_size=1, max_size=8), SPIKES)
def test_the_engines_agree_on_habits_and_spikes(frames, spikes):
    tool("sigrok-cli")
    trace = draw(" ".join([*frames, "S 6C+ P"])).sampled(2e6)
    for name, place in spikes:
        tick = int(place * trace.end)
        trace = flipped(trace, name, tick, tick + 3)
    native, sigrok = accounts(AAT1236, trace)
    assert native == sigrok
    result = check(trace)
    texts = marks(trace)
    for rule in ("i2c.framing", *set(WARNINGS.values())):
        assert sum(text.startswith(f"{rule}: ") for text in texts) == result.rules[rule].violations, rule
