"""What traffic means to the AAT1236, AAT1402 and AAT3195, with typical faults of firmware."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import I2cMessage, I2cTiming, datasheet, pattern, strategies
from hil.trace.trace import Line
from tests.support.traces import EXAMPLE_1, analyse, code, i2c_trace, pwm, s2c_trace

AAT1236, AAT1402 = datasheet("aat1236"), datasheet("aat1402")
FAST = I2cTiming(0.5e-6, 0.5e-6, 0.1e-6, 0.3e-6, 0.3e-6, 0.3e-6, 1.5e-6)


def with_line(trace, name, initial, *edges):
    return replace(trace, lines={**trace.lines, name: Line(initial, np.array(edges, np.int64))})


def test_the_first_worked_example_is_described_by_group():
    found = analyse("aat1236", i2c_trace(EXAMPLE_1))
    assert found.events == ["group A 15 %, 3.03 mA; A1 A2 A3 on; group B 51 %, 10.29 mA; B1 B2 on"]
    assert found.verdict == "pass"


def test_a_fast_neighbour_is_left_alone():
    def neighbour(master):
        type(master)(master._pins, FAST, True).transfer(I2cMessage(0x50, b"\1\2\3"))

    found = analyse("aat1236", i2c_trace(EXAMPLE_1, draw=neighbour))
    assert found.verdict == "pass"
    assert found.notes == ["1 frame for other devices left alone"]
    assert analyse("aat1236", i2c_trace(I2cMessage(0x50, b"\1"))).verdict == "not-observed"


def test_a_glitch_that_garbles_the_address_is_not_taken_for_a_neighbour():
    trace = i2c_trace(EXAMPLE_1, EXAMPLE_1)
    rise = trace["scl"].rises[1]
    glitched = with_line(trace, "scl", 1, *sorted([*trace["scl"].edges, rise + 500, rise + 550]))
    assert {"i2c.t_low", "i2c.framing"} <= analyse("aat1236", glitched).failed


@pytest.mark.parametrize("address", [0x1B, 0x6C])
def test_an_address_shifted_either_way_is_named(address):
    assert analyse("aat1236", i2c_trace(I2cMessage(address), answers=False)).failed == {
        "dev.address"
    }
    assert analyse("aat1236", i2c_trace(I2cMessage(address, b"\1"))).verdict == "not-observed"


def test_a_broken_frame_makes_the_registers_unknown():
    def broken(master):
        master.transfer(EXAMPLE_1)
        master.start()
        master.write(0x6C)
        master.write(0)
        master.bit(1)
        master.bit(1)
        master.stop()

    found = analyse("aat1236", i2c_trace(draw=broken))
    assert found.failed == {"i2c.framing"}
    assert found.devices[0]["registers"] == {"BR_CTRL": None, "CH_CTRL": None}


def test_a_cut_frame_has_its_timing_judged_and_establishes_nothing():
    trace = i2c_trace(EXAMPLE_1)
    found = analyse("aat1236", trace.between(0, trace.end - 20_000))
    assert found.verdict == "pass"
    assert found.devices[0]["registers"]["BR_CTRL"] is None


def test_a_low_enable_turns_the_sinks_off_and_forgets_the_registers():
    trace = i2c_trace(EXAMPLE_1)
    [off] = analyse("aat1236", with_line(trace, "en", 1, trace.end - 5000)).devices
    [again] = analyse(
        "aat1236", with_line(trace, "en", 1, trace.end - 5000, trace.end - 1000)
    ).devices
    assert off["current_ma"]["A1"] == 0
    assert again["current_ma"]["A1"] is None
    assert again["registers"]["BR_CTRL"] is None


def test_too_few_samples_per_clock_is_undecided_rather_than_a_false_alarm():
    found = analyse("aat1236", i2c_trace(EXAMPLE_1, EXAMPLE_1).sampled(600e3))
    assert found.verdict == "inconclusive"
    assert found.rules["capture.rate"] == "inconclusive"
    assert found.failed == set()


@pytest.mark.parametrize(
    ("phases", "failed", "final"),
    [
        pytest.param([*code(10, rest=600e-6), *code(5)], set(), 5, id="interrupt latches a high"),
        pytest.param(
            [*code(4, rest=2e-6), *code(3, low=600e-6)[:2], *code(2)],
            set(),
            3,
            id="interrupt shuts down",
        ),
        pytest.param([*code(4, rest=2e-6), *code(5)], set(), 9, id="two calls merge"),
        pytest.param(
            [*code(4, rest=200e-6), *code(5)], {"s2c.t_high"}, None, id="short latch wait"
        ),
        pytest.param([*code(3), (0, 84e-6), *code(5)[1:]], {"s2c.t_low"}, None, id="84 us low"),
        pytest.param(
            [*code(5, low=100e-9), *code(7)], {"s2c.t_low"}, 7, id="a clean burst recovers"
        ),
        pytest.param(code(5, rest=100e-6), set(), None, id="capture ends before the latch"),
        pytest.param(
            [*pwm(50, 5e3, 0.5), (1, 1e-3)], {"s2c.t_low", "s2c.t_high"}, None, id="slow PWM"
        ),
    ],
)
def test_s2cwire_faults(phases, failed, final):
    found = analyse("aat1402", s2c_trace(*phases).sampled(24e6))
    assert found.failed == failed
    assert found.devices[0]["code"] == final


def test_pwm_on_a_counting_pin_is_named_though_every_pulse_is_legal():
    trace = s2c_trace(*pwm(200, 20e3, 0.5))
    assert analyse("aat1402", trace).rules["s2c.count"] == "warn"
    assert analyse("aat3195-1", trace).failed == {"s2c.count"}


def test_a_burst_that_the_capture_may_have_cut_gives_no_code():
    assert analyse("aat1402", pattern("en", [(1, 20e-6), *code(6)])).devices[0]["code"] is None


def test_a_high_right_at_the_latch_time_is_undecided():
    assert (
        analyse("aat1402", s2c_trace(*code(3, rest=500e-6), *code(4)).sampled(4e6)).rules[
            "s2c.t_high"
        ]
        == "inconclusive"
    )


def test_a_chip_that_counts_on():
    trace = s2c_trace(*code(4), *code(4))
    assert [
        analyse("aat3195-1", trace, counting=way).devices[0]["code"] for way in ("afresh", "onward")
    ] == [4, 8]


def test_pwm_parked_at_a_level_is_no_slow_cycle():
    parked = pattern(
        "pwm",
        [
            (0, 1e-3),
            *pwm(9, 1e3, 0.5),
            (1, 0.05),
            (0, 0.02),
            (1, 0.03),
            *pwm(9, 1e3, 0.5),
            (0, 0.2),
            *pwm(5, 1e3, 0.3),
        ],
    )
    found = analyse("aat1402", parked)
    assert found.verdict == "pass"
    assert found.devices[0]["duty"] == 0.3
    assert analyse("aat1402", pattern("pwm", [(0, 1e-3), *pwm(5, 50, 0.5)])).failed == {
        "pwm.frequency"
    }


def test_pwm_that_stopped_counts_at_its_level():
    trace = pattern("en", [(0, 2e-3), *pwm(20, 10e3, 0.5), (1, 1e-3)])
    assert analyse("aat3195-3", trace).devices[0]["current_ma"]["D1"] == 30


PHASE_TIMES = strategies.borderline_times(AAT1402.limit("s2c.t_low")) | st.sampled_from(
    [2e-6, 200e-6, 500e-6, 1.2e-3, 0.011]
)


@given(
    st.sampled_from(["aat1402", "aat3195-1", "aat3195-3"]),
    st.lists(PHASE_TIMES, min_size=1, max_size=40),
    st.integers(2, 50),
    st.integers(0, 1),
)
def test_one_wire_verdicts_do_not_depend_on_the_chunk_size(part, times, pieces, first):
    trace = pattern(
        "en", [((index + first) & 1, time) for index, time in enumerate(times)]
    ).sampled(24e6)
    assert analyse(part, trace, max(trace.end // pieces, 1)) == analyse(part, trace)


@given(
    st.lists(
        st.builds(
            I2cMessage, st.sampled_from([0x36, 0x50]), st.binary(max_size=3), stop=st.booleans()
        ),
        min_size=1,
        max_size=4,
    ),
    strategies.i2c_timings(AAT1236, borderline=True),
    st.lists(st.integers(1, 8000), max_size=4),
    st.integers(2, 80),
)
def test_i2c_verdicts_do_not_depend_on_the_chunk_size(messages, timing, noise, pieces):
    trace = i2c_trace(*messages, timing=timing).sampled(24e6)
    noisy = with_line(
        trace,
        "sda",
        1,
        *sorted({*trace["sda"].edges.tolist()} ^ {tick for tick in noise if tick < trace.end}),
    )
    assert analyse("aat1236", noisy, max(trace.end // pieces, 1)) == analyse("aat1236", noisy)


@given(strategies.i2c_timings(AAT1236), st.floats(5e6, 100e6))
def test_legal_i2c_never_fails_at_any_sample_rate(timing, rate):
    assert (
        analyse("aat1236", i2c_trace(EXAMPLE_1, EXAMPLE_1, timing=timing).sampled(rate)).failed
        == set()
    )


@given(strategies.s2c_pulses(AAT1402, borderline=True), st.floats(24e6, 100e6))
def test_sampling_never_turns_a_verdict_into_its_opposite(pulses, rate):
    trace = s2c_trace(*code(6, *pulses))
    assert analyse("aat1402", trace.sampled(rate)).verdict in (
        analyse("aat1402", trace).verdict,
        "inconclusive",
    )
