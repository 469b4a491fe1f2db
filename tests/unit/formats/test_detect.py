"""Each format is known by its content, and read or refused."""

import io
import re
import sys
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.formats.logic_rows import logic_rows
from tests.support import exports
from tests.support.commands import hil
from tests.support.example_capture import assert_is_the_example, written
from tests.support.exports import LOGIC_2, SAMPLES, TEXTS
from tests.support.paths import PUBLIC, needs_public_captures
from tests.support.traces import saved


@pytest.mark.parametrize("dialect", TEXTS)
def test_a_text_export_is_known_by_its_content(tmp_path, dialect):
    assert_is_the_example(written(tmp_path, TEXTS[dialect]))


@pytest.mark.parametrize("version", [0, 1])
def test_saleae_binary_export_with_roles_from_the_traffic(tmp_path, version):
    for number, name in enumerate(["sda", "scl"]):
        written(tmp_path, exports.saleae_channel(name, version), f"digital_{number}.bin")
    assert "scl=Channel 1" in assert_is_the_example(tmp_path).stderr


def test_dsview(tmp_path):
    assert_is_the_example(exports.dsl(tmp_path / "a"))


def test_bare_samples(tmp_path):
    path = written(tmp_path, (SAMPLES @ [1 << 9, 1]).astype("<u2").tobytes())
    assert "--width" in hil("decode", path, "--bus", "i2c").stderr
    assert_is_the_example(path, "--width", 2, "--samplerate", "20MHz")


def test_standard_input():
    with mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(TEXTS["gzip"]))):
        assert_is_the_example("-")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"name,type,start_time,duration,data\nI2C,data,0.1,0.2,0x36\n", "Export Raw Data"),
        (b"Time [s],SCL,SDA\n0.2,1,1\n0.3,1,0\n0.1,0,0\n", "backwards at line 4"),
        (b"Time [s],SCL,SDA\n0.00,1,1\n0.00,1,0\n0.01,0,0\n", "rounded by a spreadsheet"),
        (b"Time,SCL,SDA\n0,1,1\n100,1,0\n200,0,0\n", "no known unit"),
        (LOGIC_2.replace(b",0,1\n", b",0,#REF!\n", 1), "'#REF!' where a number is due"),
        (LOGIC_2.replace(b"0.000000000", b"NaN"), "line 2, column 1 has 'NaN'"),
        (TEXTS["rigol"].replace(b",5e-08", b","), "no time under Increment"),
        (b"Time [s]," + b"1" * (3 << 20), "limit of 1 MB"),
        (exports.vcd() + b"#" + b"9" * 40 + b"\n0#\n", "limit"),
        (TEXTS["gzip"][:-30], "damaged gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(tmp_path, data, message):
    done = hil("check", written(tmp_path, data), "--chip", "aat1236")
    assert done.returncode == 2
    assert done.stdout == ""
    assert len(done.stderr.splitlines()) == 1
    assert message in done.stderr


def test_a_zip_that_lies_about_its_size_is_refused_unread(tmp_path):
    path = exports.zipped(
        tmp_path / "a.sr", {"version": "2", "metadata": "", "logic-1-1": bytes(4321)}
    )
    path.write_bytes(path.read_bytes().replace((4321).to_bytes(4, "little"), b"\xf0\xff\xff\xff"))
    assert "inflate past the limit" in hil("check", path, "--chip", "aat1236").stderr


@given(
    st.lists(
        st.text("0123456789.-e ,", min_size=1, max_size=18)
        | st.decimals(-99, 99, places=7).map(str),
        min_size=1,
    )
)
def test_the_fast_way_through_a_table_reads_as_python_does_or_declines(times):
    rows = logic_rows("".join(f"{time},0,1\n" for time in times).encode(), ",", 2, timed=True)
    if all(re.fullmatch(r"-?\d{1,2}\.\d{7}", time) for time in times) or rows:
        assert rows[0].tolist() == list(map(float, times))
        assert rows[1].T.tolist() == [[0, 1]] * len(times)


def test_a_gap_in_the_recording_cannot_pass(tmp_path):
    assert hil("check", written(tmp_path, TEXTS["vcd"]), "--chip", "aat1236").returncode == 0
    assert hil("check", written(tmp_path, LOGIC_2), "--chip", "aat1236").returncode == 0
    assert (
        hil(
            "check", written(tmp_path, LOGIC_2 + b"0.5,X,X\n0.6,1,1\n"), "--chip", "aat1236"
        ).returncode
        == 3
    )


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    binary = [exports.dsl(folder / "a"), saved(folder / "b", exports.TRACE, exports.RATE)]
    return folder, [
        *(path.read_bytes() for path in binary),
        exports.saleae_channel("scl", 1),
        *TEXTS.values(),
    ]


@pytest.mark.slow
@given(data=st.data())
@pytest.mark.parametrize("kind", range(len(TEXTS) + 3))
def test_a_damaged_file_gives_a_result_or_our_own_error(originals, kind, data):
    folder, files = originals
    whole = files[kind][:6000]
    place = data.draw(st.integers(0, 300) | st.integers(0, len(whole)))
    patch = data.draw(
        st.binary(max_size=4)
        | st.sampled_from([b"\n", b"-", b"e99", b"nan", b'"', b"$end", b"9" * 25])
    )
    rest = whole[place + data.draw(st.integers(0, 4)) :] if data.draw(st.booleans()) else b""
    done = hil("check", written(folder, whole[:place] + patch + rest), "--bus", "i2c")
    assert done.stderr.startswith("hil: ") if done.returncode == 2 else done.stdout


@needs_public_captures
def test_every_public_sample_opens(tmp_path):
    samples = [path for path in (PUBLIC / "public" / "samples").iterdir() if path.suffix != ".tsv"]
    assert {hil("convert", path, tmp_path / "out.vcd").returncode for path in samples} == {0}
