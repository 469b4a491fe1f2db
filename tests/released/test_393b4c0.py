"""What was written against commit 393b4c0, or stored with it, still works.

That commit made everything in `released/393b4c0`. Fix a failure in the product, never in that
folder.
"""

import hashlib
import json
import re
import shutil
import warnings
import zipfile
from importlib.metadata import version

import pytest

import hil as package
from hil.benches.files import find_bench
from hil.chips.catalog import Catalog
from tests.support import surface
from tests.support.commands import hil, json_lines
from tests.support.paths import ROOT
from tests.support.releases import passes, python

RELEASED = ROOT / "tests/released/393b4c0"
RECORD = json.loads((RELEASED / "surface.json").read_text())


@pytest.fixture
def project(tmp_path):
    """A user's folder with the stored files."""
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    return tmp_path.resolve()


def test_the_public_names():
    assert surface.lost_data(RECORD["all"], package.__all__) == []


@pytest.mark.parametrize("path", RECORD["importable"])
def test_what_users_import_keeps_its_members_and_parameters(path):
    assert surface.lost_from(surface.resolve(path), RECORD["importable"][path]) == []


@pytest.mark.parametrize("name", RECORD["reached"])
def test_what_fixtures_give_keeps_its_members_and_parameters(name):
    kind = surface.resolve(surface.REACHED_CLASSES[name])
    assert surface.lost_from(kind, RECORD["reached"][name]) == []


@pytest.mark.parametrize("name", RECORD["strategies"])
def test_the_strategies(name):
    assert surface.lost_from(getattr(package.strategies, name), RECORD["strategies"][name]) == []


def test_the_comparison_notices_a_break():
    class Later:
        def wait(self, time): ...

        def play(self, waveform, rate): ...

        def level(self, line, at=None): ...

    recorded = {
        "wait": "self seconds",
        "play": "self waveform",
        "level": "self line",
        "supply": None,
    }
    lost = surface.lost_from(Later, recorded)
    assert [re.match(r"\w+", each)[0] for each in lost] == ["wait", "play", "supply"]


def test_the_commands_and_their_flags():
    assert surface.lost_data(RECORD["commands"], surface.commands()) == []


def test_the_pytest_options_markers_and_fixtures(tmp_path):
    assert (
        surface.lost_data(RECORD["pytest"], surface.pytest_words(surface.pytest_listing(tmp_path)))
        == []
    )


def test_the_parts_and_their_ids():
    assert surface.lost_data(RECORD["parts"], surface.first_words("chips")) == []
    assert (
        surface.lost_data(RECORD["ids"], {part: surface.ids(part) for part in RECORD["ids"]}) == []
    )


def test_the_defect_ids():
    assert surface.lost_data(RECORD["defects"], surface.first_words("defects")) == []


@pytest.mark.parametrize("family", RECORD["own defects"])
def test_the_defect_ids_of_a_users_family(family):
    present = surface.first_words("defects", family, "--chip-path", RELEASED / "families")
    assert surface.lost_data(RECORD["own defects"][family], present) == []


def test_the_decoders():
    assert surface.lost_data(RECORD["decoders"], surface.decoders(ROOT)) == []


def test_the_firmware_headers():
    assert surface.lost_data(RECORD["headers"], surface.headers(ROOT)) == []


@pytest.mark.parametrize("part", RECORD["chips"])
def test_a_chip_file_keeps_its_meaning(part):
    assert (
        surface.lost_data(RECORD["chips"][part], surface.facts(part, RELEASED / "chips" / part))
        == []
    )


@pytest.mark.parametrize(
    "path", sorted(RELEASED.glob("benches/*.toml")), ids=lambda path: path.stem
)
def test_a_bench_file_opens(path):
    with warnings.catch_warnings(action="ignore"):  # A later release may warn of it.
        assert find_bench(str(path), Catalog()).path == path


@pytest.mark.parametrize("name", surface.STORED_OUTPUT)
def test_json_keeps_its_keys_and_verdict(name, monkeypatch):
    monkeypatch.chdir(RELEASED)
    stored = json_lines((RELEASED / "output" / name).read_text())
    present = json_lines(hil(*surface.STORED_OUTPUT[name].split()).stdout)
    assert surface.key_paths(stored) - surface.key_paths(present) == set()
    assert present[0].get("verdict") == stored[0].get("verdict")


def test_a_converted_capture_keeps_its_uncertainties():
    assert hil("check", RELEASED / "captures/doubts.sr", "--chip", "aat1236").returncode == 3


def test_the_receipts_still_distinguish_our_files_from_edited_ones(tmp_path):
    with zipfile.ZipFile(RELEASED / "installed.zip") as archive:
        archive.extractall(tmp_path)
    upgraded = hil("decoders", "install", "--dir", tmp_path)
    assert upgraded.returncode == 0, upgraded.stderr
    hil("decoders", "uninstall", "--dir", tmp_path)
    assert list(tmp_path.iterdir()) == []

    with zipfile.ZipFile(RELEASED / "installed.zip") as archive:
        archive.extractall(tmp_path)
    (tmp_path / "ad5258/lists.py").write_text("FULL_SCALE = 1\n")
    hil("decoders", "uninstall", "--dir", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["ad5258"]


def test_a_users_suite_passes_and_its_matrix_keeps_its_keys(project):
    ran = passes(
        project, "pytest", "api_suite.py", "--hil-chip-path=chips/ad5258", "--hil-report=report"
    )
    assert ran == set(
        re.findall(r"^def (test_\w+)", (project / "api_suite.py").read_text(), re.MULTILINE)
    )
    stored, present = (
        json.loads((project / name / "matrix.json").read_text()) for name in ("output", "report")
    )
    assert surface.key_paths(stored["parts"]) - surface.key_paths(present["parts"]) == set()
    assert set(stored) - set(present) == set()


def test_a_users_copies_of_shipped_families_pass_their_suites(project):
    """They subclass the models, drivers and protocols of three buses, as in the manual."""
    selection = ["--nominal", "--", "-k", "each_step or duty or shutdown"]
    assert passes(
        project, "hil", "test", "strings", "pump-1", "pump-3", "--chip-path", "families", *selection
    )


def test_a_defect_of_a_users_family_is_caught(project):
    options = [
        "--chip-path",
        "families",
        "--defect",
        "clipped-pulses",
        "--nominal",
        "--",
        "-k",
        "duty",
    ]
    done = python(project, "hil", "test", "pump-3", *options)
    assert done.returncode == 1, done.stdout + done.stderr
    assert "ChipFailure" in done.stdout


def test_a_stopped_run_goes_on(project, monkeypatch):
    def digest(value):
        return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[
            :24
        ]

    # The record is tied to its folder and to the version,
    # so it is named as 393b4c0 would name it here.
    folder = project / "stopped"
    header, *verdicts = (folder / "run.jsonl").read_text().splitlines()
    facts = json.loads(header)
    moved = {"bench": folder / "virtual.toml", "folder": folder, "version": version("aat-hil")}
    facts["options"] |= {name: digest(value) for name, value in moved.items()}
    record = project / f"state/aat-hil/run-{digest(facts['options'])}.jsonl"
    record.parent.mkdir(parents=True)
    record.write_text("\n".join([json.dumps(facts), *verdicts, ""]))
    monkeypatch.setenv("XDG_STATE_HOME", str(project / "state"))

    done = python(folder, "pytest", "stopped_suite.py", "--hil-part", "pump-1", "--hil-resume")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 passed" in done.stdout
