"""Files that users bring: each is read rightly, or refused with advice on how to fix it."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.formats.detect import open_capture
from hil.formats.sigrok import write_session
from hil.toml_files import read_toml
from hil.trace.trace import Line, Timebase, Trace, join
from tests.support import tool_files
from tests.support.commands import hil
from tests.support.tool_files import checked, decoded, levels, refusal, table, volts
from tests.support.traces import EXAMPLE_1, i2c_trace, spi_trace

TRACE = i2c_trace(EXAMPLE_1)


def is_the_example(path, *options):
    return [
        (frame["address"], bytes(frame["data"])) for frame in decoded(path, "i2c", *options)[0]
    ] == [(0x36, EXAMPLE_1.data)]


def edges_read(path):
    with open_capture(path) as capture:
        trace = join(list(capture.logic({channel.name: channel for channel in capture.channels})))
    return {
        name: (line.initial, line.edges.tolist()) for name, line in trace.lines.items()
    }, trace.end


@given(
    st.lists(
        st.lists(st.sampled_from([1, 2, 63, 64, 65, 8192, 8193, 600_000]), max_size=12),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from([1, 2, 3]),
    st.sampled_from([4096, 8193, 10**9]),
)
def test_a_saleae_session_keeps_every_edge(runs, version, chunk):
    drawn = {
        f"line {n}": Line(n & 1, np.cumsum(each, dtype=np.int64)) for n, each in enumerate(runs)
    }
    trace = Trace(drawn, 0, max(map(sum, runs)) + 1, Timebase(1 / 24e6))
    with tempfile.TemporaryDirectory() as folder:
        found = edges_read(tool_files.saleae_session(Path(folder, "x.sal"), trace, version, chunk))
    assert found == (
        {name: (line.initial, line.edges.tolist()) for name, line in drawn.items()},
        trace.end,
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: data[:-1] + bytes([data[-1] ^ 1]),
        lambda data: data + b"\0",
        lambda data: data[:-3],
        lambda data: data[:8] + b"\x09" + data[9:],
    ],
)
def test_a_saleae_session_that_does_not_add_up_is_refused(tmp_path, spoil):
    assert is_the_example(tool_files.saleae_session(tmp_path / "good.sal", TRACE.sampled(24e6)))
    done = hil(
        "check",
        tool_files.saleae_session(tmp_path / "x.sal", TRACE.sampled(24e6), spoil=spoil),
        "--bus",
        "i2c",
    )
    assert done.returncode == 2
    assert "Export Raw Data" in done.stderr


def test_an_fst_dump_is_as_its_vcd_and_a_damaged_one_is_refused(tmp_path):
    path = tool_files.fast_signal_trace(tmp_path / "x.fst", TRACE)
    assert (
        checked(path)["rules"]
        == checked(tool_files.dump(tmp_path / "x.vcd", TRACE, "Icarus", "1ns"))["rules"]
    )
    path.write_bytes(path.read_bytes()[:-40])
    assert "FST dump is cut short" in refusal(path)


def test_times_at_the_default_timescale_are_not_judged(tmp_path):
    result = checked(
        tool_files.dump(tmp_path / "x.vcd", TRACE.sampled(10e6), "Icarus Verilog", "1s")
    )
    assert result["verdict"] == "inconclusive"
    assert result["rules"]["i2c.t_low"]["verdict"] == "not-observed"


def test_an_ilas_ticks_are_samples_but_not_those_of_its_makers_simulator(tmp_path):
    path = tool_files.dump(tmp_path / "x.vcd", TRACE.sampled(50e6), "Vivado v2023.1", "1ps")
    assert "--samplerate" in hil("check", path, "--bus", "i2c").stderr
    assert checked(path, "--bus", "i2c", "--samplerate", "50MHz")["verdict"] == "pass"
    assert checked(path, "--bus", "i2c", "--samplerate", "100MHz")["verdict"] == "fail"
    assert (
        checked(tool_files.dump(path, TRACE.sampled(1e12), "Vivado v2023.1", "1ps"))["verdict"]
        == "pass"
    )


def test_an_ila_table_has_each_probe_in_its_radix(tmp_path):
    bits = levels(TRACE, 10e6)
    rows = [
        f"{n},{n},0,{scl},{sda << 4 | 10:02x},{10 * sda}"
        for n, (scl, sda) in enumerate(zip(*bits.values(), strict=True))
    ]
    head = (
        "Sample in Buffer,Sample in Window,TRIGGER,u/scl,u/hex[7:0],u/bin[1:0]\n"
        "Radix - UNSIGNED,UNSIGNED,UNSIGNED,"
    )
    path = tmp_path / "x.csv"
    path.write_text(head + "HEX,HEX,BINARY\n" + "\n".join(rows))
    assert is_the_example(path, "--map", "sda=u/hex[4]")
    path.write_text(path.read_text().replace("Sample in Buffer,", " SAMPLE IN BUFFER ,"))
    assert is_the_example(path, "--map", "sda=u/bin[1]")
    path.write_text(head + "HEX,HEX,BINARY\n" + "\n".join(rows[:9] + rows[10:]))
    assert "line 12" in refusal(path, "--map", "sda=u/hex[4]")


@pytest.mark.parametrize(
    "row", ["#VALUE!,1,1", "#N/A,#N/A,#N/A", "#WERT!,1,1", "{},#DIV/0!,1", "{},Err:502,1", "{},,"]
)
@pytest.mark.parametrize("line", [2, 20, 900])
def test_a_row_that_a_spreadsheet_spoiled_is_refused_by_its_line(tmp_path, row, line):
    path = table(tmp_path / "x.csv", levels(TRACE, 10e6), 10e6, cell=str)
    rows = path.read_text().split("\n")
    rows[line - 1] = row.format(rows[line - 1].partition(",")[0])
    path.write_text("\n".join(rows))
    if (row, line) == ("{},,", 2):
        assert is_the_example(path)  # Some scopes begin so.
    else:
        assert f"line {line}" in refusal(path)


@pytest.mark.parametrize("header", ["in s,C1 in V,C2 in V", "[s],C1,C2", "s,C1,C2"])
def test_a_time_column_named_by_its_unit(tmp_path, header):
    result = checked(table(tmp_path / "x.csv", volts(TRACE), header=header))
    assert result["verdict"] == "pass"
    assert "roles inferred from the traffic: scl=C1, sda=C2" in result["notes"]


@pytest.mark.parametrize("word", ["inf", "Infinity", "∞", "9.9E+37", "OL"])
def test_clipped_samples_are_read_and_their_levels_not_judged(tmp_path, word):
    path = table(
        tmp_path / "x.csv", volts(TRACE), cell=lambda value: word if value > 2 else f"{value:.3f}"
    )
    assert is_the_example(path)
    assert [checked(path)["rules"][rule]["verdict"] for rule in ("i2c.t_rise", "i2c.v_low")] == [
        "not-observed",
        "pass",
    ]


def test_missing_samples_leave_it_undecided(tmp_path):
    columns = volts(TRACE)
    columns["sda"][1000:1003] = np.nan
    assert checked(table(tmp_path / "x.csv", columns))["verdict"] == "inconclusive"
    hil("convert", tmp_path / "x.csv", tmp_path / "x.sr")
    assert checked(tmp_path / "x.sr")["verdict"] == "inconclusive"


@pytest.mark.parametrize("columns", [volts(TRACE), levels(TRACE, 50e6)])
def test_so_do_missing_rows(tmp_path, columns):
    path = table(tmp_path / "x.csv", columns)
    rows = path.read_text().split("\n")
    path.write_text("\n".join(rows[:2000] + rows[3350:]))
    assert "rows are missing" in checked(path)["rules"]["capture.gaps"]["detail"]


def test_so_does_a_pause_in_a_dump(tmp_path):
    path = tool_files.dump(tmp_path / "x.vcd", TRACE, "Icarus", "1ns")
    path.write_text(path.read_text() + f"$dumpoff $end #{2 * TRACE.end} $dumpon $end")
    assert checked(path)["verdict"] == "inconclusive"


def test_packed_logic_columns(tmp_path):
    bits = levels(TRACE, 10e6)
    columns = {"D7-D0": bits["scl"] << 5 | 1, "D15-D8": bits["sda"] << 1}
    path = table(
        tmp_path / "x.csv",
        columns,
        10e6,
        "Time(s),D7-D0,D15-D8,t0 = 0s, tInc = 1e-07,",
        "{:E}".format,
    )
    assert is_the_example(path) is True
    assert "scl=D5, sda=D9" in decoded(path)[1]


def test_a_folder_is_one_shot(tmp_path):
    for number, line in enumerate(volts(TRACE).values(), 1):
        table(tmp_path / f"C{number}Trace00000.csv", {"Ampl": line}, start=-1e-5)
    assert is_the_example(tmp_path, "--map", "scl=C1") is True
    assert checked(tmp_path)["verdict"] == "pass"
    table(tmp_path / "C2Trace00000.csv", {"Ampl": line}, start=5e-5)
    assert "same stretch of time" in refusal(tmp_path)
    table(tmp_path / "C2Trace00001.csv", {"Ampl": line})
    assert "two files of channel C2" in refusal(tmp_path)


def test_spi_on_lines_named_as_on_a_display(tmp_path):
    bits = levels(spi_trace("A55A"), 20e6)
    path = table(
        tmp_path / "x.csv",
        {"SCL": bits["clk"], "SDA": bits["mosi"], "CS": bits["cs"]},
        20e6,
        cell=str,
    )
    assert [frame["mosi"] for frame in decoded(path, "spi")[0]] == [[0xA5, 0x5A]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.logicdata", b"\x7f\x01\x0a\0\0", "Logic 1"),
        ("x.bin", b"AG10\0\0\0\0", "Keysight"),
        ("x", b"\x0f\x0f:WFM#003\0\0", "Tektronix"),
        ("x.stp", b"<session>\n</session>", "Signal Tap"),
    ],
)
def test_a_known_format_is_refused_by_name(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    assert message in refusal(tmp_path / name)


def test_a_sessions_members_join_also_where_idle_ones_repeat(tmp_path):
    member = 1 << 22
    edges = [5, member, 3 * member, 5 * member - 1, 5 * member + 1]
    write_session(
        tmp_path / "x.sr", [Trace({"a": Line(1, np.array(edges))}, 0, 8 * member, Timebase(1e-6))]
    )
    assert edges_read(tmp_path / "x.sr") == ({"a": (1, edges)}, 8 * member)


@pytest.mark.parametrize(("kept", "is_too_short"), [(0.999, False), (0.5, True)])
def test_an_analog_channel_that_ends_early_is_no_pass(tmp_path, kept, is_too_short):
    sda = volts(TRACE)["sda"]
    analog = {"sda": [sda[: int(kept * len(sda))]]}
    write_session(tmp_path / "x.sr", [TRACE.only(["scl"]).sampled(50e6)], analog=analog)
    result = checked(tmp_path / "x.sr")
    if is_too_short:
        assert "sda ends early" in str(result)
        assert result["verdict"] != "pass"
    else:
        assert "sda ends early" not in str(result)
        assert result["verdict"] == "pass"


def test_a_legacy_code_page_is_not_guessed_in_silence(tmp_path):
    (tmp_path / "x.toml").write_bytes('schema = 1\ntitle = "Светодиод"\n'.encode("cp1251"))
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        read_toml(tmp_path / "x.toml", 1)


@pytest.mark.parametrize(
    ("stated", "resolution"), [("1GSa/s", 500e-9), ("2MSa/s", 500e-9), ("1MSa/s", 1e-6)]
)
def test_volts_are_timed_no_better_than_their_rows_are_apart(tmp_path, stated, resolution):
    columns = {name: 3.3 * bits for name, bits in levels(TRACE, 2e6).items()}
    path = table(tmp_path / "x.csv", columns, 2e6, header=f"Sample Rate: {stated}\nTime,scl,sda")
    assert checked(path)["resolution"] == pytest.approx(resolution)


def test_a_line_that_never_has_a_level_cannot_pass(tmp_path):
    path = tool_files.dump(tmp_path / "x.vcd", TRACE, "Icarus Verilog", "1 ns")
    text = path.read_text()

    def with_unknown(name):
        path.write_text(
            text.replace(
                "$enddefinitions $end\n", f"$var wire 1 ) {name} $end\n$enddefinitions $end\nx)\n"
            )
        )
        return path

    assert "en is x or z throughout" in decoded(with_unknown("en"), "s2cwire")[1]
    assert checked(with_unknown("en"), "--chip", "aat1236")["verdict"] == "inconclusive"
    hil("convert", with_unknown("spare"), tmp_path / "x.sr")
    assert checked(tmp_path / "x.sr", "--chip", "aat1236")["verdict"] == "pass"
