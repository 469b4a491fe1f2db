"""Checking that a file holds the AAT1236's first worked example."""

import pytest

from tests.support import exports
from tests.support.commands import hil, json_lines

DATA = [0x00, 0x4B, 0x01, 0x1F]

START = int(exports.TRACE["sda"].edges[0]) / exports.RATE


def written(tmp_path, data, name="capture"):
    (tmp_path / name).write_bytes(data)
    return tmp_path / name


def assert_is_the_example(*arguments):
    """Assert that `hil decode` finds the example's one frame, and return the finished command."""
    done = hil("decode", *arguments, "--bus", "i2c", "--format", "jsonl")
    assert done.stdout, done.stderr
    [frame] = json_lines(done.stdout)
    assert frame["address"] == 0x36
    assert frame["data"] == DATA
    assert frame["start"] == pytest.approx(START, abs=1.1e-7)
    return done
