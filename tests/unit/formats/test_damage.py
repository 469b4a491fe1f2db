"""A failing capture that is damaged must not pass, unless what remains is a whole, valid file.

The capture has a bad frame between two good ones, so a reader that skips the damage would pass it.
Set HIL_DAMAGE_CASES to try more cases of each format.
"""

import os
import random
import re

import pytest

from tests.support.commands import hil
from tests.support.every_format import (
    GOOD,
    OPTIONS,
    TOO_FAST,
    WRITERS,
    stored,
    traffic,
    unzipped,
    zipped,
)

CASES = int(os.environ.get("HIL_DAMAGE_CASES", "36"))
PASSED, FAILED = 0, 1
FAILING = traffic(GOOD, TOO_FAST, GOOD)


# A grammar for each format that has neither a checksum nor a stated length. It is independent of
# the readers.
# A file of any other format cannot lose a whole frame and stay valid.
CHANGES = r"Time \[s\],SCL,SDA(\n[\d.]+,[01],[01])+\n?"
GRAMMARS = {
    "csv of changes": CHANGES,
    "utf-16": CHANGES,
    "csv without times": r"(;.*\n)+logic,logic(\n+[01],[01])+\n?",
    "ila": r"Sample.*\nRadix.*(\n\d+,\d+,0,[01],[01],[0-9a-f]{2})+\n?",
    "signaltap": r"(?s:.*)\n0, X, X, X, (\n\d+, [01], [01], \d, )+\n?",
    "vcd": r"(?s:.*)\$enddefinitions \$end(\n+(#\d+|[01][!%]))+\n?",
}


def is_valid(kind, content):
    if kind == "raw":
        return len(content) % 2 == 0
    if kind not in GRAMMARS:
        return False
    text = content.decode("utf-16" if kind == "utf-16" else "ascii", errors="replace")
    return bool(re.fullmatch(GRAMMARS[kind], text))


def span(data, draw):
    """Return a stretch to damage. Most cover the middle third, where the bad frame is."""
    size = len(data)
    if draw.random() < 0.25:
        start = draw.randrange(size)
        return start, min(start + draw.randint(1, 8), size)
    start = draw.randint(size * 30 // 100, size * 38 // 100)
    end = draw.choice([size, draw.randint(size * 67 // 100, size * 72 // 100)])
    if draw.random() < 0.5:  # Damage that begins and ends with a line is the hardest to see.
        start, end = data.find(b"\n", start, end) + 1 or start, data.find(b"\n", end) + 1 or end
    return start, end


def truncate(data, draw):
    return data[: span(data, draw)[0] + draw.randint(0, 3)]


def replace_span(replacement):
    def damage(data, draw):
        start, end = span(data, draw)
        return data[:start] + replacement(data[start:end], draw) + data[end:]

    return damage


DAMAGES = {
    "truncate": truncate,
    "zero": replace_span(lambda part, draw: bytes(len(part))),
    "erase": replace_span(lambda part, draw: b"\xff" * len(part)),
    "delete": replace_span(lambda part, draw: b""),
    "corrupt": replace_span(lambda part, draw: draw.randbytes(len(part)).replace(b"\0", b"?")),
    "join lines": replace_span(lambda part, draw: part.replace(b"\n", b",")),
    "change separator": replace_span(
        lambda part, draw: part.replace(b",", draw.choice([b";", b"\t", b" "]))
    ),
    "open a comment": replace_span(lambda part, draw: b"$comment " + part),
    "comment out": replace_span(
        lambda part, draw: b"#" + part[:-1].replace(b"\n", b"\n#") + part[-1:]
    ),
}


def damage_a_member(members, damage, draw):
    name = draw.choice(sorted(members))
    if draw.random() < 0.25:
        return {other: data for other, data in members.items() if other != name}
    return members | {name: damage(members[name], draw)}


def damaged(kind, whole, damage, draw):
    if isinstance(whole, dict):
        return damage_a_member(whole, damage, draw)
    if kind in ("sr", "dsl", "sal") and draw.random() < 0.5:
        # These samples are bare bits, so other damage to a member would leave a valid capture.
        return zipped(
            damage_a_member(unzipped(whole), damage if kind == "sal" else cut_before_the_end, draw)
        )
    return damage(whole, draw)


def cut_before_the_end(data, draw):
    return data[: draw.choice([0, len(data) - 1])]


def check(kind, path):
    return hil("check", path, "--bus", "i2c", *OPTIONS.get(kind, ()))


@pytest.fixture(params=WRITERS)
def kind(request):
    if request.param == "fst":
        pytest.importorskip("pylibfst")
    return request.param


@pytest.mark.parametrize(
    ("trace", "status"), [(FAILING, FAILED), (traffic(GOOD, GOOD), PASSED)], ids=["bad", "good"]
)
def test_only_the_bad_frame_fails_a_whole_file(tmp_path, kind, trace, status):
    done = check(kind, stored(tmp_path / "capture", WRITERS[kind](trace)))
    assert done.returncode == status, done.stdout + done.stderr


def test_a_damaged_file_does_not_pass(tmp_path, kind):
    whole = WRITERS[kind](FAILING)
    names = list(DAMAGES)
    false_passes = []
    for seed in range(CASES // 4 if kind == "fst" else CASES):  # Each FST file takes a process.
        name = names[seed % len(names)]
        content = damaged(kind, whole, DAMAGES[name], random.Random(seed))
        path = stored(tmp_path / str(seed), content)
        done = check(kind, path)
        assert done.stdout or done.stderr.startswith(f"hil: {path}"), done.stderr
        if done.returncode == PASSED and not is_valid(kind, content):
            false_passes.append(f"{name}: {path}")
    assert false_passes == []
