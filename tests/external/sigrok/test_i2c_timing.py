"""The i2c_timing decoder in sigrok-cli, beside the native engine."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import I2cMessage
from hil.buses.i2c import I2cDecoder
from hil.buses.spi import SpiFormat
from hil.chips.sigrok.stacks import Layer, Stack
from hil.sigrok.agreement import engine_reports
from hil.sigrok.engine import EACH_WARNING, Recording
from hil.sigrok.frames import bus_records
from hil.trace.trace import Line
from tests.support.commands import tool
from tests.support.i2c_traffic import (
    AAT1236,
    BROKEN,
    GOOD,
    HELD,
    NOT_HELD,
    WARNINGS,
    check,
    draw,
    flipped,
)
from tests.support.tool_files import checked, decoded
from tests.support.traces import analyse, i2c_trace, saved

CHIP = ("--chip", "aat1236")


def with_line(trace, name, edges):
    return replace(trace, lines={**trace.lines, name: Line(trace[name].initial, np.sort(edges))})


def with_early_data(trace, nanoseconds):
    scl, sda = trace["scl"], trace["sda"].edges
    fall = scl.falls[np.maximum(np.searchsorted(scl.falls, sda, "right") - 1, 0)]
    return with_line(
        trace, "sda", np.where((scl.at(sda) == 0) & (fall > scl.falls[0]), fall - nanoseconds, sda)
    )


@pytest.mark.parametrize(("early", "verdict"), [(40, "inconclusive"), (120, "fail")])
def test_data_just_before_the_fall_is_a_matter_of_hold(tmp_path, early, verdict):
    trace = with_early_data(i2c_trace(I2cMessage(0x36, bytes.fromhex("00AB"))), early)
    path = saved(tmp_path / "x.sr", trace, 25e6)
    found = {rule: row["verdict"] for rule, row in checked(path, *CHIP)["rules"].items()}
    assert {rule: each for rule, each in found.items() if each in ("fail", "inconclusive")} == {
        "i2c.t_hd_dat": verdict
    }
    tool("sigrok-cli")
    assert [frame["data"] for frame in decoded(path, "i2c", "--engine", "sigrok")[0]] == [[0, 0xAB]]
    for chunk in (20, 70, 1010):
        assert analyse("aat1236", trace, chunk * 7).tallies == analyse("aat1236", trace).tallies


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
    assert any(
        text.startswith(f"i2c.stalled undecided: {lines.rsplit(' ', 1)[0]} held") for text in texts
    )


@pytest.mark.parametrize("case", HELD)
def test_the_decoder_marks_a_held_line_without_knowing_the_end(case):
    assert any(text.startswith("i2c.stalled undecided") for text in marks(draw(HELD[case][0])))


@pytest.mark.parametrize("case", NOT_HELD)
def test_the_decoder_takes_no_stretch_or_power_down_for_a_hang(case):
    trace = draw(NOT_HELD[case])
    assert [text for text in marks(trace, length=length_of(trace)) if "i2c.stalled" in text] == []


@pytest.mark.parametrize(("script", "count"), [("S 6C- P", 1), ("S 6A- P S 6C+ P", 0)])
def test_the_decoder_questions_a_bus_with_no_acknowledge(script, count):
    trace = draw(script)
    assert sum("i2c.no_ack" in text for text in marks(trace, length=length_of(trace))) == count


def test_the_decoder_lists_the_same_frames():
    tool("sigrok-cli")
    decoder, trace = I2cDecoder(), draw(" ".join([*WARNINGS, *BROKEN])).sampled(2e6)
    batches = [*decoder.feed(trace), *decoder.finish()]
    assert list(bus_records("i2c", SpiFormat(), [trace])) == [
        frame for batch in batches for frame in batch.records()
    ]


FRAMES = st.sampled_from(
    [GOOD, *WARNINGS, *BROKEN, "S 6D+ 12+ 34. P", "S 6D+ 12+ P", "S 6C+ 01+ 1F+ b0"]
)
SPIKES = st.lists(st.tuples(st.sampled_from(["scl", "sda"]), st.floats(0.05, 0.95)), max_size=2)


@settings(max_examples=max(settings().max_examples // 3, 20))
@given(st.lists(FRAMES, min_size=1, max_size=8), SPIKES)
def test_the_engines_agree_on_habits_and_spikes(frames, spikes):
    tool("sigrok-cli")
    trace = draw(" ".join([*frames, "S 6C+ P"])).sampled(2e6)
    for name, place in spikes:
        tick = int(place * trace.end)
        trace = flipped(trace, name, tick, tick + 3)
    native, sigrok = engine_reports(AAT1236, trace)
    assert native == sigrok
    result = check(trace)
    texts = marks(trace)
    for rule in ("i2c.framing", *set(WARNINGS.values())):
        assert (
            sum(text.startswith(f"{rule}: ") for text in texts) == result.rules[rule].violations
        ), rule
