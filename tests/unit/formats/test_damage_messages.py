"""Each kind of damage to a table, and an old session, is named to the user.

All files are synthetic.
"""

import json

import pytest

from tests.support.commands import hil, json_lines
from tests.support.every_format import (
    GOOD,
    WRITERS,
    csv_of_a_scope,
    csv_of_changes,
    stored,
    traffic,
    zipped,
)

TRACE = traffic(GOOD, GOOD)
TABLE = csv_of_changes(TRACE)
LAST_ROWS = TABLE.rindex(b"\n", 0, len(TABLE) - 100) + 1


def check(tmp_path, content):
    return hil("check", stored(tmp_path / "capture", content), "--bus", "i2c")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(TABLE + bytes(500), "NUL bytes", id="NUL tail"),
        pytest.param(TABLE + b"0.00", "cut short", id="cut row"),
        pytest.param(
            TABLE[:LAST_ROWS] + TABLE[LAST_ROWS:].replace(b",", b";"),
            "another separator",
            id="separator",
        ),
        pytest.param(TABLE + b"1" * 40_000 + b",1,1\n", "over 200 digits", id="long cell"),
    ],
)
def test_a_damaged_table_is_refused_with_the_cause(tmp_path, content, message):
    done = check(tmp_path, content)
    assert done.returncode == 2
    assert message in done.stderr


def test_fewer_rows_than_the_header_states_are_inconclusive(tmp_path):
    rows = csv_of_a_scope(TRACE).splitlines(keepends=True)
    done = check(tmp_path, b"".join(rows[:-10]))
    assert done.returncode == 3
    assert f"header states {TRACE.end:,} samples" in " ".join(done.stdout.split())


def test_an_early_saleae_session_is_called_old(tmp_path):
    done = check(tmp_path, zipped({"meta.json": json.dumps({"session": {}})}))
    assert done.returncode == 2
    assert "of an old kind" in done.stderr


@pytest.mark.parametrize("kind", ["signaltap", "lac"])
def test_the_undamaged_file_gives_its_bytes(tmp_path, kind):
    done = hil(
        "decode",
        stored(tmp_path / "capture", WRITERS[kind](TRACE)),
        "--bus",
        "i2c",
        "--format",
        "jsonl",
    )
    frames = [(frame["address"], frame["data"]) for frame in json_lines(done.stdout)]
    assert frames == [(0x36, [0x00, 0x4B])] * 2
