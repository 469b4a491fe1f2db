"""What a person sees of the decoders: spans, doubts, colours and options."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from hil import I2cMessage, I2cTiming, SpiTiming, pattern
from hil.families.aat2400.driver import clocked_frame
from hil.trace.trace import Line
from tests.support.commands import hil
from tests.support.decoding import imported, marks, marks_in_dsview
from tests.support.traces import (
    EXAMPLE_1,
    code,
    i2c_trace,
    lines,
    pwm,
    repeated,
    s2c_trace,
    saved,
    spi_trace,
)

I2C, SPI = "i2c_timing:scl=scl:sda=sda", "spi_timing:clk=clk:cs=cs:mosi=mosi"
FAULTS, WARNINGS = ("violation", "misuse"), ("violation", "misuse", "doubt")
HURRIED = I2cTiming(1e-6, 0.4e-6, 0.2e-6)


@pytest.fixture
def shown(tmp_path):
    def shown(trace, stack, *kinds, rate=24e6):
        return [
            mark
            for mark in marks(saved(tmp_path / "a.sr", trace, rate), stack)
            if mark.kind in kinds or not kinds
        ]

    return shown


def dimmed(**others):
    """Half duty for 40 ms, and a quarter for 60."""
    trace = pattern("pwm", [(0, 1e-4), *pwm(40, 1e3, 0.5), *pwm(60, 1e3, 0.25), (1, 1e-4)])
    return replace(trace, lines={**trace.lines, **others})


def covered(found):
    return sum(mark.end - mark.start for mark in found)


@pytest.mark.parametrize(
    "given",
    ["resistor=12000", *(f"resistor_text={text}" for text in ("12000", "12k", "12 kOhm", "12K0"))],
)
def test_a_resistor_is_read_as_released_and_as_typed(shown, given):
    assert (
        shown(dimmed(), f"aat_pwm:pwm=pwm:{given}", "change", rate=1e6)[0]
        .texts[0]
        .endswith("12.90 mA at code 1")
    )


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        ("aat_pwm:pwm=scl:resistor=12", "12 Ohm cannot be meant"),
        ("aat_pwm:pwm=scl:resistor_text=12kk", "type it like 10k"),
        ("s2cwire:en=scl:latch_text=500", "type it like 500 us"),
        (f"{I2C}:address_text=0xEC", "its seven bits"),
        (f"{I2C}:address_text=36", "in hex"),
        (f"{I2C},aat1236:rset_text=22.6", "22.6 Ohm cannot be meant"),
    ],
)
def test_a_mistyped_option_is_reported_and_nothing_is_decoded(shown, stack, message):
    top = stack.rpartition(",")[2].partition(":")[0]
    [only] = [mark for mark in shown(i2c_trace(EXAMPLE_1), stack) if mark.decoder == top]
    assert only.kind in FAULTS
    assert message in only.texts[0]


@pytest.mark.parametrize(
    ("given", "count"),
    [
        ("address=54", 1),
        ("address_text=0x36", 1),
        ("address_text=36h", 1),
        ("address_text=0x6C", 1),
        ("address_text=0x50", 0),
    ],
)
def test_an_address_in_hex(shown, given, count):
    warnings = shown(i2c_trace(EXAMPLE_1, timing=HURRIED), f"{I2C}:{given}", *WARNINGS)
    if count:
        assert warnings
    else:
        assert not warnings


def test_a_frames_warnings_are_one(shown):
    trace = i2c_trace(EXAMPLE_1, I2cMessage(0x36, b"\x07"), timing=HURRIED)
    at_once, rest, second = shown(trace, I2C, *WARNINGS)
    assert at_once.end <= rest.start < rest.end <= second.start
    assert "i2c.t_low: SCL low 1 us, min 1.3 us (19 times)" in second.texts[0]
    assert len(shown(trace, f"{I2C}:warnings=each", "violation")) > 150
    assert len(shown(trace, f"{I2C},aat1236", "misuse")) == 1


@pytest.mark.parametrize(
    ("trace", "stack", "rate"),
    [
        (
            spi_trace("B6588604", ("B658", 13), timing=SpiTiming(20e-9, 20e-9, 10e-9)),
            f"{SPI},aat2400:rset=5",
            500e6,
        ),
        (
            s2c_trace(*code(9, 0.2e-6, 0.2e-6), *code(70, 90e-6)),
            "s2cwire:en=en,aat1402:rset=9",
            24e6,
        ),
        (
            pattern("pwm", [(0, 1e-4), *pwm(300, 2e3, 0.02), (0, 0.02)]),
            "aat_pwm:pwm=pwm:part=aat2822",
            1e6,
        ),
        (
            repeated(clocked_frame(300, 200e-9, 200e-9, 100e-9), 4),
            "aat_vsync:vsync=vsync:gsclk=gsclk",
            50e6,
        ),
        (
            lines(13, en=[2], wen=[2], avdd=[5, 8], vgh=[3], vgl=[3]),
            "aat282x:en=en:wen=wen:avdd=avdd:vgh=vgh:vgl=vgl",
            1e5,
        ),
    ],
    ids=lambda each: each.partition(":")[0] if isinstance(each, str) else "",
)
def test_nothing_paints_over_anything_else_in_its_row(shown, trace, stack, rate):
    found = shown(trace, stack, rate=rate)
    assert 0 < sum(mark.kind in FAULTS for mark in found) < 60
    for name in {mark.decoder for mark in found}:
        decoder = imported(name).Decoder
        for _, _, classes in decoder.annotation_rows:
            kinds = [decoder.annotations[index][0] for index in classes]
            row = sorted(mark[:2] for mark in found if mark.decoder == name and mark.kind in kinds)
            for one, other in pairwise(row):
                is_same_sample = one == other == (one[0], one[0] + 1)
                assert one[1] <= other[0] or is_same_sample, f"{one} overlaps {other} in {kinds}"


def test_each_edge_has_a_place_of_its_own(shown):
    edges = shown(s2c_trace(*code(3, 20e-6, 20e-6)), "s2cwire:en=en", "edge")
    assert [mark.texts[-1] for mark in edges] == ["1", "2", "3"]
    assert min(mark.end - mark.start for mark in edges) >= 40 * 24


@pytest.mark.parametrize("length", ["", ":length=13ms"])
def test_a_step_covers_the_time_that_it_speaks_of(shown, length):
    trace = lines(13, en=[2, 10], avdd=[4, 11]).sampled(1e5)
    steps = shown(trace, f"aat282x:en=en:avdd=avdd{length}", "enable", "rail", "state", rate=1e5)
    for mark in steps:
        for line, word in (state.split() for state in mark.texts[0].split(", ")):
            assert set(trace[line.lower()].at(np.arange(mark.start, mark.end))) == {
                word in ("high", "up")
            }
    assert covered(mark for mark in steps if mark.texts[0] == "EN high") == 200
    assert not length or (len(steps), covered(steps)) == (5, 1300)


@pytest.mark.parametrize(
    ("length", "pieces", "least"), [("", 99, 90_000), (":length=100.2ms", 4, 100_000)]
)
def test_the_current_covers_its_steady_stretch(shown, length, pieces, least):
    found = shown(dimmed(), f"aat_pwm:pwm=pwm{length}", "change", "steady", rate=1e6)
    assert covered(mark for mark in found if "15.48 mA" in mark.texts[0]) == 40_000
    assert len(found) <= pieces
    assert covered(found) >= least
    currents = [text for mark in found for text in mark.texts if "mA" in text]
    assert [text for text in currents if "code 1" not in text and "≤" not in text] == []


def test_the_current_follows_the_code_and_wen(shown):
    def currents(stack, **other):
        found = shown(dimmed(**other), stack, "change", "steady", "hold", rate=12e6)
        return list(dict.fromkeys(mark.texts[0].rpartition(": ")[2] for mark in found))

    enable = pattern("en", [(0, 0.01), *code(15, rest=0.07), (0, 0.01)])["en"]
    assert currents("aat_pwm:pwm=pwm:en=en", en=enable) == [
        *("code unknown", "off, as it is shut down"),
        *("8.51 mA at code 15", "4.26 mA at code 15"),
    ]
    assert currents(
        "aat_pwm:pwm=pwm:wen=wen:part=aat2822", wen=Line(0, np.array([50_000_000]))
    ) == [
        "off, as WEN is low",
        "65.22 mA",
    ]


def test_uncertainty_about_a_code_shows_at_every_zoom(shown):
    def texts_shown(pulse, rate):
        found = shown(s2c_trace(*code(15, pulse, pulse)), "s2cwire:en=en,aat1402", rate=rate)
        assert not [mark for mark in found if mark.kind == "code"]
        return [
            text
            for mark in found
            if mark.kind in ("unknown", "doubt", "burst", "lit")
            for text in mark.texts
        ]

    undersampled, undecided = texts_shown(1e-6, 1e6), texts_shown(75e-6, 12e6)
    for text in undersampled + undecided:
        assert "?" in text or "unknown" in text or "undecided" in text
    assert not [text for text in undersampled if "mA" in text]
    assert "15 edges: code 15, 55 %, 17.03 mA?" in undecided


def test_uncertainty_about_an_undersampled_frame_reaches_the_chips_decoder(shown):
    found = [
        mark
        for mark in shown(spi_trace("B6588604"), f"{SPI},aat2400", rate=2e6)
        if mark.decoder == "aat2400"
    ]
    assert {"doubt", "write"} <= {mark.kind for mark in found}
    texts = [text for mark in found for text in mark.texts]
    assert [text for text in texts if "?" not in text and "undecided" not in text] == []


@pytest.mark.parametrize("engine", ["native", "sigrok"])
def test_either_engine_lists_the_uncertainty(tmp_path, engine):
    path = saved(tmp_path / "a.sr", s2c_trace(*code(15, 1e-6, 1e-6), *code(3, 75e-6)), 1e6)
    done = hil("decode", path, "--chip", "aat1402", "--engine", engine)
    assert "15 edges: code unknown, as edges may have been missed" in done.stdout
    assert "3 edges: code 3, 94 %, 29.10 mA?" in done.stdout
    assert "capture.rate" in done.stderr
    assert "s2c.t_low" in done.stderr


@pytest.mark.parametrize(("tail", "length"), [(1e-3, False), (2e-6, True)])
@pytest.mark.parametrize("bus", ["i2c", "spi"])
def test_a_frame_that_never_ends_gets_a_warning(shown, bus, tail, length):
    whole = i2c_trace(EXAMPLE_1) if bus == "i2c" else spi_trace("B6588604")
    last = int(whole["sda" if bus == "i2c" else "cs"].edges[-1])
    trace = replace(whole.between(0, last), end=last + round(tail * 1e9)).sampled(24e6)
    stack = (I2C if bus == "i2c" else SPI) + f":length={trace.end / 24e6}s" * length
    [warning] = shown(trace, stack, *WARNINGS)
    assert warning.kind == "doubt"
    assert warning.texts[-2] == "Frame not ended?"
    assert shown(replace(whole, end=trace.end * 42), stack.partition(":length")[0], *WARNINGS) == []


@pytest.mark.parametrize(
    ("trace", "stack", "message"),
    [
        (
            i2c_trace(EXAMPLE_1),
            "i2c:scl=scl:sda=sda:address_format=unshifted,aat1236",
            "group A 15 %, 3.03 mA",
        ),
        (
            spi_trace("B6588604"),
            "spi:clk=clk:mosi=mosi:cs=cs:bitorder=lsb-first,aat2400",
            "B6h: GS7 = 1158",
        ),
        (
            spi_trace("B6588604"),
            "spi:clk=clk:mosi=mosi:cs=cs:wordsize=16,aat2400",
            "Not decoded: set the word size",
        ),
        (
            spi_trace("B658", "B658"),
            "spi:clk=clk:mosi=mosi:cs=cs:cs_polarity=active-high,aat2400",
            "Not decoded: set the SPI",
        ),
        (
            spi_trace("B6588604"),
            "spi:clk=clk:mosi=mosi,aat2400",
            "Not decoded: give the SPI decoder the CS#",
        ),
        (
            spi_trace("B6588604"),
            "spi:clk=clk:miso=mosi:cs=cs,aat2400",
            "Not decoded: give the SPI decoder the MOSI",
        ),
    ],
)
def test_on_the_stock_decoders_they_are_right_or_say_why_not(shown, trace, stack, message):
    [mark] = shown(trace, stack, "event", "write", "misuse")
    assert mark.texts[0].startswith(message)


def test_a_word_size_that_no_frame_fills_is_not_met_with_silence(shown):
    trace = spi_trace("B6588604", "B6588604")
    [mark] = shown(trace, "spi:clk=clk:mosi=mosi:cs=cs:wordsize=64,aat2400", *WARNINGS)
    assert mark.kind == "doubt"
    assert "word size" in mark.texts[0]
    assert shown(spi_trace("", "B6588604"), f"{SPI}:empty_select=legal,aat2400", *WARNINGS) == []


@pytest.mark.parametrize(
    ("trace", "names"),
    [
        (i2c_trace(EXAMPLE_1, timing=HURRIED).sampled(24e6), ["i2c_timing", "aat1236"]),
        (spi_trace("B6588604", ("B658", 13)).sampled(100e6), ["spi_timing", "aat2400"]),
        (s2c_trace(*code(3), *code(4, 90e-6)).sampled(24e6), ["s2cwire", "aat3195"]),
        (dimmed().sampled(1e6), ["aat_pwm"]),
        (repeated(clocked_frame(30, 500e-9, 500e-9, 100e-9), 3).sampled(50e6), ["aat_vsync"]),
        (lines(13, en=[2], avdd=[5], vgh=[3]).sampled(1e5), ["aat282x"]),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_dsviews_way_of_waiting_gives_the_same(shown, trace, names):
    stack = ",".join(
        [":".join([names[0], *(f"{line}={line}" for line in trace.lines)]), *names[1:]]
    )
    expected = shown(trace, stack, rate=1 / trace.timebase.tick)
    assert marks_in_dsview(trace, *names)[: len(expected)] == expected != []


@pytest.mark.parametrize("length", ["", ":length=1s"])
@pytest.mark.parametrize(
    ("trace", "stack"),
    [
        (i2c_trace(EXAMPLE_1, timing=HURRIED).between(0, 40_000), I2C),
        (spi_trace("B6588604", timing=SpiTiming(20e-9, 200e-9, 10e-9)).between(0, 5000), SPI),
        (s2c_trace(*code(3, rest=2e-6), *code(3, 200e-6, rest=1e-6)), "s2cwire:en=en"),
    ],
    ids=["i2c", "spi", "s2cwire"],
)
def test_a_fault_shows_though_the_capture_ends_in_its_frame_and_whatever_length_is_given(
    shown, trace, stack, length
):
    assert shown(trace, stack + length, "violation", rate=500e6)


@pytest.mark.parametrize(
    ("rails", "expected"),
    [
        ({"avdd": [3], "vgh": [2], "vgl": [4]}, []),
        ({"avdd": [2], "vgh": [2], "vgl": [4]}, ["?"]),
        ({"avdd": [2], "vgh": [3], "vgl": [4, 8, 9]}, ["OK"]),
    ],
)
def test_only_a_start_up_that_was_in_order_is_called_so(shown, rails, expected):
    found = shown(
        lines(13, en=[1], **rails), "aat282x:en=en:avdd=avdd:vgh=vgh:vgl=vgl", "sequence", rate=1e5
    )
    assert [mark.texts[-1] for mark in found] == expected


def test_a_coarsely_sampled_duty_shows_its_changes_and_its_uncertainty(shown):
    trace = pattern("pwm", [(0, 1e-4), *pwm(20, 50e3, 0.05), *pwm(200, 50e3, 0.15)])
    *_, last = shown(trace, "aat_pwm:pwm=pwm", "steady", rate=1e6)
    assert last.texts[0].endswith("4.64 ± 1.55 mA at code 1")


def test_a_code_is_uncertain_after_a_rest_that_may_have_been_none(shown):
    found = shown(
        s2c_trace(*code(6, rest=500e-6), *code(3)), "s2cwire:en=en,aat1402", "code", "unknown"
    )
    assert [mark.kind for mark in found] == ["unknown", "unknown"]


def test_either_engine_lists_a_burst_that_the_end_cuts(tmp_path):
    path = saved(tmp_path / "a.sr", s2c_trace(*code(6, rest=2e-6)))
    native, sigrok = (
        hil("decode", path, "--chip", "aat1402", "--engine", each).stdout
        for each in ("native", "sigrok")
    )
    assert native == sigrok
    assert "cuts the burst" in sigrok
