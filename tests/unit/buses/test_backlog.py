"""Frames that are too long to keep in memory."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import I2cMessage
from hil.buses.i2c import I2cDecoder
from hil.buses.spi import SpiDecoder, SpiFormat
from hil.formats.sigrok import write_session
from hil.trace.trace import Line
from tests.support.tool_files import decoded, table, volts
from tests.support.traces import EXAMPLE_1, analyse, i2c_trace, spi_trace


def with_line(trace, name, edges):
    return replace(trace, lines={**trace.lines, name: Line(trace[name].initial, np.sort(edges))})


def in_parts(edges):
    return mock.patch("hil.buses.backlog.LONG_FRAME_EDGES", edges)


def records(decoder, trace, chunk):
    batches = [batch for piece in trace.split(chunk) for batch in decoder.feed(piece)]
    return [record for batch in [*batches, *decoder.finish()] for record in batch.records()]


@pytest.mark.slow
@given(
    st.binary(min_size=8, max_size=30),
    st.integers(40, 200),
    st.integers(5, 60),
    st.floats(0, 0.3),
    st.floats(0.7, 1),
)
def test_a_frame_taken_in_parts_is_as_one_taken_whole(data, edges, pieces, since, until):
    for part, decoder, whole in (
        (
            "aat1236",
            I2cDecoder,
            i2c_trace(I2cMessage(0x36, data), I2cMessage(0x20, data), EXAMPLE_1),
        ),
        (
            "aat2400",
            lambda: SpiDecoder(SpiFormat()),
            spi_trace(b"\xa0" + data, b"\x01" + data, (b"\xa0" + data, 61)),
        ),
    ):
        cut = whole.between(int(since * whole.end), int(until * whole.end))
        expected = records(decoder(), cut, whole.end), analyse(part, whole).tallies
        with in_parts(edges):
            chunk = whole.end // pieces
            assert (records(decoder(), cut, chunk), analyse(part, whole, chunk).tallies) == expected


@pytest.mark.parametrize("stuck", ["scl", "sda"])
def test_a_hung_bus_is_not_held_whole(stuck):
    head = i2c_trace(draw=lambda master: (master.start(), master.write(0x6C), master.bit(0)))
    moving = "sda" if stuck == "scl" else "scl"
    trace = with_line(
        head, moving, np.append(head[moving].edges, head.end + 2000 * np.arange(20_000))
    )
    trace, decoder, held = replace(trace, end=head.end + 40_000_000), I2cDecoder(), []
    with in_parts(500):
        for piece in trace.split(400_000):
            list(decoder.feed(piece))
            held.append(decoder._backlog._edges)
    assert max(held) <= 500


def notes_when_read_in_parts(path, bus):
    with in_parts(40), mock.patch("hil.formats.source.PIECE_EDGES", 1):
        return decoded(path, bus)[1]


def test_a_missed_clock_early_in_a_long_frame_is_reported(tmp_path):
    trace = spi_trace("55" * 40)
    lacking = with_line(trace, "clk", np.delete(trace["clk"].edges, [6, 7]))
    write_session(tmp_path / "x.sr", lacking.sampled(24e6).split(500))
    assert "faster than the clock" in notes_when_read_in_parts(tmp_path / "x.sr", "spi")


def test_a_halfway_bit_early_in_a_long_frame_is_reported(tmp_path):
    trace = i2c_trace(I2cMessage(0x36, b"\xf0" * 12))
    columns, falls = volts(trace), trace.sampled(50e6)["scl"].falls
    ack = slice(falls[8] + 20, falls[9] + 25)
    columns["sda"][ack] = np.maximum(columns["sda"][ack], 1.65)
    with mock.patch("hil.formats.table._BLOCK", 1 << 14):
        assert "neither low nor high" in notes_when_read_in_parts(
            table(tmp_path / "x.csv", columns), "i2c"
        )
