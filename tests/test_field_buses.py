"""Buses as they are on real boards: weak drivers, skew, ringing, other modes and frames that never end."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import I2cMessage, I2cTiming
from hil.analysis.judging import Analysis
from hil.buses.i2c import I2cDecoder
from hil.buses.spi import SpiDecoder, SpiFormat
from hil.buses.waveforms import SpiMaster
from hil.chips.catalog import datasheet
from hil.formats.sigrok import write_session
from hil.trace import analog
from hil.trace.sketch import Sketch
from hil.trace.trace import Line
from tests.field import checked, decoded, levels, table, volts
from tests.support import EXAMPLE_1, analyse, hil, i2c_trace, repeated, saved, spi_trace, tool

CHIP = ("--chip", "aat1236")


def with_line(trace, name, edges):
    return replace(trace, lines={**trace.lines, name: Line(trace[name].initial, np.sort(edges))})


@pytest.mark.parametrize(
    ("byte", "level", "verdict"), [(2, 0.3, "pass"), (0, 0.7, "fail"), (2, 0.7, "fail"), (2, 1.5, "fail")]
)
def test_an_acknowledge_has_a_level_of_its_own(tmp_path, byte, level, verdict):
    trace = i2c_trace(EXAMPLE_1)
    columns, falls = volts(trace), trace.sampled(50e6)["scl"].falls
    ack = slice(falls[9 * byte + 8], falls[9 * byte + 9] + 5)
    columns["sda"][ack] = np.maximum(columns["sda"][ack], level)
    columns["sda"][5] = np.inf
    rules = checked(table(tmp_path / "x.csv", columns))["rules"]
    assert (rules["i2c.v_low"]["verdict"], rules["i2c.framing"]["verdict"]) == (verdict, "pass")


@pytest.mark.parametrize("level", [1.2, 1.65, 2.1])
def test_an_acknowledge_half_way_between_a_0_and_a_1_is_no_stop(tmp_path, level):
    trace = i2c_trace(I2cMessage(0x36, b"\xf0"))
    columns, falls = volts(trace), trace.sampled(50e6)["scl"].falls
    ack = slice(falls[8] + 20, falls[9] + 25)
    columns["sda"][ack] = np.maximum(columns["sda"][ack], level)
    path = table(tmp_path / "x.csv", columns)
    assert [rule for rule, row in checked(path)["rules"].items() if row["verdict"] == "fail"] == ["i2c.v_low"]
    assert "neither low nor high" in decoded(path)[1]


def test_a_faint_line_is_read_and_its_high_left_undecided(tmp_path):
    result = checked(table(tmp_path / "x.csv", volts(i2c_trace(EXAMPLE_1), swing=0.33)), *CHIP)
    high = result["rules"]["i2c.v_high"]
    assert (result["devices"][0]["registers"]["BR_CTRL"], high["verdict"]) == (0x4B, "inconclusive")
    assert ("x10" in high["advice"], high["rate_needed"]) == (True, None)


def test_a_converters_last_bit_is_no_small_swing():
    noise = np.random.default_rng(0).choice([0, 0.2], 5000, p=[0.7, 0.3])
    assert not analog.find_levels(lambda: [(np.arange(5000), noise)]).moves


@given(st.integers(3, 3000))
def test_volts_switch_alike_in_blocks_of_any_size(size):
    line = volts(i2c_trace(I2cMessage(0x36, b"")), 20e6)["sda"]
    ticks = np.arange(len(line))

    def edges(step):
        blocks = [(ticks[at : at + step], line[at : at + step]) for at in range(0, len(line), step)]
        return np.concatenate([part.edges for part, _ in analog.switched(blocks, 1, 2.3)]).tolist()

    assert edges(size) == edges(len(line)) != []


@pytest.mark.parametrize("mode", range(4))
def test_the_spi_mode_is_found_and_a_wrong_one_contradicted(tmp_path, mode):
    path = saved(tmp_path / "x.sr", spi_trace("CF9B", "F4B7", format=SpiFormat(mode)))
    frames, said = decoded(path, "spi")
    assert ([bytes(frame["mosi"]).hex() for frame in frames], f"mode {mode}, as" in said) == (["cf9b", "f4b7"], True)
    assert "note:" not in decoded(path, "spi", "--set", f"mode={mode}")[1]
    for other in {0, 1, 2, 3} - {mode}:
        assert f"mode {mode}" in decoded(path, "spi", "--set", f"mode={other}")[1]


def test_frames_in_another_mode_are_told(tmp_path):
    sketch = Sketch({"clk": 0, "mosi": 0, "miso": 0, "cs": 1})
    for mode in [0] * 30 + [1]:
        SpiMaster(sketch, None, SpiFormat(mode)).transfer(b"\xa5\x3c")
    assert "another SPI mode" in decoded(saved(tmp_path / "x.sr", sketch.trace()), "spi")[1]


def test_data_that_outruns_the_clock_is_told(tmp_path):
    trace = spi_trace("5555")
    lacking = with_line(trace, "clk", np.delete(trace["clk"].edges, [6, 7]))
    assert "faster than the clock" in decoded(saved(tmp_path / "x.sr", lacking), "spi")[1]
    assert "faster than the clock" not in decoded(saved(tmp_path / "x.sr", trace), "spi")[1]


@pytest.mark.parametrize(("bits", "order", "words"), [(12, "msb", [0xABC, 0xDEF]), (24, "lsb", [0xF7B3D5])])
def test_words_of_other_sizes(tmp_path, bits, order, words):
    path = saved(tmp_path / "x.sr", spi_trace("ABCDEF"))
    assert decoded(path, "spi", "--set", f"bits={bits}", "--set", f"bit_order={order}")[0][0]["mosi"] == words
    assert "ABC DEF" in hil("decode", path, "--bus", "spi", "--set", "bits=12").stdout


def test_a_ten_bit_address_carries_over_a_repeated_start(tmp_path):
    def draw(master):
        for first_bytes in ([0xF2, 0xF8, 0x11], [0xF3]):
            master.start()
            for byte in first_bytes:
                master.write(byte)
        master.stop()

    path = saved(tmp_path / "x.sr", i2c_trace(EXAMPLE_1, draw=draw))
    assert [frame.get("address_10bit") for frame in decoded(path)[0]] == [0x1F8, 0x1F8, None]
    assert "0x1F8 (10-bit) write: 11" in hil("decode", path, "--bus", "i2c").stdout


def with_early_data(trace, nanoseconds):
    scl, sda = trace["scl"], trace["sda"].edges
    fall = scl.falls[np.maximum(np.searchsorted(scl.falls, sda, "right") - 1, 0)]
    return with_line(trace, "sda", np.where((scl.at(sda) == 0) & (fall > scl.falls[0]), fall - nanoseconds, sda))


@pytest.mark.parametrize(("early", "verdict"), [(40, "inconclusive"), (120, "fail")])
def test_data_just_before_the_fall_is_a_matter_of_hold(tmp_path, early, verdict):
    trace = with_early_data(i2c_trace(I2cMessage(0x36, bytes.fromhex("00AB"))), early)
    path = saved(tmp_path / "x.sr", trace, 25e6)
    found = {rule: row["verdict"] for rule, row in checked(path, *CHIP)["rules"].items()}
    assert {rule: each for rule, each in found.items() if each in ("fail", "inconclusive")} == {"i2c.t_hd_dat": verdict}
    tool("sigrok-cli")
    assert [frame["data"] for frame in decoded(path, "i2c", "--engine", "sigrok")[0]] == [[0, 0xAB]]
    for chunk in (20, 70, 1010):
        assert analyse("aat1236", trace, chunk * 7).tallies == analyse("aat1236", trace).tallies


def test_a_repeated_start_with_no_hold_is_still_a_start():
    def draw(master):
        for _ in range(3):
            master.start()
            master.write(0x6C)
        master.stop()

    assert analyse("aat1236", i2c_trace(draw=draw, timing=I2cTiming(start_hold=40e-9))).failed == {"i2c.t_hd_sta"}


def test_no_faster_capture_is_advised_for_a_stretch_or_for_ringing(tmp_path):
    late = i2c_trace(EXAMPLE_1, timing=I2cTiming(low=1.9e-6, data_hold=1.3e-6))
    hold = checked(saved(tmp_path / "x.sr", late, 10e6))["rules"]["i2c.t_hd_dat"]
    assert (hold["verdict"], hold["rate_needed"], "stretched" in hold["advice"]) == ("inconclusive", None, True)
    slow = i2c_trace(EXAMPLE_1, timing=I2cTiming(low=10e-6, high=10e-6, start_hold=5e-6, stop_setup=5e-6))
    rises = slow["scl"].rises[::3]
    ringing = with_line(slow, "scl", np.concatenate([slow["scl"].edges, rises + 1000, rises + 2000]))
    said = hil("check", saved(tmp_path / "x.sr", ringing, 1e6), "--bus", "i2c").stdout
    assert ("--deglitch 1.5us" in " ".join(said.split()), "or faster" in said) == (True, False)


def in_parts(edges):
    return mock.patch("hil.buses.backlog.LONG_FRAME_EDGES", edges)


def records(decoder, trace, chunk):
    batches = [batch for piece in trace.split(chunk) for batch in decoder.feed(piece)]
    return [record for batch in [*batches, *decoder.finish()] for record in batch.records()]


@given(
    st.binary(min_size=8, max_size=30), st.integers(40, 200), st.integers(5, 60), st.floats(0, 0.3), st.floats(0.7, 1)
)
def test_a_frame_taken_in_parts_is_as_one_taken_whole(data, edges, pieces, since, until):
    for part, decoder, whole in (
        ("aat1236", I2cDecoder, i2c_trace(I2cMessage(0x36, data), I2cMessage(0x20, data), EXAMPLE_1)),
        ("aat2400", lambda: SpiDecoder(SpiFormat()), spi_trace(b"\xa0" + data, b"\x01" + data, (b"\xa0" + data, 61))),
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
    trace = with_line(head, moving, np.append(head[moving].edges, head.end + 2000 * np.arange(20_000)))
    trace, decoder, held = replace(trace, end=head.end + 40_000_000), I2cDecoder(), []
    with in_parts(500):
        for piece in trace.split(400_000):
            list(decoder.feed(piece))
            held.append(decoder._backlog._edges)
    assert max(held) <= 500


@pytest.mark.parametrize(
    ("part", "trace"),
    [
        ("aat2400", spi_trace("A04034120001", "B6C0FF0F", "A0007F", "A04055", "A0E011", "A26003000400")),
        ("aat1236", i2c_trace(EXAMPLE_1, I2cMessage(0x36, b"\x01\x03"), I2cMessage(0x36, b"\x00\x11\x00\x22\x05\x00"))),
    ],
)
def test_writes_told_in_bulk_read_as_those_followed_one_by_one(part, trace):
    def told(detailed):
        events = Analysis(datasheet(part), [repeated(trace, 2)], narrate=True, detailed=detailed)
        return [(event.start, event.end, event.kind, event.text, event.fields) for event in events]

    assert told(False) == told(True) != []


def test_the_page_names_bytes_and_places_findings(tmp_path):
    trace = spi_trace("A0C0FFFF", "A0E011", *["A0007F"] * 20, "A0E011")
    done = hil("check", saved(tmp_path / "x.sr", trace), "--chip", "aat2400", "--html", tmp_path / "x.html")
    page = (tmp_path / "x.html").read_text()
    assert "fail reg.read_only: write to read-only FAULT1" in done.stdout
    assert "CS1-CS16 unknown" in done.stdout
    assert ("write to read-only FAULT1" in page, "<title>E0 select FAULT1</title>" in page) == (True, True)
    assert page.partition("Where the findings lie")[2].partition("</svg>")[0].count("v14m1") == 2


def test_a_long_captures_page_says_that_its_currents_are_glimpses(tmp_path):
    path = table(tmp_path / "x.csv", levels(i2c_trace(EXAMPLE_1), 20e6), 20e6, cell=str)
    with mock.patch("hil.analysis.checking._MOST_FOLLOWED_EDGES", 10):
        hil("check", path, *CHIP, "--html", tmp_path / "x.html")
    page = (tmp_path / "x.html").read_text()
    assert ("at intervals" in page, ">A1-A3<" in page) == (True, True)


def notes_when_read_in_parts(path, bus):
    with in_parts(40), mock.patch("hil.formats.source.PIECE_EDGES", 1):
        return decoded(path, bus)[1]


def test_a_missed_clock_early_in_a_long_frame_is_told(tmp_path):
    trace = spi_trace("55" * 40)
    lacking = with_line(trace, "clk", np.delete(trace["clk"].edges, [6, 7]))
    write_session(tmp_path / "x.sr", lacking.sampled(24e6).split(500))
    assert "faster than the clock" in notes_when_read_in_parts(tmp_path / "x.sr", "spi")


def test_a_halfway_bit_early_in_a_long_frame_is_told(tmp_path):
    trace = i2c_trace(I2cMessage(0x36, b"\xf0" * 12))
    columns, falls = volts(trace), trace.sampled(50e6)["scl"].falls
    ack = slice(falls[8] + 20, falls[9] + 25)
    columns["sda"][ack] = np.maximum(columns["sda"][ack], 1.65)
    with mock.patch("hil.formats.table._BLOCK", 1 << 14):
        assert "neither low nor high" in notes_when_read_in_parts(table(tmp_path / "x.csv", columns), "i2c")
