"""The sigrok decoders, in the real sigrok-cli."""

import json
import os
import shutil

import pytest

from hil import datasheet
from hil.chips.sigrok.stacks import Layer, Stack
from hil.errors import BenchFault
from hil.sigrok import install
from hil.sigrok.engine import annotate, decoder_environment
from hil.sigrok.family import chip_stacks
from tests.support.commands import hil, json_lines, run, tool
from tests.support.decoding import DECODERS
from tests.support.paths import ROOT
from tests.support.traces import EXAMPLE_1, code, i2c_trace, s2c_trace, saved, spi_trace

CAPTURES = sorted((ROOT / "captures").glob("*.sr"))
PARTS = {"aat3195": "aat3195-1"}


def part_of(capture):
    family = capture.stem.split("_")[0]
    return PARTS.get(family, family)


def test_all_load_without_a_word():
    done = run(tool("sigrok-cli"), "-L", env=decoder_environment())
    assert done.stderr == ""
    assert set(DECODERS) <= {line.split()[0] for line in done.stdout.splitlines() if line.strip()}


@pytest.mark.parametrize("name", DECODERS)
def test_each_folder_works_alone(name, tmp_path):
    install.install(tmp_path / "all")
    shutil.move(tmp_path / "all" / name, tmp_path / name)
    shutil.rmtree(tmp_path / "all")
    done = run(tool("sigrok-cli"), "-P", name, "--show", env=decoder_environment(tmp_path))
    assert done.returncode == 0
    assert done.stderr == ""
    assert f"ID: {name}" in done.stdout


@pytest.mark.parametrize(
    ("trace", "bottom", "top", "expected"),
    [
        (
            i2c_trace(EXAMPLE_1),
            "i2c",
            Layer("aat1236", {}, "event"),
            "group A 15 %, 3.03 mA; A1 A2 A3 on; group B 51 %, 10.29 mA; B1 B2 on",
        ),
        (spi_trace("B6588604"), "spi", Layer("aat2400", {}, "write"), "B6h: GS7 = 1158: 28.3 % on"),
        (
            spi_trace("B6588604"),
            "spi",
            Layer("aat2400", {}, "device"),
            "Write B6h (ADDR1 SDI, ADDR0 GND)",
        ),
    ],
)
def test_they_stack_on_the_stock_decoders_too(tmp_path, trace, bottom, top, expected):
    tool("sigrok-cli")
    stack = Stack({role: role for role in trace.lines}, [Layer(bottom, {}, "warnings"), top])
    assert [each.text for each in annotate(saved(tmp_path / "a.sr", trace), [stack])] == [expected]


def test_stock_decoders_stack_on_ours(tmp_path):
    tool("sigrok-cli")
    trace = spi_trace("06")
    stack = Stack(
        {role: role for role in trace.lines}, [Layer("spi_timing"), Layer("spiflash", {}, "wren")]
    )
    assert "Write enable" in annotate(saved(tmp_path / "a.sr", trace, 100e6), [stack])[0].text


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda path: path.stem)
def test_the_example_captures(capture, tmp_path):
    tool("sigrok-cli")
    status = 1 if capture.stem.endswith("faulty") else 0
    assert hil("check", capture, "--chip", part_of(capture)).returncode == status
    native, sigrok = (
        [
            (event["kind"], event["text"])
            for event in json_lines(done.stdout)
            if event["kind"] != "fault"
        ]
        for engine in ("native", "sigrok")
        for done in [
            hil(
                "decode",
                capture,
                "--chip",
                part_of(capture),
                "--format",
                "jsonl",
                "--engine",
                engine,
            )
        ]
    )
    assert native == sigrok != []


@pytest.mark.parametrize("part", ["aat1236", "aat1402", "aat3195-1", "aat2400", "aat2822"])
def test_a_capture_with_no_sample_rate_raises_nothing(tmp_path, part):
    import zipfile

    tool("sigrok-cli")
    roles = [
        "scl",
        "sda",
        "clk",
        "mosi",
        "cs",
        "en",
        "pwm",
        "vsync",
        "gsclk",
        "avdd",
        "vgh",
        "vgl",
        "wen",
    ]
    with zipfile.ZipFile(tmp_path / "a.sr", "w") as archive:
        probes = "".join(f"probe{number}={role}\n" for number, role in enumerate(roles, 1))
        archive.writestr("version", "2")
        archive.writestr(
            "metadata", f"[device 1]\ncapturefile=logic-1\ntotal probes=16\n{probes}unitsize=2\n"
        )
        archive.writestr("logic-1-1", bytes(n * n // 7 % 256 for n in range(4000)))
    stacks = chip_stacks(datasheet(part), roles)
    stacks = [
        stack.with_options({"address_text": "all"} if part == "aat1236" else {}) for stack in stacks
    ]
    assert any(
        "No sample rate, so timing is not judged" in each.text
        for each in annotate(tmp_path / "a.sr", stacks)
    )


@pytest.mark.parametrize(
    ("bus", "trace"),
    [
        ("i2c", i2c_trace(EXAMPLE_1, EXAMPLE_1)),
        ("spi", spi_trace("A0007F", (b"\1\2", 13))),
        ("s2cwire", s2c_trace(*code(3), *code(4, 90e-6))),
    ],
)
def test_both_engines_list_the_same_frames(tmp_path, bus, trace):
    tool("sigrok-cli")
    path = saved(tmp_path / "a.sr", trace)
    native, sigrok = (
        json_lines(hil("decode", path, "--bus", bus, "--format", "jsonl", "--engine", e).stdout)
        for e in ("native", "sigrok")
    )
    assert native == sigrok != []


def test_an_exception_in_a_decoder_is_an_error_though_sigrok_exits_with_0(tmp_path):
    tool("sigrok-cli")
    install.install(tmp_path / "broken")
    source = tmp_path / "broken" / "s2cwire" / "pd.py"
    source.write_text(source.read_text().replace("bursts.step(now,", "bursts.step(1 / 0,"))
    with pytest.raises(BenchFault, match=r"srd: .*ZeroDivision"):
        annotate(
            saved(tmp_path / "a.sr", s2c_trace(*code(3))),
            [Stack({"en": "en"}, [Layer("s2cwire")])],
            folder=tmp_path / "broken",
        )


def test_sigrok_finds_what_is_installed_and_uninstall_leaves_the_rest(tmp_path):
    environment = {**os.environ, "XDG_DATA_HOME": str(tmp_path)}
    folder = tmp_path / "libsigrokdecode" / "decoders"
    assert run("hil", "decoders", "path", env=environment).stdout.strip() == str(folder)
    assert [run("hil", "decoders", "install", env=environment).returncode for _ in range(2)] == [
        0,
        0,
    ]
    assert run(tool("sigrok-cli"), "-P", "aat1402", "--show", env=environment).returncode == 0
    (folder / "aat1236" / "notes.txt").write_text("mine")
    (folder / "aat1402" / "pd.py").write_text("# edited")
    assert "kept" in hil("decoders", "uninstall", "--dir", folder).stdout
    assert sorted(path.name for path in folder.iterdir()) == ["aat1236", "aat1402"]
    assert [path.name for path in (folder / "aat1236").iterdir()] == ["notes.txt"]
    assert json.loads((folder / "aat1402" / install.RECEIPT).read_text())["schema"] == 1
