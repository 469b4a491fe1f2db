"""Damaged FST dumps, which GTKWave's library would read for ever."""

from unittest import mock

import pytest

from tests.support.commands import hil
from tests.support.every_format import GOOD, WRITERS, stored, traffic

pytest.importorskip("pylibfst")


def test_a_dump_with_an_erased_tail_never_reaches_the_library(tmp_path):
    whole = WRITERS["fst"](traffic(GOOD))
    kept = 227  # This is inside the header block.
    path = stored(tmp_path / "dump", whole[:kept] + b"\xff" * (len(whole) - kept))
    with mock.patch("subprocess.run", side_effect=AssertionError("the library was started")):
        done = hil("check", path, "--bus", "i2c")
    assert done.returncode == 2
    assert "cut short, damaged" in done.stderr
