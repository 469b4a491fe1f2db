"""Required rules, waivers and end states of a board's chips. All captures are synthetic."""

import pytest

import hil
from tests.support.boards import board_trace, checked, edges
from tests.support.paths import ROOT
from tests.support.traces import EXAMPLE_1, code, i2c_trace, s2c_trace, spi_trace

KEYS = '[chips.keys]\npart = "aat1236"\n'
BRIGHTNESS_ONLY = hil.I2cMessage(0x36, b"\x00\x4b")


@pytest.mark.parametrize(
    ("demand", "verdict"),
    [
        ("expect.registers.BR_CTRL = 0x4B", "pass"),
        ("expect.registers.BR_CTRL = 0x2B", "fail"),
        ("expect.registers.CH_CTRL = 0x1F", "inconclusive"),
        ('expect.current.A1.max = "30 mA"', "inconclusive"),
        ('require = ["i2c.t_low"]', "pass"),
        ('require = ["i2c.t_su_sta"]', "inconclusive"),
        ('require = ["i2c.t_rise"]', "inconclusive"),
    ],
)
def test_a_demand_decides_the_chip_and_the_board(tmp_path, demand, verdict):
    result = checked(tmp_path, KEYS + demand, i2c_trace(BRIGHTNESS_ONLY))
    assert result.chips["keys"].verdict == verdict
    assert result.verdict == verdict


@pytest.mark.parametrize(("step", "verdict"), [(13, "pass"), (7, "fail"), (20, "fail")])
def test_the_final_current_is_held_to_its_range(tmp_path, step, verdict):
    text = """
        [chips.light]
        part = "aat1402"
        expect.current.CS = { min = "17 mA", max = "21 mA" }
    """
    result = checked(tmp_path, text, s2c_trace(*code(13), *code(step)))
    assert result.chips["light"].rules["expect.current.CS"].verdict == verdict


def test_an_undersampled_capture_meets_no_expectation(tmp_path):
    trace = i2c_trace(EXAMPLE_1).sampled(700e3)
    result = checked(tmp_path, KEYS + "expect.registers.BR_CTRL = 0x4B", trace)
    assert result.chips["keys"].rules["expect.registers.BR_CTRL"].verdict == "inconclusive"


def test_an_expectation_of_one_of_several_devices_asks_for_the_address(tmp_path):
    ctl1 = hil.datasheet("aat2400").register("CTL1").address
    trace = spi_trace(bytes([0xB0, ctl1, 1]), bytes([0xB6, ctl1, 2]))
    result = checked(tmp_path, '[chips.leds]\npart = "aat2400"\nexpect.registers.CTL1 = 1', trace)
    assert result.verdict == "inconclusive"
    assert "give this chip's `address`" in str(result)


@pytest.mark.parametrize(("far_chip", "verdict"), [("0C01", "pass"), ("0C00", "fail")])
def test_an_expectation_holds_for_each_chip_of_a_daisy_chain(tmp_path, far_chip, verdict):
    text = '[chips.digits]\npart = "max7219"\nset.chain = 2\nexpect.registers.SHUTDOWN = 1'
    trace = spi_trace(bytes.fromhex(far_chip + "0C01"))
    result = checked(tmp_path, text, trace, chip_path=ROOT / "examples/chips")
    assert result.verdict == verdict


@pytest.mark.parametrize(("rate", "verdict"), [(100e3, "inconclusive"), (10e6, "pass")])
def test_a_current_is_as_uncertain_as_its_duty(tmp_path, rate, verdict):
    # 50 % duty gives 15 mA. At 100 kHz the high time has 10 samples, so it may be 10 % off.
    trace = board_trace(5, EN=edges(*(1 + step / 10 for step in range(40)))).sampled(rate)
    text = '[chips.light]\npart = "aat3195-3"\nexpect.current.D1.max = "15.5 mA"'
    assert (
        checked(tmp_path, text, trace).chips["light"].rules["expect.current.D1"].verdict == verdict
    )


def test_a_value_that_a_shutdown_lost_is_not_said_to_be_unset(tmp_path):
    trace = board_trace(5, EN=edges(3, initial=1), **i2c_trace(EXAMPLE_1).lines)
    assert "lost to a shutdown" in str(
        checked(tmp_path, KEYS + "expect.registers.BR_CTRL = 0x4B", trace)
    )


def test_a_chip_that_was_not_observed_makes_the_board_inconclusive(tmp_path):
    bus = i2c_trace(EXAMPLE_1)
    trace = board_trace(5, SCL=bus["scl"], SDA=bus["sda"], BL=edges())
    light = '[chips.light]\npart = "aat1402"\nmap.en = "BL"\nexpect.current.CS.max = "1 mA"'
    result = checked(tmp_path, KEYS + light, trace)
    assert result.chips["keys"].verdict == "pass"
    assert result.verdict == "inconclusive"


def test_a_waiver_has_its_reason_and_an_unneeded_one_is_reported(tmp_path):
    trace = i2c_trace(EXAMPLE_1, EXAMPLE_1, timing=hil.I2cTiming(bus_free=1e-6))
    text = KEYS + 'waive = { "i2c.t_buf" = "ECO 114", "i2c.t_low" = "ECO 9" }'
    result = checked(tmp_path, text, trace)
    assert result.verdict == "pass"
    assert result.as_json()["chips"]["keys"]["waivers"] == [
        {"rule": "i2c.t_buf", "reason": "ECO 114", "needed": True},
        {"rule": "i2c.t_low", "reason": "ECO 9", "needed": False},
    ]
    assert "the waiver of i2c.t_low was not needed (ECO 9)" in result.chips["keys"].notes
