"""I2C as it is on real boards: ten-bit addresses, skew and ringing."""

from dataclasses import replace

import numpy as np

from hil import I2cTiming
from hil.trace.trace import Line
from tests.support.commands import hil
from tests.support.tool_files import checked, decoded
from tests.support.traces import EXAMPLE_1, analyse, i2c_trace, saved


def with_line(trace, name, edges):
    return replace(trace, lines={**trace.lines, name: Line(trace[name].initial, np.sort(edges))})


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


def test_a_repeated_start_with_no_hold_is_still_a_start():
    def draw(master):
        for _ in range(3):
            master.start()
            master.write(0x6C)
        master.stop()

    assert analyse("aat1236", i2c_trace(draw=draw, timing=I2cTiming(start_hold=40e-9))).failed == {
        "i2c.t_hd_sta"
    }


def test_no_faster_capture_is_advised_for_a_stretch_or_for_ringing(tmp_path):
    late = i2c_trace(EXAMPLE_1, timing=I2cTiming(low=1.9e-6, data_hold=1.3e-6))
    hold = checked(saved(tmp_path / "x.sr", late, 10e6))["rules"]["i2c.t_hd_dat"]
    assert hold["verdict"] == "inconclusive"
    assert hold["rate_needed"] is None
    assert "stretched" in hold["advice"]
    slow = i2c_trace(
        EXAMPLE_1, timing=I2cTiming(low=10e-6, high=10e-6, start_hold=5e-6, stop_setup=5e-6)
    )
    rises = slow["scl"].rises[::3]
    ringing = with_line(
        slow, "scl", np.concatenate([slow["scl"].edges, rises + 1000, rises + 2000])
    )
    output = hil("check", saved(tmp_path / "x.sr", ringing, 1e6), "--bus", "i2c").stdout
    assert "--deglitch 1.5us" in " ".join(output.split())
    assert "or faster" not in output
