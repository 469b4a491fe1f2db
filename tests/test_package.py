"""The built package, in an environment of its own and away from the checkout."""

import sys
import zipfile

import pytest

from tests.support import ROOT, run


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    home = tmp_path_factory.mktemp("installed")
    for command in (
        [sys.executable, "-m", "build", "--outdir", home / "dist", ROOT],
        [sys.executable, "-m", "venv", home / "venv"],
    ):
        done = run(*command)
        assert done.returncode == 0, done.stderr
    [wheel] = (home / "dist").glob("*.whl")
    done = run(home / "venv/bin/pip", "install", "--quiet", "--no-compile", wheel)
    assert done.returncode == 0, done.stderr
    return home


def test_the_wheel_runs_the_suites_from_an_empty_folder(installed, tmp_path):
    [wheel] = (installed / "dist").glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"hil"}
    done = run(installed / "venv/bin/hil", "test", "aat1236", "aat3195-3", cwd=tmp_path)
    assert (done.returncode, "warning" in done.stdout) == (0, False), done.stdout + done.stderr
