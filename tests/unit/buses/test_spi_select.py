"""What the chip select does apart from framing data."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.buses.spi import SpiFormat
from hil.buses.waveforms import SpiMaster
from hil.trace.builder import TraceBuilder
from hil.trace.trace import Line
from tests.support.commands import hil, json_lines
from tests.support.paths import ROOT
from tests.support.spi_traffic import STEPS, traffic
from tests.support.traces import analyse, saved, spi_trace

RULES = ("spi.empty_select", "spi.select_held", "spi.idle_clock")


def warnings(trace):
    return {rule for rule, verdict in analyse("aat2400", trace).rules.items() if verdict == "warn"}


EMPTY = ("write", "cs=0", "cs=1", "write")
HELD = ("write", "cs=0", "byte", "wait")
WRONG_IDLE = ("write", "clk=1", "cs=0", "clk=0", "byte", "cs=1", "write")


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (EMPTY, {"spi.empty_select"}),
        (HELD, {"spi.select_held"}),
        (WRONG_IDLE, {"spi.idle_clock"}),
        (("write", "cs=0", *("byte", "wait") * 3, "byte"), {"spi.select_held"}),
        (("write", "mosi=1", "cs=0", "wait"), {"spi.select_held"}),
        pytest.param(("write", "wait", "write", "wait"), set(), id="idle bus"),
        pytest.param(("write", "cs=0", "byte"), set(), id="ends in a frame"),
        pytest.param(
            ("write", "cs=0", "byte", "wait", "byte"), set(), id="ends in a frame that paused"
        ),
        pytest.param(
            ("cs=0", "byte", "wait", "cs=1", "cs=0", "byte", "wait"), set(), id="slow to release"
        ),
        pytest.param(("write", "mosi=0", "cs=0", "wait"), set(), id="powers down"),
        pytest.param(
            ("write", "clk=1", "wait", "clk=0", "write"), set(), id="another mode between frames"
        ),
    ],
)
def test_each_habit_has_its_own_warning(steps, expected):
    assert warnings(traffic(*steps)) == expected


def test_a_clock_that_reaches_its_idle_level_with_the_select_is_not_wrong():
    trace = traffic("write")
    clock = Line(1, np.append(trace["cs"].edges[0], trace["clk"].edges))
    assert warnings(replace(trace, lines={**trace.lines, "clk": clock})) == set()


@pytest.mark.parametrize("steps", [("cs=0", "cs=1"), ("mosi=1", "cs=0", "wait")])
def test_warnings_with_no_traffic_are_no_pass(steps):
    assert warnings(traffic(*steps))
    assert analyse("aat2400", traffic(*steps)).verdict != "pass"


@pytest.mark.parametrize(
    ("steps", "note"),
    [
        (EMPTY, "1 select pulse with no clocks"),
        (HELD, "is never released"),
        (WRONG_IDLE, "idle level at the start of 1 frame"),
        (("write", "unselected"), "24 clocks with the select inactive"),
    ],
)
def test_a_listing_has_a_note(tmp_path, steps, note):
    capture = saved(tmp_path / "bus.sr", traffic(*steps))
    assert note in hil("decode", capture, "--bus", "spi", "--set", "mode=0").stderr


def test_a_check_counts_the_clocks_that_it_does_not_decode():
    assert any(
        "24 clocks" in note for note in analyse("aat2400", traffic("write", "unselected")).notes
    )


def own_part_verdicts(tmp_path, trace, interface):
    folder = tmp_path / "part"
    folder.mkdir()
    (folder / "datasheet.toml").write_text(
        'schema = 1\nfamily = "part"\ntitle = "PART"\ndescription = "Fictional"\n'
        'document = "None"\n'
        'supply = { nominal = "3.3 V", absolute_max = "6 V" }\n'
        f'interface = {{ bus = "spi", {interface} }}\n'
        '[registers]\nLEVEL = { address = 1, source = "Map" }\n'
    )
    return checked(tmp_path, trace, "part", folder)


def checked(tmp_path, trace, part, folder):
    capture = saved(tmp_path / "bus.sr", trace.only(["clk", "mosi", "cs"]))
    [report] = json_lines(
        hil("check", capture, "--chip", part, "--chip-path", folder, "--format", "json").stdout
    )
    return {rule["id"]: rule["verdict"] for rule in report["rules"]} | {
        "notes": " ".join(report["notes"])
    }


def test_a_clock_that_idles_low_before_the_first_frame_of_mode_3_warns(tmp_path):
    trace = spi_trace("0190", "011A", "015B", format=SpiFormat(3))
    low_at_first = replace(trace, lines={**trace.lines, "clk": Line(0, trace["clk"].edges[1:])})
    assert own_part_verdicts(tmp_path, low_at_first, "mode = 3")["spi.idle_clock"] == "warn"


def test_a_latching_part_is_warned_of_an_empty_pulse(tmp_path):
    trace = spi_trace("01B0")
    pulsed = replace(
        trace, lines={**trace.lines, "cs": Line(1, np.append([200, 600], trace["cs"].edges))}
    )
    assert (
        own_part_verdicts(tmp_path, pulsed, "readable = false, frame_bytes = 2")["spi.empty_select"]
        == "warn"
    )


def test_a_frame_in_another_mode_is_noted_for_a_part_with_no_hold_time(tmp_path):
    pins = TraceBuilder({"clk": 0, "mosi": 0, "miso": 0, "cs": 1})
    for mode in (0, 0, 0, 0, 0, 1):
        SpiMaster(pins, format=SpiFormat(mode)).transfer(b"\x01\x55")
    pins.advance(2000)
    assert (
        "1 frame with data that moves"
        in own_part_verdicts(tmp_path, pins.trace(), "mode = 0")["notes"]
    )


def test_a_part_may_allow_an_empty_pulse(tmp_path):
    verdicts = checked(
        tmp_path, traffic("cs=0", "cs=1"), "cc1101", ROOT / "examples" / "chips" / "cc1101"
    )
    assert verdicts["spi.empty_select"] == "pass"


@given(STEPS, st.integers(2, 200))
def test_the_result_does_not_depend_on_the_pieces(steps, pieces):
    trace = traffic(*steps).sampled(10e6)
    whole, split = (
        analyse("aat2400", trace),
        analyse("aat2400", trace, chunk=max(trace.end // pieces, 1)),
    )
    assert [split.tallies[rule] for rule in RULES] == [whole.tallies[rule] for rule in RULES]
    assert split.notes == whole.notes
    assert split.events == whole.events
