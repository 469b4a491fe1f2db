"""Files that pass between hil and the real sigrok-cli."""

import zipfile

import numpy as np
import pytest

from tests.support import exports
from tests.support.commands import hil, run, tool
from tests.support.example_capture import assert_is_the_example, written
from tests.support.exports import TEXTS
from tests.support.tool_files import checked, decoded, table, volts
from tests.support.traces import EXAMPLE_1, i2c_trace, saved

TRACE = i2c_trace(EXAMPLE_1)


def is_the_example(path, *options):
    return [
        (frame["address"], bytes(frame["data"])) for frame in decoded(path, "i2c", *options)[0]
    ] == [(0x36, EXAMPLE_1.data)]


def test_a_conversion_keeps_the_volts(tmp_path):
    columns = volts(TRACE)
    source, out = table(tmp_path / "x.csv", columns, header="Time,CH1,CH2"), tmp_path / "x.sr"
    assert hil("convert", source, out).returncode == 0
    assert is_the_example(out) is True
    assert (
        checked(out)["rules"]["i2c.v_low"]["count"]
        == checked(source)["rules"]["i2c.v_low"]["count"]
    )
    kept = np.frombuffer(zipfile.ZipFile(out).read("analog-1-4-1"), "<f4")
    assert kept == pytest.approx(columns["sda"], abs=1e-3)
    assert "CH2 volts: analog" in run(tool("sigrok-cli"), "-i", out, "--show").stdout


@pytest.mark.parametrize("output", ["vcd", "csv", "csv:time=true:label=channel"])
def test_what_sigrok_exports(tmp_path, output):
    source = saved(tmp_path / "a.sr", exports.TRACE, exports.RATE)
    assert_is_the_example(
        written(tmp_path, run(tool("sigrok-cli"), "-i", source, "-O", output).stdout.encode())
    )


@pytest.mark.parametrize("ending", ["sr", "vcd"])
@pytest.mark.parametrize("dialect", ["logic 2", "vcd in femtoseconds", "rigol"])
def test_sigrok_opens_a_conversion_with_its_timing_whole(tmp_path, dialect, ending):
    out = tmp_path / f"out.{ending}"
    assert hil("convert", written(tmp_path, TEXTS[dialect]), out).returncode == 0
    assert_is_the_example(out)
    assert b" fs $end" not in out.read_bytes()
    reader = ["-I", "vcd"] * (ending == "vcd")
    clock = "scl" if "vcd" in dialect else "SCL"
    periods = run(
        tool("sigrok-cli"),
        *reader,
        "-i",
        out,
        "-P",
        f"timing:data={clock}:edge=rising",
        "-A",
        "timing=time",
    )
    period = np.diff(exports.TRACE["scl"].rises)[3] / exports.RATE
    assert f"{period * 1e6:.3f} μs" in periods.stdout.splitlines()[3]


def test_sigrok_reads_what_is_written(tmp_path):
    done = run(
        tool("sigrok-cli"),
        "-i",
        saved(tmp_path / "a.sr", i2c_trace(EXAMPLE_1)),
        "-P",
        "i2c:scl=scl:sda=sda",
        "-A",
        "i2c=data-write",
    )
    assert [line[-2:] for line in done.stdout.splitlines()] == ["00", "4B", "01", "1F"]
    assert done.stderr == ""
