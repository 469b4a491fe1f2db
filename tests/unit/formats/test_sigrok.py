"""Reading and writing sigrok sessions."""

import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.formats.archive import Archive
from hil.formats.sigrok import SigrokSession, write_session
from hil.trace.trace import join
from tests.support.commands import hil
from tests.support.traces import EXAMPLE_1, i2c_trace

OLD_METADATA = r"""[device 1]
capturefile = logic-1
unitsize = 2
total probes = 8
samplerate = {}
probe1 = SCL
  trigger1 = 0
probe10 = 50%\sCS#
"""


def read(path, block=1 << 20):
    capture = SigrokSession(Archive(path, path.name), path.name, block=block)
    return capture, join(
        list(capture.logic({channel.name: channel for channel in capture.channels}))
    )


def edges(trace):
    return {name: (line.initial, line.edges.tolist()) for name, line in trace.lines.items()}


def session(path, rate="1 MHz", **members):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("version", "1")
        archive.writestr("metadata", OLD_METADATA.format(rate))
        for name, data in members.items():
            archive.writestr(name.replace("_", "-"), data)
    return path


@given(st.sampled_from([1, 2]), st.integers(1, 12), st.integers(1, 2000), st.integers(50, 4000))
def test_what_is_written_reads_back_whatever_the_block_size(
    tmp_path_factory, version, copies, block, piece
):
    base = i2c_trace(EXAMPLE_1).sampled(12e6)
    trace = type(base)(
        {f"{name} {n}": line for n in range(copies) for name, line in base.lines.items()},
        0,
        base.end,
        base.timebase,
    )
    path = tmp_path_factory.mktemp("sr") / "a.sr"
    write_session(path, trace.split(piece), version=version)
    capture, back = read(path, block)
    assert edges(back) == edges(trace)
    assert back.end == trace.end
    assert capture.timebase == trace.timebase


def test_old_metadata_and_numeric_chunk_order(tmp_path):
    chunks = {f"logic_1_{n}": bytes([n >= 10, 2 * (n == 2)]) for n in (10, 11, *range(1, 10))}
    assert edges(read(session(tmp_path / "old.sr", **chunks))[1]) == {
        "SCL": (0, [9]),
        "50% CS#": (0, [1, 2]),
    }


@pytest.mark.parametrize("rate", ["1 Hz", "2 mHz", "fast"])
def test_an_incredible_rate_is_not_used_to_judge(tmp_path, rate):
    done = hil(
        "check",
        session(tmp_path / "a.sr", rate, logic_1=b"\0\0"),
        "--chip",
        "aat1402",
        "--map",
        "en=SCL",
    )
    assert done.returncode == 2
    assert rate in done.stderr
    assert "--samplerate" in done.stderr


def test_a_flipped_bit_is_noticed(tmp_path):
    path = session(tmp_path / "a.sr", logic_1=b"\x55" * 64)
    path.write_bytes(path.read_bytes().replace(b"\x55" * 64, b"\x55" * 63 + b"\x54"))
    with pytest.raises(InputError, match="checksum"):
        read(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def pieces():
        yield i2c_trace(EXAMPLE_1).sampled(1e6)
        raise InputError("the source broke")

    (tmp_path / "a.sr").write_text("precious")
    with pytest.raises(InputError):
        write_session(tmp_path / "a.sr", pieces())
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.sr", "precious")]
