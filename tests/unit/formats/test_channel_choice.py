"""Which channel gets which role, and how a result says so. All captures are synthetic."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import hil as package
from hil.analysis.buses import BusChoice
from hil.buses.waveforms import I2cMessage
from hil.formats.channel_choice import PinHints
from hil.formats.in_memory import InMemory
from hil.formats.source import CaptureSource, ChannelSetup, Wanted
from hil.trace.trace import NO_TICKS, Line
from tests.support.commands import hil
from tests.support.traces import EXAMPLE_1, answered, code, i2c_trace, s2c_trace, saved, spi_trace

STILL_HIGH = Line(1, NO_TICKS)
SPI = spi_trace("B6588604", "B6007F")
I2C = i2c_trace(EXAMPLE_1)
OTHER_I2C = i2c_trace(I2cMessage(0x50, b"\x01\x02"))
BURST = s2c_trace(*code(5))


def named(trace, lines):
    return replace(trace, lines=lines)


def system_clock(trace):
    return Line(0, np.arange(50, trace.end, 50))


def spi_lines(clock="SCK", mosi="MOSI", select="CS"):
    return {clock: SPI["clk"], mosi: SPI["mosi"], select: SPI["cs"]}


def refusal(trace, **subject):
    with pytest.raises(package.InputError) as raised:
        package.decode(trace, **subject)
    return str(raised.value)


@pytest.mark.parametrize("pin", ["EN/SET", "en_set", "U3 EN/SET", "top.led.ENSET"])
def test_the_parts_own_pin_name_wins_over_en(pin):
    too_long_low = s2c_trace(*code(3, low=200e-6))
    trace = named(too_long_low, {"EN": Line(0, np.array([1000])), pin: too_long_low["en"]})
    result = package.check(trace, chip="aat1402")
    assert result.channels == {"en": pin}
    assert result.verdict == "fail"
    assert any("and not EN," in note for note in result.notes)


def test_the_parts_own_pin_wins_even_when_another_channel_has_the_traffic():
    result = package.check(
        named(BURST, {"EN": BURST["en"], "EN/SET": Line(0, NO_TICKS)}), chip="aat1402"
    )
    assert result.channels == {"en": "EN/SET"}
    assert result.verdict != "pass"


@pytest.mark.parametrize(
    ("system", "clock"), [("clk", "sck"), ("clk", "sclk"), ("sys_clk", "spi_clk"), ("clk", "scl")]
)
def test_a_system_clock_is_not_the_bus_clock(system, clock):
    frames = package.decode(named(SPI, {system: system_clock(SPI), **spi_lines(clock)}), bus="spi")
    assert frames.channels["clk"] == clock
    assert [bytes(frame.mosi).hex() for frame in frames] == ["b6588604", "b6007f"]


def test_an_spi_clock_called_clk_wins_over_an_i2c_clock():
    frames = package.decode(
        named(SPI, {"SCL": I2C["scl"].between(0, SPI.end), **spi_lines("CLK")}), bus="spi"
    )
    assert frames.channels["clk"] == "CLK"


def test_the_channel_with_traffic_wins_over_a_still_one():
    result = package.check(
        named(BURST, {"LCD_EN": STILL_HIGH, "BL_EN": BURST["en"]}), chip="aat1402"
    )
    assert result.channels == {"en": "BL_EN"}


def test_two_names_for_one_waveform_are_no_ambiguity():
    frames = package.decode(named(SPI, {"dut.sclk": SPI["clk"], **spi_lines("tb.sck")}), bus="spi")
    assert len(list(frames)) == 2


@pytest.mark.parametrize(("scl", "sda"), [("SCL2", "SDA2"), ("I2C2_SCL", "I2C2_SDA")])
def test_two_busy_buses_are_refused_and_both_listed(scl, sda):
    lines = {"SCL": I2C["scl"], "SDA": I2C["sda"], scl: OTHER_I2C["scl"], sda: OTHER_I2C["sda"]}
    assert f"could be scl: SCL (index 0), {scl} (index 2)" in refusal(named(I2C, lines), bus="i2c")


def test_a_mapped_channel_brings_the_rest_of_its_bus():
    lines = {
        "SCL": I2C["scl"],
        "SDA": I2C["sda"],
        "SCL2": OTHER_I2C["scl"],
        "SDA2": OTHER_I2C["sda"],
    }
    frames = package.decode(named(I2C, lines), bus="i2c", map={"scl": "SCL2"})
    assert [frame.address for frame in frames] == [0x50]


def test_traffic_cannot_choose_between_two_plain_enables():
    toggling = Line(0, np.array([10, 20, 30, 40, 50]))
    lines = {**I2C.lines, "KEY_EN": Line(0, NO_TICKS), "ENABLE": toggling}
    assert "could be en: KEY_EN (index 2), ENABLE (index 3)" in refusal(
        named(I2C, lines), chip="aat1236"
    )


def test_a_rival_that_moves_only_late_in_the_capture_still_counts():
    late = Line(1, np.array([BURST.end - 400, BURST.end - 200]))
    trace = named(BURST, {"BL_EN": BURST["en"], "KEY_EN": late})

    class InPieces(InMemory):
        def logic(self, wanted):
            return next(super().logic(wanted)).split(10_000)

    with pytest.raises(package.InputError, match="several channels that could be en"):
        CaptureSource(InPieces(trace, "x"), Wanted(["en"], pins={"en": PinHints()}), ChannelSetup())


def hinted(**hints):
    """An SPI capture with two data lines and nameless channels. Its file stores roles by index."""
    trace = answered("B6588604/01020304", "B6007F/0A0B0C")
    lines = {
        f"Channel {index}": trace[role] for index, role in enumerate(("miso", "clk", "cs", "mosi"))
    }
    capture = InMemory(named(trace, lines), "x")
    capture.role_hints = {role: capture.channels[index] for role, index in hints.items()}
    return CaptureSource(capture, BusChoice("spi", {}).wanted, ChannelSetup())


def test_stored_roles_decide_what_the_traffic_cannot():
    source = hinted(miso=0, clk=1, cs=2, mosi=3)
    assert {role: channel.index for role, channel in source.channels.items()} == {
        "miso": 0,
        "clk": 1,
        "cs": 2,
        "mosi": 3,
    }
    assert "analyzer settings" in source.capture.notes[0]


def test_stored_roles_that_the_traffic_contradicts_are_not_followed():
    with pytest.raises(package.InputError, match=r"say .*clk=Channel 2.* may be stale"):
        hinted(miso=0, clk=2, cs=1, mosi=3)


@pytest.fixture
def board(tmp_path):
    return saved(
        tmp_path / "board.sr",
        named(I2C, {"SCL": I2C["scl"], "SDA": I2C["sda"], "RESET": STILL_HIGH}),
    )


@pytest.mark.parametrize("command", ["check", "replay"])
def test_json_states_the_channels_settings_and_options(board, command):
    done = hil(
        command,
        board,
        "--chip",
        "aat1236",
        "--set",
        "rset=30k",
        "--deglitch",
        "50ns",
        "--format",
        "json",
    )
    result = json.loads(done.stdout)
    assert result["channels"] == {"scl": "SCL", "sda": "SDA"}
    assert result["unused_channels"] == ["RESET"]
    assert result["settings"]["rset"] == 30e3
    assert result["settings"]["fresh"] == "no"
    assert result["options"] == {"deglitch": 50e-9}


@pytest.mark.parametrize("command", ["check", "decode", "replay"])
def test_the_terminal_states_the_channels_and_settings(board, command):
    done = hil(command, board, "--chip", "aat1236", "--set", "rset=30k")
    assert "scl=SCL, sda=SDA" in done.stdout + done.stderr
    assert "rset=30 kohm" in done.stdout + done.stderr
    assert "RESET" in done.stdout + done.stderr


def test_the_page_and_junit_state_the_channels_and_settings(board, tmp_path):
    page, junit = tmp_path / "check.html", tmp_path / "check.xml"
    hil("check", board, "--bus", "i2c", "--set", "vdd=3.3", "--html", page, "--junit", junit)
    properties = {
        each.get("name"): each.get("value") for each in ElementTree.parse(junit).iter("property")
    }
    assert properties["channels"] == "scl=SCL, sda=SDA"
    assert properties["settings"] == "speed=fast, vdd=3.3 V"
    assert "scl=SCL, sda=SDA" in page.read_text()


def test_a_threshold_that_applies_to_nothing_is_reported(board):
    assert "--threshold has no effect" in package.check(board, bus="i2c", threshold=1.2).notes[0]


def test_a_conversion_names_the_channels_that_it_leaves_out(board, tmp_path):
    done = hil("convert", board, tmp_path / "out.vcd", "--map", "scl=SCL", "--map", "sda=SDA")
    assert "not written: RESET" in done.stderr
