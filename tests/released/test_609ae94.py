"""What was written against release 0.1.0, or stored with it, still works.

`released/` holds what that release gave and took. Fix a failure in the product, never in that
folder.
"""

import inspect
import json
import re
import shutil
import tomllib
from functools import reduce

import pytest

import hil as package
from tests.support.commands import hil, json_lines
from tests.support.decoding import imported
from tests.support.paths import ROOT
from tests.support.releases import (
    RECORD,
    RELEASED,
    by_family,
    keys,
    lost,
    matrix_of,
    passes,
    python,
    written_in,
)

CAPTURES = RELEASED / "captures"


def output(*arguments):
    done = hil(*arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_names_and_their_parameters():
    assert (
        lost(
            RECORD["names"],
            {
                "hil": package.__all__,
                **{n: dir(getattr(package, n)) for n in ("Capability", "Led")},
            },
        )
        == []
    )
    for name, recorded in RECORD["parameters"].items():
        signature = inspect.signature(reduce(getattr, name.split("."), package))
        words = [word for word in recorded.split() if not word.startswith("**")]
        star = next((place for place, word in enumerate(words) if word.startswith("*")), len(words))
        ordered, named = (
            [word.rstrip("=") for word in part] for part in (words[:star], words[star + 1 :])
        )
        needed = [word for word in words if not word.startswith("*") and not word.endswith("=")]
        assert list(signature.parameters)[:star] == ordered, name
        try:
            signature.bind(*ordered, *words[star : star + 1], **dict.fromkeys(named))
            signature.bind(**dict.fromkeys(ordered + named))
            signature.bind(**dict.fromkeys(needed))
        except TypeError as error:
            pytest.fail(f"{name}: {error}")


def flags(text):
    """Those that a help text lists, and each one's choices as `--flag=choice`."""
    found = set()
    for usage in re.findall(r"^  (-\S+(?: \S+)*)", text, re.MULTILINE):
        names = re.findall(r"(?:^|, )(--?[\w-]+)", usage)
        choices = re.match(r"\S+?[ =][\[{]([\w|,-]+)[\]}]", usage)
        found |= {
            *names,
            *(
                f"{names[0]}={choice}"
                for choice in (re.split("[|,]", choices[1]) if choices else ())
            ),
        }
    return found


def test_the_commands_and_their_flags():
    present = {
        command: flags(output(*command.split()[1:], "--help")) for command in RECORD["commands"]
    }
    assert lost(RECORD["commands"], present) == []


def test_the_pytest_options_and_settings(tmp_path):
    text = python(tmp_path, "pytest", "--help").stdout
    present = {"options": flags(text), "ini": re.findall(r"^  (\w+) \(", text, re.MULTILINE)}
    assert lost(RECORD["pytest"], present) == []


def checked(arguments):
    capture, *options = arguments.split()
    done = hil("check", CAPTURES / capture, *options, "--format", "json")
    assert done.stdout, done.stderr
    result = json.loads(done.stdout)
    return {
        "keys": result,
        "rule_keys": keys(result["rules"]),
        "device_keys": keys(result["devices"]),
        "rules": {rule["id"] for rule in result["rules"]},
    }


def test_the_keys_and_rules_of_check():
    assert (
        lost(RECORD["check"], {arguments: checked(arguments) for arguments in RECORD["check"]})
        == []
    )


def test_the_rules_that_only_analog_captures_show():
    for rule in RECORD["analog"]["rules"].split():
        assert package.datasheet("aat1236").limit(rule).unit
        output("check", CAPTURES / "aat1236.sr", "--chip", "aat1236", "--waive", rule)


def decoded(arguments):
    capture, *options = arguments.split()
    return json_lines(output("decode", CAPTURES / capture, *options, "--format", "jsonl"))


def test_the_keys_of_decode():
    assert (
        lost(
            RECORD["decode"],
            {arguments: keys(decoded(arguments)) for arguments in RECORD["decode"]},
        )
        == []
    )


def test_the_captures_open_whole():
    for arguments, recorded in RECORD["frames"].items():
        frames = decoded(arguments)
        for key, values in recorded.items():
            assert [frame[key] for frame in frames] == values, arguments


def test_the_settings():
    for part, settings in RECORD["settings"].items():
        for name, _, value in (each.partition("=") for each in settings.split()):
            package.datasheet(part, **{name: value})


def defects(*arguments):
    return by_family(re.findall(r"^\S+", output("defects", *arguments), re.MULTILINE))


def test_the_defect_ids():
    assert lost(RECORD["defects"], defects()) == []


def decoders():
    """Loaded with a stand-in for sigrok's module, only to read their declarations."""
    found = {}
    for path in sorted(ROOT.glob("decoders/*/pd.py")):
        decoder = imported(path.parent.name).Decoder
        channels = [*getattr(decoder, "channels", ()), *getattr(decoder, "optional_channels", ())]
        found[decoder.id] = {
            "inputs": decoder.inputs,
            "outputs": decoder.outputs,
            "channels": [channel["id"] for channel in channels],
            "annotations": [entry[0] for entry in decoder.annotations],
            "rows": [entry[0] for entry in decoder.annotation_rows],
            "options": [
                word
                for option in decoder.options
                for word in (
                    option["id"],
                    *(f"{option['id']}={value}" for value in option.get("values", ())),
                )
            ],
        }
    return found


def test_the_decoders():
    assert lost(RECORD["decoders"], decoders()) == []


def test_the_receipt_still_distinguishes_our_files_from_edited_ones(tmp_path):
    upgraded, removed, edited = (
        shutil.copytree(RELEASED / "installed", tmp_path / name) for name in "abc"
    )
    output("decoders", "install", "--dir", upgraded)
    assert (upgraded / "aat1402/pd.py").is_file()
    output("decoders", "uninstall", "--dir", removed)
    assert list(removed.iterdir()) == []
    (edited / "aat1402/lists.py").write_text("RSET = 15e3\n")
    output("decoders", "uninstall", "--dir", edited)
    assert (edited / "aat1402/lists.py").is_file()


def test_a_users_chip_passes_with_every_requirement_and_figure(project):
    options = [
        "--chip-path",
        "lantern",
        "--report",
        "report",
        "--",
        "board_suite.py",
        "-k",
        "not fitted_board",
    ]
    passes(project, "hil", "test", "lantern", *options)
    _, rows = matrix_of(project)
    written = tomllib.loads((project / "lantern/datasheet.toml").read_text())
    tables = (written, *written["parts"].values())
    wanted = {f"lantern.{key}" for table in tables for key in table.get("requirements", ())}
    assert wanted - {row["id"] for row in rows if row["tests"]} == {"lantern.glow"}
    figures = {row["id"]: (row["min"], row["typical"], row["max"]) for row in rows}
    assert figures["lantern.uvlo-hysteresis"] == pytest.approx((0.075, 0.15, 0.3))
    assert figures["lantern.glow"] == pytest.approx((None, 0.8, None))


@pytest.mark.slow
def test_a_users_protocol_and_defects(project, monkeypatch):
    monkeypatch.setenv("HIL_CHIP_PATH", str(project))
    assert any("lantern: " in event["text"] for event in decoded("aat1236.sr --chip lantern-i"))
    assert lost({"lantern": "never-dims reference-low reference-high"}, defects("lantern")) == []
    done = python(
        project, "pytest", "board_suite.py", "-k", "dimming", "--hil-defect=lantern.never-dims"
    )
    assert done.returncode == 1, done.stdout + done.stderr
    assert "ChipFailure" in done.stdout


# pytest.ini names the emulator's file. The rig's is only ever rehearsed, through the virtual one.
@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [[], ["--hil-bench=virtual.toml", "--hil-part=lantern-i"]],
    ids=["emulator", "rig-and-virtual"],
)
def test_a_bench_file_gives_its_board(project, options):
    assert passes(project, "pytest", "board_suite.py", *options) == written_in("board_suite.py")


@pytest.mark.slow
def test_the_farms_file_is_read(project):
    """Collecting reads the file and reserves nothing."""
    done = python(
        project, "pytest", "board_suite.py", "--hil-bench=farm.toml", "--collect-only", "-q"
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "[lantern-i]" in done.stdout
