"""The sigrok decoders and the native engine give one account of any traffic."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import I2cMessage, I2cTiming, datasheet, pattern, strategies
from hil.analysis.opening import CaptureFile
from hil.analysis.subject import lines_of
from hil.chips.sigrok.stacks import Layer, Stack
from hil.families.aat2400.driver import clocked_frame
from hil.sigrok.agreement import engine_reports
from hil.sigrok.engine import annotate
from hil.trace.trace import Line, join
from tests.support.commands import run, tool
from tests.support.paths import PUBLIC, needs_public_captures
from tests.support.traces import EXAMPLE_1, code, i2c_trace, lines, pwm, repeated, spi_trace

# Each example starts sigrok-cli.
few = settings(max_examples=max(settings().max_examples // 3, 20))
NOISE = st.lists(st.tuples(st.integers(0, 3), st.floats(0, 1), st.integers(1, 30)), max_size=2)
WINDOW = st.sampled_from([(0, 1), (0, 1), (0.13, 1), (0, 0.81)])


@pytest.fixture(autouse=True, scope="module")
def sigrok():
    tool("sigrok-cli")


def expect_agreement(sheet, trace, noise=(), window=(0, 1)):
    """`noise` puts glitches on lines, and `window` cuts the capture's ends."""
    drawn = dict(trace.lines)
    for index, place, width in noise:
        name, tick = list(drawn)[index % len(drawn)], 1 + int(place * (trace.end - 40))
        drawn[name] = Line(
            drawn[name].initial, np.setxor1d(drawn[name].edges, [tick, tick + width])
        )
    start, end = (int(share * trace.end) for share in window)
    cut = replace(replace(trace, lines=drawn).between(start + 1, end), start=start)
    native, sigrok = engine_reports(sheet, cut.sampled(1 / trace.timebase.tick))
    assert native == sigrok


# A part, traffic that breaks one of its rules, a sample rate, and that rule.
FAULTY = {
    "s2cwire": (
        "aat1402",
        pattern("en", [(0, 1e-3), *code(3), *code(3, low=200e-6)]),
        24e6,
        "s2c.t_low",
    ),
    "pwm": (
        "aat3195-3",
        pattern("en", [(0, 1e-3), *pwm(6, 101e3, 0.5), (1, 0.012)]),
        4e6,
        "pwm.frequency",
    ),
    "i2c": ("aat1236", i2c_trace(EXAMPLE_1, timing=I2cTiming(low=0.8e-6)), 24e6, "i2c.t_low"),
    "spi": ("aat2400", spi_trace("A0409C", (bytes.fromhex("A0409C"), 23)), 500e6, "spi.framing"),
    "vsync": (
        "aat2400",
        repeated(clocked_frame(20, 500e-9, 500e-9, 250e-9), 3),
        200e6,
        "vsync.frequency",
    ),
    "rails": ("aat2822", lines(13, en=[1], vgh=[2], vgl=[4], avdd=[6]), 100e3, "seq.order"),
}


@pytest.mark.parametrize("bus", FAULTY)
def test_the_accounts_hold_the_events_and_the_broken_rule(bus):
    """Two empty results would agree too, so check that there is something to compare."""
    part, trace, rate, rule = FAULTY[bus]
    native, sigrok = engine_reports(datasheet(part), trace.sampled(rate))
    assert native == sigrok
    assert rule in {violation[0] for violation in native.violations}
    if bus != "vsync":  # The accounts leave out its events.
        assert native.events


BURSTS = st.builds(
    lambda edges, pulses, rest: code(edges, *pulses, rest),
    st.sampled_from([1, 2, 15, 32, 33, 65]),
    strategies.s2c_pulses(datasheet("aat1402"))
    | strategies.s2c_pulses(datasheet("aat1402"), borderline=True),
    st.sampled_from([600e-6, 600e-6, 500e-6, 200e-6, 2e-6]),
) | st.sampled_from([[(0, 600e-6)], [(0, 499.95e-6)]])


@few
@given(
    st.sampled_from(["aat1402", "aat3195-1", "aat3195-2"]),
    st.sampled_from(["afresh", "onward"]),
    st.lists(BURSTS, min_size=1, max_size=4),
    NOISE,
    WINDOW,
)
def test_on_s2cwire(part, counting, bursts, noise, window):
    trace = pattern("en", [(0, 600e-6), *(phase for burst in bursts for phase in burst)]).sampled(
        24e6
    )
    expect_agreement(datasheet(part, counting=counting), trace, noise, window)


RUNS = st.builds(
    pwm,
    st.integers(1, 6),
    st.sampled_from([80, 100, 990, 1e3, 7e3, 50e3, 101e3]),
    st.sampled_from([0.01, 0.05, 0.1, 0.5, 0.9]),
)


@few
@given(
    st.sampled_from(["aat1402", "aat3195-3", "aat2822", "aat2823-1"]),
    st.lists(RUNS | st.sampled_from([[(0, 0.012)], [(1, 0.012)]]), min_size=1, max_size=4),
    NOISE,
    WINDOW,
)
def test_on_pwm(part, runs, noise, window):
    line = "en" if part == "aat3195-3" else "pwm"
    trace = pattern(line, [(0, 1e-4), *(phase for each in runs for phase in each)]).sampled(4e6)
    expect_agreement(datasheet(part), trace, noise, window)


