"""Text captures: what every text format refuses."""

import gzip

import pytest

from hil.errors import InputError
from hil.formats.text import TextFile
from tests.support.exports import LOGIC_2, TEXTS
from tests.support.tool_files import refusal


@pytest.mark.parametrize(
    "whole", [LOGIC_2, TEXTS["vcd"], TEXTS["utf-16"]], ids=["csv", "vcd", "utf-16"]
)
@pytest.mark.parametrize("end", [802, 900, None])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_nul_bytes_are_refused(tmp_path, whole, end, pack):
    damaged = bytearray(whole)
    damaged[800:end] = bytes(len(damaged[800:end]))
    path = tmp_path / "capture"
    path.write_bytes(pack(damaged))
    assert "NUL bytes" in refusal(path)


def test_nul_bytes_are_found_in_a_later_block(tmp_path):
    path = tmp_path / "capture"
    path.write_bytes(LOGIC_2 + bytes(3))
    with pytest.raises(InputError, match="NUL bytes"):
        list(TextFile(path, "capture", block=64).blocks())


@pytest.mark.parametrize(
    ("ending", "is_open"), [(b"", True), (b"\n", False), (b"\r", False), (b"\r\n\x1a", False)]
)
def test_a_last_line_without_a_line_end_is_reported(tmp_path, ending, is_open):
    path = tmp_path / "capture"
    path.write_bytes(b"a\nb" + ending)
    text = TextFile(path, "capture")
    assert b"".join(text.blocks()) == b"a\nb\n"
    assert text.ends_inside_a_line == is_open
