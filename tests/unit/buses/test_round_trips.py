"""Waveform to frames round-trips, at any timing, sample rate and chunk size."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import I2cMessage, datasheet, pattern, strategies
from hil.analysis.judging import check_trace
from hil.buses.i2c import I2cDecoder
from hil.buses.pwm import PwmDecoder
from hil.buses.s2cwire import S2cDecoder
from hil.buses.spi import SpiDecoder, SpiFormat
from hil.buses.waveforms import I2cTiming, SpiTiming
from hil.chips.protocols.s2cwire import s2c_limits
from tests.support.traces import EXAMPLE_1, code, i2c_trace, pwm, s2c_trace, spi_trace

PIECES = st.integers(1, 60)
MESSAGES = st.builds(I2cMessage, st.integers(0, 127), st.binary(max_size=4), stop=st.booleans())


def decoded(decoder, trace, pieces=1):
    batches = [
        batch for piece in trace.split(max(trace.end // pieces, 1)) for batch in decoder.feed(piece)
    ]
    return [record for batch in [*batches, *decoder.finish()] for record in batch.records()]


@given(
    st.lists(MESSAGES, max_size=5),
    strategies.i2c_timings(datasheet("aat1236")),
    st.floats(11e6, 200e6),
    PIECES,
)
def test_i2c_round_trips(messages, timing, rate, pieces):
    messages = [*messages, EXAMPLE_1]
    frames = decoded(I2cDecoder(), i2c_trace(*messages, timing=timing).sampled(rate), pieces)
    assert [(f["address"], bytes(f["data"]), f["acks"], f["complete"]) for f in frames] == [
        (message.address, message.data, [True] * (1 + len(message.data)), True)
        for message in messages
    ]


@given(
    st.lists(st.binary(min_size=1, max_size=5), min_size=1, max_size=5),
    st.builds(SpiFormat, st.integers(0, 3), st.booleans(), st.integers(0, 1)),
    st.integers(60, 900),
    st.integers(60, 900),
    st.floats(40e6, 500e6),
    PIECES,
)
def test_spi_round_trips(frames, format, before, after, rate, pieces):
    timing = SpiTiming(before * 1e-9, after * 1e-9, before * 1e-9)
    found = decoded(
        SpiDecoder(format), spi_trace(*frames, timing=timing, format=format).sampled(rate), pieces
    )
    assert [(bytes(f["mosi"]), f["bits"], f["complete"]) for f in found] == [
        (data, 8 * len(data), True) for data in frames
    ]


@given(
    st.lists(st.integers(0, 40), min_size=1, max_size=5),
    st.integers(1, 70),
    st.integers(1, 70),
    st.floats(4e6, 50e6),
    PIECES,
)
def test_s2cwire_round_trips(counts, low, high, rate, pieces):
    counts = [count for index, count in enumerate(counts) if count or (index and counts[index - 1])]
    phases = [
        phase
        for count in counts
        for phase in (code(count, low * 1e-6, high * 1e-6) if count else [(0, 1e-3)])
    ]
    bursts = decoded(
        S2cDecoder(s2c_limits(datasheet("aat1402"))), s2c_trace(*phases).sampled(rate), pieces
    )
    assert [(b["edges"], b["ending"], b["clean"], b["complete"]) for b in bursts[1:]] == [
        (count, "latch" if count else "shutdown", True, True) for count in counts
    ]


@given(
    st.integers(2, 30), st.floats(100, 100e3), st.floats(0.02, 0.98), st.floats(20e6, 100e6), PIECES
)
def test_pwm_round_trips(count, frequency, duty, rate, pieces):
    trace = pattern("pwm", [(0, 1e-4), *pwm(count, frequency, duty)]).sampled(rate)
    cycles = decoded(PwmDecoder(), trace, pieces)
    assert len(cycles) == count - 1
    for cycle in cycles:
        assert cycle["frequency"] == pytest.approx(frequency, rel=0.006)
        assert cycle["duty"] == pytest.approx(duty, abs=0.011)


def test_every_i2c_time_is_measured():
    timing = I2cTiming(1.7e-6, 1.1e-6, 0.3e-6, 0.7e-6, 0.8e-6, 0.9e-6, 1.5e-6)
    trace = i2c_trace(I2cMessage(0x36, b"\0\0", stop=False), EXAMPLE_1, EXAMPLE_1, timing=timing)
    worst = {
        rule: t.worst.value
        for rule, t in check_trace(datasheet("aat1236"), trace).rules.items()
        if t.worst
    }
    expected = {
        "t_low": 1.7,
        "t_high": 1.1,
        "t_hd_dat": 0.3,
        "t_su_dat": 1.4,
        "t_hd_sta": 0.7,
        "t_su_sta": 0.8,
        "t_su_sto": 0.9,
        "t_buf": 1.5,
    }
    assert {name: round(worst[f"i2c.{name}"] * 1e6, 6) for name in expected} == expected
    assert worst["i2c.f_scl"] == pytest.approx(1 / 2.8e-6)


def test_frames_cut_by_the_capture_are_marked():
    spi = spi_trace("D1AB55", "0102", "0304").sampled(24e6)
    frames = decoded(SpiDecoder(SpiFormat()), spi.between(100, spi.end - 300))
    cut_at_start, whole, cut_at_end = frames
    assert cut_at_start["complete"] is False
    assert whole["complete"] is True
    assert cut_at_end["complete"] is False
    i2c = i2c_trace(EXAMPLE_1).sampled(24e6)
    [frame] = decoded(I2cDecoder(), i2c.between(0, i2c.end // 2))
    assert frame["address"] == 0x36
    assert frame["complete"] is False


def test_a_missing_spi_clock_is_not_dropped_silently():
    [frame] = decoded(SpiDecoder(SpiFormat()), spi_trace((b"\xa5\xff", 15)))
    assert frame["mosi"] == [0xA5]
    assert frame["bits"] == 15
