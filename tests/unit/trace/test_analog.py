"""Turning real boards' voltages into logic levels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import I2cMessage
from hil.trace import analog
from tests.support.tool_files import checked, decoded, table, volts
from tests.support.traces import EXAMPLE_1, i2c_trace

CHIP = ("--chip", "aat1236")


@pytest.mark.parametrize(
    ("byte", "level", "verdict"),
    [(2, 0.3, "pass"), (0, 0.7, "fail"), (2, 0.7, "fail"), (2, 1.5, "fail")],
)
def test_an_acknowledge_has_a_level_of_its_own(tmp_path, byte, level, verdict):
    trace = i2c_trace(EXAMPLE_1)
    columns, falls = volts(trace), trace.sampled(50e6)["scl"].falls
    ack = slice(falls[9 * byte + 8], falls[9 * byte + 9] + 5)
    columns["sda"][ack] = np.maximum(columns["sda"][ack], level)
    columns["sda"][5] = np.inf
    rules = checked(table(tmp_path / "x.csv", columns))["rules"]
    assert rules["i2c.v_low"]["verdict"] == verdict
    assert rules["i2c.framing"]["verdict"] == "pass"


@pytest.mark.parametrize("level", [1.2, 1.65, 2.1])
def test_an_acknowledge_half_way_between_a_0_and_a_1_is_no_stop(tmp_path, level):
    trace = i2c_trace(I2cMessage(0x36, b"\xf0"))
    columns, falls = volts(trace), trace.sampled(50e6)["scl"].falls
    ack = slice(falls[8] + 20, falls[9] + 25)
    columns["sda"][ack] = np.maximum(columns["sda"][ack], level)
    path = table(tmp_path / "x.csv", columns)
    assert [rule for rule, row in checked(path)["rules"].items() if row["verdict"] == "fail"] == [
        "i2c.v_low"
    ]
    assert "neither low nor high" in decoded(path)[1]


def test_a_faint_line_is_read_and_its_high_left_undecided(tmp_path):
    result = checked(table(tmp_path / "x.csv", volts(i2c_trace(EXAMPLE_1), swing=0.33)), *CHIP)
    high = result["rules"]["i2c.v_high"]
    assert result["devices"][0]["registers"]["BR_CTRL"] == 0x4B
    assert high["verdict"] == "inconclusive"
    assert "x10" in high["advice"]
    assert high["rate_needed"] is None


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
