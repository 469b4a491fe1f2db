"""`hil check`, `decode` and `chips`: their output and their exit status."""

import csv
import io
import json
from dataclasses import replace

import pytest

from hil import I2cTiming
from tests.support.commands import hil, json_lines, run
from tests.support.paths import PUBLIC, needs_public_captures
from tests.support.traces import EXAMPLE_1, code, i2c_trace, s2c_trace, saved, spi_trace

GROUPS = ["aat1236", "s2cwire", "aat2400", "aat2822", "refusals", "real", "large", "formats"]


@pytest.fixture
def good(tmp_path):
    return saved(tmp_path / "good.sr", i2c_trace(EXAMPLE_1))


@pytest.fixture
def short_low(tmp_path):
    return saved(
        tmp_path / "bad.sr",
        i2c_trace(*[EXAMPLE_1] * 30, timing=I2cTiming(low=1e-6, high=2e-6)),
        100e6,
    )


def test_many_violations_are_one_finding_with_all_that_a_person_needs(short_low):
    done = hil("check", short_low, "--chip", "AAT1236")
    assert done.returncode == 1
    assert done.stdout.count("fail i2c.t_low") == 1
    assert done.stderr == ""
    for part in (
        "1 us ± 10 ns",
        "at least 1.3 us",
        "at 14.2 us",
        "1,380 of 1,380",
        "Electrical Characteristics, T_LOW",
        "50 % clock",
    ):
        assert part in done.stdout


def test_json_has_the_documented_keys(short_low):
    report = json.loads(hil("check", short_low, "--chip", "aat1236", "--format", "json").stdout)
    [rule] = [rule for rule in report["rules"] if rule["id"] == "i2c.t_low"]
    expected = {
        "verdict": "fail",
        "count": 1380,
        "violations": 1380,
        "min": 1.3e-6,
        "max": None,
        "unit": "s",
        "worst": 1e-6,
        "margin": -3e-7,
        "at": 1.42e-5,
    }
    assert {key: rule[key] for key in expected} == expected
    assert report["schema"] == 1
    assert report["chip"] == "aat1236"
    assert report["verdict"] == "fail"
    assert report["resolution"] == 1e-8


def test_a_waived_rule_is_shown_but_does_not_decide(short_low):
    done = hil("check", short_low, "--chip", "aat1236", "--waive", "i2c.t_low")
    assert done.returncode == 0
    assert "fail (waived) i2c.t_low" in done.stdout


@pytest.mark.parametrize(
    ("speed", "statuses"), [("standard", [1, 1]), ("fast", [0, 1]), ("fast-plus", [0, 0])]
)
def test_any_i2c_is_judged_by_its_speed(good, short_low, speed, statuses):
    assert [
        hil("check", path, "--bus", "i2c", "--set", f"speed={speed}").returncode
        for path in (good, short_low)
    ] == statuses


def test_one_bad_file_does_not_lose_the_others(good, short_low, tmp_path):
    done = hil(
        "check", good, tmp_path / "gone.sr", short_low, "--chip", "aat1236", "--format", "json"
    )
    assert done.returncode == 2
    assert [report["verdict"] for report in json_lines(done.stdout)] == ["pass", "fail"]
    assert "gone.sr" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ([], "--chip PART or --bus"),
        (["--chip", "aat1263"], "aat1236"),
        (["--chip", "aat1236", "--set", "rset=22.6"], "10 kohm to 1 Mohm"),
        (["--chip", "aat1236", "--set", "rset"], "KEY=VALUE"),
        (["--chip", "aat1236", "--map", "clock=scl"], "scl, sda"),
        (["--chip", "aat1236", "--map", "scl=0", "--map", "sda=0"], "two roles"),
        (["--chip", "aat1236", "--waive", "i2c.tlow"], "did you mean i2c.t_low"),
        (["--chip", "aat1236", "--samplerate", "0"], "24MHz"),
        (["--chip", "aat1402"], "--map en="),
        (["--bus", "i2c", "--set", "speed=turbo"], "fast-plus"),
    ],
)
def test_bad_arguments_get_one_line_with_the_fix(good, arguments, advice):
    done = hil("check", good, *arguments)
    assert done.returncode == 2
    assert done.stdout == ""
    assert len(done.stderr.splitlines()) == 1
    assert advice in done.stderr


@pytest.mark.parametrize(
    "names", [("SCLK", "SDI", "SDO", "CSB"), ("CH2 CLK", "PB3/MOSI", "miso", "CS#")]
)
def test_usual_names_map_themselves(tmp_path, names):
    trace = spi_trace("A0007F")
    renamed = replace(trace, lines=dict(zip(names, trace.lines.values(), strict=True)))
    [frame] = json_lines(
        hil("decode", saved(tmp_path / "a.sr", renamed), "--bus", "spi", "--format", "jsonl").stdout
    )
    assert frame["mosi"] == [160, 0, 127]
    assert frame["miso"] == [0, 0, 0]
    assert frame["bits"] == 24
    assert frame["start"] == 1e-6


def test_decode_says_what_the_chip_did(tmp_path):
    done = hil(
        "decode",
        saved(tmp_path / "a.sr", s2c_trace(*code(15))),
        "--chip",
        "aat1402",
        "--set",
        "rset=15k",
    )
    assert done.stdout.splitlines()[-1].strip() == "1.0020 ms  15 edges: code 15, 55 %, 11.35 mA"


def test_csv_keeps_bytes_as_text(good):
    [row] = csv.DictReader(
        io.StringIO(hil("decode", good, "--bus", "i2c", "--format", "csv").stdout)
    )
    assert row["address"] == "54"
    assert row["data"] == "0x00 0x4B 0x01 0x1F"
    assert row["acks"] == "AAAAA"


def test_chips_shows_facts_and_coverage():
    assert "aat3195-3" in hil("chips").stdout
    facts = hil("chips", "aat1236").stdout
    for part in (
        "BR_CTRL",
        "22.6 kohm",
        "at least 1.3 us",
        "no bench here can measure",
        "no auto-increment",
    ):
        assert part in facts


@pytest.mark.slow
@needs_public_captures
@pytest.mark.parametrize("group", GROUPS)
def test_captures_with_known_answers(group):
    done = run(PUBLIC / "run", group)
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_a_suite_that_cannot_be_imported_gives_no_verdict(tmp_path):
    (tmp_path / "test_broken.py").write_text("import nothing_of_the_kind")
    assert (
        run(
            "hil", "test", "aat1402", "--", "-x", "-k", "broken", tmp_path / "test_broken.py"
        ).returncode
        == 2
    )
