"""SPI as it is on real boards: other modes, other word sizes and missed clocks."""

from dataclasses import replace

import numpy as np
import pytest

from hil.buses.spi import SpiFormat
from hil.buses.waveforms import SpiMaster
from hil.trace.builder import TraceBuilder
from hil.trace.trace import Line
from tests.support.commands import hil
from tests.support.tool_files import decoded
from tests.support.traces import saved, spi_trace


def with_line(trace, name, edges):
    return replace(trace, lines={**trace.lines, name: Line(trace[name].initial, np.sort(edges))})


@pytest.mark.parametrize("mode", range(4))
def test_the_spi_mode_is_found_and_a_wrong_one_contradicted(tmp_path, mode):
    path = saved(tmp_path / "x.sr", spi_trace("CF9B", "F4B7", format=SpiFormat(mode)))
    frames, output = decoded(path, "spi")
    assert [bytes(frame["mosi"]).hex() for frame in frames] == ["cf9b", "f4b7"]
    assert f"mode {mode}, as" in output
    assert "note:" not in decoded(path, "spi", "--set", f"mode={mode}")[1]
    for other in {0, 1, 2, 3} - {mode}:
        assert f"mode {mode}" in decoded(path, "spi", "--set", f"mode={other}")[1]


def test_frames_in_another_mode_are_reported(tmp_path):
    builder = TraceBuilder({"clk": 0, "mosi": 0, "miso": 0, "cs": 1})
    for mode in [0] * 30 + [1]:
        SpiMaster(builder, None, SpiFormat(mode)).transfer(b"\xa5\x3c")
    assert "another SPI mode" in decoded(saved(tmp_path / "x.sr", builder.trace()), "spi")[1]


def test_data_that_outruns_the_clock_is_reported(tmp_path):
    trace = spi_trace("5555")
    lacking = with_line(trace, "clk", np.delete(trace["clk"].edges, [6, 7]))
    assert "faster than the clock" in decoded(saved(tmp_path / "x.sr", lacking), "spi")[1]
    assert "faster than the clock" not in decoded(saved(tmp_path / "x.sr", trace), "spi")[1]


@pytest.mark.parametrize(
    ("bits", "order", "words"), [(12, "msb", [0xABC, 0xDEF]), (24, "lsb", [0xF7B3D5])]
)
def test_words_of_other_sizes(tmp_path, bits, order, words):
    path = saved(tmp_path / "x.sr", spi_trace("ABCDEF"))
    assert (
        decoded(path, "spi", "--set", f"bits={bits}", "--set", f"bit_order={order}")[0][0]["mosi"]
        == words
    )
    assert "ABC DEF" in hil("decode", path, "--bus", "spi", "--set", "bits=12").stdout