PAYLOADS = st.lists(st.sampled_from([0, 1, 0, 1, 2, 0x4B, 0x1D, 0xFF]), max_size=5).map(bytes)
MESSAGES = st.builds(
    I2cMessage, st.sampled_from([0x36, 0x36, 0x1B, 0x50]), PAYLOADS, stop=st.booleans()
) | st.just(I2cMessage(0x36, read=1))


@few
@given(
    st.lists(MESSAGES, min_size=1, max_size=4),
    st.booleans().flatmap(lambda near: strategies.i2c_timings(datasheet("aat1236"), near)),
    st.sampled_from([True, True, False]),
    NOISE,
    WINDOW,
)
def test_on_i2c(messages, timing, answered, noise, window):
    trace = i2c_trace(*messages, timing=timing, answers=answered).sampled(24e6)
    expect_agreement(datasheet("aat1236", rset="44.2k"), trace, noise, window)


FRAMES = st.builds(
    lambda head, register, data, spare: (
        bytes([head, register]) + data,
        16 + 8 * len(data) - spare,
    ),
    st.sampled_from([0xA0, 0xA1, 0xB6, 0x12]),
    st.sampled_from([0x00, 0x1E, 0x40, 0x42, 0x7C, 0xBE, 0xC0, 0xE0, 0xE8, 0xF4, 0xFE, 0x41]),
    st.lists(st.sampled_from([0, 2, 0x9C, 0xFF]), max_size=7).map(bytes),
    st.sampled_from([0, 0, 0, 0, 1, 8]),
)


@few
@given(
    st.sampled_from(["aat2400", "aat2401"]),
    st.lists(FRAMES, min_size=1, max_size=6),
    st.booleans().flatmap(lambda near: strategies.spi_timings(datasheet("aat2400"), near)),
    NOISE,
    WINDOW,
)
def test_on_spi(part, frames, timing, noise, window):
    trace = spi_trace(*frames, timing=timing).sampled(500e6)
    chatty = replace(trace, lines={**trace.lines, "miso": Line(1, trace["clk"].falls[::3])})
    expect_agreement(datasheet(part), chatty, noise, window)


@few
@given(
    st.sampled_from([20, 400, 600]),
    st.sampled_from([20e-9, 500e-9]),
    st.integers(5, 490),
    st.sampled_from([["vsync"], ["vsync", "gsclk"]]),
    NOISE,
)
def test_on_vsync_and_gsclk(clocks, high, lead, probed, noise):
    trace = (
        repeated(clocked_frame(clocks, high, 500e-9, lead * 1e-9), 3).only(probed).sampled(200e6)
    )
    expect_agreement(datasheet("aat2400"), trace, noise)


FLIPS = st.lists(st.integers(1, 12), max_size=4, unique=True).map(sorted)


@few
@given(
    st.sampled_from(["aat2822", "aat2823-1", "aat2824-1", "aat2825"]),
    st.fixed_dictionaries(
        {"avdd": FLIPS, "vgl": FLIPS}, optional=dict.fromkeys(["vgh", "en", "wen"], FLIPS)
    ),
)
def test_on_rails(part, flips):
    expect_agreement(datasheet(part), lines(13, **flips).sampled(100e3))


def public_cases(manifest):
    return [json.loads(line) for line in (PUBLIC / manifest).read_text().splitlines()]


@needs_public_captures
def test_on_every_chip_capture_with_a_known_answer():
    cases = [
        case
        for case in public_cases("made.jsonl")
        if case["group"] in ("aat1236", "s2cwire", "aat2400", "aat2822")
    ]
    assert len(cases) > 60
    with_events = with_violations = 0
    for case in cases:
        sheet = datasheet(case["run"][2], **dict(setting.split("=") for setting in case["run"][4:]))
        with CaptureFile(PUBLIC / case["file"], {}).opened(lines_of(sheet)) as source:
            native, sigrok = engine_reports(sheet, join(list(source.pieces())))
        assert native == sigrok, case["name"]
        with_events += bool(native.events)
        with_violations += bool(native.violations)
    assert with_events > len(cases) / 2
    assert with_violations > len(cases) / 5


@needs_public_captures
def test_the_decoders_get_through_captures_of_real_boards():
    """The longest captures take minutes, so they need `--hypothesis-profile thorough`."""
    annotated, thorough = 0, settings().max_examples > 1000
    for case in public_cases("public.jsonl"):
        members = zipfile.ZipFile(PUBLIC / case["file"]).infolist()
        if not thorough and (
            case["frames"] > 500 or sum(member.file_size for member in members) > 20e6
        ):
            continue
        bus, *pairs = case["sigrok"].split(":")
        channels = {
            key: value
            for key, value in (pair.split("=") for pair in pairs)
            if key not in ("cpol", "cpha")
        }
        options = {"mode": int(case["run"][-1][-1])} if bus == "spi" else {}
        top = Layer("aat2400" if bus == "spi" else "aat1236", {}, "misuse")
        annotated += bool(
            annotate(
                PUBLIC / case["file"],
                [
                    Stack(
                        channels,
                        [Layer(f"{bus}_timing", options, "frame" if options else "address"), top],
                    )
                ],
            )
        )
    assert annotated > 70


def test_the_suites_can_have_their_traffic_decoded_in_sigrok_too():
    done = run(
        "hil",
        "test",
        "aat1236",
        "aat1402",
        "aat2401",
        "aat2823",
        "--engine=sigrok",
        "--",
        "-k",
        "transfer or wraps or a_burst or in_order or least_duty",
    )
    assert done.returncode == 0, done.stdout
